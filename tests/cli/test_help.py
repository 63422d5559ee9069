"""What `--help` shows, and what it costs."""

import subprocess
import sys

import pytest
from cities import voltcab


def test_help_imports_nothing_heavy():
    probe = "import sys, voltcab.cli; print({'numpy', 'pandas', 'pydantic', 'mesa'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


@pytest.mark.parametrize(("study", "own"), [("compare", "--vary"), ("size", "--target"), ("site", "--budget")])
def test_a_study_lists_its_own_flags_and_the_shared_ones(study, own):
    shown = voltcab(study, "--help").stdout.split()
    assert {"SCENARIO", own, "--set", "--out", "--workers", "--scheduler", "--no-report"} <= set(shown)
