"""The places where a station could be built."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from voltcab.network.frontage import buildable_nodes
from voltcab.studies.siting.layouts import Choices
from voltcab.world import World
from voltcab.world.sites import Site, stations_on


def candidate_sites(world: World, file: Path | None, most_ports: int, rng: np.random.Generator) -> list[Site]:
    """The file's places, or else every place where one could build; each with as many ports as it may have."""
    settings, ground = world.scenario.stations, world.ground
    cap_kw = settings.cap_kw or math.inf
    if file is not None:
        anything = settings.model_copy(update={"ports": most_ports, "open_only": False, "fast_only": False})
        rows, report = stations_on(ground, file, anything)
        world.inputs["candidates"] = report.to_dict()
        return [Site(name, int(node), tuple(ports), cap or cap_kw) for name, node, ports, cap in rows]
    nodes = buildable_nodes(ground.streets) if ground.streets else ground.nodes(ground.random_places(rng, 2000))
    return [Site("", node, (0.0,) * most_ports, cap_kw) for node in nodes.tolist()]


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
