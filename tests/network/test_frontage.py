import geopandas as gpd
import pytest
import shapely
from cities import grid_graph

from voltcab.city_data import bundled
from voltcab.network.frontage import buildable_nodes
from voltcab.network.graph_files import load_streets
from voltcab.network.graphs import prepare


@pytest.mark.parametrize("graph", ["bundled", "roads/manhattan.graphml.gz"])
def test_nothing_is_built_in_central_park(data, graph):
    streets = load_streets(bundled.MANHATTAN_STREETS if graph == "bundled" else data / graph)
    parks = gpd.read_file(data / "basemap/manhattan.geojson").query("kind == 'park'").geometry
    inside = parks[parks.contains(shapely.Point(-73.9665, 40.7812))].union_all().convex_hull.buffer(-0.0008)
    in_park, nodes = shapely.contains_xy(inside, streets.lon, streets.lat), buildable_nodes(streets)
    assert in_park.any() and not in_park[nodes].any() and len(nodes) > 0.8 * len(in_park)


def test_nothing_is_built_on_a_highway_or_in_a_tunnel():
    graph = grid_graph()
    graph[111][112][0]["highway"], graph[133][134][0]["tunnel"], graph[100][101][0]["bridge"] = "motorway", "yes", "no"
    streets = prepare(graph)
    assert set(graph) - set(streets.node_ids[buildable_nodes(streets)].tolist()) == {111, 112, 133, 134}
