"""Dispatch of all waiting riders at once: problem P2 of Ma, Connors and Vitti."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from voltcab.agents.fleet import Fleet
from voltcab.agents.rider import Rider
from voltcab.agents.vehicle import Vehicle
from voltcab.policies.base import Dispatch, Seconds


class BatchProfit(Dispatch):
    """Every `interval_s`, the assignment with the most fares less driving costs. A ride that would lose is left."""

    interval_s: Seconds = 60.0

    @property
    def review_s(self) -> float:
        return self.interval_s

    def match(self, riders: list[Rider], fleet: Fleet) -> Iterator[tuple[Rider, Vehicle]]:
        now_s, period = fleet.now_s, fleet.period
        ways = [fleet.cars.search(r.origin, len(fleet.vehicles), period, now_s, r.deadline_s - now_s) for r in riders]
        numbers = np.unique(np.concatenate([way[:, 0] for way in ways]))
        cars = [fleet.vehicles[int(number)] for number in numbers]
        spare_km = np.array([fleet.spare_km(car) for car in cars])
        profit, ever_able = np.zeros((len(riders), len(cars))), np.zeros(len(cars), dtype=bool)
        for row, (rider, way) in enumerate(zip(riders, ways, strict=True)):
            if len(way):
                columns, km = numbers.searchsorted(way[:, 0]), way[:, 2] + rider.ride.km
                able = km + fleet.km_after(rider.ride) <= spare_km[columns]
                profit[row, columns] = np.maximum(0, rider.fare - fleet.scenario.costs.per_km * km) * able
                ever_able[columns] |= able
        fleet.short_of_range.update({car: None for car, able in zip(cars, ever_able, strict=True) if not able})
        for row, column in zip(*linear_sum_assignment(profit, maximize=True), strict=True):
            if profit[row, column] > 0:
                yield riders[row], cars[column]
