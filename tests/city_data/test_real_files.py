"""The publishers' own files, against counts made by other means."""

import json

import pandas as pd
import pytest
from cities import voltcab as command
from invariants import check_invariants

import voltcab
from voltcab import InputError, Scenario
from voltcab.city_data.inspection import inspect_file
from voltcab.city_data.prices import read_prices
from voltcab.world import build_world


def inspected(path):
    return inspect_file(path, Scenario.load("manhattan"))


@pytest.mark.slow
def test_every_trip_file(data):
    paths = sorted((data / "trips").rglob("*.*"))
    assert len(paths) >= 24
    for path in paths:
        if path.suffix == ".parquet":
            table = pd.read_parquet(path)
        else:
            width = len(path.read_text().partition("\n")[0].split(","))
            table = pd.read_csv(path, usecols=range(width), index_col=False, skipinitialspace=True)
        places = table.filter(regex=r"(?i)lat|lon(g|$)|location_?id")
        placed = (places.notna() & ~places.isin([0, 264, 265])).all(axis=1)
        if "chicago" in path.name:
            pickup, dropoff = (table.filter(regex=f"(?i)^{end}").notna().any(axis=1) for end in ("pickup", "dropoff"))
            placed = pickup & dropoff
        found = inspected(path)
        assert (found["kind"], found["rows"]) == ("trips", len(table)), path.name
        assert found["rows"] == found["usable"] + sum(found["dropped"].values())
        assert found["usable"] == placed.sum(), path.name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "rows", "usable"),
    [
        ("roads/manhattan.graphml.gz", "network", 4584, 4463),
        ("roads/chicago.graphml.gz", "network", 29284, 29183),
        ("zones/taxi_zones.zip", "zones", 263, 263),
        ("zones/chicago_community_areas.geojson", "zones", 77, 77),
        ("zones/chicago_census_tracts.zip", "zones", 801, 801),
        ("stations/ocm_poi_germany.json", "stations", 4, 4),
        ("stations/afdc_api_nearest_denver.json", "stations", 10, 9),
        *((f"prices/201907{day:02}damlbmp_zone.csv", "prices", 360, 24) for day in range(8, 12)),
        ("prices/20191103damlbmp_zone.csv", "prices", 375, 25),
    ],
)
def test_known_counts(data, name, kind, rows, usable):
    found = inspected(data / name)
    assert (found["kind"], found["rows"], found["usable"]) == (kind, rows, usable)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chicago_downtown.graphml", "westminster.graphml.gz"])
def test_small_graphs_equal_osmnx(data, name):
    import osmnx

    graph = osmnx.load_graphml(data / "roads" / name)
    for *edge, access in list(graph.edges(keys=True, data="access")):
        if {"no", "emergency", "psv", "bus"} & set(access if isinstance(access, list) else [access]):
            graph.remove_edge(*edge)
    found = inspected(data / "roads" / name)
    assert (found["rows"], found["usable"]) == (len(graph), len(osmnx.truncate.largest_component(graph, strongly=True)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["West-Oakland.osm.bz2", "chicago_loop.osm.pbf"])
def test_raw_extracts_can_be_driven(data, name):
    changes = {"network": {"file": data / "roads" / name}, "demand": {"trips_per_day": 2000}, "hours": 2}
    results = voltcab.run(Scenario.load(changes))
    check_invariants(results)
    assert results.summary["service_rate"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["afdc_alt_fuel_stations_NY.csv", "afdc_via_chicago_portal_region.csv"])
def test_afdc_totals(data, name):
    table = pd.read_csv(data / "stations" / name, low_memory=False)
    public = table["Groups With Access Code"].str.startswith("Public")
    table = table[(table["Fuel Type Code"] == "ELEC") & (table["Status Code"] == "E") & public]
    digest = json.loads(command("inspect", data / "stations" / name, "--json").stdout)["digest"]
    assert (digest["stations"], digest["fast_ports"]) == (len(table), table["EV DC Fast Count"].sum())
    assert digest["ports"] == table.filter(regex="EVSE Num|DC Fast Count").sum().sum()


def test_the_25_hour_day_of_prices(data):
    path = data / "prices/20191103damlbmp_zone.csv"
    table = read_prices(path).table
    assert set(table.at_s.diff().dropna()) == {3600}
    assert (table.per_kwh * 1000).tolist() == pytest.approx(
        pd.read_csv(path).query("Name == 'N.Y.C.'").iloc[:, 3].tolist()
    )


@pytest.mark.slow
def test_chicago_from_files(data):
    changes = {
        "network.file": data / "roads/chicago.graphml.gz",
        "demand.file": data / "trips/chicago_taxi_2022-03-01_fullday.parquet",
        "demand.zones": data / "zones/chicago_community_areas.geojson",
        "stations.file": data / "stations/afdc_via_chicago_portal_region.csv",
        "start": "2022-03-01T06:00",
        "hours": 2,
    }
    results = voltcab.run(Scenario.load("chicago", changes))
    check_invariants(results)
    assert results.summary["requests"] == results.summary["inputs"]["trips"]["usable"] > 500


def test_another_citys_zones_are_not_used_for_chicagos_trips(data):
    with pytest.raises(InputError, match="trips' city"):
        build_world(Scenario.load("manhattan", {"demand.file": data / "trips/chicago_tnp_2024-06_random2000.csv"}))


@pytest.mark.slow
def test_calibration_on_manhattan_trips_left_out(data, tmp_path):
    trips, roads = data / "trips/yellow_2014-01_head.csv", data / "roads/manhattan.graphml.gz"
    done = command(
        "calibrate",
        "manhattan",
        "--set",
        f"demand.file={trips}",
        "--set",
        f"network.file={roads}",
        "--out",
        tmp_path / "s.json",
    )
    assert done.returncode == 0, done.stderr
    errors = json.loads((tmp_path / "s.json").read_text())["fit"]["errors"]
    road = errors["road"]
    assert road["duration_error"] <= 0.18 and road["distance_error"] <= 0.06 and abs(road["duration_bias"]) <= 0.05
    assert road["duration_error"] < min(errors[metric]["duration_error"] for metric in ("euclidean", "manhattan"))
