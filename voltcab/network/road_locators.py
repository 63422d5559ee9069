"""Finding the nearest cars and stations by road time."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import inf

import numpy as np
from scipy.spatial import KDTree

from voltcab.network import search
from voltcab.network.base import FOUND, Found, Locator, Route
from voltcab.network.compiling import filled
from voltcab.network.streets import Streets

_REMEMBERED_NODES = 1_500_000
_MOST_FOUND = 1_000_000  # in one compiled call


class Arcs:
    """The streets as a search walks them. It waits mostly for memory, so nodes that are near get near slots."""

    def __init__(self, streets: Streets, edge_ms: Callable[[int], np.ndarray], against_traffic: bool) -> None:
        self.slot = np.argsort(KDTree(streets.xy).indices)  # of each node
        self.slots: list[int] = self.slot.tolist()
        heads, tails = self.slot[streets.head], self.slot[streets.tail]
        near, far = (heads, tails) if against_traffic else (tails, heads)
        order = np.argsort(near, kind="stable")
        self.first = np.searchsorted(near[order], np.arange(len(self.slot) + 1))

        def weighted(period: int) -> tuple[np.ndarray, np.ndarray]:
            ms = edge_ms(period)
            arcs = filled(len(ms), search.ARC, far=far[order], ms=ms[order], km=streets.km[order])
            return arcs, filled(len(ms), search.STEP, node=heads, ms=ms)

        self.weighted = lru_cache(3)(weighted)


class Searcher:
    """The working memory of searches, and the trails that they leave. One run's locators share it."""

    def __init__(self, arcs: Arcs) -> None:
        count, self.arcs, self._period = len(arcs.slot), arcs, -1
        self._state = filled(1, search.SEARCHER, age=1)
        self._nodes = filled(count, search.NODE, first_arc=arcs.first[:-1], end_arc=arcs.first[1:])
        self._heap = np.empty(arcs.first[-1] + 1, dtype=np.int64)
        self._trails = np.zeros(count, search.TRAIL)
        self._settled = np.empty(count + min(_REMEMBERED_NODES, count * count), search.SETTLED)

    def arrays(self, period: int) -> tuple[np.ndarray, ...]:
        """The first arguments of a search."""
        if period != self._period:
            self._forget()
            self._period, weighted = period, self.arcs.weighted(period)[0]
            self._arrays = self._state, self._nodes, weighted, self._heap, self._trails, self._settled
        return self._arrays

    def _forget(self) -> None:
        self._state["age"] += 1
        self._state["used"] = 0

    def ways(self, sources: Sequence[int], period: int) -> np.ndarray:
        """Between every node and each of these."""
        ways = np.empty((len(sources), len(self._nodes)), search.WAY)
        nothing = np.zeros(1, search.ITEM), np.full(len(self._nodes), search.NONE, np.int32), np.zeros(1, FOUND)
        for row, source in zip(ways, sources, strict=True):
            self._forget()
            search.nearest_on_roads(*self.arrays(period), *nothing, self.arcs.slots[source], 1, 0.0, inf)
            row["seconds"], row["km"] = self._nodes["ms"] / 1000, self._nodes["km"]
        return np.ascontiguousarray(ways.view(complex).T[self.arcs.slot]).view(search.WAY)  # records copy slowly


class RoadLocator(Locator):
    """Inside it, a node goes by its slot. Changes are only noted, and the next search catches up with them."""

    def __init__(self, searcher: Searcher, path_of: Callable[[Route], np.ndarray], size: int) -> None:
        self.present = set()
        self._searcher, self._path_of, self._slots = searcher, path_of, searcher.arcs.slots
        self._items = items = filled(size, search.ITEM, at=search.NONE, wanted_at=search.NONE, due_s=inf)
        self._first_at = np.full(len(self._slots), search.NONE, dtype=np.int32)
        self._found = np.empty(size, FOUND)
        self._paths = np.zeros((size, 0), search.PASSING)
        self._watched, self._watching, self._caught_up_s = np.zeros(size, dtype=np.int32), 0, -inf
        # Python writes single values through a memoryview at half NumPy's cost.
        self._watch_list = self._watched.data
        self._wanted_at, self._ready_s, self._due_s, self._step, self._last_step, self._is_watched = (
            items[name].data for name in ("wanted_at", "ready_s", "due_s", "step", "last_step", "watched")
        )

    def sibling(self) -> "RoadLocator":
        return RoadLocator(self._searcher, self._path_of, len(self._items))

    def _watch(self, item: int) -> None:
        self._is_watched[item], self._watch_list[self._watching] = True, item
        self._watching += 1

    def park(self, item: int, node: int, ready_s: float = -inf) -> None:
        self.present.add(item)
        self._wanted_at[item], self._ready_s[item], self._due_s[item] = self._slots[node], ready_s, inf
        self._caught_up_s = -inf
        if not self._is_watched[item]:
            self._watch(item)

    def drive(self, item: int, route: Route, start_s: float) -> None:
        self.park(item, route.origin, start_s)
        edges = self._path_of(route)
        if steps := len(edges):
            if steps > self._paths.shape[1]:
                self._paths = np.hstack(
                    [self._paths, np.zeros((len(self._items), steps + 32 - self._paths.shape[1]), search.PASSING)],
                    dtype=search.PASSING,
                )
            search.lay_path(edges, self._searcher.arcs.weighted(route.period)[1], self._paths, item, start_s)
            self._step[item], self._last_step[item], self._due_s[item] = 0, steps - 1, start_s

    def remove(self, item: int) -> None:
        if item in self.present:
            self.present.remove(item)
            self._wanted_at[item], self._due_s[item], self._caught_up_s = search.NONE, inf, -inf
            if not self._is_watched[item]:
                self._watch(item)

    def _catch_up(self, now_s: float) -> None:
        self._watching = search.catch_up(self._items, self._first_at, self._watched, self._watching, self._paths, now_s)
        self._caught_up_s = now_s

    def search(self, node: int, count: int, period: int = 0, now_s: float = 0.0, within_s: float = inf) -> list[Found]:
        count = min(count, len(self.present))
        if count <= 0:
            return []
        if self._watching and now_s != self._caught_up_s:
            self._catch_up(float(now_s))
        own = self._items, self._first_at, self._found, self._slots[node], count, float(now_s), float(within_s)
        return self._found[: search.nearest_on_roads(*self._searcher.arrays(period), *own)].tolist()  # type: ignore[no-any-return]

    def search_each(
        self, nodes: np.ndarray, count: int, period: int, now_s: float, within_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        count = min(count, len(self.present))
        if not 0 < count * len(nodes) <= _MOST_FOUND:
            return super().search_each(nodes, count, period, now_s, within_s)
        if self._watching and now_s != self._caught_up_s:
            self._catch_up(float(now_s))
        found = np.empty(count * len(nodes), FOUND)
        own = self._items, self._first_at, found, self._searcher.arcs.slot[nodes], count, float(now_s), within_s
        sizes = search.nearest_to_each(*self._searcher.arrays(period), *own)
        return sizes, found[: sizes.sum()]


class TableLocator(Locator):
    """For a few items that come and go but never move, with the way to each from every node worked out ahead."""

    def __init__(self, size: int, table: Callable[[int], np.ndarray]) -> None:
        self.present = set()
        self._listed, self._found = np.zeros(size, dtype=bool), np.empty(size, FOUND)
        self._table = table

    def sibling(self) -> "TableLocator":
        return TableLocator(len(self._listed), self._table)

    def park(self, item: int, node: int, ready_s: float = -inf) -> None:
        self.present.add(item)
        self._listed[item] = True

    def drive(self, item: int, route: Route, start_s: float) -> None:
        raise TypeError("A station cannot move.")

    def remove(self, item: int) -> None:
        self.present.discard(item)
        self._listed[item] = False

    def search(self, node: int, count: int, period: int = 0, now_s: float = 0.0, within_s: float = inf) -> list[Found]:
        count = min(count, len(self.present))
        if count <= 0:
            return []
        size = search.nearest_in_table(
            self._table(period), self._listed, self._found, node, count, float(now_s), float(within_s)
        )
        return self._found[:size].tolist()  # type: ignore[no-any-return]
