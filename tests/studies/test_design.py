import itertools
import json
import random
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cities import on_grid, on_plane
from cities import voltcab as command
from scipy import stats

import voltcab
from voltcab import InfeasibleError, InputError
from voltcab.studies import running
from voltcab.studies.designing.surrogate import GaussianProcess
from voltcab.studies.jobs import Job, execute
from voltcab.studies.siting.layouts import Choices, candidate_sites, layout_of
from voltcab.studies.siting.screening import EVEN, Estimate, Screen
from voltcab.world import build_world

COSTS = {"per_vehicle_day": 100, "per_port": [[20, 40_000]], "per_site": 10_000, "per_battery_kwh": 300}
QUICK = {"runs": 24, "seeds": 3, "workers": 1}


@pytest.fixture
def town(grid_file):
    changes = {"fleet__battery_kwh": 4, "stations__kw": 20, "stations__count": 1, "stations__ports": 1}
    return on_grid(grid_file, costs=COSTS, hours=5, demand__trips_per_day=2400, **changes)


@pytest.mark.slow
def test_the_answer_runs_as_it_is_meets_the_target_on_unused_seeds_and_resumes(town, tmp_path):
    study = voltcab.design(town, 0.85, out=tmp_path, **QUICK)
    summary = json.loads((tmp_path / "summary.json").read_text())
    best = voltcab.Scenario.load(tmp_path / "best.toml")
    runs = [voltcab.run(best.changed({"seed": seed})).summary for seed in summary["scoring_seeds"]]
    for figure in ("service_rate", "cost_per_ride", "ports"):
        assert summary[figure] == pytest.approx(np.mean([run[figure] for run in runs]))
    assert summary["service_rate"] >= 0.85
    assert (
        summary["cost_per_ride"]
        < 0.95 * study.runs.query("stage == 'first sizes' and service_rate >= 0.85").cost_per_ride.min()
    )
    assert (best.fleet.size, best.fleet.battery_kwh) == (summary["fleet_size"], summary["battery_kwh"])
    assert not set(summary["scoring_seeds"]) & set(summary["search_seeds"])
    assert study.tables["costs"].per_ride.sum() == pytest.approx(summary["cost_per_ride"])
    assert study.tables["reasons"].share_of_charging.sum() == pytest.approx(1, abs=0.01)
    margins = study.tables["tradeoff"].set_index("new_ports").margin
    assert margins.pop(summary["new_ports"]) == 0 < margins.min()
    assert len(study.charts()) == 3 and summary["findings"][0] in (tmp_path / "report.html").read_text()
    again = voltcab.design(town, 0.85, out=tmp_path, report=False, **QUICK).summary
    assert again["reused_runs"] == again["runs"] and again["findings"] == summary["findings"]


class ShuffledPool:
    """Stands in for the workers. A run is made only when one is waited for, and which one is left to chance."""

    def __init__(self, monkeypatch, results):
        self.results, self.calls, self.under_way, self.chance = results, {}, [], random.Random(0)
        monkeypatch.setattr(running, "new_pool", lambda workers: self)
        monkeypatch.setattr(running, "wait", self.wait)

    def submit(self, *call):
        self.calls[future := Future()] = call
        return future

    def wait(self, futures, *_):
        self.under_way.append(len(futures))
        future = self.chance.choice(list(futures))
        timed, execute, job = self.calls.pop(future)
        if job.key not in self.results:
            self.results[job.key] = timed(execute, job)
        future.set_result(self.results[job.key])
        return SimpleNamespace(done=[future])

    def shutdown(self, **_):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("conditions", [[], [{"demand.trips_per_day": 2000}]])
def test_neither_workers_nor_their_order_nor_a_distant_time_limit_change_a_design(town, conditions, monkeypatch):
    town, options = town.changed({"hours": 2}), {"runs": 44, "conditions": conditions, "seeds": 4 if conditions else 8}
    alone, results = voltcab.design(town, 0.85, workers=1, minutes=None, **options), {}
    assert set(alone.runs.stage) >= {"first sizes", "search", "sites", "scoring"}
    for workers in (3, 8):
        pool = ShuffledPool(monkeypatch, results)
        together = voltcab.design(town, 0.85, workers=workers, minutes=workers, **options)
        pd.testing.assert_frame_equal(together.runs, alone.runs, check_exact=True)
        assert together.document() == alone.document() and together.extra_files == alone.extra_files
        assert max(pool.under_way) == workers
    assert pool.under_way[0] == 8 and pool.under_way[-8] == 8  # the first sizes, and the scoring
    assert pool.under_way.count(8) >= 5  # and as the search fills its queue again


@pytest.mark.slow
def test_a_time_limit_withdraws_queued_runs_and_the_same_command_goes_on(town, tmp_path):
    town, options = town.changed({"hours": 2}), QUICK | {"runs": 14, "report": False}
    cut = voltcab.design(town, 0.85, minutes=1e-6, out=tmp_path, **options)
    assert any("time limit" in note for note in cut.summary["notes"])
    resumed = voltcab.design(town, 0.85, out=tmp_path, **options)
    assert (cut.runs.stage == "search").sum() < (resumed.runs.stage == "search").sum()
    assert resumed.summary["reused_runs"] >= 2 and not any("time limit" in note for note in resumed.summary["notes"])
    pd.testing.assert_frame_equal(resumed.runs, voltcab.design(town, 0.85, **options).runs)


@pytest.mark.slow
def test_what_is_dear_is_saved_on(town):
    cheap, dear = (
        voltcab.design(town.changed({"costs.per_battery_kwh": price}), 0.85, **QUICK).summary for price in (1, 100_000)
    )
    assert cheap["battery_kwh"] > 4 > dear["battery_kwh"]


@pytest.mark.slow
def test_fixed_choices_kept_stations_and_further_conditions_hold(town):
    options = QUICK | {"battery_kwh": 5, "ports": [3, 4], "kw": 30, "keep_existing": True, "most_ports": 2}
    usual = voltcab.design(town, 0.8, **options)
    busy = voltcab.design(town, 0.8, conditions=[{"demand.trips_per_day": 3600}], **options)
    for study in (usual, busy):
        stations = study.tables["stations"]
        assert study.summary["battery_kwh"] == 5 and study.summary["ports"] in (4, 5)
        assert stations.kw.tolist() == [20] + [30] * (len(stations) - 1) and stations.ports.max() <= 2
    assert busy.summary["conditions"][0]["service_rate"] >= 0.8
    assert busy.summary["fleet_size"] > 1.25 * usual.summary["fleet_size"]


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [({"riders.patience_s": 1}, {}, "no free car was near enough.*patience"), ({}, {"fleet_size": 2}, "2 cars.*widen")],
)
def test_an_unreachable_target_is_said_so_with_its_cause(changes, options, cause):
    with pytest.raises(InfeasibleError, match=f"unreachable.*{cause}"):
        voltcab.design(on_plane(hours=1, costs=COSTS).changed(changes), 0.99, **QUICK | options)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"target": 90}, "such as 0.9"),
        ({"fleet_size": 2.5}, "whole number"),
        ({"kw": [-1]}, "kw"),
        ({"conditions": [{"fleet.size": 3}]}, "same design"),
        ({"conditions": [{"weather.temperature": 3}]}, "temperature_c"),
        ({"minutes": 0}, "minutes"),
    ],
)
def test_bad_questions_are_refused_before_any_run(town, options, cure):
    with pytest.raises(InputError, match=cure):
        voltcab.design(town, **options)


@pytest.mark.slow
def test_the_command_on_a_plane_within_a_time_limit(tmp_path):
    (tmp_path / "plane.toml").write_text(on_plane(hours=2, fleet__battery_kwh=5).to_toml())
    limits = "--minutes", 0.001, "--workers", 1, "--seeds", 2
    done = command(
        "design", "plane.toml", "--target", 0.7, "--battery-kwh", "4,6", *limits, "--no-report", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert "time limit" in done.stdout and "costs.per_port was not given" in done.stdout and "best.toml" in done.stdout


def test_a_surface_finds_a_curve_under_noise_and_each_seeds_own_error():
    rng = np.random.default_rng(0)
    points, seeds = rng.uniform(0, 3, (60, 1)), np.arange(60) % 6
    values = np.sin(2 * points[:, 0]) + rng.normal(0, 0.05, 60) + np.array([-1, 1, -1, 1, 0, 0])[seeds] * 0.1
    surface, asked = GaussianProcess(points, seeds, values, 1.0, 0.1, np.zeros(60)), np.linspace(0.2, 2.8, 14)[:, None]
    assert surface.mean(asked) == pytest.approx(np.sin(2 * asked[:, 0]), abs=0.1)
    assert surface.error(np.array([[9.0]]))[0] > 5 * surface.error(asked).max()


@pytest.fixture
def estimate(town):
    town, rng = (
        town.changed({"fleet.size": 14, "stations.count": 3, "fleet.battery_kwh": 2, "charging.policy": "least-time"}),
        np.random.default_rng(0),
    )
    world = build_world(town)
    choices = Choices(world, candidate_sites(world, None, 12, rng), [], town.costs, [20.0], 3)
    return town, Estimate(choices, [execute(Job.of(town, ("needs",), {}))], rng)


@pytest.mark.slow
def test_the_estimate_ranks_layouts_as_simulation_does(estimate):
    (town, estimate), rng = estimate, np.random.default_rng(1)
    # Ports close together, so that layouts differ by more than the runs' noise.
    firsts = [6 * row + column for row, column in rng.integers(5, size=(12, 2)).tolist()]
    layouts = [layout_of([(first + step, 20.0) for step in (0, 1, 6)]) for first in firsts]
    runs = [
        estimate.choices.scenario_with(town, estimate.choices.sites(one), seed) for one in layouts for seed in (5, 6, 7)
    ]
    served = np.reshape([voltcab.run(run).summary["service_rate"] for run in runs], (-1, 3)).mean(axis=1)
    assert stats.spearmanr(served, [estimate.parts(layout).sum() for layout in layouts]).statistic > 0.6


@pytest.mark.slow
def test_screening_comes_near_the_estimates_best_by_brute_force(estimate):
    _, estimate = estimate
    screen = Screen(estimate, estimate.choices, 0.0, np.random.default_rng(0))
    ports = [(place, 20.0) for place in range(36)]
    worths = [screen.worth(layout, EVEN) for layout in itertools.combinations_with_replacement(ports, 3)]
    assert screen.worth(screen.improved(((0, 20.0),) * 3, EVEN), EVEN) >= np.quantile(worths, 0.995)
