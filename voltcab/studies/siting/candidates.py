"""The places where a station could be built."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from voltcab.network.frontage import buildable_nodes
from voltcab.studies.siting.layouts import Choices
from voltcab.world import World
from voltcab.world.sites import Site, read_sites, site_at


def candidate_sites(world: World, file: Path | None, most_ports: int, rng: np.random.Generator) -> list[Site]:
    """The file's places, or else every place where one could build; each with as many ports as it may have."""
    settings, ground = world.scenario.stations, world.ground
    if file is not None:
        anything = settings.model_copy(update={"ports": most_ports, "open_only": False, "fast_only": False})
        sites, report = read_sites(file, anything, ground)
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
