import shutil

import folium
import geopandas as gpd
import networkx as nx
import numpy as np
import pytest
import shapely
from browser import opened
from cities import grid_graph, lonlat, on_grid, on_plane, write_graphml, write_trips
from cities import voltcab as command
from matplotlib.figure import Figure

import voltcab
from voltcab import InputError
from voltcab.results.timeline import timeline
from voltcab.viz import replay
from voltcab.viz.charts import CHARTS

HOSTILE = ["</script><b id=evil>x", "<img src=x onerror=alert(1)>", "{{ 7*7 }} `${1}` $\\x$ <!--", "=1+1"]
INKED = "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.filter(Boolean).length"


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """Bent streets of unequal speeds, so that each route is the only quickest and is no straight line."""
    folder, graph, rng = tmp_path_factory.mktemp("city"), grid_graph(), np.random.default_rng(0)
    for a, b, data in graph.edges(data=True):
        bend = np.mean([lonlat(a), lonlat(b)], axis=0) + 0.0007
        data.update(maxspeed=str(rng.uniform(10, 50)), geometry=shapely.LineString([lonlat(a), bend, lonlat(b)]).wkt)
    sites = [{"name": name, "at": list(lonlat(node))} for name, node in zip(HOSTILE, (100, 105, 150, 133), strict=True)]
    changes = {"stations__sites": sites, "stations__ports": 1, "riders__boarding_s": 20, "name": HOSTILE[0]}
    results = voltcab.run(on_grid(write_graphml(graph, folder / "bent.graphml"), **changes))
    return results, results.save(folder / "out") / "report.html", graph


def click_at(page, lon, lat):
    page.locator(".map").scroll_into_view_if_needed()
    point = page.evaluate("at => voltcab.maps[0].map.latLngToContainerPoint(at)", [lat, lon])
    page.locator(".map").click(position=point)


@pytest.mark.slow
def test_streets_are_drawn_and_play_moves_the_cars(browser, city):
    with opened(browser, city[1]) as page:
        assert page.locator("canvas.vc-streets").evaluate(INKED) > 10_000
        assert "OpenStreetMap" in page.inner_text(".leaflet-control-attribution")
        page.locator(".vc-slider").fill("3600")
        assert page.inner_text(".vc-clock") == "Wed 01:00"
        before = page.locator("canvas.vc-cars").evaluate("canvas => canvas.toDataURL()")
        page.select_option(".vc-speed", "300")
        page.click(".vc-play")
        page.wait_for_function("voltcab.maps[0].replay.nowS > 3700")
        page.click(".vc-play")
        paused_s = page.evaluate("voltcab.maps[0].replay.nowS")
        assert page.locator("canvas.vc-cars").evaluate("canvas => canvas.toDataURL()") != before
        page.wait_for_timeout(200)
        assert page.evaluate("voltcab.maps[0].replay.nowS") == paused_s


@pytest.mark.slow
def test_a_car_is_where_networkx_says_its_route_has_taken_it(browser, city):
    results, report, graph = city
    simple = nx.DiGraph(graph)
    nx.set_edge_attributes(simple, {(a, b): 1800 / float(kmh) for a, b, kmh in simple.edges(data="maxspeed")}, "s")
    with opened(browser, report) as page:
        for drive in results.activities.query("km > 0 and end_s < 14000").sample(60, random_state=0).itertuples():
            path = nx.shortest_path(simple, drive.from_node, drive.to_node, "s")
            streets = [simple.edges[pair] for pair in nx.utils.pairwise(path)]
            passed_s = np.cumsum([0] + [street["s"] for street in streets])
            step, share = divmod(np.interp(passed_s[-1] * 0.4, passed_s, range(len(path))), 1)
            street = shapely.from_wkt(streets[int(step)]["geometry"])
            found = page.evaluate(
                "([car, s]) => voltcab.maps[0].replay.placeOf(car, s)",
                [drive.vehicle, drive.end_s - passed_s[-1] * 0.6],
            )
            place = shapely.Point(found["lng"], found["lat"])
            assert min(shapely.from_wkt(street["geometry"]).distance(place) for street in streets) < 2e-5  # 2 m
            assert street.interpolate(share, normalized=True).distance(place) < 8e-4


@pytest.mark.slow
def test_clicks_show_a_cars_day_a_stations_load_and_a_lost_rider(browser, city):
    results, report, _ = city
    ride = results.activities.query("state == 'with_rider' and km > 2").iloc[5]
    charge = results.activities.query("state == 'charging' and end_s - start_s > 130").iloc[0]
    lost = results.riders.query("outcome != 'served' and origin not in (100, 105, 150, 133)").iloc[0]
    with opened(browser, report) as page:
        page.locator(".vc-slider").fill(str(at_s := round(ride.start_s + 50)))
        place = page.evaluate("([car, s]) => voltcab.maps[0].replay.placeOf(car, s)", [int(ride.vehicle), at_s])
        click_at(page, place["lng"], place["lat"])
        text = page.inner_text(".vc-details")
        assert (
            f"Car {ride.vehicle}" in text and "With a rider" in text and page.locator(".vc-day canvas").evaluate(INKED)
        )
        assert int(text.split("charge ")[1].split("%")[0]) == pytest.approx(ride.start_kwh / 0.5125, abs=1)
        page.locator(".vc-slider").fill(str(round(charge.start_s + 100)))
        click_at(page, *lonlat(charge.from_node))
        assert "1 of 1 ports in use" in page.inner_text(".vc-details")
        page.locator(".vc-slider").fill(str(round(lost.request_s + 5)))
        click_at(page, *lonlat(lost.origin))
        assert "Lost rider" in page.inner_text(".vc-details")


@pytest.mark.slow
def test_layers_toggle(browser, city):
    with opened(browser, city[1]) as page:
        looks = []
        for name in ("Street use", "Service by zone", "Wait by zone", "Station use", "Drive to a charger", "Replay"):
            page.get_by_label(name).check()
            assert page.locator(".vc-bar").is_visible() == (name == "Replay")
            assert bool(page.locator("canvas.vc-cars").evaluate(INKED)) == (name == "Replay")
            assert bool(page.locator(".vc-mark").count()) == (name in ("Station use", "Drive to a charger"))
            looks.append((page.inner_text(".vc-key"), page.locator("canvas.vc-streets").evaluate(INKED)))
        assert len({key for key, _ in looks}) == 6 and looks[0][1] != looks[1][1] == looks[-1][1]


@pytest.mark.slow
def test_hostile_names_stay_text(browser, city):
    results, report, _ = city
    with opened(browser, report) as page:
        assert page.text_content("h1") == HOSTILE[0]
        for station in results.stations.itertuples():
            click_at(page, -87.697, 41.852)  # on nothing, which closes the last card
            click_at(page, station.lon, station.lat)
            assert page.text_content(".vc-details strong") == station.name
        page.get_by_label("Station use").check()
        page.locator(".vc-mark").nth(1).hover()
        assert page.text_content(".leaflet-tooltip strong") == HOSTILE[1]
        assert page.locator("#evil, img[src=x]").count() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"warmup_hours": 1, "network__metric": "manhattan"},
        {"fleet__size": 0, "stations__count": 0},
        {"demand__trips_per_day": 0},
    ],
)
def test_planes_approximations_and_empty_runs_fit_a_phone(browser, grid_file, tmp_path, changes):
    for number, scenario in enumerate((on_plane(**changes), on_grid(grid_file, **changes))):
        results = voltcab.run(scenario)
        with opened(browser, results.save(tmp_path / str(number)) / "report.html", width=390) as page:
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
            assert page.evaluate("voltcab.maps[0].replay.carCount") == len(results.vehicles)
            assert page.locator("canvas.vc-streets").evaluate(INKED) > 1000
        assert results.export(tmp_path / f"{number}.gpkg")


@pytest.mark.slow
def test_a_map_saved_from_python_stands_alone(browser, city, tmp_path):
    drawn = city[0].map("service")
    assert isinstance(drawn, folium.Map) and "tile.openstreetmap" not in drawn.get_root().render()
    drawn.save(tmp_path / "map.html")
    with opened(browser, tmp_path / "map.html") as page:
        assert "Requests served" in page.inner_text(".vc-key")
    city[0].map(tiles=True).save(tmp_path / "tiles.html")
    with opened(browser, tmp_path / "tiles.html") as page:
        assert not page.get_by_label("Web map").is_checked()


def test_placed_stations_are_not_passed_off_as_real(city):
    scenario = voltcab.Scenario.load(city[1].parent / "scenario.toml", {"hours": 0.2})
    assert "not real" not in voltcab.viz.report.run_report(voltcab.run(scenario))
    assert "not real" in voltcab.viz.report.run_report(voltcab.run(scenario.changed({"stations.count": 2})))


@pytest.mark.slow
def test_studies_get_reports_that_redraw_after_a_move(browser, city, tmp_path):
    scenario = voltcab.Scenario.load(city[1].parent / "scenario.toml", {"hours": 1})
    shared = {"workers": 1, "seeds": 2}
    studies = [
        voltcab.compare(scenario, {"name": HOSTILE[:3]}, out=tmp_path / "0", **shared),
        voltcab.size(scenario.changed({"stations.count": 2}), 0.7, ports=[1, 3], out=tmp_path / "1", **shared),
        voltcab.site(scenario, 2, layouts=3, out=tmp_path / "2", **shared),
    ]
    for number, study in enumerate(studies):
        moved = (tmp_path / str(number)).rename(tmp_path / f"moved-{number}")
        (moved / "report.html").unlink()
        with opened(browser, voltcab.viz.report.redraw(moved)) as page:
            assert study.summary["findings"][0] in page.text_content(".lead")
            assert page.locator("figure img").count() == len(study.charts()) > 1 and page.locator("#evil").count() == 0
            if number == 1:
                assert page.locator("table.numbers").first.locator("tr th:first-child").all_inner_texts()[1:] == [
                    "1",
                    "3",
                ]
            if number == 2:
                page.locator(".vc-mark").first.hover(force=True)
                assert page.locator(".vc-dot").count() > 10 and "of the charging" in page.inner_text(".leaflet-tooltip")
                page.get_by_label("Both").check()
            assert page.locator(".vc-mark").count() == (4 + len(study.tables["stations"]) if number == 2 else 0)
        assert "<b id=evil>" not in study._repr_html_()


@pytest.mark.slow
def test_report_redraws_from_a_moved_folder_alone(grid_file, tmp_path):
    trips = write_trips(tmp_path / "trips.csv", [(60 * n + 1, 100, 155) for n in range(99)])
    voltcab.run(on_grid(shutil.copy(grid_file, tmp_path / "g.graphml"), demand__file=trips, hours=3)).save(
        tmp_path / "a", report=False
    )
    trips.unlink()
    (tmp_path / "g.graphml").unlink()
    moved = (tmp_path / "a").rename(tmp_path / "b")
    done = command(
        "report", moved, "--from-hour", 1, "--export", tmp_path / "x.geojson", VOLTCAB_CACHE=str(tmp_path / "none")
    )
    assert done.returncode == 0, done.stderr
    assert "covers hours 1 to 3" in (moved / "report.html").read_text()
    assert len(gpd.read_file(tmp_path / "x-riders.geojson")) == 99
    voltcab.run(on_plane()).save(moved, report=False)
    assert not (moved / "report.html").exists() and not (moved / "streets.npz").exists()


def test_a_large_run_is_sampled_and_says_so(city, monkeypatch):
    monkeypatch.setattr(replay, "_MOST_ROWS", 200)
    results = city[0]
    whole, hour = replay.sample(results), replay.sample(results, (1, 1.5))
    assert whole.rows.vehicle.nunique() < hour.rows.vehicle.nunique() == 8
    assert f"a sample of {whole.rows.vehicle.nunique()} of the 8 cars" in voltcab.viz.report.run_report(results)


def test_exported_layers_add_up(city, tmp_path):
    results = city[0]
    (path,) = results.export(tmp_path / "run.gpkg")
    streets, zones, stations = (gpd.read_file(path, layer=name) for name in ("streets", "zones", "stations"))
    km = results.activities.groupby(results.activities.state == "with_rider").km.sum()
    assert (streets.km @ streets.empty_drives, streets.km @ streets.occupied_drives) == pytest.approx(km.tolist())
    assert (zones.requests.sum(), zones.served.sum()) == (results.summary["requests"], results.summary["served"])
    assert (
        stations.kwh.sum() == pytest.approx(results.summary["energy_charged_kwh"]) and stations.name.tolist() == HOSTILE
    )
    way = streets.query("from_node == 122").minutes_to_charger.iloc[0] * 60
    assert way == pytest.approx(min(results.roads.route(14, node).seconds for node in (0, 5, 30, 21)))
    with pytest.raises(InputError, match="exists"):
        results.export(path)


@pytest.mark.slow
def test_charts_and_the_notebook_view(city):
    results = city[0]
    assert all(isinstance(results.chart(name), Figure) for name in CHARTS if name != "durations")
    assert "Served" in results._repr_html_() and "<b id=evil>" not in results._repr_html_()
    table, rows = timeline(results, 600), results.activities
    charging_s = (rows.end_s - rows.start_s)[rows.state == "charging"].sum()
    assert table.charging.sum() * 600 == pytest.approx(charging_s, abs=0.1)
    assert table.loc[:, "idle":"stranded"].sum(axis=1).tolist() == pytest.approx([8] * 24, abs=1e-4)
