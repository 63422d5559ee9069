"""Which pair of dispatch and charging policies suits a short-range fleet in Manhattan?

python examples/manhattan_policies/study.py [--small]
"""

import sys
from pathlib import Path

import voltcab

small = "--small" in sys.argv
scenario = voltcab.Scenario.load(Path(__file__).with_name("scenario.toml"))
if small:
    scenario = scenario.changed({"demand.trips_per_day": 500, "fleet.size": 15, "stations.count": 2, "settle": False})

study = voltcab.compare(
    scenario,
    {
        "dispatch.policy": ["power-of-d", "batch-profit"],
        "charging.policy": ["after-trip", "nearest", "congestion-aware"],
    },
    seeds=1,
    out="results/manhattan-policies",
    progress=True,
)
print(study)
figures = ["service_rate", "mean_wait_s", "charger_wait_h", "profit"]
print(study.runs.groupby(study.summary["varied"], sort=False)[figures].mean().round(3).to_string())
