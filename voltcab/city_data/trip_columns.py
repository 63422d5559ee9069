"""Which column of a trip table holds what."""

from collections.abc import Mapping
from itertools import product

from voltcab.checks.errors import InputError
from voltcab.city_data.column_keys import named_columns
from voltcab.city_data.tables import Table
from voltcab.city_data.trip_publishers import Publisher

ENDS = ("origin", "destination")
TIME_FIELDS = ("time", "time_h", "time_min", "time_s")

_END_WORDS = {
    "origin": ("origin", "pickup", "start", "o", "from", "pu", "orig"),
    "destination": ("destination", "dropoff", "end", "d", "to", "do", "dest"),
}
_PLACE_WORDS = {
    "lon": ("lon", "longitude", "lng", "long", "centroidlongitude"),
    "lat": ("lat", "latitude", "centroidlatitude"),
    "point": ("point", "centroidlocation"),
    "zone": ("zone", "zoneid", "locationid", "communityarea", "taz"),
    "tract": ("tract", "censustract"),
}
_REQUEST_TIMES = ("requestdatetime", "requesttime", "requestedat", "rqtime")
_START_TIMES = (
    *("tripstarttimestamp", "tpeppickupdatetime", "lpeppickupdatetime", "trippickupdatetime"),
    *("pickupdatetime", "pickuptime", "departuretime", "starttime", "startdatetime", "startedat", "stime"),
)
_END_TIMES = (
    *("tripendtimestamp", "tpepdropoffdatetime", "lpepdropoffdatetime", "tripdropoffdatetime"),
    *("dropoffdatetime", "dropofftime", "arrivaltime", "endtime", "enddatetime", "endedat", "etime"),
)
_TIMES = (*_REQUEST_TIMES, *_START_TIMES, "timestamp", "datetime", "time", "timeofday")
_DURATIONS = ("duration", "tripduration", "triptime", "traveltime", "rideduration", "ridetime", "ridelength")
_DISTANCES = ("distance", "tripdistance", "ridedistance", "dist", "triplength")
_SECONDS, _MINUTES = ("s", "sec", "secs", "seconds"), ("min", "mins", "minutes")


def _with_unit(names: tuple[str, ...], units: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map("".join, product(names, ("", "in"), units)))


# Each field's plain column names, the preferred first.
ALIASES: dict[str, tuple[str, ...]] = {
    "time": _TIMES,
    "time_h": ("hour", "hourofday", "pickuphour", "starthour", "departurehour"),
    "time_min": ("minute", "minuteofday", "minutesaftermidnight", *_with_unit(_TIMES, _MINUTES)),
    "time_s": ("second", "secondofday", "secondsaftermidnight", *_with_unit(_TIMES, _SECONDS)),
    "date": ("date", "pickupdate", "startdate", "servicedate", "tripdate", "requestdate", "departuredate"),
    "pickup_time": _START_TIMES,
    "dropoff_time": _END_TIMES,
    "count": (
        *("trips", "tripcount", "numtrips", "ntrips", "numberoftrips", "totaltrips", "rides", "ridecount"),
        *("numrides", "requests", "numrequests", "count", "demand", "flow", "volume"),
    ),
    "duration_s": ("tripseconds", "recordeds", *_with_unit(_DURATIONS, _SECONDS)),
    "duration_min": ("tripminutes", *_with_unit(_DURATIONS, _MINUTES)),
    "duration_h": _with_unit(_DURATIONS, ("h", "hr", "hrs", "hours")),
    "duration": _DURATIONS,
    "duration_unit": ("durationunit", "durationunits"),
    "km": ("km", "tripkm", "recordedkm", *_with_unit(_DISTANCES, ("km", "kms"))),
    "miles": ("miles", "tripmiles", *_with_unit(_DISTANCES, ("miles", "mi"))),
    "metres": _with_unit(_DISTANCES, ("m", "metres", "meters")),
    "distance": _DISTANCES,
    "distance_unit": ("distanceunit", "distanceunits", "tripdistanceunit"),
    "passengers": ("passengers", "passengercount", "numpassengers", "numberofpassengers", "partysize", "pax"),
    "path": ("polyline",),
    "path_has_gaps": ("missingdata",),
    **{
        f"{end}_{part}": tuple(
            name for side, word in product(_END_WORDS[end], words) for name in (side + word, word + side)
        )
        for end in ENDS
        for part, words in _PLACE_WORDS.items()
    },
}
# Names too short to trust unless nothing else places that end.
_LAST_RESORTS = {
    "origin_lon": ("slon", "slng", "lon1", "lng1", "lon", "lng", "longitude"),
    "origin_lat": ("slat", "lat1", "lat", "latitude"),
    "origin_zone": ("origin", "originid"),
    "destination_lon": ("elon", "elng", "lon2", "lng2"),
    "destination_lat": ("elat", "lat2"),
    "destination_zone": ("destination", "destinationid", "dest"),
}
KNOWN_NAMES = frozenset(name for names in (*ALIASES.values(), *_LAST_RESORTS.values()) for name in names)


def unplaced_ends(columns: Mapping[str, str]) -> list[str]:
    def placed(end: str) -> bool:
        alone = {"path", f"{end}_point", f"{end}_zone", f"{end}_tract"}
        return {f"{end}_lon", f"{end}_lat"} <= columns.keys() or bool(alone & columns.keys())

    return [end for end in ENDS if not placed(end)]


def find_columns(table: Table, publisher: Publisher, mapping: Mapping[str, str]) -> dict[str, str]:
    """The column of each field that the table has."""
    columns = named_columns(table, mapping, ALIASES, "demand.columns")
    chosen, timed = set(columns.values()), bool(columns.keys() & TIME_FIELDS)
    for field, names in ALIASES.items():
        if field in columns or (field in TIME_FIELDS and (timed or "time" in columns)):
            continue
        if field in TIME_FIELDS and columns.keys() & TIME_FIELDS:
            names = names[:1]  # beside an hour, only its minute and second; not another count from midnight
        if (column := table.find((*names, *publisher.aliases.get(field, ())))) and column not in chosen:
            columns[field] = column
    for field, names in _LAST_RESORTS.items():
        unplaced = field.partition("_")[0] in unplaced_ends(columns)
        if unplaced and field not in columns and (column := table.find(names)) and column not in chosen:
            columns[field] = column
    return columns


def check_complete(table: Table, columns: Mapping[str, str]) -> None:
    ends = unplaced_ends(columns)
    missing = [] if columns.keys() & TIME_FIELDS else ["time"]
    lacks = ["times"] * len(missing) + [f"places for {' and '.join(ends)}"] * bool(ends)
    missing += [field for end in ends for field in (f"{end}_lon", f"{end}_lat") if field not in columns]
    if missing:
        raise InputError(
            f"{table.path}: its trips lack {' and '.join(lacks)}: no column was recognised for {', '.join(missing)}. "
            f"Its columns are {table.column_list() or 'none'}. Name them as in --set demand.columns.{missing[0]}=NAME "
            "(origin_zone and destination_zone can stand in for coordinates; node numbers cannot)."
        )
