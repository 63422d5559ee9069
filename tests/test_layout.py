"""Rules of the source that no linter checks."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import pytest

import voltcab
import voltcab.planning

PLANNING = [getattr(voltcab.planning, name) for name in voltcab.planning.__all__]
PUBLIC = [
    *(thing for name in voltcab.__all__ if inspect.isfunction(thing := getattr(voltcab, name))),
    *(
        function
        for module in PLANNING
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
    ),
]


def test_public_functions_document_each_parameter():
    missing = [
        f"{function.__name__}({name})"
        for function in PUBLIC
        for name in inspect.signature(function).parameters
        if not any(form in function.__doc__ for form in (f"`{name}`", f"{name}: "))
    ]
    assert len(PUBLIC) > 30 and missing == []


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_bytes()) for path in Path(voltcab.__file__).parent.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    # Two planning models released a `System` each.
    assert {name: count for name, count in names.items() if count > 1} == {"System": 2}
