"""The seed of a model that `mesa.batch_run` makes."""

import inspect
from numbers import Integral
from typing import Any

import numpy as np

_SEEDS_APART = 100_003  # so that the replications of neighbouring seeds do not meet


def replication_seed(seed: int | None, rng: Any, usual: int) -> int:
    """`seed` is the scenario key, if given, and `rng` is Mesa's word for a replication's seed."""
    if rng is None:
        return (usual if seed is None else seed) + _SEEDS_APART * _iteration()
    own = int(rng if isinstance(rng, Integral) else np.random.default_rng(rng).integers(2**40))
    return own if seed is None else seed + _SEEDS_APART * own


def _iteration() -> int:
    """`batch_run` does not tell a model which iteration it is, and a counter would not repeat across processes."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") != "mesa.batchrunner":
        frame = frame.f_back
    return int(frame.f_locals.get("iteration", 0)) if frame else 0
