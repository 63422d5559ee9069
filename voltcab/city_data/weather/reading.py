"""A weather file's readings: which columns hold them, in which unit, and when each was taken."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers, times
from voltcab.city_data.columns import Columns, Publisher, joined, known_names, publisher_of
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.numbers import as_text
from voltcab.city_data.tables import FrameTable, Table, open_table, plain_name
from voltcab.files import storage, text
from voltcab.timing.clock import DAY_S

_LCD = Publisher("NOAA LCD", ("hourlydrybulbtemperature",))
_MESONET = Publisher("Iowa Mesonet", ("tmpf|tmpc",), timezone="UTC")
_METEOSTAT = Publisher("Meteostat", ("temp", "rhum", "wspd"), timezone="UTC")
_PUBLISHERS = (_LCD, _MESONET, _METEOSTAT, Publisher("temperatures"))
_STATION_NAMES = ("station", "stationid", "stationname", "locationid", "location", "site", "city", "airport", "origin")

_CLOCKS = "- local utc gmt lst"
_ALIASES = {
    "time": joined("time datetime timestamp valid validtime timeofday timehour", _CLOCKS)
    + " localtime utctime timehhmm",
    "date": joined("date", _CLOCKS) + " datemmddyyyy",
    "year": "year yr",
    "month": "month mo",
    "day": "day dy",
    "hour": joined("hour", _CLOCKS) + " hourending hourofday hr",
    "minute": "minute",
}
_UNITS = {"c": "celsius", "f": "fahrenheit", "k": "kelvin"}
_UNIT_WORDS = {
    before + word: unit
    for unit, name in _UNITS.items()
    for before, word in product(("", "in", "deg", "degrees"), (unit, name))
}
_AIR = "temperature temp airtemperature airtemp temperature2m t2m tmp tavg drybulb drybulbtemperature"
_AIR += " hourlydrybulbtemperature outsidetemperature outdoortemperature ambienttemperature temperatur"
_TEMPERATURES = {name + word: _UNIT_WORDS.get(word) for name in _AIR.split() for word in ("", *_UNIT_WORDS)}
_TEMPERATURES |= {f"t{word}": unit for word, unit in _UNIT_WORDS.items() if word != "k"}
_TEMPERATURES |= {word: unit for word, unit in _UNIT_WORDS.items() if len(word) > 3}
_KNOWN_NAMES = known_names(_ALIASES).union(_TEMPERATURES)
_MISSING_NUMBERS = (-9999, -9999.9, -999, -999.9, -99, -99.9, 999, 999.9, 9999, 9999.9)
_COLDEST_C, _HOTTEST_C = -70, 57
Repeats = Literal["daily", "yearly", "never"]


@dataclass
class Temperatures:
    """A file's readings in order of time.

    `at_s` counts from local midnight if daily; on the standard clock of a stand-in year if yearly; else from 1970.
    """

    at_s: np.ndarray
    repeats: Repeats
    day_means: bool
    celsius: np.ndarray
    report: ImportReport


def read_weather(path: Path, timezone: str, mapping: Mapping[str, str], date_order: str | None) -> Temperatures:
    table = open_weather(path, mapping)
    columns = _find_columns(table, mapping)
    stations = [column for column in table.columns if plain_name(column) in _STATION_NAMES]
    rows = columns.read(stations)
    publisher = publisher_of(table, _PUBLISHERS)
    report = ImportReport(publisher.form, len(rows), notes=table.notes)

    at_s, repeats, day_means = _read_times(table, rows, columns, timezone, date_order)
    timed = report.sift({"unreadable_time": np.isnan(at_s)})
    _check_one_station(table, rows[timed], stations)
    field = next(field for field in columns if field.startswith("temperature"))
    celsius = _read_celsius(table, rows[columns[field]][timed], field)
    found = pd.DataFrame({"at_s": at_s[timed], "celsius": celsius}, index=rows.index[timed])
    found = found[report.sift({"no_temperature": found.celsius.isna(), "repeated": found.duplicated()})]
    if found.empty:
        raise InputError(f"{path} has no usable temperature ({report.reasons()}). Give rows like 2024-01-31 07:00,5.")
    # A station can file a routine and a special report in one minute.
    if publisher in (_LCD, _MESONET) and stations:
        found = found[report.sift({"repeated": found.duplicated("at_s")})]
    if (clash := found.duplicated("at_s")).any():
        raise InputError(
            f"{path}, row {clash.idxmax()}: a second, different temperature for the same time. Keep the rows of "
            "one place, and name any column of dates or hours in weather.columns."
        )
    found = found.sort_values("at_s")
    return Temperatures(found.at_s.to_numpy(), repeats, day_means, found.celsius.to_numpy(), report)


def _check_one_station(table: Table, rows: pd.DataFrame, stations: list[str]) -> None:
    for column in stations:
        spellings = {plain_name(numbers.plain_id(name)): name for name in as_text(rows[column]).unique()}
        if len(names := [name for plain, name in spellings.items() if plain]) > 1:
            listed = ", ".join(repr(name[:40]) for name in names[:5])
            raise InputError(
                f"{table.path} holds {len(names)} stations in '{column}' ({listed}). Keep the rows of one."
            )


def _read_epw(path: Path) -> Table:
    """An EnergyPlus weather file: eight lines on the place, then rows without a header."""
    with storage.open_unpacked(path, limits.SCENARIO_BYTES * 64) as file:
        lines = file.read().decode(text.LEGACY_ENCODING, "replace").splitlines()
    rows = {number: (line.split(",") + [""] * 6)[:7] for number, line in enumerate(lines[8:], 9) if line.strip()}
    frame = pd.DataFrame(list(rows.values()), columns=range(7), dtype="str")[[1, 2, 3, 6]]
    return FrameTable(path, frame.set_axis(["month", "day", "hour", "temperature_c"], axis=1), list(rows))


def is_epw(path: Path) -> bool:
    return bool(re.match(rb"(?s).{0,3}LOCATION,.*\nDATA PERIODS,", storage.read_head(path)))


def open_weather(path: Path, mapping: Mapping[str, str]) -> Table:
    storage.check_file(path, limits.TABLE_BYTES)
    return _read_epw(path) if is_epw(path) else open_table(path, _KNOWN_NAMES, mapping.values())


def temperature_column(table: Table) -> str | None:
    return table.find(_TEMPERATURES)


def _find_columns(table: Table, mapping: Mapping[str, str]) -> Columns:
    """The column of each field. One that the scenario did not name as Celsius or Fahrenheit is `temperature`."""
    columns = Columns(table, "weather.columns", mapping, [*_ALIASES, "temperature_c", "temperature_f"])
    if {"temperature_c", "temperature_f"} <= set(columns):
        raise InputError("weather.columns names both temperature_c and temperature_f. Keep one.")
    columns.find_all(_ALIASES)
    if not columns.has("temperature_c", "temperature_f"):
        if (column := temperature_column(table)) is None:
            raise InputError(
                f"{table.path} has no column of air temperature among {table.column_list()}. "
                "Name it in weather.columns.temperature_c or weather.columns.temperature_f."
            )
        columns["temperature"] = column
    if not columns.has("time", "date", "hour", "day"):
        raise InputError(
            f"{table.path} has no column of times among {table.column_list()}. Name it in weather.columns.time."
        )
    return columns


def _header_unit(column: str) -> str | None:
    words = re.findall(r"[a-z]+", column.casefold())
    return _TEMPERATURES.get(plain_name(column)) or (_UNIT_WORDS.get(words[-1]) if len(words) > 1 else None)


def _lcd_unit(table: Table) -> str:
    """NOAA's two editions share a header; the one with pressures in inches is the one in Fahrenheit."""
    for name in ("hourlyaltimetersetting", "hourlystationpressure", "hourlysealevelpressure"):
        if column := table.find([name]):
            pressure = pd.Series(table.numbers(table.head([column])[column])).median()
            if pressure > 0:
                unit = "f" if pressure < 40 else "c"
                table.note(f"read as {_UNITS[unit].title()}, going by its pressures' unit.")
                return unit
    raise InputError(
        f"{table.path}: NOAA publishes this table in both Celsius and Fahrenheit. Set weather.columns.temperature_c "
        "or weather.columns.temperature_f to HourlyDryBulbTemperature."
    )


def _read_celsius(table: Table, cells: pd.Series, field: str) -> np.ndarray:
    """NaN where the file marks a reading as missing or suspect."""
    column = str(cells.name)
    is_lcd = publisher_of(table, _PUBLISHERS) is _LCD
    words = as_text(cells).str.normalize("NFKC").str.lower()
    parts = words.str.extract(r"^(.*\d)\s*(?:°|o|deg(?:rees)?)?\s*(c|f|k|celsius|fahrenheit|kelvin)$")
    bare = cells if pd.api.types.is_numeric_dtype(cells) else parts[0].fillna(words).rename(column)
    values = table.numbers(bare)
    marks = r"m+|\*+|-+|#n/a|missing" + (r"|.*\ds" if is_lcd else "")
    missing = numbers.is_missing(cells) | words.str.fullmatch(marks).to_numpy(bool) | np.isin(values, _MISSING_NUMBERS)
    table.refuse(cells, np.isnan(values) & ~missing, "is not a temperature. Mend it, or leave the cell empty.")

    in_cells = parts[1].dropna().str[0]
    stated = {field.partition("_")[2], _header_unit(column)} - {"", None}
    if len(stated) > 1 or (stated and set(in_cells) - stated):
        raise InputError(
            f"{table.path}: the name of '{column}', its cells and weather.columns disagree on the unit. "
            "Make them agree."
        )
    stated = stated or set(in_cells)
    unit = stated.pop() if len(stated) == 1 else None
    if stated:
        table.refuse(
            cells, parts[1].isna().to_numpy() & ~missing, "has no unit, while other rows have several. Add it."
        )
    elif not unit and is_lcd:
        unit = _lcd_unit(table)
    elif not unit:
        table.note(f"'{column}' names no unit and was read as Celsius; weather.columns.temperature_f says otherwise.")
    units = in_cells.reindex(cells.index).fillna(unit or "c").to_numpy()
    celsius = np.select([units == "f", units == "k"], [(values - 32) / 1.8, values - 273.15], values)
    if unit == "c":
        missing |= values == 99.9  # the mark of EPW, but a real reading in Fahrenheit
    cure = "Mend or empty the cell, or call the column by its unit: temperature_c, temperature_f or temperature_k."
    cure += "" if unit else " Or name it in weather.columns.temperature_f."
    odd = ~missing & ((celsius < _COLDEST_C) | (celsius > _HOTTEST_C))
    if odd.any():
        table.refuse(cells, odd, f"cannot be an air temperature in {_UNITS[units[odd.argmax()]].title()}. {cure}")
    return np.where(missing, np.nan, celsius)


def standard_offset_s(timezone: str, epoch_s: float) -> float:
    """The UTC offset without daylight saving, around that time."""
    seasons = epoch_s + np.arange(4) * 91.0 * DAY_S
    return float((times.to_wall(seasons, timezone) - seasons).min())


def _read_times(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], timezone: str, date_order: str | None
) -> tuple[np.ndarray, Repeats, bool]:
    """`at_s`, `repeats` and `day_means` of `Temperatures`. NaN for a row that is no reading, such as a footnote."""
    clock = next((columns[f] for f in ("time", "hour") if f in columns and _is_clock(rows[columns[f]])), None)
    if clock is None and "hour" in columns and "time" not in columns:
        clock = columns["hour"]
    of_day_s = _of_day_s(rows[clock]) if clock else np.zeros(len(rows))
    if clock and "minute" in columns:
        of_day_s = of_day_s + 60 * table.numbers(rows[columns["minute"]])
    dated = columns.get("time") if columns.get("time") != clock else None
    dated = dated or columns.get("date") or (None if "month" in columns else columns.get("day"))
    named = [name for name in (dated, clock) if name]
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
        stamps = times.Stamps.on_wall(_midnights(**parts))
    else:
        stamps = times.Stamps.on_wall(np.zeros(len(rows)))
    midnights_s = stamps.seconds
    stamps.seconds = midnights_s + of_day_s
    _check_times(table, rows, named, stamps.seconds)

    known = stamps.seconds[np.isfinite(stamps.seconds)]
    in_utc = any(re.search("utc|gmt", plain_name(name)) for name in named)
    repeats: Repeats = "never" if dated or "year" in columns else "yearly" if "month" in columns else "daily"
    joined_s = _as_one_year(midnights_s) if repeats == "never" and not (in_utc or stamps.exact.any()) else None
    if joined_s is not None:
        stamps.seconds = joined_s + of_day_s
        repeats = "yearly"
    if repeats != "never" and in_utc:
        raise InputError(f"{table.path}: times in UTC need whole dates. Add them, or use the city's clock times.")
    day_means = repeats != "daily" and not clock and not stamps.exact.any() and not (known % DAY_S).any()
    if day_means:
        table.notes.append(f"{table.path.name} has one temperature a day, taken as noon's; nights are no colder.")
        stamps.seconds = stamps.seconds + DAY_S / 2
        in_utc = False
    if repeats == "yearly":
        table.notes.append(f"{table.path.name} was read as a typical year, in local time without daylight saving.")
    if repeats != "never" or not len(known):
        return stamps.seconds, repeats, day_means
    offset_s = 0 if in_utc else None if day_means else _fixed_offset_s(table, named, stamps, timezone)
    if offset_s is None:
        return times.series_to_epoch(stamps, timezone), repeats, day_means
    return stamps.seconds - np.where(stamps.exact, 0, offset_s), repeats, day_means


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


def _check_times(table: Table, rows: pd.DataFrame, named: list[str], seconds: np.ndarray) -> None:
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
    publisher = publisher_of(table, _PUBLISHERS)
    spelt = [plain_name(column) for column in named]
    standard_s = standard_offset_s(timezone, wall_s[0])
    if publisher is _LCD or any(column.endswith("lst") for column in spelt):
        return standard_s
    local = any("local" in column for column in spelt)
    if publisher.timezone == "UTC" and not local:
        table.note(
            f"times were read as UTC, the default of {publisher.form}. If they are local, call their column time_local."
        )
        return 0
    cure = "" if local else " If they are UTC, call their column time_utc."
    if (times.to_wall(times.from_wall(wall_s, timezone), timezone) != wall_s).any():
        table.notes.append(
            f"{table.path.name} has an hour that the city's clocks skipped, so its times were read as local "
            f"standard time.{cure}"
        )
        return standard_s
    if not local:
        table.note(f"times were read as those of the city's clocks.{cure}")
    return None
