import json

import numpy as np
import pytest
from cities import on_grid, on_plane, write_trips
from cities import voltcab as command

import voltcab
from voltcab import InfeasibleError, InputError, Scenario
from voltcab.studies.plans import MODELS
from voltcab.world import build_world
from voltcab.world.districts import districts


def test_districts_carry_road_times_and_rates(grid_file, tmp_path):
    trips = [(60 * n, 100, 155) for n in range(30)] + [(60 * n + 1, 155, 101) for n in range(10)]
    city = districts(build_world(on_grid(grid_file, demand__file=write_trips(tmp_path / "t.csv", trips), hours=2)), 5)
    assert city.requests_per_h.tolist() == [[0, 15], [5, 0]]
    assert city.hours * 60 == pytest.approx(np.array([[0, 10], [9, 0]]))


@pytest.mark.parametrize("model", MODELS)
def test_every_model_on_roads_and_on_the_plane(model, grid_file, tmp_path):
    for number, scenario in enumerate((on_grid(grid_file), on_plane())):
        folder = voltcab.plan(model, scenario).save(tmp_path / str(number))
        summary = json.loads((folder / "summary.json").read_text())
        assert summary["model"] == model and summary["table"] and (folder / "chart.png").read_bytes()[1:4] == b"PNG"


def test_the_bound_by_hand(grid_file, tmp_path):
    trips = write_trips(tmp_path / "t.csv", [(6 * n + 1, 100, 155) for n in range(600)])
    scenario = on_grid(grid_file, demand__file=trips, hours=1, fleet__kwh_per_km=0.5)
    figures = voltcab.plan("bounds", scenario, target=0.8).figures
    assert (figures["least_cars"], figures["least_ports"]) == (80 + 24, 24)


def test_given_zones_keep_their_names():
    table = voltcab.plan("queueing", Scenario.load("manhattan", {"demand.trips_per_day": 5000}), zones="given").table
    assert 45 < len(table) <= 61 and "Midtown Center" in set(table.zone)
    assert table.requests_per_h.sum() == pytest.approx(5000 / 24) and table.ports.sum() == 32


def test_what_cannot_be_planned_is_said():
    with pytest.raises(InfeasibleError, match="Ports bind"):
        voltcab.plan("queueing", on_plane(stations__count=0))
    with pytest.raises(InputError, match="no option 'target'"):
        voltcab.plan("zones", on_plane(), target=0.5)


def test_the_command(tmp_path):
    done = command("plan", "queueing", "manhattan", "--set", "hours=3", cwd=tmp_path)
    assert done.returncode == 0 and "most profitable fleet" in done.stdout and "availability %" in done.stdout
    assert (tmp_path / "results/manhattan-queueing/table.csv").exists()
