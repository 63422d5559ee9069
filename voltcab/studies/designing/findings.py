"""A design's costs, its neighbours and its result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from voltcab.results.labels import COSTS
from voltcab.studies.designing.guessing import Trial, lasting_share
from voltcab.studies.designing.search import DesignSearch
from voltcab.studies.designing.space import Design
from voltcab.studies.study import interval


def cost_table(scored: list[Trial]) -> pd.DataFrame:
    runs = pd.DataFrame([trial.outcomes[0] for trial in scored])
    rows = [(label, runs[name].mean(), (runs[name] / runs.served).mean()) for name, label in COSTS.items()]
    table = pd.DataFrame(rows, columns=["part", "in_the_run", "per_ride"])
    return table[table.in_the_run != 0].sort_values("per_ride", ascending=False, ignore_index=True)


def _neighbours(search: DesignSearch, design: Design) -> Iterator[tuple[str, Design]]:
    space = search.space

    def beside(values: list[Any], own: float) -> list[Any]:
        return [*[v for v in values if v < own][-1:], *[v for v in values if v > own][:1]]

    for kwh in beside(space.batteries, design.battery_kwh):
        yield f"A battery of {kwh:g} kWh", design._replace(battery_kwh=kwh)
    for ports in beside(space.counts_of(design.kw), design.ports):
        yield f"{ports:,} new ports", design._replace(ports=ports)
    for kw in beside(space.powers, design.kw) if design.ports else ():
        options = search.best(among=np.array([(design.battery_kwh, kw, count) for count in space.counts_of(kw)]))
        other = options[0] if options else design._replace(kw=kw)
        yield f"{other.ports:,} ports of {kw:g} kW", other


def step_table(search: DesignSearch, design: Design) -> pd.DataFrame:
    """Read off the surfaces fitted to all runs. But for its own steps, the fleet follows, to hold the service."""
    guess, rows = search.guess(), []

    def figures(one: Design) -> tuple[float, float]:
        levels = guess.levels(np.array([one]))
        return float(guess.share(levels).min()), float(guess.cost_per_ride(np.array([one]), levels[0])[0])

    served, cost = figures(design)
    step, allowed = max(1, round(0.03 * design.cars)), search.space.cars
    sizes = [design.cars - step, design.cars + step]
    if allowed:
        sizes = [*[n for n in allowed if n < design.cars][-1:], *[n for n in allowed if n > design.cars][:1]]
    steps = [(f"{cars:,} cars", design._replace(cars=cars)) for cars in sizes if cars > 0]
    for label, other in _neighbours(search, design):
        steps.append(
            (
                label,
                min(
                    (other._replace(cars=int(n)) for n in search.space.sizes_near(design.cars)),
                    key=lambda one: abs(figures(one)[0] - served),
                ),
            )
        )
    for label, other in steps:
        (share, its_cost), error = figures(other), guess.cost_error(design, other)
        change = its_cost - cost
        verdict = "within noise" if abs(change) <= 2 * error else "dearer" if change > 0 else "cheaper"
        verdict = "misses the target" if share < min(served, search.target) - 0.002 else verdict
        rows.append((label, other.cars, share, change, change - 2 * error, change + 2 * error, verdict))
    return pd.DataFrame(rows, columns=["step", "fleet_size", "service_rate", "cost_change", "low", "high", "verdict"])


def tradeoff_table(search: DesignSearch, design: Design) -> pd.DataFrame:
    """The cars that each number of ports needs, over the range of capacities that came near the target."""
    space = search.space
    tried = [
        float(space.capacity_kw(trial.design.kw, trial.design.ports))
        for trial in search.trials
        if search.gap(trial) > -0.06
    ]
    counts = [
        n for n in space.counts_of(design.kw) if tried and min(tried) <= space.capacity_kw(design.kw, n) <= max(tried)
    ]
    found = search.best(among=np.array([(design.battery_kwh, design.kw, n) for n in {*counts, design.ports}]))
    guess = search.guess()
    rows = sorted((one.ports, one.cars, round(2 * guess.fleet_error(design, one) * one.cars, 1)) for one in found)
    return pd.DataFrame(rows, columns=["new_ports", "fleet_size", "margin"])


def answer(search: DesignSearch, design: Design, scored: list[Trial], stations: pd.DataFrame) -> dict[str, Any]:
    """The summary's figures and findings."""
    own, new = [trial.outcomes[0] for trial in scored], stations[stations.new]
    served, *served_ends = interval([outcome["service_rate"] for outcome in own])
    cost, *cost_ends = interval([outcome["cost_per_ride"] for outcome in own])
    sites = new.station.nunique()
    ports, kept = own[0]["ports"], own[0]["ports"] - design.ports
    built = (
        f"{design.ports:,} ports of {design.kw:g} kW at {sites:,} site{'s' * (sites > 1)}"
        if design.ports
        else "no new port"
    )
    findings = [
        f"{design.cars:,} cars with {design.battery_kwh:g} kWh batteries and {built}"
        f"{f', beside the {kept:,} kept,' * bool(kept)} serve {served:.1%} of the riders at {cost:,.2f} a ride: "
        f"the cheapest design found for {search.target:.1%}.",
        f"On {len(scored)} seeds that the search never used, the 95% intervals are {served_ends[0]:.1%} to "
        f"{served_ends[1]:.1%}, and {cost_ends[0]:,.2f} to {cost_ends[1]:,.2f}.",
    ]
    conditions = []
    for number, changes in enumerate(search.conditions[1:], start=1):
        share = float(np.mean([lasting_share(trial.outcomes[number]) for trial in scored]))
        words = ", ".join(f"{key} = {value}" for key, value in changes.items())
        conditions.append({"condition": words, "service_rate": share})
        findings.append(f"With {words}, it serves {share:.1%}.")
    return {
        **{"fleet_size": design.cars, "battery_kwh": design.battery_kwh, "ports": ports, "new_ports": design.ports},
        **{"kw": design.kw, "service_rate": served, "cost_per_ride": cost, "target": search.target},
        **{"conditions": conditions, "findings": findings},
    }
