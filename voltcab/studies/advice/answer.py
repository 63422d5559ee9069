"""What a planning model answers, and the inputs that several of them share."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InfeasibleError, InputError
from voltcab.files import folders
from voltcab.model import FleetModel
from voltcab.studies.study import records, write_csv
from voltcab.world import World
from voltcab.world.districts import Districts, districts, port_powers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = TABLE, CHART = "table.csv", "chart.png"
_USUAL_CAR_COST_PER_DAY = 150.0


@dataclass(eq=False)
class Plan:
    model: str
    findings: list[str]  # in a planner's words
    figures: dict[str, Any]
    table: pd.DataFrame
    chart: "Figure" = field(repr=False)
    notes: list[str] = field(default_factory=list)
    advice: dict[str, Any] = field(default_factory=dict)  # as changes to the scenario
    started: FleetModel | None = field(default=None, repr=False)  # a run of the advice, if planning had to start one

    def save(self, folder: str | os.PathLike[str]) -> Path:
        summary = {
            "kind": "plan",
            "model": self.model,
            **self.figures,
            "advice": self.advice,
            "findings": self.findings,
        }
        with folders.writing(Path(folder), summary | {"table": records(self.table), "notes": self.notes}) as scratch:
            write_csv(self.table, scratch / TABLE)
            self.chart.savefig(scratch / CHART)
        return Path(folder)


def zones_of(world: World, zones: int | str) -> Districts:
    """`zones` is a number of clusters, or "given" for those of demand.zones."""
    if zones != "given" and not (str(zones).isdecimal() and 1 <= int(zones) <= limits.PLAN_ZONES):
        raise InputError(f"zones is {zones!r}. Give a number from 1 to {limits.PLAN_ZONES}, or 'given'.")
    found = districts(world, None if zones == "given" else int(zones))
    limits.check("Zones with requests", len(found.names), limits.PLAN_ZONES, "Let zones be clustered.")
    return found


def powers_of(world: World) -> np.ndarray:
    if not world.sites:
        raise InfeasibleError("Ports bind: the scenario has none. Set stations.count or stations.file.")
    return port_powers(world)


def car_cost_per_h(world: World) -> float:
    per_day = world.scenario.costs.per_vehicle_day
    if not per_day:
        world.notes.append(f"costs.per_vehicle_day is 0; a car was taken to cost {_USUAL_CAR_COST_PER_DAY:g} a day.")
    return (per_day or _USUAL_CAR_COST_PER_DAY) / 24


def fleet_advice(world: World, cars: int) -> dict[str, Any]:
    """This many cars, at the cost that the plan took for one."""
    assumed = {} if world.scenario.costs.per_vehicle_day else {"costs.per_vehicle_day": _USUAL_CAR_COST_PER_DAY}
    return {"fleet.size": cars, **assumed}
