"""The four kinds of policy. Subclass one and name it in a scenario as `module:Class`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, dataclass_transform

import numpy as np
from pydantic import Field

from voltcab.agents.fleet import Fleet
from voltcab.agents.records import TO_STATION
from voltcab.agents.rider import Rider
from voltcab.agents.stops import Insertion
from voltcab.agents.vehicle import Charge, Vehicle
from voltcab.checks import limits
from voltcab.checks.errors import PolicyError

Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=1, le=1e9)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
ZoneCount = Annotated[int, Field(ge=1, le=limits.PLAN_ZONES)]
Interrupt = Literal["never", "at-station", "always"]


@dataclass_transform(kw_only_default=True, eq_default=False)
class Policy:
    """A subclass's annotated attributes, or else its constructor's arguments, are its scenario keys."""

    slot: ClassVar[str]
    rng: np.random.Generator  # this policy's own stream
    vehicles: list[Vehicle]  # the cars that follow it

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        inherits_own_constructor = any(vars(base).get("_own_constructor") for base in cls.__mro__)
        cls._own_constructor = "__init__" in vars(cls) or inherits_own_constructor  # type: ignore[attr-defined]
        if not cls._own_constructor:  # type: ignore[attr-defined]
            dataclass(cls, kw_only=True, eq=False)

    @property
    def review_s(self) -> float | None:
        """How often `review`, or a dispatch policy's `match`, is called; None for never."""
        return None

    def start(self, fleet: Fleet) -> None:
        """Called once, before anything moves."""


class Dispatch(Policy):
    """Decides which car serves which rider. The operator refuses a car that is too far or too low."""

    slot: ClassVar[str] = "dispatch"

    def choose(self, rider: Rider, fleet: Fleet) -> Vehicle | Insertion | None:
        """A free car, or an insertion into any car's stop list."""
        raise PolicyError(f"{type(self).__name__} must define choose(rider, fleet), or match() and review_s.")

    def match(self, riders: list[Rider], fleet: Fleet) -> Iterable[tuple[Rider, Vehicle | Insertion]]:
        """For a policy with `review_s`: pair cars with all waiting riders at once."""
        raise PolicyError(f"{type(self).__name__} has review_s, so it must define match(riders, fleet).")

    def after_ride(self, vehicle: Vehicle, fleet: Fleet) -> Charge | None:
        """An order to charge that comes before the car's own charging policy is asked."""
        return None


class Charging(Policy):
    """Decides when, where and how far a car charges. As it stands: never."""

    slot: ClassVar[str] = "charging"
    interrupt: Interrupt = "never"

    def decide(self, vehicle: Vehicle, fleet: Fleet) -> Charge | None:
        """Called at the start, and whenever the car falls idle."""
        return None

    def when_short(self, vehicle: Vehicle, fleet: Fleet) -> Charge | None:
        """Called when a free car was refused a ride for lack of range."""
        return self.decide(vehicle, fleet)

    def review(self, fleet: Fleet) -> Iterable[tuple[Vehicle, Charge]]:
        """Each order is carried out before the next is asked for. A busy car goes after its last drop-off."""
        return ()

    def may_interrupt(self, vehicle: Vehicle, fleet: Fleet) -> bool:
        """Whether a car that is at a station, or on its way to one, can be dispatched."""
        return self.interrupt == "always" or (self.interrupt == "at-station" and vehicle.state is not TO_STATION)


class Repositioning(Policy):
    """Decides where an idle car waits. As it stands: where it is."""

    slot: ClassVar[str] = "repositioning"

    def decide(self, vehicle: Vehicle, fleet: Fleet) -> int | None:
        """The node to drive to, for a car that has fallen idle and is not going to charge."""
        return None

    def notice(self, rider: Rider, fleet: Fleet) -> None:
        """Called for each request, as it is made."""

    def review(self, fleet: Fleet) -> Iterable[tuple[Vehicle, int]]:
        return ()


class Pricing(Policy):
    """Decides what a ride costs. As it stands: the scenario's fare."""

    slot: ClassVar[str] = "pricing"

    def factor(self, rider: Rider, fleet: Fleet) -> float:
        """The multiple of the fare that this rider is quoted."""
        return 1.0
