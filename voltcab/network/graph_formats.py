"""Saved graphs: GraphML, node-link JSON and OSMnx's GeoPackage."""

import io
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.files import storage, text
from voltcab.network import tags
from voltcab.network.edge_speeds import OWN_SPEEDS

if TYPE_CHECKING:
    import networkx as nx

_USED_ATTRIBUTES = {
    *("x", "y", "lon", "lat", "crs", "length", "geometry", "from", "reversed", "travel_time"),
    *OWN_SPEEDS,
    *tags.USED,
}


def read_graphml(path: Path) -> "nx.Graph":
    """Stream the file and keep the attributes in use, in a tenth of the memory that a whole tree takes."""
    import networkx as nx

    graph: nx.Graph = nx.MultiDiGraph()
    names: dict[str | None, str] = {}
    defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}, "graph": {}}
    with storage.open_unpacked(path, limits.DOCUMENT_BYTES) as file:
        # An editor that changes the encoding leaves the XML declaration as it was.
        encoding = text.detect_encoding(storage.read_head(path))
        source = file if encoding == "utf-8" else io.TextIOWrapper(file, encoding, errors="replace")
        for event, element in ElementTree.iterparse(source, events=("start", "end")):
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
                    graph.add_node(element.attrib["id"], **_used(data))
                    limits.check(f"Nodes in {path}", len(graph), limits.NODES, "Cut it down to the area served.")
                elif tag == "edge":
                    graph.add_edge(element.attrib["source"], element.attrib["target"], **_used(data))
                else:
                    graph.graph.update(_used(data))
                element.clear()
    return graph


def _used(data: dict[str, Any]) -> dict[str, Any]:
    """Tables give every edge every attribute, and leave it blank."""
    used = {name: value.strip() if isinstance(value, str) else value for name, value in data.items()}
    return {name: value for name, value in used.items() if name in _USED_ATTRIBUTES and not tags.is_blank(value)}


def is_node_link(start: str) -> bool:
    first_key = r'\s*\{\s*"(directed|multigraph|graph|nodes|links|edges)"\s*:'
    # An API's answer may open with "links" too, but has no sources in them.
    return bool(re.match(first_key, start) and re.search(r'"(multigraph|directed|nodes|target)"\s*:', start))


def read_node_link(path: Path) -> "nx.Graph":
    import networkx as nx

    with storage.open_unpacked(path, limits.DOCUMENT_BYTES) as file:
        document = json.loads(text.decode(file.read()))
    links = document.get("links", document.get("edges"))  # NetworkX has used both names
    if links is None or "nodes" not in document or not isinstance(document.get("directed"), bool):
        raise InputError(
            f"{path} needs 'nodes', 'links' or 'edges', and 'directed' as true or false. "
            "Save it with networkx.node_link_data."
        )
    graph: nx.Graph = nx.MultiDiGraph() if document["directed"] else nx.MultiGraph()
    graph.graph.update(_used(dict(document.get("graph") or {})))
    _need(path, document["nodes"], "node", ("id",))
    _need(path, links, "link", ("source", "target"))
    graph.add_nodes_from((_node(node["id"]), _used(node)) for node in document["nodes"])
    graph.add_edges_from((_node(link["source"]), _node(link["target"]), _used(link)) for link in links)
    return graph


def _node(name: Any) -> str:
    """Tools that know only one kind of number write 7 as 7.0."""
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def _need(path: Path, rows: list[dict[str, Any]], what: str, names: tuple[str, ...]) -> None:
    for number, row in enumerate(rows, start=1):
        for name in names:
            if tags.is_blank(row.get(name)):
                raise InputError(f"{path}: {what} {number} has no '{name}'. Give every {what} {' and '.join(names)}.")


def is_geopackage_graph(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
            layers = {name for (name,) in database.execute("SELECT lower(table_name) FROM gpkg_contents")}
    except sqlite3.Error:
        return False
    return {"nodes", "edges"} <= layers


def read_geopackage(path: Path) -> "nx.Graph":
    import geopandas
    import networkx as nx

    nodes, edges = (geopandas.read_file(path, layer=layer) for layer in ("nodes", "edges"))
    if nodes.crs and edges.crs:
        edges = edges.to_crs(nodes.crs)
    # By default OSMnx saves a line for each street, and where it starts in `from`.
    graph: nx.Graph = nx.MultiGraph(crs=nodes.crs) if "from" in edges else nx.MultiDiGraph(crs=nodes.crs)
    # A GIS moves or reprojects the points and leaves the columns x and y as they were.
    points = nodes.assign(x=nodes.geometry.x, y=nodes.geometry.y).to_dict("records")
    lines = edges.to_dict("records")
    _need(path, points, "node", ("osmid",))
    _need(path, lines, "edge", ("u", "v"))
    graph.add_nodes_from((_node(point["osmid"]), _used(point)) for point in points)
    for line in lines:
        graph.add_edge(_node(line["u"]), _node(line["v"]), **_used(line | {"from": _node(line.get("from", ""))}))
    return graph
