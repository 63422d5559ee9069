import sys

import networkx as nx
import numpy as np
import osmnx
import pytest
from cities import grid_graph, on_grid, write_graphml
from hypothesis import given
from hypothesis import strategies as st

import voltcab
from voltcab import InputError
from voltcab.city_data import bundled
from voltcab.network.graph_files import load_streets
from voltcab.network.graphs import prepare
from voltcab.network.plane import PlaneNetwork
from voltcab.network.roads import RoadNetwork
from voltcab.network.speeds import Speeds
from voltcab.network.tags import limit_kmh


def free_flow(graph):
    return RoadNetwork(prepare(graph), Speeds.steady())


def as_networkx(network, period=0):
    streets, graph = network.streets, nx.DiGraph()
    for tail, head, ms in zip(
        streets.tail.tolist(), streets.head.tolist(), network.edge_ms(period).tolist(), strict=True
    ):
        if ms < graph.get_edge_data(tail, head, {"weight": np.inf})["weight"]:
            graph.add_edge(tail, head, weight=ms)
    return graph


@pytest.fixture(scope="module")
def manhattan(data):
    streets = load_streets(data / "roads/manhattan.graphml.gz")
    return RoadNetwork(streets, Speeds.load(bundled.speeds_file("manhattan")))


@pytest.mark.slow
def test_routes_and_nearest_cars_equal_networkx_on_manhattan(manhattan):
    rng, nodes = np.random.default_rng(0), len(manhattan.streets.lon)
    for period in (4, 9, 18, 38):
        towards = as_networkx(manhattan, period).reverse()
        for _ in range(250):
            origin, target, cars = rng.integers(nodes), int(rng.integers(nodes)), rng.integers(nodes, size=60)
            ms = nx.single_source_dijkstra_path_length(towards, target)
            route = manhattan.route(int(origin), target, period)
            assert route.seconds == ms[origin] / 1000 == manhattan.edge_ms(period)[list(route.edges)].sum() / 1000
            locator = manhattan.locator(len(cars), items_travel=True)
            for car, node in enumerate(cars.tolist()):
                locator.park(car, node)
            found = np.array(locator.search(target, 5, period))
            assert found[:, 1].tolist() == sorted(ms[node] / 1000 for node in cars)[:5]
            assert found[:, 1].tolist() == [ms[cars[int(car)]] / 1000 for car in found[:, 0]]


@pytest.mark.slow
def test_lengths_equal_those_osmnx_reads(data, manhattan):
    graph = osmnx.load_graphml(data / "roads/manhattan.graphml.gz")
    steady, ids = manhattan.with_speeds(Speeds.steady(36)), manhattan.node_ids()
    for origin, target in np.random.default_rng(1).integers(len(ids), size=(30, 2)).tolist():
        metres = nx.shortest_path_length(graph, ids[origin], ids[target], weight="length")
        route = steady.route(origin, target)
        assert (route.km * 1000, route.seconds * 10) == pytest.approx((metres, metres), abs=0.5)


@st.composite
def road_networks(draw):
    size = draw(st.integers(2, 12))
    node, graph = st.integers(0, size - 1), nx.MultiDiGraph()
    graph.add_nodes_from((n, {"x": n % 4 / 100, "y": n // 4 / 100}) for n in range(size))
    for tail, head in [(n, (n + 1) % size) for n in range(size)] + draw(st.lists(st.tuples(node, node), max_size=25)):
        graph.add_edge(tail, head, length=draw(st.sampled_from([0, 100, 250, 900])), maxspeed="36")
    return free_flow(graph)


@given(road_networks())
def test_every_pair_equals_networkx_with_parallel_edges_and_loops(network):
    nodes = range(len(network.streets.lon))
    expected = nx.floyd_warshall_numpy(as_networkx(network), nodes) / 1000
    assert [[network.route(a, b).seconds for b in nodes] for a in nodes] == expected.tolist()
    assert (network.matrix(nodes, nodes[:1])[0] == expected[:, :1]).all()
    assert (network.matrix(nodes[:1], nodes)[0] == expected[:1]).all()


@pytest.mark.slow
@given(road_networks())
def test_labels_give_the_hierarchys_routes_also_where_routes_tie(network):
    origins, destinations = np.indices([len(network.streets.lon)] * 2).reshape(2, -1)
    expected = network.routes(origins, destinations, 0)
    assert not network._labels
    many = network.routes(origins.repeat(500), destinations.repeat(500), 0)[::500]
    assert network._labels
    edges, starts = network.paths(origins, destinations, 0)
    assert [path.tolist() for path in np.split(edges, starts[1:-1])] == [route.edges.tolist() for route in expected]
    for batched, route in zip(many, expected, strict=True):
        for found in (batched, network.route(*route[:2])):
            assert found[:5] == route[:5] and found.edges.tolist() == route.edges.tolist()
        assert network.seconds(*route[:2]) == route.seconds


@pytest.mark.slow
def test_labels_equal_the_hierarchy_on_manhattan(manhattan):
    labelled, ends = (
        manhattan.with_speeds(manhattan.speeds),
        np.random.default_rng(2).integers(len(manhattan.xy()), size=(2, 3000)),
    )
    for route in labelled.routes(*ends, 9):
        expected = manhattan._route_in_hierarchy(*route[:2], 9)
        assert route[:5] == expected[:5] and route.edges.tolist() == expected.edges.tolist()
    with pytest.raises(voltcab.PolicyError, match="no node"):
        labelled.route(0, 10**6, 9)
    with pytest.raises(voltcab.PolicyError, match="no node"):
        labelled.routes(ends[0] + 9000, ends[1], 9)


@given(road_networks(), st.lists(st.floats(0, 300), min_size=1, max_size=4), st.data())
def test_a_moving_car_is_found_where_its_route_has_taken_it(network, moments, data):
    origin, goal, rider = (data.draw(st.integers(0, len(network.streets.lon) - 1)) for _ in range(3))
    route, locator = network.route(origin, goal), network.locator(1, items_travel=True)
    locator.drive(0, route, 20.0)
    for now_s in sorted(moments):
        part = network.cut_at_time(route, 20.0, now_s)
        expected = max(0, 20 + part.seconds - now_s) + network.route(part.destination, rider).seconds
        assert locator.search(rider, 1, now_s=now_s)[0][1] == pytest.approx(expected)


@given(road_networks(), st.data())
def test_remembered_searches_and_station_tables_equal_routes(network, data):
    node = st.integers(0, len(network.streets.lon) - 1)
    places, target = data.draw(st.lists(node, min_size=1, max_size=4)), data.draw(node)
    cars, stations = network.locator(4, items_travel=True), network.station_locator(places)
    for item, place in enumerate(places):
        cars.park(item, place)
        stations.park(item, place)
        within_s, so_far = data.draw(st.sampled_from([10, 35, 200])), places[: item + 1]
        there = sorted(network.route(other, target).seconds for other in so_far)
        assert [s for _, s, _ in cars.search(target, 3, within_s=within_s)] == [s for s in there if s <= within_s][:3]
        assert [s for _, s, _ in stations.search(target, 4)] == sorted(
            network.route(target, other).seconds for other in so_far
        )


def with_and_without_labels(network, size):
    """Two locators of cars on the same streets."""
    labelled, plain = (network.with_speeds(network.speeds) for _ in range(2))
    labelled.hub_labels(0, routes=10**6)
    plain.hub_labels = lambda period, routes=1: None
    return [one.locator(size, items_travel=True) for one in (labelled, plain)]


def check_same_answers(locators, nodes, count, period, now_s, within_s):
    asked = nodes, count, period, now_s, within_s
    (sizes, exact), *others = [locator.search_each(*asked) for locator in locators]
    assert [(a.tolist(), b.tolist()) for a, b in others] == [(sizes.tolist(), exact.tolist())]
    assert locators[0].search(int(nodes[0]), count, period, now_s, within_s[0]) == exact[: sizes[0]].tolist()
    rough = locators[0].roughly_each(*asked)[1]
    assert (rough["km"] >= exact["km"]).all()
    assert rough[["item", "seconds"]].tolist() == exact[["item", "seconds"]].tolist()


@given(road_networks(), st.data())
def test_labels_find_the_cars_that_a_search_finds_also_where_routes_tie(network, data):
    node, nodes = st.integers(0, len(network.streets.lon) - 1), np.arange(len(network.streets.lon))
    locators = with_and_without_labels(network, 4)
    for now_s in (0.0, 15.0, 70.0):
        for car, start, goal in data.draw(st.lists(st.tuples(st.integers(0, 3), node, node), max_size=3)):
            for locator in locators:
                locator.drive(car, network.route(start, goal), now_s + 10 * car)
        check_same_answers(locators, nodes, data.draw(st.integers(1, 5)), 0, now_s, np.resize([30, np.inf], len(nodes)))


@pytest.mark.slow
def test_labels_find_the_same_cars_on_manhattan_as_they_move_and_the_speeds_change(manhattan):
    rng, size = np.random.default_rng(3), len(manhattan.xy())
    locators, riders = with_and_without_labels(manhattan, 60), rng.integers(size, size=300)
    for turn, period in enumerate((9, 9, 10, 9)):
        for car, start, goal in zip(*rng.integers([60, size, size], size=(30, 3)).T.tolist(), strict=True):
            for locator in locators:
                locator.drive(car, manhattan.route(start, goal if car % 2 else start, period), 30.0 * turn + car)
        waiting = riders[40 * turn :][:180]  # later ones take over the memory of earlier ones
        check_same_answers(locators, waiting, 6, period, 30.0 * turn, rng.uniform(0, 900, len(waiting)))
    assert ["_label_memory" in vars(locator) for locator in locators] == [True, False]
    (seconds, km), (rough_s, most_km) = (
        table(riders[:50], riders[50:120], 9) for table in (manhattan.matrix, manhattan.rough_matrix)
    )
    assert (rough_s == seconds).all() and (most_km >= km).all()


def test_routing_goes_on_while_a_profiler_holds_its_frames():
    network, frames = free_flow(grid_graph()), []
    sys.setprofile(lambda frame, *_: frames.append(frame))
    try:
        seconds = [network.route(0, 1).seconds, network.seconds(0, 2), network.route(0, 3).seconds]
    finally:
        sys.setprofile(None)
    assert seconds == [60, 120, 180]


def test_the_way_back_round_a_one_way_triangle_takes_two_edges():
    graph = nx.MultiDiGraph([(0, 1), (1, 2), (2, 0)])
    nx.set_node_attributes(graph, {0: {"x": 0, "y": 0}, 1: {"x": 0.01, "y": 0}, 2: {"x": 0, "y": 0.01}})
    network = free_flow(graph)
    assert (len(network.route(0, 1).edges), len(network.route(1, 0).edges)) == (1, 2)
    assert network.route(0, 1).km == pytest.approx(1.112, abs=0.001)


def test_one_way_dead_ends_are_dropped_and_counted():
    graph = grid_graph()
    graph.add_nodes_from([(1, {"x": -87.71, "y": 41.85}), (2, {"x": -87.71, "y": 41.86})])
    graph.add_edges_from([(100, 1), (2, 100)])
    streets = prepare(graph)
    assert (len(streets.lon), streets.dropped_nodes, streets.timezone) == (36, 2, "America/Chicago")


@pytest.mark.parametrize(
    ("tag", "kmh"),
    [
        ("25 mph", 40.23),
        ("25 MPH", 40.23),
        ("25mph", 40.23),
        ("30;50", 37.5),
        ("['25 mph', '40 mph']", 49.52),
        ("['30', '50']", 37.5),
        *((tag, None) for tag in ("none", "US:urban", "0", "251", "-30", "nan", "")),
    ],
)
def test_speed_limits(tag, kmh):
    assert limit_kmh(tag, "secondary") == (kmh and pytest.approx(kmh, abs=0.01))
    graph = grid_graph()
    nx.set_edge_attributes(graph, tag, "maxspeed")
    assert prepare(graph).limit_kmh == pytest.approx(kmh or 30, abs=0.01)


def test_a_projected_graph_gives_the_same_streets(tmp_path):
    graph = grid_graph()
    osmnx.save_graphml(osmnx.project_graph(graph), tmp_path / "projected.graphml")
    plain, projected = prepare(graph), load_streets(tmp_path / "projected.graphml")
    assert np.allclose(plain.lonlat, projected.lonlat, atol=1e-8) and sorted(plain.km) == sorted(projected.km)


def test_metres_without_a_crs_are_refused(tmp_path):
    graph = grid_graph()
    nx.set_node_attributes(graph, 440000.0, "x")
    with pytest.raises(InputError, match="not degrees"):
        load_streets(write_graphml(graph, tmp_path / "metres.graphml"))


@pytest.mark.parametrize(("metric", "km"), [("euclidean", 5), ("manhattan", 7)])
def test_plane_distances(metric, km):
    plane = PlaneNetwork(metric, [30] * 48)
    plane.add_nodes(np.array([[0, 0], [3, 4]]))
    route = plane.route(0, 1)
    assert (route.km, route.seconds) == (km, km * 120)
    halfway = plane.cut_at_time(route, 0, km * 60).destination
    assert plane.xy()[halfway].tolist() == [1.5, 2]
    assert plane.matrix([0, 1], [1])[1].tolist() == [[km], [0]]


def test_ties_favour_no_car():
    locator = free_flow(grid_graph()).locator(4, items_travel=True)
    for car in range(4):
        locator.park(car, 0)
    firsts = [locator.search(5, 1, now_s=60.0 * minute)[0][0] for minute in range(2000)]
    assert np.bincount(firsts) == pytest.approx([500] * 4, rel=0.15)


def test_approximations_get_the_speed_that_fits_the_same_trips(grid_file):
    def ride_s(metric):
        riders = voltcab.run(on_grid(grid_file, network__metric=metric, fleet__size=40)).riders
        return riders.dropoff_s - riders.pickup_s

    assert (ride_s("euclidean") / ride_s("road")).median() == pytest.approx(1, abs=0.02)
