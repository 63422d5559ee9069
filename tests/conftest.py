import os
from pathlib import Path

import pytest
from browser import chromium, find_chromium
from cities import grid_graph, write_graphml
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for all of this session's workers, so that each city's streets are prepared once."""
    own = tmp_path_factory.getbasetemp()
    os.environ["VOLTCAB_CACHE"] = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("VOLTCAB_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("VOLTCAB_TEST_DATA does not name the folder of real data files")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def grid_file(tmp_path_factory):
    return write_graphml(grid_graph(), tmp_path_factory.mktemp("grid") / "grid.graphml")


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("Chromium is not on the PATH, and VOLTCAB_TEST_BROWSER names no other")
    with chromium() as started:
        yield started


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("VOLTCAB_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipping is not allowed here: {report.longrepr}"
    return report
