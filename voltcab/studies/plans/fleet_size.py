"""How many cars: the lower bounds and the fluid model."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from voltcab.clock import HOUR_S, Clock
from voltcab.errors import InputError
from voltcab.model import FleetModel
from voltcab.planning import bounds, checks, fluid
from voltcab.results.timeline import timeline
from voltcab.studies.plans.answer import Plan, powers_of
from voltcab.viz.plots import line_chart
from voltcab.world import World, chance
from voltcab.world.districts import average_car, routed_trips
from voltcab.world.sites import draw_nodes

_FITTING_REQUESTS = 6000
_FITTING_STEP_S = 600


def demand_by_slot(world: World, slot_h: float) -> pd.DataFrame:
    """For equal slots of about this length: slot_h, requests_per_h, and the mean ride's hours and km."""
    trips, slots = routed_trips(world), max(1, round(world.end_s / HOUR_S / slot_h))
    slot_s = world.end_s / slots
    means = trips.groupby(trips.request_s // slot_s)[["hours", "km"]].mean().reindex(range(slots))
    requests = np.bincount((world.requests.request_s // slot_s).astype(int), minlength=slots)[:slots]
    means = means.fillna(trips[["hours", "km"]].mean())
    return means.assign(slot_h=slot_s / HOUR_S, requests_per_h=requests / slot_s * HOUR_S)


def _ride(world: World, slots: pd.DataFrame) -> tuple[float, float]:
    """The mean ride's hours, boarding included, and its power."""
    hours, km = np.average(slots[["hours", "km"]], axis=0, weights=slots.requests_per_h).tolist()
    hours += world.scenario.riders.boarding_s / HOUR_S
    return hours, km * average_car(world.scenario).kwh_per_km / hours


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
        f"Serving {target:.0%} of the riding time takes at least {cars:,} cars, and at least {ports:,} ports of "
        f"{charge_kw:g} kW, under any policy.",
        "That is a floor: it leaves out empty driving, and assumes that all energy used is charged again.",
    ]
    figures = {"target": target, "least_cars": cars, "least_ports": ports, "requests_per_h": float(rates.mean())}
    figures |= {"trip_h": trip_h, "drive_kw": drive_kw, "charge_kw": charge_kw}
    chart = line_chart({name.capitalize(): (shares * 100, curves[name]) for name in curves}, "Served (%)", "Least cars")
    return Plan("bounds", findings, figures, table, chart)


def _busiest_stretch(world: World, cars: int, d: float) -> World:
    """The shortest stretch with enough requests to fit laws to, under the policies that the fluid model assumes."""
    request_s, scenario = world.requests.request_s.to_numpy(), world.scenario
    count = min(len(request_s), max(_FITTING_REQUESTS, cars * 6))
    first = int((request_s[count - 1 :] - request_s[: len(request_s) - count + 1]).argmin())
    start_s, end_s = request_s[first], request_s[first + count - 1] - request_s[first] + _FITTING_STEP_S
    requests = world.requests[first : first + count].reset_index(drop=True)
    clock = Clock(world.clock.local(start_s).replace(tzinfo=None), world.clock.timezone)
    plain_types = [
        kind.model_dump(exclude_none=True, exclude={"charging", "repositioning"}) for kind in scenario.fleet.types
    ]
    changes = {
        "dispatch.policy": "power-of-d",
        "dispatch.d": d,
        "repositioning.policy": "none",
        "pricing.policy": "flat",
    }
    changes |= {
        "charging.policy": "after-trip",
        "charging.interrupt": "at-station",
        "stations.outages": [],
        "riders.retry_s": 0,
    }
    changes |= {"fleet.size": cars, "fleet.types": plain_types, "hours": end_s / HOUR_S, "warmup_hours": 0}
    nodes = draw_nodes(
        world.ground, "demand", cars, requests.origin.to_numpy(), chance.stream(scenario.seed, "fleet", 0)
    )
    requests = requests.assign(request_s=requests.request_s - start_s, willingness=np.inf)
    tariffs = replace(world.tariffs, starts_s=np.zeros(1), per_kwh=world.tariffs.per_kwh[:, :1])
    return replace(
        world,
        scenario=scenario.changed(changes),
        clock=clock,
        end_s=end_s,
        requests=requests,
        start_nodes=nodes,
        tariffs=tariffs,
    )


def fit_laws(world: World, busiest_cars: float, d: float) -> tuple[fluid.Law, fluid.Law]:
    """The pickup and drive-to-charger laws, from short runs with a tight and an ample fleet."""
    seen = []
    for factor in (1.4, 2.2):
        results = FleetModel(_busiest_stretch(world, math.ceil(busiest_cars * factor) + 2, d)).results()
        states, rows = timeline(results, _FITTING_STEP_S), results.activities
        legs = rows.groupby([(rows.start_s // _FITTING_STEP_S).astype(int), "state"]).km.agg(["sum", "size"]).unstack()
        legs = legs.reindex(states.index).fillna(0)
        if "to_pickup" not in legs["size"]:
            continue
        rides = legs["size"].to_pickup.replace(0, np.nan)
        observed = {
            "free_cars": states.idle + states.queueing + states.charging,
            "free_ports": results.summary["ports"] - states.charging,
            "pickup_km": legs["sum"].to_pickup / rides,
            "charger_km": legs["sum"].get("to_station", 0.0) / rides,
        }
        seen.append(pd.DataFrame(observed)[len(states) // 4 :].dropna())  # the first quarter settles in
    if not sum(map(len, seen)):
        raise InputError("The short runs served no ride to fit the fluid model to. Check the scenario with `run`.")
    both = pd.concat(seen)
    return fluid.fit_law(both.free_cars, both.pickup_km), fluid.fit_law(both.free_ports, both.charger_km)


def fluid_system(world: World, slots: pd.DataFrame) -> fluid.System:
    scenario, car, powers = world.scenario, average_car(world.scenario), powers_of(world)
    d = scenario.to_dict()["dispatch"].get("d", 1.0)
    reserve, busiest_cars = scenario.fleet.reserve_soc, (slots.requests_per_h * slots.hours).quantile(0.9)
    pickup, to_charger = fit_laws(world, busiest_cars, d)
    return fluid.System(
        requests_per_h=slots.requests_per_h,
        trip_km=slots.km,
        kmh=slots.km / slots.hours,
        slot_h=float(slots.slot_h.iloc[0]),
        ports=len(powers),
        charge_kw=float(powers.mean()),
        usable_kwh=car.battery_kwh * (1 - reserve),
        kwh_per_km=car.kwh_per_km,
        pickup=pickup,
        to_charger=to_charger,
        d=d,
        initial_share=max(0.0, (sum(scenario.fleet.initial_soc) / 2 - reserve) / (1 - reserve)),
        boarding_h=scenario.riders.boarding_s / HOUR_S,
        longest_pickup_h=scenario.riders.patience_s / HOUR_S,
        warmup_h=scenario.warmup_hours,
    )


def plan_fluid(world: World, target: float = 0.9) -> Plan:
    checks.share(target=target)
    slots = demand_by_slot(world, 0.5)
    system = fluid_system(world, slots)
    course, floor = fluid.fleet_for(system, target), steady_bound(world, slots, target)
    own, measured = world.scenario.fleet.size, course.hours >= system.warmup_h
    fleets = sorted({max(1, round(course.cars * factor)) for factor in (0.8, 0.9, 1, 1.1, 1.2)} | ({own} - {0}))
    table = pd.DataFrame(
        [
            (
                c.cars,
                c.service_rate * 100,
                c.workload_served * 100,
                c.charging[measured].mean(),
                c.charge_share[measured].min() * 100,
            )
            for c in fluid.solve_each(system, fleets)
        ],
        columns=["cars", "trips_served_%", "km_served_%", "mean_ports_in_use", "lowest_usable_charge_%"],
    )
    findings = [
        f"About {course.cars:,} cars serve {target:.0%} of the requests with these {system.ports:g} ports; "
        f"the lower bound is {math.ceil(floor.cars):,}.",
        "The model takes free cars to be spread as demand is. Where they are not, confirm with `voltcab size`.",
    ]
    figures = {"target": target, "fleet_size": course.cars, "lower_bound": floor.cars}
    laws = {"pickup_law": system.pickup._asdict(), "to_charger_law": system.to_charger._asdict()}
    lines = {
        "Driving": course.busy,
        "Charging": course.charging,
        "Waiting": course.cars - course.busy - course.charging,
    }
    chart = line_chart({name: (course.hours, cars) for name, cars in lines.items()}, "Hours from the start", "Cars")
    return Plan("fluid", findings, figures | laws, table, chart)
