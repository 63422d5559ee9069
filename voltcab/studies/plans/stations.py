"""Cars and ports zone by zone: the queueing network and the zone model."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from voltcab.clock import HOUR_S
from voltcab.errors import InfeasibleError, InputError
from voltcab.planning import checks, queueing
from voltcab.planning import zones as zone_model
from voltcab.studies.plans.answer import Plan, car_cost_per_h, powers_of, zones_of
from voltcab.viz.plots import bar_chart, line_chart
from voltcab.world import World
from voltcab.world.districts import average_car

_SESSION_SHARE = 0.6  # of the battery, as from 20% to 80%
_MOST_GREEDY_PORTS = 400


def plan_queueing(world: World, zones: int | str = 12, availability: float = 0.0) -> Plan:
    scenario, city, car = world.scenario, zones_of(world, zones), average_car(world.scenario)
    powers, ports, cost_per_h = powers_of(world), city.ports(world), car_cost_per_h(world)
    session_kwh = car.battery_kwh * _SESSION_SHARE
    charge_chance = min(1.0, city.trips.km.mean() * car.kwh_per_km / session_kwh)
    arriving = city.requests_per_h.sum(axis=0) / city.requests_per_h.sum()
    per_km = scenario.costs.per_km + car.kwh_per_km * world.tariffs.mean_price(world.end_s)
    system = queueing.System(
        requests_per_h=city.outflow_per_h,
        destinations=city.destinations,
        travel_h=city.hours + scenario.riders.boarding_s / HOUR_S,
        # Zones with ports take over the charging of those without.
        charge_chance=np.minimum(1, charge_chance * (ports > 0) / max(arriving[ports > 0].sum(), 1e-9)),
        charge_h=session_kwh / powers.mean(),
        ports=ports,
        fare=city.fares(scenario) - per_km * city.km,
        names=city.names,
    )
    best = queueing.best_fleet(system, cost_per_h, availability)
    found, demand_per_h = best.performance, city.outflow_per_h.sum()
    table = pd.DataFrame({"zone": city.names, "requests_per_h": city.outflow_per_h, "ports": ports})
    table = table.assign(**{"availability_%": found.availability * 100, "port_use_%": found.port_use * 100})
    table = table.assign(cars_waiting=found.cars_waiting, cars_at_chargers=found.cars_at_chargers)
    findings = [
        f"The most profitable fleet is {best.cars:,} cars. It serves {found.trips_per_h / demand_per_h:.1%} of the "
        f"requests and earns {best.profit_per_h:,.0f} an hour."
    ]
    figures: dict[str, Any] = {"fleet_size": best.cars, "profit_per_h": best.profit_per_h}
    figures["service_rate"] = found.trips_per_h / demand_per_h

    if len(ports) <= ports.sum() <= _MOST_GREEDY_PORTS:
        moved = queueing.allocate_ports(
            replace(system, charge_chance=charge_chance), best.cars, total_ports=int(ports.sum())
        )
        table["best_ports"] = moved.ports
        served = moved.performance.trips_per_h / demand_per_h
        findings.append(f"With the same ports placed as under 'best ports', it would serve {served:.1%}.")
    else:
        world.notes.append(f"Ports are reallocated only from one a zone up to {_MOST_GREEDY_PORTS} in all.")
    charge_h, use = session_kwh / powers.mean(), float(found.port_use.max())
    if 0 < use < 1:
        delays = queueing.one_fast_or_two_slow(use / charge_h, charge_h)
        figures["one_fast_or_two_slow"] = delays._asdict()
        findings.append(
            f"At the busiest ports' load, a stop takes {delays.one_fast_h * 60:,.0f} min at one port, against "
            f"{delays.two_slow_h * 60:,.0f} min at two of half the power. Two win only if charging times vary by "
            f"over {math.sqrt(delays.break_even_variability):.1f} times their mean."
        )
    findings.append("Demand is taken at its mean rate, riders do not wait, and no car drives empty.")

    own, most = scenario.fleet.size, max(2 * best.cars, scenario.fleet.size + 10)
    profit = queueing.trips_by_fleet(system, most) * found.revenue_per_h / found.trips_per_h
    profit -= cost_per_h * np.arange(most + 1)
    marks = {"Most profitable": (best.cars, best.profit_per_h), "The scenario's fleet": (own, profit[own])}
    chart = line_chart({"Profit": (np.arange(most + 1), profit)}, "Cars", "Profit an hour", marks)
    return Plan("queueing", findings, figures, table, chart)


def _inflow(solve: Callable[[], zone_model.Split]) -> float:
    try:
        return solve().inflow_per_h
    except InfeasibleError:
        return math.nan


def plan_zones(world: World, zones: int | str = 12, classes: int = 3, response_minutes: float = 5.0) -> Plan:
    checks.positive(response_minutes=response_minutes)
    if not 1 <= classes <= 50:
        raise InputError(f"classes must be from 1 to 50, not {classes}.")
    city, car = zones_of(world, zones), average_car(world.scenario)
    trips, longest_km = city.trips, city.trips.km.quantile(0.99)
    trip_class = np.minimum(classes - 1, trips.km / longest_km * classes).astype(int)
    requests = np.bincount(trips.from_zone * classes + trip_class, trips.weight, len(city.names) * classes)
    falling = np.arange(classes, 0, -1)
    rows, splits = [], {}
    for name, rates, ports in zip(city.names, requests.reshape(-1, classes), city.ports(world), strict=True):
        zone = zone_model.Zone(
            requests_per_h=rates / world.end_s * HOUR_S,
            arriving_shares=falling / falling.sum(),
            ports=int(ports),
            full_charge_h=longest_km * car.kwh_per_km / powers_of(world).mean(),
            response_h=response_minutes / 60,
        )
        try:
            best = zone_model.least_inflow(zone)
            inflow, splits[name] = best.inflow_per_h, best.serve_shares.tolist()
            advice = " / ".join(f"{1 - share:.0%}" for share in best.serve_shares)
        except InfeasibleError as error:
            inflow, advice = math.nan, str(error)
        others = (
            partial(zone_model.fixed_split, zone, 0.0),
            partial(zone_model.fixed_split, zone, 0.5),
            partial(zone_model.least_inflow, replace(zone, ports=int(ports) // 2)),
        )
        rows.append((name, float(np.sum(zone.requests_per_h)), ports, inflow, *map(_inflow, others), advice))
    columns = ["zone", "requests_per_h", "ports", "least_inflow", "always_charge", "equal_split", "half_ports_lost"]
    table = pd.DataFrame(rows, columns=[*columns, "top_up_by_class"])
    findings = [
        f"Cars an hour that must flow into each zone for a mean response within {response_minutes:g} min. "
        f"{len(splits)} of {len(table)} zones can meet it with their own ports; '-' means that no in-flow is enough.",
        f"Trips are in {classes} classes of {longest_km / classes:.1f} km. Arriving cars are taken to hold charge for "
        "fewer classes more often; 'top up' is the share of each, from empty up, to charge by one class.",
    ]
    bars = {"Requests": table.requests_per_h, "Least in-flow": table.least_inflow}
    bars |= {"Always charge": table.always_charge, "Equal split": table.equal_split}
    figures = {"response_minutes": response_minutes, "classes": classes, "serve_shares": splits}
    return Plan("zones", findings, figures, table, bar_chart(city.names, bars, "An hour (no bar: not feasible)"))
