"""Dispatch of all waiting riders at once, counting the cars that are about to come free."""

from collections.abc import Iterator

import numpy as np

from voltcab.agents.fleet import Fleet
from voltcab.agents.insertion import Insertion
from voltcab.agents.policies import Dispatch, Match, Move, Seconds
from voltcab.agents.records import IDLE
from voltcab.agents.rider import Rider
from voltcab.agents.vehicle import Vehicle
from voltcab.policies.look_ahead.matching import WAIT_WEIGHT, WORTH_S, best_pairs, charge_cost_s, renumbered
from voltcab.policies.look_ahead.outlook import Outlook

_CANDIDATES = 6  # free cars for each rider, and as many busy ones
_SEARCHED_FOR_IDLE = 100
_AMPLE = 0.1  # of the fleet, standing idle
_LONGEST_RIDE_S = 1800  # longer rides count as this long, or they would always be the ones to lose
# Zones are coarse, and not every imbalance is driven back, so only some of that driving counts.
_FROM_WEIGHT, _TO_WEIGHT = 0.15, 0.3


class LookAheadDispatch(Dispatch):
    """Serves as many as it can, for the least of the cars' time, now and in the empty driving that follows."""

    interval_s: Seconds = 30.0

    @property
    def review_s(self) -> float:
        return self.interval_s

    def start(self, fleet: Fleet) -> None:
        self._outlook = Outlook.of(fleet)
        self._zone_of_node = self._outlook.zones(fleet.network.xy())

    def _return_s(self, nodes: list[int], fleet: Fleet) -> np.ndarray:
        if (known := len(self._zone_of_node)) <= (highest := max(nodes)):  # a plane gains nodes as cars turn
            added = np.array([fleet.network.point(node) for node in range(known, highest + 1)])
            self._zone_of_node = np.append(self._zone_of_node, self._outlook.zones(added))
        return self._outlook.return_s(fleet.now_s)[self._zone_of_node[nodes]]

    def _send_for_the_next(self, rider: Rider, fleet: Fleet) -> Iterator[Move]:
        """No car was near this rider. Where cars will go on lacking, as at an airport, an idle one sets off."""
        if (there_s := self._return_s([rider.origin], fleet)[0]) >= 0:
            return
        for car in fleet.nearest(rider.origin, _SEARCHED_FOR_IDLE):
            if car.state is IDLE:
                seconds, km = fleet.approach(car, rider.origin)
                saved_s = self._return_s([car.node], fleet)[0] - there_s
                if saved_s > seconds / 2 and km + rider.ride.km + fleet.km_after(rider.ride) <= fleet.spare_km(car):
                    yield car, rider.origin
                    return

    def match(self, riders: list[Rider], fleet: Fleet) -> Iterator[Match | Move]:
        now_s, period = fleet.now_s, fleet.period
        origins, within_s = np.array([r.origin for r in riders]), np.array([r.deadline_s - now_s for r in riders])
        free, busy = (
            cars.search_each(origins, _CANDIDATES, period, now_s, within_s)
            for cars in (fleet.cars, fleet.busy_cars.at_last_stop)
        )
        # From here on, `rider` and `car` hold each candidate pair's places in `riders` and `cars`.
        places = np.arange(len(riders))
        rider = np.concatenate([places.repeat(free[0]), places.repeat(busy[0])])
        order = rider.argsort(kind="stable")
        number, wait_s, km = (
            np.concatenate([free[1][name], busy[1][name]])[order] for name in ("item", "seconds", "km")
        )
        rider = rider[order]
        near = np.bincount(rider, wait_s < fleet.scenario.riders.patience_s / 2, len(riders)) > 0
        yield from self._assign(riders, rider, number, wait_s, km, fleet) if len(rider) else ()
        if fleet.counts[IDLE] > _AMPLE * len(fleet.vehicles):
            for who, has_near_car in zip(riders, near.tolist(), strict=True):
                if not has_near_car and who.request_s > now_s - self.interval_s:
                    yield from self._send_for_the_next(who, fleet)

    def _assign(
        self,
        riders: list[Rider],
        rider: np.ndarray,
        number: np.ndarray,
        wait_s: np.ndarray,
        km: np.ndarray,
        fleet: Fleet,
    ) -> Iterator[tuple[Rider, Vehicle | Insertion]]:
        numbers, car = renumbered(number)
        cars = [fleet.vehicles[n] for n in numbers.tolist()]
        free_in_s, spare_km, cost_s = map(np.array, zip(*[_readiness(vehicle, fleet) for vehicle in cars], strict=True))
        cost_s -= _FROM_WEIGHT * self._return_s([_last_node(vehicle) for vehicle in cars], fleet)
        ride_s, needed_km = np.array([(r.ride.seconds, r.ride.km + fleet.km_after(r.ride)) for r in riders]).T
        worth_s = WORTH_S - np.minimum(ride_s, _LONGEST_RIDE_S)
        worth_s -= _TO_WEIGHT * self._return_s([r.destination for r in riders], fleet)

        able = km + needed_km[rider] <= spare_km[car]
        fleet.short_of_range.update({cars[n]: None for n in (np.bincount(car, able) == 0).nonzero()[0].tolist()})
        gains = worth_s[rider] - cost_s[car] - (wait_s - free_in_s[car]) - WAIT_WEIGHT * wait_s
        # A pair with a car that is busy for longer stays open, since a better one may turn up.
        soon_s = 2 * self.interval_s if fleet.scenario.riders.retry_s else np.inf
        for pair in best_pairs(rider, car, np.maximum(gains, 1) * able):
            chosen, who = cars[car[pair]], riders[rider[pair]]
            if chosen.rider is None:
                yield who, chosen
            elif free_in_s[car[pair]] <= soon_s and (insertion := fleet.insertion(chosen, who, share=False)):
                yield who, insertion


def _last_node(vehicle: Vehicle) -> int:
    return (
        vehicle.stops[-1].leg.destination
        if vehicle.stops
        else vehicle.route.destination
        if vehicle.route
        else vehicle.node
    )


def _readiness(vehicle: Vehicle, fleet: Fleet) -> tuple[float, float, float]:
    """In how many seconds the car is free, its spare range then, and what its want of charge counts for."""
    kwh_per_km = fleet.kwh_per_km(vehicle)
    spare_km = (vehicle.kwh_at_end - vehicle.kind.reserve_kwh) / kwh_per_km
    free_in_s = vehicle.stops[-1].arrival_s - fleet.agenda.now_s if vehicle.rider else 0.0
    return free_in_s, spare_km, charge_cost_s(vehicle, spare_km, kwh_per_km)
