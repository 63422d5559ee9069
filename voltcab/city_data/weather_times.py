"""When each reading of a weather file was taken."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import times
from voltcab.city_data.tables import Table, as_text, plain_name
from voltcab.city_data.weather_columns import LCD, MESONET, METEOSTAT, publisher_of
from voltcab.files import storage, text
from voltcab.timing.clock import DAY_S

Repeats = Literal["daily", "yearly", "never"]


@dataclass
class Moments:
    """Seconds after local midnight if daily; on the standard clock of a stand-in year if yearly; else since 1970."""

    at_s: np.ndarray
    repeats: Repeats
    day_means: bool = False


def standard_offset_s(timezone: str, epoch_s: float) -> float:
    """The UTC offset without daylight saving, around that time."""
    seasons = epoch_s + np.arange(4) * 91.0 * DAY_S
    return float((times.to_wall(seasons, timezone) - seasons).min())


def read_moments(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], timezone: str, date_order: str | None
) -> Moments:
    """NaN for a row that is no reading, such as a footnote."""
    clock = next((columns[f] for f in ("time", "hour") if f in columns and _is_clock(rows[columns[f]])), None)
    if clock is None and "hour" in columns and "time" not in columns:
        clock = columns["hour"]
    of_day_s = _of_day_s(rows[clock]) if clock else np.zeros(len(rows))
    if clock and "minute" in columns:
        of_day_s = of_day_s + 60 * table.numbers(rows[columns["minute"]])
    dated = columns.get("time") if columns.get("time") != clock else None
    dated = dated or columns.get("date") or (None if "month" in columns else columns.get("day"))
    named = [name for name in (dated, clock) if name]
    inexact = np.zeros(len(rows), dtype=bool)
    if dated:
        usual = r"\d\d/\d\d/\d{4}" if plain_name(dated) == "datemmddyyyy" else ""
        stamps = times.TimeReader(table, [dated], date_order, "weather.date_order", usual).read(rows[dated])
        if clock and (stamps.seconds % DAY_S > 0).any():  # the hour only repeats what the date says
            of_day_s = np.zeros(len(rows))
    elif "month" in columns:
        if "day" not in columns:
            raise InputError(f"{table.path} has months but no days. Add them, or name them in weather.columns.day.")
        parts = {f: table.numbers(rows[columns[f]]) for f in ("year", "month", "day") if f in columns}
        named = [*(columns[field] for field in parts), *named]
        stamps = times.Stamps(_midnights(**parts), inexact)
    else:
        stamps = times.Stamps(np.zeros(len(rows)), inexact)
    midnights_s, stamps.seconds = stamps.seconds, stamps.seconds + of_day_s
    _check(table, rows, named, stamps.seconds)

    known = stamps.seconds[np.isfinite(stamps.seconds)]
    in_utc = any(re.search("utc|gmt", plain_name(name)) for name in named)
    repeats: Repeats = "never" if dated or "year" in columns else "yearly" if "month" in columns else "daily"
    joined_s = _as_one_year(midnights_s) if repeats == "never" and not (in_utc or stamps.exact.any()) else None
    if joined_s is not None:
        stamps.seconds, repeats = joined_s + of_day_s, "yearly"
    if repeats != "never" and in_utc:
        raise InputError(f"{table.path}: times in UTC need whole dates. Add them, or use the city's clock times.")
    day_means = repeats != "daily" and not clock and not stamps.exact.any() and not (known % DAY_S).any()
    if day_means:
        table.notes.append(f"{table.path.name} has one temperature a day, taken as noon's; nights are no colder.")
        stamps.seconds, in_utc = stamps.seconds + DAY_S / 2, False
    if repeats == "yearly":
        table.notes.append(f"{table.path.name} was read as a typical year, in local time without daylight saving.")
    if repeats != "never" or not len(known):
        return Moments(stamps.seconds, repeats, day_means)
    offset_s = 0 if in_utc else None if day_means else _fixed_offset_s(table, named, stamps, timezone)
    if offset_s is None:
        return Moments(_by_city_clock(stamps, timezone), repeats, day_means)
    return Moments(stamps.seconds - np.where(stamps.exact, 0, offset_s), repeats)


def _of_day_s(cells: pd.Series) -> np.ndarray:
    return times.time_of_day(as_text(cells).str.replace(r"^(\d+)[.,]0$", r"\1", regex=True))


def _is_clock(cells: pd.Series) -> bool:
    return bool(np.isfinite(_of_day_s(cells)).sum() > len(cells) / 2)


def _midnights(month: np.ndarray, day: np.ndarray, year: np.ndarray | None = None) -> np.ndarray:
    if year is None:
        year = np.full(len(day), 2000 if ((month == 2) & (day == 29)).any() else 2001)
    spelt = pd.Series([f"{y:g}-{m:g}-{d:g}" for y, m, d in zip(year, month, day, strict=True)], dtype="str")
    return (pd.to_datetime(spelt, format="%Y-%m-%d", errors="coerce") - pd.Timestamp(0)).dt.total_seconds().to_numpy()


def _as_one_year(stamps_s: np.ndarray) -> np.ndarray | None:
    """The same times in a stand-in year, if they are twelve months picked from different years."""
    when = pd.DatetimeIndex(pd.to_datetime(stamps_s, unit="s"))
    months = (when.year * 12 + when.month).dropna().unique()
    if len(months) != 12 or when.month.nunique() != 12 or months.max() - months.min() < 12:
        return None
    return _midnights(when.month.to_numpy(), when.day.to_numpy()) + stamps_s % DAY_S


def _check(table: Table, rows: pd.DataFrame, named: list[str], seconds: np.ndarray) -> None:
    unread = rows.loc[np.isnan(seconds), named].apply(as_text)
    for row, cells in unread.iterrows():
        if cells.str.match(r"\d").any():
            raise InputError(
                f"{table.path}, row {row}: '{' '.join(cells)[:60]}' is not a time. Write it as 2024-01-31 07:00 "
                "or 07:00, with months, days and hours as whole numbers."
            )


def _stated_offset_s(table: Table) -> float | None:
    """Open-Meteo gives one offset for all its rows, in a small table above them."""
    head = storage.read_head(table.path, 2048)
    lines = head.decode(text.detect_encoding(head), "replace").splitlines()[:2]
    if len(lines) < 2 or "utc_offset_seconds" not in lines[0]:
        return None
    names, cells = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count))
    offset = dict(zip(names, cells, strict=False)).get("utc_offset_seconds", "")
    if not re.fullmatch(r"-?\d{1,5}", offset):
        raise InputError(f"{table.path}, row 2: utc_offset_seconds is not a number. Download the file again.")
    return float(offset)


def _fixed_offset_s(table: Table, named: list[str], stamps: times.Stamps, timezone: str) -> float | None:
    """The offset of times that give none, or None if they follow the city's clocks."""
    wall_s = stamps.seconds[~stamps.exact & np.isfinite(stamps.seconds)]
    if not len(wall_s):
        return None
    if (stated := _stated_offset_s(table)) is not None:
        return stated
    name, publisher, spelt = table.path.name, publisher_of(table), [plain_name(column) for column in named]
    standard_s = standard_offset_s(timezone, wall_s[0])
    if publisher == LCD or any(column.endswith("lst") for column in spelt):
        return standard_s
    local = any("local" in column for column in spelt)
    if publisher in (MESONET, METEOSTAT) and not local:
        table.notes.append(
            f"{name}: times were read as UTC, the default of {publisher}. If they are local, call their column "
            "time_local."
        )
        return 0
    cure = "" if local else " If they are UTC, call their column time_utc."
    if (times.to_wall(times.from_wall(wall_s, timezone), timezone) != wall_s).any():
        table.notes.append(
            f"{name} has an hour that the city's clocks skipped, so its times were read as local standard time.{cure}"
        )
        return standard_s
    if not local:
        table.notes.append(f"{name}: times were read as those of the city's clocks.{cure}")
    return None


def _by_city_clock(stamps: times.Stamps, timezone: str) -> np.ndarray:
    at_s, later_s = times.to_epoch(stamps, timezone)
    # When the clocks go back, a time comes twice; the order of the file says which row is the later hour.
    written = pd.Series(stamps.seconds)
    newest_first = np.sign(written.diff()).sum() < 0
    return at_s + np.where(written.duplicated("last" if newest_first else "first"), later_s, 0)
