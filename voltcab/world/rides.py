"""A run's requests, one by one, with their routes."""

from collections.abc import Iterator
from itertools import groupby

from voltcab.network.base import Route
from voltcab.world.building import World

_ROUTED_AT_ONCE = 256


def routed_requests(world: World) -> Iterator[tuple[float, float, int, Route]]:
    """Each one's time, willingness to pay, passengers and route. Routes are quicker in batches."""
    names = ["request_s", "willingness", "passengers", "origin", "destination"]
    *facts, origins, destinations = (
        column.to_numpy() for _, column in world.requests.reindex(columns=names, fill_value=1).items()
    )
    done = 0
    for period, group in groupby(map(world.clock.period, facts[0].tolist())):
        end = done + len(list(group))
        while done < end:
            batch = slice(done, done := min(end, done + _ROUTED_AT_ONCE))
            routes = world.network.routes(origins[batch], destinations[batch], period)
            yield from zip(*(column[batch].tolist() for column in facts), routes, strict=True)
