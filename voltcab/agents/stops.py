"""The orders that a car takes, and the places that it has been told to call at."""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from voltcab.agents.environment import Environment
from voltcab.agents.rider import Rider
from voltcab.agents.station import Station
from voltcab.network.base import Route


class Action(StrEnum):
    PICK_UP = "pick_up"
    DROP_OFF = "drop_off"
    CHARGE = "charge"


PICK_UP, DROP_OFF, CHARGE = Action


class Charge(NamedTuple):
    """An order to drive to a `station`, and charge there to the share `to_soc`."""

    station: Station
    to_soc: float


class Halt(Enum):
    """An order to break off what a car is doing."""

    STAND_BY = auto()  # and decide afresh
    STRAND = auto()  # and leave service, since no station is within range


Order = Charge | Halt  # of a charging policy


@dataclass(slots=True)
class Stop:
    """The leg is routed at the speeds of the hour in which it will begin, so the car arrives exactly on time."""

    action: Action
    leg: Route  # from the stop before
    arrival_s: float
    rider: Rider | None = None
    charge: Charge | None = None  # only ever at the last stop

    @property
    def node(self) -> int:
        return self.leg.destination


class Offer(NamedTuple):
    """What it would take for one car to serve one rider."""

    pickup_s: float
    km: float  # to the pickup
    ride: Route
    refusal: str | None


def direct_stops(environment: Environment, node: int, leaves_s: float, rider: Rider, offer: Offer) -> list[Stop]:
    """The stop list of a free car that takes up an offer."""
    there_s, km, ride, _ = offer
    seconds = there_s - leaves_s if there_s > leaves_s else 0.0
    leg = Route(node, rider.origin, seconds, km, environment.agenda.period)
    pickup_s = leaves_s + seconds
    dropoff_s = pickup_s + environment.scenario.riders.boarding_s + ride.seconds
    return [Stop(PICK_UP, leg, pickup_s, rider), Stop(DROP_OFF, ride, dropoff_s, rider)]
