"""The planning models, with their numbers taken from a scenario."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from voltcab.checks.errors import WARNING, InputError, suggest
from voltcab.model import ScenarioSource, as_scenario
from voltcab.scenario import Scenario
from voltcab.studies.advice import fleet_size, flows, schedule, stations, zone_inflow
from voltcab.studies.advice.answer import Plan
from voltcab.studies.advice.simulating import add_simulation
from voltcab.studies.study import settled
from voltcab.world import build_world

MODELS: dict[str, Callable[..., Plan]] = {
    "bounds": fleet_size.plan_bounds,
    "fluid": fleet_size.plan_fluid,
    "queueing": stations.plan_queueing,
    "zones": zone_inflow.plan_zones,
    "pricing": flows.plan_pricing,
    "day-ahead": schedule.plan_day_ahead,
}


def _left_out(scenario: Scenario) -> list[str]:
    stations, costs = scenario.stations, scenario.costs
    features = {
        "shifts and home charging": scenario.drivers.shift_hours or scenario.drivers.file,
        "other drivers at the ports": np.any(stations.public_use),
        "heating while cars wait": scenario.fleet.energy != "distance",
        "plugging in and losses": stations.plug_s or stations.efficiency < 1,
        "wages, demand charges and the cost of chargers and batteries": any(
            (costs.per_driver_hour, costs.per_kw_month, costs.per_port, costs.per_site, costs.per_battery_kwh)
        ),
    }
    left_out = "; ".join(name for name, used in features.items() if used)
    return [f"{WARNING}the planning models leave out {left_out}. Only a simulation counts them."] * bool(left_out)


def plan(model: str, scenario: ScenarioSource, *, simulate: bool = True, **options: Any) -> Plan:
    """Answer a question with one of `MODELS`, and simulate its advice. docs/planning.md lists each one's options."""
    if model not in MODELS:
        raise InputError(f"There is no planning model '{model}'. {suggest(model, MODELS)}")
    known = list(inspect.signature(MODELS[model]).parameters)[1:]
    for name in options.keys() - set(known):
        raise InputError(f"The {model} model has no option '{name}'. {suggest(name, known)}")
    loaded = settled(as_scenario(scenario))
    world = build_world(loaded)
    answer = MODELS[model](world, **options)
    answer.notes = list(dict.fromkeys(answer.notes + world.notes + _left_out(world.scenario)))
    answer.figures["inputs"] = world.inputs
    if simulate:
        add_simulation(answer, loaded)
    answer.started = None
    return answer
