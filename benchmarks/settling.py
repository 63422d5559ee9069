"""The settled day against days four and five of one unbroken run.

VOLTCAB_TEST_DATA=DATA python benchmarks/settling.py [CASE ...]
"""

from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta

import numpy as np
from measuring import check, chicago_files, run_cases

import voltcab
from voltcab.scenario.policy_lookup import BUILT_IN

SEEDS = (11, 12, 13)
POLICIES = [name for name in BUILT_IN["charging"] if name != "none"]


def late_days(settled: voltcab.Results, scenario: voltcab.Scenario) -> float:
    """The share served on Thursday and Friday of a run from Monday, with the settled day's stations."""
    start = settled.settings["start"]
    sites = [{"at": [row.lon, row.lat], "port_kw": row.port_kw} for row in settled.stations.itertuples()]
    changes = {"start": start - timedelta(days=start.weekday()), "hours": 120, "warmup_hours": 72}
    changes |= {"stations.sites": sites} | ({"demand.fold": "all"} if scenario.demand.file else {})
    return voltcab.run(scenario.changed(changes)).summary["service_rate"]


def both_ways(scenario: voltcab.Scenario) -> tuple[float, float, float, int]:
    settled = voltcab.run(scenario)
    rate, borrowed, days = (settled.summary[name] for name in ("service_rate", "energy_borrowed_share", "settle_days"))
    return rate, late_days(settled, scenario), borrowed, days


def every_policy(name: str, scenario: voltcab.Scenario) -> None:
    runs = [scenario.changed({"charging.policy": policy, "seed": seed}) for policy in POLICIES for seed in SEEDS]
    with ProcessPoolExecutor() as pool:
        found = pool.map(both_ways, runs)
        for policy in POLICIES:
            settled, unbroken, borrowed, days = np.array([next(found) for _ in SEEDS]).T
            what = f"{name}, {policy}: {settled.mean():.1%} after {days.mean():.1f} days, against {unbroken.mean():.1%}"
            check(f"{what}; points apart", 100 * abs(settled.mean() - unbroken.mean()), at_most=1.5)
            check("    most borrowed, %", 100 * abs(borrowed).max(), at_most=3)


def manhattan_16() -> None:
    every_policy("16 stations", voltcab.Scenario.load("manhattan"))


def manhattan_8() -> None:
    every_policy("8 stations", voltcab.Scenario.load("manhattan", {"stations.count": 8}))


def chicago() -> None:
    every_policy("Chicago", voltcab.Scenario.load("chicago", chicago_files()))


def sustained(scenario: voltcab.Scenario) -> float:
    return late_days(voltcab.run(scenario), scenario)


def sized_fleet() -> None:
    scenario = voltcab.Scenario.load("manhattan")
    study = voltcab.size(scenario, 0.85)
    print(study)
    seeds, sizes = study.runs.seed.unique().tolist(), study.tables["sizes"]
    runs = [scenario.changed({"fleet.size": study.summary["fleet_size"], "seed": seed}) for seed in seeds]
    with ProcessPoolExecutor() as pool:
        share = np.mean(list(pool.map(sustained, runs)))
    margin = np.interp(study.summary["fleet_size"], sizes.cars, sizes["mean"] - sizes.low)
    check("That fleet in unbroken runs, % served", 100 * share, at_least=85 - 100 * margin, at_most=85 + 100 * margin)


if __name__ == "__main__":
    run_cases(manhattan_16, manhattan_8, chicago, sized_fleet)
