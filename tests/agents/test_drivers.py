import numpy as np
import pytest
from cities import on_line, on_plane, rows
from invariants import check_invariants

import voltcab
from voltcab import InputError
from voltcab.world import build_world


@pytest.fixture
def shifts(tmp_path):
    def write(*lines):
        (path := tmp_path / "shifts.csv").write_text("\n".join(["driver,start,end,home_charging", *lines]))
        return path

    return write


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", ["closest", "look-ahead", "pooled"])
def test_a_driver_finishes_the_ride_under_way_and_takes_no_other(shifts, dispatch):
    riders = [(0, 0, 1), (7000, 0, 20), (7300, 20, 21), (9000, 20, 25)]
    changes = {"drivers__file": shifts("a,01:00,02:00,no"), "dispatch__policy": dispatch, "fleet__seats": 4}
    results = on_line([(0, 0.9)], riders, **changes).results()
    assert (results.riders.outcome == "served").tolist() == [False, True, False, False]
    off = rows(results, "off_shift")
    assert off[["start_s", "end_s"]].to_numpy().tolist() == [[0, 3600], [results.riders.dropoff_s[1], 36000]]
    assert results.summary["on_duty_h"] == pytest.approx((results.riders.dropoff_s[1] - 3600) / 3600)


def test_off_shift_a_car_leaves_its_port_and_charges_at_home(shifts):
    changes = {"drivers__file": shifts("a,22:00,00:30,yes", "b,22:00,00:30,no"), "drivers__home_kw": 10}
    changes |= {"drivers__home_per_kwh": 0.3, "prices__per_kwh": 0.1, "stations__efficiency": 0.8}
    results = on_line([(0, 0.1)] * 2, stations=[(0, [40, 40])], **changes).results()
    assert rows(results, "charging").end_s.tolist() == [1800, 1800]
    assert rows(results, "off_shift").end_kwh.tolist() == [100, 30]
    assert results.summary["charging_cost"] == pytest.approx((40 * 0.1 + 70 * 0.3) / 0.8)
    assert results.station_load.kw.sum() / 4 == pytest.approx(40 / 0.8)
    assert results.charging.start_s[results.charging.home_kwh > 1e-9].max() == 1800 + 7 * 3600 - 60
    check_invariants(results)


def test_drawn_shifts_keep_their_shares_follow_demand_and_extend_a_smaller_fleet():
    changes = {"drivers__shift_hours": [[2, 3], [6, 1]], "drivers__home_share": 0.4, "hours": 24}
    changes["demand__hourly"] = [0] * 9 + [1] * 6 + [0] * 9
    small, large = (build_world(on_plane(fleet__size=size, **changes)).roster for size in (50, 400))
    assert np.mean(large.end_s - large.start_s) / 3600 == pytest.approx(3, abs=0.05)
    assert large.at_home.mean() == pytest.approx(0.4, abs=0.01)
    assert large.start_s[:50].tolist() == small.start_s.tolist()
    assert np.quantile((large.start_s + large.end_s) / 7200, [0, 0.5, 1]) == pytest.approx([9, 12, 15], abs=0.2)
    early = build_world(on_plane(drivers__starts=[0] * 5 + [1] + [0] * 18, **changes)).roster
    assert (early.start_s // 3600 == 5).all()


def test_a_shift_file_that_does_not_fit_says_so(shifts):
    assert "fleet.size = 1" in build_world(on_plane(drivers__file=shifts("a,01:00,02:00,no"))).notes[-1]
    with pytest.raises(InputError, match="no shift within the run"):
        build_world(on_plane(drivers__file=shifts("a,1999-01-01 01:00,1999-01-01 02:00,no")))


@pytest.mark.slow
def test_a_fleet_on_shifts_settles_with_its_home_charging():
    changes = {"drivers__shift_hours": 6, "drivers__home_share": 0.5, "fleet__size": 40, "fleet__energy": "speed"}
    results = voltcab.run(on_plane(hours=24, settle=True, demand__trips_per_day=800, **changes))
    check_invariants(results)
    assert (
        abs(results.summary["energy_borrowed_share"]) <= 0.03
        and results.summary["energy_at_home_kwh"] > 0.4 * results.summary["energy_used_kwh"]
    )


@pytest.mark.slow
def test_other_drivers_wait_as_pollaczek_and_khinchine_say():
    changes = {"stations__public_use": 0.5, "stations__public_stay_s": 120, "hours": 1000, "step_s": 86400}
    summary = on_line([], stations=[(0, [50])], **changes).results().summary
    assert summary["others_port_use"] == pytest.approx(0.5, rel=0.03)
    assert summary["others_wait_s"] == pytest.approx(0.5 / (1 - 0.5) * (1 + 1 / 3.5) / 2 * 120, rel=0.07)


def test_other_drivers_keep_their_hours_share_the_queue_and_stay_out_of_depots():
    changes = {"stations__public_use": [0.9] * 5 + [0] * 19, "stations__public_stay_s": 600}
    changes["stations__depots"] = [{"at": [100, 0], "ports": 1}]
    results = on_line([(10, 0.19), (100, 0.1)], stations=[(0, [50])], **changes).results()
    others, ours = results.other_drivers, rows(results, "charging", 0).iloc[0]
    assert others.arrival_s.max() < 5 * 3600 and (others.station == 0).all()
    assert ours.start_s == others.end_s[others.arrival_s < 600].max() > 600
    assert others.start_s[others.arrival_s > 600].min() == ours.end_s
    assert results.summary["energy_from_grid_kwh"] == pytest.approx(71 + 70)
    assert results.station_load.others_kw.sum() / 4 == pytest.approx(50 * (others.end_s - others.start_s).sum() / 3600)
    check_invariants(results)
