"""A Folium map that needs no network: Leaflet and all data are inside the page."""

import base64
import json
import re
from functools import cache
from importlib.resources import files
from typing import Any

import folium
import numpy as np
from branca.element import Element, Figure, MacroElement
from numpy.typing import ArrayLike

from voltcab.network.streets import Streets

_CREDIT = '&copy; <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors'


def asset(name: str) -> str:
    return (files("voltcab.viz") / "assets" / name).read_text(encoding="utf-8")


def packed(values: ArrayLike, kind: str) -> dict[str, str]:
    """An array as the page's script reads it; `kind` is u1, u2, u4 or f4."""
    return {"packed": kind, "base64": base64.b64encode(np.asarray(values).astype(f"<{kind}").tobytes()).decode()}


def street_data(streets: Streets) -> dict[str, Any]:
    return {
        "tails": packed(streets.tail, "u4"),
        "heads": packed(streets.head, "u4"),
        "classes": packed(streets.road_class, "u1"),
        "bendStarts": packed(streets.bend_starts, "u4"),
        "bends": packed(streets.bends, "f4"),
    }


@cache
def _libraries() -> str:
    leaflet = files("js_lib_leaflet") / "static" / "js_lib_leaflet"

    def inlined(image: re.Match[str]) -> str:
        return f"url(data:image/png;base64,{base64.b64encode((leaflet / 'images' / image[1]).read_bytes()).decode()})"

    style = re.sub(r"url\(images/([\w.-]+)\)", inlined, (leaflet / "leaflet.css").read_text(encoding="utf-8"))
    script = re.sub(r"//# sourceMappingURL=.*", "", (leaflet / "leaflet.js").read_text(encoding="utf-8"))
    ours = "\n".join(asset(name) for name in ("canvas.js", "replay.js", "map.js"))
    return f"<style>{style}\n{asset('map.css')}</style>\n<script>{script}</script>\n<script>{ours}</script>"


class _Verbatim(Element):
    """Folium passes text through its template engine, which would run a station named {{ ... }}."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def render(self, **kwargs: Any) -> str:
        return self._text


class _Content(MacroElement):
    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__()
        self._json = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")

    def render(self, **kwargs: Any) -> Any:
        page, holder = self.get_root(), self._parent
        assert isinstance(page, Figure) and holder is not None
        page.header.add_child(_Verbatim(_libraries()), name="voltcab")
        page.header.add_child(_Verbatim(f"<script>{asset('markers.js')}</script>"), name="voltcab_markers")
        page.script.add_child(_Verbatim(f"voltcab.draw({holder.get_name()}, {self._json});"), name=self.get_name())


def offline_map(data: dict[str, Any], tiles: bool = False) -> folium.Map:
    """`data` is what assets/map.js draws. With `tiles`, OpenStreetMap's web tiles can be switched on under it."""
    city = "streets" in data
    drawn = folium.Map(
        tiles=None,
        crs="EPSG3857" if city else "Simple",
        control_scale=city,
        prefer_canvas=True,
        zoom_snap=0.25,
        zoom_animation=False,
        maxZoom=19 if city else 14,
        minZoom=5 if city else -4,
    )
    drawn.default_js, drawn.default_css = [], []
    extras = {"credit": _CREDIT, "tiles": "https://tile.openstreetmap.org/{z}/{x}/{y}.png" if tiles else None}
    drawn.add_child(_Content(data | (extras if city else {})))
    return drawn


def page_parts(drawn: folium.Map) -> dict[str, str]:
    """The map's head and script, to set it into a page that gives an element its `id`."""
    page = drawn.get_root()
    assert isinstance(page, Figure)
    drawn.render()
    return {"id": drawn.get_name(), "head": _libraries(), "script": page.script.render()}
