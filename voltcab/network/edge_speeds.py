"""Each edge's speed limit, and the speed that the graph itself gives it."""

from collections import defaultdict
from statistics import median
from typing import Any

import numpy as np

from voltcab.network import tags

OWN_SPEEDS = ("speed_kph", "speed_kmph")  # OSMnx's name and HIVE's
_OWN_KMH = (1.0, 200.0)


def posted_limits(edges: list[dict[str, Any]]) -> np.ndarray:
    """In km/h; NaN where the tags give no believable limit."""
    return np.array([tags.limit_kmh(_maxspeed(data), str(data.get("highway", ""))) for data in edges], dtype=float)


def _maxspeed(data: dict[str, Any]) -> str:
    """The tag for the direction of travel. A joined edge may run with some of its streets and against others."""
    against = tags.flags(str(data.get("reversed", ""))) or {False}
    if str(data.get("oneway")) in tags.AGAINST_DRAWING:
        against = {True}
    limits = [tags.maxspeed(data, backward) for backward in sorted(against)]
    return limits[0] if len(set(limits)) == 1 else str(limits)


def filled_limits(posted: np.ndarray, kinds: list[str]) -> np.ndarray:
    """A street without a limit gets the usual one for its kind here, else a general one."""
    seen = defaultdict(list)
    for kind, kmh in zip(kinds, posted.tolist(), strict=True):
        if kmh > 0:
            seen[kind].append(kmh)
    usual = {kind: median(values) for kind, values in seen.items() if len(values) >= 10}
    return np.where(posted > 0, posted, [usual.get(kind, tags.road_kind(kind)[1]) for kind in kinds])


def own_speeds(edges: list[dict[str, Any]], km: np.ndarray, notes: list[str]) -> tuple[np.ndarray, str]:
    """In km/h, NaN where an edge has none; and the attributes they come from."""
    stated = {name: _numbers(edges, name) for name in OWN_SPEEDS}
    with np.errstate(divide="ignore", invalid="ignore"):
        stated["travel_time"] = timed = km / _numbers(edges, "travel_time") * 3600
    kmh, used = np.full(len(edges), np.nan), []
    for name, values in stated.items():
        usable = np.isnan(kmh) & (values >= _OWN_KMH[0]) & (values <= _OWN_KMH[1])
        kmh[usable] = values[usable]
        used += [name] if usable.any() else []
    given = np.array([any(name in data for name in stated) for data in edges])
    if unusable := (given & np.isnan(kmh)).sum():
        notes.append(
            f"On {unusable:,} edges, speed_kph or travel_time (in seconds) gives no speed from {_OWN_KMH[0]:.0f} to "
            f"{_OWN_KMH[1]:.0f} km/h, and is passed over."
        )
    # Short edges are left out: older OSMnx rounds times to a tenth of a second.
    if differing := ((np.abs(timed / kmh - 1) > 0.1) & (km > 0.05)).sum():
        notes.append(
            f"On {differing:,} edges travel_time disagrees with {used[0]}. To use the times, remove {used[0]}."
        )
    return kmh, " and ".join(used)


def _numbers(edges: list[dict[str, Any]], name: str) -> np.ndarray:
    return np.array([tags.mean_number(str(data[name])) if name in data else np.nan for data in edges])
