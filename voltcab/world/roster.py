"""When each car is on duty, and which ones charge at home."""

import math
from datetime import UTC, datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import times
from voltcab.city_data.import_report import ImportReport
from voltcab.scenario import Scenario
from voltcab.scenario.fleet_sections import DriverSettings
from voltcab.timing.clock import DAY_S, HOUR_S, Clock
from voltcab.world import random_streams

# Steps that spread any number of drivers evenly over three shares, so that a larger fleet only adds to a smaller one.
_EVEN_STEPS = 1 / 1.2207440846057594 ** np.arange(1, 4)


class Roster(NamedTuple):
    """A row for each shift, in order of car and time. A car's shifts never touch."""

    vehicle: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray
    at_home: np.ndarray  # for each car: whether it charges there

    @classmethod
    def all_day(cls, cars: int) -> "Roster":
        return cls(np.arange(cars), np.full(cars, -math.inf), np.full(cars, math.inf), np.zeros(cars, dtype=bool))

    @property
    def has_shifts(self) -> bool:
        return bool(np.isfinite(self.start_s).any())

    def on_duty(self, at_s: np.ndarray, cars: list[int] | None = None) -> np.ndarray:
        """How many of these cars work at each time."""
        rows = slice(None) if cars is None else np.isin(self.vehicle, cars)
        begun, ended = (np.sort(edge[rows]).searchsorted(at_s, "right") for edge in (self.start_s, self.end_s))
        return np.asarray(begun - ended)


def build_roster(
    scenario: Scenario, clock: Clock, end_s: float, request_s: np.ndarray
) -> tuple[Roster, ImportReport | None]:
    drivers, cars, rng = (
        scenario.drivers,
        np.arange(scenario.fleet.size),
        random_streams.stream(scenario.seed, "shifts"),
    )
    shares = (rng.random(3) + cars[:, None] * _EVEN_STEPS) % 1
    at_home, report, daily = shares[:, 2] < drivers.home_share, None, True
    if drivers.file:
        from voltcab.city_data.shifts import read_shifts  # few runs read a file

        found = read_shifts(Path(drivers.file), clock.timezone, drivers.columns, drivers.date_order)
        report, daily, count = found.report, found.daily, found.table.driver.nunique()
        of_car = cars if count == len(cars) else np.resize(rng.permutation(count), len(cars))
        if count != len(cars):
            report.notes.append(
                f"The shift file has {count:,} drivers for {len(cars):,} cars, so each car's was drawn from them. "
                f"For one car each, set fleet.size = {count}."
            )
        table = pd.DataFrame({"vehicle": cars, "driver": of_car}).merge(found.table)
        said = table.groupby("vehicle").home.max().to_numpy(float)
        at_home = np.where(np.isnan(said), at_home, said > 0)
    elif drivers.shift_hours:
        table = _drawn(drivers, shares, times.to_wall(clock.epoch_s + request_s, clock.timezone) % DAY_S)
    else:
        return Roster.all_day(len(cars)), None
    if daily:
        table = _each_day(table, clock, end_s)
    table = table.assign(start_s=table.start_s - clock.epoch_s, end_s=table.end_s - clock.epoch_s)
    table = table[(table.end_s > np.maximum(0, table.start_s)) & (table.start_s < end_s)]
    if table.empty and len(cars) and not daily:
        raise InputError(f"{drivers.file} has no shift within the run, from {clock.start}. Set `start` to its dates.")
    return _joined(table, at_home), report


def _drawn(drivers: DriverSettings, shares: np.ndarray, request_of_day_s: np.ndarray) -> pd.DataFrame:
    """Unless starts are given, the middles of the shifts lie as the requests do."""
    hours, weights = np.array(drivers.shift_hours).T
    length_s = hours[(weights.cumsum() / weights.sum()).searchsorted(shares[:, 0]).clip(max=len(hours) - 1)] * HOUR_S
    by_hour = np.array(drivers.starts or np.bincount((request_of_day_s // HOUR_S).astype(int), minlength=24) + 1e-9)
    edges = np.append(0, by_hour.cumsum()) / by_hour.sum()
    hour = (edges.searchsorted(shares[:, 1], "right") - 1).clip(max=23)
    at_s = (hour + (shares[:, 1] - edges[hour]) / np.diff(edges)[hour]) * HOUR_S
    start_s = np.floor(at_s if drivers.starts else at_s - length_s / 2) % DAY_S
    return pd.DataFrame({"vehicle": np.arange(len(shares)), "start_s": start_s, "end_s": start_s + length_s})


def _each_day(table: pd.DataFrame, clock: Clock, end_s: float) -> pd.DataFrame:
    """Times of day as times since 1970, from the day before the run to its last."""
    midnight_s = datetime.combine(clock.start.date(), time(), UTC).timestamp()
    days_s = midnight_s + DAY_S * np.arange(-1, end_s // DAY_S + 2)
    edges = {
        edge: times.from_wall(np.add.outer(days_s, table[edge].to_numpy(float)).ravel(), clock.timezone)
        for edge in ("start_s", "end_s")
    }
    return pd.DataFrame({"vehicle": np.tile(table.vehicle, len(days_s)), **edges})


def _joined(table: pd.DataFrame, at_home: np.ndarray) -> Roster:
    table = table.sort_values(["vehicle", "start_s"])
    follows = table.start_s <= table.groupby("vehicle").end_s.shift() + 1e-3
    shifts = table.groupby((~follows).cumsum()).agg({"vehicle": "first", "start_s": "min", "end_s": "max"})
    return Roster(shifts.vehicle.to_numpy(int), shifts.start_s.to_numpy(float), shifts.end_s.to_numpy(float), at_home)
