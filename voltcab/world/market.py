"""A run's demand and costs as the pricing model's market."""

import numpy as np

from voltcab.checks.errors import InputError
from voltcab.planning.pricing import Market
from voltcab.timing.clock import HOUR_S
from voltcab.world.building import World
from voltcab.world.districts import Districts, average_car, port_powers

_UNITS = 10


def usual_fares(world: World, city: Districts) -> np.ndarray:
    """The mean fare from each zone, before any pricing policy."""
    return np.asarray((city.destinations * city.fares(world.scenario)).sum(axis=1))


def unit_kwh(world: World) -> float:
    return average_car(world).battery_kwh * (1 - world.scenario.fleet.reserve_soc) / _UNITS


def market(world: World, city: Districts, car_cost_per_h: float) -> Market:
    scenario, fares, (lowest, highest) = world.scenario, usual_fares(world, city), world.scenario.fares.willingness
    if lowest >= highest or not fares.all():
        raise InputError("Pricing needs fares above zero, and a range for fares.willingness, such as [1, 2].")
    cheapest = np.full(len(city.names), np.inf if world.sites else 0.0)  # no station at all: charging is not modelled
    if world.sites:
        prices = [world.tariffs.mean_price(world.end_s, n, site.port_kw[0]) for n, site in enumerate(world.sites)]
        np.minimum.at(cheapest, city.at(world.network.xy()[[site.node for site in world.sites]]), prices)
        cheapest += car_cost_per_h / port_powers(world).mean()
    return Market(
        # The line of demand against fare, carried on to a fare of zero.
        requests_per_h=city.outflow_per_h * highest / (highest - lowest),
        destinations=city.destinations,
        highest_fare=fares * highest,
        lowest_fare=fares * lowest,
        trip_cost=scenario.costs.per_km * city.km + car_cost_per_h * (city.hours + scenario.riders.boarding_s / HOUR_S),
        charge_cost=cheapest * unit_kwh(world),
        battery_units=_UNITS,
        trip_units=city.km * average_car(world).kwh_per_km / unit_kwh(world),
    )
