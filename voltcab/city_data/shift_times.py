"""When each shift of a table starts and ends."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import times, units
from voltcab.city_data.tables import Table, as_text, plain_name
from voltcab.timing.clock import DAY_S, HOUR_S

LENGTH_UNITS_S = {"length_h": HOUR_S, "length_min": 60, "length_s": 1, "length": HOUR_S}
_NOT_A_TIME = "is not a time. Write every row as 07:30, or every row as 2024-01-31 07:30."


def refuse(table: Table, cells: pd.Series, odd: np.ndarray | pd.Series, problem: str) -> None:
    """Stop at the first odd cell."""
    if odd.any():
        row = cells.index[np.argmax(odd)]
        raise InputError(f"{table.path}, row {row}: '{as_text(cells)[row][:40]}' in '{cells.name}' {problem}")


def read_spans(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], timezone: str, date_order: str | None
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Starts, ends, and whether they count from midnight rather than from 1970."""
    cells = {field: rows[column] for field, column in columns.items()}
    clocks = _clocks(table, {field: cells[field] for field in ("start", "end") if field in cells})
    dated = [columns[f] for f in ("start", "end", "date", "end_date") if f in columns and f not in clocks]
    reader = times.TimeReader(table, dated, date_order, "drivers.date_order")
    daily = "start" in clocks and "date" not in columns
    if any(re.search("(utc|gmt)$", plain_name(columns[field])) for field in ("start", "end") if field in columns):
        if daily:
            raise InputError(f"{table.path}: times in UTC need dates. Add them, or use the city's clock times.")
        timezone = "UTC"

    def written(field: str, date: str) -> times.Stamps:
        if field not in clocks:
            stamps = reader.read(cells[field])
            refuse(table, cells[field], np.isnan(stamps.seconds), _NOT_A_TIME)
            no_hour = as_text(cells[field]).str.fullmatch(r"\d+([-/.])\w+\1\d+")
            refuse(table, cells[field], no_hour & (cells[field].dtype.kind != "M"), "has no time of day. Add it.")
            return stamps
        midnight_s = np.zeros(len(rows))
        if date in cells:
            midnight_s = reader.read(cells[date]).seconds // DAY_S * DAY_S
            cure = "Write it as 2024-01-31, or remove the column for shifts that repeat daily."
            refuse(table, cells[date], np.isnan(midnight_s), f"is not a date. {cure}")
        return times.Stamps(midnight_s + clocks[field], np.zeros(len(rows), dtype=bool))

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
    last = next(field for field in ("end", *LENGTH_UNITS_S) if field in columns)
    if last != "end":
        end_s = start_s + _lengths(table, cells[last], last)
    elif "end" in clocks and "end_date" not in columns:
        if start.exact.any():
            refuse(table, cells["end"], start.exact, "needs a date and an offset, as its start has. Add them.")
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
    refuse(table, cells[last], end_s == start_s, "makes a shift of no length. Remove it; a whole day is 0:00 to 24:00.")
    refuse(table, cells[last], end_s < start_s, "ends the shift before it starts. Mend the row.")
    if not daily:
        return start_s, end_s, False
    refuse(table, cells[last], end_s - start_s > DAY_S, "makes a daily shift of over 24 hours. Shorten it.")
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
            refuse(table, cells, dotted & (fractions[field] != "00"), doubt)
        seconds[dotted] = np.rint(words[field][dotted].str.replace(",", ".").astype(float) * HOUR_S)
        if np.isfinite(seconds[0]):
            refuse(table, cells, ~(seconds <= (DAY_S if field == "start" else 2 * DAY_S)), _NOT_A_TIME)
            clocks[field] = seconds
    if decimal and clocks and max(seconds.max() for seconds in clocks.values()) <= HOUR_S and len(clocks) > 1:
        raise InputError(f"{table.path}: its times look like a spreadsheet's fractions of a day. Write them as 07:30.")
    return clocks


def _lengths(table: Table, cells: pd.Series, field: str) -> np.ndarray:
    bare_s = table.numbers(cells) * LENGTH_UNITS_S[field]
    seconds = bare_s
    for other in (units.clock_seconds(cells), units.two_parts(cells) * 60, units.worded(table, cells, units.SECONDS)):
        seconds = np.where(np.isnan(seconds), other, seconds)
    refuse(table, cells, ~(seconds < 366 * DAY_S), "is not the length of a shift. Write it as 8.5 h or 8:30.")
    if field == "length" and np.isfinite(bare_s).any():
        cure = "Name the column in drivers.columns.length_h, length_min or length_s."
        refuse(table, cells, bare_s > DAY_S, f"has no unit. {cure}")
        table.notes.append(f"{table.path.name}: '{cells.name}' names no unit and was read as hours.")
    return np.rint(seconds)
