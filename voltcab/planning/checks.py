"""Refusing numbers that a model cannot mean."""

import numpy as np
from numpy.typing import ArrayLike

from voltcab.checks.errors import InputError


def positive(**values: ArrayLike) -> None:
    for name, value in values.items():
        if not (np.isfinite(value) & np.greater(value, 0)).all():
            raise InputError(f"{name} must be a finite number above zero, not {value!s}.")


def not_negative(**values: ArrayLike) -> None:
    for name, value in values.items():
        if not (np.isfinite(value) & np.greater_equal(value, 0)).all():
            raise InputError(f"{name} must be a finite number from zero up, not {value!s}.")


def share(**values: ArrayLike) -> None:
    for name, value in values.items():
        if not (np.greater_equal(value, 0) & np.less_equal(value, 1)).all():
            raise InputError(f"{name} must be a share from 0 to 1, not {value!s}.")


def shaped(name: str, value: ArrayLike, *shape: int) -> np.ndarray:
    """Floats of this shape; one number stands for all."""
    try:
        return np.array(np.broadcast_to(np.asarray(value, dtype=float), shape))
    except ValueError:
        raise InputError(f"{name} must be one number or have the shape {shape}.") from None


def distribution(name: str, value: ArrayLike, *shape: int) -> np.ndarray:
    shares = shaped(name, value, *shape)
    if (shares < 0).any() or not np.allclose(shares.sum(axis=-1), 1, atol=1e-6):
        raise InputError(f"{name} must hold shares that add up to 1{' in each row' if len(shape) > 1 else ''}.")
    return shares
