"""Where a trip table says that each trip began and ended."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from voltcab.city_data import numbers
from voltcab.city_data.import_report import coordinate_faults
from voltcab.city_data.tables import Table, as_text
from voltcab.city_data.trip_publishers import Publisher

_POINT = r"(?i)point\s*\(\s*(\S+)\s+([^\s)]+)"
_PAIR = r"(-?\d+(?:\.\d+)?)[\s,]+(-?\d+(?:\.\d+)?)"
_PATH_ENDS = {"origin": rf"^[^\d-]*{_PAIR}", "destination": rf"[\[(,]\s*{_PAIR}[\s\])]*$"}
_KM_PER_DEGREE = 111.2


@dataclass
class End:
    """One end of some trips. `faults` are of those that neither coordinates nor a zone can place."""

    lon: np.ndarray
    lat: np.ndarray
    zone: np.ndarray
    tract: np.ndarray
    faults: dict[str, np.ndarray]


def read_end(table: Table, columns: Mapping[str, str], publisher: Publisher, rows: pd.DataFrame, end: str) -> End:
    lon, lat = (
        table.numbers(rows[columns[field]]) if field in columns else np.full(len(rows), np.nan)
        for field in (f"{end}_lon", f"{end}_lat")
    )
    for field, pattern in ((f"{end}_point", _POINT), ("path", _PATH_ENDS[end])):
        if field in columns and (blank := np.isnan(lon + lat)).any():
            cells = as_text(rows[columns[field]][blank])
            point = (cells.str[-80:] if (field, end) == ("path", "destination") else cells).str.extract(pattern)
            lon[blank], lat[blank] = (numbers.parse(point[axis], ".", table.path) for axis in (0, 1))
    zone, tract = (
        numbers.plain_ids(rows[columns[field]]) if field in columns else np.full(len(rows), "", object)
        for field in (f"{end}_zone", f"{end}_tract")
    )
    zone[pd.Series(zone).isin(publisher.unknown_zones).to_numpy()] = ""
    faults = coordinate_faults(lon, lat)
    lon[np.logical_or.reduce(list(faults.values()))] = np.nan
    no_zone = (zone == "") & (tract == "")
    return End(lon, lat, zone, tract, {reason: fault & no_zone for reason, fault in faults.items()})


def straight_km(origin: End, destination: End) -> np.ndarray:
    """NaN where it is unknown, or too short to compare anything with."""
    east = (destination.lon - origin.lon) * np.cos(np.radians(origin.lat))
    km = np.hypot(east, destination.lat - origin.lat) * _KM_PER_DEGREE
    return np.where((km > 0.2) & (km < 500), km, np.nan)


def path_steps(columns: Mapping[str, str], rows: pd.DataFrame) -> np.ndarray:
    """The steps between a path's points; NaN if the file says that some are missing."""
    steps = as_text(rows[columns["path"]]).str.count(r"\]\s*,\s*\[").to_numpy(dtype=float)
    if "path_has_gaps" in columns:
        return np.where(as_text(rows[columns["path_has_gaps"]]).str.lower().isin(["true", "1"]), np.nan, steps)
    return steps
