"""Writing a result spares a user's files, and survives interruptions."""

import errno
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from cities import on_plane
from invariants import assert_same_tables

import voltcab
from voltcab import InputError, Results
from voltcab.viz.report import redraw


@pytest.mark.slow
def test_out_never_touches_a_users_files(tmp_path):
    results = voltcab.run(on_plane())
    (tmp_path / "notes.txt").write_text("mine")
    for _ in range(2):
        results.save(tmp_path, report=False)
    (tmp_path / "report.html").write_text("mine")
    for write in (lambda: results.save(tmp_path), lambda: redraw(tmp_path)):
        with pytest.raises(InputError, match=r"report\.html is not from a voltcab result"):
            write()
    results.save(tmp_path, report=False)
    assert (tmp_path / "notes.txt").read_text() == (tmp_path / "report.html").read_text() == "mine"


def test_a_summary_cannot_make_voltcab_delete_outside_its_folder(tmp_path):
    (tmp_path / "precious").write_text("mine")
    results = voltcab.run(on_plane())
    folder = results.save(tmp_path / "out", report=False)
    summary = json.loads((folder / "summary.json").read_text())
    summary["files"] += ["../precious", str(tmp_path / "precious"), "..", ""]
    (folder / "summary.json").write_text(json.dumps(summary))
    results.save(folder, report=False)
    assert (tmp_path / "precious").exists()


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_result(tmp_path, monkeypatch, failure):
    old = voltcab.run(on_plane())
    old.save(tmp_path, report=False)
    before = sorted(tmp_path.iterdir())

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((InputError, KeyboardInterrupt)):
        voltcab.run(on_plane(seed=2)).save(tmp_path, report=False)
    assert sorted(tmp_path.iterdir()) == before
    assert_same_tables(Results.load(tmp_path), old)


KILLED_WRITER = """
import itertools, os, shutil, signal, sys
import voltcab

old, new, root = sys.argv[1:]
results = voltcab.Results.load(new)
for moment in itertools.count():
    shutil.copytree(old, f"{root}/{moment}")
    if os.fork() == 0:
        steps = itertools.count()

        def die_at_the_moment(event, _):
            if event in ("os.rename", "os.remove", "os.rmdir") and next(steps) == moment:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(die_at_the_moment)
        results.save(f"{root}/{moment}", report=False)
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""


@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_the_old_result_or_the_new(tmp_path):
    versions = [voltcab.run(on_plane(seed=seed)) for seed in (1, 2)]
    folders = [results.save(tmp_path / f"seed-{n}", report=False) for n, results in enumerate(versions)]
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", KILLED_WRITER, *folders, tmp_path / "killed"], check=True, timeout=120
    )
    seen = []
    for folder in (tmp_path / "killed").iterdir():
        if (folder / "summary.json").exists():  # it looks whole, even to a script that knows nothing of voltcab
            riders = pd.read_parquet(folder / "riders.parquet")
            assert riders.fare.sum() == pytest.approx(json.loads((folder / "summary.json").read_text())["revenue"])
        found = Results.load(folder)
        seen.append(found.settings["seed"])
        assert_same_tables(found, versions[seen[-1] - 1])
    assert set(seen) == {1, 2} and len(seen) > 8
