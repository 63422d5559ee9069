"""The interface that roads and their approximations share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import chain
from math import inf
from typing import NamedTuple

import numpy as np

Found = tuple[int, float, float]  # an item, and the seconds and km between it and the node that was searched from
FOUND = np.dtype([("item", "i8"), ("seconds", "f8"), ("km", "f8")], align=True)


class Route(NamedTuple):
    """The quickest way between two nodes, at the speeds of one period."""

    origin: int
    destination: int
    seconds: float
    km: float
    period: int = 0
    edges: np.ndarray | None = None  # None on a plane, and where only time and length were asked for


class Locator(ABC):
    """Numbered things, parked or on their way, that can be searched by travel time."""

    present: set[int]

    def __len__(self) -> int:
        return len(self.present)

    @abstractmethod
    def sibling(self) -> "Locator":
        """An empty one like it, for the same run."""

    @abstractmethod
    def park(self, item: int, node: int, ready_s: float = -inf) -> None:
        """Place an item, which can leave the node from `ready_s` on."""

    @abstractmethod
    def drive(self, item: int, route: Route, start_s: float) -> None: ...

    @abstractmethod
    def remove(self, item: int) -> None: ...

    @abstractmethod
    def search(self, node: int, count: int, period: int = 0, now_s: float = 0.0, within_s: float = inf) -> list[Found]:
        """The nearest items, quickest first; equals in an order that only `now_s` decides.

        For an item on its way, seconds count from now and km from where it can next turn.
        """

    def farthest_km(self, period: int) -> float:
        """No search finds an item farther away."""
        return inf

    def search_each(
        self, nodes: np.ndarray, count: int, period: int, now_s: float, within_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How many items each node found, and all of them in turn as FOUND records."""
        asked = zip(nodes.tolist(), within_s.tolist(), strict=True)
        found = [self.search(node, count, period, now_s, seconds) for node, seconds in asked]
        return np.array([len(some) for some in found], dtype=int), np.array([*chain.from_iterable(found)], dtype=FOUND)

    def roughly_each(
        self, nodes: np.ndarray, count: int, period: int, now_s: float, within_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same items and seconds, perhaps sooner. Their km may be too high, but are never too low."""
        return self.search_each(nodes, count, period, now_s, within_s)


class Network(ABC):
    """Nodes are numbered from zero; `node_ids` gives the graph file's own names for them."""

    @abstractmethod
    def route(self, origin: int, destination: int, period: int = 0) -> Route: ...

    def routes(self, origins: np.ndarray, destinations: np.ndarray, period: int) -> list[Route]:
        return [self.route(*ends, period) for ends in zip(origins.tolist(), destinations.tolist(), strict=True)]

    def rides(self, origins: np.ndarray, destinations: np.ndarray, period: int) -> list[Route]:
        """The routes of a batch of requests, which another day or run may ask for again."""
        return self.routes(origins, destinations, period)

    def seconds(self, origin: int, destination: int, period: int = 0) -> float:
        """Those of `route`, where the way itself is not needed."""
        return self.route(origin, destination, period).seconds

    def with_path(self, route: Route) -> Route:
        """The same route with its `edges`, where the network has any."""
        return route

    @abstractmethod
    def street_speeds(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """Each street's km and km/h. A plane counts as one street of a kilometre."""

    @abstractmethod
    def total(self, route: Route, by_street: np.ndarray) -> float:
        """The sum along a route of an amount that each of those streets has."""

    def total_begun(self, route: Route, by_street: np.ndarray, start_s: float, now_s: float) -> tuple[float, float]:
        """The seconds of a route up to where the car can next turn, and that sum for them."""
        part = self.cut_at_time(route, start_s, now_s)
        return part.seconds, self.total(part, by_street)

    @abstractmethod
    def progress(self, route: Route, start_s: float, now_s: float) -> tuple[float, float]:
        """When, and after how many km, a car on this route can next turn."""

    @abstractmethod
    def cut_at_time(self, route: Route, start_s: float, now_s: float) -> Route:
        """The part of a route up to where the car can next turn."""

    @abstractmethod
    def cut_at_km(self, route: Route, km: float) -> Route:
        """The longest first part of a route that is no longer than this."""

    @abstractmethod
    def locator(self, size: int, *, items_travel: bool) -> Locator:
        """An empty locator, measuring from the items to a node (cars) or the other way (stations)."""

    @abstractmethod
    def xy(self) -> np.ndarray:
        """Kilometres east and north, a row for each node."""

    @abstractmethod
    def point(self, node: int) -> tuple[float, float]:
        """One row of `xy`."""

    @abstractmethod
    def node_ids(self) -> np.ndarray: ...

    def station_locator(self, nodes: Sequence[int], cars: int = 0, daily: bool = False) -> Locator:
        """An empty locator in which item n will only ever be parked at `nodes[n]`, for so many cars to search.

        With `daily`, the same hours will come again, in this run or the next.
        """
        return self.locator(len(nodes), items_travel=False)

    def matrix(
        self, origins: Sequence[int] | np.ndarray, destinations: Sequence[int] | np.ndarray, period: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Seconds and km from every origin to every destination."""
        items_travel = len(origins) > len(destinations)  # one search for each of the fewer
        many, few = (origins, destinations) if items_travel else (destinations, origins)
        locator = self.locator(len(many), items_travel=items_travel)
        for item, node in enumerate(many):
            locator.park(item, int(node))
        table = np.empty((2, len(few), len(many)))
        sizes, found = locator.search_each(np.array(few, dtype=int), len(many), period, 0.0, np.full(len(few), inf))
        table[:, np.repeat(np.arange(len(few)), sizes), found["item"]] = found["seconds"], found["km"]
        seconds, km = table.transpose(0, 2, 1) if items_travel else table
        return seconds, km

    def rough_matrix(self, origins: np.ndarray, destinations: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The same seconds, perhaps sooner. The km may be too high, but are never too low."""
        return self.matrix(origins, destinations, period)

    def keep_whole_day(self) -> None:  # noqa: B027
        """Say that the same hours and requests will come again, so that their labels and routes are worth keeping."""
