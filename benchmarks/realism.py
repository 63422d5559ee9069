"""Energy, charging and shared ports beside outside figures; no car stranded in frost; and what it all costs in time.

VOLTCAB_TEST_DATA=DATA python benchmarks/realism.py [CASE ...]
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import check, data, run_cases

import voltcab
from voltcab.scenario.policy_lookup import BUILT_IN

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cities import on_line, rows


def range_lost() -> None:
    """At a steady speed, against 24 C. AAA measured 41% at -7 C and 17% at 35 C."""

    def kwh(kmh: float, celsius: float, factor: float) -> float:
        changes = {"network__speed_kmh": kmh, "weather__temperature_c": celsius, "fleet__climate_factor": factor}
        model = on_line([(0, 1)], [(0, 0, 50)], fleet__energy="speed", fleet__kwh_per_km=0.143, **changes)
        return float(rows(model.results(), "with_rider").eval("start_kwh - end_kwh").sum())

    for kmh, factor in ((15, 1), (50, 1), (50, 3)):
        lost = [1 - kwh(kmh, 24, factor) / kwh(kmh, celsius, factor) for celsius in (-7, 35)]
        print(f"     {kmh} km/h, climate_factor {factor}: {lost[0]:.1%} at -7 C, {lost[1]:.1%} at 35 C")


def minutes(preset: str, kwh: float, port_kw: float, socs: tuple[float, float], plug_s: float = 0) -> float:
    changes = {"fleet__preset": preset, "fleet__battery_kwh": kwh, "fleet__curve": "measured"}
    changes |= {"charging__below_soc": socs[1], "charging__to_soc": socs[1], "stations__plug_s": plug_s}
    model = on_line([(0, socs[0])], stations=[(0, [port_kw])], step_s=86400, **changes)
    return float(rows(model.results(), "charging").eval("end_s - start_s").sum() / 60)


def charging_times() -> None:
    for preset, kwh in (("tesla-model-3", 50), ("nissan-leaf", 38), ("mustang-mach-e", 70), ("hyundai-ioniq-5", 72.6)):
        print(f"     {preset}, {kwh} kWh: {minutes(preset, kwh, 350, (0.1, 0.8)):.1f} min from 10% to 80%")


def sessions() -> None:
    """The cars' makes are not recorded, so each preset takes each session's battery and charges in turn."""
    recorded = pd.read_csv(data() / "charging/epfl_dc_sessions_2022-2023.csv")
    recorded = recorded.query("20 <= battery_kwh_estimate <= 120 and soc_departure_pct > soc_arrival_pct")[::4]
    print(f"     {len(recorded)} recorded: quartiles {recorded.stay_min.quantile([0.25, 0.5, 0.75]).tolist()}")
    for preset in ("tesla-model-3", "mustang-mach-e"):
        simulated = np.array(
            [
                minutes(preset, s.battery_kwh_estimate, 172.5, (s.soc_arrival_pct / 100, s.soc_departure_pct / 100))
                for s in recorded.itertuples()
            ]
        )
        for plug in (0, 5):
            miss = (simulated + plug) / recorded.stay_min - 1
            quartiles = np.quantile(simulated + plug, [0.25, 0.5, 0.75]).round(1)
            print(
                f"     {preset} + {plug} min: {quartiles}, bias {miss.median():+.0%}, error {miss.abs().median():.0%}"
            )


def shared_port() -> None:
    """Pollaczek and Khinchine's mean wait, for other drivers alone."""
    for use in (0.16, 0.4, 0.7):
        changes = {"stations__public_use": use, "hours": 1488, "step_s": 86400}
        summary = on_line([], stations=[(km, [50]) for km in range(40)], **changes).results().summary
        formula_min = use / (1 - use) * (1 + 1 / 3.5) / 2 * 1975 / 60
        simulated = f"{summary['others_port_use']:.1%} in use, a wait of {summary['others_wait_s'] / 60:.2f} min"
        check(
            f"{simulated} over {formula_min:.2f}",
            summary["others_wait_s"] / 60 / formula_min,
            at_least=0.95,
            at_most=1.05,
        )


def frost(name: str) -> None:
    """Every policy is in some run."""
    slots = ("charging", "dispatch", "repositioning", "pricing")
    *charging, last, never = BUILT_IN["charging"]
    for policies in zip([*charging, never, last], *(cycle(BUILT_IN[slot]) for slot in slots[1:]), strict=False):
        changes = {f"{slot}.policy": policy for slot, policy in zip(slots, policies, strict=True)}
        summary = voltcab.run(voltcab.Scenario.load(name, changes | {"weather.temperature_c": -7})).summary
        served = f"{summary['service_rate']:.1%} served on day {summary['settle_days'] + 1}"
        check(f"{name}, {', '.join(policies)}: {served}; stranded", summary["stranded"], at_most=0)


def frost_robotaxi() -> None:
    frost("manhattan-robotaxi")


def frost_drivers() -> None:
    frost("manhattan-drivers")


def cpu_s(scenario: voltcab.Scenario) -> float:
    voltcab.run(scenario.changed({"hours": 8}))
    started = time.process_time()
    voltcab.run(scenario)
    return time.process_time() - started


def speed() -> None:
    """A first day with everything on and off. They share one core at the same time, so drift affects all alike."""
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    names = ("manhattan", "manhattan-robotaxi", "manhattan-drivers")
    for dispatch, charging in (("power-of-d", "after-trip"), ("look-ahead", "look-ahead")):
        changes = {"dispatch.policy": dispatch, "charging.policy": charging, "repositioning.policy": "flow"}
        with ProcessPoolExecutor(len(names)) as pool:
            off_s, *on_s = pool.map(cpu_s, [voltcab.Scenario.load(name, changes | {"settle": False}) for name in names])
        for name, seconds in zip(names[1:], on_s, strict=True):
            check(f"{name} under {dispatch}, times manhattan's {off_s:.1f} s", seconds / off_s, at_most=1.5)


if __name__ == "__main__":
    run_cases(range_lost, charging_times, sessions, shared_port, frost_robotaxi, frost_drivers, speed)
