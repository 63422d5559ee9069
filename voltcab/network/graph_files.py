"""Road files, prepared once and cached by their content."""

import contextlib
import tempfile
import uuid
import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from xml.etree import ElementTree

from voltcab import limits, storage, text
from voltcab.errors import InputError, VoltcabError, first_line
from voltcab.network import tags
from voltcab.network.streets import Streets

if TYPE_CHECKING:
    import networkx as nx

_PREPARATION = 1  # raise it when the same file would be prepared differently
_USED_ATTRIBUTES = {
    *("x", "y", "lon", "lat", "crs"),
    *("length", "highway", "maxspeed", "speed_kph", "geometry", "oneway", "from"),
}


def road_format(path: Path) -> str | None:
    """Which kind of road file this is, by its content."""
    if path.suffix == ".npz":
        return "prepared"
    head = storage.read_head(path)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    start = text.decode(head)
    return "graphml" if "<graphml" in start else "osm" if "<osm" in start else None


def load_streets(path: Path) -> Streets:
    storage.check_file(path, limits.DOCUMENT_BYTES)
    form = road_format(path)
    if form is None:
        raise InputError(f"{path} is not GraphML, OSM XML or OSM PBF. Save the roads with osmnx.save_graphml.")
    if form == "prepared":
        return Streets.load(path)
    cached = storage.cache_dir("networks") / f"{storage.digest(path)}-{_PREPARATION}.npz"
    with contextlib.suppress(InputError):  # missing or damaged: prepare it again
        return Streets.load(cached)

    from voltcab.network.graphs import prepare  # slow to import, and not needed with a warm cache

    try:
        graph = _read_graphml(path) if form == "graphml" else _read_osm(path, form)
    except VoltcabError:
        raise
    except Exception as error:  # each parser has its own
        raise InputError(f"{path} is damaged ({first_line(error)}). Export or download it again.") from error
    streets = prepare(graph, str(path))
    with contextlib.suppress(OSError), storage.replacing(cached) as scratch:  # a cache is only a shortcut
        streets.save(scratch)
    return streets


def prepare_graph(graph: "nx.Graph") -> Path:
    """Store a NetworkX graph in the cache, and return a path to use as `network.file`."""
    from voltcab.network.graphs import prepare

    folder = storage.cache_dir("graphs")
    unnamed = folder / f"{uuid.uuid4().hex}.npz"
    with storage.replacing(unnamed) as scratch:
        prepare(graph).save(scratch)
    return unnamed.replace(folder / f"{storage.digest(unnamed)}.npz")


def _read_graphml(path: Path) -> "nx.Graph":
    """Stream the file and keep the attributes in use, in a tenth of the memory that a whole tree takes."""
    import networkx as nx

    graph: nx.Graph = nx.MultiDiGraph()
    names: dict[str | None, str] = {}
    defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}, "graph": {}}
    with storage.open_unpacked(path, limits.DOCUMENT_BYTES) as file:
        for event, element in ElementTree.iterparse(file, events=("start", "end")):
            tag = element.tag.rpartition("}")[2]
            if event == "start":
                if tag == "graph" and element.get("edgedefault") == "undirected":
                    graph = nx.MultiGraph()
            elif tag == "key" and element.get("attr.name") in _USED_ATTRIBUTES:
                name = names[element.get("id")] = element.attrib["attr.name"]
                if (default := element.find("{*}default")) is not None:
                    defaults.get(element.get("for", ""), {})[name] = default.text
            elif tag in defaults:
                data = defaults[tag] | {names[k]: item.text for item in element if (k := item.get("key")) in names}
                if tag == "node":
                    graph.add_node(element.attrib["id"], **data)
                    limits.check(f"Nodes in {path}", len(graph), limits.NODES, "Cut it down to the area served.")
                elif tag == "edge":
                    graph.add_edge(element.attrib["source"], element.attrib["target"], **data)
                else:
                    graph.graph.update(data)
                element.clear()
    return graph


def _read_osm(path: Path, form: str) -> "nx.Graph":
    """Keep the streets open to cars, then let OSMnx join them into a graph."""
    import osmnx

    if form == "pbf":
        ways, places = _pbf_streets(path)
    else:
        with storage.open_unpacked(path, limits.DOCUMENT_BYTES) as file:
            ways, places = _xml_streets(file)
    root = ElementTree.Element("osm", version="0.6")
    for node in sorted({node for nodes, _ in ways for node in nodes} & places.keys()):
        ElementTree.SubElement(root, "node", id=str(node), lon=str(places[node][0]), lat=str(places[node][1]))
    for number, (nodes, way_tags) in enumerate(_cut_at_missing_nodes(ways, places), start=1):
        way = ElementTree.SubElement(root, "way", id=str(number))
        for node in nodes:
            ElementTree.SubElement(way, "nd", ref=str(node))
        if way_tags["highway"] == "motorway":
            way_tags.setdefault("oneway", "yes")  # implied in OpenStreetMap
        for name, value in way_tags.items():
            ElementTree.SubElement(way, "tag", k=name, v=value)
    if root.find("way") is None:
        raise InputError(f"{path} holds no streets open to cars. Use an extract that includes highways.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        ElementTree.ElementTree(root).write(Path(folder) / "streets.osm", encoding="utf-8")
        return osmnx.graph_from_xml(Path(folder) / "streets.osm", retain_all=True)


Ways = list[tuple[list[int], dict[str, str]]]
Places = dict[int, tuple[float, float]]


def _cut_at_missing_nodes(ways: Ways, places: Places) -> Ways:
    """Extracts list whole ways but only the nodes inside their box."""
    pieces: Ways = []
    for nodes, way_tags in ways:
        pieces.append(([], way_tags))
        for node in nodes:
            if node in places:
                pieces[-1][0].append(node)
            else:
                pieces.append(([], way_tags))
    return [piece for piece in pieces if len(piece[0]) > 1]


def _xml_streets(file: IO[bytes]) -> tuple[Ways, Places]:
    ways: Ways = []
    places: Places = {}
    for _, element in ElementTree.iterparse(file):
        if element.tag == "node" and "lon" in element.attrib:
            places[int(element.attrib["id"])] = float(element.attrib["lon"]), float(element.attrib["lat"])
        elif element.tag == "way" and element.get("action") != "delete":
            way_tags = {tag.attrib["k"]: tag.attrib["v"] for tag in element.iter("tag")}
            if tags.is_public_street(way_tags):
                ways.append(([int(node.attrib["ref"]) for node in element.iter("nd")], way_tags))
        if element.tag in ("node", "way", "relation"):
            element.clear()
    return ways, places


def _pbf_streets(path: Path) -> tuple[Ways, Places]:
    try:
        import osmium
    except ImportError:
        raise InputError(f"Reading {path} needs osmium. Install it with: pip install osmium") from None
    ways: Ways = []
    places: Places = {}
    reader = osmium.FileProcessor(osmium.io.File(str(path), "pbf")).with_locations()
    for way in reader.with_filter(osmium.filter.KeyFilter("highway")):
        if isinstance(way, osmium.osm.Way) and tags.is_public_street(way_tags := dict(way.tags)):
            ways.append(([node.ref for node in way.nodes], way_tags))
            places.update({node.ref: (node.lon, node.lat) for node in way.nodes if node.location.valid()})
    return ways, places
