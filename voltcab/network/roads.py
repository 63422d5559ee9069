"""Exact routes on a street graph, from a customisable contraction hierarchy."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial
from math import inf
from typing import Any

import numpy as np
import routingkit_cch

from voltcab.checks.errors import InputError
from voltcab.network import search
from voltcab.network.base import Locator, Network, Route
from voltcab.network.road_locators import Arcs, RoadLocator, TableLocator
from voltcab.network.speeds import Speeds
from voltcab.network.streets import Streets
from voltcab.timing.clock import PERIODS

_EDGES_KEPT_WEIGHTED = 2_000_000  # bounds the memory spent on periods that may come again
_LONGEST_EDGE_MS = 2**27
# With few stations, or many cars for each, one search an hour from each station is cheaper than one from each car.
_FEW_STATIONS, _MANY_CARS_EACH, _MOST_TABLE_CELLS = 64, 16, 2_000_000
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
        self._arcs = cache(partial(Arcs, streets, self.edge_ms))
        # A day's hours and the first of the next. In a large city, making them is a third of a day's work.
        self._daily_tables = lru_cache(1)(partial(self._tables, 25))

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
        path = self._search(origin, destination, period).arc_path
        edges = np.fromiter(path, np.int64, len(path))
        _, seconds, km = search.walk(edges, self.edge_ms(period), self.streets.km, 0.0, inf)
        return Route(origin, destination, seconds, km, period, edges)

    def seconds(self, origin: int, destination: int, period: int = 0) -> float:
        return self._search(origin, destination, period).distance / 1000 if origin != destination else 0.0

    def _search(self, origin: int, destination: int, period: int) -> Any:
        result = _queries.on(self._metric(period if self.speeds.vary else 0)).run(origin, destination)
        if result.distance is None:  # the graph is connected, so the time overflowed
            raise InputError("A route takes more than 24 days. Check that the graph's lengths are in metres.")
        return result

    def edges(self, route: Route) -> np.ndarray:
        if route.edges is None:
            return self.edges(self.route(route.origin, route.destination, route.period))
        return route.edges

    def with_path(self, route: Route) -> Route:
        return route if route.edges is not None else route._replace(edges=self.edges(route))

    def street_speeds(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        return self.streets.km, self.streets.km / self.edge_ms(period) * 3.6e6

    def total(self, route: Route, by_street: np.ndarray) -> float:
        return float(search.total(self.edges(route), by_street))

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

    def locator(self, size: int, *, items_travel: bool) -> RoadLocator:
        # Cars come to the node, so their search runs against the direction of traffic.
        return RoadLocator(self, self._arcs(items_travel), size)

    def station_locators(self, nodes: Sequence[int], count: int, cars: int = 0, daily: bool = False) -> list[Locator]:
        table_pays = 0 < len(nodes) <= max(_FEW_STATIONS, cars / _MANY_CARS_EACH)
        table_fits = len(nodes) * len(self.streets.lon) <= _MOST_TABLE_CELLS
        if not (table_pays and table_fits):
            return super().station_locators(nodes, count)
        whole_day = daily and len(nodes) * len(self.streets.lon) <= _MOST_TABLE_CELLS / 2
        table = self._daily_tables(tuple(nodes)) if whole_day else self._tables(2, nodes)
        return [TableLocator(len(nodes), lambda period: table(period * self.speeds.vary)) for _ in range(count)]

    def _tables(self, kept: int, nodes: Sequence[int]) -> Callable[[int], np.ndarray]:
        """For a period, the seconds and km from every node to each of these."""

        def table(period: int) -> np.ndarray:
            searcher = self.locator(1, items_travel=True)  # its own, since runs in other threads share the tables
            return np.stack([searcher.whole_network(node, period) for node in nodes], 1)

        return lru_cache(kept)(table)

    def xy(self) -> np.ndarray:
        return self.streets.xy

    def point(self, node: int) -> tuple[float, float]:
        x, y = self.streets.xy[node].tolist()
        return x, y

    def node_ids(self) -> np.ndarray:
        return self.streets.node_ids
