import subprocess
import sys

SCRIPT = """
import sys, voltcab
voltcab.run(voltcab.Scenario.load("manhattan", {"hours": 0.2})).save(sys.argv[1])
print(*sorted({"folium", "geopandas", "matplotlib", "pyogrio", "pyproj", "rich"} & set(sys.modules)))
"""


def test_a_run_and_its_report_import_no_library_that_they_can_do_without(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [] and (tmp_path / "report.html").exists()
