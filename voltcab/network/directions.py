"""Which ways each edge of a graph can be driven."""

from typing import Any

import networkx as nx

from voltcab.network import tags

Edge = tuple[Any, Any, dict[str, Any]]


def directed_edges(graph: nx.Graph, notes: list[str]) -> list[Edge]:
    """An edge for every direction of every street, without loops."""
    edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
    return _with_ways_back(edges, notes) if graph.is_directed() else _both_ways(edges, notes)


def _one_way(edge: Edge) -> bool | None:
    return tags.one_way(str(edge[2].get("oneway", "")))


def _is_reversed(edge: Edge) -> bool:
    """OSMnx marks the edges that run against the direction in which the street was drawn."""
    return True in tags.flags(str(edge[2].get("reversed", "")))


def _turned(edge: Edge) -> Edge:
    tail, head, data = edge
    was = tags.flags(str(data.get("reversed", ""))) or {False}
    return head, tail, data | {"reversed": [not flag for flag in was]}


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
    if any("oneway" in data or "reversed" in data for *_, data in edges) and not any(map(_is_reversed, edges)):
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
