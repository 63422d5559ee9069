"""What is too large is refused before it is tried."""

import gzip

import pytest

import voltcab
from voltcab import InputError, Scenario
from voltcab.checks import limits
from voltcab.network.graph_files import load_streets


@pytest.mark.parametrize(
    "changes",
    [
        {"fleet.size": 10**9},
        {"hours": 1e6},
        {"demand.trips_per_day": 1e11},
        {"stations.count": 10**8},
        {"stations.count": 50_000, "stations.ports": 10_000},
    ],
)
def test_sizes_beyond_the_limits_are_refused(changes):
    with pytest.raises(InputError, match=r"less than or equal|over the limit"):
        voltcab.run(Scenario.load("uniform-square", changes))


def test_studies_files_and_graphs_beyond_the_limits_are_refused(grid_file, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Runs in the study"):
        voltcab.compare("uniform-square", {"fleet.size": range(1000), "dispatch.d": range(1, 1000)})
    monkeypatch.setenv("VOLTCAB_CACHE", str(tmp_path))
    monkeypatch.setattr(limits, "NODES", 10)
    with pytest.raises(InputError, match="Nodes in"):
        load_streets(grid_file)
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 100_000)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"<graphml>" + b" " * 5_000_000))
    with pytest.raises(InputError, match="Unpacked bytes"):
        load_streets(tmp_path / "bomb.gz")
