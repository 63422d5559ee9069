"""What ports, sites and batteries cost over a stretch of time. Runs and studies all count them here."""

from collections.abc import Iterable, Sequence

import numpy as np

from voltcab.scenario.money_sections import CostSettings
from voltcab.timing.clock import HOUR_S

MONTH_S = 730 * HOUR_S
_YEAR_S = 12 * MONTH_S


def port_price(costs: CostSettings, kw: float) -> float:
    """On a line between the listed powers; beyond them, at the nearest one's cost for a kW."""
    if not isinstance(costs.per_port, list):
        return costs.per_port
    powers, prices = np.array(costs.per_port).T
    nearest_kw = np.clip(kw, powers[0], powers[-1])
    return float(np.interp(nearest_kw, powers, prices) * kw / nearest_kw)


def building_price(costs: CostSettings, stations: Iterable[Sequence[float]]) -> float:
    """Each station is the powers of its ports."""
    ports = [kw for station in stations for kw in (0.0, *station)]  # a zero stands for the site
    powers, counts = np.unique(ports, return_counts=True)
    return float(counts @ [port_price(costs, kw) if kw else costs.per_site for kw in powers.tolist()])


def _yearly_share(years: float, interest: float) -> float:
    """Equal payments."""
    return float(interest / -np.expm1(-years * np.log1p(interest))) if interest else 1 / years


def charger_cost(costs: CostSettings, stations: Iterable[Sequence[float]], seconds: float) -> float:
    yearly = _yearly_share(costs.charger_years, costs.interest) + costs.charger_upkeep
    return building_price(costs, stations) * yearly * seconds / _YEAR_S


def battery_cost(costs: CostSettings, kwh: float, seconds: float) -> float:
    return costs.per_battery_kwh * kwh * _yearly_share(costs.battery_years, costs.interest) * seconds / _YEAR_S
