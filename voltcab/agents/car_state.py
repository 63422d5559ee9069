"""Where a car is, what it holds and what it is doing; and the log of that."""

from math import inf
from typing import TYPE_CHECKING

import mesa

from voltcab.agents.agenda import Event
from voltcab.agents.records import (
    ACTIVITY_ROW,
    IDLE,
    STATE_CODES,
    State,
)
from voltcab.agents.stops import Stop
from voltcab.network.base import Route
from voltcab.world.vehicle_types import VehicleType

if TYPE_CHECKING:
    from voltcab.agents.deciders import Charging, Repositioning
    from voltcab.agents.fleet import Fleet
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station


class CarState(mesa.Agent):
    """`node` is where the present activity began; `kwh` and `soc` are up to date.

    `stops` is where it has been told to call, in order; it is on its way to the first. A change makes a new list.
    """

    # Python reads an object's attributes slowly once it has over 30 of them, unless they have slots.
    __slots__ = (
        *("number", "kind", "charging", "repositioning", "state", "available", "on_duty", "home_kw", "node"),
        *("since_s", "route", "stops", "rider", "riders", "on_board", "boarding_s", "station", "port", "kw"),
        *("target_kwh", "odometer_km", "_fleet", "_energy", "_kwh", "_flows_s", "_kept_kwh", "_at_end", "_event"),
        *("_read_s", "_read_kwh"),
    )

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
        self._fleet, self._energy = fleet, fleet.energy
        self.number = number
        self.kind = kind
        self.charging = charging
        self.repositioning = repositioning
        self.state: State = IDLE
        self.available = False  # to dispatch
        self.on_duty = True  # else it is off shift, or will be after its riders
        self.home_kw = 0.0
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
        self._read_s, self._read_kwh = -1.0, 0.0  # when `kwh` was last worked out, and what it was
        self._flows_s = 0.0  # when plugging in is done
        self._kept_kwh = inf  # a waiting car turns its heating off at this charge
        self._at_end: tuple[list[Stop] | None, float] = (None, 0.0)  # the stops, and the energy after them
        self._event: Event | None = None
        fleet.counts[IDLE] += 1

    @property
    def kwh(self) -> float:
        """The energy now; for a car that is driving, at the end of the street it is on."""
        kwh, since_s, now_s = self._kwh, self.since_s, self._fleet.agenda.now_s
        if now_s <= since_s and self.route is None:
            return kwh
        if now_s == self._read_s:  # a choice of car, its offer and its log each ask
            return self._read_kwh
        if self.route is not None:
            kwh = max(
                0.0, kwh - self._energy.begun_kwh(self.kind, self.route, since_s, since_s + self.boarding_s, now_s)
            )
        elif self.kw:
            if (seconds := now_s - (since_s if since_s > self._flows_s else self._flows_s)) > 0:
                kwh = min(self.target_kwh, self.kind.kwh_after(kwh, seconds, self.kw))
        elif kwh > self._kept_kwh:
            kwh = max(self._kept_kwh, kwh - self._energy.auxiliary_kwh(since_s, now_s))
        else:
            return kwh
        self._read_s, self._read_kwh = now_s, kwh
        return kwh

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
        if self._at_end[0] is not self.stops:
            self._at_end = self.stops, self.kwh_after(self.stops)
        return self._at_end[1]

    def kwh_after(self, stops: list[Stop]) -> float:
        """The energy of a busy car if it followed this list, which starts with its next stop or where it can turn."""
        same_start = stops[0] is self.stops[0]
        kwh, from_s = (self._kwh, self.since_s) if same_start else (self.kwh, stops[0].arrival_s - stops[0].leg.seconds)
        return kwh - self._energy.legs_kwh(self.kind, [stop.leg for stop in stops], from_s, stops[-1].arrival_s)

    @property
    def soc(self) -> float:
        return self.kwh / self.kind.battery_kwh

    @property
    def range_km(self) -> float:
        """On the city's mean street, at this hour."""
        return self.kwh / self._energy.usual_kwh_per_km(self.kind, self._fleet.agenda.now_s)

    @property
    def until_s(self) -> float:
        """When the present drive or charge ends, if nothing interrupts it."""
        return self._event[0] if self._event else self._fleet.agenda.now_s

    def _record(self, whole: bool = False) -> None:
        """Log the present activity: all of it, or up to where the car can break it off."""
        fleet, route, start_s, start_kwh = self._fleet, self.route, self.since_s, self._kwh
        now_s, node, km, period = fleet.agenda.now_s, self.node, 0.0, -1.0
        end_s = now_s if now_s > start_s else start_s
        if self._event is not None:
            self._event[2] = None
            self._event = None
        auxiliary_kwh = plug_s = 0.0
        if route is not None:
            if not whole:
                route = fleet.network.cut_at_time(route, start_s + self.boarding_s, now_s)
                end_s = max(end_s, start_s + self.boarding_s + route.seconds)
            _, node, _, km, period, _ = route
            if self._energy.drawn_waiting:
                auxiliary_kwh = self._energy.auxiliary_kwh(start_s, end_s)
            kwh = start_kwh - self._energy.drive_kwh(self.kind, route) - auxiliary_kwh
            if kwh < 0:
                kwh = 0.0
            self.odometer_km += km
        elif whole or end_s > start_s:
            kwh = self.target_kwh if whole else self.kwh
            if kwh < start_kwh:
                auxiliary_kwh = start_kwh - kwh
            elif self._flows_s > start_s and self.port >= 0:
                plug_s = min(end_s, self._flows_s) - start_s
        else:
            return
        if end_s > start_s or (whole and self.rider) or node != self.node or kwh != start_kwh:
            rider = -1.0 if self.rider is None else self.rider.number
            station = -1.0 if self.station is None else self.station.number
            row = ACTIVITY_ROW.pack(
                self.number, STATE_CODES[self.state], start_s, end_s, self.node, node, km, start_kwh, kwh,
                rider, station, self.port, self.kw, period, self.on_board, auxiliary_kwh, plug_s,
            )  # fmt: skip
            fleet.activity_log.frombytes(row)
        self.since_s, self.node, self._kwh = end_s, node, kwh
        self.route, self.boarding_s, self._read_s = None, 0.0, -1.0
