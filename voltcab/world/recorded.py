"""Requests from a trip file: a window of it, or many days folded into one; thinned or resampled."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import times
from voltcab.city_data.placing import PlacedTrips, place_trips
from voltcab.city_data.trips import A_WEDNESDAY, TripFile
from voltcab.scenario import Scenario
from voltcab.timing.clock import DAY_S, HOUR_S, Clock
from voltcab.world.ground import Ground
from voltcab.world.requests import Requests, checked_count, request_table, window

_COPY_SPREAD_S = 900  # copies of one trip are moved apart by up to half of this, either way


def open_trips(scenario: Scenario, ground: Ground, timezone: str) -> TripFile:
    demand = scenario.demand
    assert demand.file is not None
    if ground.streets is None:
        raise InputError("demand.file needs streets to put its trips on. Set network.file instead of a plane.")
    day = scenario.start and scenario.start.date()
    if demand.file == demand.training_file:  # if it has no dates, it must still be another day than the run's
        day = A_WEDNESDAY - timedelta(weeks=52)
    return TripFile(Path(demand.file), timezone, demand.columns, demand.date_order, demand.local_times, day)


def replay(scenario: Scenario, ground: Ground, timezone: str, rng: np.random.Generator) -> Requests:
    demand = scenario.demand
    file = open_trips(scenario, ground, timezone)
    days = file.trips_by_day()
    if demand.fold in ("weekdays", "weekends"):
        days = days[[(day.weekday() >= 5) == (demand.fold == "weekends") for day in days.index]]
        if days.empty:
            raise InputError(f"demand.fold is '{demand.fold}', but {file.path} has no such day. Use 'all'.")
    clock, hours = window(scenario, timezone, days.index[0].to_pydatetime())
    end_s = hours * HOUR_S
    if demand.fold == "no":
        wanted = (file.epoch_s >= clock.epoch_s) & (file.epoch_s < clock.epoch_s + end_s)
    else:
        weekend = times.is_weekend(times.to_wall(file.epoch_s, timezone))
        wanted = {"weekdays": ~weekend, "weekends": weekend, "all": np.ones_like(weekend)}[demand.fold]
    if not wanted.any():
        raise InputError(
            f"{file.path} has no trip in the {hours:g} hours from {clock.start}. Its trips run from "
            f"{days.index.min():%Y-%m-%d} to {days.index.max():%Y-%m-%d}; set `start` within them, or leave it out."
        )
    checked_count(wanted.sum())
    placed = place_trips(file.read(wanted), ground.pools(ground.zones))
    return _draw(scenario, placed, clock, hours, rng)


def _draw(scenario: Scenario, placed: PlacedTrips, clock: Clock, hours: float, rng: np.random.Generator) -> Requests:
    demand, table, reading = scenario.demand, placed.table, placed.reading
    end_s, notes = hours * HOUR_S, []
    table = table.assign(request_s=table.epoch_s - clock.epoch_s)
    if demand.fold != "no":
        table = _fold(table, clock, end_s)
        reading.sift({"outside_window": ~placed.table.index.isin(table.index)})
        notes.append(f"{reading.usable:,} trips from {demand.fold} in the file were folded into one day.")
    recorded = len(table)
    if demand.trips_per_day is not None and recorded:
        count = checked_count(demand.trips_per_day * hours / 24)
        whole, rest = divmod(count, recorded)
        table = table.iloc[np.concatenate([np.tile(np.arange(recorded), whole), rng.permutation(recorded)[:rest]])]
        notes.append(f"{recorded:,} trips were {'resampled' if whole else 'thinned'} to {count:,} requests.")
    request_s = table.request_s.to_numpy(copy=True)
    rounding_s = placed.rounding_s if demand.round_minutes is None else demand.round_minutes * 60
    if rounding_s and placed.to_nearest:
        # What spills over one edge of the window stands in for what would have come in over the other.
        request_s = (request_s + (rng.random(len(table)) - 0.5) * rounding_s) % end_s
        notes.append(f"Request times are rounded, and were spread {rounding_s / 120:g} minutes either way.")
    elif rounding_s:
        request_s += rng.random(len(table)) * np.minimum(rounding_s, end_s - request_s)
        notes.append(f"Request times are rounded, and were spread over the next {rounding_s / 60:g} minutes.")
    else:
        copies = request_s[recorded:]
        copies[:] = rng.uniform(
            np.maximum(0, copies - _COPY_SPREAD_S / 2), np.minimum(end_s, copies + _COPY_SPREAD_S / 2)
        )
    nodes = placed.pools.draw(table.origin.to_numpy(), table.destination.to_numpy(), rng)
    notes += _seat_notes(table.passengers, scenario.fleet.seats)
    return Requests(request_table(request_s, nodes, table), clock, hours, reading, notes)


def _seat_notes(passengers: pd.Series, seats: int) -> list[str]:
    remarks = {
        "have no passenger count, and take one seat": passengers.isna().sum(),
        f"are of more than {seats} passengers, and take a car to themselves": (passengers > seats).sum(),
    }
    return [f"{count:,} requests {remark}." for remark, count in remarks.items() if count and seats > 1]


def _fold(table: pd.DataFrame, clock: Clock, end_s: float) -> pd.DataFrame:
    """Every trip at its time of day, on each day of the run."""
    of_day_s = times.to_wall(table.epoch_s.to_numpy(), clock.timezone) % DAY_S
    first, last = ((day.toordinal() - datetime(1970, 1, 1).toordinal()) for day in (clock.start, clock.local(end_s)))
    checked_count(len(table) * max(1, last - first))
    folded = pd.concat(
        table.assign(request_s=times.from_wall(day * DAY_S + of_day_s, clock.timezone) - clock.epoch_s)
        for day in range(first, last + 1)
    )
    return folded[(folded.request_s >= 0) & (folded.request_s < end_s)]
