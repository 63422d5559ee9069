"""Pydantic's complaints as one sentence with the key and the cure."""

import re
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from voltcab.checks.errors import suggest


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _models_in(inner)


def _all_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in _models_in(field.annotation):
            yield from _all_keys(inner, f"{prefix}{name}.")


def describe_problem(error: ValidationError, model: type[BaseModel], prefix: str = "") -> str:
    # A misspelt key often causes the other complaints.
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    lead = f"{prefix}." if prefix else ""
    name = lead + ".".join(str(part) for part in problem["loc"])
    value = problem["input"]
    if problem["type"] == "extra_forbidden":
        known = list(_all_keys(model, lead))
        table, _, leaf = re.sub(r"\.\d+", "", name).rpartition(".")
        siblings = [item.rpartition(".")[2] for item in known if item.rpartition(".")[0] == table]
        elsewhere = [item for item in known if item.endswith(f".{leaf}")]
        hint = f"Did you mean '{elsewhere[0]}'?" if elsewhere else suggest(leaf, siblings)
        return f"unknown key '{name}'. {hint}"
    if problem["type"] == "missing":
        return f"'{name}' is missing. Add it; `voltcab init manhattan` prints an example."
    if problem["type"] == "literal_error":
        choices = re.findall(r"'([^']+)'", problem["ctx"]["expected"])
        return f"{name} cannot be {value!r}. {suggest(str(value), choices)}"
    if problem["type"] == "value_error":
        return f"{name or 'scenario'}: {problem['ctx']['error']}."
    if problem["type"] == "model_type":
        return f"{name} is {value!r}, but it should be a table. Set one of its keys, as in {name}.KEY."
    wanted = re.sub(r"^(Input|List|Dictionary)", "it", problem["msg"]).replace(" after validation", "")
    return f"{name} is {value!r}, but {wanted}."
