"""The options that every study takes."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import ParamSpec, TypedDict, TypeVar

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


class Options(TypedDict, total=False):
    workers: int | None
    scheduler: str | None
    out: str | os.PathLike[str] | None
    report: bool
    progress: bool


_DEFAULTS = Options(workers=None, scheduler=None, out=None, report=True, progress=False)
_HELP = """Runs use `workers` processes (default: all cores), or the Dask cluster at `scheduler`. With `out`, the study
is saved in that folder, with a report unless `report` is false, and resumes from there. `progress` shows bars."""


def with_shared_options(study: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """For a study that ends in `**options: Unpack[Options]`.

    Its signature and help name each option, it gets all of them, and any other keyword is a TypeError.
    """
    signature = inspect.signature(study)
    *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=Options.__annotations__[name])
        for name, value in _DEFAULTS.items()
    ]
    signature = signature.replace(parameters=[*own, *shared])

    @functools.wraps(study)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Answer:
        for name in keywords:
            if name not in signature.parameters:
                raise TypeError(f"{study.__name__}() got an unexpected keyword argument '{name}'")
        for name, value in _DEFAULTS.items():
            keywords.setdefault(name, value)
        return study(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = f"{inspect.getdoc(study)}\n\n{_HELP}"
    return checked
