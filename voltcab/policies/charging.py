"""Charging when the battery falls below a threshold."""

from collections.abc import Iterator

from voltcab.agents.fleet import Fleet
from voltcab.agents.records import IDLE, REPOSITIONING
from voltcab.agents.station import Station
from voltcab.agents.vehicle import Charge, Vehicle
from voltcab.errors import InputError
from voltcab.policies.base import Charging, Interrupt, Share


def nearest_station(vehicle: Vehicle, fleet: Fleet, available_only: bool = False) -> Station | None:
    ways = fleet.stations_in_range(vehicle, 1, available_only)
    if not ways and not available_only:  # the quickest may be out of range while a slower, shorter way is not
        ways = fleet.stations_in_range(vehicle)
    return ways[0].station if ways else None


def is_free(vehicle: Vehicle) -> bool:
    return vehicle.state is IDLE or vehicle.state is REPOSITIONING


class Nearest(Charging):
    """Below `below_soc`, charge to `to_soc` at the nearest station, queue or not (Ma, Connors and Vitti).

    Other threshold policies change `wants`, `station_for` or `target_soc`.
    """

    below_soc: Share = 0.2
    to_soc: Share = 0.8

    def __post_init__(self) -> None:
        if self.to_soc < self.below_soc:
            raise InputError(f"charging.to_soc ({self.to_soc}) must be at least below_soc ({self.below_soc}).")
        self._waiting: dict[Vehicle, None] = {}  # wanted to charge, and found no station

    @property
    def review_s(self) -> float:
        return 60.0

    def wants(self, vehicle: Vehicle, fleet: Fleet) -> bool:
        return vehicle.soc < self.below_soc - 1e-9

    def station_for(self, vehicle: Vehicle, fleet: Fleet) -> Station | None:
        return nearest_station(vehicle, fleet)

    def target_soc(self, vehicle: Vehicle, fleet: Fleet) -> float:
        return self.to_soc

    def decide(self, vehicle: Vehicle, fleet: Fleet) -> Charge | None:
        self._waiting.pop(vehicle, None)
        return self.send(vehicle, fleet) if self.wants(vehicle, fleet) else None

    def when_short(self, vehicle: Vehicle, fleet: Fleet) -> Charge | None:
        # A well-charged car that is refused met an unusually long ride.
        low = vehicle.soc < (fleet.scenario.fleet.reserve_soc + self.to_soc) / 2
        return self.send(vehicle, fleet) if low and vehicle.soc < self.to_soc else None

    def send(self, vehicle: Vehicle, fleet: Fleet) -> Charge | None:
        if (station := self.station_for(vehicle, fleet)) is not None:
            return Charge(station, self.target_soc(vehicle, fleet))
        if fleet.spare_km(vehicle) <= 0 and fleet.cut_off(vehicle):
            vehicle.strand()
        elif fleet.stations:
            self._waiting[vehicle] = None
        return None

    def worth_retrying(self, fleet: Fleet) -> bool:
        return len(fleet.working_stations) > 0

    def review(self, fleet: Fleet) -> Iterator[tuple[Vehicle, Charge]]:
        """Cars that found no station try again, the emptiest first."""
        if not self.worth_retrying(fleet):
            return
        for vehicle in sorted(self._waiting, key=lambda vehicle: vehicle.soc if is_free(vehicle) else 0):
            del self._waiting[vehicle]
            if is_free(vehicle) and (order := self.send(vehicle, fleet)):
                yield vehicle, order
                if not self.worth_retrying(fleet):
                    return


class AfterTrip(Nearest):
    """After every ride, top up at the nearest available station (Varma, Castro and Maguluri)."""

    below_soc: Share = 0.9
    to_soc: Share = 1.0
    interrupt: Interrupt = "always"

    def station_for(self, vehicle: Vehicle, fleet: Fleet) -> Station | None:
        return nearest_station(vehicle, fleet, available_only=True)

    def worth_retrying(self, fleet: Fleet) -> bool:
        return len(fleet.available_stations) > 0
