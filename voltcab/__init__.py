"""Simulate and plan electric ride-hailing fleets on real streets."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voltcab.agents.fleet import Fleet
    from voltcab.agents.operator import Operator
    from voltcab.agents.policies import Charging, Dispatch, Pricing, Repositioning
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station
    from voltcab.agents.stops import Charge, Insertion, Stop
    from voltcab.agents.vehicle import Vehicle
    from voltcab.checks.errors import DownloadError, InfeasibleError, InputError, PolicyError, VoltcabError
    from voltcab.model import FleetModel, run
    from voltcab.network.graph_files import prepare_graph
    from voltcab.policies.zone_agent import ZoneAgent
    from voltcab.results import Results
    from voltcab.scenario import Scenario
    from voltcab.studies.advice import plan
    from voltcab.studies.comparing import compare
    from voltcab.studies.designing import design
    from voltcab.studies.siting import site
    from voltcab.studies.sizing import size
    from voltcab.world.energy import Energy
    from voltcab.world.fitting import calibrate

__version__ = "0.2.0"

# Imported on first use, so that `voltcab --help` does not wait for pandas.
_HOMES = {
    "agents.fleet": ["Fleet"],
    "agents.operator": ["Operator"],
    "agents.rider": ["Rider"],
    "agents.station": ["Station"],
    "agents.stops": ["Charge", "Insertion", "Stop"],
    "agents.vehicle": ["Vehicle"],
    "checks.errors": ["DownloadError", "InfeasibleError", "InputError", "PolicyError", "VoltcabError"],
    "model": ["FleetModel", "run"],
    "network.graph_files": ["prepare_graph"],
    "agents.policies": ["Charging", "Dispatch", "Pricing", "Repositioning"],
    "policies.zone_agent": ["ZoneAgent"],
    "results": ["Results"],
    "scenario": ["Scenario"],
    "world.energy": ["Energy"],
    "world.fitting": ["calibrate"],
    "studies.advice": ["plan"],
    "studies.comparing": ["compare"],
    "studies.designing": ["design"],
    "studies.sizing": ["size"],
    "studies.siting": ["site"],
}
__all__ = [
    "Charge",
    "Charging",
    "Dispatch",
    "DownloadError",
    "Energy",
    "Fleet",
    "FleetModel",
    "InfeasibleError",
    "InputError",
    "Insertion",
    "Operator",
    "PolicyError",
    "Pricing",
    "Repositioning",
    "Results",
    "Rider",
    "Scenario",
    "Station",
    "Stop",
    "Vehicle",
    "VoltcabError",
    "ZoneAgent",
    "calibrate",
    "compare",
    "design",
    "plan",
    "prepare_graph",
    "run",
    "site",
    "size",
]

# Where the modules of 0.1.0 are now.
_MOVED = {
    **{name: f"checks.{name}" for name in ("errors", "limits")},
    **{name: f"files.{name}" for name in ("folders", "storage", "text")},
    **{name: f"timing.{name}" for name in ("clock", "progress")},
    "studies.plans": "studies.advice",
}


class _OldNames:
    """Imports a moved module under its old name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        for old, new in _MOVED.items():
            if f"{name}.".startswith(f"voltcab.{old}."):
                return ModuleSpec(name, self, loader_state=name.replace(old, new, 1))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


sys.meta_path.insert(0, _OldNames())


def __getattr__(name: str) -> Any:
    if name in _MOVED:
        return importlib.import_module(f"voltcab.{_MOVED[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"voltcab.{home}"), name)
    raise AttributeError(f"module 'voltcab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
