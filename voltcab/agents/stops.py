"""The places that a car has been told to call at."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from voltcab.network.base import Route

if TYPE_CHECKING:
    from voltcab.agents.rider import Rider
    from voltcab.agents.station import Station
    from voltcab.agents.vehicle import Vehicle


class Action(StrEnum):
    PICK_UP = "pick_up"
    DROP_OFF = "drop_off"
    CHARGE = "charge"


PICK_UP, DROP_OFF, CHARGE = Action


class Charge(NamedTuple):
    """A charging policy's decision."""

    station: "Station"
    to_soc: float


@dataclass(slots=True)
class Stop:
    """The leg is routed at the speeds of the hour in which it will begin, so the car arrives exactly on time."""

    action: Action
    leg: Route  # from the stop before
    arrival_s: float
    rider: "Rider | None" = None
    charge: Charge | None = None  # only ever at the last stop

    @property
    def node(self) -> int:
        return self.leg.destination


class Insertion(NamedTuple):
    """A car's stop list with one more rider in it. It keeps every promise, and the car has the range."""

    vehicle: "Vehicle"
    rider: "Rider"
    stops: list[Stop]
    pickup_s: float
    dropoff_s: float
    added_s: float  # until the list is done
    added_km: float
    basis: tuple[float, list[Stop]]  # when it was priced, and the car's list then
