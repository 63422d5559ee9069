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
        origins, within_s = np.array([r.origin for r in riders]), np.array([r.deadline_s - fleet.now_s for r in riders])
        sizes, ways = fleet.cars.search_each(origins, len(fleet.vehicles), fleet.period, fleet.now_s, within_s)
        rows, (numbers, columns) = np.arange(len(riders)).repeat(sizes), np.unique(ways["item"], return_inverse=True)
        cars = [fleet.vehicles[number] for number in numbers.tolist()]
        ride_km, after_km, fares = np.array([(r.ride.km, fleet.km_after(r.ride), r.fare) for r in riders])[rows].T
        km = ways["km"] + ride_km
        able = km + after_km <= np.array([fleet.spare_km(car) for car in cars])[columns]
        profit = np.zeros((len(riders), len(cars)))
        profit[rows, columns] = np.maximum(0, fares - fleet.scenario.costs.per_km * km) * able
        ever_able = np.bincount(columns, able, len(cars))
        fleet.short_of_range.update({car: None for car, able in zip(cars, ever_able, strict=True) if not able})
        for row, column in zip(*linear_sum_assignment(profit, maximize=True), strict=True):
            if profit[row, column] > 0:
                yield riders[row], cars[column]
