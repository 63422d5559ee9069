"""Charging times along a battery's curve."""

import json

import numpy as np
import pytest
from cities import on_line, rows
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from voltcab.world.vehicle_types import VehicleType


@given(
    st.dictionaries(st.integers(0, 20), st.floats(1, 300), min_size=1, max_size=6),
    st.floats(3, 350),
    st.lists(st.floats(0, 60), min_size=2, max_size=2).map(sorted),
)
def test_a_curve_of_points_equals_its_integral(points, port_kw, ends):
    curve = [[step / 20, kw] for step, kw in sorted(points.items())]
    kind = VehicleType("", 60, 0.2, 300, json.dumps(curve))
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
