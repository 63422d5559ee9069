"""Whole cities, growth, and a very large graph.

VOLTCAB_TEST_DATA=DATA python benchmarks/scale.py [CASE ...]
"""

import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
import osmnx
from measuring import check, chicago_files, data, measure, measure_process, run_cases

sys.path.append(str(Path(__file__).parents[1] / "tests"))


def manhattan(requests: int, cars: int) -> dict[str, object]:
    changes = {"demand.trips_per_day": requests, "fleet.size": cars, "stations.count": cars // 25, "stations.ports": 4}
    return changes | {"network.file": data() / "roads/manhattan.graphml.gz", "settle": "false"}


def networkx_query_s() -> float:
    graph = osmnx.truncate.largest_component(osmnx.load_graphml(data() / "roads/manhattan.graphml.gz"), strongly=True)
    osmnx.add_edge_travel_times(osmnx.add_edge_speeds(graph))
    pairs = np.random.default_rng(1).choice(list(graph), (500, 2)).tolist()
    started = time.process_time()
    for origin, destination in pairs:
        nx.bidirectional_dijkstra(graph, origin, destination, "travel_time")
    return (time.process_time() - started) / len(pairs)


def full_manhattan() -> None:
    measure("run", "manhattan", "--no-report", changes=manhattan(100, 25))  # warms the cache
    small = measure("run", "manhattan", "--no-report", changes=manhattan(25_000, 500))
    before_s = networkx_query_s()
    large = measure("run", "manhattan", "--no-report", changes=manhattan(250_000, 5000))
    query_s = (before_s + networkx_query_s()) / 2  # a shared machine's speed drifts
    check(f"Manhattan, 250,000 requests ({large.summary['service_rate']:.1%} served), s", large.seconds, at_most=75)
    check("The same, MB", large.megabytes, at_most=1500)
    check(f"Requests for one NetworkX query of {query_s * 1000:.1f} ms", query_s / large.cpu_s * 250_000, at_least=50)
    check("Ten times the requests and cars, times the time", large.seconds / small.seconds, at_most=12)


def full_chicago() -> None:
    """The taxi day, resampled and repeated."""
    from browser import chromium, opened

    changes = chicago_files() | {"demand.fold": "all", "hours": 72, "demand.trips_per_day": 110_000}
    changes |= {"fleet.size": 2400, "stations.count": 225, "stations.ports": 4}
    with tempfile.TemporaryDirectory() as scratch:
        taken = measure("run", "chicago", changes=changes, out=Path(scratch))
        served = f"{taken.summary['requests']:,} requests ({taken.summary['service_rate']:.1%} served)"
        check(f"Chicago, {served} with the report, s", taken.seconds, at_most=240)
        check("The same, MB", taken.megabytes, at_most=2000)
        report = Path(scratch) / "report.html"
        check("Its report, MB", report.stat().st_size / 1e6, at_most=25)
        with chromium() as browser:
            started = time.perf_counter()
            with opened(browser, report) as page:
                page.click(".vc-play")
                page.wait_for_function("voltcab.maps[0].replay.nowS > voltcab.maps[0].replay.data.openS")
                check("From opening it until cars move, s", time.perf_counter() - started, at_most=5)


def write_grid(path: Path, side: int = 548) -> None:
    """Two-way blocks of 100 m, with a faster street every tenth row and column."""
    rng = np.random.default_rng(1)
    keys = (("x", "node"), ("y", "node"), ("length", "edge"), ("highway", "edge"))
    with path.open("w") as file:
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">')
        file.writelines(
            f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="string"/>' for name, owner in keys
        )
        file.write('<graph edgedefault="directed">')
        for node in range(side * side):
            row, column = divmod(node, side)
            file.write(f'<node id="{node}"><data key="x">{-98 + column * 0.00117}</data>')
            file.write(f'<data key="y">{39.5 + row * 0.0009}</data></node>\n')
        for node in range(side * side):
            row, column = divmod(node, side)
            for other, inside, line in ((node + 1, column + 1 < side, row), (node + side, row + 1 < side, column)):
                kind = "primary" if line % 10 == 0 else "residential"
                facts = f'<data key="length">{rng.uniform(100, 110):.1f}</data><data key="highway">{kind}</data>'
                for a, b in ((node, other), (other, node)) if inside else ():
                    file.write(f'<edge source="{a}" target="{b}">{facts}</edge>\n')
        file.write("</graph></graphml>")


def large_graph() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_grid(graph := Path(scratch) / "grid.graphml")
        changes = {"network.file": graph, "demand.trips_per_day": 5000, "hours": 6, "warmup_hours": 0}
        command = [sys.executable, "-m", "voltcab", "run", "uniform-square", "--out", f"{scratch}/out"]
        command += [word for name, value in changes.items() for word in ("--set", f"{name}={value}")]
        taken = measure_process(["env", f"VOLTCAB_CACHE={scratch}/cache", *command])
    check(f"300,304 nodes from a cold cache, in {taken.seconds:.0f} s, MB", taken.megabytes, at_most=4000)


if __name__ == "__main__":
    run_cases(full_manhattan, full_chicago, large_graph)
