"""Charging by a day-ahead plan, corrected as the day goes: Algorithm 1 of Ma, Connors and Vitti."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from voltcab.agents.fleet import Fleet
from voltcab.agents.station import Station
from voltcab.agents.vehicle import Charge, Vehicle
from voltcab.checks.errors import InputError
from voltcab.planning.day_ahead import Day, Schedule, plan_day
from voltcab.policies.base import Charging, Seconds, Share
from voltcab.policies.charging import is_free
from voltcab.policies.rehearsal import learn, port_types
from voltcab.timing.clock import DAY_S, HOUR_S

_NEAREST_STATIONS = 30
_LEVELS = 60  # of the battery, unless step_kwh is given
_NO_WAY_S = 1e9
_BEYOND_S = 12 * HOUR_S  # of tomorrow that a plan looks into


class CongestionAware(Charging):
    """Planned cars and low cars join a pool, which each minute is assigned to ports for the least total time."""

    below_soc: Share = 0.2
    to_soc: Share = 0.8
    epoch_s: Annotated[float, Field(ge=300, le=86400)] = 1800.0
    shortest_s: Annotated[float, Field(ge=0, le=86400)] = 600.0  # of a charge
    max_wait_s: Seconds = 1800.0  # with a longer queue ahead, a car keeps serving
    anticipate: bool = True  # charge only what the rest of the run needs
    training_days: Annotated[int, Field(ge=1, le=100)] | None = None
    step_kwh: Annotated[float, Field(ge=0.01, le=100)] | None = None

    def __post_init__(self) -> None:
        if self.to_soc <= self.below_soc:
            raise InputError(f"charging.to_soc ({self.to_soc}) must be above below_soc ({self.below_soc}).")
        self._pool: dict[Vehicle, float] = {}  # with the share of charge each is to reach
        self._planned: dict[int, list[tuple[Vehicle, float]]] = defaultdict(list)  # by epoch
        self._epoch = -1

    @property
    def review_s(self) -> float:
        return 60.0

    def start(self, fleet: Fleet) -> None:
        self._active = bool(self.vehicles and fleet.stations)
        if self._active:
            how = self.epoch_s, self.training_days
            self.lessons = fleet.learnt((learn, *how), lambda: learn(fleet, *how))
            self._top_kw = max(station.kw for station in fleet.stations)

    def plan(self, fleet: Fleet, first: int = 0) -> Schedule:
        """Problem P1 for the average car, over the day from epoch `first` and into the next, if there is one."""
        lessons, types = self.lessons, port_types(fleet)
        relying_on_ports = max(len(self.vehicles), sum(not car.home_kw for car in fleet.vehicles))
        epochs = np.arange(first, first + int((DAY_S + _BEYOND_S * fleet.has_tomorrow) // self.epoch_s))
        epochs = self._like(epochs) if fleet.has_tomorrow else epochs[epochs < len(lessons.km)]
        battery_kwh = float(np.mean([car.kind.battery_kwh for car in self.vehicles]))
        middles_s = (epochs + 0.5) * self.epoch_s
        return plan_day(
            Day(
                start_kwh=[car.soc * battery_kwh for car in self.vehicles],
                use_kwh=self.use_kwh(fleet, epochs),
                epoch_h=self.epoch_s / HOUR_S,
                lowest_kwh=min(self.to_soc, fleet.scenario.fleet.reserve_soc) * battery_kwh,
                highest_kwh=self.to_soc * battery_kwh,
                ports=[math.ceil(len(kind.stations) * len(self.vehicles) / relying_on_ports) for kind in types],
                port_kw=[
                    min(kind.kw, float(np.mean([car.kind.usual_kw(math.inf) for car in self.vehicles])))
                    for kind in types
                ],
                price_per_kwh=[
                    [fleet.tariffs.prices(kind.stations, kind.port_kw, at_s).mean() for kind in types]
                    for at_s in middles_s
                ],
                wait_h=lessons.wait_h[epochs],
                visit_cost=lessons.visit_cost,
                profit_per_h=lessons.profit_per_h,
                shortest_h=self.shortest_s / HOUR_S,
                step_kwh=self.step_kwh or battery_kwh / _LEVELS,
            )
        )

    def use_kwh(self, fleet: Fleet, epochs: np.ndarray) -> np.ndarray:
        """Of the average car, in each of these."""
        middles_s, per_km = (epochs + 0.5) * self.epoch_s, np.mean([car.kind.kwh_per_km for car in self.vehicles])
        on_duty = fleet.roster.on_duty(middles_s, [car.number for car in self.vehicles]) / len(self.vehicles)
        return fleet.energy.expected_kwh(
            float(per_km), self.lessons.km[epochs], on_duty * self.epoch_s / HOUR_S, middles_s
        )

    def _like(self, epochs: np.ndarray) -> np.ndarray:
        """For epochs past the run's end, those of the day before; a run of less than a day repeats as it is."""
        count = len(self.lessons.km)
        period = min(count, round(DAY_S / self.epoch_s))
        return np.where(epochs < count, epochs, count - period + (epochs - count) % period)

    def _follow(self, schedule: Schedule, fleet: Fleet) -> None:
        battery_kwh = float(np.mean([car.kind.battery_kwh for car in self.vehicles]))
        self._planned.clear()
        for vehicle, visits in zip(self.vehicles, schedule.visits, strict=True):
            for visit in visits or ():
                self._planned[self._epoch + visit.epoch].append((vehicle, min(1.0, visit.to_kwh / battery_kwh)))
        if left_out := schedule.visits.count(None):
            fleet.notes.append(
                f"The ports cannot carry the whole fleet: the day-ahead plan left out {left_out:,} cars, "
                "which charge when low."
            )

    def enough_soc(self, vehicle: Vehicle, fleet: Fleet) -> float:
        """Equation (29): what the rest of the run should take, on top of the reserve."""
        if fleet.has_tomorrow:
            return 1.0
        km = self.lessons.km
        left_km = km.sum() - np.interp(fleet.now_s / self.epoch_s, np.arange(len(km) + 1), np.append(0, km.cumsum()))
        return float(fleet.scenario.fleet.reserve_soc + left_km * fleet.kwh_per_km(vehicle) / vehicle.kind.battery_kwh)

    def _add_low(self, vehicle: Vehicle, fleet: Fleet) -> None:
        if fleet.spare_km(vehicle) <= 0 and fleet.cut_off(vehicle):
            vehicle.strand()
        elif self._active and vehicle not in self._pool:
            # Targets that differ keep the cars from running low together again.
            self._pool[vehicle] = (
                self.rng.uniform(min(0.5, self.to_soc), self.to_soc) if self.anticipate else self.to_soc
            )

    def decide(self, vehicle: Vehicle, fleet: Fleet) -> None:
        if vehicle.soc < self.below_soc:
            self._add_low(vehicle, fleet)

    def when_short(self, vehicle: Vehicle, fleet: Fleet) -> None:
        if vehicle.soc < (fleet.scenario.fleet.reserve_soc + self.to_soc) / 2:
            self._add_low(vehicle, fleet)

    def review(self, fleet: Fleet) -> Iterator[tuple[Vehicle, Charge]]:
        if not self._active:
            return
        while self._epoch < fleet.now_s // self.epoch_s:
            self._epoch += 1
            if self._epoch % int(DAY_S // self.epoch_s) == 0:
                self._follow(self.plan(fleet, self._epoch), fleet)
            self._pool.update(self._planned.pop(self._epoch, ()))
        targets = {}
        for vehicle in [car for car in self._pool if is_free(car)]:
            target, kind = self._pool[vehicle], vehicle.kind
            least_gain = min(
                min(self._top_kw, kind.max_kw) * self.shortest_s / HOUR_S / kind.battery_kwh, self.to_soc / 4
            )
            if self.anticipate:
                target = min(target, self.enough_soc(vehicle, fleet))
            if target - vehicle.soc >= max(least_gain, 1e-6):
                targets[vehicle] = target
            else:
                del self._pool[vehicle]
        for vehicle, order in assign_ports(targets, fleet, self.max_wait_s):
            del self._pool[vehicle]
            yield vehicle, order


def assign_ports(targets: dict[Vehicle, float], fleet: Fleet, max_wait_s: float) -> list[tuple[Vehicle, Charge]]:
    """Problem P3: at most one car to a port, for the least driving, waiting and charging.

    With more cars than ports, the emptiest go first.
    """
    if not targets:
        return []
    now_s, soon = fleet.now_s, {}
    for station in fleet.stations:
        soon[station] = [
            (port, s - now_s) for port, s in enumerate(station.free_times()) if s - now_s <= 2 * max_wait_s
        ]
    ports: list[tuple[Station, int]] = [(station, port) for station in soon for port, _ in soon[station]]
    column = {place: number for number, place in enumerate(ports)}
    cars: list[Vehicle] = []
    rows = []
    for car in sorted(targets, key=lambda car: car.soc):
        if len(cars) == len(ports):
            break
        kind, row = car.kind, np.full(len(ports), _NO_WAY_S)
        kwh, per_km = car.kwh, fleet.kwh_per_km(car)
        for station, drive_s, km in fleet.stations_in_range(car, _NEAREST_STATIONS):
            arrival_kwh = kwh - km * per_km
            for port, free_s in soon[station]:
                charge_s = kind.charge_s(arrival_kwh, targets[car] * kind.battery_kwh, station.sure_kw(port))
                if free_s - drive_s <= max_wait_s:
                    row[column[station, port]] = max(drive_s, free_s) + charge_s
        if row.min() < _NO_WAY_S:
            cars.append(car)
            rows.append(row)
    seconds = np.reshape(rows, (len(cars), len(ports)))
    pairs = zip(*linear_sum_assignment(seconds), strict=True)
    return [(cars[r], Charge(ports[c][0], targets[cars[r]])) for r, c in pairs if seconds[r, c] < _NO_WAY_S]
