"""A car, and every change in what it is doing."""

from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING

from voltcab.agents.car_state import CarState
from voltcab.agents.records import (
    CHARGING,
    IDLE,
    OFF_SHIFT,
    QUEUEING,
    REPOSITIONING,
    STRANDED,
    TO_PICKUP,
    TO_STATION,
    WITH_RIDER,
    State,
)
from voltcab.agents.stops import CHARGE, PICK_UP, Stop
from voltcab.agents.stops import Charge as Charge
from voltcab.checks.errors import PolicyError
from voltcab.network.base import Route

if TYPE_CHECKING:
    from voltcab.agents.fleet import Offer
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station

_TINY_KWH = 1e-9


class Vehicle(CarState):
    """Takes orders, and goes from one activity to the next."""

    # Orders

    def serve(self, rider: "Rider", offer: "Offer | None" = None) -> None:
        offer = offer or self._fleet.offer(self, rider)
        if offer.refusal:
            raise PolicyError(f"Car {self.number} cannot serve rider {rider.number}: {offer.refusal}.")
        self._stop()
        rider.ride = offer.ride
        self.stops = self._fleet.direct_stops(self.node, self.since_s, rider, offer)
        if self._energy.by_street or self._fleet.busy_cars.followed:  # the path will be asked for again and again
            self.stops[0].leg = self._fleet.network.with_path(self.stops[0].leg)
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
        if self.state is IDLE and self.node == station.node and self.kwh >= target_kwh - _TINY_KWH:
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
        self._start_afresh()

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

    def keep_warm(self) -> None:
        waiting = self._fleet.in_service and (self.state is IDLE or self.state is QUEUEING)
        self._kept_kwh = self._fleet.ranges.kept_kwh(self) if waiting else inf

    def update_availability(self) -> None:
        state, cars, was_available = self.state, self._fleet.cars, self.available
        self.available = (
            state is IDLE
            or state is REPOSITIONING
            or (self.station is not None and self.charging.may_interrupt(self, self._fleet))
        )
        if not self.available:
            if was_available:
                cars.remove(self.number)
        elif self.route is None:
            cars.park(self.number, self.node, self.since_s)
        else:
            cars.drive(self.number, self.route, self.since_s)
        if self._fleet.busy_cars.in_use:
            self._fleet.busy_cars.update(self)

    def set_duty(self, on_duty: bool) -> None:
        """A shift begins or ends. Riders are served to the last; anything else is broken off."""
        if not self._fleet.in_service:
            return
        self.on_duty = on_duty
        if self.rider is not None:
            self.update_availability()
        elif self.state is not STRANDED:
            self._start_afresh()

    def end_service(self) -> None:
        """Close the log of a car that has no rider."""
        self._stop()
        if self.state is not STRANDED:
            self._begin(IDLE)

    # Called by stations

    @property
    def max_kw(self) -> float:
        return self.kind.max_kw

    def session_s(self, kw: float) -> float:
        return self._fleet.scenario.stations.plug_s + self.kind.charge_s(self.kwh, self.target_kwh, kw)

    def plug_in(self, port: int, kw: float) -> None:
        """Start charging, or go on at another power."""
        self._record()
        if self.port < 0:
            self._flows_s = self.since_s + self._fleet.scenario.stations.plug_s
        self.port, self.kw = port, min(kw, self.kind.max_kw)
        self._begin(CHARGING)
        seconds = self.kind.charge_s(self._kwh, self.target_kwh, self.kw)
        self._event = self._fleet.agenda.at(max(self.since_s, self._flows_s) + seconds, self._finish_charge)

    def unplug(self) -> None:
        """Go back to the queue, because the port is out of service."""
        self._record()
        self.port, self.kw = -1, 0.0
        self._begin(QUEUEING)

    # What happens when an activity ends

    def _reach_rider(self) -> None:
        self._record(whole=True)
        stop, self.stops = self.stops[0], self.stops[1:]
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
        if not self.on_duty:
            self._fall_idle()
            return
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

    def _start_afresh(self) -> None:
        self._stop()
        if self.on_duty and self.since_s > self._fleet.agenda.now_s:
            self._begin(IDLE)
            self._event = self._fleet.agenda.at(self.since_s, self.decide)
        else:
            self._fall_idle()

    def _fall_idle(self) -> None:
        self._begin(IDLE if self.on_duty else OFF_SHIFT)
        if self._fleet.in_service and self.on_duty:
            self.decide()
        elif self._fleet.in_service:
            self.kw, self.target_kwh, self._flows_s = min(self.home_kw, self.max_kw), self.kind.battery_kwh, 0.0

    # Bookkeeping

    def _check_free(self, verb: str) -> None:
        if self.rider is not None or self.state is STRANDED or self.state is OFF_SHIFT:
            raise PolicyError(f"Car {self.number} is {self.state} and cannot {verb}. Give orders to free cars only.")

    def _check_share(self, to_soc: float) -> None:
        if not 0 <= to_soc <= 1:
            raise PolicyError(f"Car {self.number} was told to charge to {to_soc}. Give a share from 0 to 1.")

    def _begin(self, state: State) -> None:
        counts = self._fleet.counts
        counts[self.state] -= 1
        counts[state] += 1
        self.state = state
        if self._energy.drawn_waiting:
            self.keep_warm()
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
        route = self._fleet.empty_route(self.node, node, self._fleet.agenda.period)
        if not self._fleet.ranges.covers_way(self, route, self.since_s, self._kwh + _TINY_KWH):
            route, then = self._energy.within(self.kind, route, self.since_s, self._kwh), self._run_out
        self._drive(state, route, then)

    def _stop(self) -> None:
        self._record()
        if self.station is not None or self.kw:
            self._leave_station()

    def _leave_station(self) -> None:
        station, self.station = self.station, None
        if station is not None:
            self.stops = []
            station.release(self, self.port)
        self.port, self.kw = -1, 0.0
