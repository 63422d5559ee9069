"""Pickups across zone borders, which move cars to where riders are without any repositioning."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from voltcab.planning import checks

_STEPS = 10  # of a zone's service, each worth less than the one before
_TIE_BREAK = 1e-3  # rides given up to save one pickup across a border


def next_pickup_zones(requests_per_h: ArrayLike, destinations: ArrayLike, reach: ArrayLike) -> np.ndarray:
    """Row i: where the cars that arrive in zone i find their next rider, if the zones are served as evenly as can be.

    `reach[i, j]` is the share of zone j's riders whom a car from zone i can reach in time. The flows maximise
    the sum over riders of the logarithm of their zone's service, so no zone is given up for another.
    """
    size = len(np.atleast_2d(np.asarray(destinations)))
    routes = checks.distribution("destinations", destinations, size, size)
    requests, reached = checks.shaped("requests_per_h", requests_per_h, size), checks.shaped("reach", reach, size, size)
    checks.positive(requests_per_h=requests)
    checks.share(reach=reached)

    # Variables: the pickups from each zone in each zone within reach, then each zone's rides, step by step.
    start, end = np.nonzero((reached > 0) | np.eye(size, dtype=bool))
    own, zone_of_step = start == end, np.repeat(np.arange(size), _STEPS)
    leaving, serving, rides = (
        sparse.csr_array((np.ones(len(zone)), (zone, np.arange(len(zone)))), shape=(size, len(zone)))
        for zone in (start, end, zone_of_step)
    )
    most = np.append(np.where(own, 1, reached[start, end]) * requests[end], requests[zone_of_step] / _STEPS)
    worth = np.tile(_STEPS / (np.arange(_STEPS) + 0.5), size)
    flows = linprog(
        np.append(_TIE_BREAK * np.where(own, 0, 2 - reached[start, end]), -worth),
        A_eq=sparse.block_array([[leaving, -sparse.csr_array(routes.T) @ rides], [serving, -rides]]),
        b_eq=np.zeros(2 * size),
        bounds=np.column_stack([np.zeros(len(most)), most]),
    ).x
    pickups = np.zeros((size, size))
    pickups[start, end] = flows[: len(start)].clip(0)
    pickups += np.diag(requests) * _TIE_BREAK  # no zone drops out of the network
    return np.asarray(pickups / pickups.sum(axis=1, keepdims=True))
