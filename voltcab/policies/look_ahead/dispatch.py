"""Dispatch of all waiting riders at once, counting the cars that are about to come free."""

from array import array
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from voltcab import Dispatch, Fleet, Rider
from voltcab.agents.policies import Match, Move, Seconds
from voltcab.agents.records import IDLE
from voltcab.network.compiling import compiled, fields
from voltcab.policies.look_ahead.matching import WAIT_WEIGHT, WORTH_S, best_pairs, charge_cost_s, renumbered
from voltcab.policies.look_ahead.outlook import Outlook

_CANDIDATES = 6  # free cars for each rider, and as many busy ones
_SEARCHED_FOR_IDLE = 100
_AMPLE = 0.1  # of the fleet, standing idle
_LONGEST_RIDE_S = 1800  # longer rides count as this long, or they would always be the ones to lose
# Zones are coarse, and not every imbalance is driven back, so only some of that driving counts.
_FROM_WEIGHT, _TO_WEIGHT = 0.15, 0.3
_PAIR = fields(rider="i8", car="i8", wait_s="f8", km="f8")  # a rider's place in the batch, and a car's number


class _Riders(NamedTuple):
    """An array for each fact, with a value for each waiting rider."""

    origin: np.ndarray
    destination: np.ndarray
    deadline_s: np.ndarray
    ride_s: np.ndarray
    needed_km: np.ndarray  # for the ride, and the way to a station after it


class LookAheadDispatch(Dispatch):
    """Serves as many as it can, for the least of the cars' time, now and in the empty driving that follows."""

    interval_s: Seconds = 30.0

    @property
    def review_s(self) -> float:
        return self.interval_s

    def start(self, fleet: Fleet) -> None:
        self._outlook = Outlook.of(fleet)
        self._zone_of_node = self._outlook.zones(fleet.network.xy())
        self._facts: dict[Rider, tuple[float, ...]] = {}  # a rider may wait for many batches
        self._kinds = list(dict.fromkeys(car.kind for car in fleet.vehicles))
        self._kind_of_car = np.array([self._kinds.index(car.kind) for car in fleet.vehicles], dtype=int)
        # For each car once it is free: its kWh, the time, its node, and whether it is bound to a station.
        self._when_free = np.zeros((len(fleet.vehicles), 4))
        self._still_holds = np.zeros(len(fleet.vehicles), dtype=bool)  # a busy car's row does, until its stops change

    def _return_s(self, nodes: np.ndarray, fleet: Fleet) -> np.ndarray:
        if (known := len(self._zone_of_node)) <= (highest := nodes.max()):  # a plane gains nodes as cars turn
            added = np.array([fleet.network.point(node) for node in range(known, highest + 1)])
            self._zone_of_node = np.append(self._zone_of_node, self._outlook.zones(added))
        return self._outlook.return_s(fleet.now_s)[self._zone_of_node[nodes]]

    def _send_for_the_next(self, rider: Rider, fleet: Fleet) -> Iterator[Move]:
        """No car was near this rider. Where cars will go on lacking, as at an airport, an idle one sets off."""
        if (there_s := self._return_s(np.array([rider.origin]), fleet)[0]) >= 0:
            return
        for car in fleet.nearest(rider.origin, _SEARCHED_FOR_IDLE):
            if car.state is IDLE:
                seconds, km = fleet.approach(car, rider.origin)
                saved_s = self._return_s(np.array([car.node]), fleet)[0] - there_s
                if saved_s > seconds / 2 and km + rider.ride.km + fleet.km_after(rider.ride) <= fleet.spare_km(car):
                    yield car, rider.origin
                    return

    def match(self, riders: list[Rider], fleet: Fleet) -> Iterator[Match | Move]:
        self._facts = {rider: self._facts.get(rider) or _facts_of(rider, fleet) for rider in riders}
        columns = np.fromiter(chain.from_iterable(self._facts.values()), float).reshape(len(riders), -1).T
        waiting = _Riders(*columns[:2].astype(int, order="C"), *columns[2:])
        pairs = _candidates(waiting.origin, waiting.deadline_s, fleet, exact_km=False)
        if len(pairs):
            yield from self._assign(riders, waiting, pairs, fleet)
        if fleet.counts[IDLE] > _AMPLE * len(fleet.vehicles):
            with_near_car = set(pairs["rider"][pairs["wait_s"] < fleet.scenario.riders.patience_s / 2].tolist())
            for place, rider in enumerate(riders):
                if place not in with_near_car and rider.request_s > fleet.now_s - self.interval_s:
                    yield from self._send_for_the_next(rider, fleet)

    def _assign(self, riders: list[Rider], waiting: _Riders, pairs: np.ndarray, fleet: Fleet) -> Iterator[Match]:
        # `rider` and `car` hold each pair's places in `riders` and `numbers`.
        rider, wait_s, (numbers, car) = pairs["rider"], pairs["wait_s"], renumbered(pairs["car"].copy())
        free_in_s, spare_km, cost_s = self._readiness(numbers, fleet)
        worth_s = WORTH_S - np.minimum(waiting.ride_s, _LONGEST_RIDE_S)
        worth_s -= _TO_WEIGHT * self._return_s(waiting.destination, fleet)
        gains = worth_s[rider] - cost_s[car] - (wait_s - free_in_s[car]) - WAIT_WEIGHT * wait_s

        able = _in_range(waiting, pairs, spare_km[car], fleet)
        if not able.all():
            too_low = numbers[np.bincount(car, able) == 0]
            fleet.short_of_range.update({fleet.vehicles[number]: None for number in too_low.tolist()})
        # A pair with a car that is busy for longer stays open, since a better one may turn up.
        soon_s = 2 * self.interval_s if fleet.scenario.riders.retry_s else np.inf
        best = np.array(best_pairs(rider, car, np.maximum(gains, 1) * able), dtype=int)
        best = best[free_in_s[car[best]] <= soon_s]
        for place, number in zip(rider[best].tolist(), pairs["car"][best].tolist(), strict=True):
            who, chosen = riders[place], fleet.vehicles[number]
            if chosen.rider is None:
                yield who, chosen
            elif insertion := fleet.insertion(chosen, who, share=False):
                yield who, insertion

    def _readiness(self, numbers: np.ndarray, fleet: Fleet) -> tuple[np.ndarray, ...]:
        """In how many seconds each of these cars is free, its spare range then, and what using it counts for."""
        self._still_holds[list(fleet.busy_cars.changed)] = False
        fleet.busy_cars.changed.clear()
        now_s, outdated, rows = fleet.now_s, numbers[~self._still_holds[numbers]], array("d")
        for number in outdated.tolist():
            car = fleet.vehicles[number]
            if car.rider is not None:
                last, self._still_holds[number] = car.stops[-1], True
                rows.extend((car.kwh_at_end, last.arrival_s, last.node, False))
            else:
                node = car.stops[-1].node if car.stops else car.route.destination if car.route else car.node
                rows.extend((car.kwh, now_s, node, car.station is not None))
        self._when_free[outdated] = np.asarray(rows).reshape(-1, 4)
        kwh, free_s, nodes, at_station = self._when_free[numbers].T
        by_kind = [(k.reserve_kwh, k.battery_kwh, fleet.energy.usual_kwh_per_km(k, now_s)) for k in self._kinds]
        reserve_kwh, battery_kwh, kwh_per_km = np.array(by_kind)[self._kind_of_car[numbers]].T
        spare_km = (kwh - reserve_kwh) / kwh_per_km
        cost_s = charge_cost_s(spare_km * kwh_per_km, battery_kwh, at_station)
        return free_s - now_s, spare_km, cost_s - _FROM_WEIGHT * self._return_s(nodes.astype(int), fleet)


def _facts_of(rider: Rider, fleet: Fleet) -> tuple[float, ...]:
    """In the order of `_Riders`."""
    ride = rider.ride
    return rider.origin, rider.destination, rider.deadline_s, ride.seconds, ride.km + fleet.km_after(ride)


def _candidates(origins: np.ndarray, deadlines_s: np.ndarray, fleet: Fleet, exact_km: bool) -> np.ndarray:
    """For each rider in turn, the free cars and then the busy ones that could be there soonest."""
    asked = origins, _CANDIDATES, fleet.period, float(fleet.now_s), deadlines_s - fleet.now_s
    free, busy = (
        cars.search_each(*asked) if exact_km else cars.roughly_each(*asked)
        for cars in (fleet.cars, fleet.busy_cars.at_last_stop)
    )
    return _interleaved(*free, *busy)  # type: ignore[no-any-return]


@compiled
def _interleaved(free_sizes: np.ndarray, free: np.ndarray, busy_sizes: np.ndarray, busy: np.ndarray) -> np.ndarray:
    pairs, place = np.empty(len(free) + len(busy), _PAIR), 0
    for rider in range(len(free_sizes)):
        for ways in (free[: free_sizes[rider]], busy[: busy_sizes[rider]]):
            for way in ways:
                pair, place = pairs[place], place + 1
                pair.rider, pair.car, pair.wait_s, pair.km = rider, way.item, way.seconds, way.km
        free, busy = free[free_sizes[rider] :], busy[busy_sizes[rider] :]
    return pairs


def _in_range(waiting: _Riders, pairs: np.ndarray, spare_km: np.ndarray, fleet: Fleet) -> np.ndarray:
    """The pairs' km are upper bounds. Riders for whom the difference could matter are searched for again."""
    rider, needed_km = pairs["rider"], waiting.needed_km[pairs["rider"]]
    able = pairs["km"] + needed_km <= spare_km
    if (unsure := ~able & (needed_km <= spare_km)).any():
        again = np.bincount(rider[unsure], minlength=len(waiting.origin)) > 0
        exact = _candidates(waiting.origin[again], waiting.deadline_s[again], fleet, exact_km=True)
        pairs["km"][again[rider]] = exact["km"]
        able = pairs["km"] + needed_km <= spare_km
    return np.asarray(able)
