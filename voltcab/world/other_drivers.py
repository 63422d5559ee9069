"""When other drivers come to a public station, and how long they stay."""

import numpy as np

from voltcab.checks import limits
from voltcab.timing.clock import HOUR_S
from voltcab.world import random_streams
from voltcab.world.building import World
from voltcab.world.demand import hour_slices

# Of 1,878 recorded fast charges (EPFL DESL): the shape of a gamma distribution of their stays, and their mean power.
_SHAPE, USUAL_KW = 3.5, 59.0
_STAYS_BEFORE = 5  # the run begins with the ports as busy as usual


def visits(world: World) -> list[list[tuple[float, float]]]:
    """For each station, the arrival and the stay of each driver, in order. Arrivals are a Poisson process."""
    stations, seed = world.scenario.stations, world.scenario.seed
    if not np.any(stations.public_use):
        return [[] for _ in world.sites]
    edges_s, hour = hour_slices(world.clock, world.end_s / HOUR_S)
    edges_s, hour = np.append(-_STAYS_BEFORE * stations.public_stay_s, edges_s), np.append(hour[0], hour)
    each_port = np.broadcast_to(stations.public_use, 24)[hour] * np.diff(edges_s) / stations.public_stay_s
    ports = [0 if site.depot else len(site.port_kw) for site in world.sites]
    limits.check("Other drivers", each_port.sum() * sum(ports), limits.REQUESTS, "Lower stations.public_use or hours.")
    found = []
    for number, count in enumerate(ports):
        rng = random_streams.stream(seed, "other drivers", number)
        piece = np.repeat(np.arange(len(hour)), rng.poisson(each_port * count))
        arrival_s = np.sort(rng.uniform(edges_s[piece], edges_s[piece + 1]))
        left_s = rng.gamma(_SHAPE, stations.public_stay_s / _SHAPE, len(piece)) + arrival_s.clip(max=0)
        found.append(list(zip(arrival_s.clip(0)[left_s > 0].tolist(), left_s[left_s > 0].tolist(), strict=True)))
    return found
