"""Hub labels: any two nodes' exact time from two short rows of numbers, on graphs small enough to hold them.

The hierarchy's order gives a tree in which every route between two nodes passes one of their common ancestors. A
node's label is its time to and from each of its ancestors.
"""

from typing import NamedTuple

import numpy as np

from voltcab.network.compiling import compiled, fields, filled, inlined
from voltcab.network.streets import Streets

FAR = 2**30 - 1  # milliseconds; two of them still fit 32 bits
_PLACE = fields(row="i4", visit="i4", first="2i4", end="2i4")  # `visit` is its turn, depth first
_STREET = fields(edge="i4", ms="i4", far="i4", far_row="i4", far_depth="i4")
# The places and `shallowest` of the tree; the times to and from the hubs; the streets; and each one's km.
Labels = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Tree(NamedTuple):
    """Its arrays go by rank in the hierarchy, but for `places`, which goes by node."""

    first_up: np.ndarray
    up: np.ndarray  # each rank's higher neighbours, shortcuts included, in order
    rows: np.ndarray  # where each label starts, and the last one ends
    edge_arcs: np.ndarray  # of each street: twice its place in `up`, plus one if it leads down; -1 for a loop
    places: np.ndarray
    streets: np.ndarray  # those that leave each node, and those that reach it
    shallowest: np.ndarray  # [k, v] is the least depth in the 2**k visits from v on


def tree_of(streets: Streets, order: list[int], most_cells: int) -> Tree | None:
    count, rank = len(order), np.argsort(order)
    tails, heads = rank[streets.tail], rank[streets.head]
    lows, highs = np.minimum(tails, heads), np.maximum(tails, heads)
    higher: list[set[int]] = [set() for _ in order]
    for low, high in zip(lows[lows < highs].tolist(), highs[lows < highs].tolist(), strict=True):
        higher[low].add(high)
    ups, sizes = [], [1] * count
    for low in range(count):
        ups.append(sorted(higher[low]))
        if ups[low]:
            higher[ups[low][0]].update(ups[low][1:])
            sizes[ups[low][0]] += sizes[low]
    depths, visits, next_visit = [0] * count, [0] * count, [1] * count
    for low in reversed(range(count - 1)):
        parent = ups[low][0]
        depths[low], visits[low] = depths[parent] + 1, next_visit[parent]
        next_visit[parent], next_visit[low] = visits[low] + sizes[low], visits[low] + 1
    rows = np.append(0, np.cumsum(np.add(depths, 1)))
    if rows[-1] > most_cells:
        return None
    lengths, up = [len(some) for some in ups], np.array([high for some in ups for high in some])
    arcs = (np.repeat(np.arange(count), lengths) * count + up).searchsorted(lows * count + highs)
    shallowest = [np.array(depths, dtype=np.int16)[np.argsort(visits)]]
    while 2 ** len(shallowest) <= count:
        shallowest.append(np.minimum(shallowest[-1], np.roll(shallowest[-1], -(2 ** (len(shallowest) - 1)))))
    places = filled(count, _PLACE, row=rows[rank], visit=np.array(visits)[rank])
    ways = np.zeros((2, len(tails)), _STREET)
    for way, (near, far) in enumerate(((streets.tail, streets.head), (streets.head, streets.tail))):
        edges = np.argsort(near, kind="stable")
        firsts, ends = near[edges].searchsorted(np.arange(count + 1)), rank[far[edges]]
        places["first"][:, way], places["end"][:, way] = firsts[:-1], firsts[1:]
        ways[way] = filled(
            len(edges), _STREET, edge=edges, far=far[edges], far_row=rows[ends], far_depth=np.array(depths)[ends]
        )
    edge_arcs = np.where(lows < highs, 2 * arcs + (tails > heads), -1)
    return Tree(np.append(0, np.cumsum(lengths)), up, rows, edge_arcs, places, ways, np.array(shallowest))


def labelled(tree: Tree, edge_km: np.ndarray, edge_ms: np.ndarray) -> Labels:
    labels, streets = _labels(tree.first_up, tree.up, tree.rows, tree.edge_arcs, edge_ms), tree.streets.copy()
    streets["ms"] = edge_ms[streets["edge"]]
    return tree.places, tree.shallowest, labels, streets, edge_km


@compiled
def _labels(
    first_up: np.ndarray, up: np.ndarray, rows: np.ndarray, edge_arcs: np.ndarray, ms: np.ndarray
) -> np.ndarray:
    """Row 0 holds the times to the ancestors, and row 1 those from them."""
    weights = np.full(2 * len(up), FAR, np.int32)
    for edge, arc in enumerate(edge_arcs):
        if arc >= 0:
            weights[arc] = min(weights[arc], ms[edge])
    for low in range(len(rows) - 1):
        for one in range(first_up[low], first_up[low + 1]):
            arc = first_up[up[one]]
            for other in range(one + 1, first_up[low + 1]):
                while up[arc] != up[other]:
                    arc += 1
                weights[2 * arc] = min(weights[2 * arc], weights[2 * one + 1] + weights[2 * other])
                weights[2 * arc + 1] = min(weights[2 * arc + 1], weights[2 * other + 1] + weights[2 * one])
    labels = np.full((2, rows[-1]), FAR, np.int32)
    for way in range(2):
        for low in range(len(rows) - 2, -1, -1):
            own = labels[way, rows[low] : rows[low + 1]]
            own[-1] = 0
            for arc in range(first_up[low], first_up[low + 1]):
                theirs, weight = labels[way, rows[up[arc]] : rows[up[arc] + 1]], weights[2 * arc + way]
                for hub in range(len(theirs)):
                    own[hub] = min(own[hub], np.int32(weight + theirs[hub]))
    return labels


@inlined
def _common_hubs(places: np.ndarray, shallowest: np.ndarray, origin: int, destination: int) -> int:
    """Of two different nodes."""
    one, other = places[origin].visit, places[destination].visit
    first, last, level = min(one, other) + 1, max(one, other), 0
    while 2 << level <= last - first + 1:
        level += 1
    return int(min(shallowest[level, first], shallowest[level, last + 1 - (1 << level)]))


@inlined
def time_ms(places: np.ndarray, shallowest: np.ndarray, labels: np.ndarray, origin: int, destination: int) -> int:
    """FAR if it is too long to tell."""
    if origin == destination:
        return 0
    # With unsigned places and 32-bit sums, the loop compiles to vector instructions.
    best, out, back = np.int32(FAR), np.uint64(places[origin].row), np.uint64(places[destination].row)
    for hub in range(np.uint64(_common_hubs(places, shallowest, origin, destination))):
        best = min(best, np.int32(labels[0, out + hub] + labels[1, back + hub]))
    return int(best)


@compiled
def times_ms(labels: Labels, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """From every origin to every destination."""
    places, shallowest, times = labels[:3]
    table = np.empty((len(origins), len(destinations)))
    for row, origin in enumerate(origins):
        for column, destination in enumerate(destinations):
            table[row, column] = time_ms(places, shallowest, times, origin, destination)
    return table


@inlined
def _climb(labels: Labels, way: int, node: int, hub: int, edges: np.ndarray, done: int) -> int:
    """Add the streets from a node to its ancestor at depth `hub`, with the traffic (0) or against it (1).

    Returns how many `edges` now holds, or -1 if ways tie.
    """
    places, _, times, streets, _ = labels
    left_ms = times[way, places[node].row + hub]
    while left_ms:
        taken, ways = 0, 0
        for place in range(places[node].first[way], places[node].end[way]):
            street = streets[way, place]
            if street.far_depth >= hub and street.ms + times[way, street.far_row + hub] == left_ms:
                taken, ways = place, ways + 1
        if ways != 1:
            return -1
        edges[done], node, left_ms = streets[way, taken].edge, streets[way, taken].far, left_ms - streets[way, taken].ms
        done += 1
    return done


@compiled
def _follow(labels: Labels, origin: int, destination: int, edges: np.ndarray) -> tuple[int, float, float]:
    """Write the route's edges, and return their number, seconds and km; all zero if routes tie."""
    places, shallowest, times, _, edge_km = labels
    best_ms, best_hub, tied = FAR, 0, True
    for hub in range(_common_hubs(places, shallowest, origin, destination) if origin != destination else 0):
        ms = times[0, places[origin].row + hub] + times[1, places[destination].row + hub]
        if ms <= best_ms:
            best_ms, best_hub, tied = ms, hub, ms == best_ms
    middle = -1 if tied else _climb(labels, 0, origin, best_hub, edges, 0)
    count = -1 if middle < 0 else _climb(labels, 1, destination, best_hub, edges, middle)
    if count < 0:
        return 0, 0.0, 0.0
    for step in range((count - middle) // 2):
        edges[middle + step], edges[count - 1 - step] = edges[count - 1 - step], edges[middle + step]
    km = 0.0
    for step in range(count):
        km += edge_km[edges[step]]
    return count, best_ms / 1000, km


@compiled
def path(labels: Labels, origin: int, destination: int) -> tuple[np.ndarray, float, float]:
    """Edges, seconds and km; no edges if routes tie."""
    edges = np.empty(len(labels[0]), np.int64)
    count, seconds, km = _follow(labels, origin, destination, edges)
    return edges[:count].copy(), seconds, km


@compiled
def km_backwards(labels: Labels, origin: int, destination: int) -> float:
    """Added up from the destination, so that it rounds as in a search against the traffic; -1 if routes tie."""
    edges, edge_km, km = path(labels, origin, destination)[0], labels[-1], 0.0
    for step in range(len(edges) - 1, -1, -1):
        km += edge_km[edges[step]]
    return km if len(edges) or origin == destination else -1.0


@compiled
def paths(labels: Labels, origins: np.ndarray, destinations: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of many routes: all their edges, where each one's start, and their seconds and km."""
    longest = len(labels[0])
    edges, starts = np.empty(longest + 64 * len(origins), np.int64), np.zeros(len(origins) + 1, np.int64)
    seconds, km = np.empty(len(origins)), np.empty(len(origins))
    for n in range(len(origins)):
        if starts[n] + longest > len(edges):
            edges = np.concatenate((edges, edges))
        count, seconds[n], km[n] = _follow(labels, origins[n], destinations[n], edges[starts[n] :])
        starts[n + 1] = starts[n] + count
    return edges[: starts[-1]].copy(), starts, seconds, km
