"""Numba, as the inner loops use it."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no folder to keep compiled code in
        return numba.njit(error_model="numpy", **options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a small function in a tight loop, where a call would count references to each array."""
    return compiled(function, forceinline=True)


def fields(**kinds: str) -> np.dtype:
    return np.dtype(list(kinds.items()), align=True)


def filled(size: int, kind: np.dtype, **values: Any) -> np.ndarray:
    """An array of records; fields that are not given are zero."""
    records = np.zeros(size, kind)
    for name, value in values.items():
        records[name] = value
    return records
