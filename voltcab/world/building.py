"""Putting a run's inputs together."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from voltcab.city_data.reading import network_reading
from voltcab.network.base import Network
from voltcab.scenario import Scenario
from voltcab.scenario.fleet_sections import VehicleTypeSettings
from voltcab.timing.clock import HOUR_S, Clock
from voltcab.world import chance
from voltcab.world.battery import VehicleType
from voltcab.world.generated import generate
from voltcab.world.ground import Ground, load_ground
from voltcab.world.handover import Handover
from voltcab.world.recorded import replay
from voltcab.world.roster import Roster, build_roster
from voltcab.world.sites import USUAL_COUNT, Site, draw_nodes, place_stations
from voltcab.world.sources import with_local_files
from voltcab.world.tariffs import USUAL_PER_KWH, Tariffs, build_tariffs
from voltcab.world.weather import temperatures


@dataclass
class World:
    scenario: Scenario  # with its start, hours and time zone filled in
    clock: Clock
    end_s: float
    ground: Ground
    network: Network
    requests: pd.DataFrame
    sites: list[Site]
    start_nodes: np.ndarray
    tariffs: Tariffs
    temperature_c: np.ndarray  # in each hour
    roster: Roster
    inputs: dict[str, dict[str, Any]]  # rows read and dropped, for each file
    notes: list[str]
    handover: Handover | None = None  # from the day before, while settling
    settle_days: int = 0  # simulated before this one
    lessons: dict[Any, Any] = field(default_factory=dict)  # of training days, kept so that settling learns them once


def city_timezone(scenario: Scenario, ground: Ground) -> str:
    return scenario.timezone or (ground.streets.timezone if ground.streets else "UTC")


def _implied(scenario: Scenario) -> dict[str, Any]:
    """The defaults that follow from other keys."""
    car, stations, prices = VehicleType.of(scenario.fleet, VehicleTypeSettings()), scenario.stations, scenario.prices
    implied: dict[str, Any] = {"fleet.battery_kwh": car.battery_kwh, "fleet.kwh_per_km": car.kwh_per_km}
    implied["settle"] = bool(scenario.settle)
    implied["network.metric"] = scenario.network.metric or ("euclidean" if scenario.network.plane_km else "road")
    if stations.count is stations.file is stations.sites is None:
        implied["stations.count"] = USUAL_COUNT
    if prices.per_kwh is prices.tariff is prices.file is None:
        implied["prices.per_kwh"] = USUAL_PER_KWH
    return implied


def build_world(given: Scenario) -> World:
    scenario = with_local_files(given)
    ground = load_ground(scenario)
    timezone = city_timezone(scenario, ground)
    source = replay if scenario.demand.file else generate
    requests = source(scenario, ground, timezone, chance.stream(scenario.seed, "demand"))
    table, clock, end_s = requests.table, requests.clock, requests.hours * HOUR_S
    lowest, highest = scenario.fares.willingness
    table["willingness"] = chance.stream(scenario.seed, "willingness").uniform(lowest, highest, len(table))

    origins, fleet = table.origin.to_numpy(), scenario.fleet
    sites, station_reading = place_stations(
        scenario.stations, ground, origins, chance.stream(scenario.seed, "stations")
    )
    start_nodes = draw_nodes(ground, fleet.placement, fleet.size, origins, chance.stream(scenario.seed, "fleet", 0))
    tariffs, price_reading = build_tariffs(scenario.prices, sites, clock, end_s)
    ground.set_year(clock.start.year)
    network = ground.network(origins, table.destination.to_numpy())

    inputs: dict[str, dict[str, Any]] = {}
    notes = [*ground.notes, *requests.notes]
    temperature_c, weather_reading = temperatures(scenario, clock, end_s, notes)
    roster, shift_reading = build_roster(scenario, clock, end_s, table.request_s.to_numpy())
    if ground.streets is not None:
        inputs["network"] = network_reading(ground.streets).to_dict()
    zone_reading = ground.zones.reading if ground.zones else None
    readings = {
        "trips": requests.reading,
        "zones": zone_reading,
        "stations": station_reading,
        "prices": price_reading,
        "weather": weather_reading,
        "shifts": shift_reading,
    }
    for kind, reading in readings.items():
        if reading is not None:
            inputs[kind] = reading.to_dict()
            notes += reading.notes
    filled = given.changed({"start": clock.start, "hours": requests.hours, "timezone": timezone} | _implied(given))
    notes = list(dict.fromkeys(notes))
    return World(
        filled, clock, end_s, ground, network, table, sites, start_nodes, tariffs, temperature_c, roster, inputs, notes
    )
