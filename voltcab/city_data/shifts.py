"""Drivers' shifts: a day that repeats, or a roster with dates."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers, times
from voltcab.city_data.columns import Columns, joined, known_names
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.numbers import as_text
from voltcab.city_data.tables import Table, open_table
from voltcab.timing.clock import DAY_S, HOUR_S

_LENGTH_UNITS_S = {"length_h": HOUR_S, "length_min": 60, "length_s": 1, "length": HOUR_S}
_ENDINGS = ("end", *_LENGTH_UNITS_S)
_NOT_A_TIME = "is not a time. Write every row as 07:30, or every row as 2024-01-31 07:30."
_WHEN = "- time datetime hour h at", "- local utc gmt"
_LENGTH = "- shift", "length duration"
_ALIASES = {
    "start": joined("- shift", "start begin from started clockin login", *_WHEN),
    "end": joined("- shift", "end finish to until stop ended clockout logout", *_WHEN),
    "date": "startdate date shiftdate day",
    "end_date": "enddate",
    "length_h": joined(*_LENGTH, "h hr hrs hours") + " hours shifthours hoursworked",
    "length_min": joined(*_LENGTH, "min mins minutes") + " minutes",
    "length_s": joined(*_LENGTH, "s sec seconds"),
    "length": joined(*_LENGTH),
    "driver": joined("driver vehicle car taxi cab schedule", "id - name number no") + " id",
    "count": "count " + joined("- n num numberof", "drivers vehicles cars") + " drivercount vehiclecount",
    "home": "homecharging homecharger chargesathome chargeathome hashomecharger homecharge home",
}
KNOWN_NAMES = known_names(_ALIASES)
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t", "1"), 1.0) | dict.fromkeys(("no", "n", "false", "f", "0"), 0.0)


@dataclass
class Shifts:
    """`table` has driver (from 0), start_s, end_s and home (1, 0, or NaN if the file does not say).

    Times count from local midnight if `daily`, else from 1970. Rows are in order of driver, then start.
    """

    table: pd.DataFrame
    daily: bool
    report: ImportReport


def has_spans(table: Table) -> bool:
    """Whether the header has a start, and an end or a length."""
    found = {field for field, names in _ALIASES.items() if table.names.keys() & names.split()}
    return "start" in found and not found.isdisjoint(_ENDINGS)


def _find_columns(table: Table, mapping: Mapping[str, str]) -> Columns:
    columns = Columns(table, "drivers.columns", mapping, _ALIASES)
    columns.find_all(_ALIASES, rivals=_ENDINGS)
    if "start" not in columns or not columns.has(*_ENDINGS):
        present = table.column_list() if table.columns else "no columns"
        raise InputError(
            f"{table.path} needs a start, and an end or a length, but has {present}. "
            "Name them in drivers.columns.start and drivers.columns.end or drivers.columns.length_h."
        )
    if unused := [repr(column[:40]) for column in columns.unused() if column]:
        table.note(f"drivers.columns can name columns not read: {', '.join(unused[:10])}.")
    return columns


def read_shifts(path: Path, timezone: str, mapping: Mapping[str, str], date_order: str | None) -> Shifts:
    table = open_table(path, KNOWN_NAMES, mapping.values())
    columns = _find_columns(table, mapping)
    rows = columns.read()
    if rows.empty:
        raise InputError(f"{path} has no shifts. Add a row for each, such as 06:00,14:00.")
    start_s, end_s, daily = _read_spans(table, rows, columns, timezone, date_order)
    if daily and (weekday := table.find(["weekday", "weekdays", "dayofweek", "days", "dow"])):
        raise InputError(f"{path}: shifts by '{weekday}' are not read. Give dates, or one day's shifts without it.")
    found = pd.DataFrame({"group": np.arange(len(rows)), "start_s": start_s, "end_s": end_s}, index=rows.index)
    if "driver" in columns:
        ids = numbers.plain_ids(columns.text(rows, "driver").str.replace("\x00", ""))
        table.refuse(rows[columns["driver"]], ids == "", "names no driver. Give every row an id, or none.")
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
    table.refuse(cells, ~((counts >= 0) & (counts % 1 == 0)), "is not a number of drivers. Write a whole number.")
    differs = counts != counts.groupby(group).transform("first")
    table.refuse(cells, differs, "differs from an earlier row with this id. Give each group of drivers its own id.")
    return counts


def _homes(table: Table, cells: pd.Series, group: pd.Series) -> pd.Series:
    words = pd.Series(numbers.plain_ids(cells), cells.index)
    home = words.map(_ANSWERS).astype(float)
    # 'None' could be no charger or no answer.
    unclear = (home.isna() & (words != "")) | (as_text(cells).str.lower() == "none")
    table.refuse(cells, unclear, "does not say whether the driver charges at home. Write yes or no.")
    first = home.groupby(group).transform("first")
    table.refuse(cells, home.notna() & (home != first), "contradicts an earlier row of this driver. Make them agree.")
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


def _read_spans(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], timezone: str, date_order: str | None
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Starts, ends, and whether they count from midnight rather than from 1970."""
    cells = {field: rows[column] for field, column in columns.items()}
    clocks = _clocks(table, {field: cells[field] for field in ("start", "end") if field in cells})
    dated = [columns[f] for f in ("start", "end", "date", "end_date") if f in columns and f not in clocks]
    reader = times.TimeReader(table, dated, date_order, "drivers.date_order")
    daily = "start" in clocks and "date" not in columns
    if any(times.zone_in_name(columns[field]) == "UTC" for field in ("start", "end") if field in columns):
        if daily:
            raise InputError(f"{table.path}: times in UTC need dates. Add them, or use the city's clock times.")
        timezone = "UTC"

    def written(field: str, date: str) -> times.Stamps:
        if field not in clocks:
            stamps = reader.read(cells[field])
            table.refuse(cells[field], np.isnan(stamps.seconds), _NOT_A_TIME)
            no_hour = as_text(cells[field]).str.fullmatch(r"\d+([-/.])\w+\1\d+")
            table.refuse(cells[field], no_hour & (cells[field].dtype.kind != "M"), "has no time of day. Add it.")
            return stamps
        midnight_s = np.zeros(len(rows))
        if date in cells:
            midnight_s = reader.read(cells[date]).seconds // DAY_S * DAY_S
            cure = "Write it as 2024-01-31, or remove the column for shifts that repeat daily."
            table.refuse(cells[date], np.isnan(midnight_s), f"is not a date. {cure}")
        return times.Stamps.on_wall(midnight_s + clocks[field])

    def in_seconds(stamps: times.Stamps) -> np.ndarray:
        if daily:
            return stamps.seconds
        seconds, doubt_s = times.to_epoch(stamps, timezone)
        if doubt_s.any():
            row = rows.index[doubt_s.argmax()]
            table.notes.append(f"{table.path.name}, row {row}: the clocks showed this time twice; the first was taken.")
        return seconds

    start = written("start", "date")
    start_s = in_seconds(start)
    last = next(field for field in _ENDINGS if field in columns)
    if last != "end":
        end_s = start_s + _lengths(table, cells[last], last)
    elif "end" in clocks and "end_date" not in columns:
        if start.exact.any():
            table.refuse(cells["end"], start.exact, "needs a date and an offset, as its start has. Add them.")
        wall_s = start.seconds // DAY_S * DAY_S + clocks["end"]
        overnight = wall_s < start.seconds
        end_s = in_seconds(times.Stamps(wall_s + DAY_S * overnight, start.exact))
        if (long := overnight & (end_s - start_s > 16 * HOUR_S)).any():
            table.notes.append(
                f"{table.path.name}, row {rows.index[long.argmax()]}: the shift was read as ending the next day, "
                "after more than 16 hours. Write 5 in the afternoon as 17:00."
            )
    elif daily:
        raise InputError(f"{table.path}: its ends have dates, but '{columns['start']}' has none. Give both or neither.")
    else:
        end_s = in_seconds(written("end", "end_date"))
    table.refuse(cells[last], end_s == start_s, "makes a shift of no length. Remove it; a whole day is 0:00 to 24:00.")
    table.refuse(cells[last], end_s < start_s, "ends the shift before it starts. Mend the row.")
    if not daily:
        return start_s, end_s, False
    table.refuse(cells[last], end_s - start_s > DAY_S, "makes a daily shift of over 24 hours. Shorten it.")
    return start_s % DAY_S, end_s - start_s // DAY_S * DAY_S, True


def _clocks(table: Table, columns: Mapping[str, pd.Series]) -> dict[str, np.ndarray]:
    """Seconds after midnight for those of the columns that have no dates."""
    words = {field: as_text(cells) for field, cells in columns.items()}
    fractions = {field: cells.str.extract(r"^\d\d?[.,](\d+)$")[0] for field, cells in words.items()}
    # 7.30 is half past seven to some and 7.3 hours to others; 7.5 or 7.75 in the same file settles it.
    decimal = not pd.concat(fractions.values()).dropna().str.fullmatch(r"[0-5]\d").all()
    clocks = {}
    for field, cells in columns.items():
        seconds = times.time_of_day(cells, 24 if field == "start" else 48)
        dotted = fractions[field].notna().to_numpy()
        if not decimal:
            doubt = "could be hours and minutes or a decimal hour. Write times as 07:30."
            table.refuse(cells, dotted & (fractions[field] != "00"), doubt)
        seconds[dotted] = np.rint(words[field][dotted].str.replace(",", ".").astype(float) * HOUR_S)
        if np.isfinite(seconds[0]):
            table.refuse(cells, ~(seconds <= (DAY_S if field == "start" else 2 * DAY_S)), _NOT_A_TIME)
            clocks[field] = seconds
    if decimal and clocks and max(seconds.max() for seconds in clocks.values()) <= HOUR_S and len(clocks) > 1:
        raise InputError(f"{table.path}: its times look like a spreadsheet's fractions of a day. Write them as 07:30.")
    return clocks


def _lengths(table: Table, cells: pd.Series, field: str) -> np.ndarray:
    bare_s = table.numbers(cells) * _LENGTH_UNITS_S[field]
    seconds = np.where(np.isnan(bare_s), numbers.duration_s(cells, 60, table.numbers), bare_s)
    table.refuse(cells, ~(seconds < 366 * DAY_S), "is not the length of a shift. Write it as 8.5 h or 8:30.")
    if field == "length" and np.isfinite(bare_s).any():
        cure = "Name the column in drivers.columns.length_h, length_min or length_s."
        table.refuse(cells, bare_s > DAY_S, f"has no unit. {cure}")
        table.note(f"'{cells.name}' names no unit and was read as hours.")
    return np.rint(seconds)
