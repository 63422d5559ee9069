import bz2
import gzip
import os
from pathlib import Path

import networkx as nx
import osmium
import pytest
from cities import grid_graph, on_grid, write_graphml
from test_model import assert_same_tables

import voltcab
from voltcab.network.graph_files import load_streets

OSM = """<?xml version="1.0"?><osm version="0.6">
<node id="1" version="1" lon="9.00" lat="54.00"/><node id="2" version="1" lon="9.01" lat="54.00"/>
<node id="3" version="1" lon="9.01" lat="54.01"/><node id="4" version="1" lon="9.02" lat="54.00"/>
<node id="5" version="1" lon="8.99" lat="54.00"/><node id="6" version="1" lon="9.01" lat="54.02"/>
<way id="1" version="1"><nd ref="5"/><nd ref="1"/><nd ref="2"/><nd ref="4"/><nd ref="99"/>
<tag k="highway" v="primary"/></way>
<way id="2" version="1"><nd ref="2"/><nd ref="3"/><tag k="highway" v="residential"/></way>
<way id="3" version="1"><nd ref="3"/><nd ref="1"/><tag k="highway" v="footway"/></way>
<way id="4" version="1"><nd ref="3"/><nd ref="6"/><tag k="highway" v="residential"/><tag k="access" v="private"/></way>
</osm>"""


def test_extracts_keep_only_streets_open_to_cars(tmp_path):
    (tmp_path / "a.osm").write_text(OSM)
    (tmp_path / "a.osm.bz2").write_bytes(bz2.compress(OSM.encode()))
    with osmium.SimpleWriter(tmp_path / "a.osm.pbf") as writer:
        for item in osmium.FileProcessor(tmp_path / "a.osm"):
            writer.add(item)
    for name in ("a.osm", "a.osm.bz2", "a.osm.pbf"):
        streets = load_streets(tmp_path / name)
        assert (streets.node_ids.tolist(), len(streets.km), streets.timezone) == ([2, 3, 4, 5], 6, "Europe/Berlin")


def test_graphml_of_early_osmnx_gzipped(tmp_path, grid_file):
    graph = grid_graph()
    graph.graph.update(crs="{'init': 'epsg:4326'}", streets_per_node="{100: 2}")
    nx.set_edge_attributes(graph, "[123, 456]", "osmid")
    (tmp_path / "old.gz").write_bytes(gzip.compress(write_graphml(graph, tmp_path / "old").read_bytes()))
    assert load_streets(tmp_path / "old.gz").lonlat.tolist() == load_streets(grid_file).lonlat.tolist()


def test_a_graph_given_in_python_runs_again_from_its_folder(tmp_path, grid_file):
    results = voltcab.run(on_grid("unused.graphml"), graph=grid_graph())
    assert_same_tables(results, voltcab.run(on_grid(grid_file)))
    results.save(tmp_path, report=False)
    Path(results.settings["network"]["file"]).unlink()
    assert_same_tables(results, voltcab.run(tmp_path / "scenario.toml"))


@pytest.mark.parametrize("metric", ["road", "euclidean"])
def test_nodes_keep_ids_that_are_not_numbers(metric):
    graph = nx.Graph(nx.relabel_nodes(grid_graph(), "n{}".format))
    riders = voltcab.run(on_grid("unused.graphml", network__metric=metric), graph=graph).riders
    assert set(riders.origin) <= set(graph)


def test_the_cache_follows_content_and_mends_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLTCAB_CACHE", str(tmp_path / "cache"))
    graph = grid_graph()
    path = write_graphml(graph, tmp_path / "city.graphml")
    before = path.stat()
    assert load_streets(path).km.max() == 0.5
    (cached,) = (tmp_path / "cache/networks").iterdir()
    cached.write_bytes(cached.read_bytes()[:500])
    assert load_streets(path).km.max() == 0.5 and cached.stat().st_size > 500
    nx.set_edge_attributes(graph, 600.0, "length")
    os.utime(write_graphml(graph, path), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert load_streets(path).km.max() == 0.6
