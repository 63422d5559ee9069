"""Whatever may differ between cars is read from their type. The types are made to differ here, to show it."""

from dataclasses import replace

import pytest
from cities import on_line, on_plane, rows
from hypothesis import given
from hypothesis import strategies as st

from voltcab.world import build_world
from voltcab.world.districts import average_car
from voltcab.world.vehicle_types import VehicleType, type_of_each_car

TYPES = [{"name": "usual"}, {"name": "other"}]


@pytest.fixture
def other_type_has(monkeypatch):
    made = VehicleType.of

    def change(**fields):
        monkeypatch.setattr(
            VehicleType, "of", lambda own, *rest: replace(made(own, *rest), **fields if own.name == "other" else {})
        )

    return change


def test_a_type_takes_the_fleets_settings():
    changes = {"fleet__seats": 3, "fleet__reserve_soc": 0.2, "costs__per_km": 0.7, "costs__per_vehicle_day": 50}
    for kind in build_world(on_plane(fleet__types=TYPES, carbon__petrol_g_per_km=99, **changes)).vehicle_types:
        assert (kind.seats, kind.reserve_soc, kind.per_km, kind.per_vehicle_day) == tuple(changes.values())
        assert kind.petrol_g_per_km == 99


@pytest.mark.parametrize("policy", ["closest-available", "batch-profit", "look-ahead", "pooled"])
def test_each_car_keeps_its_own_reserve(other_type_has, policy):
    other_type_has(reserve_soc=0.45)
    model = on_line([(3, 0.5), (0, 0.5)], [(1, 0, 10)], fleet__types=TYPES, dispatch__policy=policy)
    assert model.results().riders.vehicle.tolist() == [0]


def test_only_a_car_with_the_seats_shares_a_ride(other_type_has):
    other_type_has(seats=2)
    riders = [(1, 0, 20), (40, 1, 20), (1, 100, 120), (40, 101, 120)]
    changes = {"fleet__types": TYPES, "dispatch__policy": "pooled", "riders__patience_s": 200}
    results = on_line([(0, 1), (100, 1)], sorted(riders), **changes).results()
    assert [rows(results, "with_rider", car).on_board.max() for car in (0, 1)] == [1, 2]


def test_each_car_has_its_own_costs_and_carbon(other_type_has):
    other_type_has(per_km=2.0, per_vehicle_day=48.0, petrol_g_per_km=100.0)
    changes = {"fleet__types": TYPES, "costs": {"per_km": 1, "per_vehicle_day": 24}, "carbon__grid_g_per_kwh": 1}
    model = on_line([(0, 1), (100, 1)], [(1, 0, 10), (2, 100, 130)], **changes)
    summary = model.results().summary
    assert (summary["travel_cost"], summary["fleet_cost"]) == pytest.approx((10 + 2 * 30, 10 * (1 + 2)))
    assert summary["petrol_co2_kg"] == pytest.approx(10 * 0.184 + 30 * 0.1)
    assert (average_car(model.world).per_km, average_car(model.world).per_vehicle_day) == (1.5, 36)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(0, 60))
def test_the_shares_hold_at_every_size_and_a_larger_fleet_only_adds_cars(shares, cars):
    types = [VehicleType("", 1, 1, 1, "constant", share=share) for share in shares]
    chosen = type_of_each_car(types, cars)
    assert type_of_each_car(types, cars + 1)[:-1] == chosen
    for number, share in enumerate(shares):
        assert abs(chosen.count(number) - cars * share / sum(shares)) < 1.5
