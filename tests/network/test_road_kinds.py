"""The same streets, as different tools save them."""

import json

import networkx as nx
import numpy as np
import osmium
import osmnx
import pytest
import shapely
from cities import grid_graph, lonlat, on_grid, write_graphml
from tagged_streets import TAGGED, limits_by_edge, tagged_ways

from voltcab import InputError
from voltcab.network.graph_files import load_streets, road_format
from voltcab.network.graphs import prepare
from voltcab.network.streets import Streets
from voltcab.world.ground import load_ground


def write_osm(path):
    with osmium.SimpleWriter(path) as writer:
        for node in grid_graph():
            writer.add_node(osmium.osm.mutable.Node(id=node, location=lonlat(node)))
        for number, (nodes, tags) in enumerate(tagged_ways(), 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=nodes, tags=tags))
    return path


@pytest.mark.parametrize("name", ["a.osm", "a.osm.pbf", "all_oneway.graphml", "by_hand.graphml"])
def test_tags_close_turn_and_limit_streets(tmp_path, monkeypatch, name):
    path = tmp_path / name
    if name == "all_oneway.graphml":
        monkeypatch.setattr(osmnx.settings, "all_oneway", True)
        monkeypatch.setattr(osmnx.settings, "useful_tags_way", list({key for _, tags in tagged_ways() for key in tags}))
        osmnx.save_graphml(osmnx.graph_from_xml(write_osm(tmp_path / "a.osm"), simplify=False), path)
    elif name == "by_hand.graphml":
        graph = nx.create_empty_copy(grid_graph())
        graph.add_edges_from((*ends, tags) for ends, tags in tagged_ways())
        write_graphml(graph, path)
    else:
        write_osm(path)
    streets = load_streets(path)
    limits = limits_by_edge(streets)
    assert [(limits.get((a, b)), limits.get((b, a))) for (a, b), _, _ in TAGGED] == [kmh for *_, kmh in TAGGED]
    assert any("closed to cars" in note for note in streets.notes)


@pytest.mark.parametrize(
    ("tags", "closed"),
    [
        *(({"access": who}, 1) for who in ("no", "emergency", "psv", "bus", "private", ["yes", "no"], "['no', 'yes']")),
        *(({"access": who}, 0) for who in ("destination", "delivery;destination", np.nan)),
        ({"highway": ["residential", "busway"]}, 1),
        ({"access": "yes", "motorcar": "no"}, 1),
    ],
)
def test_closed_edges_of_a_graph_given_in_python(tags, closed):
    graph = grid_graph()
    graph.edges[111, 112, 0].update(tags)
    streets = prepare(graph)
    assert (streets.closed_edges, len(streets.km)) == (closed, 120 - closed)


def osmnx_grid():
    """With one one-way street, from 112 to 111, and a bend and a higher limit from 121 to 122."""
    graph = grid_graph()
    graph.graph["simplified"] = True
    graph.remove_edge(111, 112)
    for a, b, data in graph.edges(data=True):
        data.update(osmid=a * b, oneway=(a, b) == (112, 111), reversed=a > b and (a, b) != (112, 111))
        if {a, b} == {121, 122}:
            data["geometry"] = shapely.LineString([lonlat(a), (-87.691, 41.86), lonlat(b)])
            data["maxspeed:forward"] = "50"
    return graph


def saved_once(graph, path):
    graph.remove_edges_from([(a, b) for a, b, back in graph.edges(data="reversed") if back])
    osmnx.save_graphml(graph, path)


def node_link(key, geometry):
    def save(graph, path):
        nodes = [data | {"id": node} for node, data in graph.nodes(data=True)]
        links = [data | {"source": a, "target": b} for a, b, data in graph.edges(data=True)]
        path.write_text(json.dumps({"directed": True, "nodes": nodes, key: links}, default=geometry))

    return save


SAVERS = {
    "once.graphml": saved_once,
    "undirected.graphml": lambda graph, path: osmnx.save_graphml(osmnx.convert.to_undirected(graph), path),
    "lines.gpkg": osmnx.save_graph_geopackage,
    "directed.gpkg": lambda graph, path: osmnx.save_graph_geopackage(graph, path, directed=True),
    "projected.gpkg": lambda graph, path: osmnx.save_graph_geopackage(osmnx.project_graph(graph), path),
    "links.json": node_link("links", str),
    "edges.json": node_link("edges", shapely.geometry.mapping),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_way_of_saving_gives_the_same_streets(tmp_path, name):
    SAVERS[name](osmnx_grid(), tmp_path / name)
    streets = load_streets(tmp_path / name)
    assert limits_by_edge(streets) == dict.fromkeys(osmnx_grid().edges(), 30) | {(121, 122): 50}
    assert streets.km.sum() == 59.5 and np.allclose(streets.bends, [(-87.691, 41.86)] * 2, rtol=0, atol=1e-7)
    assert [note[:17] for note in streets.notes] == ["59 streets stored"] * (name == "once.graphml")


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_graphml_saved_again_in_another_encoding(tmp_path, encoding):
    path = write_graphml(nx.relabel_nodes(grid_graph(), {100: "Königstraße"}), tmp_path / "a.graphml")
    path.write_text(path.read_text(encoding="utf-8"), encoding=encoding)
    assert "Königstraße" in load_streets(path).node_ids


def test_a_direction_removed_on_purpose_stays_removed():
    graph = osmnx_grid()
    graph.remove_edge(133, 134)
    streets = prepare(graph)
    assert (133, 134) not in limits_by_edge(streets) and "1 edges with oneway false" in streets.notes[0]


def test_other_json_and_geopackages_are_not_roads(tmp_path):
    (tmp_path / "a.json").write_text('{"links": {"next": null}, "fuel_stations": []}')
    osmnx.graph_to_gdfs(osmnx_grid(), edges=False).to_file(tmp_path / "a.gpkg", layer="nodes")
    assert road_format(tmp_path / "a.json") is None and road_format(tmp_path / "a.gpkg") is None
    (tmp_path / "b.json").write_text('{"directed": true, "nodes": [{"id": 1}], "links": [{"source": 1}]}')
    with pytest.raises(InputError, match="link 1 has no 'target'"):
        load_streets(tmp_path / "b.json")


def grid_with(tmp_path, speeds="free-flow", **attributes):
    graph = grid_graph()
    for name, value in attributes.items():
        nx.set_edge_attributes(graph, value, name)
    ground = load_ground(on_grid(write_graphml(graph, tmp_path / "a.graphml"), network__speeds=speeds))
    return ground.roads.route(0, 2).seconds, " ".join(ground.notes)


@pytest.mark.parametrize("own", [{"speed_kph": 15}, {"speed_kmph": "15.0"}, {"travel_time": 120}])
def test_own_speeds_are_used_in_free_flow_and_never_under_fitted_factors(tmp_path, own):
    (name,) = own
    seconds, notes = grid_with(tmp_path, **own)
    assert seconds == 240 and f"drive at the graph's own {name}" in notes
    seconds, notes = grid_with(tmp_path, "chicago", **own)
    assert seconds == grid_with(tmp_path, "chicago")[0] and f"{name} is not used" in notes


@pytest.mark.parametrize(
    ("attributes", "seconds", "note"),
    [
        ({"speed_kph": 0}, 120, "On 120 edges, speed_kph"),
        ({"speed_kph": 15, "travel_time": 60}, 240, "travel_time disagrees with speed_kph"),
        ({"length": "500,0"}, 119, "120 edges have a length that is not a number"),
        ({"highway": "Hauptstraße"}, 120, "unknown highway, like 'Hauptstraße'"),
        ({"geometry": "LINESTRING (4e5 4e6, 5e5 4e6, 5e5 5e6)"}, 120, "120 edges have a geometry far from"),
        ({"length": 1640}, 394, "3.3 times the metres"),
    ],
)
def test_doubtful_numbers_are_named(tmp_path, attributes, seconds, note):
    found = grid_with(tmp_path, **attributes)
    assert round(found[0]) == seconds and note in found[1]


def test_lengths_in_kilometres_are_refused(tmp_path):
    with pytest.raises(InputError, match="lengths in metres"):
        grid_with(tmp_path, length=0.5)


def test_streets_stored_without_own_speeds_still_open(tmp_path):
    prepare(grid_graph()).save(tmp_path / "new.npz")
    with np.load(tmp_path / "new.npz") as stored:
        np.savez(tmp_path / "old.npz", **{k: stored[k] for k in stored if not k.startswith(("own_", "notes"))})
    assert set(Streets.load(tmp_path / "old.npz").free_flow_kmh) == {30}
