"""The places where ports can go, what they cost, and the layouts that keep within the limits."""

import math
import os
from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from voltcab.checks.errors import InfeasibleError
from voltcab.network.frontage import buildable_nodes
from voltcab.scenario import Scenario
from voltcab.scenario.money_sections import CostSettings
from voltcab.world import World
from voltcab.world.bills import port_price, station_bill
from voltcab.world.sites import Site, find_stations, named, read_sites, site_at, site_keys

Port = tuple[int, float]  # a candidate, and its power
Layout = tuple[Port, ...]  # sorted


def layout_of(ports: list[Port]) -> Layout:
    return tuple(sorted(ports))


@dataclass
class Choices:
    world: World
    candidates: list[Site]
    kept: list[Site]
    costs: CostSettings  # of the new stations
    powers: list[float]
    ports: int | None = None
    budget: float | None = None

    def __post_init__(self) -> None:
        self.port_costs = {kw: port_price(self.costs, kw) for kw in self.powers}
        self.fixed = [*self.kept, *(site for site in self.world.sites if site.depot)]  # in every layout
        self.room = np.array([site.max_ports for site in self.candidates])
        self.xy = self.world.network.xy()[[site.node for site in self.candidates]]

    def cost(self, layout: Layout) -> float:
        return sum(self.port_costs[kw] for _, kw in layout) + self.costs.per_site * len({place for place, _ in layout})

    def share_paid_in_a_run(self) -> float:
        """Of what a new station costs to build."""
        at_price_one = self.costs.model_copy(update={"per_site": 1.0, "per_port": 0.0})
        return station_bill(at_price_one, self.candidates[0], [], self.world.measured_s).charger_cost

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
        return int(min(self.room.sum(), (self.budget + 1e-6 - self.costs.per_site * sites) // self.port_costs[kw]))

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

    def outage_notes(self) -> list[str]:
        """Of the outages that `scenario_with` drops, because their stations are replaced."""
        sites, outages = self.world.sites, self.world.scenario.stations.outages
        stations = [outage.station for outage in outages if outage.station is not None]
        numbers = {number for station in stations for number in find_stations(sites, station, "stations.outages")}
        return [
            f"The outage at {sites[number].name} went with its station, which the new ones replace."
            for number in sorted(numbers)
            if sites[number] not in self.fixed
        ]

    def scattered(self, powers: list[float], each: int, order: np.ndarray) -> Layout:
        """These ports, `each` to a site, at the candidates in this order; more where candidates run out."""
        left, ports, room = list(powers), [], self.room.copy()
        while left and room.any():
            for place in order[room[order] > 0][: len(left)].tolist():
                for _ in range(min(each, room[place], len(left))):
                    ports.append((place, left.pop()))
                    room[place] -= 1
        return layout_of(ports)


def priced_powers(scenario: Scenario) -> list[float]:
    """Those that the scenario prices, or else that of its stations."""
    per_port = scenario.costs.per_port
    return [float(kw) for kw, _ in per_port] if isinstance(per_port, list) else [float(scenario.stations.kw)]


def candidate_sites(
    world: World, file: str | os.PathLike[str] | None, most_ports: int, rng: np.random.Generator
) -> list[Site]:
    """The file's places, or else every place where one could build; each with as many ports as it may have."""
    settings, ground = world.scenario.stations, world.ground
    if file is not None:
        anything = settings.model_copy(update={"ports": most_ports, "open_only": False, "fast_only": False})
        sites, report = read_sites(Path(file), anything, ground)
        world.inputs["candidates"] = report.to_dict()
        return [replace(site, port_kw=(), max_ports=len(site.port_kw)) for site in sites]
    nodes = buildable_nodes(ground.streets) if ground.streets else ground.nodes(ground.random_places(rng, 2000))
    return [replace(site_at(ground, node, (), settings.cap_kw), max_ports=most_ports) for node in nodes.tolist()]


def shortlist(choices: Choices, rng: np.random.Generator) -> Choices:
    """At most about a thousand candidates for the search: near the trips' ends, and some anywhere."""
    ports = max(choices.affordable(kw, 1) for kw in choices.port_costs)
    most = max(1000, 2 * ports)
    if len(choices.room) <= most:
        return choices
    ends = choices.world.requests[["origin", "destination"]].to_numpy().ravel()
    near = KDTree(choices.xy).query(choices.world.network.xy()[rng.choice(ends, most * 3 // 4)])[1]
    order = list(dict.fromkeys([*near.tolist(), *rng.permutation(len(choices.room)).tolist()]))[:most]
    return replace(choices, candidates=[choices.candidates[place] for place in sorted(order)])


def baseline(
    choices: Choices, like: Layout, by_demand: bool, rng: np.random.Generator, spend_all: bool = False
) -> Layout:
    """The same ports, in stations of the scenario's usual size, at candidates drawn evenly or by their requests.

    To keep within a budget, it has fewer ports, or larger stations if their number is fixed.
    """
    weights: np.ndarray = np.ones(len(choices.room))
    if by_demand:
        nearest = KDTree(choices.xy).query(choices.world.network.xy()[choices.world.requests.origin])[1]
        weights = np.bincount(nearest, minlength=len(weights)) + 1e-9
    order = np.argsort(rng.exponential(size=len(weights)) / weights)
    stations = choices.world.scenario.stations
    powers = sorted((kw for _, kw in like), key=choices.port_costs.__getitem__)
    each = len(stations.port_kw or ()) or stations.ports
    while spend_all and choices.ports is None and len(powers) < choices.room.sum():
        if not choices.allows(choices.scattered([powers[0], *powers], each, order)):
            break
        powers.insert(0, powers[0])
    while not choices.allows(layout := choices.scattered(powers, each, order)):
        if choices.ports is None and len(powers) > 1:
            powers.pop(0)
        elif each < len(powers):
            each += 1
        else:
            return choices.scattered(powers, each, order[np.argsort(-choices.room[order], kind="stable")])
    return layout


def allowed_layout(choices: Choices, rng: np.random.Generator) -> Layout:
    """Any layout within the limits, of the cheapest ports. Raises if there is none."""
    kw = min(choices.port_costs, key=choices.port_costs.__getitem__)
    if choices.ports is not None and choices.ports > choices.room.sum():
        raise InfeasibleError(f"The candidates bind: they have room for {choices.room.sum():,} ports. Add some.")
    for ports in [choices.ports] if choices.ports else range(choices.affordable(kw, 1), 0, -1):
        spread = baseline(choices, ((0, kw),) * ports, True, rng)
        packed = choices.scattered([kw] * ports, ports, np.argsort(-choices.room, kind="stable"))
        for layout in (spread, packed):
            if choices.allows(layout):
                return layout
    raise InfeasibleError(f"The budget binds: {choices.budget:,.0f} does not pay for it. Raise it, or lower the costs.")
