"""The least fleet for a target, and its trade against ports."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InfeasibleError, InputError, VoltcabError
from voltcab.model import ScenarioSource, as_scenario
from voltcab.planning import checks, fluid
from voltcab.results.labels import REASONS
from voltcab.results.summary import MOST_BORROWED
from voltcab.scenario import Scenario
from voltcab.studies.advice.fleet_size import demand_by_slot, fluid_system
from voltcab.studies.options import Options, with_shared_options
from voltcab.studies.running import Runner
from voltcab.studies.study import Study, conclude, figures_of, interval, open_runner, runs_table, seeds_from, settled
from voltcab.timing import progress
from voltcab.world import World, build_world

_FIGURES = {"trips": "service_rate", "km": "workload_served"}
_CLOSE = 0.08  # the search ends when sizes this share apart lie on both sides of the target
CURES = {
    "low_charge": "Add ports or power, or use a larger battery.",
    "too_far": "Raise riders.patience_s, or use a repositioning policy.",
    "declined_price": "Lower the fares, or change the pricing policy.",
    "no_vehicle": "Cars may be waiting to charge: add ports or power.",
    "not_chosen": "Change the dispatch policy, or the fares and costs it weighs.",
}


def first_guess(world: World, target: float, of: str) -> int:
    """The fluid model's fleet, or where that has no answer, half again as many cars as are riding at the peak."""
    slots = demand_by_slot(world, 0.5)
    try:
        return fluid.fleet_for(fluid_system(world, slots), min(target, 0.99), of_km=of == "km").cars
    except VoltcabError:
        return math.ceil(1.5 * target * (slots.requests_per_h * slots.hours).max())


class _Search:
    """Every size meets the same seeds, so differences between sizes carry little noise."""

    def __init__(self, scenario: Scenario, target: float, figure: str, seeds: range, runner: Runner) -> None:
        self.scenario, self.target, self.figure, self.seeds, self.runner = scenario, target, figure, seeds, runner
        self.shares: dict[int, np.ndarray] = {0: np.zeros(len(seeds))}  # by size, then seed
        self.rows: list[dict[str, Any]] = []
        self._lost: Counter[str] = Counter()

    def mean(self, cars: int) -> float:
        if cars not in self.shares:
            scenarios = [self.scenario.changed({"fleet.size": cars, "seed": seed}) for seed in self.seeds]
            outcomes = self.runner.run(scenarios, f"Trying {cars:,} cars")
            rows = [{"fleet.size": cars, "seed": s} | figures_of(o) for s, o in zip(self.seeds, outcomes, strict=True)]
            shares, borrowed = runs_table(rows)[[self.figure, "energy_borrowed_share"]].to_numpy(float).T
            # Where a fleet failed to settle, the rides that it made on borrowed energy do not count.
            unsettled = bool(self.scenario.settle) & (borrowed > MOST_BORROWED)
            self.shares[cars] = shares * np.where(unsettled, 1 - borrowed, 1)
            if np.isnan(self.shares[cars]).all():
                raise InputError("There is no request after the warm-up, so no share to reach. Shorten it.")
            self.rows += rows
            self._lost = sum((Counter(outcome.get("lost", {})) for outcome in outcomes), Counter[str]())
        return float(np.nanmean(self.shares[cars]))

    def bracket(self, guess: int) -> tuple[int, int]:
        """Sizes close together, one below the target and one at or above it."""
        low, high, cars = 0, None, guess
        while True:
            share = self.mean(cars)
            if share >= self.target:
                high = cars
            else:
                if high is None:
                    self._check_reachable(guess, low, cars)
                low = cars
            if high is not None and high - low <= max(1, _CLOSE * high):
                return low, high
            if high is None:
                # The share still unserved falls about as a power of the fleet.
                factor = ((1.002 - share) / (1.002 - self.target)) ** 0.15 if len(self.shares) < 4 else 2
                cars = min(limits.VEHICLES, math.ceil(cars * min(2, max(1.05, factor, self.target / max(share, 0.01)))))
            elif low == 0:
                cars = math.floor(high * (min(0.95, self.target / share) if len(self.shares) < 4 else 0.7))
                cars = max(1, min(high - 1, cars))
            else:
                below, above = self.mean(low), self.mean(high)
                crossing = low + (high - low) * (self.target - below) / (above - below)
                # A step past the crossing, away from the nearer end, closes the bracket at once.
                cars = round(crossing + _CLOSE * 0.4 * crossing * (1 if crossing - low < high - crossing else -1))
                cars = int(np.clip(cars, low + max(1, (high - low) // 5), high - max(1, (high - low) // 5)))

    def _check_reachable(self, guess: int, before: int, cars: int) -> None:
        share = self.mean(cars)
        flat = cars >= 4 * guess and share - self.mean(before) < 0.1 * (self.target - self.mean(before))
        if flat or cars >= min(limits.VEHICLES, 32 * guess):
            reason, count = self._lost.most_common(1)[0]
            raise InfeasibleError(
                f"{self.target:.1%} is unreachable: {cars:,} cars serve {share:.1%}, and more add little. "
                f"Of the riders lost, {count / self._lost.total():.0%} were lost as {REASONS[reason]}. "
                f"{CURES[reason]}"
            )

    def least_fleet(self, guess: int) -> dict[str, Any]:
        """Where the line between the two sizes crosses the target, with the interval that the seeds' spread gives."""
        low, high = self.bracket(max(1, guess))
        slope = (self.mean(high) - self.mean(low)) / (high - low)
        crossing = low + (self.target - self.mean(low)) / slope
        weight = (crossing - low) / (high - low)
        _, under, over = interval((1 - weight) * self.shares[low] + weight * self.shares[high])
        ends = [crossing - (end - self.target) / slope for end in (over, under)]
        fewest, most = (None if math.isnan(end) else max(1, math.ceil(end - 1e-9)) for end in ends)
        costs = pd.DataFrame(self.rows).groupby("fleet.size").cost_per_ride.mean().dropna()
        return {
            "fleet_size": max(1, math.ceil(crossing - 1e-9)),
            "fleet_size_low": fewest,
            "fleet_size_high": most,
            "cost_per_ride": float(np.interp(crossing, costs.index, costs.astype(float))),
        }


def _with_ports(scenario: Scenario, ports: int) -> Scenario:
    stations = scenario.stations
    each = len(stations.port_kw) if stations.port_kw else stations.ports
    if stations.file or stations.sites is not None:
        raise InputError("A frontier places its own stations. Set stations.count instead of a file or a list.")
    if ports < each or ports % each:
        raise InputError(f"{ports} ports do not make whole stations of {each}. Change it, or stations.ports.")
    return scenario.changed({"stations.count": ports // each})


@with_shared_options
def size(
    scenario: ScenarioSource,
    target: float = 0.9,
    *,
    of: str = "trips",
    seeds: int = 4,
    ports: Iterable[int] | None = None,
    car_cost: float | None = None,
    port_cost: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """The least fleet that serves a share of the trips, or of their km.

    With `ports`, the same for each of these totals. With both costs, or the scenario's own for cars and ports,
    `fleet_size` is the cheapest point's.
    """
    scenario = settled(as_scenario(scenario))
    if not 0 < target <= 1:
        raise InputError(f"target is {target}. Give a share above 0 and up to 1, such as 0.9.")
    if of not in _FIGURES:
        raise InputError(f"The target is a share of 'trips' or of 'km', not of '{of}'.")
    if (car_cost is None) != (port_cost is None):
        raise InputError("The cheapest point needs both costs: give car_cost and port_cost.")
    checks.not_negative(car_cost=car_cost or 0, port_cost=port_cost or 0)
    layouts = {total: _with_ports(scenario, total) for total in sorted(set(ports or ()), reverse=True)}
    seed_range, points, rows = seeds_from(scenario, seeds), [], []

    with open_runner(options, ["frontier.csv", "sizes.csv"]) as runner:
        with progress.task("Planning"):
            world = build_world(next(iter(layouts.values()), scenario))
            guess = start = first_guess(world, target, of)
        for total, layout in (layouts or {sum(len(site.port_kw) for site in world.sites): scenario}).items():
            search = _Search(layout, target, _FIGURES[of], seed_range, runner)
            try:
                points.append({"ports": total, **search.least_fleet(guess), "unreachable": None})
                guess = points[-1]["fleet_size"]
            except InfeasibleError as error:
                points.append({"ports": total, "unreachable": str(error)})
            rows += [{"ports": total} | row for row in search.rows]
    reached = [point for point in points if not point["unreachable"]]
    if not reached:
        raise InfeasibleError(points[0]["unreachable"])
    if car_cost is not None and port_cost is not None:
        for point in reached:
            point["cost"] = car_cost * point["fleet_size"] + port_cost * point["ports"]
    priced = bool(scenario.costs.per_port and (scenario.costs.per_vehicle_day or scenario.costs.per_driver_hour))
    best = min(reached, key=lambda point: point.get("cost", point["cost_per_ride" if priced else "fleet_size"]))

    runs = runs_table(rows)
    tried = runs.groupby(["ports", "fleet.size"])[_FIGURES[of]]
    sizes = pd.DataFrame(
        [(*key, *interval(shares)) for key, shares in tried], columns=["ports", "cars", "mean", "low", "high"]
    )
    spread = (
        f" (95% interval {best['fleet_size_low']:,} to {best['fleet_size_high']:,})" if best["fleet_size_low"] else ""
    )
    findings = [f"{best['fleet_size']:,} cars{spread} serve {target:.1%} of the {of} with {best['ports']:,} ports."]
    if "cost" in best:
        findings.append(f"That is the cheapest point tried, at {best['cost']:,.0f}.")
    elif priced:
        findings.append(
            f"A ride costs {best['cost_per_ride']:,.2f}{', the least of the points tried' * (len(reached) > 1)}."
        )
    findings += [f"With {point['ports']:,} ports, {point['unreachable']}" for point in points if point["unreachable"]]
    summary = {name: value for name, value in best.items() if name != "unreachable"}
    summary |= {"target": target, "of": of, "first_guess": start, "findings": findings, "inputs": world.inputs}
    counts = dict.fromkeys(("fleet_size", "fleet_size_low", "fleet_size_high"), "Int64")
    tables = {"runs": runs, "frontier": pd.DataFrame(points[::-1]).astype(counts), "sizes": sizes}
    return conclude(Study(scenario, summary, tables), "size", runner, options)
