"""Better layouts by simulation: try a few changes, keep the best, and try the best few on more seeds."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from scipy.spatial import KDTree

from voltcab.scenario import Scenario
from voltcab.studies.jobs import Outcome
from voltcab.studies.running import Runner
from voltcab.studies.siting.first_layouts import Starts
from voltcab.studies.siting.layouts import Choices, Layout, layout_of
from voltcab.studies.study import figures_of, runs_table

_FIRST_SEED = 1_000_000  # past the scenario's, and so past every seed that layouts are scored on
_FINALISTS, _TRIED_AT_ONCE = 3, 2
_FEW_REQUESTS = 3000  # such runs are noisy, and get twice the seeds


class Search:
    def __init__(
        self,
        scenario: Scenario,
        choices: Choices,
        runner: Runner,
        score: Callable[[Outcome, Layout], float],
        rng: np.random.Generator,
    ) -> None:
        self.scenario, self.choices, self.runner, self.score, self.rng = scenario, choices, runner, score, rng
        self._usual_seeds = 4 if len(choices.world.requests) < _FEW_REQUESTS else 2
        self.seeds = range(scenario.seed + _FIRST_SEED, scenario.seed + _FIRST_SEED + 2 * self._usual_seeds)
        self.outcomes: dict[Layout, list[Outcome]] = {}
        self.failures: list[Outcome] = []

    def _try(self, layouts: Iterable[Layout], final: bool = False) -> None:
        seeds = len(self.seeds) if final else self._usual_seeds
        plan = [(layout, seed) for layout in dict.fromkeys(layouts) for seed in self.seeds[:seeds]]
        scenarios = [
            self.choices.scenario_with(self.scenario, self.choices.sites(layout), seed) for layout, seed in plan
        ]
        found = self.runner.run(scenarios, f"Searching ({len(self.outcomes)} layouts so far)", in_detail=True)
        if not self.outcomes:
            runs_table([figures_of(outcome) for outcome in found])  # stops here if nothing runs
        self.failures += [outcome for outcome in found if "error" in outcome]
        for start in range(0, len(plan), seeds):
            self.outcomes[plan[start][0]] = found[start : start + seeds]

    def _mean(self, layout: Layout) -> float:
        scores = [-np.inf if "error" in outcome else self.score(outcome, layout) for outcome in self.outcomes[layout]]
        return float(np.mean(scores))

    def _places(self, layout: Layout, what: str) -> np.ndarray:
        return np.array([point for outcome in self.outcomes[layout] for point in outcome.get(what, ())]).reshape(-1, 2)

    def best(self, first: Layout, most_layouts: int) -> Layout:
        """`first` is any allowed layout; it shows where cars need charge."""
        if (everything := self.choices.every_layout(most_layouts)) is not None:
            self._try(everything)
        else:
            self._try([first])
            starts, needs, losses = Starts(self.choices), self._places(first, "needs"), self._places(first, "losses")
            if not len(needs):
                needs = self.choices.world.network.xy()[starts.trips.destination]
            # A station is also where cars wait, so some layouts lean towards the riders that were lost.
            both = np.vstack([needs, losses[self.rng.integers(len(losses), size=len(needs))]]) if len(losses) else needs
            layouts = [list(starts.around(points, self.rng)) for points in (needs, both)]
            in_turn = [group[n] for n in range(max(map(len, layouts))) for group in layouts if n < len(group)]
            self._try(list(dict.fromkeys(in_turn))[: max(1, most_layouts // 3)])
            while len(self.outcomes) < most_layouts and (changed := self._changes(max(self.outcomes, key=self._mean))):
                self._try(changed[: most_layouts - len(self.outcomes)])
        finalists = sorted(self.outcomes, key=self._mean, reverse=True)[:_FINALISTS]
        self._try(finalists, final=True)
        return max(finalists, key=self._mean)

    def _changes(self, layout: Layout) -> list[Layout]:
        found: list[Layout] = []
        for _ in range(200):
            other = self._change(layout)
            if self.choices.allows(other) and other not in self.outcomes and other not in found:
                found.append(other)
                if len(found) == _TRIED_AT_ONCE:
                    break
        return found

    def _change(self, layout: Layout) -> Layout:
        """Move some little-used ports to busy stations, or to where cars needed charge or riders were lost."""
        choices, rng, ports = self.choices, self.rng, list(layout)
        counts = Counter(place for place, _ in layout)
        hours = [o["station_hours"][len(choices.kept) :] for o in self.outcomes[layout] if "error" not in o]
        use = dict(zip(counts, np.mean(hours or [[1.0] * len(counts)], axis=0) / list(counts.values()), strict=True))
        noise = 0.1 * max(use.values()) + 1e-9
        ports.sort(key=lambda port: use[port[0]] + rng.normal(0, noise), reverse=True)
        moved = [ports.pop() for _ in range(rng.integers(1, max(1, len(ports) // 5) + 1))]
        powers = [kw for _, kw in moved]
        if len(choices.port_costs) > 1 and rng.random() < 0.4:
            powers = [float(rng.choice(list(choices.port_costs)))] * len(powers)
        if choices.ports is None:  # under a budget, the number may change too
            worth = sum(choices.port_costs[kw] for _, kw in moved) + (choices.budget or 0) - choices.cost(layout)
            powers = powers[:1] * max(0, int(worth // choices.port_costs[powers[0]]) - int(rng.random() < 0.3))

        aim = rng.choice(["busy", "needs", "losses", "anywhere"], p=[0.25, 0.25, 0.4, 0.1])
        points = self._places(layout, aim)
        for kw in powers:
            if aim == "busy":
                place = max(use, key=lambda place: use[place] + rng.normal(0, noise))
            elif len(points):
                place = int(KDTree(choices.xy).query(points[rng.integers(len(points))])[1])
            else:
                place = int(rng.integers(len(choices.room)))
            ports.append((place, kw))
        return layout_of(ports)
