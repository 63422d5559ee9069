"""Whether a car has the energy for a ride, or for the way to a station."""

from collections.abc import Callable
from functools import cache

from voltcab.agents.agenda import Agenda
from voltcab.network.base import Found, Locator, Route
from voltcab.scenario import Scenario
from voltcab.world.energy import Energy
from voltcab.world.vehicle_types import VehicleType

_REMEMBERED_NODES = 20_000


class Ranges:
    """Each check first tries a bound that needs no path, and routes only the close cases."""

    def __init__(
        self, scenario: Scenario, agenda: Agenda, energy: Energy, stations: Locator, station_nodes: list[int]
    ) -> None:
        self._agenda, self._energy = agenda, energy
        self._stations, self._station_nodes = stations, station_nodes
        self._boarding_s = scenario.riders.boarding_s
        self._station_leg_counts = scenario.fleet.reserve_after == "station"
        self._farthest_km = cache(stations.farthest_km)
        self._ways: dict[tuple[int, int], Route] = {}

    def to_station(self, node: int, period: int) -> Route:
        """The way to the nearest one, working or not; no way at all if there is none."""
        way = self._ways.get((node, period))
        if way is None:
            if len(self._ways) > _REMEMBERED_NODES:
                self._ways.clear()
            found = self._stations.search(node, 1, period)
            end, seconds, km = (self._station_nodes[found[0][0]], *found[0][1:]) if found else (node, 0.0, 0.0)
            way = self._ways[node, period] = Route(node, end, seconds, km, period)
        return way

    def after(self, ride: Route) -> Route:
        """The drive that a car must still be able to make after this ride."""
        if self._station_leg_counts:
            return self.to_station(ride.destination, ride.period)
        return Route(ride.destination, ride.destination, 0.0, 0.0, ride.period)

    def covers_ride(
        self,
        kind: VehicleType,
        kwh: float,
        turning_point: Callable[[], tuple[int, float]],
        km: float,
        pickup_s: float,
        ride: Route,
    ) -> bool:
        """For a free car with this energy, `km` from the pickup."""
        energy, spare_kwh, now_s = self._energy, kwh - kind.reserve_kwh, self._agenda.now_s
        if not energy.by_street:
            farthest_km = km + ride.km + self._farthest_km(ride.period)
            if energy.most_kwh(kind, farthest_km, ride.period, now_s, now_s) <= spare_kwh:
                return True
        after = self.after(ride)
        end_s = pickup_s + self._boarding_s + ride.seconds + after.seconds
        if not energy.by_street:
            return energy.most_kwh(kind, km + ride.km + after.km, ride.period, now_s, end_s) <= spare_kwh
        period = self._agenda.period
        most_kwh = energy.most_kwh(kind, km, period, now_s, now_s)
        if most_kwh + energy.most_kwh(kind, ride.km + after.km, ride.period, now_s, end_s) <= spare_kwh:
            return True
        if spare_kwh < 0 or energy.drive_kwh(kind, ride) > spare_kwh:
            return False
        node, ready_s = turning_point()
        legs = [Route(node, ride.origin, pickup_s - ready_s, km, period), ride, after]
        return energy.legs_kwh(kind, legs, ready_s, end_s) <= spare_kwh

    def covers_way(self, kind: VehicleType, way: Route, from_s: float, kwh: float) -> bool:
        energy, to_s = self._energy, from_s + way.seconds
        if energy.most_kwh(kind, way.km, way.period, from_s, to_s) <= kwh:
            return True
        return energy.legs_kwh(kind, [way], from_s, to_s) <= kwh

    def reachable(
        self, kind: VehicleType, stations: Locator, count: int, node: int, from_s: float, kwh: float
    ) -> list[Found]:
        """Of the stations nearest to a node, those that this energy reaches, as (number, seconds, km)."""
        period = self._agenda.period
        found = stations.search(node, count, period)
        if not (found and self._energy.by_street):
            per_km = self._energy.usual_kwh_per_km(kind, from_s)
            return [row for row in found if row[2] * per_km <= kwh]
        longest_km = max([km for _, _, km in found])
        if self._energy.most_kwh(kind, longest_km, period, from_s, from_s + found[-1][1]) <= kwh:
            return found
        ways = (Route(node, self._station_nodes[number], seconds, km, period) for number, seconds, km in found)
        return [row for row, way in zip(found, ways, strict=True) if self.covers_way(kind, way, from_s, kwh)]

    def kept_kwh(self, kind: VehicleType, node: int) -> float:
        """What a waiting car does not spend on heating: its reserve, and the way to a station."""
        way, now_s = self.to_station(node, self._agenda.period), self._agenda.now_s
        way_kwh = self._energy.most_kwh(kind, way.km, way.period, now_s, now_s + way.seconds)
        return kind.reserve_kwh + way_kwh
