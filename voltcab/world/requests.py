"""The requests of one run, and the window of time they fall in."""

from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data.reading import Reading
from voltcab.scenario import Scenario
from voltcab.timing.clock import HOUR_S, Clock


@dataclass
class Requests:
    """`table` has request_s, origin, destination, recorded_s, recorded_km and passengers, in order of time."""

    table: pd.DataFrame
    clock: Clock
    hours: float
    reading: Reading | None = None
    notes: list[str] = field(default_factory=list)


def window(scenario: Scenario, timezone: str, default_start: datetime) -> tuple[Clock, float]:
    start = scenario.start or default_start
    if start.tzinfo is not None:
        start = start.astimezone(ZoneInfo(timezone)).replace(tzinfo=None)
    clock = Clock(start, timezone)
    hours = scenario.hours or clock.day_hours()
    if scenario.warmup_hours >= hours:
        raise InputError(f"warmup_hours must be less than the {hours:g} hours of the run.")
    return clock, hours


def checked_count(amount: float) -> int:
    limits.check("Requests in the run", amount, limits.REQUESTS, "Lower demand.trips_per_day or hours.")
    return round(amount)


def request_table(request_s: np.ndarray, nodes: np.ndarray, recorded: pd.DataFrame | None = None) -> pd.DataFrame:
    table = pd.DataFrame({"request_s": request_s, "origin": nodes[:, 0], "destination": nodes[:, 1]})
    for name in ("recorded_s", "recorded_km"):
        table[name] = np.nan if recorded is None else recorded[name].to_numpy()
    table["passengers"] = 1 if recorded is None else recorded.passengers.fillna(1).to_numpy(int)
    return table.sort_values("request_s", kind="stable", ignore_index=True)


def hour_slices(clock: Clock, hours: float) -> tuple[np.ndarray, np.ndarray]:
    """The window cut at each quarter hour: the edges in seconds, and each slice's hour of the day."""
    inner = np.arange(900 - clock.epoch_s % 900, hours * HOUR_S, 900)
    edges = np.concatenate([[0.0], inner, [hours * HOUR_S]])
    return edges, np.array([clock.period(at_s) % 24 for at_s in (edges[:-1] + edges[1:]) / 2])
