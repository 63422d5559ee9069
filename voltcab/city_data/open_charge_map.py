"""Open Charge Map's answers, in their full or their compact form."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from voltcab.checks.errors import InputError, first_line
from voltcab.city_data import ports
from voltcab.scenario.sections import StationSettings

# Its reference ids, which are all that the compact form gives.
_NOT_OPEN = (30, 100, 150, 200, 210)
_PRIVATE = (2, 3, 6)
_LEVELS = {1: ports.LEVEL_1, 3: ports.FAST}


def _lower_keys(record: Any) -> dict[str, Any]:
    return {name.lower(): value for name, value in (record or {}).items() if value is not None}


def _closed(record: dict[str, Any]) -> bool:
    status = _lower_keys(record.get("statustype"))
    return status.get("isoperational") is False or record.get("statustypeid", status.get("id")) in _NOT_OPEN


def _rows(path: Path, records: list[Any], settings: StationSettings) -> Iterator[dict[str, Any]]:
    for number, record in enumerate(map(_lower_keys, records), start=1):
        address, usage = _lower_keys(record.get("addressinfo")), _lower_keys(record.get("usagetype"))
        plugs = []
        for connection in map(_lower_keys, record.get("connections", [])):
            if _closed(connection) and settings.open_only:
                continue
            level: Any = connection.get("levelid", _lower_keys(connection.get("level")).get("id"))
            usual = ports.assumed(_LEVELS.get(level, ports.LEVEL_2), settings.kw)
            count = ports.whole(connection.get("quantity") or 1, f"{path}, station {number}")
            plugs += [ports.stated(connection.get("powerkw") or 0) or usual] * count
        bays = min(int(record.get("numberofpoints") or len(plugs)), len(plugs))
        yield {
            "id": str(number),
            "name": str(address.get("title", "")),
            "lon": float(address.get("longitude", math.nan)),
            "lat": float(address.get("latitude", math.nan)),
            "ports": ports.fit(plugs, bays, ports.assumed("", settings.kw)),
            "cap_kw": math.nan,
            "not_open": _closed(record) and settings.open_only,
            "not_public": record.get("usagetypeid", usage.get("id")) in _PRIVATE and settings.public_only,
        }


def read_answer(path: Path, records: list[Any], settings: StationSettings) -> pd.DataFrame:
    if settings.columns:
        raise InputError(f"{path} is an Open Charge Map answer, which has no columns. Remove stations.columns.")
    try:
        return pd.DataFrame(_rows(path, records, settings))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not as Open Charge Map writes it ({first_line(error)}). Fetch it again.") from None
