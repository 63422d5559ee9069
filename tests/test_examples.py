import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"


def summaries(name, folder, *arguments):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name / "study.py", "--small", *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return {path.parent.name: json.loads(path.read_text()) for path in folder.glob("results/*/summary.json")}


def test_policies_in_manhattan(tmp_path):
    summary = summaries("manhattan_policies", tmp_path)["manhattan-policies"]
    assert (summary["runs"], summary["failed_runs"]) == (6, 0)


def test_fleet_size_in_chicago(tmp_path, data):
    found = summaries("chicago_fleet", tmp_path, "--data", data)
    assert len(found) == 3 and all(10 < summary["fleet_size"] < 200 for summary in found.values())


def test_charger_siting(tmp_path):
    found = summaries("charger_siting", tmp_path)
    assert found["charger-siting"]["cost"] <= 300_000
    assert found["charger-siting-day"]["ports"] == 4 + found["charger-siting"]["new_ports"]


def test_ports_in_winter(tmp_path):
    found = summaries("winter_ports", tmp_path)
    assert len(found) == 4 and not any(summary["failed_runs"] for summary in found.values())


def test_training_a_zone_agent(tmp_path):
    found = summaries("zone_agent", tmp_path)
    assert len(found) == 6 and not any(summary["failed_runs"] for summary in found.values())
