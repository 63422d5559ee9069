"""Which column of a trip table holds what."""

from collections.abc import Mapping
from itertools import product

from voltcab.city_data.tables import Table, plain_name
from voltcab.errors import InputError, suggest

CHICAGO, TLC, PLAIN = "Chicago trips", "NYC TLC trips", "plain trips"
ENDS = ("origin", "destination")

_END_WORDS = {
    "origin": ("origin", "pickup", "start", "o", "from", "pu", "orig"),
    "destination": ("destination", "dropoff", "end", "d", "to", "do", "dest"),
}
_PLACE_WORDS = {
    "lon": ("lon", "longitude", "lng", "long", "centroidlongitude"),
    "lat": ("lat", "latitude", "centroidlatitude"),
    "point": ("point", "centroidlocation"),
    "zone": ("zone", "zoneid", "locationid", "communityarea"),
    "tract": ("tract", "censustract"),
}
_START_TIMES = (
    *("tripstarttimestamp", "tpeppickupdatetime", "lpeppickupdatetime", "trippickupdatetime"),
    *("pickupdatetime", "pickuptime", "departuretime", "starttime", "startdatetime", "startedat"),
)
_END_TIMES = (
    *("tripendtimestamp", "tpepdropoffdatetime", "lpepdropoffdatetime", "tripdropoffdatetime"),
    *("dropoffdatetime", "dropofftime", "arrivaltime", "endtime", "enddatetime", "endedat"),
)

# Each field's plain column names, the preferred first.
ALIASES: dict[str, tuple[str, ...]] = {
    "time": ("requestdatetime", "requesttime", "requestedat", *_START_TIMES, "time", "timestamp", "datetime"),
    "date": ("date", "pickupdate", "startdate"),
    "pickup_time": _START_TIMES,
    "dropoff_time": _END_TIMES,
    "duration_s": ("durations", "tripseconds", "triptime", "triptimeinsecs", "durationseconds", "recordeds"),
    "duration_min": ("durationmin", "durationminutes", "tripminutes"),
    "km": ("km", "distancekm", "tripkm", "recordedkm"),
    "miles": ("miles", "tripmiles", "distancemiles", "distancemi"),
    **{
        f"{end}_{part}": tuple(
            name for side, word in product(_END_WORDS[end], words) for name in (side + word, word + side)
        )
        for end in ENDS
        for part, words in _PLACE_WORDS.items()
    },
}
KNOWN_NAMES = frozenset(name for names in ALIASES.values() for name in names)
_TLC_SIGNS = (
    *("vendorid", "vendorname", "hvfhslicensenum", "pulocationid", "dispatchingbasenum", "ratecodeid"),
    *("tpeppickupdatetime", "lpeppickupdatetime"),
)


def recognise(table: Table, mapping: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """The table's form, and the column of each field it has."""
    form = CHICAGO if table.find(["tripstarttimestamp"]) else TLC if table.find(_TLC_SIGNS) else PLAIN
    aliases = ALIASES | ({"miles": ("tripmiles", "tripdistance")} if form == TLC else {})
    columns = {}
    for field, name in mapping.items():
        if field.lower() not in ALIASES:
            raise InputError(f"demand.columns has no field '{field}'. {suggest(field, ALIASES)}")
        if (column := table.find([plain_name(name)])) is None:
            hint = suggest(name, table.columns)
            raise InputError(f"{table.path} has no column '{name}' (demand.columns.{field}). {hint}")
        columns[field.lower()] = column
    chosen = set(columns.values())
    for field, names in aliases.items():
        if field not in columns and (column := table.find(names)) and column not in chosen:
            columns[field] = column
    if form == PLAIN and not {"km", "miles"} & columns.keys() and (vague := table.find(["tripdistance", "distance"])):
        table.notes.append(f"'{vague}' names no unit and was not read; set demand.columns.km or .miles to use it.")

    missing = [] if "time" in columns else ["time"]
    for end in ENDS:
        has_position = {f"{end}_lon", f"{end}_lat"} <= columns.keys()
        if not has_position and not {f"{end}_point", f"{end}_zone", f"{end}_tract"} & columns.keys():
            missing += [field for field in (f"{end}_lon", f"{end}_lat") if field not in columns]
    if missing:
        raise InputError(
            f"{table.path}: no column was recognised for {', '.join(missing)}. Its columns are "
            f"{table.column_list() or 'none'}. Name them as in --set demand.columns.{missing[0]}=NAME "
            "(origin_zone and destination_zone can stand in for coordinates)."
        )
    return form, columns
