"""Which column of a weather file holds what, and in which unit."""

import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers
from voltcab.city_data.column_keys import named_columns
from voltcab.city_data.tables import FrameTable, Table, as_text, open_table, plain_name
from voltcab.files import storage, text

FIELDS = ("time", "date", "year", "month", "day", "hour", "minute", "temperature_c", "temperature_f")
LCD, MESONET, METEOSTAT, PLAIN = "NOAA LCD", "Iowa Mesonet", "Meteostat", "temperatures"
STATION_NAMES = ("station", "stationid", "stationname", "locationid", "location", "site", "city", "airport", "origin")

_CLOCKS = ("", "local", "utc", "gmt", "lst")
_TIMES = ("time", "datetime", "timestamp", "valid", "validtime", "timeofday", "timehour")
_ALIASES = {
    "time": (*map("".join, product(_TIMES, _CLOCKS)), "localtime", "utctime", "timehhmm"),
    "date": (*(f"date{clock}" for clock in _CLOCKS), "datemmddyyyy"),
    "year": ("year", "yr"),
    "month": ("month", "mo"),
    "day": ("day", "dy"),
    "hour": (*(f"hour{clock}" for clock in _CLOCKS), "hourending", "hourofday", "hr"),
    "minute": ("minute",),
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
_KNOWN_NAMES = frozenset(_TEMPERATURES).union(*_ALIASES.values())
_MISSING_NUMBERS = (-9999, -9999.9, -999, -999.9, -99, -99.9, 999, 999.9, 9999, 9999.9)
_COLDEST_C, _HOTTEST_C = -70, 57


class _Epw(FrameTable):
    """An EnergyPlus weather file: eight lines on the place, then rows without a header."""

    def __init__(self, path: Path) -> None:
        with storage.open_unpacked(path, limits.SCENARIO_BYTES * 64) as file:
            lines = file.read().decode(text.LEGACY_ENCODING, "replace").splitlines()
        rows = {number: (line.split(",") + [""] * 6)[:7] for number, line in enumerate(lines[8:], 9) if line.strip()}
        frame = pd.DataFrame(list(rows.values()), columns=range(7), dtype="str")[[1, 2, 3, 6]]
        super().__init__(path, frame.set_axis(["month", "day", "hour", "temperature_c"], axis=1))
        self._frame.index = pd.Index(list(rows), dtype=int)


def is_epw(path: Path) -> bool:
    return bool(re.match(rb"(?s).{0,3}LOCATION,.*\nDATA PERIODS,", storage.read_head(path)))


def open_weather(path: Path, mapping: Mapping[str, str]) -> Table:
    storage.check_file(path, limits.TABLE_BYTES)
    return _Epw(path) if is_epw(path) else open_table(path, _KNOWN_NAMES | set(map(plain_name, mapping.values())))


def publisher_of(table: Table) -> str:
    names = set(map(plain_name, table.columns))
    if "hourlydrybulbtemperature" in names:
        return LCD
    if names & {"tmpf", "tmpc"}:
        return MESONET
    return METEOSTAT if {"temp", "rhum", "wspd"} <= names else PLAIN


def temperature_column(table: Table) -> str | None:
    names = set(map(plain_name, table.columns))
    return table.find(name for name in _TEMPERATURES if name in names)


def find_columns(table: Table, mapping: Mapping[str, str]) -> dict[str, str]:
    """The column of each field. One that the scenario did not name as Celsius or Fahrenheit is `temperature`."""
    columns = named_columns(table, mapping, FIELDS, "weather.columns")
    if {"temperature_c", "temperature_f"} <= set(columns):
        raise InputError("weather.columns names both temperature_c and temperature_f. Keep one.")
    for field, aliases in _ALIASES.items():
        if field not in columns and (column := table.find(aliases)) and column not in columns.values():
            columns[field] = column
    if not {"temperature_c", "temperature_f"} & set(columns):
        if (column := temperature_column(table)) is None:
            raise InputError(
                f"{table.path} has no column of air temperature among {table.column_list() or 'none'}. "
                "Name it in weather.columns.temperature_c or weather.columns.temperature_f."
            )
        columns["temperature"] = column
    if not {"time", "date", "hour", "day"} & set(columns):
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
                table.notes.append(f"{table.path.name}: read as {_UNITS[unit].title()}, going by its pressures' unit.")
                return unit
    raise InputError(
        f"{table.path}: NOAA publishes this table in both Celsius and Fahrenheit. Set weather.columns.temperature_c "
        "or weather.columns.temperature_f to HourlyDryBulbTemperature."
    )


def read_celsius(table: Table, cells: pd.Series, field: str) -> np.ndarray:
    """NaN where the file marks a reading as missing or suspect."""
    column, publisher = str(cells.name), publisher_of(table)

    def refuse(odd: np.ndarray, problem: str) -> None:
        if odd.any():
            row = cells.index[odd.argmax()]
            raise InputError(f"{table.path}, row {row}: '{str(cells[row])[:40]}' in '{column}' {problem}")

    words = as_text(cells).str.normalize("NFKC").str.lower()
    parts = words.str.extract(r"^(.*\d)\s*(?:°|o|deg(?:rees)?)?\s*(c|f|k|celsius|fahrenheit|kelvin)$")
    bare = cells if pd.api.types.is_numeric_dtype(cells) else parts[0].fillna(words).rename(column)
    values = table.numbers(bare)
    marks = r"m+|\*+|-+|#n/a|missing" + (r"|.*\ds" if publisher == LCD else "")
    missing = numbers.is_missing(cells) | words.str.fullmatch(marks).to_numpy(bool) | np.isin(values, _MISSING_NUMBERS)
    refuse(np.isnan(values) & ~missing, "is not a temperature. Mend it, or leave the cell empty.")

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
        refuse(parts[1].isna().to_numpy() & ~missing, "has no unit, while other rows have several. Add it.")
    elif not unit and publisher == LCD:
        unit = _lcd_unit(table)
    elif not unit:
        table.notes.append(
            f"{table.path.name}: '{column}' names no unit and was read as Celsius; "
            "weather.columns.temperature_f says otherwise."
        )
    units = in_cells.reindex(cells.index).fillna(unit or "c").to_numpy()
    celsius = np.select([units == "f", units == "k"], [(values - 32) / 1.8, values - 273.15], values)
    if unit == "c":
        missing |= values == 99.9  # the mark of EPW, but a real reading in Fahrenheit
    cure = "Mend or empty the cell, or call the column by its unit: temperature_c, temperature_f or temperature_k."
    cure += "" if unit else " Or name it in weather.columns.temperature_f."
    odd = ~missing & ((celsius < _COLDEST_C) | (celsius > _HOTTEST_C))
    refuse(odd, f"cannot be an air temperature in {_UNITS[units[odd.argmax()]].title()}. {cure}" if odd.any() else "")
    return np.where(missing, np.nan, celsius)
