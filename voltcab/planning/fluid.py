"""The fleet under power-of-d dispatch as a fluid: equations (8) and appendix G.3 of Varma, Castro and Maguluri.

Cars are counted by how many trips their charge is good for. Space enters only through two laws: the
distance to a pickup falls with the number of free cars, and the distance to a charger with the free ports.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from voltcab.checks import limits
from voltcab.checks.errors import InfeasibleError, InputError
from voltcab.planning import checks

_STEP_H = 0.5 / 60
_MOST_LEVELS = 400
_BALANCED = 0.02  # of the energy used


class Law(NamedTuple):
    """A distance of `km * count ** -exponent`."""

    km: float
    exponent: float = 0.5

    def at(self, count: np.ndarray) -> np.ndarray:
        return np.asarray(self.km * np.maximum(count, 1.0) ** -self.exponent)


def fit_law(counts: ArrayLike, km: ArrayLike) -> Law:
    """Return the law that best gives the distances `km` at these `counts`, by least squares on logarithms.

    Counts too alike to show a slope get the exponent of evenly spread points.
    """
    log_count, distance = np.log(np.maximum(counts, 1.0)), np.asarray(km, dtype=float)
    seen = distance > 0
    if not seen.any():
        return Law(0.0)
    exponent = 0.5
    if log_count[seen].std() > 0.15:
        exponent = float(np.clip(-np.polyfit(log_count[seen], np.log(distance[seen]), 1)[0], 0, 1))
    return Law(float(distance.sum() / np.exp(-exponent * log_count).sum()), exponent)


@dataclass(frozen=True, kw_only=True)
class System:
    """Everything but the number of cars. The first three may have a value for each slot of `slot_h`."""

    requests_per_h: ArrayLike
    trip_km: ArrayLike
    kmh: ArrayLike
    slot_h: float
    ports: float
    charge_kw: float
    usable_kwh: float  # above the reserve
    kwh_per_km: float
    pickup: Law
    to_charger: Law
    d: float = 2.0
    initial_share: float = 0.5  # of the usable energy
    boarding_h: float = 0.0
    longest_pickup_h: float = math.inf  # requests are refused while the mean pickup would take longer
    warmup_h: float = 0.0
    most_repeats: int = 1  # the slots are repeated until the charge ends where it began; the last pass is reported


class Course(NamedTuple):
    """What the equations give for one fleet; the arrays have a value for each step."""

    cars: int
    service_rate: float
    workload_served: float
    hours: np.ndarray
    busy: np.ndarray
    charging: np.ndarray
    charge_share: np.ndarray


def _none_fuller(at_most: np.ndarray, d: float) -> np.ndarray:
    """Equation (7): the chance that d cars drawn from the free ones are all at or below each level."""
    total, chance = at_most[:, -1:], np.ones_like(at_most)
    for drawn in range(math.ceil(d)):
        also = np.where(total > drawn, np.maximum(at_most - drawn, 0) / np.maximum(total - drawn, 1e-12), 1.0)
        chance *= 1 - min(1.0, d - drawn) * (1 - also)
    return chance


def solve_each(system: System, cars: ArrayLike) -> list[Course]:
    """Return the course of the `system` for each fleet size in `cars`, in about the time of one."""
    s, fleets = system, np.asarray(cars, dtype=float)
    rate = np.atleast_1d(np.asarray(s.requests_per_h, dtype=float))
    trip_km, kmh = checks.shaped("trip_km", s.trip_km, len(rate)), checks.shaped("kmh", s.kmh, len(rate))
    checks.positive(trip_km=trip_km, kmh=kmh, slot_h=s.slot_h, charge_kw=s.charge_kw, cars=fleets, requests=rate.sum())
    checks.positive(usable_kwh=s.usable_kwh, kwh_per_km=s.kwh_per_km, most_repeats=s.most_repeats)
    checks.not_negative(requests_per_h=rate, ports=s.ports)
    checks.share(initial_share=s.initial_share)
    if not 1 <= s.d <= 1000:
        raise InputError(f"d must be from 1 to 1,000, not {s.d}.")

    def empty_km(free: np.ndarray, charging: np.ndarray) -> np.ndarray:
        return s.pickup.at(free) + s.to_charger.at(s.ports - charging)

    # The number of charge levels is set for a usual fleet, so that all fleets share one model.
    riding = np.mean(rate * trip_km / kmh)
    usual_km = np.average(trip_km, weights=rate) + empty_km(riding / 3, np.minimum(riding / 4, s.ports / 2))
    trips = s.usable_kwh / (usual_km * s.kwh_per_km)
    if trips < 1:
        raise InfeasibleError("The battery binds: its usable energy does not cover one average trip.")
    if trips > _MOST_LEVELS:
        raise InputError(f"A charge lasts {trips:,.0f} trips; the fluid model takes up to {_MOST_LEVELS}.")
    top = int(trips)
    start = np.maximum(0, 1 - abs(np.arange(top + 1) - s.initial_share * top))
    free, busy = np.outer(fleets, start), np.zeros((len(fleets), top + 1))

    per_slot = math.ceil(s.slot_h / min(_STEP_H, (trip_km / kmh).min() / 4))
    step_h = s.slot_h / per_slot
    for _ in range(s.most_repeats):
        history, stored = [], (free + busy) @ np.arange(top + 1)
        for slot in np.repeat(np.arange(len(rate)), per_slot):
            at_most = free.cumsum(axis=1)
            plugged = np.diff(np.minimum(at_most[:, :-1], s.ports), axis=1, prepend=0)  # the emptiest first
            available, charging = at_most[:, -1], plugged.sum(axis=1)
            km = trip_km[slot] + empty_km(available, charging)

            fewest_free = (s.pickup.km / (s.longest_pickup_h * kmh[slot])) ** (1 / max(s.pickup.exponent, 0.1))
            admitted = np.clip(available - np.clip(fewest_free, 1, fleets / 2), 0, rate[slot] * step_h)
            sent = np.minimum(np.diff(_none_fuller(at_most, s.d), axis=1) * admitted[:, None], free[:, 1:])
            free[:, 1:] -= sent
            charged = np.minimum(plugged * (s.charge_kw * step_h / (km * s.kwh_per_km))[:, None], free[:, :-1])
            done = busy[:, 1:] * (step_h / (km / kmh[slot] + s.boarding_h))[:, None]
            busy[:, 1:] += sent - done
            free[:, :-1] += done - charged
            free[:, 1:] += charged
            level = (free + busy) @ np.arange(top + 1) / top / fleets
            history.append((sent.sum(axis=1), busy.sum(axis=1), charging, level))
        # Each trip takes one level.
        trips_served = np.sum([step[0] for step in history], axis=0)
        if (abs((free + busy) @ np.arange(top + 1) - stored) <= _BALANCED * trips_served).all():
            break

    served, busy_cars, charging_cars, levels = np.array(history).transpose(1, 2, 0)
    hours = np.arange(len(history)) * step_h
    counted = hours >= s.warmup_h
    asked, lengths = np.repeat(rate, per_slot) * step_h, np.repeat(trip_km, per_slot) * counted
    if not asked @ counted:
        raise InputError("There are no requests after the warm-up. Shorten it.")
    service, workload = served @ counted / (asked @ counted), served @ lengths / (asked @ lengths)
    return [
        Course(int(size), float(service[n]), float(workload[n]), hours, busy_cars[n], charging_cars[n], levels[n])
        for n, size in enumerate(fleets)
    ]


def solve(system: System, cars: int) -> Course:
    """Return the course of the `system` with so many `cars`."""
    return solve_each(system, [cars])[0]


def fleet_for(system: System, target: float, of_km: bool = False) -> Course:
    """Return the course of the least fleet that serves the share `target` of the trips of the `system`.

    With `of_km`, it is a share of their kilometres.
    """
    checks.share(target=target)
    busiest = np.max(np.multiply(system.requests_per_h, system.trip_km) / system.kmh)
    low, high = 0, int(min(limits.VEHICLES, 20 * busiest + 50))
    fleets = np.unique(np.geomspace(1, high, 40).round())
    while True:
        courses = solve_each(system, fleets)
        shares = [course.workload_served if of_km else course.service_rate for course in courses]
        enough = next((n for n, share in enumerate(shares) if share >= target - 1e-9), None)
        if enough is None:
            full = courses[-1].charging.mean() > 0.9 * system.ports
            raise InfeasibleError(
                f"Even {high:,} cars serve only {shares[-1]:.1%}: "
                + (f"the {system.ports:g} ports bind. Add ports or power." if full else "the battery binds.")
            )
        low, high = int(fleets[enough - 1]) if enough else low, int(fleets[enough])
        if high - low <= 1:
            return courses[enough]
        fleets = np.unique(np.linspace(low + 1, high, 48).round())
