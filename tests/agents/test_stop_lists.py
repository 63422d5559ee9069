"""Chained and shared rides, against hand-worked days and brute force."""

import itertools
import math
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cities import grid_graph, on_grid, on_line, on_plane, rows, write_trips
from hypothesis import given, settings
from hypothesis import strategies as st
from invariants import check_invariants

import voltcab
from voltcab import Dispatch
from voltcab.network.speeds import Speeds
from voltcab.network.streets import ROAD_CLASSES
from voltcab.timing.clock import PERIODS
from voltcab.viz.report import run_report

SLOWNESS = [1.0, 2.5, 0.8, 1.7] * (PERIODS // 4)  # of each hour


@pytest.fixture(scope="module")
def changing_speeds(tmp_path_factory):
    path = tmp_path_factory.mktemp("speeds") / "speeds.json"
    Speeds(format_version=1, hourly=dict.fromkeys(ROAD_CLASSES, SLOWNESS)).save(path)
    return path


class FirstInsertion(Dispatch):
    def choose(self, rider, fleet):
        return next(filter(None, (fleet.insertion(car, rider) for car in fleet.vehicles)), None)


def one_car(riders, soc=1.0, **changes):
    changes = {"dispatch__policy": "test_stop_lists:FirstInsertion", "fleet__seats": 4} | changes
    results = on_line([(0, soc)], riders, **changes).results()
    check_invariants(results)
    return results


def test_a_shared_ride_in_full():
    results = one_car([(0, 0, 20), (120, 5, 15)], riders__boarding_s=30, fares__shared_factor=0.5)
    assert results.riders[["pickup_s", "dropoff_s", "direct_s"]].to_numpy() == pytest.approx(
        np.array([[0, 1260, 1200], [330, 960, 600]])
    )
    assert results.riders.fare.tolist() == pytest.approx([23.5, 12.5])
    legs = rows(results, "with_rider")
    assert legs.on_board.tolist() == [1, 1, 2, 1] and legs.km.tolist() == pytest.approx([1.5, 3.5, 10, 5])
    figures = [results.summary[name] for name in ("shared_share", "mean_detour", "mean_on_board")]
    assert figures == pytest.approx([1, 30 / 1200 / 2, 1.5])
    assert "Occupancy and detours" in run_report(results) and "of rides were shared" in run_report(results)


@pytest.mark.parametrize(
    ("changes", "pickup_s"),
    [({}, 420), ({"riders__max_detour": 0.19}, 2220), ({"fleet__seats": 1}, 2220), ({"riders__patience_s": 100}, None)],
)
def test_a_rider_who_cannot_share_is_chained_or_lost(changes, pickup_s):
    # Turning back from km 5 to km 3 adds four minutes to a ride of twenty.
    second = one_car([(0, 0, 20), (300, 3, 18)], **changes).riders.iloc[1]
    assert second.pickup_s == pytest.approx(pickup_s or math.nan, nan_ok=True)


@pytest.mark.parametrize(("soc", "served"), [(0.31, 2), (0.29, 1)])
def test_range_is_checked_for_the_whole_list(soc, served):
    assert one_car([(0, 0, 20), (120, 5, 30)], soc).summary["served"] == served


def test_a_charge_stop_stays_last_and_is_then_driven_to():
    changes = {"dispatch__policy": "test_stop_lists:FirstInsertion", "fleet__seats": 2}
    model = on_line([(0, 0.6)], [(0, 0, 20), (300, 10, 25)], [(30, [50])], **changes)
    model.step()
    car = model.fleet.vehicles[0]
    car.then_charge(model.fleet.stations[0], 0.8)
    assert not car.available and model.fleet.nearest(0) == model.fleet.nearest_when_free(0) == []
    for _ in range(5):
        model.step()
    assert [(stop.action, round(stop.arrival_s)) for stop in car.stops] == [
        *[("pick_up", 600), ("drop_off", 1200), ("drop_off", 1500), ("charge", 1800)]
    ]
    check_invariants(results := model.results())
    assert rows(results, "charging")[["start_s", "start_kwh", "end_kwh"]].iloc[0].tolist() == pytest.approx(
        [1800, 30, 80]
    )


def test_a_files_passengers_take_seats(grid_file, tmp_path):
    path = write_trips(tmp_path / "t.csv", [(n, 100, 105) for n in range(1, 5)])
    pd.read_csv(path).assign(passenger_count=[3, 2, 0, 6]).to_csv(path, index=False)
    changes = {"demand__file": path, "fleet__size": 1, "riders__patience_s": 3000, "riders__boarding_s": 20}
    changes |= {"dispatch__policy": "test_stop_lists:FirstInsertion", "charging__policy": "none"}
    results = voltcab.run(on_grid(grid_file, **changes, fleet__seats=4))
    check_invariants(results)
    assert results.riders.passengers.tolist() == [3, 2, 1, 6] and results.summary["served"] == 4
    assert results.riders.shared.tolist() == [True, False, True, False]
    assert sum("take one seat" in note or "to themselves" in note for note in results.summary["notes"]) == 2


BLOCKS = dict(nx.all_pairs_shortest_path_length(grid_graph()))


class CheckedAgainstBruteForce(Dispatch):
    """Walks every order of the stops that keeps the old ones' own, with times from NetworkX."""

    checked = 0

    def choose(self, rider, fleet):
        options = [fleet.insertion(car, rider) for car in fleet.vehicles]
        for car, option in zip(fleet.vehicles, options, strict=True):
            if car.rider is not None:
                old = [(stop.action, stop.rider) for stop in car.stops]
                ends = [
                    self.end_s(car, order, fleet)
                    for first, last in itertools.combinations_with_replacement(range(len(old) + 1), 2)
                    for order in [
                        [*old[:first], ("pick_up", rider), *old[first:last], ("drop_off", rider), *old[last:]]
                    ]
                ]
                assert (option.stops[-1].arrival_s if option else math.inf) == pytest.approx(min(ends))
                CheckedAgainstBruteForce.checked += bool(option) and len(old) > 2
        return min(filter(None, options), key=lambda option: option.added_s, default=None)

    def end_s(self, car, order, fleet):
        ids, limits = fleet.network.node_ids(), fleet.scenario.riders

        def seconds(a, b, at_s):
            return BLOCKS[ids[a]][ids[b]] * 60 * SLOWNESS[int(at_s // 3600) % 4]

        (node, at_s), boarding_s = fleet.turning_point(car), 0
        picked_s = {rider: rider.pickup_s for rider in car.riders}
        for number, (action, rider) in enumerate(order):
            there = rider.origin if action == "pick_up" else rider.destination
            if number == 0 and rider is car.stops[0].rider:  # a drive under way keeps its speeds
                at_s = car.until_s
            else:
                at_s += boarding_s + seconds(node, there, at_s)
            node, boarding_s = there, limits.boarding_s * (action == "pick_up")
            if action == "pick_up":
                picked_s[rider] = at_s
                broken = at_s > rider.deadline_s + 1e-6 or len(picked_s) > fleet.scenario.fleet.seats
            else:
                start_s = picked_s.pop(rider)
                allowed_s = (1 + limits.max_detour) * seconds(rider.origin, there, start_s) + limits.boarding_s
                broken = at_s - start_s > allowed_s + 1e-6
            if broken:
                return math.inf
        return at_s


@pytest.mark.slow
@pytest.mark.parametrize(("seats", "detour", "boarding_s"), [(2, 0.4, 0), (4, 1.0, 30), (3, 0.2, 15)])
def test_insertion_equals_brute_force(grid_file, changing_speeds, seats, detour, boarding_s):
    changes = {"fleet__seats": seats, "riders__max_detour": detour, "riders__boarding_s": boarding_s}
    changes |= {"fleet__size": 3, "fleet__battery_kwh": 1e4, "charging__policy": "none", "riders__retry_s": 0}
    changes |= {"dispatch__policy": "test_stop_lists:CheckedAgainstBruteForce", "network__speeds": changing_speeds}
    CheckedAgainstBruteForce.checked = 0
    check_invariants(voltcab.run(on_grid(grid_file, **changes, riders__patience_s=900)))
    assert CheckedAgainstBruteForce.checked > 20


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 999),
            "fleet__seats": st.integers(1, 6),
            "fleet__battery_kwh": st.sampled_from([3, 40]),
            "riders__max_detour": st.sampled_from([0, 0.4, 2]),
            "riders__boarding_s": st.sampled_from([0, 45]),
            "riders__retry_s": st.sampled_from([0, 60]),
            "dispatch__policy": st.sampled_from(["pooled", "pooled", "look-ahead", "test_stop_lists:FirstInsertion"]),
            "charging__policy": st.sampled_from(["look-ahead", "after-trip"]),
            "repositioning__policy": st.sampled_from(["none", "flow"]),
        }
    ),
    st.booleans(),
)
def test_no_promise_is_broken_when_speeds_change(grid_file, changing_speeds, changes, on_streets):
    changes |= {"hours": 3, "stations__count": 1, "stations__kw": 7, "fleet__size": 6}
    scenario = on_grid(grid_file, network__speeds=changing_speeds, **changes) if on_streets else on_plane(**changes)
    check_invariants(results := voltcab.run(scenario))
    assert not results.summary["stranded"]
    assert changes["dispatch__policy"] != "look-ahead" or not results.riders.shared.any()


@pytest.mark.slow
def test_pooling_serves_more_and_one_seat_shares_nothing(grid_file):
    scenario = on_grid(grid_file, dispatch__policy="pooled", demand__trips_per_day=4000, hours=2)
    alone, together = (voltcab.run(scenario.changed({"fleet.seats": seats})).summary for seats in (1, 4))
    assert (alone["shared_share"], alone["mean_detour"], alone["mean_on_board"]) == (0, 0, pytest.approx(1))
    assert together["served"] > 1.2 * alone["served"] and together["shared_share"] > 0.5


class Greedy(Dispatch):
    """Prices all riders against the same list, and so hands the operator stale insertions."""

    review_s = 60

    def match(self, riders, fleet):
        return [(rider, fleet.insertion(fleet.vehicles[0], rider)) for rider in riders]


def test_a_stale_insertion_is_priced_again():
    riders = [(0, 0, 20), (70, 5, 15), (80, 6, 14), (90, 7, 13)]
    results = one_car(riders, dispatch__policy="test_stop_lists:Greedy", fleet__seats=3, riders__patience_s=600)
    assert results.riders.outcome.eq("served").tolist() == [True, True, True, False]


def test_the_manuals_pooling_policy_shares_rides(grid_file, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/policies.md").read_text()
    (tmp_path / "my_pooling.py").write_text(re.search(r"# my_pooling.py\n(.*?)```", manual, re.DOTALL)[1])
    given = on_grid(grid_file, fleet__seats=4).to_dict() | {"dispatch": {"policy": "my_pooling:LeastAddedKm"}}
    check_invariants(results := voltcab.run(voltcab.Scenario.load(given, folder=tmp_path)))
    assert results.summary["shared_share"] > 0.2
