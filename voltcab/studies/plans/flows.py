"""What to charge riders, and what to pay for energy."""

import numpy as np
import pandas as pd

from voltcab.planning import checks, pricing, thresholds
from voltcab.studies.plans.answer import Plan, car_cost_per_h, powers_of, zones_of
from voltcab.viz.plots import bar_chart
from voltcab.world import World
from voltcab.world.districts import average_car
from voltcab.world.market import market, unit_kwh, usual_fares

_LARGEST_UNITS = 40


def plan_pricing(world: World, zones: int | str = 12, battery_cost: float = 0.07) -> Plan:
    """`battery_cost` is for a kWh of capacity, a day."""
    checks.not_negative(battery_cost=battery_cost)
    scenario, city, car = world.scenario, zones_of(world, zones), average_car(world.scenario)
    unit, power_kw = unit_kwh(world), powers_of(world).mean()
    lowest, highest = scenario.fares.willingness
    world.notes.append(f"Riders pay at most {lowest:g} to {highest:g} times the usual fare (fares.willingness).")
    offered = market(world, city, car_cost_per_h(world))
    flows, usual = pricing.optimise(offered), usual_fares(world, city)
    rides, drives = flows.rides_per_h.sum(axis=1), flows.rides_per_h + flows.empty_per_h
    kwh_per_h = flows.units_charged_per_h * unit
    cars = float((drives * city.hours).sum() + kwh_per_h.sum() / power_kw)
    table = pd.DataFrame(
        {
            "zone": city.names,
            "usual_fare": usual,
            "best_fare": flows.fares,
            "cost_of_a_ride": (flows.marginal_cost * city.destinations).sum(axis=1),
            "rides_per_h": rides,
            "empty_departures_per_h": flows.empty_per_h.sum(axis=1),
            "kwh_charged_per_h": kwh_per_h,
        }
    )

    limits = thresholds.from_prices(world.tariffs.sample(world.end_s), _LARGEST_UNITS)
    kwh_per_car_day = max(kwh_per_h.sum() / max(cars, 1e-9) * 24, 1e-9)
    best_units = thresholds.best_battery(limits, battery_cost * unit / kwh_per_car_day)
    own = limits[1 : offered.battery_units + 1]
    findings = [
        f"The best fares sell {rides.sum():,.0f} of {city.outflow_per_h.sum():,.0f} rides an hour, keep {cars:,.0f} "
        f"cars busy, and earn {flows.profit_per_h:,.0f} an hour.",
        f"If each stop showed a fresh price, a car should pay up to {own[0]:.3f} a kWh when nearly empty and "
        f"{own[-2]:.3f} when nearly full. It would pay {own[-1]:.3f} on average, against a mean price of {own[0]:.3f}.",
        f"For buying cheaply alone, the best battery holds {best_units * unit:.0f} usable kWh (the fleet's has "
        f"{car.battery_kwh:.0f} in all), at {battery_cost:g} a day for a kWh of capacity. Range may call for more.",
    ]
    figures = {"profit_per_h": flows.profit_per_h, "rides_per_h": float(rides.sum()), "busy_cars": cars}
    energy = {"unit_kwh": unit, "price_thresholds": own.tolist(), "best_battery_kwh": best_units * unit}
    chart = bar_chart(
        city.names, {"Usual fare": usual, "Best fare": np.asarray(flows.fares)}, "Mean fare from the zone"
    )
    return Plan("pricing", findings, figures | energy, table, chart)
