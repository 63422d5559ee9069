"""Where to put stations, and how many ports of which power."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from voltcab.checks import limits
from voltcab.checks.errors import InfeasibleError, InputError
from voltcab.model import ScenarioSource, as_scenario
from voltcab.planning import checks
from voltcab.studies.jobs import Outcome
from voltcab.studies.siting.improving import Search
from voltcab.studies.siting.layouts import Choices, Layout
from voltcab.studies.study import (
    Folder,
    Study,
    conclude,
    figures_of,
    open_runner,
    paired,
    runs_table,
    seeds_from,
    settled,
)
from voltcab.timing import progress as bars
from voltcab.timing.clock import HOUR_S
from voltcab.world import World, build_world, chance
from voltcab.world.costs import charger_cost, port_price
from voltcab.world.sites import Site, stations_on

_FILES = ["stations.csv", "stations.geojson", "existing.csv", "comparison.csv", "streets.npz"]
_FIGURES = ["service_rate", "workload_served", "net_profit", "mean_wait_s", "charger_wait_h", "port_use", "ports"]
_FIGURES += ["energy_borrowed_share", "cost_per_ride"]
_OBJECTIVES = {"service": "service_rate", "profit": "net_profit"}
_REQUESTS_SEARCHED = 200_000  # small scenarios are quick, so more of their layouts are tried
_ASSUMED_COST_PER_KW = 1000.0


def _candidates(world: World, file: Path | None, most_ports: int, rng: np.random.Generator) -> list[Site]:
    settings, ground = world.scenario.stations, world.ground
    cap_kw = settings.cap_kw or math.inf
    if file is not None:
        anything = settings.model_copy(update={"ports": most_ports, "open_only": False, "fast_only": False})
        rows, reading = stations_on(ground, file, anything)
        world.inputs["candidates"] = reading.to_dict()
        return [Site(name, int(node), tuple(ports), cap or cap_kw) for name, node, ports, cap in rows]
    nodes = ground.streets.kerb_nodes if ground.streets else ground.nodes(ground.random_places(rng, 2000))
    return [Site("", node, (0.0,) * most_ports, cap_kw) for node in nodes.tolist()]


def _baseline(choices: Choices, like: Layout, by_demand: bool, rng: np.random.Generator) -> Layout:
    """The same ports, in stations of the scenario's usual size, at candidates drawn evenly or by their requests."""
    weights: np.ndarray = np.ones(len(choices.room))
    if by_demand:
        nearest = KDTree(choices.xy).query(choices.world.network.xy()[choices.world.requests.origin])[1]
        weights = np.bincount(nearest, minlength=len(weights)) + 1e-9
    order = np.argsort(rng.exponential(size=len(weights)) / weights)
    stations = choices.world.scenario.stations
    return choices.scattered([kw for _, kw in like], len(stations.port_kw or ()) or stations.ports, order)


def _shortlist(choices: Choices, rng: np.random.Generator) -> Choices:
    """At most about a thousand candidates for the search: near the trips' ends, and some anywhere."""
    ports = max(choices.affordable(kw, 1) for kw in choices.port_costs)
    most = max(1000, 2 * ports)
    if len(choices.room) <= most:
        return choices
    ends = choices.world.requests[["origin", "destination"]].to_numpy().ravel()
    near = KDTree(choices.xy).query(choices.world.network.xy()[rng.choice(ends, most * 3 // 4)])[1]
    order = list(dict.fromkeys([*near.tolist(), *rng.permutation(len(choices.room)).tolist()]))[:most]
    return replace(choices, candidates=[choices.candidates[place] for place in sorted(order)])


def _first_layout(choices: Choices, rng: np.random.Generator) -> Layout:
    kw = min(choices.port_costs, key=choices.port_costs.__getitem__)
    if choices.ports is not None and choices.ports > choices.room.sum():
        raise InfeasibleError(f"The candidates bind: they have room for {choices.room.sum():,} ports. Add some.")
    for ports in [choices.ports] if choices.ports else range(choices.affordable(kw, 1), 0, -1):
        spread = _baseline(choices, ((0, kw),) * ports, True, rng)
        packed = choices.scattered([kw] * ports, ports, np.argsort(-choices.room, kind="stable"))
        for layout in (spread, packed):
            if choices.allows(layout):
                return layout
    raise InfeasibleError(f"The budget binds: {choices.budget:,.0f} does not pay for it. Raise it, or lower the costs.")


def _stations_table(choices: Choices, sites: list[Site], kept: int) -> pd.DataFrame:
    """A row for each station and power, as `stations.file` reads them."""
    rows = [
        (number, site.name, *choices.position(site), count, kw, site.cap_kw, number >= kept)
        for number, site in enumerate(sites)
        for kw, count in Counter(site.port_kw).items()
    ]
    axes = ["lon", "lat"] if choices.world.ground.streets else ["x_km", "y_km"]
    table = pd.DataFrame(rows, columns=["station", "name", *axes, "ports", "kw", "cap_kw", "new"])
    return table.assign(cap_kw=table.cap_kw.astype(float).replace(np.inf, np.nan))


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
    workers: int | None = None,
    scheduler: str | None = None,
    out: Folder = None,
    report: bool = True,
    progress: bool = False,
) -> Study:
    """Place `ports` new ports, or as many as `budget` buys. docs/studies.md explains the options and the method."""
    scenario = settled(as_scenario(scenario))
    if ports is None and budget is None:
        raise InputError("Say how much to place: give ports, or a budget.")
    if objective not in _OBJECTIVES:
        raise InputError(f"The objective is 'service' or 'profit', not '{objective}'.")
    notes, kw, own = [], scenario.stations.kw, scenario.costs
    site_cost, years = own.per_site if site_cost is None else site_cost, own.charger_years if years is None else years
    if not port_costs and own.per_port:
        listed = [power for power, _ in own.per_port] if isinstance(own.per_port, list) else [kw]
        port_costs = {power: port_price(own, power) for power in listed}
    if not port_costs:
        notes.append(f"With no port costs given, a {kw:g} kW port was taken to cost {kw * _ASSUMED_COST_PER_KW:,.0f}.")
    costs = {float(power): float(cost) for power, cost in (port_costs or {kw: kw * _ASSUMED_COST_PER_KW}).items()}
    checks.positive(ports=1 if ports is None else ports, budget=1 if budget is None else budget, years=years)
    checks.positive(
        most_ports=most_ports,
        layouts=1 if layouts is None else layouts,
        port_power=list(costs),
        port_cost=list(costs.values()),
    )
    checks.not_negative(site_cost=site_cost)
    limits.check("Ports to place", ports or (budget or 0) / min(costs.values()), limits.SITED_PORTS, "Place fewer.")
    limits.check("Ports at one site", most_ports, limits.PORTS_PER_STATION, "Lower most_ports.")
    limits.check("Runs in the study", 4 * (layouts or 1) + 4 * seeds, limits.RUNS, "Use fewer layouts or seeds.")
    scoring_seeds, rng = seeds_from(scenario, seeds, least=2), chance.stream(scenario.seed, "study")

    with bars.shown(progress), open_runner(workers, scheduler, out, _FILES) as runner:
        world = build_world(scenario)
        if not (world.requests.request_s >= scenario.warmup_hours * HOUR_S).any():
            raise InputError("The scenario has no requests to site stations for. Raise demand.trips_per_day.")
        places = _candidates(world, None if candidates is None else Path(candidates), most_ports, rng)
        anywhere = Choices(
            world,
            places,
            [old for old in world.sites if keep_existing and not old.depot],
            costs,
            site_cost,
            ports,
            budget,
        )
        choices = _shortlist(anywhere, rng)
        measured_s = world.end_s - scenario.warmup_hours * HOUR_S
        given = {"per_port": sorted(map(list, costs.items())), "per_site": site_cost, "charger_years": years}
        new_costs = own.model_copy(update=given)

        def row(outcome: Outcome, sites: list[Site]) -> dict[str, Any]:
            """New stations count at this study's costs, in place of any that the scenario gives them."""
            if "profit" not in outcome:
                return figures_of(outcome)
            new = [site.port_kw for site in sites if not any(site is old for old in world.sites)]
            counted = charger_cost(own, new, measured_s) * (own.stations_paid == "all")
            more = charger_cost(new_costs, new, measured_s) - counted
            per_ride = outcome["cost_per_ride"] + more / outcome["served"] if outcome["served"] else None
            return figures_of(outcome) | {"net_profit": outcome["profit"] - more, "cost_per_ride": per_ride}

        search = Search(
            scenario,
            choices,
            runner,
            lambda outcome, layout: row(outcome, choices.sites(layout))[_OBJECTIVES[objective]],
            rng,
        )
        layouts = layouts or int(np.clip(_REQUESTS_SEARCHED // len(world.requests), 18, 100))
        best = search.best(_first_layout(choices, rng), layouts)

        plan = [("sited", seed, choices.sites(best), choices.cost(best)) for seed in scoring_seeds]
        for name, by_demand in (("random", False), ("demand-weighted", True)):
            for seed in scoring_seeds:
                drawn = _baseline(anywhere, best, by_demand, chance.stream(seed, "study", 1))
                plan.append((name, seed, anywhere.sites(drawn), anywhere.cost(drawn)))
        plan += [("existing", seed, world.sites, 0.0) for seed in scoring_seeds]
        outcomes = runner.run([choices.scenario_with(scenario, sites, seed) for _, seed, sites, _ in plan], "Scoring")
    runs = runs_table(
        [
            {"layout": name, "seed": seed} | row(outcome, sites)
            for (name, seed, sites, _), outcome in zip(plan, outcomes, strict=True)
        ]
    )
    comparison = paired(runs, runs.layout, _FIGURES)
    stations = _stations_table(choices, choices.sites(best), len(choices.kept))
    if search.failures:
        notes.append(f"{len(search.failures)} runs of the search failed. The first: {search.failures[0]['error']}")
    if budget is not None and (dearest := max(cost for *_, cost in plan)) > budget + 1e-6:
        notes.append(f"The baselines have the same ports at more sites, and cost up to {dearest:,.0f}: over budget.")
    summary = {"objective": objective, "new_ports": len(best), "cost": choices.cost(best), "notes": notes}
    summary |= {"search_seeds": list(search.seeds), "scoring_seeds": list(scoring_seeds), "inputs": world.inputs}
    summary |= {"plane_km": scenario.network.plane_km, "findings": _findings(stations, comparison, objective)}
    tables = {"runs": runs, "comparison": comparison, "stations": stations}
    tables["existing"] = _stations_table(choices, world.sites, len(world.sites))
    points = gpd.GeoDataFrame(stations, geometry=gpd.points_from_xy(*stations.iloc[:, 2:4].to_numpy().T))
    study = Study(scenario, summary, tables, world.ground.streets, {"stations.geojson": points.to_json(drop_id=True)})
    return conclude(study, "site", runner, out, report)


def _findings(stations: pd.DataFrame, comparison: pd.DataFrame, objective: str) -> list[str]:
    new, rows = stations[stations.new], comparison[comparison.figure == _OBJECTIVES[objective]]
    amount, gap, unit = ("{:.1%}", "{:.1f}", " points") if objective == "service" else ("{:,.0f}", "{:,.0f}", "")
    scale, verb = (100, "serve") if objective == "service" else (1, "earn")
    kept = stations.ports[~stations.new].sum()
    with_kept = f", with the {kept:,} ports kept," if kept else ""
    found = [
        f"{new.ports.sum():,} ports at {new.station.nunique():,} new stations{with_kept} {verb} "
        f"{amount.format(rows['mean'].iloc[0])} on seeds that the search never used."
    ]
    ports = comparison[comparison.figure == "ports"].set_index("variant")["mean"]
    for row in rows[1:].itertuples():
        gain, low, high = (
            gap.format(-scale * value) for value in (row.difference, row.difference_high, row.difference_low)
        )
        found.append(
            f"Gain over the {row.variant} layout of {ports[row.variant]:,.0f} ports: "
            f"{gain}{unit} (95% interval {low} to {high})."
        )
    return found
