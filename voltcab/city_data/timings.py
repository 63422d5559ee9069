"""Recorded trips in the form that speeds are fitted to."""

import numpy as np
import pandas as pd

from voltcab.city_data import times
from voltcab.city_data.placing import PlacedTrips
from voltcab.network.calibration import believable
from voltcab.timing.clock import DAY_S


def timed_trips(placed: PlacedTrips, timezone: str, rng: np.random.Generator) -> pd.DataFrame:
    """The trips with a believable duration; the others are counted in `placed.reading`."""
    table, streets = placed.table, placed.pools.streets
    pools = table[["origin", "destination"]].to_numpy()
    nodes = placed.pools.draw(pools[:, 0], pools[:, 1], rng)
    trips = table[["recorded_s", "recorded_km"]].assign(
        origin=nodes[:, 0],
        destination=nodes[:, 1],
        year=pd.to_datetime(times.to_wall(table.epoch_s.to_numpy(), timezone), unit="s").year,
        day=times.to_wall(table.epoch_s.to_numpy(), timezone) // DAY_S,
        period=times.periods(table.epoch_s.to_numpy(), timezone),
        exact=(pools == nodes).all(axis=1),
    )
    faults = {"no_duration": trips.recorded_s.isna(), "unlikely_duration": ~believable(trips, streets)}
    return trips[placed.reading.sift(faults)]
