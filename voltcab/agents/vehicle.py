"""A car, and every change in what it is doing."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import mesa

from voltcab.agents.agenda import Event
from voltcab.agents.records import (
    ACTIVITY_ROW,
    CHARGING,
    IDLE,
    QUEUEING,
    REPOSITIONING,
    STATE_CODES,
    STRANDED,
    TO_PICKUP,
    TO_STATION,
    WITH_RIDER,
    State,
)
from voltcab.agents.stops import CHARGE, PICK_UP, Stop
from voltcab.agents.stops import Charge as Charge
from voltcab.errors import PolicyError
from voltcab.network.base import Route
from voltcab.world.battery import VehicleType

if TYPE_CHECKING:
    from voltcab.agents.fleet import Fleet, Offer
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station
    from voltcab.policies.base import Charging, Repositioning

_TINY_KWH = 1e-9


class Vehicle(mesa.Agent):
    """`node` is where the present activity began; `kwh` and `soc` are up to date.

    `stops` is where it has been told to call, in order; it is on its way to the first. A change makes a new list.
    """

    def __init__(
        self,
        fleet: "Fleet",
        number: int,
        kind: VehicleType,
        node: int,
        soc: float,
        charging: "Charging",
        repositioning: "Repositioning",
    ) -> None:
        super().__init__(fleet.model)
        self._fleet = fleet
        self.number = number
        self.kind = kind
        self.charging = charging
        self.repositioning = repositioning
        self.state: State = IDLE
        self.available = False  # to dispatch
        self.node = node
        self.since_s = 0.0
        self.route: Route | None = None
        self.stops: list[Stop] = []
        self.rider: Rider | None = None  # of the next stop; a car with none is free
        self.riders: list[Rider] = []  # on board
        self.on_board = 0  # seats taken
        self.boarding_s = 0.0  # at the start of the present drive
        self.station: Station | None = None
        self.port = -1
        self.kw = 0.0
        self.target_kwh = 0.0
        self.odometer_km = 0.0
        self._kwh = soc * kind.battery_kwh  # at since_s
        self._event: Event | None = None
        fleet.counts[IDLE] += 1

    @property
    def kwh(self) -> float:
        """The energy now; for a car that is driving, at the end of the street it is on."""
        if self.route is not None:
            return max(0.0, self._kwh - self.km_done * self.kind.kwh_per_km)
        if self.state is CHARGING:
            return min(
                self.target_kwh, self.kind.kwh_after(self._kwh, self._fleet.agenda.now_s - self.since_s, self.kw)
            )
        return self._kwh

    @property
    def km_done(self) -> float:
        """Of the present drive, up to where the car can next turn."""
        if self.route is None:
            return 0.0
        return self._fleet.network.progress(self.route, self.since_s + self.boarding_s, self._fleet.agenda.now_s)[1]

    @property
    def kwh_at_end(self) -> float:
        """The energy of a busy car at its last stop; that of a free one now."""
        if self.rider is None:
            return self.kwh
        return self._kwh - sum([stop.leg.km for stop in self.stops]) * self.kind.kwh_per_km

    @property
    def soc(self) -> float:
        return self.kwh / self.kind.battery_kwh

    @property
    def range_km(self) -> float:
        return self.kwh / self.kind.kwh_per_km

    @property
    def until_s(self) -> float:
        """When the present drive or charge ends, if nothing interrupts it."""
        return self._event[0] if self._event else self._fleet.agenda.now_s

    # Orders

    def serve(self, rider: "Rider", offer: "Offer | None" = None) -> None:
        offer = offer or self._fleet.offer(self, rider)
        if offer.refusal:
            raise PolicyError(f"Car {self.number} cannot serve rider {rider.number}: {offer.refusal}.")
        self._stop()
        rider.ride = offer.ride
        self.stops = self._fleet.direct_stops(self.node, self.since_s, rider, offer)
        if self._fleet.busy_cars.followed:  # its place on the way will be asked for, again and again
            leg = self.stops[0].leg
            edges = self._fleet.network.route(leg.origin, leg.destination, leg.period).edges
            self.stops[0] = self.stops[0]._replace(leg=leg._replace(edges=edges))
        self._head_for_stop()

    def follow(self, stops: list[Stop]) -> None:
        """Take the stop list of an insertion that `fleet.insertion` has just priced."""
        if self.stops and stops[0] is self.stops[0]:
            self.stops = stops
            self._fleet.busy_cars.update(self)
        else:
            self._stop()
            self.stops = stops
            self._head_for_stop()

    def then_charge(self, station: "Station", to_soc: float) -> None:
        """Charge after the last drop-off, in place of any charge planned before; a free car goes now."""
        if self.rider is None:
            self.go_charge(station, to_soc)
            return
        self._check_share(to_soc)
        fleet, stops = self._fleet, [stop for stop in self.stops if stop.rider]
        leg = fleet.network.route(stops[-1].node, station.node, fleet.clock.period(stops[-1].arrival_s))
        self.follow([*stops, Stop(CHARGE, leg, stops[-1].arrival_s + leg.seconds, charge=Charge(station, to_soc))])

    def go_charge(self, station: "Station", to_soc: float) -> None:
        self._check_free("charge")
        self._check_share(to_soc)
        target_kwh = to_soc * self.kind.battery_kwh
        if self.state is IDLE and self.node == station.node and self._kwh >= target_kwh - _TINY_KWH:
            return
        self._stop()
        self.station, self.target_kwh = station, target_kwh
        station.expect(self)
        self._drive_empty(TO_STATION, station.node, self._reach_station)
        assert self.route is not None
        self.stops = [Stop(CHARGE, self.route, self.until_s, None, Charge(station, to_soc))]

    def reposition(self, node: int) -> None:
        self._check_free("move")
        if not (self.state is IDLE and node == self.node):
            self._stop()
            self._drive_empty(REPOSITIONING, int(node), self._finish_drive)

    def stand_by(self) -> None:
        """Break off charging, queueing or an empty drive, and decide afresh."""
        self._check_free("stand by")
        self._stop()
        if self.since_s > self._fleet.agenda.now_s:
            self._begin(IDLE)
            self._event = self._fleet.agenda.at(self.since_s, self.decide)
        else:
            self._fall_idle()

    def strand(self) -> None:
        """Leave service: no station is within range."""
        self._check_free("be stranded")
        self._stop()
        self._begin(STRANDED)

    def decide(self) -> None:
        """Ask an idle car's policies what to do next."""
        fleet = self._fleet
        if (order := self.charging.decide(self, fleet)) is not None:
            self.go_charge(*order)
        if self.state is IDLE and (node := self.repositioning.decide(self, fleet)) is not None:
            self.reposition(node)

    def update_availability(self) -> None:
        state, cars = self.state, self._fleet.cars
        self.available = (
            state is IDLE
            or state is REPOSITIONING
            or (self.station is not None and self.charging.may_interrupt(self, self._fleet))
        )
        if not self.available:
            cars.remove(self.number)
        elif self.route is None:
            cars.park(self.number, self.node, self.since_s)
        else:
            cars.drive(self.number, self.route, self.since_s)
        if self._fleet.busy_cars.in_use:
            self._fleet.busy_cars.update(self)

    def end_service(self) -> None:
        """Close the log of a car that has no rider."""
        self._stop()
        if self.state is not STRANDED:
            self._begin(IDLE)

    # Called by stations

    def plug_in(self, port: int, kw: float) -> None:
        """Start charging, or go on at another power."""
        self._record()
        self.port, self.kw = port, min(kw, self.kind.max_kw)
        self._begin(CHARGING)
        seconds = self.kind.charge_s(self._kwh, self.target_kwh, self.kw)
        self._event = self._fleet.agenda.at(self.since_s + seconds, self._finish_charge)

    def unplug(self) -> None:
        """Go back to the queue, because the port is out of service."""
        self._record()
        self.port, self.kw = -1, 0.0
        self._begin(QUEUEING)

    # What happens when an activity ends

    def _reach_rider(self) -> None:
        self._record(whole=True)
        stop, *self.stops = self.stops
        rider, fleet = stop.rider, self._fleet
        assert rider is not None
        if stop.action is PICK_UP:
            # Unless the car goes straight there, the direct ride is still needed for the fare.
            onward = self.stops[0]
            rider.pickup_s = self.since_s
            rider.ride = onward.leg if onward.rider is rider else rider.ride_at(self.since_s)
            for other in self.riders:
                other.shared = rider.shared = True
            self.riders.append(rider)
            self.on_board += rider.seats
            self._head_for_stop(fleet.scenario.riders.boarding_s)
            return
        self.riders.remove(rider)
        self.on_board -= rider.seats
        rider.arrive(self)
        if self.stops and self.stops[0].rider:
            self._head_for_stop()
        else:
            self._finish_rides()

    def _finish_rides(self) -> None:
        fleet, order = self._fleet, self.stops[0].charge if self.stops else None
        self.rider, self.stops = None, []
        self._begin(IDLE)
        if fleet.in_service and (order := order or fleet.dispatch.after_ride(self, fleet)) is not None:
            self.go_charge(*order)
        if fleet.in_service and self.state is IDLE:
            self.decide()

    def _reach_station(self) -> None:
        assert self.station is not None
        self._record(whole=True)
        if self._kwh >= self.target_kwh - _TINY_KWH:
            self._leave_station()
            self._fall_idle()
        else:
            self._begin(QUEUEING)
            self.station.admit(self)

    def _finish_charge(self) -> None:
        self._record(whole=True)
        self._leave_station()
        self._fall_idle()

    def _finish_drive(self) -> None:
        self._record(whole=True)
        self._fall_idle()

    def _run_out(self) -> None:
        self._record(whole=True)
        self._leave_station()
        self._begin(STRANDED)

    def _fall_idle(self) -> None:
        self._begin(IDLE)
        if self._fleet.in_service:
            self.decide()

    # Bookkeeping

    def _check_free(self, verb: str) -> None:
        if self.rider is not None or self.state is STRANDED:
            raise PolicyError(f"Car {self.number} is {self.state} and cannot {verb}. Give orders to free cars only.")

    def _check_share(self, to_soc: float) -> None:
        if not 0 <= to_soc <= 1:
            raise PolicyError(f"Car {self.number} was told to charge to {to_soc}. Give a share from 0 to 1.")

    def _begin(self, state: State) -> None:
        counts = self._fleet.counts
        counts[self.state] -= 1
        counts[state] += 1
        self.state = state
        self.update_availability()

    def _head_for_stop(self, boarding_s: float = 0.0) -> None:
        stop = self.stops[0]
        self.rider, self.boarding_s = stop.rider, boarding_s
        self._drive(WITH_RIDER if self.riders else TO_PICKUP, stop.leg, self._reach_rider)

    def _drive(self, state: State, route: Route, then: Callable[[], None]) -> None:
        self.route = route
        self._begin(state)
        self._event = self._fleet.agenda.at(self.since_s + self.boarding_s + route.seconds, then)

    def _drive_empty(self, state: State, node: int, then: Callable[[], None]) -> None:
        network = self._fleet.network
        route = network.route(self.node, node, self._fleet.period)
        if route.km * self.kind.kwh_per_km > self._kwh + _TINY_KWH:
            route, then = network.cut_at_km(route, self._kwh / self.kind.kwh_per_km), self._run_out
        self._drive(state, route, then)

    def _stop(self) -> None:
        self._record()
        self._leave_station()

    def _leave_station(self) -> None:
        station, self.station = self.station, None
        if station is not None:
            self.stops = []
            station.release(self)
            self.port, self.kw = -1, 0.0

    def _record(self, whole: bool = False) -> None:
        """Log the present activity: all of it, or up to where the car can break it off."""
        fleet, route, start_s = self._fleet, self.route, self.since_s
        fleet.agenda.cancel(self._event)
        end_s, node, km, period = max(fleet.agenda.now_s, start_s), self.node, 0.0, -1
        if route is not None:
            if not whole:
                route = fleet.network.cut_at_time(route, start_s + self.boarding_s, fleet.now_s)
                end_s = max(end_s, start_s + self.boarding_s + route.seconds)
            node, km, period = route.destination, route.km, route.period
            kwh = max(0.0, self._kwh - km * self.kind.kwh_per_km)
            self.odometer_km += km
        else:
            kwh = self.target_kwh if whole else self.kwh
        if end_s > start_s or (whole and self.rider) or node != self.node or kwh != self._kwh:
            rider = self.rider.number if self.rider else -1
            station = self.station.number if self.station else -1
            what = (self.number, STATE_CODES[self.state], start_s, end_s, self.node, node, km, self._kwh, kwh)
            fleet.activity_log.frombytes(
                ACTIVITY_ROW.pack(*what, rider, station, self.port, self.kw, period, self.on_board)
            )
        self.since_s, self.node, self._kwh, self.route, self._event = end_s, node, kwh, None, None
        self.boarding_s = 0.0
