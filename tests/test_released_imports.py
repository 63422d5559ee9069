import importlib

import pytest

import voltcab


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
