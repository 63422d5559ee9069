"""From a policy's name in a scenario to its class and checked settings.

Built-in policies are found by `module:Class`, exactly as a user's own are.
"""

import dataclasses
import importlib
import inspect
import sys
import typing
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from voltcab.checks.errors import InputError, first_line, suggest
from voltcab.scenario.keys import PolicySettings, describe_problem

BUILT_IN = {
    "dispatch": {
        "closest": "voltcab.policies.dispatch:Closest",
        "closest-available": "voltcab.policies.dispatch:ClosestAvailable",
        "power-of-d": "voltcab.policies.dispatch:PowerOfD",
        "fullest-in-radius": "voltcab.policies.dispatch:FullestInRadius",
        "batch-profit": "voltcab.policies.dispatch:BatchProfit",
        "zone-class": "voltcab.policies.zone_class:ZoneClass",
        "look-ahead": "voltcab.policies.look_ahead.dispatch:LookAheadDispatch",
        "pooled": "voltcab.policies.look_ahead.pooling:Pooled",
    },
    "charging": {
        "after-trip": "voltcab.policies.charging:AfterTrip",
        "nearest": "voltcab.policies.charging:Nearest",
        "fastest": "voltcab.policies.charging:Fastest",
        "least-time": "voltcab.policies.charging:LeastTime",
        "hourly-threshold": "voltcab.policies.charging:HourlyThreshold",
        "at-night": "voltcab.policies.timed_charging:AtNight",
        "price-threshold": "voltcab.policies.timed_charging:PriceThreshold",
        "congestion-aware": "voltcab.policies.congestion_aware:CongestionAware",
        "look-ahead": "voltcab.policies.look_ahead.charging:LookAheadCharging",
        "none": "voltcab.agents.policies:Charging",
    },
    "repositioning": {
        "none": "voltcab.agents.policies:Repositioning",
        "to-stations": "voltcab.policies.repositioning:ToStations",
        "flow": "voltcab.policies.repositioning:Flow",
    },
    "pricing": {"flat": "voltcab.agents.policies:Pricing", "by-origin": "voltcab.policies.pricing:ByOrigin"},
}
_ENERGY = {"distance": "voltcab.world.energy:ByDistance", "speed": "voltcab.world.energy:Energy"}


def policy_class(slot: str, name: str, folder: Path | None = None) -> Any:
    if ":" not in name:
        if name not in BUILT_IN[slot]:
            hint = suggest(name, BUILT_IN[slot])
            raise InputError(f"{slot}.policy: there is no policy '{name}'. {hint} Your own is 'module:Class'.")
        name = BUILT_IN[slot][name]
    return _imported(f"{slot}.policy", slot, name, folder)


def energy_class(name: str, folder: Path | None = None) -> Any:
    if ":" not in name and name not in _ENERGY:
        raise InputError(f"fleet.energy cannot be {name!r}. {suggest(name, _ENERGY)} Your own is 'module:Class'.")
    return _imported("fleet.energy", "energy", _ENERGY.get(name, name), folder)


def _imported(key: str, slot: str, name: str, folder: Path | None) -> Any:
    """A user's module is looked for beside the scenario, then here, then installed."""
    module_name, _, class_name = name.partition(":")
    before = list(sys.path)
    sys.path[:0] = [str(place) for place in (folder, Path.cwd()) if place]
    try:
        if module_name not in sys.modules:  # its file may be newer than what Python knows of the folder
            importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"{key}: cannot import '{module_name}' ({first_line(error)}). "
            "Put a working module beside the scenario file or in the current folder."
        ) from error
    finally:
        sys.path[:] = before
    found = getattr(module, class_name, None)
    if getattr(found, "slot", None) != slot or not inspect.isclass(found):
        fitting = [n for n, item in vars(module).items() if getattr(item, "slot", None) == slot]
        raise InputError(
            f"{key}: '{module_name}' has no subclass of voltcab.{slot.title()} "
            f"named '{class_name}'. {suggest(class_name, fitting)}"
        )
    return found


@cache
def settings_model(policy: Any) -> type[BaseModel]:
    """A policy's settings are its constructor's arguments."""
    try:
        annotated = policy if "__dataclass_fields__" in vars(policy) else policy.__init__
        hints = typing.get_type_hints(annotated, include_extras=True)
    except NameError:  # annotations that only a type checker can resolve
        hints = {}
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if argument.default is argument.empty else argument.default)
        for name, argument in inspect.signature(policy).parameters.items()
        if argument.kind in (argument.KEYWORD_ONLY, argument.POSITIONAL_OR_KEYWORD)
    }
    if dataclasses.is_dataclass(policy):
        for field in dataclasses.fields(policy):
            if field.name in fields and field.default_factory is not dataclasses.MISSING:
                fields[field.name] = (fields[field.name][0], field.default_factory())
    config = ConfigDict(extra="forbid", strict=True, arbitrary_types_allowed=True)
    return create_model(policy.__name__, __config__=config, **fields)


def checked_options(slot: str, settings: PolicySettings, folder: Path | None = None) -> dict[str, Any]:
    """The policy's settings, with defaults filled in."""
    model = settings_model(policy_class(slot, settings.policy, folder))
    try:
        return dict(model.model_validate(settings.options))
    except ValidationError as error:
        problem = describe_problem(error, model, prefix=slot)
        raise InputError(f"{problem} (The policy is '{settings.policy}'.)") from None


def make_policy(slot: str, settings: PolicySettings, folder: Path | None = None) -> Any:
    return policy_class(slot, settings.policy, folder)(**checked_options(slot, settings, folder))
