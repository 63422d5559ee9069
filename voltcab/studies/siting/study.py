"""The siting study, step by step: check the question, list the choices, search, score and report."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

import numpy as np

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.model import ScenarioSource, as_scenario
from voltcab.planning import checks
from voltcab.scenario import Scenario
from voltcab.studies.allowance import Allowance
from voltcab.studies.jobs import Outcome
from voltcab.studies.options import Options, with_shared_options
from voltcab.studies.running import Runner
from voltcab.studies.siting.baselines import allowed_layout, baseline
from voltcab.studies.siting.candidates import candidate_sites, shortlist
from voltcab.studies.siting.costs import Costs
from voltcab.studies.siting.findings import SITE_FILES, findings, site_tables, stations_geojson
from voltcab.studies.siting.layouts import Choices, Layout
from voltcab.studies.siting.scoring import FIGURES, OBJECTIVES, run_trials, trials_of
from voltcab.studies.siting.search import Search
from voltcab.studies.study import Study, conclude, open_runner, paired, seeds_from, settled
from voltcab.timing.clock import HOUR_S
from voltcab.world import build_world, random_streams
from voltcab.world.bills import MONTH_S

_FILES = ["comparison.csv", *SITE_FILES]
_REQUESTS_SEARCHED = 200_000  # small scenarios are quick, so more of their layouts are tried


@with_shared_options
def site(
    scenario: ScenarioSource,
    ports: int | None = None,
    *,
    budget: float | None = None,
    port_costs: Mapping[float, float] | None = None,
    site_cost: float | None = None,
    years: float | None = None,
    candidates: str | os.PathLike[str] | None = None,
    most_ports: int = 12,
    keep_existing: bool = False,
    objective: str = "service",
    layouts: int | None = None,
    seeds: int = 6,
    runs: int | None = None,
    minutes: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """Place `ports` new ports, or as many as `budget` buys. docs/studies.md explains the options and the method."""
    scenario = settled(as_scenario(scenario))
    costs = Costs.of(scenario, port_costs, site_cost, years)
    _check_amount(ports, budget, most_ports, costs)
    _check_search(objective, layouts, seeds)
    scoring_seeds, rng = seeds_from(scenario, seeds, least=2), random_streams.stream(scenario.seed, "study")

    with open_runner(options, _FILES) as runner:
        allowance, world = Allowance(runner, runs, minutes, kept_back=4 * seeds), build_world(scenario)
        if not (world.requests.request_s >= scenario.warmup_hours * HOUR_S).any():
            raise InputError("The scenario has no requests to site stations for. Raise demand.trips_per_day.")
        places = candidate_sites(world, None if candidates is None else Path(candidates), most_ports, rng)
        kept = [old for old in world.sites if keep_existing and not old.depot]
        anywhere = Choices(world, places, kept, costs.per_port, costs.per_site, ports, budget)
        search = _search(scenario, shortlist(anywhere, rng), costs, objective, runner, allowance)
        layouts = layouts or int(np.clip(_REQUESTS_SEARCHED // len(world.requests), 18, 100))
        first = allowed_layout(search.choices, rng)
        best = search.best([first, baseline(search.choices, first, False, rng)], layouts)
        study = _scored(best, search, anywhere, costs, objective, scoring_seeds)
    return conclude(study, "site", runner, options)


def _check_amount(ports: int | None, budget: float | None, most_ports: int, costs: Costs) -> None:
    if ports is None and budget is None:
        raise InputError("Say how much to place: give ports, or a budget.")
    checks.positive(ports=1 if ports is None else ports, budget=1 if budget is None else budget, most_ports=most_ports)
    most = ports or (budget or 0) / min(costs.per_port.values())
    limits.check("Ports to place", most, limits.SITED_PORTS, "Place fewer.")
    limits.check("Ports at one site", most_ports, limits.PORTS_PER_STATION, "Lower most_ports.")


def _check_search(objective: str, layouts: int | None, seeds: int) -> None:
    if objective not in OBJECTIVES:
        raise InputError(f"The objective is 'service' or 'profit', not '{objective}'.")
    checks.positive(layouts=1 if layouts is None else layouts)
    limits.check("Runs in the study", 4 * (layouts or 1) + 4 * seeds, limits.RUNS, "Use fewer layouts or seeds.")


def _search(
    scenario: Scenario, choices: Choices, costs: Costs, objective: str, runner: Runner, allowance: Allowance
) -> Search:
    def score(outcome: Outcome, layout: Layout) -> float:
        return float(costs.figures(choices.world, choices.sites(layout), outcome)[OBJECTIVES[objective]])

    def per_cost(outcome: Outcome) -> float:
        margin = (outcome["revenue"] - outcome["travel_cost"] - outcome["charging_cost"]) / max(
            outcome["service_rate"], 0.05
        )
        over_run = (choices.world.end_s - scenario.warmup_hours * HOUR_S) / (costs.years * 12 * MONTH_S)
        return float(over_run / max(margin, 1e-9)) if objective == "profit" else 0.0

    return Search(
        scenario, choices, runner, allowance, score, random_streams.stream(scenario.seed, "study", 2), per_cost
    )


def _scored(best: Layout, search: Search, anywhere: Choices, costs: Costs, objective: str, seeds: range) -> Study:
    scenario, choices, world = search.scenario, search.choices, anywhere.world
    trials = trials_of(best, choices, anywhere, seeds, spend_all=objective == "service")
    runs = run_trials(trials, scenario, choices, costs, search.runner)
    tables = {
        "runs": runs,
        "comparison": paired(runs, runs.layout, FIGURES),
        **site_tables(search.estimate(best), best),
    }

    notes = [*costs.notes, *search.allowance.notes]
    if search.failures:
        notes.append(f"{len(search.failures)} runs of the search failed. The first: {search.failures[0]['error']}")
    summary = {"objective": objective, "new_ports": len(best), "cost": choices.cost(best), "notes": notes}
    summary |= {"layouts_screened": search.screened, "layouts_simulated": len(search.outcomes)}
    summary |= {"search_seeds": list(search.seeds), "scoring_seeds": list(seeds), "inputs": world.inputs}
    summary |= {"plane_km": scenario.network.plane_km}
    summary["findings"] = findings(tables["stations"], tables["comparison"], objective)
    files = {"stations.geojson": stations_geojson(tables["stations"])}
    return Study(scenario, summary, tables, world.ground.streets, files)
