"""The temperature in each hour of a run."""

import math
from pathlib import Path

import numpy as np

from voltcab.checks.errors import WARNING
from voltcab.city_data.reading import Reading
from voltcab.scenario import Scenario
from voltcab.timing.clock import HOUR_S, Clock

MILD_C = 20.0


def temperatures(scenario: Scenario, clock: Clock, end_s: float, notes: list[str]) -> tuple[np.ndarray, Reading | None]:
    weather, middles_s = scenario.weather, (np.arange(math.ceil(end_s / HOUR_S)) + 0.5) * HOUR_S
    if scenario.fleet.energy == "distance" and (weather.file or weather.temperature_c is not None):
        notes.append(f'{WARNING}the weather has no effect while energy goes by distance. Set fleet.energy = "speed".')
    if weather.file:
        at_s = clock.epoch_s + middles_s
        from voltcab.city_data.weather import read_temperatures  # few runs read a file

        return read_temperatures(Path(weather.file), at_s, clock.timezone, weather.columns, weather.date_order)
    return np.full(len(middles_s), MILD_C if weather.temperature_c is None else weather.temperature_c), None
