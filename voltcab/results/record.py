"""What a run recorded: the plain tables from which every figure is computed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from voltcab.agents.records import VISIT_COLUMNS
from voltcab.network.roads import RoadNetwork
from voltcab.timing.clock import HOUR_S, Clock


@dataclass(eq=False, repr=False)
class Record:
    summary: dict[str, Any]
    settings: dict[str, Any]  # the scenario, with every default filled in
    riders: pd.DataFrame
    activities: pd.DataFrame
    stations: pd.DataFrame
    vehicles: pd.DataFrame
    nodes: pd.DataFrame
    prices: pd.DataFrame
    roads: RoadNetwork | None
    zones: pd.DataFrame | None  # zone, name and geometry
    other_drivers: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=VISIT_COLUMNS, dtype=float))

    # `Results` makes map layers of the stations and zones on use. These two read them without importing GeoPandas.
    @property
    def station_rows(self) -> pd.DataFrame:
        return vars(self)["stations"]

    @property
    def zone_rows(self) -> pd.DataFrame | None:
        return vars(self)["zones"]

    @property
    def warmup_s(self) -> float:
        return float(self.settings["warmup_hours"] * HOUR_S)

    @property
    def end_s(self) -> float:
        return float(self.settings["hours"] * HOUR_S)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.settings["start"], self.settings["timezone"])
