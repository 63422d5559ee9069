"""Table 6 of Varma, Castro and Maguluri: each (cars, ports) should serve 90%.

python benchmarks/table_6.py [--whole-table]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from statistics import mean

from measuring import check, finish

import voltcab

# Requests a minute, then (cars, ports) in the paper's series A to D.
TABLE = {
    5: [(126, 320), (130, 208), (133, 144), (143, 96)],
    10: [(229, 640), (236, 400), (247, 256), (258, 168)],
    20: [(427, 1280), (437, 752), (451, 456), (472, 288)],
    40: [(806, 2560), (825, 1416), (851, 808), (889, 488)],
    80: [(1532, 5120), (1559, 2656), (1602, 1448), (1654, 856)],
    160: [(2958, 10248), (3003, 5008), (3072, 2600), (3188, 1496)],
    320: [(5769, 20504), (5841, 9416), (5956, 4672), (6123, 2640)],
}
USUAL_CARS = (126, 427, 451, 472, 851, 1532, 1654)
SEEDS = range(1, 6)


def service_rate(changes: dict[str, int]) -> float:
    return voltcab.run(voltcab.Scenario.load("uniform-square", changes)).summary["service_rate"]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for per_minute, cells in TABLE.items():
            for cars, ports in cells:
                if cars in USUAL_CARS or "--whole-table" in sys.argv:
                    changes = {
                        "demand.trips_per_day": per_minute * 1440,
                        "fleet.size": cars,
                        "stations.count": ports // 8,
                    }
                    rate = mean(pool.map(service_rate, [changes | {"seed": seed} for seed in SEEDS]))
                    check(
                        f"{per_minute}/min, {cars} cars, {ports} ports, % served",
                        100 * rate,
                        at_least=87.5,
                        at_most=92.5,
                    )
    finish()
