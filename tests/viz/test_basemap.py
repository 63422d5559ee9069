from itertools import combinations

import numpy as np
import pytest
import shapely
from basemaps import TOWN, named_graph, write_basemap
from browser import opened
from cities import lonlat, on_grid, write_graphml

import voltcab

pytestmark = pytest.mark.slow

HOSTILE = "</script><img src=x id=evil>"
PIXELS = """([canvas, lon, lat, width]) => {
  const { x, y } = voltcab.maps[0].map.latLngToContainerPoint([lat, lon]);
  return [...document.querySelector(canvas).getContext("2d").getImageData(x - (width >> 1), y, width, 1).data];
}"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    crowd = [("neighbourhood", f"Quarter {n}", shapely.Point(-87.682 + n * 0.0012, 41.866)) for n in range(6)]
    features = [*TOWN, ("neighbourhood", HOSTILE, shapely.Point(lonlat(131))), *crowd]
    basemap = write_basemap(folder / "map.geojson", features, credit=HOSTILE)
    scenario = on_grid(write_graphml(named_graph(), folder / "roads.graphml"), hours=0.2, network__basemap=basemap)
    return voltcab.run(scenario).save(folder / "out") / "report.html"


def test_water_is_blue_parks_are_green_and_main_streets_are_heavier(browser, report):
    with opened(browser, report) as page:
        water, park = (
            page.evaluate(PIXELS, ["canvas.vc-basemap", *place, 1]) for place in ((-87.66, 41.86), (-87.695, 41.855))
        )
        assert (np.argmax(water[:3]), water[3], np.argmax(park[:3]), park[3]) == (2, 255, 1, 255)
        main, side = (
            sum(page.evaluate(PIXELS, ["canvas.vc-streets", lonlat(node)[0], 41.861, 15])[3::4]) for node in (102, 103)
        )
        assert main > 1.8 * side > 0


def test_names_appear_by_zoom_cover_no_other_and_stay_text(browser, report):
    def shown_at(zoom):
        page.evaluate("zoom => { voltcab.maps[0].map.setView([41.864, -87.682], zoom, { animate: false }) }", zoom)
        labels = page.evaluate("voltcab.maps[0].labels.shown")
        boxes = [
            shapely.affinity.rotate(
                shapely.box(x - width / 2, y - height / 2, x + width / 2, y + height / 2), angle, use_radians=True
            )
            for _, x, y, width, height, angle in map(dict.values, labels)
        ]
        assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
        return {label["text"] for label in labels}

    with opened(browser, report) as page:
        far, middle, near = map(shown_at, (9, 13.5, 15.75))
        assert far == set() and {"Old Town", "Elm Park", HOSTILE} <= middle and {"C Ave", "W 7th St"} <= near - middle
        assert 0 < sum("Quarter" in name for name in middle) < sum("Quarter" in name for name in near)
        assert HOSTILE in page.inner_text(".leaflet-control-attribution") and page.locator("#evil").count() == 0
