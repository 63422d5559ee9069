"""Print, as JSON, every name that a release promises to keep: exports, parameters, flags and scenario keys.

Run it on each release, and store the output in `tests/fixtures/public_names`.
"""

import inspect
import json
from collections.abc import Iterator
from typing import Any, get_args

import typer
from pydantic import BaseModel

import voltcab
import voltcab.planning
from voltcab.cli import app
from voltcab.scenario.policy_lookup import BUILT_IN, policy_class, settings_model

TOWN = {"hours": 0.5, "network": {"plane_km": [2, 2], "speed_kmh": 30}, "demand": {"trips_per_day": 2000}}


def described(path: str, thing: Any) -> Iterator[str]:
    yield path
    if inspect.isfunction(thing):
        for place, (name, parameter) in enumerate(inspect.signature(thing).parameters.items()):
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{path}({name} at {place})"
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
                yield f"{path}({name})"
    elif inspect.isclass(thing):
        own = [base for base in thing.__mro__ if base.__module__.startswith("voltcab")]
        for name in {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}:
            if not name.startswith(("_", "model_")):
                member = inspect.getattr_static(thing, name, None)
                yield from described(f"{path}.{name}", getattr(member, "__func__", member))


def exports() -> Iterator[str]:
    for name in voltcab.__all__:
        yield from described(name, getattr(voltcab, name))
    for module in (getattr(voltcab.planning, name) for name in voltcab.planning.__all__):
        for name, thing in vars(module).items():
            if not name.startswith("_") and getattr(thing, "__module__", None) == module.__name__:
                yield from described(f"{module.__name__}.{name}", thing)


def attributes() -> Iterator[str]:
    """Those that only objects have."""
    model = voltcab.FleetModel(voltcab.Scenario.load(TOWN))
    while not any(isinstance(agent, voltcab.Rider) for agent in model.agents):
        model.step()
    for one in (model, model.fleet, *model.agents, model.results()):
        yield from (f"{type(one).__name__}.{name}" for name in vars(one) if not name.startswith("_"))


def flags() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"voltcab {name} {flag}" for parameter in command.params for flag in parameter.opts)


def keys(section: Any, prefix: str) -> Iterator[str]:
    if inspect.isclass(section) and not get_args(section) and issubclass(section, BaseModel):
        for name, field in section.model_fields.items():
            yield f"{prefix}{name}"
            yield from keys(field.annotation, f"{prefix}{name}.")
    for inner in get_args(section):
        yield from keys(inner, prefix)


def public_names() -> list[str]:
    names = {*exports(), *attributes(), *flags(), *keys(voltcab.Scenario, "key ")}
    for slot, policies in BUILT_IN.items():
        for policy in policies:
            names |= {f"{slot} {policy}", *keys(settings_model(policy_class(slot, policy)), f"{slot} {policy} ")}
    return sorted(names)


if __name__ == "__main__":
    print(json.dumps(public_names(), indent=0))
