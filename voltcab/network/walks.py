"""Compiled sums along a route's edges."""

import numpy as np

from voltcab.network.compiling import compiled


@compiled
def walk(
    edges: np.ndarray, edge_ms: np.ndarray, amounts: np.ndarray, start_s: float, now_s: float
) -> tuple[int, float, float]:
    """How many edges a car has begun by now, their seconds, and the sum of an amount that each has, such as km."""
    begun, ms, amount = 0, 0, 0.0
    while begun < len(edges) and start_s + ms / 1000 < now_s:
        ms += edge_ms[edges[begun]]
        amount += amounts[edges[begun]]
        begun += 1
    return begun, ms / 1000, amount


@compiled
def total(edges: np.ndarray, amounts: np.ndarray) -> float:
    found = 0.0
    for edge in edges:
        found += amounts[edge]
    return found
