"""Limits, interruptions, shared caches and damaged files."""

import errno
import gzip
import json
import os
import random
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from cities import on_grid, on_plane
from cities import voltcab as command
from city_data.test_stations_and_prices import AFDC
from city_data.test_trip_files import CLEAN
from network.test_road_files import OSM
from test_model import assert_same_tables

import voltcab
from voltcab import InputError, Results, Scenario, VoltcabError
from voltcab.checks import limits
from voltcab.city_data.inspection import inspect_file
from voltcab.network.graph_files import load_streets
from voltcab.viz.report import redraw
from voltcab.world import build_world

VERSION_1 = Path(__file__).parent / "fixtures" / "version_1"


@pytest.mark.parametrize(
    "changes",
    [
        {"fleet.size": 10**9},
        {"hours": 1e6},
        {"demand.trips_per_day": 1e11},
        {"stations.count": 10**8},
        {"stations.count": 50_000, "stations.ports": 10_000},
    ],
)
def test_sizes_beyond_the_limits_are_refused(changes):
    with pytest.raises(InputError, match=r"less than or equal|over the limit"):
        voltcab.run(Scenario.load("uniform-square", changes))


def test_studies_files_and_graphs_beyond_the_limits_are_refused(grid_file, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Runs in the study"):
        voltcab.compare("uniform-square", {"fleet.size": range(1000), "dispatch.d": range(1, 1000)})
    monkeypatch.setenv("VOLTCAB_CACHE", str(tmp_path))
    monkeypatch.setattr(limits, "NODES", 10)
    with pytest.raises(InputError, match="Nodes in"):
        load_streets(grid_file)
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 100_000)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"<graphml>" + b" " * 5_000_000))
    with pytest.raises(InputError, match="Unpacked bytes"):
        load_streets(tmp_path / "bomb.gz")


def test_out_never_touches_a_users_files(tmp_path):
    results = voltcab.run(on_plane())
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        results.save(tmp_path, report=False)
    (tmp_path / "report.html").write_text("mine")
    for write in (lambda: results.save(tmp_path), lambda: redraw(tmp_path)):
        with pytest.raises(InputError, match=r"report\.html is not from a voltcab result"):
            write()
    results.save(tmp_path, report=False)
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "report.html").read_text() == "mine"


def test_a_summary_cannot_make_voltcab_delete_outside_its_folder(tmp_path):
    (tmp_path / "precious").write_text("mine")
    results = voltcab.run(on_plane())
    folder = results.save(tmp_path / "out", report=False)
    summary = json.loads((folder / "summary.json").read_text())
    summary["files"] += ["../precious", str(tmp_path / "precious"), "..", ""]
    (folder / "summary.json").write_text(json.dumps(summary))
    results.save(folder, report=False)
    assert (tmp_path / "precious").exists()


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_result(tmp_path, monkeypatch, failure):
    old = voltcab.run(on_plane())
    old.save(tmp_path, report=False)
    before = sorted(tmp_path.iterdir())

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((InputError, KeyboardInterrupt)):
        voltcab.run(on_plane(seed=2)).save(tmp_path, report=False)
    assert sorted(tmp_path.iterdir()) == before
    assert_same_tables(Results.load(tmp_path), old)


KILLED_WRITER = """
import itertools, os, shutil, signal, sys
import voltcab

old, new, root = sys.argv[1:]
results = voltcab.Results.load(new)
for moment in itertools.count():
    shutil.copytree(old, f"{root}/{moment}")
    if os.fork() == 0:
        steps = itertools.count()

        def die_at_the_moment(event, _):
            if event in ("os.rename", "os.remove", "os.rmdir") and next(steps) == moment:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(die_at_the_moment)
        results.save(f"{root}/{moment}", report=False)
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""


def test_a_kill_at_any_moment_leaves_the_old_result_or_the_new(tmp_path):
    versions = [voltcab.run(on_plane(seed=seed)) for seed in (1, 2)]
    folders = [results.save(tmp_path / f"seed-{n}", report=False) for n, results in enumerate(versions)]
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", KILLED_WRITER, *folders, tmp_path / "killed"], check=True, timeout=120
    )
    seen = []
    for folder in (tmp_path / "killed").iterdir():
        if (folder / "summary.json").exists():  # it looks whole, even to a script that knows nothing of voltcab
            riders = pd.read_parquet(folder / "riders.parquet")
            assert riders.fare.sum() == pytest.approx(json.loads((folder / "summary.json").read_text())["revenue"])
        found = Results.load(folder)
        seen.append(found.settings["seed"])
        assert_same_tables(found, versions[seen[-1] - 1])
    assert set(seen) == {1, 2} and len(seen) > 8


def test_two_processes_share_a_cold_cache(grid_file, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        done = list(pool.map(lambda _: command("inspect", grid_file, VOLTCAB_CACHE=str(tmp_path)), range(2)))
    assert [process.returncode for process in done] == [0, 0] and done[0].stdout == done[1].stdout
    assert len(list((tmp_path / "networks").iterdir())) == 1


def test_help_imports_nothing_heavy():
    probe = "import sys, voltcab.cli; print({'numpy', 'pandas', 'pydantic', 'mesa'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


def damaged(content, rng):
    place, length = rng.randrange(len(content)), rng.choice([1, 1, 3, 20])
    junk = rng.choice([rng.randbytes(length), b'"', b",", b"\n", b"\0", b"-", b"9" * 30, b"e999", b"", b"[", b"null"])
    return rng.choice(
        [content[:place], content[:place] + junk + content[place + length :], content[:place] + junk + content[place:]]
    )


@pytest.fixture(scope="module")
def samples(tmp_path_factory, grid_file):
    folder = tmp_path_factory.mktemp("samples")
    ocm = [
        {
            "AddressInfo": {"Title": "A", "Latitude": 41.85, "Longitude": -87.7},
            "Connections": [{"PowerKW": 22, "Quantity": 2}],
        }
    ]
    texts = {"trips.csv": CLEAN, "stations.csv": AFDC, "ocm.json": json.dumps(ocm), "roads.osm": OSM}
    texts["prices.csv"] = "time,price_per_kwh\n2024-06-12 00:00,0.1\n2024-06-12 07:00,-0.25\n"
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "trips.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    pd.read_csv(folder / "trips.csv", parse_dates=["time"]).to_parquet(folder / "trips.parquet")
    zones = gpd.GeoDataFrame({"id": [1]}, geometry=[shapely.box(-87.71, 41.84, -87.66, 41.88)], crs=4326)
    for name in ("zones.geojson", "zones.gpkg", "zones.shp.zip"):
        zones.to_file(folder / name)
    load_streets(shutil.copy(grid_file, folder / "roads.graphml")).save(folder / "roads.npz")
    shutil.copy(VERSION_1 / "speeds.json", folder)
    return folder


FUZZED = {
    "demand__file": ["trips.csv", "trips.csv.gz", "trips.parquet"],
    "demand__zones": ["zones.geojson", "zones.gpkg", "zones.shp.zip"],
    "stations__file": ["stations.csv", "ocm.json"],
    "prices__file": ["prices.csv"],
    "network__file": ["roads.graphml", "roads.osm", "roads.npz"],
    "network__speeds": ["speeds.json"],
}
ROUNDS = int(os.environ.get("VOLTCAB_TEST_FUZZ", "25"))


def refusals(path, content, *attempts):
    """How often the attempts gave one of voltcab's own errors. Any other fails the test."""
    rng, count = random.Random(path.name), 0
    for _ in range(ROUNDS):
        path.write_bytes(damaged(content, rng))
        for attempt in attempts:
            try:
                attempt()
            except VoltcabError as error:
                assert len(str(error)) < 1500
                count += 1
    return count


@pytest.mark.parametrize(("key", "name"), [(key, name) for key, names in FUZZED.items() for name in names])
def test_a_damaged_file_is_read_or_gives_one_clear_error(samples, grid_file, tmp_path, key, name):
    path, usual = tmp_path / name, Scenario.load("manhattan")
    scenario = on_grid(grid_file, hours=24, demand__trips_per_day=5, **{key: path})
    attempts = (
        lambda: voltcab.run(scenario.changed({"step_s": 86400})),
        lambda: json.dumps(inspect_file(path, usual), allow_nan=False),
    )
    assert refusals(path, (samples / name).read_bytes(), *attempts) > 0


@pytest.mark.parametrize("nested", [{"a": 1}, [1, 2]])
def test_nested_properties_of_a_map_file_are_text(samples, tmp_path, nested):
    document = json.loads((samples / "zones.geojson").read_text())
    document["features"][0]["properties"] = {"id": nested, "name": nested}
    (path := tmp_path / "zones.geojson").write_text(json.dumps(document))
    assert inspect_file(path, Scenario.load("manhattan"))["usable"] == 1


def test_a_result_whose_scenario_was_cut_short_is_refused(tmp_path):
    path = shutil.copytree(VERSION_1 / "result", tmp_path / "copy") / "scenario.toml"
    path.write_text(path.read_text().partition("[network]")[0])
    with pytest.raises(VoltcabError, match=r"scenario\.toml is missing or damaged .*no usable"):
        Results.load(path.parent)


def test_a_damaged_scenario_gives_one_clear_error(tmp_path):
    path = shutil.copytree(VERSION_1, tmp_path / "copy") / "scenario.toml"
    assert refusals(path, path.read_bytes(), lambda: build_world(Scenario.load(path))) > 0


@pytest.mark.parametrize("name", ["summary.json", "scenario.toml", "activities.parquet", "streets.npz"])
def test_a_damaged_result_gives_one_clear_error(tmp_path, name):
    folder = shutil.copytree(VERSION_1 / "result", tmp_path / "copy")
    assert refusals(folder / name, (folder / name).read_bytes(), lambda: Results.load(folder).map()) > 0
