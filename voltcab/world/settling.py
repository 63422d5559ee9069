"""Finding a day that the fleet can repeat."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree

from voltcab.checks.errors import WARNING
from voltcab.network.plane import PlaneNetwork
from voltcab.timing.clock import HOUR_S
from voltcab.world.building import Handover, World
from voltcab.world.days import settling_day
from voltcab.world.energy import Energy

_EVEN, _NEARLY_EVEN = 0.02, 0.03  # of a day's use; the second will do from day five, when what is left is mostly chance
_MOST_DAYS = 20
_FEW_CARS = 0.01  # of the fleet
_DAYS_TO_FIND_PLACES = 5  # the first does little for it, since its low cars are soon called back to charge
_MOST_DAYS_GATHERING = 7  # cars can go on gathering where nobody rides for weeks
_LONG_STOP = 0.375  # of a day: longer than a quiet night

Run = TypeVar("Run")


class SimulatedDay(NamedTuple, Generic[Run]):
    """A simulated day. The arrays have a row for each car."""

    world: World
    run: Run
    handover: Handover
    battery_kwh: np.ndarray
    stranded: np.ndarray
    longest_stop_s: np.ndarray  # idle or in a queue
    used_kwh: float
    charged_kwh: float
    ran_low: bool  # some car lacked the range for a ride

    @property
    def borrowed_kwh(self) -> float:
        return self.used_kwh - self.charged_kwh

    @property
    def imbalance(self) -> float:
        return abs(self.borrowed_kwh) / max(self.used_kwh, 1e-9)

    @property
    def even(self) -> bool:
        return self.imbalance <= (_EVEN if self.world.settle_days < _DAYS_TO_FIND_PLACES - 1 else _NEARLY_EVEN)

    @property
    def starved(self) -> bool:
        return not self.charged_kwh and (self.ran_low or (self.used_kwh > 0 and not self.world.sites))

    @property
    def unused(self) -> int:
        return int((self.handover.km == 0).sum())

    @property
    def keeps_moving(self) -> bool:
        return bool((self.longest_stop_s > _LONG_STOP * self.world.end_s).sum() <= _FEW_CARS / 2 * len(self.stranded))


def settle(world: World, simulate: Callable[[World], SimulatedDay[Run]]) -> SimulatedDay[Run]:
    """The first day that ends with the energy it began with, or else the one that comes closest.

    `simulate` must make new policies each time, since the reported day's requests may be tried more than once.
    """
    world.network.keep_whole_day()
    last = simulate(_first_day(world))
    first_skip = 0.25 if world.roster.has_shifts else 2.0  # with shifts, a day's imbalance is mostly chance
    handover, best, days_to_skip, mixing = last.handover, None, first_skip, last.keeps_moving
    for earlier_days in range(1, _MOST_DAYS):
        # Cars that keep moving forget within hours where they began. Those that stand, or queue, take days, and
        # these must differ: one day's chance surplus of rides into a district would add up if it were repeated.
        late = earlier_days + 1 >= _DAYS_TO_FIND_PLACES
        requests = world if mixing or late else settling_day(world, earlier_days)
        day = simulate(_starting_from(requests, handover, earlier_days))
        mixing = mixing and day.keeps_moving
        gathering = day.unused - last.unused > max(2, _FEW_CARS * len(day.stranded))
        if late or mixing or (day.starved and requests is world):
            done = day.even or day.starved
            if done or best is None or day.imbalance < best.imbalance:
                best = day
                day.world.notes.extend(_remarks(day, gathering, drifting=days_to_skip > 4))
            if done:
                break
        if gathering and day.borrowed_kwh < 0:  # the gain is locked up in those cars, and says nothing of the others
            if earlier_days + 1 >= _MOST_DAYS_GATHERING:
                break
            handover = day.handover
        else:
            # The longer a drift has lasted, the less likely it is to be chance.
            days_to_skip = 2 * days_to_skip if day.borrowed_kwh * last.borrowed_kwh > 0 else first_skip
            handover = _after_drift(last, day, days_to_skip, world)
        last = day
    assert best is not None
    return best


def _least_soc(world: World) -> float:
    """The charge with which every car can still reach a station."""
    xy = world.network.xy()
    if not (world.sites and world.scenario.fleet.size):
        return 0.0
    straight_km = KDTree(xy[[site.node for site in world.sites]]).query(xy[world.start_nodes])[0].max()
    energy = Energy.of(world)
    return max(
        kind.reserve_soc + float(2 * straight_km / (kind.battery_kwh / energy.usual_kwh_per_km(kind, 0.0)))
        for kind in world.vehicle_types
    )


def _low_soc(world: World) -> float:
    """Low, but where most policies still leave a car in service."""
    return min(1.0, max(_least_soc(world), max(kind.reserve_soc for kind in world.vehicle_types) + 0.15))


def _first_day(world: World) -> World:
    """Spare ports fill a fleet within a day, but scarce ones take days to let it run down. So it starts low.

    Cars on shifts charge only every few days, so they start at all charges, or they would go on charging in step.
    """
    low_soc = _low_soc(world)
    high_soc = max(low_soc, 0.9) if world.roster.has_shifts else min(1.0, low_soc + 0.3)
    start = {"fleet.initial_soc": [low_soc, high_soc], "settle": True} if world.sites else {}
    return replace(settling_day(world, 0), scenario=world.scenario.changed(start))


def _starting_from(world: World, handover: Handover, earlier_days: int) -> World:
    network = world.network
    if isinstance(network, PlaneNetwork):  # each day adds the points where its cars turned
        network = deepcopy(network)
        handover = handover._replace(nodes=network.add_nodes(handover.xy))
    return replace(world, network=network, notes=list(world.notes), handover=handover, settle_days=earlier_days)


def _after_drift(last: SimulatedDay[Run], day: SimulatedDay[Run], most_days: float, world: World) -> Handover:
    """Skip ahead: if each day borrows the same multiple of what the last did, go to where the series ends."""
    ratio = day.borrowed_kwh / last.borrowed_kwh if last.borrowed_kwh else 0.0
    ratio = min(max(ratio, -1.0), most_days / (most_days + 1))
    still_to_fall_kwh, soc = day.borrowed_kwh * ratio / (1 - ratio), day.handover.soc
    if still_to_fall_kwh > 0:
        limit = np.minimum(soc, _low_soc(world) if soc.mean() > _low_soc(world) else _least_soc(world))
    else:
        fullest = max([*soc, *(errand.to_soc for errand in day.handover.errands)], default=0.0)
        limit = np.where(day.stranded, soc, fullest)
    # Never all the way, which would set the cars charging in step.
    share = min(0.75, abs(still_to_fall_kwh) / max(abs((limit - soc) @ day.battery_kwh), 1e-9))
    return day.handover._replace(soc=soc + share * (limit - soc))


def _remarks(day: SimulatedDay[Run], gathering: bool, drifting: bool) -> list[str]:
    world, remarks = day.world, []
    if day.starved or (day.used_kwh and not day.charged_kwh):
        cause = "no car charged all day. Check the charging policy, and that stations work and are within range"
        return [f"{WARNING}the fleet cannot settle: {cause if world.sites else 'it has no station. Add some'}."]
    if not day.even:
        cause = "its cars are too few, or charge too much in step, for a day to come out even. Compare several seeds"
        if drifting and day.borrowed_kwh > 0:
            cause = "it still uses more than it charges, day after day. Add ports or power"
        elif gathering and day.borrowed_kwh < 0:
            cause = "cars charge where few people ride, and stay there. Move that station, or reposition the cars"
        remarks.append(f"{WARNING}the fleet cannot settle, and the closest day is reported: {cause}.")
    if day.stranded.any():
        remarks.append(
            f"{WARNING}the whole fleet cannot settle: cars ran out of reach of a station, on this day or before it, "
            "and more may follow. Add stations, or raise fleet.reserve_soc."
        )
    if gathering:
        remarks.append(
            "The cars' places do not settle: each day more of them stand unused where few people ride, so service "
            "may go on falling. A repositioning policy such as `flow` brings them back."
        )
    if (hours := world.end_s / HOUR_S) % 24 and hours != world.clock.day_hours():
        remarks.append(f"To settle, these {hours:g} hours were repeated back to back, with no pause to charge in.")
    return remarks
