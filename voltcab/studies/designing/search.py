"""Spending runs on designs: first to come near the target, then where a cheaper design is still likely."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from voltcab.checks.errors import InfeasibleError
from voltcab.results.labels import REASONS
from voltcab.scenario import Scenario
from voltcab.studies.allowance import Allowance
from voltcab.studies.designing.guessing import SLOPE, Guess, Trial, lasting_share, straightened
from voltcab.studies.designing.space import AMPLE, Design, Space
from voltcab.studies.jobs import Outcome
from voltcab.studies.running import Runner
from voltcab.studies.siting.baselines import baseline
from voltcab.studies.siting.estimate import Estimate
from voltcab.studies.siting.layouts import Layout
from voltcab.studies.siting.screening import EVEN, Screen
from voltcab.studies.siting.search import FIRST_SEED, Search
from voltcab.studies.sizing import CURES
from voltcab.studies.study import figures_of, runs_table
from voltcab.timing.clock import HOUR_S
from voltcab.world.bills import building_price, station_bill

_TRIALS_ON_A_SEED = 6
_SHARE_FOR_SITES = 0.35  # of the runs
_NEAR = 0.03  # of the target, on the straightened scale


@dataclass
class DesignSearch:
    scenario: Scenario
    conditions: list[dict[str, Any]]  # the first changes nothing
    space: Space
    target: float
    runner: Runner
    allowance: Allowance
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
        costs, station = self.scenario.costs, replace(self.space.choices.candidates[0], port_kw=(design.kw,))
        over_run = station_bill(costs, station, [], self.space.seconds).charger_cost / building_price(
            costs, station.port_kw
        )
        return 0.5 * over_run / self.guess().car_cost(design)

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
        self.trials += self.run(plan, stage)
        if not self.trials:
            runs_table([row for row in self.rows if "error" in row])  # raises, with the first error

    def guess(self) -> Guess:
        return Guess(self.space, self.trials, self.target)

    def gap(self, trial: Trial) -> float:
        """From the target, in its worst condition, on the straightened scale."""
        return float(straightened(min(map(lasting_share, trial.outcomes))) - straightened(self.target))

    def approach(self, first_guess: int) -> None:
        """With ample chargers, until a run is near the target or runs lie on both sides of it."""
        space, cars, use = self.space, first_guess, AMPLE
        while True:
            self._try([space.generous(max(1, round(cars * factor)), use) for factor in (0.8, 1)], "first sizes")
            gaps = np.array([self.gap(trial) for trial in self.trials])
            nearest = self.trials[int(np.abs(gaps).argmin())]
            space.kw_needed = self.target * max(map(_kwh_at_ports, nearest.outcomes)) / space.seconds * HOUR_S
            smallest = min(trial.design.cars for trial in self.trials) <= (space.cars or [1])[0]
            if (gaps.max() >= 0 and (gaps.min() < _NEAR or smallest)) or -_NEAR < gaps.max() < 0 < use - AMPLE / 2:
                break
            if gaps.min() > 0:
                cars = round(min(trial.design.cars for trial in self.trials) * max(0.4, np.exp(-gaps.min() / SLOPE)))
                if space.cars and space.generous(cars).cars in {trial.design.cars for trial in self.trials}:
                    break
                continue
            if use < AMPLE:
                self._check_reachable(first_guess)
            cars, use = round(cars * np.clip(1.15 * np.exp(-gaps.max() / SLOPE), 1.3, 2.5)) + 1, AMPLE / 4
        self.estimate = Estimate(space.choices, nearest.outcomes[:1], self.rng)

    def _check_reachable(self, first_guess: int) -> None:
        cars, gaps = np.array([(trial.design.cars, self.gap(trial)) for trial in self.trials]).T
        before = gaps[cars <= cars.max() / 1.8].max(initial=-np.inf)
        flat = cars.max() >= 3 * first_guess and gaps.max() - before < -0.2 * before < np.inf
        if flat or cars.max() >= (self.space.cars or [20 * first_guess])[-1]:
            raise self.unreachable(max(self.trials, key=self.gap))

    def unreachable(self, trial: Trial) -> InfeasibleError:
        worst = min(range(len(trial.outcomes)), key=lambda n: lasting_share(trial.outcomes[n]))
        outcome, (cars, battery_kwh, kw, _) = trial.outcomes[worst], trial.design
        reason, count = (Counter(outcome["lost"]).most_common(1) or [("low_charge", 0)])[0]
        where = f" with {', '.join(f'{k} = {v}' for k, v in self.conditions[worst].items())}" * bool(worst)
        lost, limited = (
            max(1, sum(outcome["lost"].values())),
            " Or widen the choices that were fixed." * bool(self.space.cars or self.space.port_counts),
        )
        return InfeasibleError(
            f"{self.target:.1%} is unreachable: at best, {cars:,} cars of {battery_kwh:g} kWh and {outcome['ports']:,} "
            f"ports of {kw:g} kW served {lasting_share(outcome):.1%}{where}. Of the riders lost, "
            f"{count / lost:.0%} were lost as {REASONS[reason]}. {CURES[reason]}{limited}"
        )

    def best(self, hope: float = 0.0, margin: float = 0.0, among: np.ndarray | None = None) -> list[Design]:
        """The designs that should meet the target, cheapest first, with one fleet for each battery and chargers."""
        # More service than the target can be cheaper for each ride.
        nearest = min(
            self.trials, key=lambda trial: (max(-self.gap(trial), _NEAR), trial.outcomes[0]["cost_per_ride"] or np.inf)
        )
        chargers, sizes = self.space.chargers() if among is None else among, self.space.sizes_near(nearest.design.cars)
        designs, costs = self.guess().cheapest_fleets(chargers, sizes, hope, margin)
        order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
        return [Design(int(cars), battery, kw, int(ports)) for cars, battery, kw, ports in designs[order].tolist()]

    def explore(self) -> None:
        """Each round runs the design that looks cheapest, and others that would if the guess were too gloomy."""
        before, each = self.runner.runs, len(self.conditions)
        at_once = max(2, int(min(self.allowance.left, 200) // each // 20))
        while True:
            total = self.runner.runs - before + self.allowance.left  # under a time limit, it is learnt as runs go
            for_sites = _SHARE_FOR_SITES * total * (total >= 20 and len(self.space.choices.room) > 1)
            if not self.allowance.allows(at_once * each + int(for_sites)):
                return
            hope = 1.8 * (self.allowance.left - for_sites) / (total - for_sites)
            picked: list[Design] = []
            for share in np.linspace(1, 0.3, at_once).tolist():
                new = (d for d in self.best(hope * share) if not any(_alike(d, other) for other in picked))
                if (hopeful := next(new, None)) is not None:
                    picked.append((self.best(among=np.array([hopeful[1:]])) or [hopeful])[0])
            best_yet = max(self.trials, key=self.gap).design
            picked = picked or [self.space.generous(round(1.3 * best_yet.cars) + 1, AMPLE / 4)]
            self._try((picked * at_once)[:at_once], "search")

    def choose(self) -> Design:
        """Of the batteries and chargers that were run."""
        tried = np.unique([trial.design[1:] for trial in self.trials], axis=0)
        if not (designs := self.best(-0.5, among=tried) or self.best(1.0, among=tried)):
            raise self.unreachable(max(self.trials, key=self.gap))
        return designs[0]

    def refine_sites(self, design: Design) -> float:
        """Race other layouts against the screened one. Returns the gain in straightened service to count on."""
        count = int(min(self.allowance.left, 60) // 2)
        if count < 3 or not design.ports:
            return 0.0
        guess, first = self.guess(), self.layout(design)
        level, price = float(guess.levels(np.array([design]))[0, 0]), guess.car_cost(design) / guess.slope(design)

        def saving(outcome: Outcome, _: Layout) -> float:
            """On a ride, if cars made up for the difference in service."""
            rides, share = max(1, outcome["served"]), lasting_share(outcome)
            spare = (float(straightened(share)) - level) * price
            cars_share = guess.car_cost(design) / rides * (1 - share / max(float(guess.share(np.array(level))), 1e-3))
            return float(spare / rides - (outcome["cost_per_ride"] or np.inf) + cars_share)

        scenario, per_cost = self.scenario.changed(self.space.changes(design)), self._per_cost(design)
        choices = self.space.choices_for(design)
        search = Search(scenario, choices, self.runner, self.allowance, saving, self.rng, lambda _: per_cost)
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


def _kwh_at_ports(outcome: Outcome) -> float:
    return float(
        max(1e-6, outcome["energy_used_kwh"] - outcome["energy_at_home_kwh"]) / max(outcome["service_rate"] or 0, 0.05)
    )


def _alike(one: Design, other: Design) -> bool:
    return one[1:3] == other[1:3] and abs(one.ports - other.ports) <= 0.15 * one.ports
