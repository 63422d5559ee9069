"""Where the stations are, and where the cars start."""

from dataclasses import dataclass
from math import inf, isnan
from pathlib import Path

import numpy as np

from voltcab import limits
from voltcab.city_data.reading import Reading
from voltcab.city_data.stations import read_stations
from voltcab.errors import InputError, suggest
from voltcab.scenario.sections import StationSettings
from voltcab.world.ground import Ground

USUAL_COUNT = 10


@dataclass(frozen=True)
class Site:
    name: str
    node: int
    port_kw: tuple[float, ...]  # fastest first
    cap_kw: float = inf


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
) -> tuple[list[Site], Reading | None]:
    usual_ports = settings.port_kw or [settings.kw] * settings.ports

    def site(number: int, name: str | None, node: int, ports: list[float], cap_kw: float | None = None) -> Site:
        fastest_first = tuple(sorted(ports, reverse=True))
        return Site(name or f"Station {number}", int(node), fastest_first, cap_kw or settings.cap_kw or inf)

    if settings.file:
        rows, reading = stations_on(ground, Path(settings.file), settings)
        return [site(number, *row) for number, row in enumerate(rows)], reading
    if settings.sites is None:
        count = USUAL_COUNT if settings.count is None else settings.count
        limits.check("Ports in all", count * len(usual_ports), limits.PORTS, "Lower stations.count or .ports.")
        nodes = _distinct_nodes(ground, settings.placement, count, origins, rng)
        return [site(number, None, node, usual_ports) for number, node in enumerate(nodes)], None
    sites = []
    located = locate(ground, np.array([given.at for given in settings.sites]).reshape(-1, 2))
    for number, (given, node) in enumerate(zip(settings.sites, located, strict=True)):
        if node < 0:
            raise InputError(
                f"stations.sites.{number} is at {given.at}, off the network. Give [lon, lat] on streets and "
                "[x, y] in km on a plane, or set stations.count."
            )
        own_ports = [given.kw or settings.kw] * (given.ports or settings.ports) if given.kw or given.ports else None
        sites.append(site(number, given.name, node, given.port_kw or own_ports or usual_ports, given.cap_kw))
    return sites, None


def stations_on(
    ground: Ground, path: Path, settings: StationSettings
) -> tuple[list[tuple[str, int, list[float], float | None]], Reading]:
    """The name, node, ports and power cap of each station in a file that lies on this ground."""
    stations = read_stations(path, settings)
    table, reading = stations.table, stations.reading
    if stations.on_plane != (ground.plane is not None):
        raise InputError(
            f"{path}: stations need the columns {'x_km and y_km' if ground.plane else 'lon and lat'} here."
        )
    nodes = locate(ground, table[["lon", "lat"]].to_numpy(float))
    keep = reading.sift({"swapped_coordinates": nodes == -2, "off_network": nodes < 0})
    if reading.rows and not keep.any():
        swapped = reading.dropped["swapped_coordinates"]
        cure = "Latitude and longitude are swapped." if swapped else "Check its city and the [stations] filters."
        raise InputError(f"{path} has no usable station ({reading.reasons()}). {cure}")
    limits.check(f"Stations in {path}", keep.sum(), limits.STATIONS, "Keep fewer.")
    kept = zip(table.name[keep], nodes[keep], table.port_kw[keep], table.cap_kw[keep], strict=True)
    return [(name, node, ports, None if isnan(cap) else cap) for name, node, ports, cap in kept], reading


def find_stations(sites: list[Site], wanted: int | str | None, key: str) -> list[int]:
    """The stations meant by a name or a number; all of them by None."""
    if wanted is None:
        return list(range(len(sites)))
    named = [number for number, site in enumerate(sites) if site.name.casefold() == str(wanted).casefold()]
    if named and isinstance(wanted, str):
        return named
    if str(wanted).isdecimal() and int(wanted) < len(sites):
        return [int(wanted)]
    hint = suggest(str(wanted), (site.name for site in sites))
    raise InputError(f"{key}: there is no station {wanted!r}; numbers start at 0. {hint}")
