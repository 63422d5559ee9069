"""Whether a file holds trips, zones, stations, prices, weather, shifts or roads."""

import re
from pathlib import Path

from voltcab.checks.errors import InputError
from voltcab.city_data import prices, shifts, stations, trip_columns, weather_columns
from voltcab.city_data.shapes import read_shapes, shape_format
from voltcab.city_data.tables import Table, as_text, open_table, plain_name
from voltcab.city_data.trip_publishers import PLAIN
from voltcab.network.graph_files import road_format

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
    if stations.is_json(path):
        return "stations"
    if weather_columns.is_epw(path):
        return "weather"
    table = open_table(path, trip_columns.KNOWN_NAMES | prices.KNOWN_NAMES | stations.KNOWN_NAMES)
    kinds = _table_kinds(table)
    if kinds != ["trips"]:
        kinds = _weather_or_shifts(path, kinds) or kinds
    if len(kinds) == 1:
        return kinds[0]
    known = "trips, zones, stations, prices, weather, shifts or roads"
    doubt = f"could hold {' or '.join(kinds)}" if kinds else f"was not recognised as {known}"
    raise InputError(
        f"{path} {doubt}. Its columns seem to be {table.column_list() or 'none'}. Say which with --kind, or name "
        "columns as in --set demand.columns.time=NAME (or stations.columns, prices.columns, "
        "weather.columns, drivers.columns)."
    )


def _table_kinds(table: Table) -> list[str]:
    """Every kind that the table could well be."""
    names = set(map(plain_name, table.columns))

    def count(pattern: str) -> int:
        return sum(bool(re.search(pattern, name)) for name in names)

    both_ends = not trip_columns.unplaced_ends(trip_columns.find_columns(table, PLAIN, {}))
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
    if count(_LATITUDE) > 1 or names & set(trip_columns.ALIASES["time"]) or _has_times(table):
        return ["trips", "stations"]
    return ["zones", "stations"] if count(r"zone|tract|taz|centroid") and not count("station") else ["stations"]


def _weather_or_shifts(path: Path, kinds: list[str]) -> list[str]:
    """`kinds` is what else the table could be. A temperature or a start beside prices or trips changes nothing."""

    def has(table: Table, pattern: str) -> bool:
        names = (name for name in map(plain_name, table.columns) if not re.search(_NOT_OF_PRICES, name))
        return any(re.search(pattern, name) for name in names)

    others = f"{_PRICE}|{_ENERGY_PRICE}|{_OF_TRIPS}"
    table = weather_columns.open_weather(path, {})
    column = None if kinds == ["stations"] else weather_columns.temperature_column(table)
    if column and not has(table, f"{others}|{_OF_CHARGERS}") and len(table.head([column], 1)):
        return ["weather"]
    table = shifts.open_shifts(path, {})
    if not shifts.has_spans(table) or has(table, f"{others}|{_POSITION}"):
        return []
    if has(table, _OF_SHIFTS) and not has(table, _OF_JOURNEYS):
        return ["shifts"]
    return kinds or ["trips", "shifts"]


def _has_times(table: Table) -> bool:
    head = table.head([column for column in table.columns if table.columns.count(column) == 1], 20)
    return any(as_text(head[column]).str.fullmatch(r"(\S+[ T])?\d\d?:\d\d(:\d\d\S*)?( \w+)?").any() for column in head)
