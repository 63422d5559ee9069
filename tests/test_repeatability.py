"""A seed fixes a run, whatever the process or thread."""

import copy
from concurrent.futures import ThreadPoolExecutor

import pytest
from cities import on_grid, on_plane
from cities import voltcab as command
from invariants import assert_same_tables

import voltcab


@pytest.mark.slow
def test_hash_seeds_do_not_change_the_tables(tmp_path):
    for hash_seed in ("1", "2"):
        arguments = ("run", "manhattan", "--set", "hours=2", "--no-report", "--out", tmp_path / hash_seed)
        assert command(*arguments, PYTHONHASHSEED=hash_seed).returncode == 0
    assert_same_tables(voltcab.Results.load(tmp_path / "1"), voltcab.Results.load(tmp_path / "2"))


@pytest.mark.slow
def test_five_seeds_give_five_results_and_the_same_five_again():
    first, second = ([voltcab.run(on_plane(seed=seed)).summary["profit"] for seed in range(5)] for _ in range(2))
    assert first == second and len(set(first)) == 5


@pytest.mark.parametrize(
    "change", [{"dispatch.d": 1.5}, {"fleet.size": 3}, {"stations.count": 1}, {"network.metric": "euclidean"}]
)
def test_variants_meet_the_same_riders(grid_file, change):
    scenario, columns = on_grid(grid_file), ["request_s", "origin", "destination"]
    assert voltcab.run(scenario).riders[columns].equals(voltcab.run(scenario.changed(change)).riders[columns])


@pytest.mark.slow
def test_runs_in_other_threads_and_copies_of_results_are_the_same(grid_file):
    scenario = on_grid(grid_file)
    here = voltcab.run(scenario)
    with ThreadPoolExecutor(2) as pool:
        for there in pool.map(voltcab.run, [scenario] * 4):
            assert_same_tables(here, copy.deepcopy(there))
