"""A damaged file of any kind is read, or gives one clear error."""

import gzip
import json
import os
import random
import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from basemaps import write_basemap
from cities import on_grid
from sample_files import AFDC, CLEAN, OSM

import voltcab
from voltcab import Results, Scenario, VoltcabError
from voltcab.city_data.inspection import inspect_file
from voltcab.network.graph_files import load_streets
from voltcab.world import build_world

VERSION_1 = Path(__file__).parent / "fixtures" / "version_1"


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
    write_basemap(folder / "basemap.geojson")
    load_streets(shutil.copy(grid_file, folder / "roads.graphml")).save(folder / "roads.npz")
    shutil.copy(VERSION_1 / "speeds.json", folder)
    return folder


FUZZED = {
    "demand__file": ["trips.csv", "trips.csv.gz", "trips.parquet"],
    "demand__zones": ["zones.geojson", "zones.gpkg", "zones.shp.zip"],
    "stations__file": ["stations.csv", "ocm.json"],
    "prices__file": ["prices.csv"],
    "network__file": ["roads.graphml", "roads.osm", "roads.npz"],
    "network__basemap": ["basemap.geojson"],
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["summary.json", "scenario.toml", "activities.parquet", "streets.npz"])
def test_a_damaged_result_gives_one_clear_error(tmp_path, name):
    folder = shutil.copytree(VERSION_1 / "result", tmp_path / "copy")
    assert refusals(folder / name, (folder / name).read_bytes(), lambda: Results.load(folder).map()) > 0
