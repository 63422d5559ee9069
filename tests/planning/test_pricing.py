"""The models of Turan, Tucker and Alizadeh."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from voltcab import InfeasibleError
from voltcab.planning import pricing, thresholds


def papers_market(seed, units, size=10):
    rng, period_cost = np.random.default_rng(seed), 0.1 + 0.003 * units
    routes = rng.random((size, size)) * (1 - np.eye(size))
    return pricing.Market(
        requests_per_h=rng.uniform(1, 10, size),
        destinations=routes / routes.sum(axis=1, keepdims=True),
        highest_fare=40,
        trip_cost=10 * period_cost,
        charge_cost=rng.uniform(0.8, 3, size) + period_cost,
        battery_units=units,
    )


@pytest.mark.slow
@given(st.integers(0, 1000), st.integers(1, 8))
def test_proposition_1(seed, units):
    market = papers_market(seed, units, size=5)
    flows, routes = pricing.optimise(market), market.destinations
    assert flows.fares == pytest.approx((40 + (flows.marginal_cost * routes).sum(axis=1)) / 2, abs=1e-4)
    assert (
        flows.fares <= (40 + market.charge_cost + routes @ market.charge_cost + 2 * market.trip_cost) / 2 + 1e-4
    ).all()
    assert flows.profit_per_h == pytest.approx(market.requests_per_h @ (40 - flows.fares) ** 2 / 40, rel=1e-5)
    drives = flows.rides_per_h + flows.empty_per_h
    assert drives.sum(axis=0) == pytest.approx(drives.sum(axis=1), abs=1e-4)
    assert flows.units_charged_per_h.sum() == pytest.approx(drives.sum(), abs=1e-4)


def test_real_energies_by_hand():
    # Everyone rides from zone 0 to 1, where there is no charger; the car comes back empty.
    given = {
        "requests_per_h": [10, 1e-9],
        "destinations": [[0, 1], [1, 0]],
        "highest_fare": 30,
        "trip_cost": [[0, 2], [3, 0]],
    }
    given |= {"charge_cost": [0.5, np.inf], "trip_units": [[0, 1.3], [2.1, 0]]}
    flows = pricing.optimise(pricing.Market(**given, battery_units=6))
    assert flows.fares[0] == pytest.approx((30 + 2 + 3 + 0.5 * 3.4) / 2, abs=1e-4)
    with pytest.raises(InfeasibleError, match="battery binds"):
        pricing.optimise(pricing.Market(**given, battery_units=2))


@pytest.mark.slow
def test_profit_peaks_near_the_papers_seven_units():
    # The paper does not say how it drew its networks; on these, 5 to 7 units earn within 0.1% of each other.
    profits = [
        pricing.profit_by_battery(lambda units, seed=seed: papers_market(seed, units), range(3, 11))
        for seed in range(25)
    ]
    assert max(range(3, 11), key=lambda units: sum(profit[units] for profit in profits)) in (6, 7)


def test_average_costs():
    assert thresholds.uniform(0.8, 3, 9)[-1] == pytest.approx(1.1304, abs=5e-5)
    assert thresholds.from_prices(np.linspace(0.8, 3, 100_001), 9) == pytest.approx(
        thresholds.uniform(0.8, 3, 9), abs=1e-4
    )
    assert thresholds.price_with_cheap_station(0.8, 3, 9, 0.6, 0.127, 10) == pytest.approx(1.0667, abs=5e-5)


def test_proposition_3():
    limits = thresholds.uniform(0.8, 3, 200)
    best = limits[thresholds.best_battery(limits, 0.003)]
    assert thresholds.price_with_best_battery(0.8, 3, 0.003) == pytest.approx(best, abs=0.003)
    assert thresholds.best_battery(limits, 0.3) == 1


@pytest.mark.parametrize("prices", [np.linspace(0.8, 3, 2001), np.array([-0.1, 0.2, 0.2, 0.5, 0.9, 4] * 3 + [-1])])
def test_simulated_threshold_charging_pays_the_predicted_average(prices):
    limits, units, paid = thresholds.from_prices(prices, 9).tolist(), 0, []
    for price in np.random.default_rng(0).choice(prices, 300_000).tolist():
        while units < 9 and price < limits[units]:
            units += 1
            paid.append(price)
        units -= 1
    assert np.mean(paid) == pytest.approx(limits[-1], abs=0.006)
