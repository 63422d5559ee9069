"""Charging stations from a public register, or a plain table or map file."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers, open_charge_map, ports, station_states
from voltcab.city_data.import_report import ImportReport, coordinate_faults
from voltcab.city_data.ports import SLOW_UP_TO_KW as SLOW_UP_TO_KW
from voltcab.city_data.ports import Port
from voltcab.city_data.shapes import read_json, read_shapes, shape_format
from voltcab.city_data.station_registers import ALIASES, REGISTERS, Register, find_columns, register_of
from voltcab.city_data.station_rows import StationRows
from voltcab.city_data.tables import FrameTable, Table, as_text, open_table, plain_name
from voltcab.files import storage, text
from voltcab.scenario.sections import StationSettings

KNOWN_NAMES = frozenset(
    name for aliases in (ALIASES, *(one.aliases for one in REGISTERS)) for name in " ".join(aliases.values()).split()
)
_POINT = r"(?i)^(?:\[|point\s*\()\s*([-+.\d]+)(?:\s*,\s*|\s+)([-+.\d]+)\s*[\])]$"
# For each assumption: the field that would replace it, and patterns for the plain name and the cells of its column.
_LIKELY_COLUMNS = {
    ports.NO_POWER: (
        "kw",
        r"kw(?!h)|kva|watt|power|output|rating|leistung|puiss|poten[czt]|vermogen|effekt",
        r".*\d ?kw",
    ),
    ports.NO_COUNT: (
        "ports",
        r"ports|plugs|points|bays|count(?![ry])|number|qty|quantity|capacity|anzahl|nbre|nombre",
        "",
    ),
}


@dataclass
class Stations:
    """`table` has name, lon, lat (kilometres if `on_plane`), port_kw and cap_kw."""

    table: pd.DataFrame
    report: ImportReport
    on_plane: bool = False


def is_json(path: Path) -> bool:
    return text.decode(storage.read_head(path, 256)).lstrip().startswith(("{", "["))


def read_stations(path: Path, settings: StationSettings | None = None) -> Stations:
    settings = settings or StationSettings()
    storage.check_file(path, limits.DOCUMENT_BYTES)
    source, rows = _open(path, settings), None
    if isinstance(source, Table):
        register = register_of(source)
        rows = StationRows(
            source, find_columns(source, register, settings.columns), register.details, settings, register.strict
        )
        found, report = _from_rows(rows, register), ImportReport(register.form, len(rows), notes=source.notes)
    else:
        found = open_charge_map.read_answer(path, source, settings)
        report = ImportReport("Open Charge Map stations", len(found))
    on_plane = rows is not None and _on_plane(rows)

    least_kw = SLOW_UP_TO_KW if settings.fast_only else 0
    found["port_kw"] = [[port.kw for port in row if port.kw > least_kw] for row in found.ports]
    lon, lat = found.lon.to_numpy(float), found.lat.to_numpy(float)
    reasons = ("other_fuel", "not_for_cars", "repeated", "not_open", "not_public")
    kept = report.sift(
        {
            **{reason: found[reason] for reason in reasons if reason in found},
            **({"no_location": np.isnan(lon + lat)} if on_plane else coordinate_faults(lon, lat)),
            "no_ports": found.ports.map(len) == 0,
            "not_fast": found.port_kw.map(len) == 0,
        }
    )
    doubts = Counter(doubt for row in found.ports[kept] for port in row if port.kw > least_kw for doubt in port.doubts)
    notes = [f"{n:,} port{'s' * (n > 1)} {doubt}.{_hint(rows, doubt)}" for doubt, n in sorted(doubts.items())]
    notes += [] if rows is None else station_states.doubts(rows, kept)
    report.notes += [f"{path.name}: {note}" for note in notes]
    # Rows of one station, such as its fast and its slow ports, are joined.
    joined = found[kept].groupby(["id", "lon", "lat"], sort=False, as_index=False)
    table = joined.agg({"name": "first", "port_kw": "sum", "cap_kw": "max"}).drop(columns="id")
    return Stations(table, report, on_plane)


def _open(path: Path, settings: StationSettings) -> Table | list[Any]:
    if shape_format(path):
        shapes = read_shapes(path)
        points = shapes.representative_point()
        replaced = [name for name in shapes.columns if plain_name(name) in ("geometry", "lon", "lat")]
        return FrameTable(path, pd.DataFrame(shapes.drop(columns=replaced)).assign(lon=points.x, lat=points.y))
    if not is_json(path):
        return open_table(path, KNOWN_NAMES | set(map(plain_name, settings.columns.values())))
    document = read_json(path)
    records = document.get("fuel_stations", document.get("elements")) if isinstance(document, dict) else document
    if not isinstance(records, list) or not records or not all(isinstance(item, dict) for item in records):
        raise InputError(
            f"{path} holds no list of stations. Use an AFDC, Open Charge Map or Overpass answer, or GeoJSON."
        )
    if any("AddressInfo" in record or "addressInfo" in record for record in records):
        return records
    if any(isinstance(record.get("tags"), dict) for record in records):  # Overpass; untagged nodes only outline ways
        tagged = (record for record in records if isinstance(record.get("tags"), dict))
        records = [{**one["tags"], **(one["center"] if isinstance(one.get("center"), dict) else one)} for one in tagged]
    return FrameTable(path, pd.DataFrame(records))


def _on_plane(rows: StationRows) -> bool:
    return {"x_km", "y_km"} <= rows.columns.keys() and "lon" not in rows.columns


def _positions(rows: StationRows) -> tuple[np.ndarray, np.ndarray]:
    x, y = ("x_km", "y_km") if _on_plane(rows) else ("lon", "lat")
    if {x, y} <= rows.columns.keys() and "point" not in rows.settings.columns:
        return rows.values(rows.columns[x]), rows.values(rows.columns[y])
    if "point" not in rows.columns:
        raise InputError(
            f"{rows.table.path} needs columns named lon and lat. Its columns are {rows.table.column_list()}. "
            "Name them as in --set stations.columns.lon=NAME."
        )
    parts = rows.field("point").str.extract(_POINT)
    return numbers.parse(parts[0], ".", rows.table.path), numbers.parse(parts[1], ".", rows.table.path)


def _ports(rows: StationRows, register: Register) -> list[list[Port]]:
    """The register's own layout, overruled by a count or a power that the scenario names."""
    named = {field.lower(): rows.columns[field.lower()] for field in rows.settings.columns}
    found = []
    stated = zip(register.layout(rows), rows.counts(named.get("ports")), rows.plugs(named.get("kw")), strict=True)
    for position, (row, count, powers) in enumerate(stated):
        row = row if count is None else ports.fit(row, count, rows.assumed())
        if powers:
            row = [Port(max(powers).kw, tuple(d for d in port.doubts if ports.NO_POWER not in d)) for port in row]
        if odd := [port.kw for port in row if not ports.LEAST_KW <= port.kw <= ports.MOST_KW]:
            raise InputError(
                f"{rows.place(position)}: a port of {odd[0]:g} kW. Give its power in kW, between 0.1 and 5,000, "
                "or end the column's name in (W)."
            )
        found.append(row)
    return found


def _from_rows(rows: StationRows, register: Register) -> pd.DataFrame:
    lon, lat = _positions(rows)
    cap_kw = np.array([max(cell, default=np.nan) for cell in rows.kilowatts(rows.columns.get("cap_kw"))])
    if (cap_kw < 0.1).any():
        raise InputError(f"{rows.place(int((cap_kw < 0.1).argmax()))}: cap_kw is under 0.1. Empty means no cap.")
    ids, found = rows.field("id"), _ports(rows, register)
    # A register that repeats a station's totals, or a port, gives the extra rows no ports.
    repeats = bool(rows.columns.keys() & {"fast", "port_id"})
    return pd.DataFrame(
        {
            "id": ids.where(ids != "", "row " + rows.cells.index.astype(str)),
            "name": rows.field("name").map(text.unshield_formula),
            "lon": lon,
            "lat": lat,
            "ports": pd.Series(found, ids.index, dtype=object),
            "cap_kw": cap_kw,
            "repeated": repeats & (ids != "") & ids.duplicated(keep=False) & np.array([not row for row in found], bool),
            **station_states.faults(rows),
        }
    )


def _hint(rows: StationRows | None, doubt: str) -> str:
    """Names the unread columns that seem to hold what was assumed."""
    likely = next((entry for start, entry in _LIKELY_COLUMNS.items() if doubt.startswith(start)), None)
    if rows is None or likely is None:
        return ""
    field, in_name, in_cells = likely
    table = rows.table
    read = {*rows.details.values(), *(column for name, column in rows.columns.items() if name != "level")}
    unread = [column for column in table.columns if column not in read and table.columns.count(column) == 1]
    head = table.head(unread, 200)
    found = []
    for column in unread:
        cells = as_text(head[column]).str.lower()
        named = re.search(in_name, plain_name(column)) and cells.str.contains(r"\d").any()
        if named or (in_cells and cells.str.fullmatch(in_cells).mean() > 0.5):
            found.append(repr(column))
    return f" Not read: {', '.join(found[:4])}; if that holds it, set stations.columns.{field}." if found else ""
