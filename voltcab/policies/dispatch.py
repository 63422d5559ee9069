"""Dispatch of one rider at a time, after Varma, Castro and Maguluri (appendix G.2)."""

from typing import Annotated

from pydantic import Field

from voltcab.agents.fleet import Fleet
from voltcab.agents.rider import Rider
from voltcab.agents.vehicle import Vehicle
from voltcab.policies.base import Dispatch, Seconds


def in_time(rider: Rider, fleet: Fleet, count: int) -> list[Vehicle]:
    """The nearest cars that can arrive before the rider gives up."""
    return fleet.nearest(rider.origin, count, rider.deadline_s - fleet.agenda.now_s)


def fullest(vehicles: list[Vehicle]) -> Vehicle | None:
    """Of equals, the first, which is the nearest."""
    best, best_soc = None, -1.0
    for vehicle in vehicles:
        if (soc := vehicle.kwh / vehicle.kind.battery_kwh) > best_soc:
            best, best_soc = vehicle, soc
    return best


class Closest(Dispatch):
    """Send the nearest car. If it is too low on charge, none goes."""

    def choose(self, rider: Rider, fleet: Fleet) -> Vehicle | None:
        return next(iter(in_time(rider, fleet, 1)), None)


class ClosestAvailable(Dispatch):
    """Send the nearest car that has the charge for the ride."""

    def choose(self, rider: Rider, fleet: Fleet) -> Vehicle | None:
        tried, count = 0, 1
        while True:
            nearby = in_time(rider, fleet, count)
            for vehicle in nearby[tried:]:
                if fleet.can_serve(vehicle, rider):
                    return vehicle
            if len(nearby) < count:
                return None
            tried, count = count, count * 8


class PowerOfD(Dispatch):
    """Send the fullest of the d nearest cars. A fractional d is the mean of the two whole numbers around it."""

    d: Annotated[float, Field(ge=1, le=1e6)] = 2.0

    def choose(self, rider: Rider, fleet: Fleet) -> Vehicle | None:
        count, fraction = divmod(self.d, 1)
        if fraction and self.rng.random() < fraction:
            count += 1
        return fullest(in_time(rider, fleet, int(count)))


class FullestInRadius(Dispatch):
    """Send the fullest of the cars that can be there within `radius_s`."""

    radius_s: Seconds = 600.0

    def choose(self, rider: Rider, fleet: Fleet) -> Vehicle | None:
        within_s = min(self.radius_s, rider.deadline_s - fleet.now_s)
        return fullest(fleet.nearest(rider.origin, len(fleet.vehicles), within_s))
