"""Demand over the hours of the day."""

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.timing.clock import HOUR_S
from voltcab.world import World
from voltcab.world.districts import routed_trips


def demand_by_slot(world: World, slot_h: float, trips: pd.DataFrame | None = None) -> pd.DataFrame:
    """For equal slots of about this length: slot_h, requests_per_h, and the mean ride's hours and km."""
    trips = routed_trips(world) if trips is None else trips
    slots = max(1, round(world.end_s / HOUR_S / slot_h))
    slot_s = world.end_s / slots
    means = trips.groupby(trips.request_s // slot_s)[["hours", "km"]].mean().reindex(range(slots))
    requests = np.bincount((world.requests.request_s // slot_s).astype(int), minlength=slots)[:slots]
    means = means.fillna(trips[["hours", "km"]].mean())
    return means.assign(slot_h=slot_s / HOUR_S, requests_per_h=requests / slot_s * HOUR_S)


def measured_slots(world: World, trips: pd.DataFrame) -> pd.DataFrame:
    """Slots of about an hour, without those of the warm-up."""
    slots = demand_by_slot(world, 1.0, trips)
    slots = slots[(slots.index + 1) * slots.slot_h > world.scenario.warmup_hours + 1e-9]
    if not slots.requests_per_h.any():
        raise InputError("There are no requests after the warm-up. Shorten it.")
    return slots


def busiest_cars(slots: pd.DataFrame) -> float:
    """The cars that carry a rider in a busy slot, if all are served."""
    return float((slots.requests_per_h * slots.hours).quantile(0.9))
