"""What a policy can see: the cars, the stations, the network and the time."""

from array import array
from collections import Counter
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from itertools import count
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import mesa

from voltcab.agents.agenda import Agenda
from voltcab.agents.busy_cars import BusyCars
from voltcab.agents.inserting import Inserter
from voltcab.agents.ranges import Ranges
from voltcab.agents.records import LOW_CHARGE, NO_VEHICLE, TOO_FAR, State
from voltcab.agents.stops import DROP_OFF, PICK_UP, Insertion, Stop
from voltcab.network.base import Found, Route
from voltcab.timing.clock import HOUR_S
from voltcab.world import World
from voltcab.world.days import training_day
from voltcab.world.energy import Energy

if TYPE_CHECKING:
    from voltcab.agents.deciders import Dispatch
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station
    from voltcab.agents.vehicle import Vehicle

_REMEMBERED_ROUTES = 8000

Lesson = TypeVar("Lesson")


class Offer(NamedTuple):
    """What it would take for one car to serve one rider."""

    pickup_s: float
    km: float  # to the pickup
    ride: Route
    refusal: str | None


class StationWay(NamedTuple):
    station: "Station"
    seconds: float
    km: float


class Fleet:
    """It holds no future request, so a policy cannot look ahead by accident."""

    # The most used have slots, since Python is slow to read any of more than 30 plain attributes.
    __slots__ = (
        *("__dict__", "__weakref__", "agenda", "activity_log", "busy_cars", "cars", "clock", "counts", "in_service"),
        *("network", "ranges", "scenario", "stations", "vehicles", "_last_search"),
    )

    dispatch: "Dispatch"

    def __init__(self, model: mesa.Model, world: World, simulate: Callable[[World], Any]) -> None:
        self.model = model
        self.past_day: Callable[[int], World] = partial(training_day, world)  # to learn from: 0, 1, ...
        self.simulate = simulate  # gives a day's `Results`
        self.scenario = world.scenario
        self.network = world.network
        self.clock = world.clock
        self.tariffs = world.tariffs
        self.energy = Energy.of(world)
        self.roster = world.roster
        self.end_s = world.end_s
        self.notes = world.notes
        self._lessons = world.lessons
        self.day_before = world.handover  # None unless the fleet is settling or settled
        # Only a run of a single day that is not settled may be planned as if nothing came after it.
        self.has_tomorrow = bool(self.scenario.settle) or self.end_s > self.clock.day_hours() * HOUR_S
        self.agenda = Agenda(world.clock)
        self.in_service = True
        self.vehicles: list[Vehicle] = []
        self.stations: list[Station] = []
        self.counts = dict.fromkeys(State, 0)
        self.outcomes: Counter[str] = Counter()
        self.origins = array("q")  # of the requests so far
        self.activity_log = array("d")
        self.rider_log = array("d")
        self.visit_log, self.visit_numbers = array("d"), count()  # of other drivers
        self.short_of_range: dict[Vehicle, None] = {}  # refused since the operator last looked

        self.cars = self.network.locator(self.scenario.fleet.size, items_travel=True)
        self.busy_cars = BusyCars(self.cars, self.vehicles)
        self._inserter = Inserter(self)
        station_nodes = [site.node for site in world.sites]
        self._all_stations = self.network.station_locator(station_nodes, self.scenario.fleet.size, self.has_tomorrow)
        self.available_stations, self.working_stations = self._all_stations.sibling(), self._all_stations.sibling()
        for number, site in enumerate(world.sites):
            self.working_stations.park(number, site.node)
            self._all_stations.park(number, site.node)
        self.ranges = Ranges(self, self._all_stations, station_nodes)
        self.empty_route = lru_cache(_REMEMBERED_ROUTES)(self.network.route)  # many cars go the same ways to charge
        self._reserve_soc = self.scenario.fleet.reserve_soc
        self._last_search: tuple[int, float, list[Found]] = (-1, -1.0, [])
        self._boarding_s = self.scenario.riders.boarding_s

    @property
    def now_s(self) -> float:
        return self.agenda.now_s

    @property
    def period(self) -> int:
        """Which hour's speeds are in force; pass it to the network."""
        return self.agenda.period

    def learnt(self, topic: Hashable, learn: Callable[[], Lesson]) -> Lesson:
        """What `learn` finds from `past_day`. A settling fleet learns it once, since those days stay the same."""
        if topic not in self._lessons:
            earlier_notes = len(self.notes)
            self._lessons[topic] = learn(), self.notes[earlier_notes:]
        lesson, notes = self._lessons[topic]
        self.notes.extend(notes)
        return lesson

    def nearest(self, node: int, count: int = 1, within_s: float = inf) -> list["Vehicle"]:
        """The available cars that can reach a node soonest, in that order."""
        agenda, vehicles = self.agenda, self.vehicles
        found = self.cars.search(node, count, agenda.period, agenda.now_s, within_s)
        self._last_search = node, agenda.now_s, found
        return [vehicles[row[0]] for row in found]

    def nearest_busy(self, node: int, count: int = 1, within_s: float = inf) -> list["Vehicle"]:
        """The cars with riders to serve that could reach a node soonest, if they turned at once."""
        return self._found(self.busy_cars.on_the_way.search(node, count, self.period, self.now_s, within_s))

    def nearest_when_free(self, node: int, count: int = 1, within_s: float = inf) -> list["Vehicle"]:
        """Those that could reach it soonest after their last stop."""
        return self._found(self.busy_cars.at_last_stop.search(node, count, self.period, self.now_s, within_s))

    def _found(self, rows: list[Found]) -> list["Vehicle"]:
        return [self.vehicles[row[0]] for row in rows]

    def approach(self, vehicle: "Vehicle", node: int) -> tuple[float, float]:
        """Seconds from now, and km from where it can next turn, for a car to reach a node."""
        now_s, (searched, searched_s, found) = self.agenda.now_s, self._last_search
        if searched == node and searched_s == now_s:
            for number, seconds, km in found:
                if number == vehicle.number:
                    return seconds, km
        start, ready_s = self.turning_point(vehicle)
        route = self.network.route(start, node, self.period)
        return ready_s - now_s + route.seconds, route.km

    def turning_point(self, vehicle: "Vehicle") -> tuple[int, float]:
        """Where and when a car can next turn."""
        now_s = self.agenda.now_s
        if vehicle.route is None:
            return vehicle.node, now_s if now_s > vehicle.since_s else vehicle.since_s
        leaves_s = vehicle.since_s + vehicle.boarding_s
        part = self.network.cut_at_time(vehicle.route, leaves_s, now_s)
        return part.destination, max(now_s, leaves_s + part.seconds)

    def offer(self, vehicle: "Vehicle", rider: "Rider") -> Offer:
        """Whether the car is free, near enough and charged enough."""
        if not vehicle.available:
            return Offer(inf, inf, rider.ride, NO_VEHICLE)
        seconds, km = self.approach(vehicle, rider.origin)
        pickup_s = self.agenda.now_s + seconds
        if pickup_s > rider.deadline_s:
            return Offer(pickup_s, km, rider.ride, TOO_FAR)
        ride = rider.ride_at(pickup_s)
        if not self.ranges.covers_ride(vehicle, km, pickup_s, ride):
            self.short_of_range[vehicle] = None
            return Offer(pickup_s, km, ride, LOW_CHARGE)
        return Offer(pickup_s, km, ride, None)

    def can_serve(self, vehicle: "Vehicle", rider: "Rider") -> bool:
        return self.offer(vehicle, rider).refusal is None

    def direct_stops(self, node: int, leaves_s: float, rider: "Rider", offer: Offer) -> list[Stop]:
        """The stop list of a free car that takes up an offer."""
        there_s, km, ride, _ = offer
        seconds = there_s - leaves_s if there_s > leaves_s else 0.0
        leg = Route(node, rider.origin, seconds, km, self.agenda.period)
        pickup_s = leaves_s + seconds
        dropoff_s = pickup_s + self._boarding_s + ride.seconds
        return [Stop(PICK_UP, leg, pickup_s, rider), Stop(DROP_OFF, ride, dropoff_s, rider)]

    def insertion(self, vehicle: "Vehicle", rider: "Rider", share: bool = True) -> Insertion | None:
        """The way for any car, free or busy, to take one more rider that ends its stop list soonest.

        None if every way needs too many seats, breaks a promise of wait or detour, or is out of range.
        Without `share`, the ride comes after all others.
        """
        if vehicle.rider is not None:
            return self._inserter.cheapest(vehicle, rider, share) if vehicle.on_duty else None
        offer = self.offer(vehicle, rider)
        if offer.refusal:
            return None
        pickup, dropoff = stops = self.direct_stops(*self.turning_point(vehicle), rider, offer)
        times_s = pickup.arrival_s, dropoff.arrival_s, dropoff.arrival_s - self.now_s
        return Insertion(vehicle, rider, stops, *times_s, offer.km + offer.ride.km, (self.now_s, vehicle.stops))

    def kwh_per_km(self, vehicle: "Vehicle") -> float:
        """What a car uses on the city's mean street at this hour, heating included."""
        return self.energy.usual_kwh_per_km(vehicle.kind, self.agenda.now_s)

    def spare_km(self, vehicle: "Vehicle") -> float:
        """How far a car can drive at that rate before it is down to its reserve."""
        return (vehicle.kwh - self._reserve_soc * vehicle.kind.battery_kwh) / self.kwh_per_km(vehicle)

    def km_after(self, ride: Route) -> float:
        """The drive to a station that the car must still be able to make after this ride."""
        return self.ranges.after(ride).km

    def stations_in_range(
        self, vehicle: "Vehicle", count: int | None = None, available_only: bool = False
    ) -> list[StationWay]:
        """Of the `count` nearest working stations, those that the car has the energy to reach."""
        locator, stations = self.available_stations if available_only else self.working_stations, self.stations
        if not locator.present:
            return []
        node, ready_s = self.turning_point(vehicle)
        found = self.ranges.reachable(vehicle, locator, count or len(stations), node, ready_s, vehicle.kwh)
        return [StationWay(stations[number], seconds, km) for number, seconds, km in found]

    def cut_off(self, vehicle: "Vehicle") -> bool:
        """Whether there are stations, but none, working or not, within the car's range."""
        start = *self.turning_point(vehicle), vehicle.kwh
        return bool(self.stations) and not self.ranges.reachable(
            vehicle, self._all_stations, len(self.stations), *start
        )
