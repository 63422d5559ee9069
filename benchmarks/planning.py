"""Time of the planning models, and the fluid model's fleet beside the simulator's.

VOLTCAB_TEST_DATA=DATA python benchmarks/planning.py
"""

import time

import numpy as np
from measuring import check, chicago_files, finish, measure

from voltcab.planning import queueing

if __name__ == "__main__":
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
    for city, changes in (("manhattan", {}), ("chicago", chicago_files())):
        for model in ("bounds", "fluid", "queueing", "zones", "pricing"):
            taken = measure("plan", model, city, changes=changes)
            check(f"plan {model} {city}, s", taken.seconds, at_most=30)
            print("    ", taken.summary["findings"][0])
    finish()
