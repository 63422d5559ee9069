import copy
import gc
import itertools
import weakref
from concurrent.futures import ThreadPoolExecutor

import mesa
import pandas as pd
import pytest
from cities import on_grid, on_plane
from cities import voltcab as command
from hypothesis import given, settings
from hypothesis import strategies as st
from invariants import check_invariants

import voltcab
from voltcab import FleetModel, Scenario
from voltcab.scenario.policy_lookup import BUILT_IN

CHOICES = {
    "seed": st.integers(0, 1000),
    "demand__trips_per_day": st.sampled_from([0, 300, 3000]),
    "fleet__size": st.integers(0, 12),
    "fleet__seats": st.sampled_from([1, 3]),
    "fleet__battery_kwh": st.sampled_from([1.0, 4.0, 40.0]),
    "fleet__initial_soc": st.sampled_from([[0, 0.3], [0.5, 1]]),
    "fleet__curve": st.sampled_from(["constant", "taper"]),
    "fleet__max_kw": st.sampled_from([10, 150]),
    "fleet__reserve_soc": st.sampled_from([0, 0.1]),
    "fleet__reserve_after": st.sampled_from(["trip", "station"]),
    "riders__patience_s": st.sampled_from([120, 900]),
    "riders__retry_s": st.sampled_from([0, 45]),
    "riders__boarding_s": st.sampled_from([0, 40]),
    "stations__count": st.integers(0, 3),
    "stations__port_kw": st.sampled_from([[7], [50, 3]]),
    "stations__cap_kw": st.sampled_from([None, 8.0]),
    "stations__queueing": st.sampled_from(["wait", "leave-for-fast", "leave-for-any"]),
    "stations__outages": st.sampled_from(
        [[], [{"from_hour": 0.5, "to_hour": 2, "ports": 1}, {"from_hour": 1, "to_hour": 1.5}]]
    ),
    "prices__tariff": st.sampled_from([None, {"00:00": -0.1, "00:40": 0.3, "02:10": 0.1}]),
    **{f"{slot}__policy": st.sampled_from(list(names)) for slot, names in BUILT_IN.items()},
    "charging__interrupt": st.sampled_from(["never", "at-station", "always"]),
}


def assert_same_tables(one, other):
    for name in ("riders", "activities", "stations"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@settings(max_examples=80)
@given(st.fixed_dictionaries(CHOICES), st.sampled_from(["road", "road", "manhattan", "plane"]))
def test_random_scenarios_keep_the_invariants_and_repeat(grid_file, changes, metric):
    scenario = on_plane(**changes) if metric == "plane" else on_grid(grid_file, network__metric=metric, **changes)
    results = voltcab.run(scenario)
    check_invariants(results)
    assert_same_tables(results, voltcab.run(scenario.changed({"step_s": 777})))


@pytest.mark.parametrize(("dispatch", "charging"), list(itertools.product(BUILT_IN["dispatch"], BUILT_IN["charging"])))
def test_every_combination_of_policies_keeps_the_invariants(grid_file, dispatch, charging):
    small = {
        "hours": 1,
        "fleet__battery_kwh": 4,
        "fleet__initial_soc": [0.1, 0.7],
        "stations__count": 2,
        "stations__ports": 1,
    }
    if charging == "congestion-aware":
        small["charging__training_days"] = 1
    for repositioning, pricing in itertools.product(BUILT_IN["repositioning"], BUILT_IN["pricing"]):
        names = {"dispatch": dispatch, "charging": charging, "repositioning": repositioning, "pricing": pricing}
        changes = small | {f"{slot}__policy": name for slot, name in names.items()}
        for scenario in (on_plane(**changes), on_grid(grid_file, **changes)):
            results = voltcab.run(scenario)
            check_invariants(results)
            assert results.summary["served"] > 0


def test_the_bundled_day_is_instructive():
    results = voltcab.run("manhattan")
    check_invariants(results)
    summary = results.summary
    assert summary["requests"] == 20000
    assert 0.75 < summary["service_rate"] < 0.9 and abs(summary["energy_borrowed_share"]) <= 0.02
    assert summary["port_use"] > 0.3 and summary["stranded"] == 0


def test_hash_seeds_do_not_change_the_tables(tmp_path):
    for hash_seed in ("1", "2"):
        arguments = ("run", "manhattan", "--set", "hours=2", "--no-report", "--out", tmp_path / hash_seed)
        assert command(*arguments, PYTHONHASHSEED=hash_seed).returncode == 0
    assert_same_tables(voltcab.Results.load(tmp_path / "1"), voltcab.Results.load(tmp_path / "2"))


def test_five_seeds_give_five_results_and_the_same_five_again():
    first, second = ([voltcab.run(on_plane(seed=seed)).summary["profit"] for seed in range(5)] for _ in range(2))
    assert first == second and len(set(first)) == 5


@pytest.mark.parametrize(
    "change", [{"dispatch.d": 1.5}, {"fleet.size": 3}, {"stations.count": 1}, {"network.metric": "euclidean"}]
)
def test_variants_meet_the_same_riders(grid_file, change):
    scenario, columns = on_grid(grid_file), ["request_s", "origin", "destination"]
    assert voltcab.run(scenario).riders[columns].equals(voltcab.run(scenario.changed(change)).riders[columns])


@pytest.mark.parametrize(("per_minute", "cars", "ports"), [(5, 126, 320), (20, 427, 1280), (20, 472, 288)])
def test_table_6_of_varma_castro_and_maguluri(per_minute, cars, ports):
    changes = {"demand.trips_per_day": per_minute * 1440, "fleet.size": cars, "stations.count": ports // 8}
    rates = [
        voltcab.run(Scenario.load("uniform-square", changes | {"seed": seed})).summary["service_rate"]
        for seed in (1, 2)
    ]
    assert sum(rates) / 2 == pytest.approx(0.9, abs=0.025)


def test_it_is_a_mesa_model():
    model = FleetModel(on_plane())
    for _ in range(30):
        model.step()
    assert (model.steps, model.now_s) == (30, 1800)
    assert len(model.agents_by_type[voltcab.Vehicle]) == 8 and len(model.agents_by_type[voltcab.Operator]) == 1
    assert len(model.agents_by_type[voltcab.Rider]) > 0 and len(model.agents_by_type[voltcab.Station]) == 10
    collected = model.datacollector.get_model_vars_dataframe()
    assert len(collected) == 30 and (collected.loc[:, "idle":].sum(axis=1) == 8).all()


def test_mesa_batch_run():
    parameters = {"scenario": [on_plane()], "fleet.size": [2, 8]}
    small, large = mesa.batch_run(FleetModel, parameters, display_progress=False)
    assert small["served"] < large["served"] == voltcab.run(on_plane()).summary["served"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("seeds", "options"), [({}, {"iterations": 4}), ({"seed": [1, 2, 3, 4]}, {}), ({"seed": [1, 2]}, {"iterations": 2})]
)
def test_batch_run_replications_differ_and_repeat(seeds, options):
    class Recorded(FleetModel):
        def __init__(self, scenario, **changes):
            super().__init__(scenario, **changes)
            first_requests.append(self.world.requests.request_s[0])

    first_requests = []
    for _ in range(2):
        mesa.batch_run(Recorded, {"scenario": [on_plane()]} | seeds, max_steps=1, display_progress=False, **options)
    assert first_requests[:4] == first_requests[4:] and len(set(first_requests)) == 4


def test_a_seed_is_given_by_position_as_a_key_or_as_mesa_does():
    scenario = on_plane(seed=9)
    models = FleetModel(scenario, 5), FleetModel(scenario, seed=5), FleetModel(scenario, rng=5)
    assert [model.world.scenario.seed for model in (*models, FleetModel(scenario, seed=None))] == [5, 5, 5, 9]


def test_runs_in_other_threads_and_copies_of_results_are_the_same(grid_file):
    scenario = on_grid(grid_file)
    here = voltcab.run(scenario)
    with ThreadPoolExecutor(2) as pool:
        for there in pool.map(voltcab.run, [scenario] * 4):
            assert_same_tables(here, copy.deepcopy(there))


def test_a_finished_model_is_freed():
    model = FleetModel(on_plane())
    results, alive = model.results(), weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None and results.summary["served"] > 0
