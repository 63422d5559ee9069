"""The inputs of the day-ahead plan, estimated from simulated training days (Ma, Connors and Vitti, 4.2)."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltcab.agents.fleet import Fleet
from voltcab.city_data.stations import SLOW_UP_TO_KW
from voltcab.results import Results
from voltcab.results.timeline import accrued
from voltcab.timing.clock import HOUR_S
from voltcab.world import World

_ENOUGH_REQUESTS = 6000
_MOST_DAYS = 3


class PortType(NamedTuple):
    """The fast ports, or the slow ones."""

    stations: np.ndarray  # of each port
    port_kw: np.ndarray
    kw: float  # that one gives on average


class Lessons(NamedTuple):
    km: np.ndarray  # that a car drives in each epoch if it never has to charge
    wait_h: np.ndarray  # by epoch and port type
    visit_cost: float
    profit_per_h: float  # of driving


def port_types(fleet: Fleet) -> list[PortType]:
    ports = np.array([(s.number, kw, s.sure_kw(port)) for s in fleet.stations for port, kw in enumerate(s.port_kw)])
    groups = (ports[(ports[:, 1] > SLOW_UP_TO_KW) == fast] for fast in (True, False))
    return [PortType(group[:, 0].astype(int), group[:, 1], group[:, 2].mean()) for group in groups if len(group)]


def _rehearse(fleet: Fleet, day: World, policy: str, **changes: object) -> Results:
    types = [kind.model_dump(exclude_none=True, exclude={"charging"}) for kind in day.scenario.fleet.types]
    if policy == "none":  # cars that never run low
        types = [kind | {"battery_kwh": 1e6} for kind in types]
        changes |= {"fleet.battery_kwh": 1e6, "fleet.initial_soc": 1.0, "stations.outages": []}
        day = replace(day, sites=day.sites[:1], tariffs=replace(day.tariffs, of_station=day.tariffs.of_station[:1]))
    changes |= {"charging.policy": policy, "fleet.types": types, "warmup_hours": 0}
    results: Results = fleet.simulate(replace(day, scenario=day.scenario.changed(changes)))
    return results


def learn(fleet: Fleet, epoch_s: float, days: int | None) -> Lessons:
    """Distance comes from a fleet that never charges; waits, access cost and profit from one under `fastest`."""
    edges_s = np.arange(math.ceil(fleet.end_s / epoch_s) + 1) * epoch_s
    types, per_km = port_types(fleet), fleet.scenario.costs.per_km
    first = fleet.past_day(0)
    days = days or min(_MOST_DAYS, math.ceil(_ENOUGH_REQUESTS / max(1, len(first.requests))))
    km, waited_h, visits = np.zeros(len(edges_s) - 1), *np.zeros((2, len(edges_s) - 1, len(types)))
    access_km = profit = driving_h = 0.0
    for number in range(days):
        day = fleet.past_day(number) if number else first
        drives = _rehearse(fleet, day, "none").activities.query("km > 0 and end_s > start_s")
        start_s, end_s, length_km = drives[["start_s", "end_s", "km"]].to_numpy().T
        km += np.diff(accrued(start_s, end_s, length_km / (end_s - start_s), edges_s)).clip(0)

        results = _rehearse(fleet, day, "fastest")
        rows = results.activities.assign(hours=lambda rows: (rows.end_s - rows.start_s) / HOUR_S)
        arrival = rows.state.isin(["queueing", "charging"]) & ~rows.state.shift().isin(["queueing", "charging"])
        rows = rows.assign(epoch=(rows.start_s // epoch_s).clip(upper=len(km) - 1).astype(int), arrival=arrival)
        for column, kind in enumerate(types):
            here = rows[rows.station.isin(kind.stations)]
            waited_h[:, column] += np.bincount(here.epoch, here.hours * (here.state == "queueing"), len(km))
            visits[:, column] += np.bincount(here.epoch, here.arrival, len(km))
        access_km += rows.km[rows.state == "to_station"].sum()
        profit += results.summary["revenue"] - results.summary["travel_cost"]
        driving_h += rows.hours[rows.km > 0].sum()
    return Lessons(
        km=km / days / len(fleet.vehicles),
        wait_h=waited_h / np.maximum(visits, 1),
        visit_cost=per_km * access_km / max(visits.sum(), 1),
        profit_per_h=max(0.0, profit / max(driving_h, 1e-9)),
    )
