"""What `--help` shows, and what it costs."""

import subprocess
import sys


def test_help_imports_nothing_heavy():
    probe = "import sys, voltcab.cli; print({'numpy', 'pandas', 'pydantic', 'mesa'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"
