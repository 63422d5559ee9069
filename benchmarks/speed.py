"""Time and memory of whole commands, against their targets.

VOLTCAB_TEST_DATA=DATA python benchmarks/speed.py [CASE ...]
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import check, chicago_files, data, measure, measure_process, run_cases

from voltcab.city_data import bundled


def recorded_day() -> None:
    changes = {"demand.file": data() / "trips/manhattan_2014-12-21_hive.csv", "settle": "false"}
    taken = measure("run", "manhattan", changes=changes)
    check("Recorded Manhattan day, s", taken.seconds, at_most=15)
    check("Recorded Manhattan day, MB", taken.megabytes, at_most=600)


def chicago_day() -> None:
    changes = chicago_files() | {"stations.file": data() / "stations/afdc_via_chicago_portal_region.csv"}
    changes["settle"] = "false"
    measure("run", "chicago", "--no-report", changes=changes | {"hours": 0.5})  # warms the cache
    taken = measure("run", "chicago", changes=changes)
    check(f"Chicago taxi day of {taken.summary['requests']:,} requests, s", taken.seconds, at_most=30)
    check("Chicago taxi day, MB", taken.megabytes, at_most=1000)


def write_month(path: Path, rows: int = 20_000_000) -> None:
    """Unsorted, so that no row group can be skipped."""
    rng, group = np.random.default_rng(1), 1_000_000
    zones = pq.read_table(bundled.MANHATTAN_DEMAND)["origin_zone"].unique().to_numpy()

    def batch() -> pa.Table:
        start = np.datetime64("2024-03-01", "us") + rng.integers(31 * 86400, size=group).astype("timedelta64[s]")
        columns = {"tpep_pickup_datetime": start, "tpep_dropoff_datetime": start + np.timedelta64(600, "s")}
        columns |= {name: rng.choice(zones, group) for name in ("PULocationID", "DOLocationID")}
        return pa.table(columns | {name: rng.random(group).round(2) for name in ("trip_distance", "fare_amount")})

    with pq.ParquetWriter(path, batch().schema) as writer:
        for _ in range(rows // group):
            writer.write_table(batch())


def parquet_month() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_month(path := Path(folder) / "month.parquet")
        load = f"import voltcab; voltcab.FleetModel('manhattan', settle=False, **{{'demand.file': {str(path)!r}}})"
        taken = measure_process([sys.executable, "-c", load])
    check("One day of a 20-million-row month, s", taken.seconds, at_most=20)
    check("One day of a 20-million-row month, MB", taken.megabytes, at_most=1500)


def start_up() -> None:
    seconds = statistics.median(measure_process([sys.executable, "-m", "voltcab", "--help"]).seconds for _ in range(5))
    check("voltcab --help, s", seconds, at_most=0.5)


def settled_day() -> None:
    first, settled = np.median(
        [
            [measure("run", "manhattan", "--no-report", changes={"settle": on}).cpu_s for on in ("false", "true")]
            for _ in range(3)
        ],
        axis=0,
    )
    check(
        f"A settled Manhattan day in {settled:.1f} s, times a first day's {first:.1f} s", settled / first, at_most=2.5
    )


def default_report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(f"     voltcab run manhattan: {measure('run', 'manhattan', out=Path(folder)).seconds:.1f} s")
        taken = measure_process([sys.executable, "-m", "voltcab", "report", folder])
        check("Manhattan's report, whole process, s", taken.seconds, at_most=10)
        check("Manhattan's report, MB", (Path(folder) / "report.html").stat().st_size / 1e6, at_most=8)


if __name__ == "__main__":
    run_cases(start_up, settled_day, default_report, recorded_day, chicago_day, parquet_month)
