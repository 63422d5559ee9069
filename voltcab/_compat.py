"""The names of earlier releases that have moved since. Nothing else in the package uses them."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED_MODULES = {
    **{name: f"checks.{name}" for name in ("errors", "limits")},
    **{name: f"files.{name}" for name in ("folders", "storage", "text")},
    **{name: f"timing.{name}" for name in ("clock", "progress")},
    "policies.base": "agents.policies",
    "studies.plans": "studies.advice",
}


class _MovedModuleFinder:
    """Imports a moved module under its old name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        for old, new in _MOVED_MODULES.items():
            if f"{name}.".startswith(f"voltcab.{old}."):
                return ModuleSpec(name, self, loader_state=name.replace(old, new, 1))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def with_released_modules(exported: Callable[[str], Any]) -> Callable[[str], Any]:
    """Make the old names importable, and return a `__getattr__` for the package that knows them too."""
    sys.meta_path.insert(0, _MovedModuleFinder())

    def attribute(name: str) -> Any:
        return importlib.import_module(f"voltcab.{name}") if name in _MOVED_MODULES else exported(name)

    return attribute
