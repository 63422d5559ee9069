"""Requests drawn at random: uniformly, or from Manhattan's recorded counts."""

from datetime import datetime

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import bundled
from voltcab.city_data.numbers import plain_ids
from voltcab.scenario import Scenario
from voltcab.timing.clock import HOUR_S, Clock
from voltcab.world.ground import Ground, load_zones
from voltcab.world.requests import Requests, checked_count, hour_slices, request_table, window

_A_WEDNESDAY = datetime(2024, 6, 12)


def generate(scenario: Scenario, ground: Ground, timezone: str, rng: np.random.Generator) -> Requests:
    demand = scenario.demand
    clock, hours = window(scenario, timezone, _A_WEDNESDAY)
    rate = demand.trips_per_day or 0.0
    notes: list[str] = []
    if demand.generate == "manhattan-2018":
        counts = pd.read_parquet(bundled.MANHATTAN_DEMAND)
        recorded = counts[~counts.estimated]
        request_s, hour = _draw_times(recorded.groupby("hour").trips.sum().to_numpy(), rate, clock, hours, rng)
        nodes = _draw_by_zone(counts, hour, ground, rng, notes)
    else:
        request_s, _ = _draw_times(np.array(demand.hourly or [1.0] * 24), rate, clock, hours, rng)
        nodes = _draw_uniformly(len(request_s), demand.min_km, demand.max_km or np.inf, ground, rng)
    return Requests(request_table(request_s, nodes), clock, hours, notes=notes)


def _draw_times(
    hourly: np.ndarray, per_day: float, clock: Clock, hours: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Poisson arrivals, given that their number is the expected one; and each one's hour of the day."""
    edges, hour = hour_slices(clock, hours)
    lengths = np.diff(edges)
    shares = hourly[hour] / hourly.sum() * lengths / HOUR_S
    count = checked_count(per_day * shares.sum())
    slices = rng.choice(len(hour), count, p=shares / shares.sum()) if count else np.empty(0, dtype=int)
    return edges[slices] + rng.random(count) * lengths[slices], hour[slices]


def _draw_uniformly(count: int, min_km: float, max_km: float, ground: Ground, rng: np.random.Generator) -> np.ndarray:
    kept, found, tried = [], 0, 0
    while True:
        batch = max(count, 1000)
        origins, destinations = ground.random_places(rng, batch), ground.random_places(rng, batch)
        km = np.linalg.norm(ground.xy(origins) - ground.xy(destinations), axis=1)
        kept.append(
            np.stack([origins, destinations])[
                :, (km >= min_km) & (km <= max_km) & (origins != destinations).any(axis=1)
            ]
        )
        found, tried = found + kept[-1].shape[1], tried + batch
        if found >= count:
            return np.column_stack([ground.nodes(end[:count]) for end in np.concatenate(kept, axis=1)])
        if found < tried / 200:
            raise InputError("Hardly any trip here is between demand.min_km and demand.max_km long. Widen them.")


def _draw_by_zone(
    counts: pd.DataFrame, hour: np.ndarray, ground: Ground, rng: np.random.Generator, notes: list[str]
) -> np.ndarray:
    elsewhere = InputError(
        "demand.generate is 'manhattan-2018', but the network is not in Manhattan. "
        "Set demand.file, or demand.generate to 'uniform'."
    )
    if ground.streets is None:
        raise elsewhere
    pools = ground.pools(load_zones(bundled.MANHATTAN_ZONES))
    ids, which = np.unique(counts[["origin_zone", "destination_zone"]].to_numpy().T, return_inverse=True)
    origins, destinations = pools.by_id(pd.Series(plain_ids(pd.Series(ids))))[which.reshape(2, -1)]
    weights = counts.trips.to_numpy() * ~np.logical_or.reduce(list(pools.usable_pair(origins, destinations).values()))
    if (covered := weights.sum() / counts.trips.sum()) < 0.99:
        notes.append(f"The network covers {covered:.0%} of Manhattan's recorded trips; requests come from those.")

    def draw(hour: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = np.empty(len(hour), dtype=int)
        for this_hour in np.unique(hour):
            options = np.flatnonzero((counts.hour.to_numpy() == this_hour) & (weights > 0))
            if not len(options):
                raise elsewhere
            chances = weights[options] / weights[options].sum()
            rows[hour == this_hour] = rng.choice(options, (hour == this_hour).sum(), p=chances)
        return pools.draw(origins[rows], destinations[rows], rng)

    # Estimated trips replace their share from a stream of their own, so a new estimate leaves the other riders alone.
    estimated, own_rng = weights * counts.estimated.to_numpy(), rng.spawn(1)[0]
    nodes = draw(hour, weights - estimated, rng)
    share = np.bincount(counts.hour, estimated) / np.bincount(counts.hour, weights).clip(1)
    replaced = own_rng.random(len(hour)) < share[hour]
    nodes[replaced] = draw(hour[replaced], estimated, own_rng)
    return nodes
