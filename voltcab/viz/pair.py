"""Two runs side by side: their replays on one clock, and a map of where service rose and fell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from voltcab.results import Results, places
from voltcab.results.labels import percent
from voltcab.viz import maps, replay
from voltcab.viz.map_page import as_script, for_page

_STEPS = (-5, -1, 1, 5)  # in points of service
_KEY = [
    ["#b8480a", "fell by 5 points or more"],
    ["#f4b473", "fell by 1 to 5"],
    ["#f4f1ea", "within 1 point"],
    ["#8cbfe0", "rose by 1 to 5"],
    ["#08519c", "rose by 5 or more"],
]
_NOISE = ["#c3c6cb", "within noise"]


def view(results: Results) -> dict[str, Any]:
    """One run's part of the page. Two of them are no larger than one run's report."""
    shown, zones = replay.sample(results, room=0.5), places.zone_table(results)
    return {
        "ground": maps.run_ground(results),
        **replay.replay_layer(results, shown),
        "areas": maps.area_features(zones[["name", "geometry"]].assign(key=places.area_keys(zones))),
    }


def go_together(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two views are of the same place and hours."""

    def frame(seen: Mapping[str, Any]) -> list[Any]:
        return [*map(seen["ground"].get, ("nodes", "planeKm")), *map(seen["replay"].get, ("wallStartS", "endS"))]

    return frame(one) == frame(other)


def change_layer(areas: Mapping[str, Any], changes: Mapping[str, Mapping[str, Any]], seeds: int) -> maps.Layer:
    """`areas` are a view's, and `changes` are by their keys."""
    features = [
        area | {"properties": _looks(area["properties"]["name"], changes[area["properties"]["key"]], seeds)}
        for area in areas["features"]
        if area["properties"]["key"] in changes
    ]
    remark = f"Means of {seeds} seeds. About one zone in twenty is coloured by chance."
    return {
        "name": "Change",
        "title": "Share of requests served",
        "key": [*_KEY[::-1], _NOISE] if seeds > 1 else _KEY[::-1],
        "remark": remark if seeds > 1 else "One seed: a quiet zone's change may be mere chance.",
        "areas": {"type": "FeatureCollection", "features": features},
    }


def change_map(pair: Mapping[str, Any]) -> dict[str, Any]:
    """Of what a comparison of two variants keeps."""
    return dict(pair["ground"], layers=[change_layer(**pair["service"])])


def pair_script(pair: Mapping[str, Any], tiles: bool) -> str:
    """Draws the replays in the page's element `pair`, and the change in `map`."""
    return (
        f"var ground = {as_script(for_page(pair['ground'], tiles))};"
        f'voltcab.pair(document.getElementById("pair"), ground, {as_script(pair["sides"])});'
        f'voltcab.open("map", {{...ground, layers: [{as_script(change_layer(**pair["service"]))}]}});'
    )


def _looks(name: str, zone: Mapping[str, Any], seeds: int) -> dict[str, Any]:
    change, margin = zone["after"] - zone["before"], zone["margin"]
    noise = seeds > 1 and abs(change) >= 0.01 and (margin is None or abs(change) <= margin)
    spread = "" if margin is None else f" ± {100 * margin:.1f}"
    verdict = ", within noise" if noise else ""
    return {
        "colour": (_NOISE if noise else _KEY[int(np.digitize(100 * change, _STEPS))])[0],
        "text": [
            name,
            f"{percent(zone['before'])} to {percent(zone['after'])} of {zone['requests']:,} requests served",
            f"{100 * change:+.1f}{spread} points{verdict}",
        ],
    }
