"""Time and memory of whole commands, against their targets.

VOLTCAB_TEST_DATA=DATA python benchmarks/speed.py [CASE ...]
"""

import sys

from measuring import check, data, finish, measure


def recorded_day() -> None:
    taken = measure("run", "manhattan", changes={"demand.file": data() / "trips/manhattan_2014-12-21_hive.csv"})
    check("Recorded Manhattan day, s", taken.seconds, at_most=15)
    check("Recorded Manhattan day, MB", taken.megabytes, at_most=600)


CASES = {case.__name__: case for case in (recorded_day,)}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        CASES[name]()
    finish()
