"""Runs on a Dask cluster. Input files and the user's policies are sent along, so workers need no shared disk."""

import sys
import threading
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from voltcab.checks.errors import InputError, first_line
from voltcab.files import storage
from voltcab.studies.jobs import Job, Outcome, code_digest, execute, timed, with_paths

try:
    import distributed
except ImportError:
    raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None

_PATIENCE_S = 30
_ONE_RUN_AT_A_TIME = threading.Lock()  # runs hold the interpreter anyway, and share its imported policies


class _Delivery(distributed.WorkerPlugin):
    """Puts files into the cache of every worker, also of one that joins later."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self.files = files

    def setup(self, worker: Any) -> None:
        for name, content in self.files.items():
            with storage.replacing(storage.cache_dir("delivered") / name) as scratch:
                scratch.write_bytes(content)


def _execute_there(job: Job, paths: dict[str, str], policies: str, code: str) -> Outcome:
    if code != code_digest():
        return {"error": "A worker has another version of voltcab, NumPy or SciPy. Install the same ones on all."}
    delivered = storage.cache_dir("delivered")
    for name in job.modules or ():  # an earlier study may have sent another version
        module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        if not str(getattr(sys.modules.get(module), "__file__", "")).startswith(str(delivered / policies)):
            sys.modules.pop(module, None)
    here = {path: str(delivered / name) for path, name in paths.items()}
    files = {here[path]: digest for path, digest in job.files.items()}
    with _ONE_RUN_AT_A_TIME:
        return execute(replace(job, settings=with_paths(job.settings, here), files=files, folder=delivered / policies))


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address} ({first_line(error)}). Check it.") from error
        self._deliveries: dict[str, str] = {}  # plugin names, by the folder they fill

    def close(self) -> None:
        if self._client.status == "running":
            for name in self._deliveries.values():
                self._client.unregister_worker_plugin(name)
        self._client.close()

    def _deliver(self, folder: str, files: dict[str, Path]) -> None:
        if folder not in self._deliveries and files:
            self._deliveries[folder] = name = f"voltcab-{self._client.id}-{folder}"
            contents = {f"{folder}/{inner}": path.read_bytes() for inner, path in files.items()}
            self._client.register_plugin(_Delivery(contents), name=name)

    def submit(self, job: Job) -> Any:
        paths = {}
        for path, digest in job.files.items():
            paths[path] = f"{digest}-{storage.text_digest(path)[:8]}/{Path(path).name}"
            self._deliver(paths[path].partition("/")[0], {part.name: part for part in storage.parts(Path(path))})
        modules = job.modules or {}
        policies = storage.text_digest(repr([(name, path.read_bytes()) for name, path in sorted(modules.items())]))
        self._deliver(policies, modules)
        return self._client.submit(timed, _execute_there, job, paths, policies, code_digest(), pure=False)

    def count_workers(self) -> int:
        return max(1, len(self._client.nthreads()))

    def wait(self, futures: Collection[Any]) -> list[Any]:
        """Those that are done, once any is."""
        while not (done := [future for future in futures if future.done()]):
            try:
                self._client.wait_for_workers(1, timeout=_PATIENCE_S)
            except OSError as error:  # time-outs included
                raise InputError(f"The Dask cluster has had no worker for {_PATIENCE_S} s. Start one.") from error
            time.sleep(0.05)
        return done
