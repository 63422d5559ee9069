import numpy as np
import pandas as pd
import pytest
from cities import on_grid, write_trips
from cities import voltcab as command

import voltcab
from voltcab import InputError


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A block takes three minutes at eight on a weekday and two otherwise; one meter in ten ran on."""
    rng = np.random.default_rng(0)
    ends = 100 + 10 * rng.integers(6, size=(3000, 2)) + rng.integers(6, size=(3000, 2))
    at_s = rng.choice([8, 14, 72 + 8], 3000) * 3600 + rng.integers(3600, size=3000)
    path = write_trips(tmp_path_factory.mktemp("timed") / "trips.csv", zip(at_s.tolist(), *ends.T, strict=True))
    blocks = abs(np.diff(ends // 10)).ravel() + abs(np.diff(ends % 10)).ravel()
    seconds = blocks * np.where(at_s // 3600 == 8, 180, 120) * rng.choice([1, 4], 3000, p=[0.9, 0.1])
    pd.read_csv(path).assign(duration_s=seconds, km=blocks / 2).to_csv(path, index=False)
    return path


@pytest.mark.slow
def test_known_speeds_are_found_despite_outliers(grid_file, recorded, tmp_path):
    speeds = voltcab.calibrate(on_grid(grid_file, demand__file=recorded))
    assert speeds.fit["errors"]["road"]["duration_error"] < 0.03
    speeds.save(tmp_path / "speeds.json")
    for start, block_s in (("2024-05-15T08:00", 180), ("2024-05-15T14:00", 120), ("2024-05-18T08:00", 120)):
        riders = voltcab.run(
            on_grid(grid_file, network__speeds=tmp_path / "speeds.json", start=start, hours=0.5)
        ).riders
        assert ((riders.dropoff_s - riders.pickup_s) / riders.km / 2).median() == pytest.approx(block_s, rel=0.04)


@pytest.mark.slow
def test_each_year_gets_its_own_traffic(grid_file, recorded, tmp_path):
    new = pd.read_csv(recorded, parse_dates=["time"])
    old = new.assign(time=new.time - pd.Timedelta(weeks=520), duration_s=new.duration_s * 0.8)
    pd.concat([old, new]).to_csv(tmp_path / "both.csv", index=False)
    voltcab.calibrate(on_grid(grid_file, demand__file=tmp_path / "both.csv")).save(tmp_path / "s.json")
    for start, block_s in (("2015-05-13T14:00", 96), ("2025-05-14T14:00", 120)):
        riders = voltcab.run(on_grid(grid_file, network__speeds=tmp_path / "s.json", start=start, hours=0.5)).riders
        assert ((riders.dropoff_s - riders.pickup_s) / riders.km / 2).median() == pytest.approx(block_s, rel=0.04)


@pytest.mark.slow
def test_a_street_can_be_slower_one_way(grid_file, recorded, tmp_path):
    trips = pd.read_csv(recorded)
    north = ((trips.destination_lat - trips.origin_lat) / 0.0045).round().clip(0)
    trips.assign(duration_s=trips.km * 240 + north * 120).to_csv(tmp_path / "t.csv", index=False)
    voltcab.calibrate(on_grid(grid_file, demand__file=tmp_path / "t.csv")).save(tmp_path / "s.json")
    there_and_back = write_trips(tmp_path / "two.csv", [(8 * 3600, 102, 152), (8 * 3600, 152, 102)])
    scenario = on_grid(grid_file, network__speeds=tmp_path / "s.json", demand__file=there_and_back, hours=24)
    riders = voltcab.run(scenario).riders
    assert (riders.dropoff_s - riders.pickup_s).tolist() == pytest.approx([1200, 600], rel=0.06)


@pytest.mark.slow
def test_the_error_is_that_of_days_the_fit_never_saw(grid_file, tmp_path):
    # Each day's trips fall in an hour of their own, so only that day's trips could tell its pace.
    rng = np.random.default_rng(0)
    days = np.repeat(np.arange(12), 300)
    trips = [(day * 7 * 86400 + day * 7200, 100 + rng.integers(6), 150 + rng.integers(6)) for day in days.tolist()]
    path = write_trips(tmp_path / "t.csv", trips)
    blocks = np.array([5 + abs(end - 50 - origin) for _, origin, end in trips])
    pd.read_csv(path).assign(duration_s=blocks * np.where(days % 2, 100, 200)).to_csv(path, index=False)
    fit = voltcab.calibrate(on_grid(grid_file, demand__file=path)).fit
    assert fit["left_out"] == "days" and fit["errors"]["road"]["duration_error"] > 0.25


@pytest.mark.slow
def test_the_bundled_demand_covers_the_east_side():
    results = voltcab.run(voltcab.Scenario.load("manhattan", {"hours": 24, "fleet.size": 0, "riders.retry_s": 0}))
    requests = results.layers()["zones"].set_index("zone").requests
    # In TLC's samples of 2017 and 2019, they have 1.5% and 1.3% of the pickups.
    assert (requests[["233", "262"]] / requests.sum()).tolist() == pytest.approx([0.015, 0.013], abs=0.003)


def test_trips_without_durations_are_refused(grid_file, tmp_path):
    with pytest.raises(InputError, match="durations"):
        voltcab.calibrate(on_grid(grid_file, demand__file=write_trips(tmp_path / "t.csv", [(0, 100, 101)] * 99)))


@pytest.mark.slow
def test_out_never_replaces_another_kind_of_file(recorded):
    before = recorded.read_bytes()
    done = command("calibrate", "manhattan", "--out", recorded)
    assert done.returncode == 2 and "not a speed file" in done.stderr and recorded.read_bytes() == before
