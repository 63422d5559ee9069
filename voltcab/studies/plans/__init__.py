"""The planning models, with their numbers taken from a scenario."""

import inspect
from collections.abc import Callable
from typing import Any

from voltcab.errors import InputError, suggest
from voltcab.model import ScenarioSource, as_scenario
from voltcab.studies.plans import fleet_size, flows, schedule, stations, zone_inflow
from voltcab.studies.plans.answer import Plan
from voltcab.studies.plans.simulating import add_simulation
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
    answer.notes = list(dict.fromkeys(answer.notes + world.notes))
    answer.figures["inputs"] = world.inputs
    if simulate:
        add_simulation(answer, loaded)
    answer.started = None
    return answer
