"""Finding the nearest cars and stations by road time."""

from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from voltcab.network import search
from voltcab.network.base import Locator, Route
from voltcab.network.streets import Streets

if TYPE_CHECKING:
    from voltcab.network.roads import RoadNetwork

_REMEMBERED_NODES = 2_000_000


class Arcs:
    """The streets as a search walks them. It waits mostly for memory, so nodes that are near get near slots."""

    def __init__(self, streets: Streets, edge_ms: Callable[[int], np.ndarray], against_traffic: bool) -> None:
        self.slot = np.argsort(KDTree(streets.xy).indices).astype(np.int32)  # of each node
        self.edge_heads, edge_tails = self.slot[streets.head], self.slot[streets.tail]
        near, far = (self.edge_heads, edge_tails) if against_traffic else (edge_tails, self.edge_heads)
        order = np.argsort(near, kind="stable")
        self.first = np.searchsorted(near[order], np.arange(len(self.slot) + 1)).astype(np.int32)
        self.km = streets.km[order]
        self.ends_and_ms = lru_cache(3)(
            lambda period: np.column_stack([far[order], edge_ms(period)[order]]).astype(np.int32)
        )


class RoadLocator(Locator):
    """Inside it, and in the compiled searches, a node goes by its slot."""

    def __init__(self, network: "RoadNetwork", arcs: Arcs, size: int) -> None:
        nodes = len(arcs.slot)
        self._network = network
        self._arcs = arcs

        self.present = set()
        self._items = np.full((size, 5), search.NONE, dtype=np.int32)
        self._first_at = np.full(nodes, search.NONE, dtype=np.int32)
        self._ready_s = np.full(size, -inf)
        self._due_s = np.full(size, inf)  # when a moving item passes the node it is listed at
        self._path_nodes = np.zeros((size, 0), dtype=np.int32)
        self._path_s = np.zeros((size, 0))

        self._labels = np.zeros((nodes, 3))
        self._heap = np.zeros(len(arcs.km) + 1, dtype=np.int64)
        self._trail = np.zeros((nodes, 3))
        self._stamp = 0
        self._trails: dict[tuple[int, int], tuple[float, np.ndarray]] = {}  # by node and period, oldest first
        self._remembered = 0

    def park(self, item: int, node: int, ready_s: float = -inf) -> None:
        self.present.add(item)
        self._ready_s[item], self._due_s[item] = ready_s, inf
        search.move(self._items, self._first_at, item, self._arcs.slot.item(node))

    def drive(self, item: int, route: Route, start_s: float) -> None:
        self.park(item, route.origin, start_s)
        edges = self._network.edges(route)
        steps = len(edges)
        if not steps:
            return
        if steps >= self._path_s.shape[1]:
            more = ((0, 0), (0, steps + 32 - self._path_s.shape[1]))
            self._path_nodes, self._path_s = np.pad(self._path_nodes, more), np.pad(self._path_s, more)
        edge_ms, heads = self._network.edge_ms(route.period), self._arcs.edge_heads
        search.lay_path(edges, edge_ms, heads, self._items, self._path_nodes, self._path_s, item, start_s)
        self._due_s[item] = start_s

    def remove(self, item: int) -> None:
        if item in self.present:
            self.present.remove(item)
            self._due_s[item] = inf
            search.move(self._items, self._first_at, item, search.NONE)

    def search(self, node: int, count: int, period: int = 0, now_s: float = 0.0, within_s: float = inf) -> np.ndarray:
        count = min(count, len(self.present))
        if count <= 0:
            return np.empty((0, 3))
        if self._path_s.size:
            search.advance(
                self._items, self._first_at, self._ready_s, self._due_s, self._path_nodes, self._path_s, now_s
            )
        reach_s, trail = self._trails.get((node, period), (-inf, self._trail))
        if within_s <= reach_s:
            return search.nearest_on_trail(
                trail, self._items, self._first_at, self._ready_s, count, float(now_s), float(within_s)
            )
        found, settled = self._dijkstra(node, count, period, now_s, within_s)
        if len(found) < count and within_s < inf:
            self._remember(node, period, within_s, self._trail[:settled].copy())
        return found

    def whole_network(self, node: int, period: int) -> np.ndarray:
        """Seconds and km between a node and every other, for a locator that holds nothing."""
        self._dijkstra(node, 1, period, 0.0, inf)
        return self._labels[self._arcs.slot, 1:] / [1000, 1]

    def _remember(self, node: int, period: int, reach_s: float, trail: np.ndarray) -> None:
        """A rider who found too few cars will ask again, with less time left."""
        self._remembered += len(trail) - len(self._trails.pop((node, period), (0, ()))[1])
        self._trails[node, period] = (reach_s, trail)
        while self._remembered > _REMEMBERED_NODES:
            self._remembered -= len(self._trails.pop(next(iter(self._trails)))[1])

    def _dijkstra(self, node: int, count: int, period: int, now_s: float, within_s: float) -> tuple[np.ndarray, int]:
        self._stamp += 1
        arcs = self._arcs
        return search.nearest_on_roads(
            arcs.first,
            arcs.ends_and_ms(period),
            arcs.km,
            self._items,
            self._first_at,
            self._ready_s,
            self._labels,
            self._heap,
            self._trail,
            self._stamp,
            arcs.slot.item(node),
            count,
            float(now_s),
            float(within_s),
        )


class TableLocator(Locator):
    """For a few items that come and go but never move, with the way to each from every node worked out ahead."""

    def __init__(self, size: int, table: Callable[[int], np.ndarray]) -> None:
        self.present = set()
        self._listed = np.zeros(size, dtype=bool)
        self._table = table

    def park(self, item: int, node: int, ready_s: float = -inf) -> None:
        self.present.add(item)
        self._listed[item] = True

    def drive(self, item: int, route: Route, start_s: float) -> None:
        raise TypeError("A station cannot move.")

    def remove(self, item: int) -> None:
        self.present.discard(item)
        self._listed[item] = False

    def search(self, node: int, count: int, period: int = 0, now_s: float = 0.0, within_s: float = inf) -> np.ndarray:
        count = min(count, len(self.present))
        if count <= 0:
            return np.empty((0, 3))
        return search.nearest_in_table(self._table(period), self._listed, node, count, float(now_s), float(within_s))
