"""When to buy energy at random prices: section IV of Turan, Tucker and Alizadeh.

A car uses one unit a trip, and then sees a new price, independent of the last.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from voltcab.checks.errors import InputError
from voltcab.planning import checks


def from_prices(prices: ArrayLike, battery_units: int) -> np.ndarray:
    """Equation (6), for equally likely prices: with v units, charge if the price is below entry v.

    The last entry, for a full battery, is the average price paid.
    """
    checks.positive(battery_units=battery_units)
    seen = np.ravel(np.asarray(prices, dtype=float))
    if not len(seen) or not np.isfinite(seen).all():
        raise InputError("prices must be one or more finite numbers.")
    limits = [math.inf]
    for _ in range(battery_units):
        limits.append(float(np.minimum(seen, limits[-1]).mean()))
    return np.array(limits)


def uniform(lowest: float, highest: float, battery_units: int) -> np.ndarray:
    """Equation (12): the same for prices spread evenly. The last entry is Proposition 2's average."""
    checks.positive(battery_units=battery_units, **{"highest - lowest": highest - lowest})
    limits = [math.inf, (lowest + highest) / 2]
    for _ in range(battery_units - 1):
        limits.append(limits[1] - (highest - limits[-1]) ** 2 / (2 * (highest - lowest)))
    return np.array(limits)


def best_battery(limits: np.ndarray, unit_cost: float) -> int:
    """The size beyond which one more unit saves less on each unit bought than `unit_cost`, which it adds."""
    checks.not_negative(unit_cost=unit_cost)
    return int(np.argmin(limits + unit_cost * np.arange(len(limits))))


def price_with_best_battery(lowest: float, highest: float, unit_cost: float) -> float:
    """Proposition 3, for prices spread evenly and units small enough to be continuous."""
    checks.not_negative(unit_cost=unit_cost, **{"highest - lowest": highest - lowest})
    return min(lowest + math.sqrt(2 * unit_cost * (highest - lowest)), (lowest + highest) / 2)


def price_with_cheap_station(
    lowest: float, highest: float, battery_units: int, cheap_price: float, period_cost: float, trip_periods: float
) -> float:
    """Proposition 4: about the average cost when cars may also drive to a station with a known low price."""
    if battery_units < 3 or cheap_price > lowest:
        raise InputError("The cheap station needs a battery of 3 units or more, and a price of at most `lowest`.")
    usual = float(uniform(lowest, highest, battery_units)[-1])
    there = cheap_price + 2 * ((1 + trip_periods) * period_cost + cheap_price) / (battery_units - 2)
    if there >= 2 * usual - lowest:
        return usual
    return there - max(0.0, there - lowest) ** 2 / (4 * (usual - lowest))
