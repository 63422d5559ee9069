"""A comparison of two variants: replays on one clock, and where service changed."""

import json

import pytest
from browser import opened
from cities import lonlat, on_grid, on_plane

import voltcab
from voltcab.results import places
from voltcab.viz.report import redraw

pytestmark = pytest.mark.slow

WEST = {"stations.sites": [{"at": lonlat(100), "name": "</script>"}]}


@pytest.fixture(scope="module")
def compared(grid_file, tmp_path_factory):
    scenario, folder = on_grid(grid_file, **WEST), tmp_path_factory.mktemp("pair") / "study"
    return scenario, voltcab.compare(scenario, {"fleet.size": [3, 9]}, seeds=3, out=folder, workers=1), folder


def test_each_zones_change_is_that_of_the_runs_themselves(compared):
    scenario, study, _ = compared
    changes = json.loads(study.extra_files["side_by_side.json"])["service"]["changes"]
    shares = {3: [], 9: []}
    for cars, seen in shares.items():
        for seed in (1, 2, 3):
            zones = places.zone_table(voltcab.run(scenario.changed({"fleet.size": cars, "seed": seed})))
            seen.append(dict(zip(places.area_keys(zones), zones.service_rate, strict=True)))
    everywhere = [key for key in changes if all(key in run for run in shares[3])]
    assert len(everywhere) > 20
    for key in everywhere:
        assert changes[key]["before"] == pytest.approx(sum(run[key] for run in shares[3]) / 3)
        assert changes[key]["after"] == pytest.approx(sum(run[key] for run in shares[9]) / 3)


def test_the_report_keeps_two_replays_on_one_clock_and_redraws(browser, compared):
    _, study, folder = compared
    (folder / "report.html").unlink()
    with opened(browser, redraw(folder)) as page:
        assert page.locator(".vc-side h3").all_inner_texts() == ["3", "9"]
        page.locator(".vc-slider").fill("5000")
        assert page.evaluate("voltcab.maps.slice(0, 2).map((m) => [m.replay.nowS, m.replay.carCount])") == [
            [5000, 3],
            [5000, 9],
        ]
        page.evaluate("void voltcab.maps[1].map.setZoom(16, {animate: false})")
        assert page.evaluate("voltcab.maps[0].map.getZoom()") == 16
        assert "rose by 5 or more" in page.locator("#map .vc-key").inner_text()
    assert "rose by 5 or more" in study.map().get_root().render()


@pytest.mark.parametrize(
    ("vary", "paired"),
    [({"demand.trips_per_day": [0, 900]}, True), ({"hours": [2, 3]}, False), ({"fleet.size": [2, 3, 4]}, False)],
)
def test_only_two_variants_of_one_place_and_time_are_paired(vary, paired, tmp_path):
    study = voltcab.compare(on_plane(), vary, seeds=1, workers=1, out=tmp_path / "study")
    assert study.summary["failed_runs"] == 0
    assert ('id="pair"' in (tmp_path / "study/report.html").read_text()) == paired
