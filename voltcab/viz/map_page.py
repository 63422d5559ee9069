"""What a page needs to show a map with no network: Leaflet, our scripts and the packed data."""

import base64
import html
import json
import re
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from voltcab.network.basemap import Basemap
from voltcab.network.streets import Streets

_CREDIT = '&copy; <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors'


def asset(name: str, package: str = "voltcab.viz") -> str:
    return (files(package) / "assets" / name).read_text(encoding="utf-8")


def packed(values: ArrayLike, kind: str) -> dict[str, str]:
    """An array as the page's script reads it; `kind` is u1, u2, u4 or f4."""
    return {"packed": kind, "base64": base64.b64encode(np.asarray(values).astype(f"<{kind}").tobytes()).decode()}


def _street_data(streets: Streets) -> dict[str, Any]:
    return {
        "tails": packed(streets.tail, "u4"),
        "heads": packed(streets.head, "u4"),
        "classes": packed(streets.road_class, "u1"),
        "bendStarts": packed(streets.bend_starts, "u4"),
        "bends": packed(streets.bends, "f4"),
        "names": streets.names.tolist(),
        "nameOf": packed(streets.name_of_edge, "u2" if len(streets.names) <= 2**16 else "u4"),
    }


def _basemap_data(basemap: Basemap) -> dict[str, Any]:
    shapes = [
        {
            "kind": kind,
            "points": packed(np.vstack(rings), "f4"),
            "ends": packed(np.cumsum([len(ring) for ring in rings]), "u4"),
        }
        for kind, rings in basemap.rings.items()
        if rings
    ]
    labels = [list(label) for label in basemap.labels]
    return {"shapes": shapes, "labels": labels, "corners": basemap.bounds.ravel().tolist(), "credit": basemap.credit}


@cache
def libraries() -> str:
    leaflet = files("js_lib_leaflet") / "static" / "js_lib_leaflet"

    def inlined(image: re.Match[str]) -> str:
        return f"url(data:image/png;base64,{base64.b64encode((leaflet / 'images' / image[1]).read_bytes()).decode()})"

    style = re.sub(r"url\(images/([\w.-]+)\)", inlined, (leaflet / "leaflet.css").read_text(encoding="utf-8"))
    script = re.sub(r"//# sourceMappingURL=.*", "", (leaflet / "leaflet.js").read_text(encoding="utf-8"))
    ours = "\n".join(asset(name) for name in ("canvas.js", "basemap.js", "labels.js", "replay.js", "map.js", "pair.js"))
    style += asset("map.css") + asset("pair.css")
    return f"<style>{style}</style>\n<script>{script}</script>\n<script>{ours}</script>"


def leaflet_options(data: dict[str, Any]) -> dict[str, Any]:
    city = "streets" in data
    zooms = {"maxZoom": 19, "minZoom": 5} if city else {"maxZoom": 14, "minZoom": -4}
    return {"preferCanvas": True, "zoomSnap": 0.25, "zoomAnimation": False, **zooms}


def as_script(value: Any) -> str:
    """JSON that no text in it can break out of."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def for_page(data: dict[str, Any], tiles: bool = False) -> dict[str, Any]:
    """A map's data with its credit and Leaflet's options. With `tiles`, OpenStreetMap's can be switched on."""
    if "streets" in data:
        own = html.escape(data.get("basemap", {}).get("credit", ""))  # Leaflet takes a credit as markup
        credit = f"{_CREDIT} | {own}" if own else _CREDIT
        data = data | {"credit": credit, "tiles": "https://tile.openstreetmap.org/{z}/{x}/{y}.png" if tiles else None}
    return data | {"options": leaflet_options(data)}


def page_script(data: dict[str, Any], tiles: bool = False) -> str:
    """Draws the map in the page's element `map`."""
    return f'var runMap = voltcab.open("map", {as_script(for_page(data, tiles))}).map;'


def ground(streets: Streets | None, plane_km: list[float] | None, focus: np.ndarray) -> dict[str, Any]:
    """What lies under the layers: the city, or a plane. The map opens on the `focus` points, of (lon, lat)."""
    if streets is None:
        return {"planeKm": plane_km, "bounds": [[0, 0], (plane_km or [1, 1])[::-1]]}
    whole = np.array([streets.lonlat.min(axis=0), streets.lonlat.max(axis=0)])
    corners = whole
    if len(focus):
        margin = 0.08 * (whole[1] - whole[0])
        corners = np.array([focus.min(axis=0) - margin, focus.max(axis=0) + margin]).clip(whole[0], whole[1])
    data = {
        "nodes": packed(streets.lonlat, "f4"),
        "streets": _street_data(streets),
        "bounds": corners[:, ::-1].tolist(),
    }
    return data | {"basemap": _basemap_data(streets.basemap)} if streets.basemap else data
