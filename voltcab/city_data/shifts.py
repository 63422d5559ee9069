"""Drivers' shifts: a day that repeats, or a roster with dates."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers
from voltcab.city_data.column_keys import named_columns
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.shift_times import LENGTH_UNITS_S, read_spans, refuse
from voltcab.city_data.tables import Table, as_text, open_table, plain_name
from voltcab.timing.clock import DAY_S


def _names(*parts: str) -> tuple[str, ...]:
    """Every name made of one word from each part, where _ stands for none."""
    return tuple("".join(words).replace("_", "") for words in product(*map(str.split, parts)))


_WHEN = "_ time datetime hour h at", "_ local utc gmt"
_LENGTH = "_ shift", "length duration"
_ALIASES = {
    "start": _names("_ shift", "start begin from started clockin login", *_WHEN),
    "end": _names("_ shift", "end finish to until stop ended clockout logout", *_WHEN),
    "date": ("startdate", "date", "shiftdate", "day"),
    "end_date": ("enddate",),
    "length_h": (*_names(*_LENGTH, "h hr hrs hours"), "hours", "shifthours", "hoursworked"),
    "length_min": (*_names(*_LENGTH, "min mins minutes"), "minutes"),
    "length_s": _names(*_LENGTH, "s sec seconds"),
    "length": _names(*_LENGTH),
    "driver": (*_names("driver vehicle car taxi cab schedule", "id _ name number no"), "id"),
    "count": ("count", *_names("_ n num numberof", "drivers vehicles cars"), "drivercount", "vehiclecount"),
    "home": ("homecharging", "homecharger", "chargesathome", "chargeathome", "hashomecharger", "homecharge", "home"),
}
_KNOWN_NAMES = frozenset().union(*_ALIASES.values())
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t", "1"), 1.0) | dict.fromkeys(("no", "n", "false", "f", "0"), 0.0)


@dataclass
class Shifts:
    """`table` has driver (from 0), start_s, end_s and home (1, 0, or NaN if the file does not say).

    Times count from local midnight if `daily`, else from 1970. Rows are in order of driver, then start.
    """

    table: pd.DataFrame
    daily: bool
    report: ImportReport


def open_shifts(path: Path, mapping: Mapping[str, str]) -> Table:
    return open_table(path, _KNOWN_NAMES | set(map(plain_name, mapping.values())))


def has_spans(table: Table) -> bool:
    """Whether the header has a start, and an end or a length."""
    names = set(map(plain_name, table.columns))
    found = {field for field, aliases in _ALIASES.items() if names.intersection(aliases)}
    return "start" in found and bool(found & {"end", *LENGTH_UNITS_S})


def _find_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, str]:
    columns = named_columns(table, mapping, _ALIASES, "drivers.columns")
    endings = {"end", *LENGTH_UNITS_S}
    for field, aliases in _ALIASES.items():
        settled = field in columns or (field in endings and endings & set(columns))
        if not settled and (column := table.find(aliases)) and column not in columns.values():
            columns[field] = column
    if "start" not in columns or not endings & set(columns):
        raise InputError(
            f"{table.path} needs a start, and an end or a length, but has {table.column_list() or 'no columns'}. "
            "Name them in drivers.columns.start and drivers.columns.end or drivers.columns.length_h."
        )
    if unread := [repr(column[:40]) for column in table.columns if column and column not in columns.values()]:
        table.notes.append(f"{table.path.name}: drivers.columns can name columns not read: {', '.join(unread[:10])}.")
    return columns


def read_shifts(path: Path, timezone: str, columns: Mapping[str, str], date_order: str | None) -> Shifts:
    table = open_shifts(path, columns)
    columns = _find_columns(table, columns)
    rows = table.read(columns.values())
    if rows.empty:
        raise InputError(f"{path} has no shifts. Add a row for each, such as 06:00,14:00.")
    start_s, end_s, daily = read_spans(table, rows, columns, timezone, date_order)
    if daily and (weekday := table.find(["weekday", "weekdays", "dayofweek", "days", "dow"])):
        raise InputError(f"{path}: shifts by '{weekday}' are not read. Give dates, or one day's shifts without it.")
    found = pd.DataFrame({"group": np.arange(len(rows)), "start_s": start_s, "end_s": end_s}, index=rows.index)
    if "driver" in columns:
        ids = numbers.plain_ids(as_text(rows[columns["driver"]]).str.replace("\x00", ""))
        refuse(table, rows[columns["driver"]], ids == "", "names no driver. Give every row an id, or none.")
        found["group"] = pd.factorize(ids)[0]
    found["drivers"] = _counts(table, rows[columns["count"]], found.group) if "count" in columns else 1
    found["home"] = _homes(table, rows[columns["home"]], found.group) if "home" in columns else np.nan
    report = ImportReport("daily shifts" if daily else "dated shifts", len(rows), notes=table.notes)
    found = found[report.sift({"no_drivers": found.drivers == 0})].sort_values(["group", "start_s"], kind="stable")
    if found.empty:
        raise InputError(f"{path}: '{columns['count']}' is 0 in every row. Give a shift some drivers.")
    _check_overlaps(path, found, daily)
    return Shifts(_by_driver(path, found), daily, report)


def _counts(table: Table, cells: pd.Series, group: pd.Series) -> pd.Series:
    counts = pd.Series(table.numbers(cells), cells.index)
    refuse(table, cells, ~((counts >= 0) & (counts % 1 == 0)), "is not a number of drivers. Write a whole number.")
    differs = counts != counts.groupby(group).transform("first")
    refuse(table, cells, differs, "differs from an earlier row with this id. Give each group of drivers its own id.")
    return counts


def _homes(table: Table, cells: pd.Series, group: pd.Series) -> pd.Series:
    words = pd.Series(numbers.plain_ids(cells), cells.index)
    home = words.map(_ANSWERS).astype(float)
    # 'None' could be no charger or no answer.
    unclear = (home.isna() & (words != "")) | (as_text(cells).str.lower() == "none")
    refuse(table, cells, unclear, "does not say whether the driver charges at home. Write yes or no.")
    first = home.groupby(group).transform("first")
    refuse(table, cells, home.notna() & (home != first), "contradicts an earlier row of this driver. Make them agree.")
    return first


def _check_overlaps(path: Path, found: pd.DataFrame, daily: bool) -> None:
    if daily:  # a night shift can run into the next morning's
        tomorrow = found.assign(start_s=found.start_s + DAY_S, end_s=found.end_s + DAY_S)
        found = pd.concat([found, tomorrow]).sort_values(["group", "start_s"], kind="stable")
    if (clash := (found.start_s < found.groupby("group").end_s.shift()).to_numpy()).any():
        earlier, later = found.index[clash.argmax() - 1], found.index[clash.argmax()]
        raise InputError(
            f"{path}, row {later}: the shift overlaps that of the same driver in row {earlier}. "
            "Join them, or give them different ids."
        )


def _by_driver(path: Path, found: pd.DataFrame) -> pd.DataFrame:
    """A row for each shift of each driver that a count stands for."""
    sizes = found.groupby("group").drivers.first()
    limits.check(f"Drivers in {path}", sizes.sum(), limits.VEHICLES, "Lower the counts, or give drivers ids.")
    limits.check(f"Shifts in {path}", found.drivers.sum(), limits.REQUESTS, "Keep those of the days you study.")
    shifts = found.loc[found.index.repeat(found.drivers.astype(int))]
    driver = shifts.group.map(sizes.cumsum() - sizes).to_numpy(int) + shifts.groupby(level=0).cumcount().to_numpy()
    shifts = shifts.assign(driver=driver).sort_values(["driver", "start_s"], ignore_index=True)
    return shifts[["driver", "start_s", "end_s", "home"]]
