"""Every name that a release offered is still there. `tools/public_names.py` wrote the lists from the releases."""

import importlib
import json
import runpy
from pathlib import Path

import pytest

import voltcab

TESTS = Path(__file__).parent
# Only cars call this method, and 0.2.0 named its parameter `car`.
RENAMED = {"Station.release(vehicle)", "Station.release(vehicle at 1)"}


@pytest.fixture(scope="module")
def today():
    return set(runpy.run_path(str(TESTS.parent / "tools" / "public_names.py"))["public_names"]())


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_every_export_parameter_flag_and_key_remains(today, release):
    released = set(json.loads((TESTS / "fixtures" / "public_names" / f"{release}.json").read_text()))
    assert len(released) > 1000 and sorted(released - today - RENAMED) == []


@pytest.mark.parametrize(
    ("module", "name"),
    [("errors", "InputError"), ("studies.plans", "plan"), ("studies.siting", "site"), ("model", "run")],
)
def test_a_released_module_gives_the_public_object(module, name):
    assert getattr(importlib.import_module(f"voltcab.{module}"), name) is getattr(voltcab, name)


def test_moved_modules_are_the_new_ones_and_not_copies():
    from voltcab.studies.plans.answer import Plan as Released

    from voltcab import limits
    from voltcab.studies.advice.answer import Plan

    assert Released is Plan and limits is importlib.import_module("voltcab.checks.limits")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("voltcab.studies.plans.nothing")
