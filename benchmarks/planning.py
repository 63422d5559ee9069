"""The planning models: their time, their gap to simulation, and what the advised fleet earns.

VOLTCAB_TEST_DATA=DATA python benchmarks/planning.py [CASE ...]

The `gaps` and `best_fleet` cases print rows for docs/validation.md.
"""

import time

import numpy as np
from measuring import check, chicago_files, measure, run_cases

from voltcab.planning import queueing

MODELS = ("bounds", "fluid", "queueing", "zones", "pricing", "day-ahead")
FIGURES = {"service_rate": ".1%", "profit_per_h": ",.0f", "ports_in_use": ".1f"}
AROUND = (0.7, 0.85, 1, 1.15, 1.3)  # times the advised fleet


def files(city: str) -> dict[str, object]:
    return chicago_files() if city == "chicago" else {}


def gaps(city: str) -> None:
    for model in MODELS:
        plan = measure("plan", model, city, changes=files(city)).summary
        simulated, cells = plan["simulated"], []
        if model == "bounds":  # its target is a share of the riding, not of the requests
            plan["service_rate"], simulated["service_rate"] = plan["target"], simulated["workload_served"]
        for name, style in FIGURES.items():
            cell = f"{simulated[name]:{style}}"
            if name in plan:
                gap = plan[name] - simulated[name]
                size = f"{gap * 100:+.1f} points" if name == "service_rate" else f"{gap / simulated[name]:+.0%}"
                cell = f"{plan[name]:{style}} / {cell} ({size})"
            cells.append(cell)
        print(f"| {city.capitalize()} | `{model}` | {simulated['fleet_size']} | {' | '.join(cells)} |", flush=True)


def best_fleet(city: str) -> None:
    advised = measure("plan", "queueing", city, "--no-simulate", changes=files(city)).summary["fleet_size"]
    profits = {
        cars: measure("run", city, "--no-report", changes=files(city) | {"fleet.size": cars}).summary["profit"] / 24
        for cars in (round(advised * factor) for factor in AROUND)
    }
    best = max(profits, key=profits.get)
    share, cells = profits[advised] / profits[best], [f"{cars}: {profit:,.0f}" for cars, profit in profits.items()]
    print(f"| {city.capitalize()} | {advised} | {'; '.join(cells)} | {share:.1%} |")
    check(
        f"{city}: the best fleet tried, which must not be at an end",
        best,
        at_least=min(profits) + 1,
        at_most=max(profits) - 1,
    )
    check(f"{city}: the advised fleet's profit over the best", share, at_least=0.9)


def gaps_manhattan() -> None:
    gaps("manhattan")


def gaps_chicago() -> None:
    gaps("chicago")


def best_fleet_manhattan() -> None:
    best_fleet("manhattan")


def best_fleet_chicago() -> None:
    best_fleet("chicago")


def speed() -> None:
    rng = np.random.default_rng(1)
    system = queueing.System(
        requests_per_h=rng.uniform(80, 120, 100),
        destinations=rng.dirichlet(np.ones(100), 100),
        travel_h=rng.uniform(0.1, 0.5, (100, 100)),
        charge_chance=0.3,
        charge_h=0.5,
        ports=20,
    )
    started = time.perf_counter()
    queueing.performance(system, 5000)
    check("Queueing network of 5,000 cars and 100 stations, s", time.perf_counter() - started, at_most=5)
    for city in ("manhattan", "chicago"):
        for model in MODELS[:-1]:  # day-ahead is planned from simulated days
            taken = measure("plan", model, city, "--no-simulate", changes=files(city))
            check(f"plan {model} {city} --no-simulate, s", taken.seconds, at_most=30)


if __name__ == "__main__":
    run_cases(gaps_manhattan, gaps_chicago, best_fleet_manhattan, best_fleet_chicago, speed)
