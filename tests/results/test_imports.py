import subprocess
import sys

import pytest
from cities import on_plane

import voltcab

SCRIPT = """
import sys, voltcab
voltcab.run(voltcab.Scenario.load("manhattan", {"hours": 0.2})).save(sys.argv[1])
print(*sorted({"folium", "geopandas", "matplotlib", "pyogrio", "pyproj", "rich"} & set(sys.modules)))
"""


@pytest.mark.slow
def test_a_run_and_its_report_import_no_library_that_they_can_do_without(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [] and (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_a_studys_report_is_drawn_without_matplotlib(tmp_path):
    script = (
        "import sys, voltcab; scenario = voltcab.Scenario.load('uniform-square', {'hours': 0.1, 'warmup_hours': 0});"
        "voltcab.compare(scenario, {}, seeds=2, workers=1, out=sys.argv[1]); print('matplotlib' in sys.modules)"
    )
    shown = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert shown.strip() == "False" and "image/svg" in (tmp_path / "report.html").read_text()


def test_assigned_stations_are_the_ones_that_are_saved(tmp_path):
    results = voltcab.run(on_plane(hours=0.1))
    results.stations = results.stations.assign(name="Renamed")
    assert set(results.station_rows.name) == {"Renamed"} and results.zones is results.zone_rows is None
    assert set(voltcab.Results.load(results.save(tmp_path, report=False)).stations.name) == {"Renamed"}
