"""The bounds and the fluid model of Varma, Castro and Maguluri."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import voltcab
from voltcab import InfeasibleError, InputError, Scenario
from voltcab.planning import bounds, fluid

NO_SPACE = fluid.System(
    requests_per_h=1200,
    trip_km=8,
    kmh=32,
    slot_h=30,
    warmup_h=20,
    ports=500,
    charge_kw=20,
    usable_kwh=32,
    kwh_per_km=5 / 32,
    pickup=fluid.Law(0),
    to_charger=fluid.Law(0),
)


def test_proposition_1():
    assert bounds.steady(1200, 0.25, 5, 20, 0.9) == pytest.approx((337.5, 67.5))
    with pytest.raises(InputError, match="service"):
        bounds.steady(1200, 0.25, 5, 20, 90)


@pytest.mark.parametrize(("beta", "exponent"), [(1, 0.508), (0.906, 0.547), (0.803, 0.599), (0.714, 0.643)])
def test_table_2(beta, exponent):
    assert bounds.spare_cars_exponent(beta, trips_per_charge=32) == pytest.approx(exponent, abs=6e-4)


@given(st.floats(1, 8), st.floats(2, 10), st.floats(0.3, 1))
def test_theorem_3_equals_a_linear_program_when_trips_are_short(amplitude, peak_h, service):
    trip_h, valley, valley_h, ratio = 1e-6, 1e8, 14, 0.25
    found = bounds.peak_and_valley(valley, valley * amplitude, valley_h, peak_h, trip_h, 5, 20, service)
    # Cars; then those riding and those charging, in the valley and in the peak.
    riding = service * 100 * (valley_h + amplitude * peak_h)
    best = linprog(
        [1, 0, 0, 0, 0],
        [[-1, 1, 0, 1, 0], [-1, 0, 1, 0, 1]],
        [0, 0],
        [[0, valley_h, peak_h, 0, 0], [0, 0, 0, valley_h, peak_h]],
        [riding, riding * ratio],
        [(0, None), (0, 100), (0, 100 * amplitude), (0, None), (0, None)],
    )
    assert found.fewest_cars.cars <= best.fun * (1 + 1e-4)
    if found.case != 2:  # in between, the theorem's bound is looser than the program's
        assert found.fewest_cars.cars == pytest.approx(best.fun, rel=1e-4)
    assert found.fewest_cars.ports >= found.fewest_ports.ports and found.fewest_cars.cars <= found.fewest_ports.cars


def test_theorem_3_by_hand():
    found = bounds.peak_and_valley(100, 400, 16, 8, 0.25, 5, 20, 0.9)
    assert (found.case, found.peak_service) == (3, 0.85)
    assert found.fewest_ports == pytest.approx((85 + 11.25 - 3.125, 11.25))
    assert found.fewest_cars == pytest.approx((85 + 11.25 - 8.125 - 3.125, 11.25 + 4.0625))


@pytest.mark.slow
def test_without_empty_driving_the_fluid_meets_proposition_1():
    assert fluid.fleet_for(NO_SPACE, 0.9).cars == pytest.approx(337.5, abs=2)


def test_the_fluid_names_the_ports_when_they_bind():
    assert fluid.solve(replace(NO_SPACE, ports=30), 400).service_rate == pytest.approx(30 * 20 / 1.25 / 1200, abs=0.005)
    with pytest.raises(InfeasibleError, match="30 ports bind"):
        fluid.fleet_for(replace(NO_SPACE, ports=30, slot_h=3, warmup_h=2, initial_share=0), 0.9)


def test_the_fluid_follows_demand_over_time():
    course = fluid.solve(replace(NO_SPACE, requests_per_h=[200, 800], slot_h=4, warmup_h=0), 400)
    assert np.interp([3.9, 7.9], course.hours, course.busy) == pytest.approx([50, 200], rel=0.01)


def test_a_repeated_day_serves_what_the_ports_can_charge():
    scarce = replace(NO_SPACE, ports=30, slot_h=3, warmup_h=0, initial_share=0.2)
    sustained = 30 * 20 / 1.25 / 1200
    assert fluid.solve(scarce, 400).service_rate > sustained + 0.2
    assert fluid.solve(replace(scarce, most_repeats=6), 400).service_rate == pytest.approx(sustained, abs=0.015)


def test_a_law_is_found_from_noisy_points():
    rng = np.random.default_rng(0)
    counts = rng.uniform(20, 400, 300)
    assert fluid.fit_law(counts, 99 * counts**-0.57 * rng.lognormal(0, 0.05, 300)) == pytest.approx(
        (99, 0.57), rel=0.04
    )


@pytest.mark.slow
def test_the_fluid_fleet_is_within_5_percent_of_the_simulators():
    figures = voltcab.plan("fluid", "uniform-square", simulate=False).figures

    def served(cars):
        scenarios = (Scenario.load("uniform-square", {"fleet.size": round(cars), "seed": seed}) for seed in (1, 2))
        return np.mean([voltcab.run(scenario).summary["service_rate"] for scenario in scenarios])

    assert served(figures["fleet_size"] / 1.05) < 0.9 < served(figures["fleet_size"] / 0.95)
    assert figures["fleet_size"] > figures["lower_bound"] == pytest.approx(352, abs=3)
