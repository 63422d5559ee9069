"""What one day leaves to the next."""

from typing import NamedTuple

import numpy as np


class Errand(NamedTuple):
    """A charge that the end of the day broke off."""

    vehicle: int
    station: int
    to_soc: float


class Handover(NamedTuple):
    """It holds nothing about requests, and nothing that a policy has learnt. The arrays have a row for each car."""

    nodes: np.ndarray
    xy: np.ndarray
    soc: np.ndarray
    errands: list[Errand]  # in their order at each station
    km: np.ndarray  # driven that day
