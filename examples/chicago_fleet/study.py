"""How many cars does Chicago need, and how far off are the usual stand-ins for its roads?

python examples/chicago_fleet/study.py [--data FOLDER] [--small]
"""

import argparse
from pathlib import Path

import voltcab

parser = argparse.ArgumentParser()
parser.add_argument("--data", type=Path, help="a folder with the files named below, instead of downloads")
parser.add_argument("--small", action="store_true")
arguments = parser.parse_args()

scenario = voltcab.Scenario.load(Path(__file__).with_name("scenario.toml"))
if arguments.data:
    scenario = scenario.changed(
        {
            "network.file": arguments.data / "roads/chicago.graphml.gz",
            "demand.file": arguments.data / "trips/chicago_taxi_2022-03-01_fullday.parquet",
            "demand.zones": arguments.data / "zones/chicago_community_areas.geojson",
        }
    )
if arguments.small:
    scenario = scenario.changed({"demand.trips_per_day": 1500, "hours": 1, "riders.patience_s": 1800})

for metric in ("road", "manhattan", "euclidean"):
    study = voltcab.size(
        scenario.changed({"network.metric": metric}),
        target=0.85,
        seeds=1 if arguments.small else 2,
        workers=1 if arguments.small else None,
        out=f"results/chicago-fleet-{metric}",
        progress=True,
    )
    print(f"{metric}: {study}")
