"""Finding the cars that have riders to serve."""

from typing import TYPE_CHECKING

from voltcab.network.base import Locator

if TYPE_CHECKING:
    from voltcab.agents.vehicle import Vehicle


class BusyCars:
    """Each locator is made when first searched, so a policy that uses free cars only pays for neither."""

    def __init__(self, free_cars: Locator, vehicles: list["Vehicle"]) -> None:
        self._free_cars, self._vehicles = free_cars, vehicles
        self._on_the_way: Locator | None = None
        self._at_last_stop: Locator | None = None
        self.in_use = False

    @property
    def on_the_way(self) -> Locator:
        if self._on_the_way is None:
            self._on_the_way = self._free_cars.sibling()
            self._list_all()
        return self._on_the_way

    @property
    def at_last_stop(self) -> Locator:
        """Without the cars that will then charge."""
        if self._at_last_stop is None:
            self._at_last_stop = self._free_cars.sibling()
            self._list_all()
        return self._at_last_stop

    @property
    def followed(self) -> bool:
        return self._on_the_way is not None

    def _list_all(self) -> None:
        self.in_use = True
        for vehicle in self._vehicles:
            self.update(vehicle)

    def update(self, vehicle: "Vehicle") -> None:
        number, stops, takes_riders = vehicle.number, vehicle.stops, vehicle.rider is not None and vehicle.on_duty
        if self._on_the_way is not None:
            if not takes_riders:
                self._on_the_way.remove(number)
            else:
                self._on_the_way.drive(number, stops[0].leg, vehicle.since_s + vehicle.boarding_s)
        if self._at_last_stop is not None:
            if not takes_riders or stops[-1].charge:
                self._at_last_stop.remove(number)
            else:
                self._at_last_stop.park(number, stops[-1].node, stops[-1].arrival_s)
