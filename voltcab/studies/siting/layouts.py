"""The places where ports can go, what they cost, and the layouts that keep within the limits."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from voltcab.scenario import Scenario
from voltcab.world import World
from voltcab.world.sites import Site, named, site_keys

Port = tuple[int, float]  # a candidate, and its power
Layout = tuple[Port, ...]  # sorted


def layout_of(ports: list[Port]) -> Layout:
    return tuple(sorted(ports))


@dataclass
class Choices:
    world: World
    candidates: list[Site]
    kept: list[Site]
    port_costs: dict[float, float]  # by power
    site_cost: float
    ports: int | None
    budget: float | None

    def __post_init__(self) -> None:
        self.room = np.array([site.max_ports for site in self.candidates])
        self.xy = self.world.network.xy()[[site.node for site in self.candidates]]

    def cost(self, layout: Layout) -> float:
        return sum(self.port_costs[kw] for _, kw in layout) + self.site_cost * len({place for place, _ in layout})

    def allows(self, layout: Layout) -> bool:
        return (
            (len(layout) == self.ports if self.ports is not None else len(layout) > 0)
            and (self.budget is None or self.cost(layout) <= self.budget + 1e-6)
            and all(count <= self.room[place] for place, count in Counter(place for place, _ in layout).items())
        )

    def affordable(self, kw: float, sites: int) -> int:
        """How many ports of one power a layout of this many sites has."""
        if self.ports is not None:
            return self.ports
        assert self.budget is not None
        return int(min(self.room.sum(), (self.budget + 1e-6 - self.site_cost * sites) // self.port_costs[kw]))

    def every_layout(self, most: int) -> list[Layout] | None:
        """All of them, or None if there may be more than `most`."""
        ports = list(product(range(len(self.candidates)), self.port_costs))
        sizes = [self.ports] if self.ports else range(1, max(self.affordable(kw, 1) for kw in self.port_costs) + 1)
        if any(size > 30 for size in sizes) or sum(math.comb(len(ports) + n - 1, n) for n in sizes) > 50 * most:
            return None
        found = [
            layout for n in sizes for layout in combinations_with_replacement(sorted(ports), n) if self.allows(layout)
        ]
        return found if len(found) <= most else None

    def sites(self, layout: Layout) -> list[Site]:
        """The kept stations, then the new ones in the order of the candidates."""
        powers: dict[int, list[float]] = {}
        for place, kw in layout:
            powers.setdefault(place, []).append(kw)
        new = [replace(self.candidates[place], port_kw=tuple(sorted(kw, reverse=True))) for place, kw in powers.items()]
        fallbacks = [f"New {number + 1}" for number in range(len(new))]
        return self.kept + named(new, fallbacks, self.world.ground.streets, self.world.sites)

    def scenario_with(self, scenario: Scenario, sites: list[Site], seed: int) -> Scenario:
        """These public stations in place of the scenario's. Its depots always stay."""
        before = self.world.sites
        after = [site for site in sites if not site.depot] + [site for site in before if site.depot]
        return scenario.changed(site_keys(scenario.stations, before, after) | {"seed": seed})

    def scattered(self, powers: list[float], each: int, order: np.ndarray) -> Layout:
        """These ports, `each` to a site, at the candidates in this order; more where candidates run out."""
        left, ports, room = list(powers), [], self.room.copy()
        while left and room.any():
            for place in order[room[order] > 0][: len(left)].tolist():
                for _ in range(min(each, room[place], len(left))):
                    ports.append((place, left.pop()))
                    room[place] -= 1
        return layout_of(ports)
