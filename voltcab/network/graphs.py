"""From a NetworkX graph, as OSMnx makes them, to `Streets`."""

import math
import re
from collections import defaultdict
from statistics import median
from typing import Any

import networkx as nx
import numpy as np
import pyproj
import shapely
import tzfpy

from voltcab.checks import limits
from voltcab.checks.errors import InputError, first_line
from voltcab.network import tags
from voltcab.network.streets import LONGEST_NAME, ROAD_CLASSES, Streets

_EARTH = pyproj.Geod(a=6371009, b=6371009)  # the sphere OSMnx measures on
_OWN_KMH = (1.0, 200.0)

Edge = tuple[Any, Any, dict[str, Any]]


def prepare(graph: nx.Graph, source: str = "the graph") -> Streets:
    """Keep the largest part in which cars can get everywhere, and give every street a length and a speed."""
    limits.check(f"Nodes in {source}", len(graph), limits.NODES, "Cut the graph down to the area served.")
    notes = list(graph.graph.get("voltcab_notes", ()))
    edges = _directed_edges(graph, notes)
    open_edges = [edge for edge in edges if tags.open_to_cars(edge[2])]
    if closed := len(edges) - len(open_edges):
        notes.append(f"{closed:,} edges are closed to cars or reversible, and are left out.")
    links = nx.DiGraph((tail, head) for tail, head, _ in open_edges)
    kept: set[Any] = max(nx.strongly_connected_components(links), key=len, default=set())
    if len(kept) < 2:
        raise InputError(f"{source} has no streets that cars can drive both to and from. Use a drive network.")
    # A fixed order makes results independent of the order in the file.
    nodes = sorted(kept, key=lambda node: (len(str(node)), str(node)))
    number = {node: index for index, node in enumerate(nodes)}
    streets = [edge for edge in open_edges if edge[0] in kept and edge[1] in kept]
    streets.sort(key=lambda edge: (number[edge[0]], number[edge[1]]))
    tail, head = (np.array([number[edge[end]] for edge in streets], dtype=np.int32) for end in (0, 1))

    to_degrees = _transformer(graph, source)
    stored = np.array([_position(graph, node, source) for node in nodes])
    lon, lat = to_degrees.transform(*stored.T)
    if not (np.abs(lon).max() <= 180 and np.abs(lat).max() <= 90):
        raise InputError(f"{source}: x and y are not degrees. Give the graph its 'crs' attribute, like EPSG:32618.")
    bend_starts, bends = _bends(streets, stored[tail], stored[head], source, notes)
    bends = np.column_stack(to_degrees.transform(*bends.T))

    attributes = [data for *_, data in streets]
    km = _stated_km(attributes, _EARTH.inv(lon[tail], lat[tail], lon[head], lat[head])[2], source, notes)
    for edge in np.flatnonzero(~(km >= 0)):
        between = bends[bend_starts[edge] : bend_starts[edge + 1]]
        line = np.vstack([[lon[tail[edge]], lat[tail[edge]]], between, [lon[head[edge]], lat[head[edge]]]])
        km[edge] = _EARTH.line_length(*line.T) / 1000
    kinds = [str(data.get("highway", "")) for data in attributes]
    if odd := [kind for kind in kinds if not (tags.is_blank(kind) or tags.is_known_kind(kind))]:
        notes.append(f"{len(odd):,} edges have an unknown highway, like {odd[0][:40]!r}, and count as local streets.")
    posted = np.array([_posted_kmh(data) for data in attributes], dtype=float)
    own_kmh, own_source = _own_speeds(attributes, km, notes)
    if np.isnan(posted).all():  # with nothing posted, the graph's own speeds are the best guess at the limits
        posted = own_kmh
    names, name_of_edge = _numbered_names(attributes)
    return Streets(
        node_ids=_node_ids(nodes),
        lon=lon,
        lat=lat,
        tail=tail,
        head=head,
        km=km,
        limit_kmh=_filled_limits(posted, kinds),
        road_class=np.array([ROAD_CLASSES.index(tags.road_kind(kind)[0]) for kind in kinds], dtype=np.int8),
        bend_starts=bend_starts,
        bends=bends,
        timezone=tzfpy.get_tz(float(np.median(lon)), float(np.median(lat))) or "UTC",
        dropped_nodes=len(graph) - len(nodes),
        closed_edges=closed,
        assumed_limits=int(np.isnan(posted).sum()),
        own_kmh=own_kmh if own_source else np.empty(0),
        own_source=own_source,
        notes=tuple(notes),
        off_ground=np.array([tags.is_off_ground(data) for data in attributes], dtype=bool),
        names=names,
        name_of_edge=name_of_edge,
    )


def _stated_km(edges: list[dict[str, Any]], straight_m: np.ndarray, source: str, notes: list[str]) -> np.ndarray:
    """NaN where an edge has no usable length. The unit is checked against the distance between the ends."""
    metres = np.array([_number(data.get("length")) for data in edges])
    if unusable := sum("length" in data and not length >= 0 for data, length in zip(edges, metres, strict=True)):
        notes.append(f"{unusable:,} edges have a length that is not a number of metres, and are measured on the map.")
    checked = (metres > 0) & (straight_m > 0)  # zero is the same in any unit
    ratio = np.median(metres[checked] / straight_m[checked]) if checked.any() else 1.0
    doubt = f"the usual edge's length is {ratio:.2g} times the metres between its ends. Give lengths in metres."
    if ratio < 0.002:  # kilometres, miles or degrees
        raise InputError(f"{source}: {doubt}")
    if not 0.5 < ratio < 3:
        notes.append(f"In this graph {doubt}")
    return metres / 1000


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def _position(graph: nx.Graph, node: Any, source: str) -> tuple[float, float]:
    data = graph.nodes[node]
    x, y = _number(data.get("x", data.get("lon"))), _number(data.get("y", data.get("lat")))
    if math.isnan(x + y):
        raise InputError(f"{source}: node {node} has no position. Give every node numbers for 'x' and 'y'.")
    return x, y


def _transformer(graph: nx.Graph, source: str) -> pyproj.Transformer:
    crs = graph.graph.get("crs") or "EPSG:4326"
    # Early OSMnx wrote "{'init': 'epsg:4326'}" or "+init=epsg:4326", and projections as dictionaries.
    if code := re.search(r"init\W+(epsg:\d+)", str(crs), re.IGNORECASE):
        crs = code[1]
    elif str(crs).startswith("{'"):
        crs = " ".join(f"+{k}={v}" for k, v in re.findall(r"'(\w+)': '?([^,'}]+)", str(crs)) if v != "False")
    try:
        return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{source}: its crs {crs!r} is unknown. Use a code like EPSG:4326.") from error


def _bends(
    streets: list[Edge], starts: np.ndarray, ends: np.ndarray, source: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The inner points of every street, in the direction of travel."""
    pieces, astray = [np.empty((0, 2))], 0
    for (tail, head, data), start, end in zip(streets, starts, ends, strict=True):
        try:
            points = shapely.get_coordinates(_line(data.get("geometry")))
        except (shapely.errors.ShapelyError, TypeError, ValueError, KeyError, AttributeError) as error:
            raise InputError(
                f"{source}: the geometry of edge {tail}-{head} is broken ({first_line(error)}). Save the graph again."
            ) from error
        if len(points) > 2 and math.dist(points[0], start) > math.dist(points[-1], start):
            points = points[::-1]
        if len(points) > 2 and math.dist(points[0], start) > 100 * math.dist(start, end) > 0:  # another projection
            points, astray = points[:0], astray + 1
        pieces.append(points[1:-1])
    if astray:
        notes.append(f"{astray:,} edges have a geometry far from their nodes, and are taken as straight.")
    return np.cumsum([len(piece) for piece in pieces]), np.concatenate(pieces)


def _line(geometry: Any) -> shapely.Geometry | None:
    """GraphML holds WKT; JSON may also hold GeoJSON or a list of points."""
    if tags.is_blank(geometry):
        return None
    readers: dict[type, Any] = {str: shapely.from_wkt, dict: shapely.geometry.shape, list: shapely.LineString}
    return readers[type(geometry)](geometry) if type(geometry) in readers else geometry


def _numbered_names(edges: list[dict[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct names in order, and each edge's index among them. Both are empty if no edge has a name."""
    written = (data.get("name") for data in edges)
    names = ["" if tags.is_blank(name) else tags.short_name(str(name))[:LONGEST_NAME] for name in written]
    distinct, of_edge = np.unique(np.array(names if any(names) else [], dtype=str), return_inverse=True)
    return distinct, of_edge.astype(np.int32)


def _node_ids(nodes: list[Any]) -> np.ndarray:
    names = [str(node) for node in nodes]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names):
        return np.array([int(name) for name in names], dtype=np.int64)
    return np.array(names)


def _directed_edges(graph: nx.Graph, notes: list[str]) -> list[Edge]:
    """An edge for every direction of every street, without loops."""
    edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
    return _with_ways_back(edges, notes) if graph.is_directed() else _both_ways(edges, notes)


def _one_way(edge: Edge) -> bool | None:
    return tags.one_way(str(edge[2].get("oneway", "")))


def _against_drawing(data: dict[str, Any]) -> frozenset[bool]:
    """OSMnx marks the edges that run against the direction in which the street was drawn. A joined one may do both."""
    return tags.flags(str(data.get("reversed", ""))) or frozenset([False])


def _turned(edge: Edge) -> Edge:
    tail, head, data = edge
    return head, tail, data | {"reversed": [not flag for flag in _against_drawing(data)]}


def _both_ways(edges: list[Edge], notes: list[str]) -> list[Edge]:
    """Undirected edges run both ways, unless OSMnx has noted where a one-way street starts."""
    found, unknown = [], 0
    for one, other, data in edges:
        start = str(data.get("from"))
        edge = (other, one, data) if start == str(other) else (one, other, data)
        found.append(edge)
        if not (_one_way(edge) and start == str(edge[0])):
            found.append(_turned(edge))
            unknown += bool(_one_way(edge))
    if unknown:
        notes.append(
            f"{unknown:,} one-way streets are driven both ways: the graph is undirected and they have no 'from'. "
            "Save it as a directed graph."
        )
    return found


def _with_ways_back(edges: list[Edge], notes: list[str]) -> list[Edge]:
    """Add the second direction of two-way streets, if the graph's habit is to store them once."""
    pairs = {edge[:2] for edge in edges}

    def stored_once(streets: list[Edge]) -> bool:
        alone = sum((head, tail) not in pairs for tail, head, _ in streets)
        return alone > 0 and alone >= (len(streets) - alone) / 2

    two_way = [edge for edge in edges if _one_way(edge) is False]
    # OSMnx's all_oneway keeps OpenStreetMap's own tags, in which most two-way streets have none.
    tagged = any("oneway" in data or "reversed" in data for *_, data in edges)
    if tagged and not any(True in _against_drawing(data) for *_, data in edges):
        untagged = [edge for edge in edges if _one_way(edge) is None and not tags.implies_one_way(edge[2])]
        two_way += untagged if stored_once(two_way + untagged) else []
    if stored_once(two_way):
        # Two streets may join the same corners, so the way back must also have the same length.
        there = {(tail, head, data.get("length")) for tail, head, data in two_way}
        added = [_turned(edge) for edge in two_way if (edge[1], edge[0], edge[2].get("length")) not in there]
        notes.append(f"{len(added):,} streets stored as one edge, and not marked one-way, are driven both ways.")
        return [_turned(edge) if _drawn_backwards(edge) else edge for edge in edges] + added
    # Among streets that are stored twice, a missing direction was most likely removed on purpose.
    if alone := sum((head, tail) not in pairs for tail, head, _ in two_way):
        notes.append(
            f"{alone:,} edges with oneway false have no edge back, unlike the graph's other two-way streets, and "
            "are driven one way only. Add the edges back if they are two-way."
        )
    return edges


def _drawn_backwards(edge: Edge) -> bool:
    """OSMnx, known by its `reversed`, has turned such streets already."""
    return str(edge[2].get("oneway")) in tags.AGAINST_DRAWING and "reversed" not in edge[2]


def _posted_kmh(data: dict[str, Any]) -> float | None:
    """The believable limit in the direction of travel, if the tags give one."""
    against = {True} if str(data.get("oneway")) in tags.AGAINST_DRAWING else _against_drawing(data)
    posted = [tags.maxspeed(data, backward) for backward in sorted(against)]
    return tags.limit_kmh(posted[0] if len(set(posted)) == 1 else str(posted), str(data.get("highway", "")))


def _filled_limits(posted: np.ndarray, kinds: list[str]) -> np.ndarray:
    """A street without a limit gets the usual one for its kind here, else a general one."""
    seen = defaultdict(list)
    for kind, kmh in zip(kinds, posted.tolist(), strict=True):
        if kmh > 0:
            seen[kind].append(kmh)
    usual = {kind: median(values) for kind, values in seen.items() if len(values) >= 10}
    return np.where(posted > 0, posted, [usual.get(kind, tags.road_kind(kind)[1]) for kind in kinds])


def _own_speeds(edges: list[dict[str, Any]], km: np.ndarray, notes: list[str]) -> tuple[np.ndarray, str]:
    """In km/h, NaN where an edge has none; and the attributes they come from."""
    stated = {name: _numbers(edges, name) for name in tags.OWN_SPEEDS}
    with np.errstate(divide="ignore", invalid="ignore"):
        stated["travel_time"] = timed = km / _numbers(edges, "travel_time") * 3600
    kmh, used = np.full(len(edges), np.nan), []
    for name, values in stated.items():
        usable = np.isnan(kmh) & (values >= _OWN_KMH[0]) & (values <= _OWN_KMH[1])
        kmh[usable] = values[usable]
        if usable.any():
            used.append(name)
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
