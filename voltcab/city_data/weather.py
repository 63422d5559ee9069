"""Air temperatures: observations, a typical year, or one day that repeats."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import numbers, times, weather_columns
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.tables import Table, as_text, plain_name
from voltcab.city_data.weather_times import Moments, read_moments, standard_offset_s
from voltcab.timing.clock import DAY_S, HOUR_S

_NOTED_GAP_S = 3 * HOUR_S
_REACH_S = 13 * HOUR_S  # further from any reading, the file does not have that time


@dataclass
class Temperatures:
    """A file's readings in order of time."""

    moments: Moments
    celsius: np.ndarray
    report: ImportReport


def read_weather(path: Path, timezone: str, columns: Mapping[str, str], date_order: str | None) -> Temperatures:
    table = weather_columns.open_weather(path, columns)
    columns = weather_columns.find_columns(table, columns)
    stations = [column for column in table.columns if plain_name(column) in weather_columns.STATION_NAMES]
    rows = table.read([*columns.values(), *stations])
    publisher = weather_columns.publisher_of(table)
    report = ImportReport(publisher, len(rows), notes=table.notes)

    moments = read_moments(table, rows, columns, timezone, date_order)
    timed = report.sift({"unreadable_time": np.isnan(moments.at_s)})
    _check_one_station(table, rows[timed], stations)
    field = next(field for field in columns if field.startswith("temperature"))
    celsius = weather_columns.read_celsius(table, rows[columns[field]][timed], field)
    found = pd.DataFrame({"at_s": moments.at_s[timed], "celsius": celsius}, index=rows.index[timed])
    found = found[report.sift({"no_temperature": found.celsius.isna(), "repeated": found.duplicated()})]
    if found.empty:
        raise InputError(f"{path} has no usable temperature ({report.reasons()}). Give rows like 2024-01-31 07:00,5.")
    # A station can file a routine and a special report in one minute.
    if publisher in (weather_columns.LCD, weather_columns.MESONET) and stations:
        found = found[report.sift({"repeated": found.duplicated("at_s")})]
    if (clash := found.duplicated("at_s")).any():
        raise InputError(
            f"{path}, row {clash.idxmax()}: a second, different temperature for the same time. Keep the rows of "
            "one place, and name any column of dates or hours in weather.columns."
        )
    found = found.sort_values("at_s")
    moments.at_s = found.at_s.to_numpy()
    return Temperatures(moments, found.celsius.to_numpy(), report)


def _check_one_station(table: Table, rows: pd.DataFrame, stations: list[str]) -> None:
    for column in stations:
        spellings = {plain_name(numbers.plain_id(name)): name for name in as_text(rows[column]).unique()}
        if len(names := [name for plain, name in spellings.items() if plain]) > 1:
            listed = ", ".join(repr(name[:40]) for name in names[:5])
            raise InputError(
                f"{table.path} holds {len(names)} stations in '{column}' ({listed}). Keep the rows of one."
            )


def read_temperatures(
    path: Path, epoch_s: np.ndarray, timezone: str, columns: Mapping[str, str], date_order: str | None
) -> tuple[np.ndarray, ImportReport]:
    """Degrees Celsius at each of these times."""
    found = read_weather(path, timezone, columns, date_order)
    at_s, celsius, repeats = found.moments.at_s, found.celsius, found.moments.repeats
    notes, epoch_s = found.report.notes, np.asarray(epoch_s, dtype=float)
    if not len(epoch_s):
        return np.empty(0), found.report
    if repeats == "daily":
        wanted_s = times.to_wall(epoch_s, timezone) % DAY_S
        at_s, celsius = np.r_[at_s[-1] - DAY_S, at_s, at_s[0] + DAY_S], np.r_[celsius[-1], celsius, celsius[0]]
    elif repeats == "yearly":
        standard_s = epoch_s + standard_offset_s(timezone, epoch_s[0])
        wanted_s = _in_file(path, at_s, standard_s, "UTC", None)
    else:
        wanted_s = _in_file(path, at_s, epoch_s, timezone, notes)
    if not found.moments.day_means:
        notes += [f"{path.name}: {gap}" for gap in _gaps(at_s, wanted_s, epoch_s, timezone)]
    return np.interp(wanted_s, at_s, celsius), found.report


def _calendar(epoch_s: np.ndarray, timezone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(times.to_wall(epoch_s, timezone), unit="s"))


def _around(at_s: np.ndarray, wanted_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How long before and after each time the nearest reading is; infinite past the file's ends."""
    padded, place = np.r_[-np.inf, at_s, np.inf], np.searchsorted(at_s, wanted_s)
    return wanted_s - padded[place], padded[place + 1] - wanted_s


def _in_file(path: Path, at_s: np.ndarray, epoch_s: np.ndarray, timezone: str, notes: list[str] | None) -> np.ndarray:
    """The same local times in the nearest year that has them. A typical year, which has no number, takes no notes."""
    run, ends = _calendar(epoch_s, timezone), _calendar(at_s[[0, -1]], timezone)
    year = run.year.min()
    step_s = max(HOUR_S, np.diff(at_s).min(initial=_REACH_S))
    fewest_lacking = np.ones(len(run), dtype=bool)
    for years in sorted(range(ends[0].year - year - 1, ends[1].year - year + 1), key=abs):
        moved = run + pd.DateOffset(years=years)  # takes 28 February for the 29th
        wall_s = (moved - pd.Timestamp(0)).total_seconds().to_numpy()
        wanted_s = times.from_wall(wall_s, timezone) if years else epoch_s
        lacking = np.minimum(*_around(at_s, wanted_s)) > _REACH_S
        if years or notes is None:  # or a last reading at midnight on 31 December would pass for the next January
            lacking |= (wanted_s < at_s[0] - step_s) | (wanted_s > at_s[-1] + step_s)
        if not lacking.any():
            if years and notes is not None:
                leap = " 29 February takes the 28th." if (moved.day != run.day).any() else ""
                notes.append(
                    f"{path.name} does not cover {_days(run)}, so {_days(moved)} was used, at the same local times."
                    + leap
                )
            return wanted_s
        fewest_lacking = min(fewest_lacking, lacking, key=np.sum)
    if (later := run.year > year).any():  # over New Year, each side can take its own year
        wanted_s = np.empty(len(run))
        for side in (~later, later):
            wanted_s[side] = _in_file(path, at_s, epoch_s[side], timezone, notes)
        return wanted_s
    covered = _days(ends, "%d %B" if notes is None else "%Y-%m-%d")
    raise InputError(
        f"{path} runs from {covered} and has no readings for {_days(run[fewest_lacking], '%d %B')} in any year. "
        "Set `start` to a day that it has, or use another weather.file."
    )


def _days(when: pd.DatetimeIndex, form: str = "%Y-%m-%d") -> str:
    return " to ".join(dict.fromkeys(day.strftime(form) for day in (when.min(), when.max())))


def _gaps(at_s: np.ndarray, wanted_s: np.ndarray, epoch_s: np.ndarray, timezone: str) -> list[str]:
    before_s, after_s = _around(at_s, wanted_s)
    beyond, nearest_s = np.isinf(before_s + after_s), np.minimum(before_s, after_s)
    gap_s = np.where(beyond | (nearest_s == 0), 0, before_s + after_s)
    notes = []
    if gap_s.max() > _NOTED_GAP_S:
        when = _calendar(epoch_s[[gap_s.argmax()]], timezone)[0]
        notes.append(
            f"readings are up to {gap_s.max() / HOUR_S:.3g} hours apart in the run, as at {when:%Y-%m-%d %H:%M}. "
            "Temperatures between them lie on a straight line."
        )
    if (held_s := np.where(beyond, nearest_s, 0).max()) > HOUR_S:
        notes.append(f"the run goes up to {held_s / HOUR_S:.3g} hours beyond its readings; the nearest was kept.")
    return notes
