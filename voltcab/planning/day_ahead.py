"""Which cars charge when, for a whole day: problem P1 of Ma, Connors and Vitti, as an integer flow.

Cars are interchangeable, so the model counts how many move between (epoch, energy level) states. The levels
sink with each epoch's consumption, so driving is never rounded and every plan is feasible in P1. The grid only
limits which amounts can be charged, and rounds starting energies down.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, milp

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.planning import checks

_GAP = 0.005
_TINY = 1e-9
_DRIVE = -1


@dataclass(frozen=True, kw_only=True)
class Day:
    start_kwh: ArrayLike  # of each car
    use_kwh: ArrayLike  # by a car that is not charging, in each epoch
    epoch_h: float
    lowest_kwh: float
    highest_kwh: float  # that a car is charged to
    ports: ArrayLike  # of each type
    port_kw: ArrayLike
    price_per_kwh: ArrayLike  # by epoch and type
    wait_h: ArrayLike  # by epoch and type
    visit_cost: float
    profit_per_h: float  # that a car forgoes while it waits or charges
    shortest_h: float = 1 / 6
    step_kwh: float = 0.5


class Visit(NamedTuple):
    epoch: int
    port_type: int
    kwh: float
    to_kwh: float


class Schedule(NamedTuple):
    visits: list[list[Visit] | None]  # for each car; None where the ports cannot carry it
    cost: float
    bound: float  # no plan on this grid for as many cars costs less


class _Arcs(NamedTuple):
    epoch: np.ndarray
    level: np.ndarray
    next_level: np.ndarray
    port_type: np.ndarray
    kwh: np.ndarray
    cost: np.ndarray


def _arcs(day: Day, use: np.ndarray, port_kw: np.ndarray, floors: np.ndarray, start_levels: np.ndarray) -> _Arcs:
    """`floors[h]` is the energy of level zero at the start of epoch h."""
    prices, waits = (checks.shaped(n, getattr(day, n), len(use), len(port_kw)) for n in ("price_per_kwh", "wait_h"))
    reachable, parts, count = np.unique(start_levels), [], 0
    for epoch, used in enumerate(use):
        level, following = reachable, []
        for kind, kw in [(_DRIVE, 0.0), *enumerate(port_kw)]:
            rises, costs = np.zeros(1, dtype=int), np.zeros(1)
            if kind != _DRIVE:
                least = math.ceil((max(kw * day.shortest_h, 1e-6) + used) / day.step_kwh - _TINY)
                most = min(kw * day.epoch_h, day.highest_kwh) + used
                rises = np.arange(least, math.floor(most / day.step_kwh + _TINY) + 1)
                costs = (prices[epoch, kind] + day.profit_per_h / kw) * (rises * day.step_kwh - used)
                costs += day.visit_cost + day.profit_per_h * waits[epoch, kind]
            after = floors[epoch + 1] + np.add.outer(level, rises) * day.step_kwh
            row, rise = np.nonzero(
                (after >= day.lowest_kwh - _TINY) & ((after <= day.highest_kwh + _TINY) | (kind == _DRIVE))
            )
            following.append(level[row] + rises[rise])
            same = np.ones(len(row), dtype=int)
            parts.append(
                (same * epoch, level[row], following[-1], same * kind, rises[rise] * day.step_kwh - used, costs[rise])
            )
            count += len(row)
            limits.check("Choices in the day-ahead plan", count, limits.PLAN_CHOICES, "Raise step_kwh.")
        reachable = np.unique(np.concatenate(following))
    return _Arcs(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def plan_day(day: Day) -> Schedule:
    """Return the cheapest schedule for the `day`, for as many cars as the ports can carry, within 0.5% of its bound."""
    start, use, port_kw = (np.atleast_1d(np.asarray(a, dtype=float)) for a in (day.start_kwh, day.use_kwh, day.port_kw))
    ports = checks.shaped("ports", day.ports, len(port_kw))
    checks.not_negative(start_kwh=start, use_kwh=use, ports=ports, shortest_h=day.shortest_h)
    checks.positive(epoch_h=day.epoch_h, port_kw=port_kw, step_kwh=day.step_kwh, cars=len(start), epochs=len(use))
    if day.lowest_kwh > day.highest_kwh:
        raise InputError("lowest_kwh must be at most highest_kwh.")
    floors = start.min() - np.append(0, use.cumsum())
    start_levels = np.floor((start - start.min()) / day.step_kwh + _TINY).astype(int)
    arcs = _arcs(day, use, port_kw, floors, start_levels)

    # Columns: the arcs, then the cars left out from each starting level. Rows: each state's flow out less in.
    width = int(max(arcs.next_level.max(initial=0), start_levels.max())) + 1
    columns, states = np.arange(len(arcs.cost)), len(use) * width
    leaves, enters = arcs.epoch * width + arcs.level, (arcs.epoch + 1) * width + arcs.next_level

    def incidence(rows: np.ndarray, among: np.ndarray, height: int) -> sparse.csc_array:
        return sparse.csc_array((np.ones(len(among)), (rows[among], among)), shape=(height, len(columns) + width))

    flow = incidence(leaves, columns, states) - incidence(enters, columns[enters < states], states)
    flow += sparse.eye_array(states, len(columns) + width, k=len(columns))
    supply = np.bincount(start_levels, minlength=states)
    plugged = incidence(
        arcs.epoch * len(ports) + arcs.port_type, columns[arcs.port_type != _DRIVE], len(use) * len(ports)
    )
    left_out = np.append(np.zeros(len(columns)), np.ones(width))
    capacity = sparse.vstack([plugged, left_out[None]], format="csc")
    cost = np.append(arcs.cost, np.zeros(width))

    def relaxed(objective: np.ndarray, most_left_out: int) -> OptimizeResult:
        sides = np.append(np.tile(ports, len(use)), most_left_out)
        return linprog(objective, capacity, sides, flow, supply, method="highs-ipm")

    def whole(most_left_out: int) -> tuple[np.ndarray, float] | None:
        """Whole cars, sought among the arcs that the relaxation finds cheap before all of them."""
        bound = relaxed(cost, most_left_out)
        if bound.status != 0:
            return None
        sides, best = np.append(np.tile(ports, len(use)), most_left_out), None
        order = np.argsort(np.where((bound.x > 1e-6) | (cost == 0), -1, bound.lower.marginals), kind="stable")
        for extra in (2_000, 20_000):
            chosen = np.sort(order[: ((bound.x > 1e-6) | (cost == 0)).sum() + extra])
            rows = [LinearConstraint(flow[:, chosen], supply, supply), LinearConstraint(capacity[:, chosen], ub=sides)]
            # A limit on nodes, unlike one on time, gives the same plan on every machine.
            options = {"mip_rel_gap": _GAP / 2, "node_limit": 200}
            found = milp(cost[chosen], constraints=rows, integrality=1, bounds=Bounds(0), options=options)
            if found.x is not None:
                best = np.bincount(chosen, found.x.round(), len(cost)).astype(int)
                if len(chosen) == len(cost):
                    return best, max(bound.fun, found.mip_dual_bound or -math.inf)
                if found.fun - bound.fun <= _GAP * abs(bound.fun):
                    break
        return None if best is None else (best, bound.fun)

    fewest = math.ceil(relaxed(left_out, len(start)).fun - 1e-4)
    while (solution := whole(fewest)) is None:
        fewest += 1
    cars, bound = solution
    return Schedule(_one_plan_each(day, arcs, cars, start_levels, floors), float(cost @ cars), float(bound))


def _one_plan_each(
    day: Day, arcs: _Arcs, cars: np.ndarray, start_levels: np.ndarray, floors: np.ndarray
) -> list[list[Visit] | None]:
    leaving: dict[tuple[int, int], list[int]] = {}
    for arc in np.flatnonzero(cars[: len(arcs.cost)]).tolist():
        leaving.setdefault((arcs.epoch[arc], arcs.level[arc]), []).extend([arc] * cars[arc])
    plans: list[list[Visit] | None] = []
    for level in start_levels:
        if not leaving.get((0, level)):
            plans.append(None)
            continue
        visits = []
        for epoch in range(len(floors) - 1):
            arc = leaving[epoch, level].pop()
            level = arcs.next_level[arc]
            if arcs.port_type[arc] != _DRIVE:
                to_kwh = float(floors[epoch + 1] + level * day.step_kwh)
                visits.append(Visit(epoch, int(arcs.port_type[arc]), float(arcs.kwh[arc]), to_kwh))
        plans.append(visits)
    return plans
