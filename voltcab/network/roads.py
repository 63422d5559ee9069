"""Exact routes on a street graph, from a customisable contraction hierarchy."""

import threading
from functools import cached_property, lru_cache
from math import inf

import numpy as np
import routingkit_cch

from voltcab.clock import PERIODS
from voltcab.errors import InputError
from voltcab.network import search
from voltcab.network.base import Locator, Network, Route
from voltcab.network.speeds import Speeds
from voltcab.network.streets import Streets

_EDGES_KEPT_WEIGHTED = 2_000_000  # bounds the memory spent on periods that may come again
_LONGEST_EDGE_MS = 2**27
_NO_EDGES = np.empty(0, dtype=np.int64)


class _Queries(threading.local):
    """A query may be used, and freed, only by the thread that made it."""

    def __init__(self) -> None:
        self.on = lru_cache(3)(routingkit_cch.CCHQuery)


_queries = _Queries()


class RoadNetwork(Network):
    """A street's time is a whole number of milliseconds, so that all searches agree exactly."""

    def __init__(self, streets: Streets, speeds: Speeds) -> None:
        self.streets = streets
        self.speeds = speeds
        self._edge_seconds = speeds.on(streets)
        kept = min(PERIODS, max(3, _EDGES_KEPT_WEIGHTED // len(streets.km)))
        self.edge_ms = lru_cache(kept)(self._make_edge_ms)
        self._metric = lru_cache(kept)(self._make_metric)

    def __reduce__(self) -> tuple[type, tuple[Streets, Speeds]]:
        """Results can go from one process to another; the hierarchy is built again there."""
        return RoadNetwork, (self.streets, self.speeds)

    def _make_edge_ms(self, period: int) -> np.ndarray:
        return np.clip(np.rint(self._edge_seconds(period) * 1000), 1, _LONGEST_EDGE_MS).astype(np.int64)

    @cached_property
    def _hierarchy(self) -> routingkit_cch.CCH:
        streets = self.streets
        tail, head = streets.tail.tolist(), streets.head.tolist()
        order = routingkit_cch.compute_order_inertial(
            len(streets.lon), tail, head, streets.lat.tolist(), streets.lon.tolist()
        )
        return routingkit_cch.CCH(order, tail, head, False)

    def with_speeds(self, speeds: Speeds) -> "RoadNetwork":
        """The same streets at other speeds, without building the hierarchy again."""
        other = RoadNetwork(self.streets, speeds)
        other._hierarchy = self._hierarchy
        return other

    def _make_metric(self, period: int) -> routingkit_cch.CCHMetric:
        return routingkit_cch.CCHMetric(self._hierarchy, self.edge_ms(period).tolist())

    def route(self, origin: int, destination: int, period: int = 0) -> Route:
        if origin == destination:
            return Route(origin, origin, 0.0, 0.0, period, _NO_EDGES)
        result = _queries.on(self._metric(period if self.speeds.vary else 0)).run(origin, destination)
        if result.distance is None:  # the graph is connected, so the time overflowed
            raise InputError("A route takes more than 24 days. Check that the graph's lengths are in metres.")
        path = result.arc_path
        edges = np.fromiter(path, np.int64, len(path))
        _, seconds, km = search.walk(edges, self.edge_ms(period), self.streets.km, 0.0, inf)
        return Route(origin, destination, seconds, km, period, edges)

    def edges(self, route: Route) -> np.ndarray:
        if route.edges is None:
            return self.edges(self.route(route.origin, route.destination, route.period))
        return route.edges

    def progress(self, route: Route, start_s: float, now_s: float) -> tuple[float, float]:
        _, seconds, km = search.walk(self.edges(route), self.edge_ms(route.period), self.streets.km, start_s, now_s)
        return start_s + seconds, km

    def cut_at_time(self, route: Route, start_s: float, now_s: float) -> Route:
        edges = self.edges(route)
        begun, seconds, km = search.walk(edges, self.edge_ms(route.period), self.streets.km, start_s, now_s)
        end = int(self.streets.head[edges[begun - 1]]) if begun else route.origin
        return Route(route.origin, end, seconds, km, route.period, edges[:begun])

    def cut_at_km(self, route: Route, km: float) -> Route:
        edges = self.edges(route)
        return self.cut_at_time(route._replace(edges=edges[self.streets.km[edges].cumsum() <= km]), 0.0, inf)

    def locator(self, size: int, *, items_travel: bool) -> Locator:
        return RoadLocator(self, size, items_travel)

    def xy(self) -> np.ndarray:
        return self.streets.xy

    def point(self, node: int) -> tuple[float, float]:
        x, y = self.streets.xy[node].tolist()
        return x, y

    def node_ids(self) -> np.ndarray:
        return self.streets.node_ids


class RoadLocator(Locator):
    def __init__(self, network: RoadNetwork, size: int, items_travel: bool) -> None:
        streets = network.streets
        nodes = len(streets.lon)
        self._network = network
        # Cars come to the node, so their search runs against the direction of traffic.
        near, far = (streets.head, streets.tail) if items_travel else (streets.tail, streets.head)
        order = np.argsort(near, kind="stable")
        self._first_arc = np.searchsorted(near[order], np.arange(nodes + 1))
        self._arcs = np.column_stack([far[order], order]).astype(np.int32)

        self.present = set()
        self._items = np.full((size, 5), search.NONE, dtype=np.int32)
        self._first_at = np.full(nodes, search.NONE, dtype=np.int32)
        self._ready_s = np.full(size, -inf)
        self._due_s = np.full(size, inf)  # when a moving item passes the node it is listed at
        self._path_nodes = np.zeros((size, 0), dtype=np.int32)
        self._path_s = np.zeros((size, 0))

        self._labels = np.zeros((nodes, 3))
        self._heap = np.zeros(len(order) + 1, dtype=np.int64)
        self._stamp = 0

    def park(self, item: int, node: int, ready_s: float = -inf) -> None:
        self.present.add(item)
        self._ready_s[item], self._due_s[item] = ready_s, inf
        search.move(self._items, self._first_at, item, node)

    def drive(self, item: int, route: Route, start_s: float) -> None:
        self.park(item, route.origin, start_s)
        edges = self._network.edges(route)
        steps = len(edges)
        if not steps:
            return
        if steps >= self._path_s.shape[1]:
            more = ((0, 0), (0, steps + 32 - self._path_s.shape[1]))
            self._path_nodes, self._path_s = np.pad(self._path_nodes, more), np.pad(self._path_s, more)
        edge_ms, heads = self._network.edge_ms(route.period), self._network.streets.head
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
        self._stamp += 1
        return search.nearest_on_roads(
            self._first_arc,
            self._arcs,
            self._network.edge_ms(period),
            self._network.streets.km,
            self._items,
            self._first_at,
            self._ready_s,
            self._labels,
            self._heap,
            self._stamp,
            node,
            count,
            float(now_s),
            float(within_s),
        )
