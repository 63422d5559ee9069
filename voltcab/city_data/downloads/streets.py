"""A place's drivable streets, through OSMnx."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import requests
import shapely

from voltcab import limits, progress, storage
from voltcab.city_data.downloads.fetching import CONNECT_S, USER_AGENT, BrokenAnswerError, cached, retrying
from voltcab.city_data.shapes import read_shapes
from voltcab.errors import InputError, first_line
from voltcab.network.streets import KM_PER_DEGREE, Streets
from voltcab.scenario.sections import ServiceSettings


def streets_of_place(place: str, services: ServiceSettings) -> Path:
    def outline() -> shapely.Geometry:
        import osmnx

        try:
            return _ask(services.nominatim, services, lambda: osmnx.geocode_to_gdf(place)).union_all()
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"network.place: no outline was found for '{place}'. Add its region and country, "
                "or give network.polygon."
            ) from error

    return _streets(f"{services.nominatim} {place}", outline, services)


def streets_in_polygon(path: Path, services: ServiceSettings) -> Path:
    def outline() -> shapely.Geometry:
        area = read_shapes(path).make_valid(method="structure", keep_collapsed=False).union_all()
        if area.geom_type not in ("Polygon", "MultiPolygon"):
            raise InputError(f"{path} must hold polygons only. Draw the outline of the area served.")
        return area

    return _streets(storage.digest(path), outline, services)


def _streets(request: str, outline: Callable[[], shapely.Geometry], services: ServiceSettings) -> Path:
    def fetch(path: Path) -> None:
        import osmnx

        from voltcab.network.graphs import prepare

        with progress.task("Downloading streets"):
            area = outline()
            km2 = area.area * KM_PER_DEGREE**2
            limits.check("Square km of streets to download", km2, limits.DOWNLOAD_KM2, "Use an .osm.pbf extract.")
            try:
                graph = _ask(services.overpass, services, lambda: osmnx.graph_from_polygon(area, network_type="drive"))
            except ValueError as error:
                raise InputError(f"No streets were found there ({first_line(error)}). Check the outline.") from error
        prepare(graph, "the downloaded area").save(path)

    return cached("streets.npz", f"{services.overpass} {request}", fetch, Streets.load)


def _refuse_broken(response: requests.Response, **_: Any) -> None:
    """OSMnx would retry a busy server for ever, and take a timed-out query's part for the whole."""
    response.raise_for_status()
    if response.is_redirect:
        return
    try:
        answer = response.json()
    except ValueError:
        raise BrokenAnswerError("the answer is not whole JSON") from None
    if isinstance(answer, dict) and "error" in str(answer.get("remark", "")):
        raise BrokenAnswerError(answer["remark"])


@contextmanager
def _osmnx_settings(services: ServiceSettings) -> Iterator[None]:
    from osmnx import settings

    ours = {
        "overpass_url": services.overpass,
        "nominatim_url": services.nominatim,
        "requests_timeout": max(1, round(services.timeout_s)),
        "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": _refuse_broken}},
        "http_user_agent": f"{USER_AGENT} {settings.http_user_agent}",
        "use_cache": False,
        "overpass_rate_limit": False,  # a busy server is retried here, a bounded number of times
        "doh_url_template": None,  # or it would ask a host that the user never named
    }
    theirs = {name: getattr(settings, name) for name in ours}
    vars(settings).update(ours)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        vars(settings).update(theirs)


def _ask(address: str, services: ServiceSettings, question: Callable[[], Any]) -> Any:
    # OSMnx has one time-out for connecting and for answering, so a short knock comes first.
    knock_s = (min(CONNECT_S, services.timeout_s), services.timeout_s)
    retrying(address, services, lambda: requests.head(address, headers={"User-Agent": USER_AGENT}, timeout=knock_s))
    with _osmnx_settings(services):
        return retrying(address, services, question)
