"""The most profitable fleet, and its ports zone by zone: the queueing network."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from voltcab.planning import checks, queueing
from voltcab.studies.advice.answer import Plan, car_cost_per_h, fleet_advice, powers_of, zones_of
from voltcab.studies.advice.day_network import day_network, zones_within_reach
from voltcab.studies.advice.demand import busiest_cars, measured_slots
from voltcab.studies.advice.fitting import empty_driving
from voltcab.viz.marks import INK, ORANGE, point
from voltcab.viz.study_charts import line_chart
from voltcab.world import World
from voltcab.world.districts import routed_trips

_MOST_GREEDY_PORTS = 400


def plan_queueing(world: World, zones: int | str | None = None, availability: float = 0.0) -> Plan:
    checks.share(availability=availability)
    powers_of(world)
    city = zones_within_reach(world, routed_trips(world)) if zones is None else zones_of(world, zones)
    scenario, cost_per_h = world.scenario, car_cost_per_h(world)
    empty, ports = empty_driving(world, busiest_cars(measured_slots(world, city.trips))), city.ports(world)
    day = day_network(world, city, empty, fare_factors=np.ones(len(ports)), accepted=np.ones(len(ports)))
    best = day.best_fleet(cost_per_h, availability)
    found, demand_per_h = best.performance, float(np.sum(day.mean.requests_per_h))
    table = pd.DataFrame({"zone": city.names, "requests_per_h": city.outflow_per_h, "ports": ports})
    table = table.assign(**{"availability_%": found.availability * 100, "port_use_%": found.port_use * 100})
    table = table.assign(cars_waiting=found.cars_waiting, cars_at_chargers=found.cars_at_chargers)
    findings = [
        f"The most profitable fleet is {best.cars:,} cars. The model expects it to serve "
        f"{found.trips_per_h / demand_per_h:.1%} of the requests and earn {best.profit_per_h:,.0f} an hour."
    ]
    figures: dict[str, Any] = {"fleet_size": best.cars, "profit_per_h": best.profit_per_h}
    figures["service_rate"] = found.trips_per_h / demand_per_h
    figures |= {"ports_in_use": float(found.port_use @ ports), "empty_driving": empty._asdict()}

    if len(ports) <= ports.sum() <= _MOST_GREEDY_PORTS:
        where_they_arrive = replace(day.mean, charge_chance=day.charge_chance, charge_h=day.session_h)
        table["best_ports"] = queueing.allocate_ports(where_they_arrive, best.cars, total_ports=int(ports.sum())).ports
        findings.append("'Best ports' places the same ports so that cars can charge in the zone where they are.")
    else:
        world.notes.append(f"Ports are reallocated only from one a zone up to {_MOST_GREEDY_PORTS} in all.")
    charge_h, use = day.session_h, float(found.port_use.max())
    if 0 < use < 1:
        delays = queueing.one_fast_or_two_slow(use / charge_h, charge_h)
        figures["one_fast_or_two_slow"] = delays._asdict()
        findings.append(
            f"At the busiest ports' load, a stop takes {delays.one_fast_h * 60:,.0f} min at one port, against "
            f"{delays.two_slow_h * 60:,.0f} min at two of half the power. Two win only if charging times vary by "
            f"over {math.sqrt(delays.break_even_variability):.1f} times their mean."
        )
    findings.append(
        f"Each hour has its own demand and speeds, with {empty}. No rider is refused for low charge, which flatters "
        "scarce ports. Each zone keeps its own waiting cars, so many small zones understate service."
    )

    own, most = scenario.fleet.size, max(2 * best.cars, scenario.fleet.size + 10)
    profit = day.by_fleet(most, cost_per_h)[0]
    best_point = point(best.cars, best.profit_per_h, ORANGE, "Most profitable")
    own_point = point(own, profit[own], INK, "The scenario's fleet")._replace(shape="o")
    chart = line_chart(np.arange(most + 1), {"Profit": profit}, "Cars", "Profit an hour", best_point, own_point)
    return Plan("queueing", findings, figures, table, chart, advice=fleet_advice(world, best.cars))
