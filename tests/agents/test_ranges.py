"""A car keeps the energy to reach a station, heating included."""

import numpy as np
import pytest
from cities import on_line, rows
from cold_day import AT_60_KMH, COLD, COLD_KW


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
