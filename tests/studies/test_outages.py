"""An outage belongs to its station, whatever a study adds or replaces."""

import pytest
from cities import on_plane

import voltcab

pytestmark = pytest.mark.slow

NOTE = "The outage at Pier went with its station, which the new ones replace."


@pytest.fixture
def scenario():
    return on_plane(
        hours=2,
        stations__sites=[{"name": "Pier", "at": [1, 1], "ports": 2}],
        stations__depots=[{"name": "Yard", "at": [2, 2], "ports": 2}],
        stations__outages=[
            {"station": "Pier", "from_hour": 0, "to_hour": 1, "ports": 1},
            {"station": 1, "from_hour": 1, "to_hour": 2, "ports": 1},
        ],
    )


def outage_notes(study):
    return [note for note in study.summary["notes"] if "outage" in note]


@pytest.mark.parametrize(("keep", "notes"), [(False, [NOTE]), (True, [])])
def test_site_says_when_an_outage_went_with_its_station(scenario, keep, notes):
    study = voltcab.site(scenario, 2, keep_existing=keep, layouts=2, seeds=2, workers=1)
    assert study.summary["failed_runs"] == 0 and outage_notes(study) == notes


@pytest.mark.parametrize(
    ("keep", "notes", "outages"), [(False, [NOTE], [("Yard", 1)]), (True, [], [("Pier", 0), ("Yard", 1)])]
)
def test_a_design_keeps_each_outage_with_its_station(scenario, keep, notes, outages, tmp_path):
    options = {"ports": 2, "most_ports": 1, "runs": 4, "seeds": 2, "workers": 1, "report": False}
    study = voltcab.design(scenario, 0.7, keep_existing=keep, out=tmp_path, **options)
    stations = voltcab.Scenario.load(tmp_path / "best.toml").stations
    names = [site.name for site in (*stations.sites, *stations.depots)]
    assert names.index("Yard") > 1
    assert [(names[outage.station], outage.from_hour) for outage in stations.outages] == outages
    assert outage_notes(study) == notes
