"""Layouts to start from: facility location on road times, with ports from the queueing model."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from voltcab.planning import queueing
from voltcab.studies.siting.layouts import Choices, Layout, layout_of
from voltcab.world.districts import average_car, routed_trips

_MOST_POINTS = 600
_MOST_QUEUEING_PORTS = 200  # beyond it, ports go in proportion to need


def medians(seconds: np.ndarray, count: int, to_kept_s: np.ndarray) -> list[int]:
    """The columns that make the rows' total time to their nearest least: added greedily, then swapped."""
    chosen: list[int] = []

    def best_with(others: list[int]) -> int:
        so_far = np.minimum(to_kept_s, seconds[:, others].min(axis=1, initial=np.inf))
        totals = np.minimum(seconds, so_far[:, None]).sum(axis=0)
        totals[others] = np.inf
        return int(totals.argmin())

    for _ in range(count):
        chosen.append(best_with(chosen))
    for _ in range(3):
        for place in range(count):
            chosen[place] = best_with(chosen[:place] + chosen[place + 1 :])
    return chosen


class Starts:
    def __init__(self, choices: Choices) -> None:
        self.choices, world = choices, choices.world
        self.trips = routed_trips(world)
        self._period = world.clock.period(self.trips.request_s.median())
        self._nodes = KDTree(world.network.xy())

    def around(self, points: np.ndarray, rng: np.random.Generator) -> Iterator[Layout]:
        """Layouts that are near these points, for each power, from few large stations to many small ones."""
        choices = self.choices
        nodes = self._nodes.query(points[rng.permutation(len(points))[:_MOST_POINTS]])[1]
        sites = [site.node for site in (*choices.candidates, *choices.kept)]
        seconds = choices.world.network.matrix(nodes, sites, self._period)[0]
        seconds, to_kept_s = (
            seconds[:, : len(choices.room)],
            seconds[:, len(choices.room) :].min(axis=1, initial=np.inf),
        )
        for each in (2, 4, 1, 8):
            for kw in sorted(choices.port_costs, reverse=True):
                count = math.ceil(choices.affordable(kw, 1) / each)
                while count > 1 and choices.affordable(kw, count) < count * each - each + 1:
                    count -= 1
                if count < 1:
                    continue
                ports = choices.affordable(kw, count := min(count, len(choices.room)))
                chosen = medians(seconds, count, to_kept_s)
                while choices.room[chosen].sum() < ports:
                    chosen = medians(seconds, len(chosen) + 1, to_kept_s)
                near = seconds[:, chosen]
                need = np.bincount(near.argmin(axis=1)[near.min(axis=1) < to_kept_s], minlength=len(chosen)) + 0.5
                counts = self._allocate(need / len(nodes), ports, choices.room[chosen], kw)
                layout = layout_of([(place, kw) for place, n in zip(chosen, counts, strict=True) for _ in range(n)])
                if choices.allows(layout):
                    yield layout

    def _allocate(self, shares: np.ndarray, ports: int, room: np.ndarray, kw: float) -> list[int]:
        """Each site's ports, given its share of the fleet's charging."""
        world, trips, car = self.choices.world, self.trips, average_car(self.choices.world)
        counts = np.ones(len(shares), dtype=int)
        if ports > _MOST_QUEUEING_PORTS:
            while counts.sum() < ports:
                counts[np.where(counts < room, shares / (counts + 0.5), -1).argmax()] += 1
            return list(counts.tolist())
        session_kwh, visits = 0.6 * car.battery_kwh, shares / shares.sum()
        system = queueing.System(
            requests_per_h=visits * len(world.requests) / world.end_s * 3600,
            destinations=np.tile(visits, (len(visits), 1)),
            travel_h=trips.hours.mean(),
            charge_chance=min(1.0, shares.sum() * trips.km.mean() * car.kwh_per_km / session_kwh),
            charge_h=session_kwh / min(kw, car.max_kw),
            ports=1,
            fare=1.0,
        )
        cars = max(1, world.scenario.fleet.size)
        return list(queueing.allocate_ports(system, cars, most_ports=room, total_ports=ports).ports.tolist())
