"""How many ports do the same drivers need on a mild day and a freezing one, with and without home charging?

python examples/winter_ports/study.py [--small]
"""

import sys
from pathlib import Path

import numpy as np

import voltcab

TARGET = 0.8
small = "--small" in sys.argv
scenario = voltcab.Scenario.load(Path(__file__).with_name("scenario.toml"), {"hours": 1} if small else {})

ports_tried = {(0.4, 20): [3, 4, 6, 8], (0.4, -7): [4, 6, 8, 11], (0, 20): [8, 10, 14], (0, -7): [12, 14, 20]}
for (home_share, celsius), ports in ports_tried.items():
    study = voltcab.compare(
        scenario.changed({"drivers.home_share": home_share, "weather.temperature_c": celsius}),
        {"stations.count": ports[:1] if small else ports},
        seeds=1 if small else 2,
        workers=1 if small else None,
        out=f"results/winter-ports-{home_share}-{celsius}",
        report=not small,
        progress=True,
    )
    served = study.runs.groupby("stations.count").service_rate.mean()
    needed = np.interp(TARGET, served.cummax(), served.index, left=np.nan, right=np.nan)
    print(f"{home_share:.0%} at home, {celsius} C: {needed:.1f} ports serve {TARGET:.0%}; {served.round(3).to_dict()}")
