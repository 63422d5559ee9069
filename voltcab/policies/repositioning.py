"""Where idle cars wait."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from voltcab.agents.fleet import Fleet
from voltcab.agents.policies import Count, Repositioning, Seconds
from voltcab.agents.records import IDLE, REPOSITIONING, WITH_RIDER
from voltcab.agents.rider import Rider
from voltcab.agents.vehicle import Vehicle

Cell = tuple[float, float]


class ToStations(Repositioning):
    """Wait at the nearest station with fewer waiting cars than ports, without charging (Varma, Castro, Maguluri)."""

    among: Count = 10  # nearest stations; if all are full, the car stays

    def start(self, fleet: Fleet) -> None:
        self._waiting: dict[int, list[Vehicle]] = defaultdict(list)  # by node

    def decide(self, vehicle: Vehicle, fleet: Fleet) -> int | None:
        for station, _, km in fleet.stations_in_range(vehicle, self.among):
            others = self._waiting[station.node] = [
                car for car in self._waiting[station.node] if car is not vehicle and _waits_at(car) == station.node
            ]
            if km <= fleet.spare_km(vehicle) and (len(others) < len(station.port_kw) or station.node == vehicle.node):
                others.append(vehicle)
                return station.node
        return None


def _waits_at(vehicle: Vehicle) -> int | None:
    if vehicle.state is REPOSITIONING and vehicle.route is not None:
        return vehicle.route.destination
    return vehicle.node if vehicle.state is IDLE else None


class Flow(Repositioning):
    """Move idle cars from squares with more than their share to squares with less, for the least driving time.

    Expected demand is that of the last `memory_s`. Cars about to come free in a square count as being there.
    """

    interval_s: Seconds = 300.0
    memory_s: Seconds = 3600.0
    horizon_s: Seconds = 900.0  # a square gets no more cars than it expects riders in this time
    longest_s: Seconds = 1800.0  # of one move
    square_km: Annotated[float, Field(ge=0.01, le=1000)] = 2.0

    @property
    def review_s(self) -> float:
        return self.interval_s

    def start(self, fleet: Fleet) -> None:
        self._recent: deque[tuple[float, int, Cell]] = deque()  # time, origin and its square

    def notice(self, rider: Rider, fleet: Fleet) -> None:
        self._recent.append((rider.request_s, rider.origin, self._square(rider.origin, fleet)))

    def _square(self, node: int, fleet: Fleet) -> Cell:
        x, y = fleet.network.point(node)
        return x // self.square_km, y // self.square_km

    def review(self, fleet: Fleet) -> Iterator[tuple[Vehicle, int]]:
        while self._recent and self._recent[0][0] < fleet.now_s - self.memory_s:
            self._recent.popleft()
        if not fleet.counts[IDLE]:
            return
        origins: dict[Cell, list[int]] = defaultdict(list)
        for _, node, square in self._recent:
            origins[square].append(node)
        supply: Counter[Cell] = Counter()
        idle: dict[Cell, list[Vehicle]] = defaultdict(list)
        for car in fleet.vehicles:
            soon_free = car.state is WITH_RIDER and len(car.stops) == 1 and car.until_s <= fleet.now_s + self.interval_s
            if car.available or soon_free:
                supply[square := self._square(car.route.destination if car.route else car.node, fleet)] += 1
                if car.state is IDLE and car.repositioning is self:
                    idle[square].append(car)
        if not origins or not idle:
            return
        per_request = min(supply.total() / len(self._recent), self.horizon_s / min(self.memory_s, max(fleet.now_s, 1)))
        spare = {square: supply[square] - per_request * len(origins.get(square, ())) for square in (*idle, *origins)}
        movers = [
            car
            for square, cars in idle.items()
            for car in sorted(cars, key=lambda car: -car.soc)[: max(0, round(spare[square]))]
        ]
        # Each missing car is sent to where one of the square's recent requests started.
        places = [
            int(node)
            for square, nodes in origins.items()
            if round(-spare[square]) > 0
            for node in self.rng.choice(nodes, round(-spare[square]))
        ]
        if not movers or not places:
            return
        seconds, km = fleet.network.matrix([car.node for car in movers], places, fleet.period)
        # Half of the spare range is kept for the ride that the move is for.
        allowed = (seconds <= self.longest_s) & (km <= np.array([[fleet.spare_km(car) / 2] for car in movers]))
        for row, column in zip(*linear_sum_assignment(np.where(allowed, seconds, 1e12)), strict=True):
            if allowed[row, column]:
                yield movers[row], places[column]
