"""What should 300,000 buy: many slow ports or a few fast ones, and where?

python examples/charger_siting/study.py [--small]
"""

import sys
from pathlib import Path

import voltcab

small = "--small" in sys.argv
scenario = voltcab.Scenario.load(Path(__file__).with_name("scenario.toml"))
if small:
    scenario = scenario.changed({"demand.trips_per_day": 500, "fleet.size": 15, "settle": False})

out = Path("results/charger-siting")
study = voltcab.site(
    scenario,
    budget=300_000,
    port_costs={50: 50_000, 100: 80_000},  # assumed, by kW
    site_cost=20_000,
    keep_existing=True,
    layouts=3 if small else 8,
    seeds=2 if small else 4,
    out=out,
    progress=True,
)
print(study)

# The proposal is an ordinary station file, so its day can be replayed.
voltcab.run(scenario.changed({"stations.file": out / "stations.csv"})).save("results/charger-siting-day")
