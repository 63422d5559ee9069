import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cities import START, grid_graph, on_grid, on_line, on_plane, rows, write_graphml, write_trips
from hypothesis import given, settings
from hypothesis import strategies as st
from invariants import check_invariants
from scipy.integrate import quad

import voltcab
from voltcab import InputError, PolicyError
from voltcab.scenario.fleet_sections import FleetSettings, VehicleTypeSettings
from voltcab.scenario.policy_lookup import BUILT_IN
from voltcab.world.battery import VehicleType

COLD_KW = (1.3 * 49 + 63.4 * 7 + 1748.1) / 1000
COLD = {"fleet__energy": "speed", "weather__temperature_c": -7}
AT_60_KMH = np.interp(60 / 1.609344, [32.5, 37.5], [0.953, 0.996])
EVERYTHING = COLD | {
    "fleet__curve": "measured",
    "fleet__battery_kwh": 9,
    "fleet__size": 14,
    "stations__count": 2,
    "stations__ports": 2,
    "stations__efficiency": 0.87,
    "stations__plug_s": 200,
    "stations__public_use": 0.3,
    "stations__cap_kw": 80,
    "stations__depots": [{"at": [-87.7, 41.85], "ports": 1}],
    "stations__outages": [{"from_hour": 1, "to_hour": 1.5, "ports": 1}],
    "drivers__shift_hours": [[1, 1], [3, 2]],
    "drivers__home_share": 0.4,
    "drivers__home_per_kwh": 0.3,
    "prices__tariff": {"00:00": 0.1, "01:10": 0.2},
    "costs": {"per_kw_month": 30, "per_port": 5e4, "per_site": 1e4, "per_battery_kwh": 99, "per_driver_hour": 15},
    "carbon__grid_g_per_kwh": 400,
    "riders__boarding_s": 20,
}


def test_each_street_counts_at_its_own_speed(tmp_path):
    graph = nx.subgraph(grid_graph(), [100, 101, 102]).copy()
    for a, b in ((101, 102), (102, 101)):
        graph[a][b][0]["maxspeed"] = "70"
    trips = write_trips(tmp_path / "trips.csv", [(0, 100, 102)])
    changes = {"demand__file": trips, "hours": 1, "start": START, "fleet__size": 1, "fleet__kwh_per_km": 0.2}
    results = voltcab.run(on_grid(write_graphml(graph, tmp_path / "g.graphml"), **changes, **COLD))
    ride = rows(results, "with_rider").iloc[0]
    slow, fast = (
        np.interp(30 / 1.609344, [17.5, 22.5], [1.035, 0.952]),
        np.interp(70 / 1.609344, [42.5, 47.5], [1.037, 1.099]),
    )
    assert ride.start_kwh - ride.end_kwh == pytest.approx(0.1 * (slow + fast) + COLD_KW * (1 / 60 + 1 / 140), rel=1e-5)


def test_a_waiting_car_heats_by_the_hour(tmp_path):
    (weather := tmp_path / "w.csv").write_text("time,temp_c\n00:30,-7\n01:30,35\n12:00,0\n")
    results = on_line([(0, 0.9)], fleet__energy="speed", weather__file=weather, hours=2).results()
    assert results.summary["energy_auxiliary_kwh"] == pytest.approx(2.256 + 1.122, abs=2e-3)
    assert results.activities.end_kwh.iloc[-1] == pytest.approx(90 - results.summary["energy_auxiliary_kwh"])
    doubled = on_line([(0, 0.9)], fleet__climate_factor=2, hours=1, **COLD).results()
    assert doubled.summary["energy_auxiliary_kwh"] == pytest.approx(2 * COLD_KW - 0.975, abs=1e-3)


@pytest.mark.parametrize(("margin_kwh", "outcome"), [(1e-4, "served"), (-1e-4, "low_charge")])
def test_a_ride_needs_its_heating_and_the_way_to_a_station(margin_kwh, outcome):
    needed_kwh = 30 * AT_60_KMH + COLD_KW * (30 + 10) / 60
    changes = {"fleet__reserve_after": "station", "riders__boarding_s": 600, "charging__policy": "none"}
    results = on_line([(0, (needed_kwh + margin_kwh) / 100)], [(0, 5, 20)], [(30, [50])], **changes, **COLD).results()
    assert results.riders.outcome.tolist() == [outcome]


def test_a_waiting_car_goes_to_charge_or_else_keeps_the_way_to_a_station():
    charged = on_line([(0, 0.25)], stations=[(10, [50])], **COLD).results()
    assert rows(charged, "to_station").start_s.iloc[0] == pytest.approx(5 / COLD_KW * 3600, abs=600)
    never = on_line([(0, 0.25)], stations=[(10, [50])], charging__policy="none", **COLD).results()
    assert never.activities.end_kwh.iloc[-1] == pytest.approx(10 * AT_60_KMH + COLD_KW / 6)


def test_a_car_sent_too_far_stops_where_its_energy_ends():
    model = on_line([(0, 0.1)], charging__policy="none", **COLD)
    model.fleet.vehicles[0].reposition(model.fleet.network.add_nodes(np.array([[50.0, 0]]))[0])
    results = model.results()
    assert results.summary["vehicle_km"] == pytest.approx(10 / (AT_60_KMH + COLD_KW / 60), abs=1e-4)
    assert results.summary["stranded"] == 1


def test_weather_that_has_no_effect_is_warned_of():
    assert "fleet.energy" in voltcab.run(on_plane(weather__temperature_c=-7, hours=0.1)).summary["notes"][-1]


def test_a_user_replaces_the_energy(tmp_path, monkeypatch):
    source = "import voltcab\nclass Own(voltcab.Energy):\n def multiple(self, kmh): return kmh / 15\n"
    source += " def auxiliary_kw(self, c): return 0\nclass Bad(Own):\n def auxiliary_kw(self, c): return -1\n"
    (tmp_path / "own_energy.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    summary = voltcab.run(on_plane(fleet__energy="own_energy:Own", fleet__kwh_per_km=0.1, hours=1)).summary
    assert summary["energy_used_kwh"] == pytest.approx(0.2 * summary["vehicle_km"])
    with pytest.raises(PolicyError, match=r"Bad\.auxiliary_kw"):
        voltcab.run(on_plane(fleet__energy="own_energy:Bad"))


@given(
    st.dictionaries(st.integers(0, 20), st.floats(1, 300), min_size=1, max_size=6),
    st.floats(3, 350),
    st.lists(st.floats(0, 60), min_size=2, max_size=2).map(sorted),
)
def test_a_curve_of_points_equals_its_integral(points, port_kw, ends):
    curve = [[step / 20, kw] for step, kw in sorted(points.items())]
    kind = VehicleType.of(FleetSettings(battery_kwh=60, curve=curve), VehicleTypeSettings())
    socs, powers = np.array(curve).T
    hours = quad(lambda kwh: 1 / min(port_kw, np.interp(kwh / 60, socs, powers)), *ends, points=socs * 60, limit=200)[0]
    seconds = kind.charge_s(*ends, port_kw)
    assert seconds == pytest.approx(hours * 3600, rel=1e-4, abs=1e-6)
    assert kind.kwh_after(ends[0], seconds, port_kw) == pytest.approx(ends[1], abs=1e-6)


@pytest.mark.parametrize(("preset", "kwh", "minutes"), [("tesla-model-3", 50, 18), ("nissan-leaf", 38, 40)])
def test_presets_charge_in_the_time_of_their_published_curves(preset, kwh, minutes):
    changes = {"fleet__preset": preset, "fleet__battery_kwh": kwh, "fleet__curve": "measured"}
    session = rows(on_line([(0, 0.1)], stations=[(0, [350])], **changes).results(), "charging").iloc[0]
    assert (session.end_s - session.start_s) / 60 == pytest.approx(minutes, abs=0.6)


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("fleet.curve", [[0, 100], [80, 50]], "share of charge"),
        ("fleet.energy", "sped", "Did you mean 'speed'"),
        ("stations.public_use", 16, "0 to 0.95"),
        ("costs.per_port", [[150, 1], [50, 2]], "rising power"),
        ("drivers.shift_hours", 30, "up to 24"),
        ("drivers.home_share", 0.4, "shift_hours"),
    ],
)
def test_bad_values_name_the_cure(key, value, cure):
    with pytest.raises(InputError, match=cure):
        on_plane(**{key: value})


@pytest.mark.parametrize(("slot", "policy"), [(slot, name) for slot, names in BUILT_IN.items() for name in names])
def test_every_policy_runs_with_everything_on(grid_file, slot, policy):
    results = voltcab.run(on_grid(grid_file, **EVERYTHING, fleet__seats=3, **{f"{slot}.policy": policy}))
    check_invariants(results)
    assert results.summary["served"] > 10 and results.summary["stranded"] == 0


@settings(max_examples=25)
@given(
    st.sampled_from(["pooled", "look-ahead", "power-of-d"]),
    st.sampled_from(list(BUILT_IN["charging"])),
    st.sampled_from(["road", "euclidean"]),
    st.floats(-30, 45),
    st.sampled_from([0, 0.05]),
    st.sampled_from([2.5, 6]),
    st.integers(0, 99),
)
def test_energy_and_money_balance(grid_file, dispatch, charging, metric, celsius, reserve, kwh, seed):
    changes = {"weather__temperature_c": celsius, "fleet__battery_kwh": kwh, "fleet__reserve_soc": reserve}
    changes |= {"dispatch__policy": dispatch, "charging__policy": charging, "network__metric": metric, "seed": seed}
    check_invariants(voltcab.run(on_grid(grid_file, **EVERYTHING | changes, fleet__seats=2, hours=3)))


def test_a_result_with_everything_on_opens_again_and_repeats(grid_file, tmp_path):
    results = voltcab.run(on_grid(grid_file, **EVERYTHING))
    again = voltcab.Results.load(results.save(tmp_path / "out"))
    assert again.summary == results.summary and len(again.other_drivers) > 0
    pd.testing.assert_frame_equal(again.station_load, results.station_load)
    assert voltcab.run(tmp_path / "out" / "scenario.toml").summary == results.summary
    assert "load by quarter hour" in (tmp_path / "out" / "report.html").read_text()
