"""The recorded duration and distance of trips, in units that are checked against the file's first rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from voltcab.checks.errors import WARNING
from voltcab.city_data import numbers, units
from voltcab.city_data.tables import Table, as_text
from voltcab.scenario.fleet_sections import KM_PER_MILE
from voltcab.timing.clock import HOUR_S

# Each field, the preferred first, and the unit of its bare numbers.
_DISTANCES = {"km": 1.0, "miles": KM_PER_MILE, "metres": 0.001, "distance": np.nan}
_DURATIONS = {"duration_s": 1.0, "duration_min": 60.0, "duration_h": HOUR_S, "duration": np.nan}
FIELDS = (*_DISTANCES, "distance_unit", *_DURATIONS, "duration_unit")
_GUESSES = {"seconds": 1.0, "minutes": 60.0, "hours": HOUR_S}
_DETOUR = 1.3  # of a road over a straight line


@dataclass(frozen=True)
class Measure:
    """A column of seconds or kilometres. A unit in the cell, or in a column beside it, overrules `unit`."""

    table: Table
    column: str
    unit: float
    unit_column: str | None
    words: Mapping[str, float]
    two_part_s: float = np.nan  # the unit of the 30 in 12:30

    def read(self, rows: pd.DataFrame) -> np.ndarray:
        cells = rows[self.column]
        if pd.api.types.is_timedelta64_dtype(cells):
            values = cells.dt.total_seconds().to_numpy()
        else:
            bare = self.table.numbers(cells)
            values = bare * self._units(rows)
            if not pd.api.types.is_numeric_dtype(cells) and (dressed := np.isnan(bare)).any():
                values[dressed] = self._dressed(cells[dressed])
        return np.where(values > 0, values, np.nan)

    def _units(self, rows: pd.DataFrame) -> np.ndarray | float:
        if self.unit_column is None:
            return self.unit
        names = as_text(rows[self.unit_column]).str.lower()
        return np.where(names == "", self.unit, names.map(self.words).to_numpy(dtype=float))

    def _dressed(self, cells: pd.Series) -> np.ndarray:
        values = units.worded(self.table, cells, self.words)
        if self.words is units.SECONDS:
            values = np.fmax(values, np.fmax(units.clock_seconds(cells), units.two_parts(cells) * self.two_part_s))
        return values

    def unread(self, rows: pd.DataFrame, values: np.ndarray) -> pd.Series:
        """The cells that gave no value, though they are neither empty nor zero."""
        cells = rows[self.column][np.isnan(values)]
        cells = cells[~numbers.is_missing(cells) & ~(self.table.numbers(cells) <= 0)]
        return cells[as_text(cells).str.contains("[1-9]")]


def choose(
    table: Table, columns: Mapping[str, str], head: pd.DataFrame, straight_km: np.ndarray
) -> tuple[list[Measure], list[Measure]]:
    """The duration and distance columns that can be believed. The table's notes say why others cannot."""
    distances = _measures(table, columns, _DISTANCES, columns.get("distance_unit"), units.KILOMETRES)[:1]
    distances = [one for one in distances if _believable_distance(one, head, straight_km)]
    km = distances[0].read(head) if distances else np.full(len(head), np.nan)
    km = np.where(np.isnan(km), straight_km * _DETOUR, km)
    durations = _measures(table, columns, _DURATIONS, columns.get("duration_unit"), units.SECONDS)
    return [checked for one in durations if (checked := _checked_duration(one, head, km))], distances


def _measures(
    table: Table, columns: Mapping[str, str], fields: dict[str, float], unit_column: str | None, words: dict[str, float]
) -> list[Measure]:
    found = [Measure(table, columns[f], unit, unit_column, words) for f, unit in fields.items() if f in columns]
    return [one for one in found if not np.isnan(one.unit)] or found


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _believable_distance(measure: Measure, head: pd.DataFrame, straight_km: np.ndarray) -> bool:
    km, notes = measure.read(head), measure.table.notes
    name, cure = f"'{measure.column}'", "demand.columns.km, .miles or .metres"
    if np.isnan(measure.unit) and np.isnan(km).all():
        notes.append(f"{name} names no unit and was not read; set {cure} to use it.")
        return False
    detours = km / straight_km
    median, detour = _median(km), _median(detours)
    if median < 0.05 or median > 300 or detour < 0.1 or detour > 20:
        _leave_out(measure, f"the median trip would be {median:,.2f} km", cure)
        return False
    if np.isfinite(detours).sum() >= 20 and not 0.95 <= detour <= 1.9:  # miles for kilometres, or the reverse
        notes.append(f"{WARNING}The unit of {name} is in doubt: trips are {detour:.2f} of a straight line. See {cure}.")
    return True


def _checked_duration(measure: Measure, head: pd.DataFrame, km: np.ndarray) -> Measure | None:
    """An unnamed unit is the one that makes the trips ordinary. A named one only has to make them possible."""
    seconds, cure = measure.read(head), "demand.columns.duration_s, .duration_min or .duration_h"
    unread, guesses = measure.unread(head, seconds), {}
    if np.isfinite(units.two_parts(unread)).any():
        guesses = {"mm:ss": replace(measure, two_part_s=1), "hh:mm": replace(measure, two_part_s=60)}
    elif np.isnan(measure.unit) and len(unread) > np.isfinite(seconds).sum():
        guesses = {word: replace(measure, unit=unit) for word, unit in _GUESSES.items()}
    fitting = [word for word, guess in guesses.items() if _fits(guess.read(head), km, (2.5, 140), (100, 5900))]
    if len(fitting) == 1:
        note = f"'{measure.column}' names no unit and was read as {fitting[0]}, which alone fits the trips; see {cure}."
        measure.table.notes.append(note)
        return guesses[fitting[0]]
    if guesses:
        _leave_out(measure, "no one unit fits the trips", cure)
        return None
    if np.isnan(seconds).all() or _fits(seconds, km, (1, 200), (30, 5 * HOUR_S)):
        return measure
    kmh = _median(km / seconds * HOUR_S)
    oddity = f"last {_median(seconds):,.0f} s" if np.isnan(kmh) else f"go at {kmh:,.1f} km/h"
    _leave_out(measure, f"the median trip would {oddity}", cure)
    return None


def _leave_out(measure: Measure, reason: str, cure: str) -> None:
    measure.table.notes.append(
        f"{WARNING}'{measure.column}' was not read: its unit is in doubt, as {reason}. Set {cure}."
    )


def _fits(seconds: np.ndarray, km: np.ndarray, kmh: tuple[float, float], lasting_s: tuple[float, float]) -> bool:
    """Judged by the median speed or, where no distance is known, by the median duration."""
    speed = _median(km / seconds * HOUR_S)
    return lasting_s[0] <= _median(seconds) <= lasting_s[1] if np.isnan(speed) else kmh[0] <= speed <= kmh[1]
