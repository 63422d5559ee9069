import pytest
from cities import voltcab

POLICY = """
import voltcab


class Logging(voltcab.Pricing):
    def start(self, fleet):
        self.file = open("log.txt", "w")

    def factor(self, rider, fleet):
        self.file.write("x")
        return 1.0
"""


@pytest.mark.slow
def test_a_policys_open_file_is_written_out(tmp_path):
    (tmp_path / "logs.py").write_text(POLICY)
    settings = ("pricing.policy=logs:Logging", "hours=0.2", "warmup_hours=0")
    done = voltcab("run", "uniform-square", *(f"--set={one}" for one in settings), "--no-report", cwd=tmp_path)
    assert done.returncode == 0 and (tmp_path / "log.txt").read_text().startswith("xxx")
