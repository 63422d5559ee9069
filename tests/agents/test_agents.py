"""Small days whose every figure can be worked out by hand."""

import numpy as np
import pytest
from cities import lonlat, on_grid, on_line, on_plane, rows, write_trips
from hypothesis import given
from hypothesis import strategies as st
from invariants import check_invariants
from scipy.integrate import quad

import voltcab
from voltcab.world.vehicle_types import VehicleType


@pytest.mark.slow
def test_one_ride_in_full():
    results = on_line([(0, 0.5)], [(60, 4, 14)], riders__boarding_s=30, costs__per_vehicle_day=24).results()
    rider, summary = results.riders.iloc[0], results.summary
    assert (rider.pickup_s, rider.dropoff_s, rider.km, rider.fare) == (300, 930, 10, 3 + 22)
    assert results.activities.state.tolist() == ["idle", "to_pickup", "with_rider", "idle"]
    assert results.activities.end_kwh.tolist() == [50, 46, 36, 36]
    assert (summary["mean_wait_s"], summary["profit"]) == (240, pytest.approx(25 - 14 * 0.3 - 10))


def test_a_car_at_three_percent_is_refused_a_long_trip():
    results = on_line([(0, 0.03)], [(60, 0, 50)]).results()
    assert results.riders.outcome.tolist() == ["low_charge"]
    assert (results.summary["revenue"], results.activities.end_kwh.min()) == (0, 3)


def test_the_reserve_covers_the_drive_to_a_station():
    def outcome(after):
        model = on_line([(0, 0.3)], [(0, 0, 20)], [(0, [50])], fleet__reserve_after=after)
        return model.results().riders.outcome[0]

    assert (outcome("trip"), outcome("station")) == ("served", "low_charge")


@pytest.mark.slow
def test_a_car_that_runs_out_stops_where_it_did_and_earns_nothing():
    model = on_line([(0, 0.3)], [(3000, 30, 31)], [(100, [50])])
    model.fleet.vehicles[0].go_charge(model.fleet.stations[0], 1.0)
    results = model.results()
    check_invariants(results)
    stranded = rows(results, "stranded").iloc[0]
    assert (stranded.start_s, results.nodes.x_km[stranded.from_node]) == pytest.approx((1800, 30))
    assert (results.summary["stranded"], results.summary["revenue"]) == (1, 0)


def test_without_stations_the_run_ends_normally():
    results = voltcab.run(on_plane(stations__count=0, fleet__battery_kwh=3))
    check_invariants(results)
    assert results.summary["energy_charged_kwh"] == 0 < results.summary["lost"]["low_charge"]


def test_fifteen_cars_at_one_port_charge_one_at_a_time_in_order():
    results = on_line([(1, 0.11)] * 15, stations=[(0, [140])]).results()
    check_invariants(results)
    charging, queueing = rows(results, "charging"), rows(results, "queueing")
    assert charging.start_s.tolist() == pytest.approx([60 + 1800 * turn for turn in range(15)])
    assert (queueing.end_kwh == queueing.start_kwh).all()
    assert results.summary["charger_wait_h"] == pytest.approx(sum(range(15)) / 2)
    assert results.summary["peak_kw"] == pytest.approx(140)


def test_the_first_car_gets_the_fastest_port_within_its_own_limit():
    results = on_line([(1, 0.1), (2, 0.1)], stations=[(0, [11, 350])], fleet__max_kw=100).results()
    assert rows(results, "charging").kw.tolist() == [100, 11]


@pytest.mark.parametrize("step_s", [1, 60, 7200])
def test_a_taper_ends_exactly_at_full(step_s):
    changes = {
        "fleet__curve": "taper",
        "fleet__max_kw": 50,
        "charging__to_soc": 1.0,
        "step_s": step_s,
        "hours": 3,
    }
    charge = rows(on_line([(0, 0.1)], stations=[(0, [50])], **changes).results(), "charging").iloc[0]
    assert charge.end_kwh == 100
    assert charge.end_s == pytest.approx(3600 * (70 / 50 + 20 / 45 * np.log(10)))


@pytest.mark.slow
@given(st.floats(0, 60), st.floats(0, 60), st.floats(5, 300))
def test_the_charge_curve_equals_its_integral(one, other, port_kw):
    kind, (low, high) = VehicleType("", 60, 0.2, 100, "taper"), sorted([one, other])
    hours = quad(lambda kwh: 1 / min(port_kw, np.interp(kwh, [48, 60], [100, 10])), low, high, limit=200)[0]
    seconds = kind.charge_s(low, high, port_kw)
    assert seconds == pytest.approx(hours * 3600, rel=1e-4, abs=1e-6)
    assert kind.kwh_after(low, seconds, port_kw) == pytest.approx(high, abs=1e-9)


@pytest.mark.parametrize(
    ("interrupt", "outcomes"),
    [("never", ["no_vehicle"] * 2), ("at-station", ["no_vehicle", "served"]), ("always", ["served"] * 2)],
)
def test_when_charging_can_be_interrupted(interrupt, outcomes):
    riders = [(120, 8, 7), (1200, 0, 1)]
    model = on_line([(10, 0.5)], riders, [(0, [60])], charging__below_soc=0.8, charging__interrupt=interrupt)
    results = model.results()
    check_invariants(results)
    assert results.riders.outcome.tolist() == outcomes


@pytest.mark.slow
def test_an_interrupted_car_finishes_its_street(grid_file, tmp_path):
    trips = write_trips(tmp_path / "trips.csv", [(90, 105, 115)])
    scenario = on_grid(grid_file, demand__file=trips, fleet__size=1, stations__sites=[{"at": list(lonlat(100))}])
    activities = voltcab.run(scenario).activities
    assert activities[["state", "end_s", "to_node", "km"]][:2].to_numpy().tolist() == [
        ["to_station", 120, 103, 1.0],
        ["to_pickup", 240, 105, 1.0],
    ]


def test_a_patient_rider_waits_for_a_car_to_come_free():
    def second(**changes):
        return on_line([(0, 1)], [(0, 0, 5), (10, 6, 9)], **changes).results().riders.iloc[1]

    assert second().outcome == "no_vehicle"
    assert second(riders__retry_s=60).pickup_s == 370
    assert second(riders__retry_s=60, riders__patience_s=330).outcome == "no_vehicle"


def test_a_ride_under_way_at_the_end_is_finished():
    results = on_line([(0, 1)], [(3500, 0, 50)], hours=1).results()
    assert (results.summary["served"], results.activities.end_s.max()) == (1, 6500)


def test_a_car_stuck_above_its_threshold_goes_to_charge():
    results = on_line([(0, 0.22)], [(0, 0, 9), (9000, 0, 9)], [(0, [50])], fleet__reserve_soc=0.2).results()
    assert results.riders.outcome.tolist() == ["low_charge", "served"]


def test_the_warm_up_is_left_out():
    summary = on_line([(0, 1), (0, 0.1)], [(0, 0, 5), (7200, 5, 9)], [(0, [35])], warmup_hours=1).results().summary
    assert (summary["requests"], summary["vehicle_km"], summary["energy_charged_kwh"]) == pytest.approx((1, 4, 35))


def test_mixed_fleets_keep_their_shares_and_behaviours():
    types = [
        {"preset": "nissan-leaf", "share": 3},
        {"preset": "hyundai-ioniq-5", "charging": {"policy": "nearest"}},
    ]
    results = voltcab.run(on_plane(fleet__types=types, hours=1))
    vehicles = results.vehicles
    assert vehicles.groupby("battery_kwh").size().to_dict() == {35.1: 6, 75.6: 2}
    assert (vehicles.battery_kwh / vehicles.kwh_per_km / 1.609344).round(-1).unique().tolist() == [130, 290]
    assert set(vehicles.type[rows(results, "to_station").vehicle]) == {"nissan-leaf"}
