"""voltcab beside NREL HIVE 1.3.1: the first three hours of HIVE's Manhattan, with its 200 cars.

python3.10 -m venv hive-env
hive-env/bin/pip install nrel.hive==1.3.1 "networkx==3.4.*" "setuptools<80"
python benchmarks/hive.py hive-env/bin/python
"""

import csv
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from measuring import check, finish, measure

import voltcab

END = "2014-12-21 03:00:00"
NO_LOGS = "".join(f"log_{name}: False\n" for name in ("run", "states", "events", "instructions", "station_capacities"))
TIMED_HIVE = """
import json, time
from nrel.hive.initialization.load import load_config, load_simulation
from nrel.hive.runner.local_simulation_runner import LocalSimulationRunner
payload = load_simulation(load_config("manhattan.yaml"))
started = time.process_time()
done = LocalSimulationRunner.run(payload)
cpu_s = time.process_time() - started
stats = done.e.reporter.get_summary_stats(done)
json.dump({"cpu_s": cpu_s, "served": stats["requests_served_percent"]}, open("timing.json", "w"))
"""


def prepare(python: str, folder: Path) -> tuple[dict[str, object], int]:
    """Give both simulators the same requests and fast chargers; return voltcab's keys and the number of requests."""
    find = "import importlib.util as u; print(u.find_spec('nrel.hive').submodule_search_locations[0])"
    source = Path(subprocess.check_output([python, "-c", find], text=True).strip()) / "resources/scenarios/manhattan"
    for part in source.iterdir():
        if part.is_dir():
            (folder / part.name).symlink_to(part)
    (folder / "manhattan.yaml").write_text((source / "manhattan.yaml").read_text().replace("2014-12-22 00:00:00", END))
    with (source / "stations/nyc_stations.csv").open() as file:
        fast = [row for row in csv.DictReader(file) if row["charger_id"] == "DCFC"]
    rows = "".join(f"{row['lon']},{row['lat']},{row['charger_count']},50\n" for row in fast)
    (folder / "fast.csv").write_text("lon,lat,ports,kw\n" + rows)
    with (source / "requests/nyc_20k.csv").open() as file:
        requests = sum(row["departure_time"] < END for row in csv.DictReader(file))
    changes: dict[str, object] = {"demand.file": source / "requests/nyc_20k.csv", "stations.file": folder / "fast.csv"}
    changes |= {"hours": 3, "fleet.size": 200, "fleet.battery_kwh": 50, "fleet.initial_soc": 0.8}
    # HIVE snaps every point, however far, and drives at the speed limit.
    changes |= {"network.max_snap_m": 1e6, "network.speeds": "free-flow", "riders.boarding_s": 0}
    return changes | {"dispatch.policy": "closest-available", "charging.policy": "nearest"}, requests


def time_voltcab(scenario: voltcab.Scenario) -> tuple[dict[str, Any], float]:
    """Simulating, and making the tables and figures."""
    model = voltcab.FleetModel(scenario)
    started = time.process_time()
    summary = model.results().summary
    return summary, time.process_time() - started


def time_both(python: str, folder: Path, scenario: voltcab.Scenario) -> tuple[float, list[float]]:
    """HIVE's whole process, and runs of voltcab in pauses of it, since a shared machine's speed drifts."""
    hive = subprocess.Popen(
        ["env", "TQDM_DISABLE=1", python, "-Wignore", "-c", TIMED_HIVE], cwd=folder, stdout=subprocess.DEVNULL
    )
    ours_s = []
    while True:
        time.sleep(1)
        ended, status, usage = os.wait4(hive.pid, os.WNOHANG)
        if ended:
            break
        os.kill(hive.pid, signal.SIGSTOP)
        try:
            ours_s.append(time_voltcab(scenario)[1])
        finally:
            os.kill(hive.pid, signal.SIGCONT)
    if status:
        sys.exit("HIVE failed.")
    return usage.ru_utime + usage.ru_stime, ours_s


if __name__ == "__main__":
    hive_python = str(Path(sys.argv[1]).absolute())
    if hasattr(os, "sched_setaffinity"):  # the same core for both
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        changes, requests = prepare(hive_python, folder := Path(scratch))
        scenario = voltcab.Scenario.load("manhattan", changes)
        ours, _ = time_voltcab(scenario)  # loading compiled code is start-up
        print(f"voltcab: {ours['requests']:,} requests, {ours['service_rate']:.1%} served")
        for name, settings in (("as shipped", ""), ("with its logs off", NO_LOGS)):
            (folder / ".hive.yaml").write_text(settings + "verbose: False\n")
            hive_whole_s, ours_s = time_both(hive_python, folder, scenario)
            whole_s, cpu_s = measure("run", "manhattan", "--no-report", changes=changes).cpu_s, statistics.mean(ours_s)
            hive = json.loads((folder / "timing.json").read_text())
            print(f"HIVE {name}: {requests:,} requests, {hive['served']:.1%} served")
            print(f"     Without start-up: {hive['cpu_s']:.1f} against {cpu_s:.3f} CPU s")
            print(f"     Whole process: {hive_whole_s:.1f} against {whole_s:.1f}, {hive_whole_s / whole_s:.1f} times")
            ratio = ours["requests"] / cpu_s / (requests / hive["cpu_s"])
            check(f"Times the requests a CPU second of HIVE {name}", ratio, at_least=100)
    finish()
