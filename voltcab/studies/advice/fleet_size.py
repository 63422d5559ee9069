"""How many cars: the lower bounds and the fluid model."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from voltcab.planning import bounds, checks, fluid
from voltcab.studies.advice.answer import Plan, powers_of
from voltcab.studies.advice.fitting import busiest_cars, demand_by_slot, fit_laws
from voltcab.timing.clock import HOUR_S
from voltcab.viz.study_charts import line_chart
from voltcab.world import World
from voltcab.world.districts import average_car

_MOST_FLUID_DAYS = 6


def _ride(world: World, slots: pd.DataFrame) -> tuple[float, float]:
    """The mean ride's hours, boarding included, and its power."""
    hours, km = np.average(slots[["hours", "km"]], axis=0, weights=slots.requests_per_h).tolist()
    hours += world.scenario.riders.boarding_s / HOUR_S
    return hours, km * average_car(world).kwh_per_km / hours


def steady_bound(world: World, slots: pd.DataFrame, target: float) -> bounds.Need:
    trip_h, drive_kw = _ride(world, slots)
    return bounds.steady(float(slots.requests_per_h.mean()), trip_h, drive_kw, float(powers_of(world).max()), target)


def plan_bounds(world: World, target: float = 0.9) -> Plan:
    slots = demand_by_slot(world, 1.0)
    (trip_h, drive_kw), charge_kw = _ride(world, slots), float(powers_of(world).max())
    # Counted in mean rides, so that an hour of slow traffic weighs more.
    rates = slots.requests_per_h * (slots.hours + world.scenario.riders.boarding_s / HOUR_S) / trip_h
    slot_h = float(slots.slot_h.iloc[0])
    peak = rates > rates.mean()

    def needs(share: float) -> dict[str, bounds.Need]:
        found = {"steady, at the mean rate": steady_bound(world, slots, share)}
        if peak.any() and not peak.all():
            shape = (rates[~peak].mean(), rates[peak].mean(), (~peak).sum() * slot_h, peak.sum() * slot_h)
            both = bounds.peak_and_valley(*shape, trip_h, drive_kw, charge_kw, share)
            found["peak and valley, fewest ports"] = both.fewest_ports
            found["peak and valley, fewest cars"] = both.fewest_cars
        return found

    table = pd.DataFrame(
        [(name, math.ceil(need.cars - 1e-9), math.ceil(need.ports - 1e-9)) for name, need in needs(target).items()],
        columns=["demand", "least_cars", "least_ports"],
    )
    shares = np.linspace(0.5, 1, 26)
    curves = pd.DataFrame([{name: need.cars for name, need in needs(share).items()} for share in shares])
    cars, ports = int(table.least_cars.iloc[-1]), int(table.least_ports.min())
    findings = [
        f"Lower bound: serving {target:.0%} of the riding time takes at least {cars:,} cars, and at least {ports:,} "
        f"ports of {charge_kw:g} kW, under any policy.",
        "That is a floor, not advice: it leaves out empty driving, and assumes that all energy used is charged again. "
        "For a fleet that reaches the target, use `voltcab plan fluid` or `voltcab size`.",
    ]
    figures = {"target": target, "least_cars": cars, "least_ports": ports, "requests_per_h": float(rates.mean())}
    figures |= {"trip_h": trip_h, "drive_kw": drive_kw, "charge_kw": charge_kw}
    chart = line_chart(shares * 100, {name.capitalize(): curves[name] for name in curves}, "Served (%)", "Least cars")
    return Plan("bounds", findings, figures, table, chart, advice={"fleet.size": cars})


def fluid_system(world: World, slots: pd.DataFrame) -> fluid.System:
    scenario, car, powers = world.scenario, average_car(world), powers_of(world)
    d = scenario.to_dict()["dispatch"].get("d", 1.0)
    pickup, to_charger = fit_laws(world, busiest_cars(slots), d)
    return fluid.System(
        requests_per_h=slots.requests_per_h,
        trip_km=slots.km,
        kmh=slots.km / slots.hours,
        slot_h=float(slots.slot_h.iloc[0]),
        ports=len(powers),
        charge_kw=float(powers.mean()),
        usable_kwh=car.battery_kwh * (1 - car.reserve_soc),
        kwh_per_km=car.kwh_per_km,
        pickup=pickup,
        to_charger=to_charger,
        d=d,
        initial_share=max(0.0, (sum(scenario.fleet.initial_soc) / 2 - car.reserve_soc) / (1 - car.reserve_soc)),
        boarding_h=scenario.riders.boarding_s / HOUR_S,
        longest_pickup_h=scenario.riders.patience_s / HOUR_S,
        warmup_h=scenario.warmup_hours,
    )


def plan_fluid(world: World, target: float = 0.9) -> Plan:
    checks.share(target=target)
    slots = demand_by_slot(world, 0.5)
    system = fluid_system(world, slots)
    if world.scenario.settle:
        # Spare ports soon fill empty batteries, whereas full ones would hide scarce ports for many days.
        system = replace(system, initial_share=0.0, most_repeats=_MOST_FLUID_DAYS)
    course, floor = fluid.fleet_for(system, target), steady_bound(world, slots, target)
    own, measured = world.scenario.fleet.size, course.hours >= system.warmup_h
    fleets = sorted({max(1, round(course.cars * factor)) for factor in (0.8, 0.9, 1, 1.1, 1.2)} | ({own} - {0}))
    table = pd.DataFrame(
        {
            "cars": one.cars,
            "trips_served_%": one.service_rate * 100,
            "km_served_%": one.workload_served * 100,
            "mean_ports_in_use": one.charging[measured].mean(),
            "lowest_usable_charge_%": one.charge_share[measured].min() * 100,
        }
        for one in fluid.solve_each(system, fleets)
    )
    in_use = float(course.charging[measured].mean())
    findings = [
        f"About {course.cars:,} cars serve {target:.0%} of the requests with these {system.ports:g} ports, "
        f"keeping {in_use:,.1f} of them in use; the lower bound is {math.ceil(floor.cars):,}.",
        "The model takes free cars to be spread as demand is. Where they are not, confirm with `voltcab size`.",
    ]
    figures = {"target": target, "fleet_size": course.cars, "lower_bound": floor.cars}
    figures |= {"service_rate": course.service_rate, "ports_in_use": in_use}
    laws = {"pickup_law": system.pickup._asdict(), "to_charger_law": system.to_charger._asdict()}
    lines = {
        "Driving": course.busy,
        "Charging": course.charging,
        "Waiting": course.cars - course.busy - course.charging,
    }
    chart = line_chart(course.hours, lines, "Hours from the start", "Cars")
    return Plan("fluid", findings, figures | laws, table, chart, advice={"fleet.size": course.cars})
