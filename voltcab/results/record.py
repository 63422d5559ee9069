"""What a run recorded: the plain tables from which every figure is computed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, isnan
from typing import Any

import pandas as pd

from voltcab.agents.records import VISIT_COLUMNS
from voltcab.network.roads import RoadNetwork
from voltcab.scenario.fleet_sections import FleetSettings
from voltcab.scenario.money_sections import CarbonSettings, CostSettings
from voltcab.timing.clock import HOUR_S, Clock
from voltcab.world.sites import Site
from voltcab.world.vehicle_types import VehicleType, type_of_each_car, vehicle_types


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

    @cached_property
    def sites(self) -> list[Site]:
        """The stations as records. Their nodes are the graph file's ids."""
        rows = self.station_rows
        positions = rows[["lon", "lat"] if self.roads else ["x_km", "y_km"]].itertuples(index=False, name=None)
        return [
            Site(row.name, row.node, at, tuple(row.port_kw), inf if isnan(row.cap_kw) else row.cap_kw, row.depot)
            for row, at in zip(rows.itertuples(), positions, strict=True)
        ]

    @cached_property
    def kinds(self) -> list[VehicleType]:
        """Each car's. What the table of vehicles holds is taken from there, since a preset may have changed."""
        settings = self.settings
        costs, carbon = CostSettings(**settings["costs"]), CarbonSettings(**settings.get("carbon", {}))
        types = vehicle_types(FleetSettings(**settings["fleet"]), costs, carbon)
        of_car = type_of_each_car(types, len(self.vehicles))
        stored = self.vehicles[["battery_kwh", "kwh_per_km", "max_kw", "curve"]]
        for number in set(of_car):
            types[number] = replace(types[number], **stored.iloc[of_car.index(number)].to_dict())
        return [types[number] for number in of_car]
