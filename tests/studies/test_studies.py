import itertools
import json

import numpy as np
import pandas as pd
import pytest
from cities import lonlat, on_grid, on_plane, write_trips
from cities import voltcab as command
from scipy import stats

import voltcab
from voltcab import InfeasibleError, InputError, Scenario
from voltcab.files.text import shield_formula
from voltcab.studies import running


@pytest.mark.slow
def test_compare_equals_single_runs_and_scipys_paired_test():
    scenario = on_plane()
    study = voltcab.compare(scenario, {"fleet.size": [6, 9]}, seeds=4, workers=1)
    served = [
        [voltcab.run(scenario.changed({"fleet.size": n, "seed": s})).summary["served"] for s in range(1, 5)]
        for n in (6, 9)
    ]
    assert study.runs.served.tolist() == served[0] + served[1]
    row = study.tables["comparison"].query("figure == 'served'").iloc[1]
    assert (row.low, row.high) == pytest.approx(tuple(stats.ttest_1samp(served[1], 0).confidence_interval()))
    assert (row.difference_low, row.difference_high) == pytest.approx(
        tuple(stats.ttest_rel(*served[::-1]).confidence_interval())
    )


@pytest.mark.slow
def test_a_changed_file_or_scenario_is_never_answered_from_an_old_run(grid_file, tmp_path):
    def study(trips, **changes):
        scenario = on_grid(grid_file, demand__file=write_trips(tmp_path / "t.csv", trips), **changes)
        found = voltcab.compare(
            scenario, {"fleet.size": [1, 2]}, seeds=1, workers=1, out=tmp_path / "out", report=False
        )
        return found.summary["reused_runs"], found.runs.revenue[0]

    assert study([(0, 100, 101)]) == (0, pytest.approx(4.1))
    assert study([(0, 100, 101)]) == (2, pytest.approx(4.1))
    assert study([(0, 100, 102)]) == (0, pytest.approx(5.2))
    assert study([(0, 100, 102)], fares__base=4) == (0, pytest.approx(6.2))
    for kept in (tmp_path / "out/finished-runs").iterdir():
        kept.write_text(kept.read_text().replace("4.1", "9.1"))
    assert study([(0, 100, 101)]) == (0, pytest.approx(4.1))


@pytest.mark.slow
def test_the_command_reports_a_failed_run_and_keeps_the_others(tmp_path):
    (tmp_path / "good.csv").write_text("x_km,y_km\n1,1\n")
    arguments = ("--set", "demand.trips_per_day=200", "--vary", "stations.file=good.csv,=1+1.csv", "--seeds", 2)
    done = command("compare", "uniform-square", *arguments, "--workers", 1, "--out", "out", cwd=tmp_path)
    assert done.returncode == 1 and "2 of 4 runs failed" in done.stderr and "does not exist" in done.stderr
    runs = pd.read_csv(tmp_path / "out/runs.csv")
    assert runs.service_rate.notna().tolist() == [True, True, False, False]
    assert runs["stations.file"][2] == "'=1+1.csv" == shield_formula("=1+1.csv")


@pytest.mark.slow
def test_size_meets_the_smallest_row_of_table_6():
    scenario = Scenario.load("uniform-square", {"demand.trips_per_day": 5 * 1440, "stations.count": 40})
    summary = voltcab.size(scenario, 0.9, workers=1).summary
    assert summary["fleet_size"] == pytest.approx(126, rel=0.04)
    assert summary["fleet_size_low"] < summary["fleet_size"] < summary["fleet_size_high"]


@pytest.mark.slow
@pytest.mark.parametrize(("of", "figure"), [("trips", "service_rate"), ("km", "workload_served")])
def test_size_equals_trying_every_fleet(of, figure):
    scenario = on_plane(demand__trips_per_day=800)
    every = (
        voltcab.compare(scenario, {"fleet.size": range(1, 14)}, seeds=2, workers=1)
        .runs.groupby("fleet.size")[figure]
        .mean()
    )
    assert voltcab.size(scenario, 0.8, of=of, seeds=2, workers=1).summary["fleet_size"] == (every >= 0.8).idxmax()


@pytest.mark.slow
def test_the_frontier_and_its_cheapest_point(tmp_path):
    scenario = on_plane(
        hours=12, warmup_hours=4, fleet__battery_kwh=5, stations__ports=1, stations__kw=11, demand__trips_per_day=700
    )
    study = voltcab.size(scenario, 0.8, seeds=2, ports=[2, 3, 12], car_cost=10, port_cost=3, workers=1, out=tmp_path)
    frontier = study.tables["frontier"].dropna(subset="fleet_size")
    assert frontier.fleet_size.iloc[0] > frontier.fleet_size.iloc[-1]
    cheapest = frontier.loc[(10 * frontier.fleet_size + 3 * frontier.ports).idxmin()]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["fleet_size"], summary["ports"]) == (cheapest.fleet_size, cheapest.ports)


@pytest.mark.slow
def test_an_unreachable_target_names_its_cause():
    with pytest.raises(InfeasibleError, match=r"unreachable.*too low on charge"):
        voltcab.size(on_plane(fleet__battery_kwh=0.5, demand__trips_per_day=300), 0.95, seeds=2, workers=1)


@pytest.fixture
def scarce(grid_file, tmp_path):
    """Small batteries, and riders in the north-east only."""
    ends = np.random.default_rng(0).choice([133, 134, 135, 143, 144, 145, 153, 154, 155], (400, 2)).tolist()
    trips = write_trips(tmp_path / "t.csv", [(70 * n + 1, *pair) for n, pair in enumerate(ends)])
    changes = {
        "fleet__size": 4,
        "fleet__battery_kwh": 2,
        "stations__ports": 1,
        "stations__kw": 11,
        "stations__count": 1,
    }
    changes |= {"charging__policy": "nearest", "charging__below_soc": 0.4, "riders__patience_s": 240}
    return on_grid(grid_file, demand__file=trips, demand__trips_per_day=900, hours=8, **changes)


@pytest.mark.slow
def test_site_finds_what_exhaustive_simulation_finds(scarce, tmp_path):
    nodes = [100, 150, 122, 133, 144, 155]
    pd.DataFrame(map(lonlat, nodes), columns=["lon", "lat"]).to_csv(tmp_path / "places.csv", index=False)
    study = voltcab.site(
        scarce, 2, candidates=tmp_path / "places.csv", layouts=14, seeds=3, workers=1, out=tmp_path / "out"
    )

    def served(changes):
        return [voltcab.run(scarce.changed(changes | {"seed": seed})).summary["service_rate"] for seed in (1, 2, 3)]

    def sites(pair):
        return [{"at": list(lonlat(node)), "ports": pair.count(node)} for node in dict.fromkeys(pair)]

    best = max(
        (served({"stations.sites": sites(pair)}) for pair in itertools.combinations_with_replacement(nodes, 2)), key=sum
    )
    found = served({"stations.file": tmp_path / "out/stations.csv"})
    assert found == study.runs.query("layout == 'sited'").service_rate.tolist()
    assert found == best or stats.ttest_rel(found, best).pvalue > 0.05
    assert np.mean(found) >= np.mean(best) - 2 * np.std(best, ddof=1) - 1e-9
    assert not set(study.summary["search_seeds"]) & set(study.runs.seed)
    assert study.runs.layout.unique().tolist() == ["sited", "random", "demand-weighted", "existing"]
    assert len(json.loads((tmp_path / "out/stations.geojson").read_text())["features"]) == len(study.tables["stations"])


@pytest.mark.slow
def test_site_keeps_within_budget_caps_and_existing_stations(scarce):
    options = {"port_costs": {11: 10, 50: 35}, "site_cost": 5, "most_ports": 2, "layouts": 9, "seeds": 2, "workers": 1}
    study = voltcab.site(scarce, budget=60, keep_existing=True, **options)
    stations = study.tables["stations"]
    new = stations[stations.new]
    assert (
        (new.ports * new.kw.map(options["port_costs"])).sum() + 5 * new.station.nunique() == study.summary["cost"] <= 60
    )
    assert new.groupby("station").ports.sum().max() <= 2
    for baseline in study.runs.query("layout in ['random', 'demand-weighted']").itertuples():
        assert 10 * (baseline.ports - 1) + 5 * (baseline.stations - 1) <= 60
    assert stations[~stations.new].equals(study.tables["existing"])
    with pytest.raises(InfeasibleError, match="budget binds"):
        voltcab.site(scarce, budget=12, **options)
    with pytest.raises(InputError, match="ports, or a budget"):
        voltcab.site(scarce)


@pytest.mark.slow
def test_the_objective_decides_whether_a_dear_port_pays(scarce):
    options = {"port_costs": {11: 1e4, 50: 1e8}, "layouts": 9, "seeds": 2, "workers": 1}
    powers = [
        voltcab.site(scarce, 1, objective=name, **options).tables["stations"].kw[0] for name in ("service", "profit")
    ]
    assert powers == [50, 11]


@pytest.mark.slow
def test_site_on_a_plane_writes_stations_that_run(tmp_path):
    scenario = on_plane(fleet__battery_kwh=3)
    study = voltcab.site(scenario, 3, layouts=4, seeds=2, workers=1, out=tmp_path)
    assert (
        voltcab.run(scenario.changed({"stations.file": tmp_path / "stations.csv"})).summary["served"]
        == study.runs.served[0]
    )


@pytest.mark.parametrize("objective", ["service", "profit"])
def test_site_does_not_choose_a_layout_for_its_rides_on_borrowed_energy(objective, tmp_path, monkeypatch):
    (tmp_path / "places.csv").write_text("name,x_km,y_km\nLender,1,1\nHonest,2,2\n")
    usual = voltcab.run(on_plane(hours=1)).summary | {"needs": [], "losses": [], "sessions": 1, "settle_days": 19}

    def chosen(borrowed):
        def execute(job):
            if job.settings["stations"]["sites"][0]["name"] == "Lender":
                return usual | {"service_rate": 0.9, "revenue": 900, "profit": 800, "energy_borrowed_share": borrowed}
            return usual | {"service_rate": 0.8, "revenue": 800, "profit": 700, "energy_borrowed_share": 0}

        monkeypatch.setattr(running, "execute", execute)
        options = {"candidates": tmp_path / "places.csv", "objective": objective, "seeds": 2, "workers": 1}
        return voltcab.site(on_plane(hours=1), 1, **options).tables["stations"].name[0]

    assert (chosen(borrowed=0.01), chosen(borrowed=0.3)) == ("Lender", "Honest")
