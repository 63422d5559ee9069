"""Trips and zones from the City of Chicago's portal (Socrata) and from New York's TLC."""

import csv
import io
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from voltcab import limits, progress
from voltcab.city_data.downloads.fetching import BrokenAnswerError, cached, get, retrying, save
from voltcab.city_data.trips import TripFile
from voltcab.city_data.zones import read_zones
from voltcab.errors import DownloadError, InputError
from voltcab.scenario.sections import ServiceSettings

# "Transportation Network Providers - Trips" is published in three parts.
_CHICAGO_TRIPS = (
    ("m6dm-c72p", datetime(2018, 11, 1), datetime(2023, 1, 1)),
    ("n26f-ihde", datetime(2023, 1, 1), datetime(2025, 1, 1)),
    ("6dvr-xwnh", datetime(2025, 1, 1), datetime.max),
)
_CHICAGO_AREAS = "igwz-8jzy"
_CHICAGO_COLUMNS = ["trip_start_timestamp", "trip_seconds", "trip_miles"] + [
    f"{end}_{part}"
    for end in ("pickup", "dropoff")
    for part in ("census_tract", "community_area", "centroid_latitude", "centroid_longitude")
]
_TLC_FLEETS = {"nyc-yellow": "yellow", "nyc-green": "green", "nyc-high-volume": "fhvhv"}


def _file(address: str, name: str, services: ServiceSettings, zones: bool) -> Path:
    return cached(name, address, partial(save, address, services=services), read_zones if zones else TripFile)


def zones(name: str, services: ServiceSettings) -> Path:
    if name == "nyc-taxi-zones":
        return _file(f"{services.tlc.rstrip('/')}/misc/taxi_zones.zip", "taxi_zones.zip", services, zones=True)
    address = f"{services.chicago.rstrip('/')}/resource/{_CHICAGO_AREAS}.geojson"
    return _file(address, "chicago_areas.geojson", services, zones=True)


def trips(source: str, start: datetime, hours: float, services: ServiceSettings) -> Path:
    end = start + timedelta(hours=hours)
    if source == "chicago":
        request = f"{services.chicago} {start} {end}"
        return cached("chicago_trips.csv", request, partial(_save_chicago, start, end, services), TripFile)
    if f"{end - timedelta(seconds=1):%Y-%m}" != f"{start:%Y-%m}":
        raise InputError("TLC's trips come a month a file, and this run reaches into the next. Change start or hours.")
    name = f"{_TLC_FLEETS[source]}_tripdata_{start:%Y-%m}.parquet"
    return _file(f"{services.tlc.rstrip('/')}/trip-data/{name}", name, services, zones=False)


def _rows(address: str, services: ServiceSettings, query: dict[str, str], width: int) -> list[list[str]]:
    """A query's rows, without the header."""

    def attempt() -> list[list[str]]:
        with get(address, services, query) as response:
            page = response.content.decode("utf-8", "replace")
        try:
            rows = [row for row in csv.reader(io.StringIO(page, newline=""), strict=True) if row]
        except csv.Error:
            rows = []
        if not rows or not page.endswith("\n") or any(len(row) != width for row in rows):
            raise BrokenAnswerError("the answer is cut off or is not the table asked for")
        return rows[1:]

    return retrying(address, services, attempt)


def _save_chicago(start: datetime, end: datetime, services: ServiceSettings, path: Path) -> None:
    written = 0
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(_CHICAGO_COLUMNS)
        for dataset, first, last in _CHICAGO_TRIPS:
            if start >= last or end <= first:
                continue
            address = f"{services.chicago.rstrip('/')}/resource/{dataset}.csv"
            since, until = (moment.isoformat(timespec="seconds") for moment in (start, end))
            where = f"trip_start_timestamp >= '{since}' AND trip_start_timestamp < '{until}'"
            counted = _rows(address, services, {"$select": "count(*)", "$where": where}, 1)
            if len(counted) != 1 or not counted[0][0].isdecimal():
                raise DownloadError(f"{address} did not say how many trips it has.")
            total, offset = int(counted[0][0]), 0
            limits.check("Trips to download", total, limits.REQUESTS, "Lower hours.")
            # Without an order, pages may overlap.
            query = {"$select": ",".join(_CHICAGO_COLUMNS), "$where": where, "$order": ":id"}
            with progress.task("Downloading Chicago's trips", total) as advance:
                while offset < total:
                    paging = {"$limit": str(services.page_rows), "$offset": str(offset)}
                    page = _rows(address, services, query | paging, len(_CHICAGO_COLUMNS))
                    if not page:
                        raise DownloadError(f"{address} stopped after {offset:,} of {total:,} trips.")
                    writer.writerows(page)
                    offset += len(page)
                    advance(len(page))
            written += offset
    if not written:
        raise InputError(
            f"Chicago has published no ride-hail trips from {start} to {end}. They begin in November 2018 "
            "and appear some months late; change `start`."
        )
