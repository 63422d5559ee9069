"""Where the stations are, and where the cars start."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, isnan
from pathlib import Path

import numpy as np

from voltcab.checks import limits
from voltcab.checks.errors import InputError, suggest
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.stations import read_stations
from voltcab.network.streets import Streets
from voltcab.scenario.sections import SiteSettings, StationSettings
from voltcab.world.ground import Ground

USUAL_COUNT = 10
_Row = tuple[str, int, list[float], float | None]  # a station's name, node, ports and power cap


def numbered_name(number: int, depot: bool) -> str:
    return f"{'Depot' if depot else 'Station'} {number}"


class SiteNamer:
    """Names stations for their places. Outages and prices find stations by name, so none is given twice."""

    def __init__(self, streets: Streets | None, taken: Iterable[str]) -> None:
        self._streets, self._taken = streets, {name.casefold() for name in taken}
        self._uses: Counter[str] = Counter()

    def name(self, node: int, fallback: str, depot: bool = False) -> str:
        place = self._streets.place_name(node) if self._streets else ""
        # A bare number would pass for a station's number. A fallback that is also another station's name
        # stays, so that a reference to it still means both.
        if not place or place.isdecimal() or fallback.casefold() in self._taken:
            return fallback
        name = place = f"{place} depot" if depot else place
        while name.casefold() in self._taken:
            self._uses[place] += 1
            name = f"{place} ({self._uses[place] + 1})"
        self._taken.add(name.casefold())
        return name


@dataclass(frozen=True)
class Site:
    name: str
    node: int
    port_kw: tuple[float, ...]  # fastest first
    cap_kw: float = inf
    depot: bool = False  # for the fleet alone


def draw_nodes(ground: Ground, placement: str, count: int, origins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Nodes at random, or where requests start. A higher count leaves the first ones as they were."""
    if placement == "demand" and len(origins):
        return origins[(rng.random(count) * len(origins)).astype(int)]
    return ground.nodes(ground.random_places(rng, count))


def _distinct_nodes(
    ground: Ground, placement: str, count: int, origins: np.ndarray, rng: np.random.Generator
) -> list[int]:
    """Like `draw_nodes`, but no node is taken twice while others are free."""
    if ground.streets is None and (placement == "random" or not len(origins)):
        return ground.nodes(ground.random_places(rng, count)).tolist()
    options = rng.permutation(origins.copy()).tolist() if placement == "demand" else []
    if ground.streets is not None:
        options += rng.permutation(ground.streets.kerb_nodes).tolist()
    return np.resize(list(dict.fromkeys(options)), count).tolist()


def locate(ground: Ground, points: np.ndarray) -> np.ndarray:
    """The node at each (lon, lat), or (x, y) on a plane; negative where there is none."""
    if ground.plane is None:
        return ground.pools(None).by_position(points)
    inside = ((points >= 0) & (points <= np.array(ground.settings.plane_km))).all(axis=1)
    return np.where(inside, ground.plane.add_nodes(points), -1)


def place_stations(
    settings: StationSettings, ground: Ground, origins: np.ndarray, rng: np.random.Generator
) -> tuple[list[Site], ImportReport | None]:
    """The public stations, then the depots."""
    usual_ports, report = settings.port_kw or [settings.kw] * settings.ports, None

    def listed(key: str, given: list[SiteSettings]) -> list[_Row]:
        rows = []
        for number, (one, node) in enumerate(
            zip(given, locate(ground, np.array([one.at for one in given]).reshape(-1, 2)), strict=True)
        ):
            if node < 0:
                raise InputError(
                    f"stations.{key}.{number} is at {one.at}, off the network. Give [lon, lat] on streets and "
                    "[x, y] in km on a plane, or set stations.count."
                )
            own_ports = [one.kw or settings.kw] * (one.ports or settings.ports) if one.kw or one.ports else None
            rows.append((one.name or "", node, one.port_kw or own_ports or usual_ports, one.cap_kw))
        return rows

    if settings.file:
        rows, report = stations_on(ground, Path(settings.file), settings)
    elif settings.sites is None:
        count = USUAL_COUNT if settings.count is None else settings.count
        limits.check("Ports in all", count * len(usual_ports), limits.PORTS, "Lower stations.count or .ports.")
        nodes = _distinct_nodes(ground, settings.placement, count, origins, rng)
        rows = [("", node, usual_ports, None) for node in nodes]
    else:
        rows = listed("sites", settings.sites)
    depots, sites = listed("depots", settings.depots) if settings.depots else [], []
    namer = SiteNamer(ground.streets, (name for name, *_ in rows + depots))
    for number, (name, node, ports, cap_kw) in enumerate(rows + depots):
        depot, fastest_first = number >= len(rows), tuple(sorted(ports, reverse=True))
        name = name or namer.name(int(node), numbered_name(number, depot), depot)
        sites.append(Site(name, int(node), fastest_first, cap_kw or settings.cap_kw or inf, depot))
    return sites, report


def stations_on(ground: Ground, path: Path, settings: StationSettings) -> tuple[list[_Row], ImportReport]:
    """The stations of a file that lie on this ground."""
    stations = read_stations(path, settings)
    table, report = stations.table, stations.report
    if stations.on_plane != (ground.plane is not None):
        raise InputError(
            f"{path}: stations need the columns {'x_km and y_km' if ground.plane else 'lon and lat'} here."
        )
    nodes = locate(ground, table[["lon", "lat"]].to_numpy(float))
    keep = report.sift({"swapped_coordinates": nodes == -2, "off_network": nodes < 0})
    if report.rows and not keep.any():
        swapped = report.dropped["swapped_coordinates"]
        cure = "Latitude and longitude are swapped." if swapped else "Check its city and the [stations] filters."
        raise InputError(f"{path} has no usable station ({report.reasons()}). {cure}")
    limits.check(f"Stations in {path}", keep.sum(), limits.STATIONS, "Keep fewer.")
    kept = zip(table.name[keep], nodes[keep], table.port_kw[keep], table.cap_kw[keep], strict=True)
    return [(name, node, ports, None if isnan(cap) else cap) for name, node, ports, cap in kept], report


def find_stations(sites: list[Site], wanted: int | str | None, key: str) -> list[int]:
    """The stations meant by a name, a number, or "Station 3" for number 3; all of them by None."""
    if wanted is None:
        return list(range(len(sites)))
    named = [number for number, site in enumerate(sites) if site.name.casefold() == str(wanted).casefold()]
    if named and isinstance(wanted, str):
        return named
    if str(wanted).isdecimal() and int(wanted) < len(sites):
        return [int(wanted)]
    for number, site in enumerate(sites):
        if numbered_name(number, site.depot).casefold() == str(wanted).casefold():
            return [number]
    hint = suggest(str(wanted), (site.name for site in sites))
    raise InputError(f"{key}: there is no station {wanted!r}; numbers start at 0. {hint}")
