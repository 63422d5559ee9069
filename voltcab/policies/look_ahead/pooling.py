"""Shared rides: each waiting rider is priced against a few cars' stop lists, and all are assigned at once."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, pairwise

import numpy as np

from voltcab import Dispatch, Fleet, Insertion, Rider, Vehicle
from voltcab.agents.policies import Count, Seconds
from voltcab.policies.look_ahead.matching import WAIT_WEIGHT, WORTH_S, best_pairs, charge_cost_s

_FREE_CARS = _ENOUGH_BUSY = 2
_AT_HAND_S = 180
_SCREENED_FOR_EACH = 5  # busy cars looked at in straight lines, for each one that is priced on the roads


class Pooled(Dispatch):
    """Each car gets at most one new rider in a batch: the assignment that serves most for the least added time."""

    interval_s: Seconds = 30.0
    among: Count = 4  # busy cars priced for each rider

    @property
    def review_s(self) -> float:
        return self.interval_s

    def start(self, fleet: Fleet) -> None:
        self._point = lru_cache(100_000)(lambda node: complex(*fleet.network.point(node)))

    def _rough_detour_km(self, vehicle: Vehicle, origin: complex, destination: complex, now_s: float) -> float:
        """If the car fetched the rider first. That part counts twice, since everyone on board must sit through it."""
        places = [origin, *[self._point(stop.leg.destination) for stop in vehicle.stops]]
        stop, here = vehicle.stops[0], places[1]
        here += (self._point(vehicle.node) - here) * min(1.0, (stop.arrival_s - now_s) / (stop.leg.seconds or 1))
        fetching_km = abs(origin - here) + abs(places[1] - origin) - abs(places[1] - here)
        between_km = [abs(destination - a) + abs(b - destination) - abs(b - a) for a, b in pairwise(places)]
        return 2 * fetching_km + min(abs(destination - places[-1]), *between_km)

    def _options(self, rider: Rider, fleet: Fleet) -> list[Insertion]:
        now_s, origin, destination = fleet.now_s, self._point(rider.origin), self._point(rider.destination)
        within_s = rider.deadline_s - now_s
        free = fleet.nearest(rider.origin, _FREE_CARS, within_s)
        options = [option for car in free if (option := fleet.insertion(car, rider))]
        # With free cars at hand, sharing only saves driving, so it gets a shorter look.
        ample = len(options) == _FREE_CARS and options[-1].pickup_s - now_s < _AT_HAND_S
        count, reach_s = (math.ceil(self.among / 2), min(within_s, _AT_HAND_S)) if ample else (self.among, within_s)
        busy = fleet.nearest_busy(rider.origin, _SCREENED_FOR_EACH * count, reach_s)
        busy = sorted(busy, key=lambda car: self._rough_detour_km(car, origin, destination, now_s))[:count]
        if len(free) < _FREE_CARS:
            busy += fleet.nearest_when_free(rider.origin, _FREE_CARS, within_s)
        priced = (fleet.insertion(car, rider) for car in dict.fromkeys(busy))
        return options + list(islice(filter(None, priced), _ENOUGH_BUSY))

    def match(self, riders: list[Rider], fleet: Fleet) -> Iterator[tuple[Rider, Insertion]]:
        options = [option for rider in riders for option in self._options(rider, fleet)]
        pairs = np.array([(o.rider.number, o.vehicle.number, _gain_s(o, fleet)) for o in options]).reshape(-1, 3)
        for pair in best_pairs(*pairs.T):
            yield options[pair].rider, options[pair]


def _gain_s(option: Insertion, fleet: Fleet) -> float:
    cost_s = option.added_s + WAIT_WEIGHT * (option.pickup_s - fleet.now_s)
    car, kwh_per_km = option.vehicle, fleet.kwh_per_km(option.vehicle)
    spare_km = (car.kwh_at_end - car.kind.reserve_kwh) / kwh_per_km
    low_s = charge_cost_s(spare_km, kwh_per_km, car.kind.battery_kwh, car.station is not None)
    return float(max(1.0, WORTH_S - cost_s - low_s))
