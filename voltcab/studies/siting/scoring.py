"""The chosen layout against the baselines and the existing stations, on seeds that the search never used."""

from typing import NamedTuple

import pandas as pd

from voltcab.scenario import Scenario
from voltcab.studies.running import Runner
from voltcab.studies.siting.baselines import baseline
from voltcab.studies.siting.costs import Costs
from voltcab.studies.siting.layouts import Choices, Layout
from voltcab.studies.study import runs_table
from voltcab.world import random_streams
from voltcab.world.sites import Site

OBJECTIVES = {"service": "service_rate", "profit": "net_profit"}
FIGURES = ["service_rate", "workload_served", "net_profit", "mean_wait_s", "charger_wait_h", "port_use", "ports"]
FIGURES += ["energy_borrowed_share", "cost_per_ride"]


class Trial(NamedTuple):
    name: str
    seed: int
    sites: list[Site]
    cost: float  # of the new ones


def trials_of(best: Layout, searched: Choices, anywhere: Choices, seeds: range, spend_all: bool) -> list[Trial]:
    """`best` is a layout of the candidates `searched`; the baselines are drawn from all, anew for each seed."""
    trials = [Trial("sited", seed, searched.sites(best), searched.cost(best)) for seed in seeds]
    for name, by_demand in (("random", False), ("demand-weighted", True)):
        for seed in seeds:
            drawn = baseline(anywhere, best, by_demand, random_streams.stream(seed, "study", 1), spend_all)
            trials.append(Trial(name, seed, anywhere.sites(drawn), anywhere.cost(drawn)))
    return trials + [Trial("existing", seed, anywhere.world.sites, 0.0) for seed in seeds]


def run_trials(trials: list[Trial], scenario: Scenario, choices: Choices, costs: Costs, runner: Runner) -> pd.DataFrame:
    outcomes = runner.run([choices.scenario_with(scenario, trial.sites, trial.seed) for trial in trials], "Scoring")
    return runs_table(
        [
            {"layout": trial.name, "seed": trial.seed} | costs.figures(choices.world, trial.sites, outcome)
            for trial, outcome in zip(trials, outcomes, strict=True)
        ]
    )
