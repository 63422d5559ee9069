"""Whole runs against published figures, and the bundled day against its own."""

import pytest
from invariants import check_invariants

import voltcab
from voltcab import Scenario

pytestmark = pytest.mark.slow


def test_the_bundled_day_is_instructive():
    results = voltcab.run("manhattan")
    check_invariants(results)
    summary = results.summary
    assert summary["requests"] == 20000
    assert 0.75 < summary["service_rate"] < 0.9 and abs(summary["energy_borrowed_share"]) <= 0.02
    assert summary["port_use"] > 0.3 and summary["stranded"] == 0


@pytest.mark.parametrize(("per_minute", "cars", "ports"), [(5, 126, 320), (20, 427, 1280), (20, 472, 288)])
def test_table_6_of_varma_castro_and_maguluri(per_minute, cars, ports):
    changes = {"demand.trips_per_day": per_minute * 1440, "fleet.size": cars, "stations.count": ports // 8}
    rates = [
        voltcab.run(Scenario.load("uniform-square", changes | {"seed": seed})).summary["service_rate"]
        for seed in (1, 2)
    ]
    assert sum(rates) / 2 == pytest.approx(0.9, abs=0.025)
