"""Finding a day that the fleet can repeat."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree

from voltcab.clock import HOUR_S
from voltcab.network.plane import PlaneNetwork
from voltcab.world.battery import VehicleType
from voltcab.world.building import World
from voltcab.world.handover import Handover
from voltcab.world.training import yesterday

BALANCED = 0.02  # of a day's use
MOST_DAYS = 12
_MOST_DAYS_SKIPPED = 4
# Cars that gather where nobody rides can go on doing so for weeks.
_MOST_DAYS_SCATTERING = 5
_SCATTERING = 0.02  # of the fleet, falling out of use in one day
_SAME_SERVICE = 0.004

Run = TypeVar("Run")


class Day(NamedTuple, Generic[Run]):
    """A simulated day. The arrays have a row for each car."""

    world: World
    run: Run
    handover: Handover
    battery_kwh: np.ndarray
    stranded: np.ndarray
    used_kwh: float
    charged_kwh: float
    service_rate: float
    ran_low: bool  # some car lacked the range for a ride

    @property
    def borrowed_kwh(self) -> float:
        return self.used_kwh - self.charged_kwh

    @property
    def imbalance(self) -> float:
        return abs(self.borrowed_kwh) / max(self.used_kwh, 1e-9)

    @property
    def starved(self) -> bool:
        return not self.charged_kwh and (self.ran_low or (self.used_kwh > 0 and not self.world.sites))

    @property
    def unused(self) -> int:
        return int((self.handover.km == 0).sum())


def settle(world: World, simulate: Callable[[World], Day[Run]]) -> Day[Run]:
    """The first day that ends with the energy it began with, or else the one that comes closest.

    `simulate` must make new policies each time, since all but the first day have the reported day's requests.
    """
    low_soc = _low_soc(world)
    last = simulate(_first_day(world, low_soc))
    handover, best = last.handover, None
    for earlier_days in range(1, MOST_DAYS):
        day = simulate(_starting_from(world, handover, earlier_days))
        scattering = day.unused - last.unused > max(2, _SCATTERING * len(day.battery_kwh))
        # The first day had other requests, so its service is no yardstick.
        worsening = earlier_days == 1 or last.service_rate - day.service_rate > _SAME_SERVICE
        in_place = not (scattering and worsening) or earlier_days + 1 >= _MOST_DAYS_SCATTERING
        done = day.starved or (in_place and day.imbalance <= BALANCED)
        if done or (in_place and (best is None or day.imbalance < best.imbalance)):
            best = day
            day.world.notes.extend(_remarks(day, scattering))
        if done:
            break
        handover, last = _after_drift(last, day, low_soc), day
    assert best is not None
    return best


def _low_soc(world: World) -> float:
    """A low charge with which every car can still reach a station."""
    fleet, xy = world.scenario.fleet, world.network.xy()
    if not (world.sites and fleet.size):
        return fleet.initial_soc[0]
    straight_km = KDTree(xy[[site.node for site in world.sites]]).query(xy[world.start_nodes])[0].max()
    range_km = min(kind.battery_kwh / kind.kwh_per_km for kind, _ in VehicleType.mix(fleet))
    return min(1.0, fleet.reserve_soc + max(0.15, float(2 * straight_km / range_km)))


def _first_day(world: World, low_soc: float) -> World:
    """Spare ports fill a fleet within a day, but scarce ones take days to let it run down. So it starts low."""
    start = {"fleet.initial_soc": [low_soc, min(1.0, low_soc + 0.3)], "settle": True} if world.sites else {}
    return replace(yesterday(world), scenario=world.scenario.changed(start))


def _starting_from(world: World, handover: Handover, earlier_days: int) -> World:
    network = world.network
    if isinstance(network, PlaneNetwork):  # each day adds the points where its cars turned
        network = deepcopy(network)
        handover = handover._replace(nodes=network.add_nodes(handover.xy))
    return replace(world, network=network, notes=list(world.notes), handover=handover, settle_days=earlier_days)


def _after_drift(last: Day[Run], day: Day[Run], low_soc: float) -> Handover:
    """Skip ahead: if each day borrows the same multiple of what the last did, go to where the series ends."""
    ratio = day.borrowed_kwh / last.borrowed_kwh if last.borrowed_kwh else 0.0
    ratio = min(max(ratio, -1.0), _MOST_DAYS_SKIPPED / (_MOST_DAYS_SKIPPED + 1))
    still_to_fall_kwh, soc = day.borrowed_kwh * ratio / (1 - ratio), day.handover.soc
    limit = np.minimum(soc, low_soc) if still_to_fall_kwh > 0 else np.where(day.stranded, soc, soc.max())
    share = min(1.0, abs(still_to_fall_kwh) / max(abs((limit - soc) @ day.battery_kwh), 1e-9))
    return day.handover._replace(soc=soc + share * (limit - soc))


def _remarks(day: Day[Run], scattering: bool) -> list[str]:
    world, remarks = day.world, []
    if day.starved or (day.used_kwh and not day.charged_kwh):
        cause = "no car charged all day. Check the charging policy, and that stations work and are within range"
        return [f"The fleet cannot settle: {cause if world.sites else 'it has no station. Add some'}."]
    if day.imbalance > BALANCED:
        remarks.append(
            f"The fleet did not settle in {MOST_DAYS} days: its cars are too few, or charge too much in step, for a "
            "day to come out even. The closest day is reported. Compare several seeds, or run more hours."
        )
    if day.stranded.any():
        remarks.append(
            "The whole fleet cannot settle: cars ran out of reach of a station, on this day or before it, and more "
            "may follow. Add stations, or raise fleet.reserve_soc."
        )
    if scattering:
        remarks.append(
            "The cars' places do not settle: each day more of them stand unused where few people ride, so service "
            "may go on falling. A repositioning policy such as `flow` brings them back."
        )
    if (hours := world.end_s / HOUR_S) % 24 and hours != world.clock.day_hours():
        remarks.append(f"To settle, these {hours:g} hours were repeated back to back, with no pause to charge in.")
    return remarks
