"""`look-ahead` and `pooled` against the best of the papers' policies, on settled days and with `flow`.

VOLTCAB_TEST_DATA=DATA python benchmarks/look_ahead.py [CASE ...]
"""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from measuring import check, chicago_files, run_cases

import voltcab

TUNING_SEED, SEEDS = 1, (101, 102, 103)
FIGURES = ["service_rate", "workload_served", "profit", "mean_wait_s", "energy_borrowed_share", "shared_share"]
OURS = {"dispatch": {"policy": "look-ahead"}, "charging": {"policy": "look-ahead"}}
DISPATCH = [{"policy": "power-of-d", "d": 2}, {"policy": "closest-available"}, {"policy": "batch-profit"}]
CHARGING = [
    {"policy": "after-trip"},
    {"policy": "after-trip", "below_soc": 0.6, "to_soc": 0.8, "interrupt": "never"},
    {"policy": "after-trip", "below_soc": 0.4, "to_soc": 0.8, "interrupt": "never"},
    {"policy": "at-night"},
    {"policy": "congestion-aware"},
]
# The best for service and for profit in the usual case, and the best rules that need no plan.
SHORTLIST = [{"dispatch": DISPATCH[d], "charging": CHARGING[c]} for d, c in ((1, 4), (2, 4), (1, 2), (1, 0))]


def summary(scenario: voltcab.Scenario) -> dict[str, Any]:
    return voltcab.run(scenario).summary


def means(base: voltcab.Scenario, variants: list[dict[str, Any]], seeds: tuple[int, ...]) -> pd.DataFrame:
    runs = [base.changed(variant | {"seed": seed}) for variant in variants for seed in seeds]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(summary, runs))[FIGURES]
    table = table.groupby(table.index // len(seeds)).mean()
    for variant, row in zip(variants, table.round(4).to_dict("records"), strict=True):
        print("    ", variant, row, flush=True)
    return table


def tuned(base: voltcab.Scenario) -> list[dict[str, Any]]:
    """Charging first, then dispatch: the best for service and, if it is another, for profit."""
    variants = [{"dispatch": DISPATCH[0], "charging": charging} for charging in CHARGING]
    table = means(base, variants, (TUNING_SEED,))
    others = [variants[table.service_rate.idxmax()] | {"dispatch": dispatch} for dispatch in DISPATCH[1:]]
    table = pd.concat([table, means(base, others, (TUNING_SEED,))], ignore_index=True)
    return [(variants + others)[row] for row in dict.fromkeys(table[["service_rate", "profit"]].idxmax())]


def city(name: str = "manhattan", changes: dict[str, Any] | None = None) -> voltcab.Scenario:
    return voltcab.Scenario.load(name, {"repositioning.policy": "flow"} | (changes or {}))


def against_the_papers(name: str, table: pd.DataFrame, least_points: float = 0.01) -> None:
    """Ours is the first row. Of theirs, the best is picked with hindsight, for each figure."""
    ours, best = table.iloc[0], table[1:].max()
    check(f"{name}: points over the papers' best", 100 * (ours.service_rate - best.service_rate), at_least=least_points)
    check(f"{name}: profit over theirs", ours.profit - best.profit, at_least=1)


def usual() -> None:
    against_the_papers("Manhattan", table := means(city(), [OURS, *tuned(city())], SEEDS), 6)
    check("Manhattan, % served", 100 * table.service_rate[0], at_least=95)


def few_ports() -> None:
    against_the_papers("16 ports", means(city(changes={"stations.count": 8}), [OURS, *SHORTLIST], SEEDS[:1]))


def few_cars() -> None:
    against_the_papers("250 cars", means(city(changes={"fleet.size": 250}), [OURS, *SHORTLIST], SEEDS[:1]))


def chicago() -> None:
    against_the_papers("Chicago", means(city("chicago", chicago_files()), [OURS, *SHORTLIST], SEEDS[:1]))


def pooled() -> None:
    changes = OURS | {"dispatch": {"policy": "pooled"}, "fleet.size": 250, "fleet.seats": 4}
    check("Pooled, % served", 100 * means(city(), [changes], SEEDS).service_rate[0], at_least=90)


def cars_for_90() -> None:
    """Between two sizes on either side, for ours and for the papers' best at 350 cars."""
    for variant, sizes in ((OURS, (280, 310)), (SHORTLIST[0], (355, 390))):
        shares = means(city(), [variant | {"fleet.size": cars} for cars in sizes], SEEDS[:1]).service_rate
        print(f"     90% takes {np.interp(0.9, shares, sizes, left=np.nan, right=np.nan):.0f} cars")


if __name__ == "__main__":
    run_cases(usual, few_ports, few_cars, chicago, pooled, cars_for_90)
