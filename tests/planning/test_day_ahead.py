"""The integer flow against problem P1 as Ma, Connors and Vitti write it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from voltcab.planning.day_ahead import Day, plan_day


def tiny_day(seed):
    rng = np.random.default_rng(seed)
    return Day(
        start_kwh=rng.integers(16, 30, 3) / 2,
        use_kwh=rng.integers(3, 8, 6) / 2,
        epoch_h=0.5,
        lowest_kwh=2,
        highest_kwh=16,
        ports=[1, 1],
        port_kw=[24, 6],
        price_per_kwh=np.repeat(rng.uniform(0.1, 0.6, (6, 1)), 2, axis=1),
        wait_h=rng.uniform(0, 0.3, (6, 2)),
        visit_cost=2.7,
        profit_per_h=20,
    )


def papers_optimum(day):
    """Equations (1) to (11), with a variable for each car, epoch and charger."""
    cars, epochs, kw = len(day.start_kwh), len(day.use_kwh), np.array(day.port_kw)
    size = cars * epochs * len(kw)
    x, y = np.eye(2 * size).reshape(2, cars, epochs, len(kw), -1)
    gained = (y + day.use_kwh[:, None, None] * x).sum(axis=2).cumsum(axis=1).reshape(-1, 2 * size)
    without = (day.start_kwh[:, None] - day.use_kwh.cumsum()).ravel()
    rows = [
        LinearConstraint(x.sum(axis=2).reshape(-1, 2 * size), ub=1),
        LinearConstraint(x.sum(axis=0).reshape(-1, 2 * size), ub=1),
        LinearConstraint(gained, day.lowest_kwh - without, day.highest_kwh - without),
        LinearConstraint((y - kw[:, None] * day.shortest_h * x).reshape(size, -1), lb=0),
        LinearConstraint((y - kw[:, None] * day.epoch_h * x).reshape(size, -1), ub=0),
    ]
    costs = [day.visit_cost + day.profit_per_h * day.wait_h, day.price_per_kwh + day.profit_per_h / kw]
    cost = np.concatenate([np.tile(part.ravel(), cars) for part in costs])
    return milp(
        cost, constraints=rows, integrality=np.arange(2 * size) < size, bounds=Bounds(0), options={"mip_rel_gap": 0}
    ).fun


def replayed_cost(day, schedule):
    """Follow each car's plan by hand, checking every limit of P1."""
    cost, plugged = 0.0, np.zeros((len(day.use_kwh), len(day.ports)))
    for kwh, visits in zip(day.start_kwh, schedule.visits, strict=True):
        by_epoch = {visit.epoch: visit for visit in visits or ()}
        for epoch, used in enumerate(day.use_kwh if visits is not None else ()):
            if visit := by_epoch.get(epoch):
                kind, kw = visit.port_type, day.port_kw[visit.port_type]
                assert kw * day.shortest_h - 1e-6 <= visit.kwh <= kw * day.epoch_h + 1e-6
                assert visit.to_kwh <= day.highest_kwh + 1e-6 and kwh + visit.kwh >= visit.to_kwh - 1e-6
                plugged[epoch, kind] += 1
                cost += (day.price_per_kwh[epoch, kind] + day.profit_per_h / kw) * visit.kwh
                cost += day.visit_cost + day.profit_per_h * day.wait_h[epoch, kind]
            kwh += visit.kwh if visit else -used
            assert kwh >= day.lowest_kwh - 1e-6
    assert (plugged <= day.ports).all()
    return cost


@pytest.mark.parametrize("seed", range(6))
def test_it_matches_the_papers_formulation(seed):
    day = tiny_day(seed)
    schedule = plan_day(day)
    assert schedule.cost == pytest.approx(papers_optimum(day), abs=1e-4) == replayed_cost(day, schedule)


@pytest.mark.slow
@given(st.integers(0, 500), st.integers(1, 12), st.sampled_from([0.3, 1.0]))
def test_every_plan_is_feasible_off_the_grid_too(seed, cars, step_kwh):
    rng = np.random.default_rng(seed)
    day = replace(tiny_day(seed), start_kwh=rng.uniform(0, 20, cars), use_kwh=rng.uniform(0, 4, 6), step_kwh=step_kwh)
    schedule = plan_day(day)
    assert replayed_cost(day, schedule) == pytest.approx(schedule.cost) and schedule.bound <= schedule.cost + 1e-6


def test_it_plans_for_as_many_cars_as_fit():
    # Each car must charge in one of the first two epochs, and there is one port.
    day = replace(tiny_day(0), start_kwh=np.full(5, 4.0), use_kwh=np.full(6, 2.0), ports=[1, 0])
    assert sum(visits is not None for visits in plan_day(day).visits) == 2
