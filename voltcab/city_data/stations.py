"""Charging stations: AFDC, Open Charge Map, or a plain table or map file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from voltcab import limits, storage, text
from voltcab.city_data import numbers
from voltcab.city_data.reading import Reading, coordinate_faults
from voltcab.city_data.shapes import read_json, read_shapes, shape_format
from voltcab.city_data.tables import FrameTable, Table, as_text, open_table
from voltcab.errors import InputError, first_line
from voltcab.scenario.sections import StationSettings

SLOW_UP_TO_KW = 22.0
_LEVEL_1_KW, _LEVEL_2_KW = 1.9, 7.2

_ALIASES = {
    "lon": ("lon", "longitude", "lng", "long", "x"),
    "lat": ("lat", "latitude", "y"),
    "x_km": ("xkm",),
    "y_km": ("ykm",),
    "name": ("name", "stationname", "title", "station", "stationid", "id"),
    "id": ("station", "stationid", "id"),
    "ports": ("ports", "portcount", "numports", "chargers", "chargercount", "plugs", "posts", "stalls"),
    "kw": ("kw", "powerkw", "portkw", "maxkw"),
    "cap_kw": ("capkw",),
    "fuel": ("fueltypecode",),
    "status": ("statuscode", "status"),
    "access": ("accesscode", "groupswithaccesscode", "access"),
    "level_1": ("evlevel1evsenum",),
    "level_2": ("evlevel2evsenum",),
    "fast": ("evdcfastcount", "evdcfastnum"),
    "level_2_kw": ("evj1772poweroutputkw",),
    "fast_kw": ("evccspoweroutputkw", "evj3400poweroutputkw", "evchademopoweroutputkw"),
}
KNOWN_NAMES = frozenset(name for names in _ALIASES.values() for name in names)
_NOT_OPEN = ("p", "t", "planned", "closed", "temporarily unavailable")
# Open Charge Map's reference ids, for answers in its compact form.
_OCM_NOT_OPEN = (30, 100, 150, 200, 210)
_OCM_PRIVATE = (2, 3, 6)


@dataclass
class Stations:
    """`table` has name, lon, lat (kilometres if `on_plane`), port_kw and cap_kw."""

    table: pd.DataFrame
    reading: Reading
    on_plane: bool = False


def is_json(path: Path) -> bool:
    return text.decode(storage.read_head(path, 256)).lstrip().startswith(("{", "["))


def read_stations(path: Path, settings: StationSettings | None = None) -> Stations:
    settings = settings or StationSettings()
    storage.check_file(path, limits.DOCUMENT_BYTES)
    source = _open(path)
    stations = _from_table(source, settings) if isinstance(source, Table) else _from_ocm(path, source, settings)
    table, reading = stations.table, stations.reading
    all_ports = table.port_kw.map(len)
    if settings.fast_only:
        table["port_kw"] = [[kw for kw in ports if kw > SLOW_UP_TO_KW] for ports in table.port_kw]
    lon, lat = table.lon.to_numpy(float), table.lat.to_numpy(float)
    faults = {
        "other_fuel": table.other_fuel,
        "repeated": table.repeated,
        "not_open": table.closed & settings.open_only,
        "not_public": table.private & settings.public_only,
        **({"no_location": np.isnan(lon + lat)} if stations.on_plane else coordinate_faults(lon, lat)),
        "no_ports": all_ports == 0,
        "not_fast": table.port_kw.map(len) == 0,
    }
    table = table[reading.sift(faults)]
    reading.notes += [f"{path.name}: {note}" for note in sorted(set(table.assumed.explode().dropna()))]
    # Rows of one station, such as its fast and its slow ports, are joined.
    joined = table.groupby(["id", "lon", "lat"], sort=False, as_index=False)
    stations.table = joined.agg({"name": "first", "port_kw": "sum", "cap_kw": "max"}).drop(columns="id")
    return stations


def _open(path: Path) -> Table | list[Any]:
    if shape_format(path):
        shapes = read_shapes(path)
        points = shapes.representative_point()
        return FrameTable(path, pd.DataFrame(shapes.drop(columns="geometry")).assign(lon=points.x, lat=points.y))
    if not is_json(path):
        return open_table(path, KNOWN_NAMES)
    document = read_json(path)
    records = document.get("fuel_stations") if isinstance(document, dict) else document
    if not isinstance(records, list) or not records or not all(isinstance(item, dict) for item in records):
        raise InputError(f"{path} holds no list of stations. Use an AFDC or Open Charge Map answer, or GeoJSON.")
    if any("AddressInfo" in record or "addressInfo" in record for record in records):
        return records
    return FrameTable(path, pd.DataFrame(records))


def _ports(count: float, kw: float, place: str) -> list[float]:
    if not (0 <= count <= limits.PORTS_PER_STATION and count == int(count)):
        raise InputError(f"{place}: {count:g} ports. Give a whole number up to {limits.PORTS_PER_STATION:,}.")
    if count and not 0.1 <= kw <= 5000:
        raise InputError(f"{place}: a port of {kw:g} kW. Give its power in kW, between 0.1 and 5,000.")
    return [float(kw)] * int(count)


def _from_table(table: Table, settings: StationSettings) -> Stations:
    columns = {field: table.find(names) for field, names in _ALIASES.items()}
    on_plane = bool(columns["x_km"] and columns["y_km"] and not columns["lon"])
    if not on_plane and not (columns["lon"] and columns["lat"]):
        raise InputError(f"{table.path} needs columns named lon and lat. Its columns are {table.column_list()}.")
    rows = table.read(columns.values())
    afdc = bool(columns["fuel"] or columns["fast"])

    def words(field: str) -> pd.Series:
        return as_text(rows[columns[field]]) if columns[field] else pd.Series("", rows.index, dtype="str")

    def values(field: str, strict: bool = True) -> np.ndarray:
        if columns[field] is None:
            return np.full(len(rows), np.nan)
        cells = rows[columns[field]]
        parsed = table.numbers(words(field).str.replace(r"(?i)\s*kw$", "", regex=True).rename(cells.name))
        if strict and (unread := np.isnan(parsed) & ~numbers.is_missing(cells)).any():
            row = cells.index[unread][0]
            raise InputError(f"{table.path}, row {row}: '{cells[row]}' in '{cells.name}' is not a number. Mend it.")
        return parsed

    # Each kind of port: its counts and powers, and what stands in where they are missing.
    if afdc:
        kinds = [
            ("DC fast ports", values("fast"), 0, values("fast_kw", strict=False), settings.kw),
            ("Level 2 ports", values("level_2"), 0, values("level_2_kw", strict=False), _LEVEL_2_KW),
            ("Level 1 ports", values("level_1"), 0, np.full(len(rows), np.nan), _LEVEL_1_KW),
        ]
    else:
        kinds = [("ports", values("ports"), settings.ports, values("kw"), settings.kw)]
    port_kw: list[list[float]] = [[] for _ in rows.index]
    assumed: list[list[str]] = [[] for _ in rows.index]
    for label, counts, usual_count, powers, usual_kw in kinds:
        for place, (row, count, kw) in enumerate(zip(rows.index, counts, powers, strict=True)):
            if math.isnan(count) and (count := usual_count):
                assumed[place].append(f"stations with no number of ports were given {count} (stations.ports).")
            if count and (math.isnan(kw) or (afdc and not kw)):
                kw = usual_kw
                assumed[place].append(f"{label} with no stated power were given {kw:g} kW.")
            port_kw[place] += _ports(count, kw, f"{table.path}, row {row}")
    if ((cap_kw := values("cap_kw")) < 0.1).any():
        raise InputError(f"{table.path}, row {rows.index[cap_kw < 0.1][0]}: cap_kw is under 0.1. Empty means no cap.")
    ids = words("id")
    found = pd.DataFrame(
        {
            "id": ids.where(ids != "", "row " + rows.index.astype(str)),
            "name": words("name").map(text.unshield_formula),
            "lon": values("x_km" if on_plane else "lon", strict=False),
            "lat": values("y_km" if on_plane else "lat", strict=False),
            "port_kw": port_kw,
            "cap_kw": cap_kw,
            "assumed": assumed,
            "other_fuel": bool(columns["fuel"])
            & ~words("fuel").str.normalize("NFKC").str.upper().str.startswith("ELEC"),
            # AFDC's export by charging unit repeats a station's totals on each of its rows.
            "repeated": afdc & (ids != "") & ids.duplicated(),
            "closed": words("status").str.lower().isin(_NOT_OPEN),
            "private": words("access").str.lower().str.startswith("private"),
        }
    )
    return Stations(
        found, Reading("AFDC stations" if afdc else "plain stations", len(rows), notes=table.notes), on_plane
    )


def _lower_keys(record: Any) -> dict[str, Any]:
    return {name.lower(): value for name, value in (record or {}).items() if value is not None}


def _ocm_closed(record: dict[str, Any]) -> bool:
    status = _lower_keys(record.get("statustype"))
    return status.get("isoperational") is False or record.get("statustypeid", status.get("id")) in _OCM_NOT_OPEN


def _ocm_rows(path: Path, records: list[Any], settings: StationSettings) -> Iterator[dict[str, Any]]:
    for number, record in enumerate(map(_lower_keys, records), start=1):
        address, usage = _lower_keys(record.get("addressinfo")), _lower_keys(record.get("usagetype"))
        ports, assumed = [], []
        for connection in map(_lower_keys, record.get("connections", [])):
            if _ocm_closed(connection) and settings.open_only:
                continue
            kw = connection.get("powerkw")
            if not kw:
                level: Any = connection.get("levelid", _lower_keys(connection.get("level")).get("id"))
                kw = {1: _LEVEL_1_KW, 3: settings.kw}.get(level, _LEVEL_2_KW)
                assumed.append(f"ports with no stated power were given {kw:g} kW, by their level.")
            kw = kw / 1000 if kw > 1000 else kw  # some contributors enter watts
            ports += _ports(connection.get("quantity") or 1, kw, f"{path}, station {number}")
        bays = int(record.get("numberofpoints") or len(ports))
        if bays < len(ports):
            assumed.append("where a station has more plugs than bays, its fastest plugs were kept, one a bay.")
        yield {
            "id": str(number),
            "name": str(address.get("title", "")),
            "lon": float(address.get("longitude", math.nan)),
            "lat": float(address.get("latitude", math.nan)),
            "port_kw": sorted(ports, reverse=True)[:bays],
            "assumed": assumed,
            "closed": _ocm_closed(record),
            "private": record.get("usagetypeid", usage.get("id")) in _OCM_PRIVATE,
        }


def _from_ocm(path: Path, records: list[Any], settings: StationSettings) -> Stations:
    try:
        table = pd.DataFrame(_ocm_rows(path, records, settings))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not as Open Charge Map writes it ({first_line(error)}). Fetch it again.") from None
    table = table.assign(cap_kw=np.nan, other_fuel=False, repeated=False)
    return Stations(table, Reading("Open Charge Map stations", len(table)))
