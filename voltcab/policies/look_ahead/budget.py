"""How much the fleet should charge now, by a plan for the next 24 hours."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from voltcab.agents.fleet import Fleet
from voltcab.agents.vehicle import Vehicle
from voltcab.policies.look_ahead.outlook import Outlook
from voltcab.timing.clock import HOUR_S

_HOURS = 24
_WITH_EMPTY = 1.35  # all driving, for each hour or km of rides
_PORT_USE = 0.9  # that changing cars leaves
_USUAL_GAIN = 0.5  # of the battery, in one visit
_CUSHION = 0.15  # of the batteries, above the reserve and two long rides, since cars differ from the mean


class Budget(NamedTuple):
    ports: float  # to keep in use; inf for all there are
    before_riders: bool  # the day cannot be got through on spare cars' charging alone


def plan_budget(fleet: Fleet, cars: list[Vehicle], outlook: Outlook, highest_soc: float) -> Budget:
    """A linear program on the fleet's stored energy, with three kinds of kWh in each hour.

    Those that spare cars take cost their price, less what they will save later. Those that take a car from riders cost
    more than any price, and so does each hour that one is missing from the cushion.
    """
    scenario, at_s = fleet.scenario, fleet.now_s + HOUR_S * (np.arange(_HOURS) + 0.25)
    hour = outlook.like(at_s)
    like_s = np.minimum(hour * HOUR_S + at_s % HOUR_S, fleet.end_s - 1)
    working = fleet.roster.on_duty(like_s, [car.number for car in cars])
    share = working / fleet.roster.on_duty(like_s).clip(1)
    usual_kw = {kind: kind.usual_kw(math.inf) for kind in {car.kind for car in cars}}
    kinds = [(car.kind.battery_kwh, car.kind.kwh_per_km, usual_kw[car.kind]) for car in cars]
    battery_kwh, kwh_per_km, max_kw = np.mean(kinds, axis=0)
    ports = [(s.number, kw, s.sure_kw(port)) for s in fleet.stations for port, kw in enumerate(s.port_kw)]
    stations, port_kw, sure_kw = np.array(ports).T
    kw = sure_kw.clip(max=max_kw).mean() * _PORT_USE
    kw /= 1 + scenario.stations.plug_s / HOUR_S * kw / (_USUAL_GAIN * battery_kwh)
    public_ports = sum(len(station.port_kw) for station in fleet.stations if not station.depot)
    taken = np.broadcast_to(scenario.stations.public_use, 24)[[fleet.clock.period(s) % 24 for s in like_s]]
    following = len(cars) / max(len(cars), sum(not car.home_kw for car in fleet.vehicles))
    most_kwh = following * (len(ports) - taken * public_ports) * kw

    busy = share * (_WITH_EMPTY * outlook.ride_h + outlook.rides * scenario.riders.boarding_s / HOUR_S)[hour]
    km = share * _WITH_EMPTY * outlook.ride_km[hour] * working / np.maximum(busy, working.clip(1))
    use_kwh = fleet.energy.expected_kwh(kwh_per_km, km, working, like_s)
    spare_kwh = np.clip((working - busy) * kw, 0, most_kwh)
    most_kwh = np.minimum(most_kwh, working * kw)
    prices = np.array([fleet.tariffs.prices(stations.astype(int), port_kw, s).mean() for s in like_s])
    step = max(np.abs(prices).max(), 1e-3)
    prices += step * 1e-3 * np.arange(_HOURS)  # of equal hours, the sooner
    dear = np.ptp(prices) + 5 * step

    uncharged_kwh, capacity_kwh = sum(car.kwh for car in cars) - use_kwh.cumsum(), len(cars) * battery_kwh
    highest_kwh = highest_soc * capacity_kwh
    two_long_rides_kwh = 2 * outlook.long_ride_km * sum(map(fleet.kwh_per_km, cars))
    lowest_kwh = min((scenario.fleet.reserve_soc + _CUSHION) * capacity_kwh + two_long_rides_kwh, 0.7 * highest_kwh)
    so_far, eye = np.tril(np.ones((_HOURS, _HOURS))), np.eye(_HOURS)
    plan = linprog(
        np.concatenate([prices - prices.max() - 0.04 * step, prices - prices.min() + dear, np.full(_HOURS, dear)]),
        np.block([[-so_far, -so_far, -eye], [so_far, so_far, 0 * eye]]),
        np.concatenate([uncharged_kwh - lowest_kwh, (highest_kwh - uncharged_kwh).clip(0)]),
        bounds=[(0, most) for most in (*spare_kwh, *(most_kwh - spare_kwh), *[None] * _HOURS)],
    ).x
    kwh = plan[0] + plan[_HOURS]
    return Budget(math.inf if kwh >= most_kwh[0] - 1e-6 else math.ceil(kwh / kw - 1e-6), bool(plan[_HOURS] > 1e-6))
