"""Simulate and plan electric ride-hailing fleets on real streets."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voltcab.agents.fleet import Fleet
    from voltcab.agents.operator import Operator
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station
    from voltcab.agents.stops import Charge, Insertion, Stop
    from voltcab.agents.vehicle import Vehicle
    from voltcab.errors import DownloadError, InfeasibleError, InputError, PolicyError, VoltcabError
    from voltcab.model import FleetModel, run
    from voltcab.network.graph_files import prepare_graph
    from voltcab.policies.base import Charging, Dispatch, Pricing, Repositioning
    from voltcab.results import Results
    from voltcab.scenario import Scenario
    from voltcab.studies.comparing import compare
    from voltcab.studies.plans import plan
    from voltcab.studies.siting import site
    from voltcab.studies.sizing import size
    from voltcab.world.energy import Energy
    from voltcab.world.fitting import calibrate

__version__ = "0.1.0"

# Imported on first use, so that `voltcab --help` does not wait for pandas.
_HOMES = {
    "agents.fleet": ["Fleet"],
    "agents.operator": ["Operator"],
    "agents.rider": ["Rider"],
    "agents.station": ["Station"],
    "agents.stops": ["Charge", "Insertion", "Stop"],
    "agents.vehicle": ["Vehicle"],
    "errors": ["DownloadError", "InfeasibleError", "InputError", "PolicyError", "VoltcabError"],
    "model": ["FleetModel", "run"],
    "network.graph_files": ["prepare_graph"],
    "policies.base": ["Charging", "Dispatch", "Pricing", "Repositioning"],
    "results": ["Results"],
    "scenario": ["Scenario"],
    "world.energy": ["Energy"],
    "world.fitting": ["calibrate"],
    "studies.plans": ["plan"],
    "studies.comparing": ["compare"],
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
    "calibrate",
    "compare",
    "plan",
    "prepare_graph",
    "run",
    "site",
    "size",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"voltcab.{home}"), name)
    raise AttributeError(f"module 'voltcab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
