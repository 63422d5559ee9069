"""Today's code against release 0.1.0, taking turns on one core. It needs the git history, and Linux.

VOLTCAB_TEST_DATA=DATA python benchmarks/release.py [CASE ...]
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from measuring import Measure, check, measure, measure_process, run_cases
from scale import manhattan

RELEASE, TODAY = "2c10d77", Path(__file__).parents[1]
scratch = tempfile.TemporaryDirectory()


@cache
def released() -> Path:
    archive = subprocess.run(["git", "archive", RELEASE, "voltcab"], cwd=TODAY, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=scratch.name, check=True)
    return Path(scratch.name)


def command(tree: Path, arguments: list[str]) -> Measure:
    """Python finds voltcab in the current folder first."""
    out = str(Path(scratch.name) / f"out-{tree == TODAY}")
    return measure_process([sys.executable, "-m", "voltcab", *(word or out for word in arguments)], cwd=tree)


def run(changes: dict[str, object]) -> list[str]:
    settings = [word for name, value in changes.items() if name != "settle" for word in ("--set", f"{name}={value}")]
    return ["run", "manhattan", "--set", "hours=24", *settings, "--no-report", "--out", ""]


def in_turn(arguments: list[str], turns: int) -> tuple[np.ndarray, np.ndarray]:
    """The median CPU seconds and MB of the release, and of today."""
    taken = [[command(tree, arguments)[1:3] for tree in (released(), TODAY)] for _ in range(turns)]
    print("     CPU s:", np.array(taken)[:, :, 0].round(1).tolist(), flush=True)
    return tuple(np.median(taken, axis=0).T)


def large_day() -> None:
    in_turn(run(manhattan(3000, 2000)), 1)  # compiles, and warms the caches
    (before_s, now_s), (before_mb, now_mb) = in_turn(run(manhattan(250_000, 5000)), 2)
    check(f"250,000 requests in {now_s:.1f} s, times as fast as {before_s:.1f} s", before_s / now_s, at_least=2)
    check("The same, MB", now_mb, at_most=before_mb)


def one_hour() -> None:
    (before_s, now_s), _ = in_turn(run({"hours": 1}), 5)
    check(f"One hour in {now_s:.2f} s, over {before_s:.2f} s", now_s / before_s, at_most=0.5)


def report() -> None:
    in_turn(run({}), 1)
    (before_s, now_s), _ = in_turn(["report", ""], 3)
    check(f"The default report in {now_s:.2f} s, over {before_s:.2f} s", now_s / before_s, at_most=0.4)


def growth() -> None:
    for policy, charging, seats in (
        ("power-of-d", "after-trip", 1),
        ("look-ahead", "look-ahead", 1),
        ("pooled", "look-ahead", 4),
    ):
        changes = {"dispatch.policy": policy, "charging.policy": charging, "fleet.seats": seats}
        small, large = (
            measure("run", "manhattan", "--no-report", changes=manhattan(25_000 * times, 500 * times) | changes)
            for times in (1, 10)
        )
        check(f"{policy}, requests a CPU second", 250_000 / large.cpu_s, at_least=1000 if seats > 1 else 2000)
        check("The same, MB", large.megabytes, at_most=2000)
        check(f"{policy}, ten times the size, times the time", large.cpu_s / small.cpu_s, at_most=12)


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    run_cases(large_day, one_hour, report, growth)
