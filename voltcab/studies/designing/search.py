"""Spending runs on designs: first to come near the target, then where a cheaper design is still likely."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from voltcab.checks.errors import InfeasibleError
from voltcab.scenario import Scenario
from voltcab.studies.designing.space import Design, Space, as_array
from voltcab.studies.designing.surrogate import Surrogate, Trial, by_condition, straightened
from voltcab.studies.jobs import Outcome
from voltcab.studies.requirement import FleetBracket, Requirement, lasting_share
from voltcab.studies.running import Runner, SearchBudget
from voltcab.studies.siting.layouts import Layout, baseline
from voltcab.studies.siting.racing import FIRST_SEED, LayoutSearch
from voltcab.studies.siting.screening import EVEN, Estimate, Screen
from voltcab.studies.study import check_any_finished, figures_of
from voltcab.timing.clock import HOUR_S

_CLOSE = 0.3  # fleets this share apart, on both sides of the target, are near enough for the surrogate
_TRIALS_ON_A_SEED = 6
_SHARE_FOR_SITES = 0.35  # of the runs
_NEAR = 0.03  # of the target, on the straightened scale


@dataclass
class DesignSearch:
    scenario: Scenario
    conditions: list[dict[str, Any]]  # the first changes nothing
    space: Space
    requirement: Requirement
    runner: Runner
    budget: SearchBudget
    rng: np.random.Generator
    trials: list[Trial] = field(default_factory=list)
    rows: list[dict[str, Any]] = field(default_factory=list)
    layouts: dict[tuple[float, int], Layout] = field(default_factory=dict)  # by power and number of ports
    estimate: Estimate | None = None
    screened: int = 0

    def layout(self, design: Design) -> Layout:
        if not design.ports:
            return ()
        choices = self.space.choices_for(design)
        if self.estimate is None:
            return baseline(choices, ((0, design.kw),) * design.ports, True, self.rng)
        if (key := (design.kw, design.ports)) not in self.layouts:
            screen = Screen(self.estimate, choices, self._per_cost(design), self.rng)
            self.layouts[key] = screen.improved(screen.starts()[0], EVEN)
            self.screened += screen.moves
        return self.layouts[key]

    def _per_cost(self, design: Design) -> float:
        """Service is bought with cars, at about half a point for each percent of them."""
        return 0.5 * self.space.choices.share_paid_in_a_run() / self.surrogate.car_cost(design)

    def scenario_of(self, design: Design, layout: Layout, seed: int) -> Scenario:
        choices = self.space.choices
        return choices.scenario_with(self.scenario.changed(self.space.changes(design)), choices.sites(layout), seed)

    def run(self, plan: list[tuple[Design, int]], stage: str) -> list[Trial]:
        """Those that did not fail."""
        own = [self.scenario_of(design, self.layout(design), seed) for design, seed in plan]
        scenarios = [scenario.changed(condition) for scenario in own for condition in self.conditions]
        outcomes = iter(self.runner.run(scenarios, f"Design: {stage}", ("needs",)))
        trials = [Trial(design, seed, [next(outcomes) for _ in self.conditions]) for design, seed in plan]
        for trial in trials:
            self.note(trial, stage)
        return [trial for trial in trials if not any("error" in outcome for outcome in trial.outcomes)]

    def note(self, trial: Trial, stage: str) -> None:
        cars, battery_kwh, kw, ports = trial.design
        label = {"stage": stage, "fleet_size": cars, "battery_kwh": battery_kwh, "kw": kw, "new_ports": ports}
        self.rows += [
            label | {"condition": n, "seed": trial.seed} | figures_of(o) for n, o in enumerate(trial.outcomes)
        ]

    def _try(self, designs: list[Design], stage: str) -> None:
        seed = self.scenario.seed + FIRST_SEED + len(self.rows) // len(self.conditions) // _TRIALS_ON_A_SEED
        done = {(row["fleet_size"], row["battery_kwh"], row["kw"], row["new_ports"], row["seed"]) for row in self.rows}
        plan: list[tuple[Design, int]] = []
        for design in designs:
            unused = next(
                s for s in range(seed, seed + len(done) + 3) if (*design, s) not in done and (design, s) not in plan
            )
            plan.append((design, unused))
        self.learn(self.run(plan, stage))
        if not self.trials:
            check_any_finished([row for row in self.rows if "error" in row])

    def learn(self, trials: list[Trial]) -> None:
        self.trials += trials
        with suppress(AttributeError):
            del self.surrogate

    @cached_property
    def surrogate(self) -> Surrogate:
        """Fitted when it is first needed after `learn`."""
        return Surrogate(self.space, self.trials, self.requirement)

    def gap(self, trial: Trial) -> float:
        """From the target, in its worst condition, on the straightened scale."""
        achieved = self.requirement.achieved(*by_condition([trial]))
        return float(straightened(achieved) - straightened(self.requirement.target))

    def approach(self, first_guess: int) -> None:
        """With ample chargers, until a run is near the target or runs lie on both sides of it."""
        space = self.space
        bracket = FleetBracket(self.requirement, space.ample(first_guess).cars, _CLOSE, space.cars)
        designs = [space.ample(0.8 * first_guess), space.ample(first_guess)]
        for step in itertools.count():
            known = len(self.trials)
            self._try(designs, "first sizes")
            for trial in self.trials[known:]:
                bracket.add(trial.design.cars, *by_condition([trial]))
            nearest = min(self.trials, key=lambda trial: abs(self.gap(trial)))
            kwh_needed = self.requirement.target * max(map(_kwh_at_ports, nearest.outcomes))
            space.kw_needed = kwh_needed / space.world.measured_s * HOUR_S
            if bracket.is_closed or abs(self.gap(nearest)) < _NEAR or len(self.trials) == known:
                break
            if step and bracket.is_hopeless:
                raise self.unreachable(max(self.trials, key=self.gap))
            cars = bracket.next_fleet()
            designs = [space.ample(cars) if bracket.high else space.lavish(cars)]
        self.estimate = Estimate(space.choices, nearest.outcomes[:1], self.rng)

    def unreachable(self, trial: Trial) -> InfeasibleError:
        design, worst = trial.design, int(np.argmin([lasting_share(outcome) for outcome in trial.outcomes]))
        outcome = trial.outcomes[worst]
        best_try = (
            f"at best, {design.cars:,} cars of {design.battery_kwh:g} kWh and {outcome['ports']:,} "
            f"ports of {design.kw:g} kW served {lasting_share(outcome):.1%}"
        )
        if worst:
            best_try += f" with {in_words(self.conditions[worst])}"
        further_cure = " Or widen the choices that were fixed." if self.space.cars or self.space.port_counts else ""
        return self.requirement.unreachable(best_try, [outcome], further_cure)

    def best(self, equipment: list[Design], optimism: float = 0.0, margin: float = 0.0) -> list[Design]:
        """Each equipment with the fleet that should meet the target, cheapest first."""
        # More service than the target can be cheaper for each ride.
        nearest = min(
            self.trials, key=lambda trial: (max(-self.gap(trial), _NEAR), trial.outcomes[0]["cost_per_ride"] or np.inf)
        )
        return self.surrogate.cheapest_fleets(equipment, self.space.sizes_near(nearest.design.cars), optimism, margin)

    def explore(self) -> None:
        """Each round runs the design that looks cheapest, and others that would if the guess were too gloomy."""
        before, each = self.runner.runs, len(self.conditions)
        at_once = max(2, int(min(self.budget.left, 200) // each // 20))
        while True:
            total = self.runner.runs - before + self.budget.left  # under a time limit, it is learnt as runs go
            for_sites = _SHARE_FOR_SITES * total * (total >= 20 and len(self.space.choices.room) > 1)
            if not self.budget.allows(at_once * each + int(for_sites)):
                return
            optimism = 1.8 * (self.budget.left - for_sites) / (total - for_sites)
            picked: list[Design] = []
            for share in np.linspace(1, 0.3, at_once).tolist():
                new = (
                    d
                    for d in self.best(self.space.equipment(), optimism * share)
                    if not any(_similar(d, other) for other in picked)
                )
                if (hopeful := next(new, None)) is not None:
                    picked.append((self.best([hopeful]) or [hopeful])[0])
            best_yet = max(self.trials, key=self.gap).design
            picked = picked or [self.space.lavish(1.3 * best_yet.cars + 1)]
            self._try((picked * at_once)[:at_once], "search")

    def choose(self) -> Design:
        """Of the batteries and chargers that were run."""
        tried = sorted({trial.design.equipment for trial in self.trials})
        if not (designs := self.best(tried, -0.5) or self.best(tried, 1.0)):
            raise self.unreachable(max(self.trials, key=self.gap))
        return designs[0]

    def refine_sites(self, design: Design) -> float:
        """Race other layouts against the screened one. Returns the gain in straightened service to count on."""
        count = int(min(self.budget.left, 60) // 2)
        if count < 3 or not design.ports:
            return 0.0
        surrogate, first = self.surrogate, self.layout(design)
        level, price = (
            float(surrogate.levels(as_array(design))[0, 0]),
            surrogate.car_cost(design) / surrogate.slope(design),
        )

        def saving(outcome: Outcome, _: Layout) -> float:
            """On a ride, if cars made up for the difference in service."""
            rides, share = max(1, outcome["served"]), lasting_share(outcome)
            spare = (float(straightened(share)) - level) * price
            cars_share = (
                surrogate.car_cost(design) / rides * (1 - share / max(float(surrogate.share(np.array(level))), 1e-3))
            )
            return float(spare / rides - (outcome["cost_per_ride"] or np.inf) + cars_share)

        scenario, per_cost = self.scenario.changed(self.space.changes(design)), self._per_cost(design)
        choices = self.space.choices_for(design)
        search = LayoutSearch(scenario, choices, self.runner, self.budget, saving, self.rng, lambda _: per_cost)
        winner = self.layouts[design.kw, design.ports] = search.best([first], count, most_seeds=4)
        self.screened += search.screened
        for outcomes in search.outcomes.values():
            for seed, outcome in zip(search.seeds, outcomes, strict=False):
                self.note(Trial(design, seed, [outcome]), "sites")
        pairs = zip(search.outcomes[winner], search.outcomes.get(first, ()), strict=False)
        gains = [
            straightened(lasting_share(a)) - straightened(lasting_share(b)) for a, b in pairs if "error" not in a | b
        ]
        gain = float(np.mean(gains)) if gains else 0.0
        return min(gain, gain / 3)  # a winner was partly lucky


def in_words(condition: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in condition.items())


def _kwh_at_ports(outcome: Outcome) -> float:
    return float(
        max(1e-6, outcome["energy_used_kwh"] - outcome["energy_at_home_kwh"]) / max(outcome["service_rate"] or 0, 0.05)
    )


def _similar(one: Design, other: Design) -> bool:
    return (one.battery_kwh, one.kw) == (other.battery_kwh, other.kw) and abs(
        one.ports - other.ports
    ) <= 0.15 * one.ports
