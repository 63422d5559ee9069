"""One run of a study, as plain data that names everything its result depends on."""

import hashlib
import json
import sys
import sysconfig
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import voltcab
from voltcab.checks.errors import InputError, VoltcabError, first_line
from voltcab.files import storage
from voltcab.model import run
from voltcab.results import Results
from voltcab.scenario import Scenario
from voltcab.scenario.overrides import NAMED_SOURCES, PATH_KEYS, get_key
from voltcab.scenario.policy_lookup import energy_class, policy_class

Outcome = dict[str, Any]  # a run's summary, or {"error": message}
TRIES = 3  # of a run whose worker dies
_PLACES_KEPT = 1500


@cache
def code_digest() -> str:
    """Of voltcab's code and data, and the libraries that decide a run's numbers."""
    root, total = Path(voltcab.__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".json", ".geojson", ".npz", ".parquet") and path.parts[-2] not in ("viz", "cli"):
            total.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{total.hexdigest()} " + " ".join(map(version, ("numpy", "scipy", "routingkit-cch")))


def own_modules(scenario: Scenario) -> dict[str, Path] | None:
    """The files of the user's policies, and of the modules loaded from beside them, by their path for import.

    None if a policy is in no importable file, as in a notebook.
    """
    files: dict[str, Path] = {}
    installed = Path(sysconfig.get_path("purelib"))
    classes = [policy_class(slot, settings.policy, scenario.folder) for slot, settings in scenario.policies()]
    for name in (found.__module__ for found in (*classes, energy_class(scenario.fleet.energy, scenario.folder))):
        if name.startswith("voltcab."):
            continue
        file = getattr(sys.modules[name], "__file__", None)
        if name == "__main__" or file is None:
            return None
        root = Path(file).parents[name.count(".") + file.endswith("__init__.py")]
        for other, module in list(sys.modules.items()):
            path, top = Path(getattr(module, "__file__", None) or "/"), other.partition(".")[0]
            beside = path.is_relative_to(root) and path.relative_to(root).parts[0] in (top, f"{top}.py")
            if beside and top != "voltcab" and (root != installed or top == name.partition(".")[0]):
                files[path.relative_to(root).as_posix()] = path
    return files


def with_paths(settings: dict[str, Any], replacement: dict[str, str]) -> dict[str, Any]:
    settings = deepcopy(settings)
    for key in PATH_KEYS:
        section, _, name = key.partition(".")
        if isinstance(value := settings[section].get(name), list):
            settings[section][name] = [replacement[path] for path in value]
        elif value is not None:
            settings[section][name] = replacement.get(value, value)
    return settings


@dataclass(frozen=True)
class Job:
    settings: dict[str, Any]
    folder: Path | None
    files: dict[str, str]  # each input's digest
    modules: dict[str, Path] | None
    in_detail: bool
    key: str

    @classmethod
    def of(cls, scenario: Scenario, in_detail: bool, digests: dict[str, str]) -> "Job":
        """`digests` remembers the files already read."""
        settings, modules, files = scenario.to_dict(), own_modules(scenario), {}
        for key in PATH_KEYS:
            value = get_key(settings, key) or []
            for path in value if isinstance(value, list) else [value]:
                if path not in NAMED_SOURCES.get(key, ()):
                    files[path] = digests.get(path) or digests.setdefault(path, storage.digest(Path(path)))
        sources = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in (modules or {}).items()}
        identity = [with_paths(settings, files), sources, in_detail, code_digest()]
        key = storage.text_digest(json.dumps(identity, sort_keys=True, default=str))
        return cls(settings, scenario.folder, files, modules, in_detail, key)


def execute(job: Job) -> Outcome:
    try:
        results = run(Scenario.load(job.settings, folder=job.folder))
        for path, digest in job.files.items():
            if storage.digest(Path(path)) != digest:
                raise InputError(f"{path} changed during the study. Run it again.")
        return results.summary | (_details(results) if job.in_detail else {})
    except VoltcabError as error:
        return {"error": str(error)}
    except Exception as error:  # a user's policy may raise anything, and the other runs must go on
        return {"error": f"{type(error).__name__}: {first_line(error)}"}


def _details(results: Results) -> Outcome:
    """Where cars set off to charge, and where riders were lost for want of a car."""
    rows, riders = results.activities, results.riders
    rows, riders = rows[rows.start_s >= results.warmup_s], riders[riders.request_s >= results.warmup_s]
    xy = results.nodes.set_index("node")[["x_km", "y_km"]]

    def places(nodes: pd.Series) -> list[list[float]]:
        return list(xy.loc[nodes.iloc[:: len(nodes) // _PLACES_KEPT + 1]].to_numpy().round(3).tolist())

    at_station = rows.state.isin(["to_station", "queueing", "charging"])
    sets_off = at_station & ~at_station.shift(fill_value=False)
    return {
        "needs": places(rows.from_node[sets_off]),
        "losses": places(riders.origin[~riders.outcome.isin(["served", "low_charge", "declined_price"])]),
        "sessions": max(1, int(sets_off.sum())),
    }
