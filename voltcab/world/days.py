"""Other days like the one being run: for policies to learn from, and for the fleet to settle on."""

from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.scenario import Scenario
from voltcab.world import random_streams
from voltcab.world.building import World
from voltcab.world.demand import generate, open_trips, replay
from voltcab.world.ground import Ground
from voltcab.world.sources import with_local_files

_LEAST_SHARE = 0.25  # of the scored day's rows; fewer are stray dates, not a day
_SHIFT_S = 900


def training_world(world: World, number: int) -> World:
    """The same streets, stations, cars and prices, with the requests of another day."""
    scenario, timezone = world.scenario, world.clock.timezone
    ground = _own_ground(world)
    rng = random_streams.stream(scenario.seed, "demand", 1 + number)
    if not (scenario.demand.file or scenario.demand.download or scenario.demand.training_file):
        table = generate(scenario, ground, timezone, rng).table
    elif (other := _another_day(world, number)) is not None:
        table = replay(other, ground, timezone, rng).table
        world.notes.append(f"Policies learned from the trips of {other.start:%Y-%m-%d}.")
    else:
        table = world.requests.iloc[rng.integers(max(1, len(world.requests)), size=len(world.requests))]
        table = table.assign(request_s=np.sort(rng.random(len(table))) * world.end_s).reset_index(drop=True)
        world.notes.append(
            "The trip file has no other day to learn from, so policies learned from a stand-in: this day's number "
            "and places of trips, spread evenly over time. Set demand.training_file for a fair test."
        )
    table = table[table.request_s < world.end_s].assign(willingness=np.inf)
    return _with_requests(world, ground, table)


def earlier_day(world: World, number: int) -> World:
    """A day as busy as this one, hour by hour: another draw of generated demand, or a file's trips at other times."""
    scenario, ground, today = world.scenario, _own_ground(world), world.requests
    rng = random_streams.stream(scenario.seed, "earlier days", number)
    if scenario.demand.file or scenario.demand.download:
        table = today.assign(request_s=(today.request_s + rng.uniform(-_SHIFT_S, _SHIFT_S, len(today))) % world.end_s)
    else:
        table = generate(scenario, ground, world.clock.timezone, rng).table
    lowest, highest = scenario.fares.willingness
    table = table.assign(willingness=rng.uniform(lowest, highest, len(table)))
    return _with_requests(world, ground, table.sort_values("request_s", ignore_index=True))


def _own_ground(world: World) -> Ground:
    return replace(world.ground, plane=deepcopy(world.ground.plane), notes=[])


def _with_requests(world: World, ground: Ground, table: pd.DataFrame) -> World:
    """A plain day, which starts as the scenario says."""
    network = ground.network(table.origin.to_numpy(), table.destination.to_numpy())
    return replace(world, ground=ground, network=network, requests=table, notes=[], handover=None, settle_days=0)


def _another_day(world: World, number: int) -> Scenario | None:
    scenario, start, demand = world.scenario, world.clock.start, world.scenario.demand
    if demand.download == "chicago" and not demand.training_file:
        weeks = (number + 1) * (1 + int(world.end_s // (7 * 86400)))
        return with_local_files(scenario.changed({"start": start - timedelta(weeks=weeks)}))
    if demand.training_file:
        kept = {"hours": scenario.hours, "start": start, "demand.trips_per_day": demand.trips_per_day}
        scenario = scenario.changed({"demand.file": demand.training_file, **kept})
    elif demand.fold != "no":
        return None  # every day is part of the run
    scenario = with_local_files(scenario)
    rows = open_trips(scenario, world.ground, world.clock.timezone).trips_by_day()
    starts = [datetime.combine(day.date(), start.time()) for day in rows.index[rows >= _LEAST_SHARE * rows.max()]]
    apart = [other for other in starts if abs(other - start).total_seconds() >= world.end_s]
    if not apart and demand.training_file:
        raise InputError(f"{demand.training_file} has no day but the one being run. Give the trips of another day.")
    alike = [other for other in apart if (other.weekday() >= 5) == (start.weekday() >= 5)] or apart
    return scenario.changed({"start": alike[number % len(alike)]}) if alike else None
