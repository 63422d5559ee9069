"""The cheapest place for a new rider in a busy car's stop list."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from voltcab.agents.stops import CHARGE, DROP_OFF, PICK_UP, Action, Insertion, Stop

if TYPE_CHECKING:
    from voltcab.agents.fleet import Fleet
    from voltcab.agents.rider import Rider
    from voltcab.agents.vehicle import Vehicle

_REMEMBERED_WAYS = 200_000  # a waiting rider is priced against the same stops again and again
_TINY_S = 1e-7


class _Progress(NamedTuple):
    """A car part of the way through a list."""

    node: int
    at_s: float
    boarding_s: float  # before it can leave
    seats_taken: int
    due_s: dict["Rider", float]  # the latest drop-off of each rider picked up so far


class Inserter:
    """Tries every pair of places for the pickup and the drop-off; the other stops keep their order."""

    def __init__(self, fleet: "Fleet") -> None:
        self._fleet, riders = fleet, fleet.scenario.riders
        self._seconds, self._period = lru_cache(_REMEMBERED_WAYS)(fleet.network.seconds), fleet.clock.period
        self._seats, self._boarding_s, self._stretch = (
            fleet.scenario.fleet.seats,
            riders.boarding_s,
            1 + riders.max_detour,
        )

    def cheapest(self, vehicle: "Vehicle", rider: "Rider", share: bool) -> Insertion | None:
        node, at_s = self._fleet.turning_point(vehicle)
        due_s = {other: self._due_s(other, other.pickup_s) for other in vehicle.riders}
        start = _Progress(node, at_s, 0.0, vehicle.on_board, due_s)
        for _, first, last in sorted(self._timely(start, vehicle.stops, rider, share)):
            insertion = self._routed(vehicle, rider, start, first, last)
            if self._fleet.ranges.covers_stops(vehicle, insertion.stops):
                return insertion
        return None

    def _due_s(self, rider: "Rider", pickup_s: float) -> float:
        return pickup_s + self._boarding_s + self._stretch * rider.direct_s(pickup_s) + _TINY_S

    def _visit(self, car: _Progress, action: Action, node: int, rider: "Rider | None") -> _Progress | None:
        """The car after one more stop, or None if that breaks a promise."""
        at_s = car.at_s + car.boarding_s + self._seconds(car.node, node, self._period(car.at_s))
        return self._arrived(car, action, node, rider, at_s)

    def _arrived(
        self, car: _Progress, action: Action, node: int, rider: "Rider | None", at_s: float
    ) -> _Progress | None:
        if rider is None:
            return _Progress(node, at_s, 0.0, car.seats_taken, car.due_s)
        if action is DROP_OFF:
            late = at_s > car.due_s[rider]
            return None if late else _Progress(node, at_s, 0.0, car.seats_taken - rider.seats, car.due_s)
        if at_s > rider.deadline_s + _TINY_S or car.seats_taken + rider.seats > self._seats:
            return None
        due_s = car.due_s | {rider: self._due_s(rider, at_s)}
        return _Progress(node, at_s, self._boarding_s, car.seats_taken + rider.seats, due_s)

    def _timely(
        self, start: _Progress, stops: list[Stop], rider: "Rider", share: bool
    ) -> Iterator[tuple[float, int, int]]:
        """When the list would end, and how many old stops come before the pickup and before the drop-off."""
        before: _Progress | None = start
        places = len(stops) + (stops[-1].action is not CHARGE)
        for first in range(places):
            if first:
                assert before is not None
                stop = stops[first - 1]
                before = self._arrived(before, stop.action, stop.node, stop.rider, stop.arrival_s)
            if before is None or before.at_s > rider.deadline_s:
                return
            if before.seats_taken + rider.seats > self._seats or not (share or first == places - 1):
                continue
            riding = self._visit(before, PICK_UP, rider.origin, rider)
            for last in range(first, places):
                if last > first and riding is not None:
                    riding = self._visit(riding, stops[last - 1].action, stops[last - 1].node, stops[last - 1].rider)
                if riding is None:
                    break
                done = self._visit(riding, DROP_OFF, rider.destination, rider)
                for stop in stops[last:]:
                    done = done and self._visit(done, stop.action, stop.node, stop.rider)
                if done is not None:
                    yield done.at_s, first, last

    def _routed(self, vehicle: "Vehicle", rider: "Rider", start: _Progress, first: int, last: int) -> Insertion:
        fleet, old = self._fleet, vehicle.stops
        pickup, dropoff = (
            Stop(action, rider.ride._replace(destination=node), 0.0, rider)
            for action, node in ((PICK_UP, rider.origin), (DROP_OFF, rider.destination))
        )
        stops = old[:first]
        node, at_s = (stops[-1].node, stops[-1].arrival_s) if stops else start[:2]
        for stop in (pickup, *old[first:last], dropoff, *old[last:]):
            boarding_s = self._boarding_s if stops and stops[-1].action is PICK_UP else 0.0
            leg, period = stop.leg, self._period(at_s)
            if stop is pickup or leg.origin != node or leg.period != period:
                leg = fleet.network.route(node, stop.node, period)
            node, at_s = stop.node, at_s + boarding_s + leg.seconds
            stops.append(Stop(stop.action, leg, at_s, stop.rider, stop.charge))
        added_km = sum(stop.leg.km for stop in stops) - sum(stop.leg.km for stop in old)
        added_km += 0.0 if first else vehicle.km_done
        times_s = stops[first].arrival_s, stops[last + 1].arrival_s, at_s - old[-1].arrival_s
        return Insertion(vehicle, rider, stops, *times_s, added_km, (fleet.now_s, old))
