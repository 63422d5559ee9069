"""Which kind of file this is, and what it was understood to hold."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tzfpy

from voltcab.checks import limits
from voltcab.checks.errors import InputError, suggest
from voltcab.city_data import prices, shifts, stations, times, weather
from voltcab.city_data.import_report import ImportReport, network_report
from voltcab.city_data.numbers import as_text
from voltcab.city_data.shapes import is_json, read_shapes, shape_format
from voltcab.city_data.stations import registers
from voltcab.city_data.tables import Table, open_table
from voltcab.city_data.trips import TripFile, publishers
from voltcab.city_data.weather.reading import is_epw, open_weather, temperature_column
from voltcab.city_data.zones import read_zones
from voltcab.files import storage
from voltcab.network.graph_files import load_streets, road_format
from voltcab.network.streets import ROAD_CLASSES
from voltcab.scenario import Scenario
from voltcab.timing.clock import DAY_S, HOUR_S

Digest = tuple[ImportReport, dict[str, Any]]

# Patterns for plain column names.
_LATITUDE = r"lat(itude)?(deg|dd|wgs84|\d)?$|^lat(itude|start|end|from|to)|^y(km)?$|breite"
_POSITION = rf"{_LATITUDE}|coord|geom|^wkt$"
_OF_CHARGERS = (
    r"kw(?!h)|(?<!air)(?<!trans)ports|charg(er|ing|e?point|edevice)|plug|connector|socket|evse|ladep|pdc|stall"
)
_OF_TRIPS = r"trip|pickup|dropoff|origin(?!al)|destination|request|^rq|^ride|passenger|fare"
_PRICE = r"price|pr[ei]+[sx]|tari|cost"
_ENERGY_PRICE = rf"({_PRICE}|rate|per|eur|usd|gbp|cent|ct).*[km]wh|mwh|lb?mp|^rrp$|spotprice"
_NOT_OF_PRICES = r"pres(s|ent|$)"  # pressure and present weather look like a foreign word for price
_OF_SHIFTS = r"shift|schedule|^drivers?(id|name)?$|home|^count$"
_OF_JOURNEYS = r"dist|km$|mile|zone"


def inspect_file(path: Path, scenario: Scenario, kind: str | None = None) -> dict[str, Any]:
    """The scenario gives the keys that steer reading. A mapping of columns says what kind of file is meant."""
    storage.check_file(path, limits.TABLE_BYTES)
    digests = {"trips": _trips, "zones": _zones, "stations": _stations, "prices": _prices, "network": _network}
    digests |= {"weather": _weather, "shifts": _shifts}
    sections = {
        "trips": scenario.demand.columns,
        "stations": scenario.stations.columns,
        "prices": scenario.prices.columns,
        "weather": scenario.weather.columns,
        "shifts": scenario.drivers.columns,
    }
    mapped = [name for name, columns in sections.items() if columns]
    kind = "network" if kind == "roads" else kind or (mapped[0] if len(mapped) == 1 else kind_of(path))
    if kind not in digests:
        raise InputError(f"--kind cannot be '{kind}'. {suggest(kind, [*digests, 'roads'])}")
    report, digest = digests[kind](path, scenario)
    return {"kind": kind, **report.to_dict(), "digest": digest, "notes": report.notes}


def _bounds(lon: Any, lat: Any) -> list[float] | None:
    """West, south, east and north."""
    points = np.column_stack([np.ravel(lon), np.ravel(lat)]).astype(float)
    points = points[~np.isnan(points).any(axis=1)]
    return [*points.min(axis=0).round(6).tolist(), *points.max(axis=0).round(6).tolist()] if len(points) else None


def _local(epoch_s: pd.Series, timezone: str) -> dict[str, str | None]:
    ends = times.to_wall(np.array([epoch_s.min(), epoch_s.max()], dtype=float), timezone)
    first, last = (None if np.isnan(end) else str(np.datetime64(round(end), "s")) for end in ends)
    return {"first_time": first, "last_time": last, "timezone": timezone}


def _trips(path: Path, scenario: Scenario, timezone: str | None = None) -> Digest:
    demand = scenario.demand
    day = scenario.start and scenario.start.date()
    file = TripFile(path, timezone or scenario.timezone, demand.columns, demand.date_order, demand.local_times, day)
    busiest = file.trips_by_day().index[0]
    trips = file.read()
    table = trips.table
    if file.timezone == "UTC" and not (timezone or scenario.timezone) and table.origin_lon.notna().any():
        middle = table[["origin_lon", "origin_lat"]].dropna().median()
        return _trips(path, scenario, tzfpy.get_tz(*middle) or "UTC")
    zones = set(table.origin_zone) | set(table.destination_zone)
    return trips.report, {
        **_local(table.epoch_s, file.timezone),
        "busiest_day": f"{busiest:%Y-%m-%d}",
        "rounded_to_s": trips.rounding_s,
        "bounds": _bounds(table[["origin_lon", "destination_lon"]], table[["origin_lat", "destination_lat"]]),
        "zones": len(zones - {""}),
        "with_duration": int(table.recorded_s.count()),
        "total_recorded_s": round(float(table.recorded_s.sum()), 1),
        "total_recorded_km": round(float(table.recorded_km.sum()), 2),
        "columns": dict(file.columns),
    }


def _zones(path: Path, scenario: Scenario) -> Digest:
    zones = read_zones(path, scenario.demand.zone_column)
    west, south, east, north = zones.table.total_bounds
    return zones.report, {
        "zones": len(zones.table),
        "bounds": _bounds([west, east], [south, north]),
        "area_km2": round(float(zones.table.to_crs("EPSG:6933").area.sum()) / 1e6, 2),
    }


def _stations(path: Path, scenario: Scenario) -> Digest:
    found = stations.read_stations(path, scenario.stations)
    kw = np.array([kw for ports in found.table.port_kw for kw in ports])
    return found.report, {
        "stations": len(found.table),
        "ports": len(kw),
        "fast_ports": int((kw > stations.SLOW_UP_TO_KW).sum()),
        "total_kw": round(float(kw.sum()), 1),
        "bounds": _bounds(found.table.lon, found.table.lat),
    }


def _prices(path: Path, scenario: Scenario) -> Digest:
    found = prices.read_prices(
        path, scenario.timezone, scenario.prices.zone, scenario.prices.date_order, scenario.prices.columns
    )
    table = found.table
    span: dict[str, Any] = _local(table.at_s, found.timezone)
    if found.daily:
        first, last = (f"{at_s // 3600:02.0f}:{at_s % 3600 // 60:02.0f}" for at_s in table.at_s.agg(["min", "max"]))
        span = {"first_time": first, "last_time": last}
    figures = {f"{name}_per_kwh": round(float(table.per_kwh.agg(name)), 6) for name in ("min", "mean", "max")}
    return found.report, {"daily": found.daily, **span, **figures}


def _weather(path: Path, scenario: Scenario) -> Digest:
    timezone = scenario.timezone or "UTC"
    found = weather.read_weather(path, timezone, scenario.weather.columns, scenario.weather.date_order)
    at_s = pd.Series(found.at_s)
    return found.report, {
        "repeats": found.repeats,
        **(_local(at_s, timezone) if found.repeats == "never" else {}),
        "longest_gap_h": round(float(at_s.diff().fillna(0).max()) / HOUR_S, 2),
        **{f"{name}_c": round(float(pd.Series(found.celsius).agg(name)), 2) for name in ("min", "mean", "max")},
    }


def _shifts(path: Path, scenario: Scenario) -> Digest:
    timezone = scenario.timezone or "UTC"
    found = shifts.read_shifts(path, timezone, scenario.drivers.columns, scenario.drivers.date_order)
    table = found.table
    starts, ends = np.sort(table.start_s), np.sort(table.end_s)
    if found.daily:  # last night's shifts are still on in the morning
        starts, ends = np.r_[starts, starts + DAY_S], np.sort(np.r_[ends, ends + DAY_S])
    on_shift = np.searchsorted(starts, starts, "right") - np.searchsorted(ends, starts, "right")
    return found.report, {
        "daily": found.daily,
        **({} if found.daily else _local(pd.concat([table.start_s, table.end_s]), timezone)),
        "drivers": int(table.driver.nunique()),
        "shifts": len(table),
        "total_hours": round(float((table.end_s - table.start_s).sum()) / HOUR_S, 2),
        "most_on_shift": int(on_shift.max()),
        "charge_at_home": int(table.driver[table.home == 1].nunique()),
        "home_not_given": int(table.driver[table.home.isna()].nunique()),
    }


def _network(path: Path, scenario: Scenario) -> Digest:
    streets = load_streets(path)
    return replace(network_report(streets), notes=list(streets.notes)), {
        "nodes": len(streets.lon),
        "edges": len(streets.km),
        "edges_closed_to_cars": streets.closed_edges,
        "edges_with_assumed_limit": streets.assumed_limits,
        "km": {name: round(float(streets.km[streets.road_class == n].sum()), 1) for n, name in enumerate(ROAD_CLASSES)},
        "bounds": _bounds(streets.lon, streets.lat),
        "timezone": streets.timezone,
    }


def kind_of(path: Path) -> str:
    if road_format(path):
        return "network"
    if shape_format(path):
        shapes = read_shapes(path).geom_type.dropna()
        if shapes.str.endswith("LineString").sum() > len(shapes) / 2:
            raise InputError(
                f"{path} holds lines, which are neither zones nor stations. Save roads with osmnx.save_graphml, "
                "or say what it is with --kind."
            )
        return "stations" if shapes.str.endswith("Point").sum() > len(shapes) / 2 else "zones"
    if is_json(path):
        return "stations"
    if is_epw(path):
        return "weather"
    table = open_table(path, publishers.KNOWN_NAMES | prices.KNOWN_NAMES | registers.KNOWN_NAMES)
    kinds = _table_kinds(table)
    if kinds != ["trips"]:
        kinds = _weather_or_shifts(path, kinds) or kinds
    if len(kinds) == 1:
        return kinds[0]
    known = "trips, zones, stations, prices, weather, shifts or roads"
    doubt = f"could hold {' or '.join(kinds)}" if kinds else f"was not recognised as {known}"
    raise InputError(
        f"{path} {doubt}. Its columns seem to be {table.column_list()}. Say which with --kind, or name "
        "columns as in --set demand.columns.time=NAME (or stations.columns, prices.columns, "
        "weather.columns, drivers.columns)."
    )


def _table_kinds(table: Table) -> list[str]:
    """Every kind that the table could well be."""

    def count(pattern: str) -> int:
        return sum(bool(re.search(pattern, name)) for name in table.names)

    both_ends = not publishers.unplaced_ends(publishers.find_columns(table, publishers.PLAIN, {}))
    if count(_ENERGY_PRICE) and not count(_POSITION):
        return ["trips", "prices"] if both_ends and count(_OF_TRIPS) else ["prices"]
    if both_ends:
        return ["trips"]
    if not count(_POSITION):
        signs = {
            "trips": count(_OF_TRIPS),
            "prices": count(_PRICE),
            "stations": count(_OF_CHARGERS) and not count(_PRICE),
        }
        return [kind for kind, found in signs.items() if found]
    if count(_OF_CHARGERS):
        return ["stations"]
    if count(_OF_TRIPS):
        return ["trips"]
    if count(_LATITUDE) > 1 or table.names.keys() & publishers.ALIASES["time"].split() or _has_times(table):
        return ["trips", "stations"]
    return ["zones", "stations"] if count(r"zone|tract|taz|centroid") and not count("station") else ["stations"]


def _weather_or_shifts(path: Path, kinds: list[str]) -> list[str]:
    """`kinds` is what else the table could be. A temperature or a start beside prices or trips changes nothing."""

    def has(table: Table, pattern: str) -> bool:
        return any(re.search(pattern, name) and not re.search(_NOT_OF_PRICES, name) for name in table.names)

    others = f"{_PRICE}|{_ENERGY_PRICE}|{_OF_TRIPS}"
    table = open_weather(path, {})
    column = None if kinds == ["stations"] else temperature_column(table)
    if column and not has(table, f"{others}|{_OF_CHARGERS}") and len(table.head([column], 1)):
        return ["weather"]
    table = open_table(path, shifts.KNOWN_NAMES)
    if not shifts.has_spans(table) or has(table, f"{others}|{_POSITION}"):
        return []
    if has(table, _OF_SHIFTS) and not has(table, _OF_JOURNEYS):
        return ["shifts"]
    return kinds or ["trips", "shifts"]


def _has_times(table: Table) -> bool:
    head = table.head([column for column in table.columns if table.columns.count(column) == 1], 20)
    return any(as_text(head[column]).str.fullmatch(r"(\S+[ T])?\d\d?:\d\d(:\d\d\S*)?( \w+)?").any() for column in head)
