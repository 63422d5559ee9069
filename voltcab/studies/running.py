"""Many runs: on this machine's cores or a Dask cluster, each kept as soon as it finishes."""

import json
import math
import os
import signal
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Container, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import loky

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.files import storage
from voltcab.planning import checks
from voltcab.scenario import Scenario
from voltcab.studies.jobs import TRIES, Job, Outcome, execute
from voltcab.timing import progress
from voltcab.world.sources import with_local_files

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
STORE = "finished-runs"


def _begin(parent: int, yielding: bool) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and the parent ends these
    if yielding and hasattr(os, "nice"):
        os.nice(15)
    threading.Thread(target=leave_with_parent, daemon=True).start()


def new_pool(workers: int, yielding: bool = False) -> Any:
    """With `yielding`, its workers get the time that other processes leave."""
    # loky renews a worker that has grown by 300 MB, which a large run does without any leak.
    warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")
    return loky.ProcessPoolExecutor(workers, initializer=_begin, initargs=(os.getpid(), yielding), env=_ONE_THREAD)


class Runner:
    """Use it in a `with` block. With a folder, finished runs are kept there and never repeated."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None, folder: Path | None = None) -> None:
        if workers is not None and not 1 <= workers <= limits.WORKERS:
            raise InputError(f"workers is {workers}. Give a number from 1 to {limits.WORKERS}.")
        self.workers = workers or loky.cpu_count()
        self.runs = self.reused = 0
        self.rounds, self.seconds = 0, 0.0  # in a round, each worker makes a run
        self.notes: dict[str, None] = {}  # of the runs, once each
        self._store = folder / STORE if folder else None
        self._known: dict[str, Outcome] = {}
        self._digests: dict[str, str] = {}
        self._pool: Any = None
        self._cluster = None
        if scheduler:
            from voltcab.studies.cluster import Cluster

            self._cluster = Cluster(scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_pool()
        if self._cluster:
            self._cluster.close()

    def run(
        self,
        scenarios: Sequence[Scenario],
        label: str = "Running",
        details: tuple[str, ...] = (),
        viewed: Container[int] = (),
    ) -> list[Outcome]:
        """Each scenario's summary with its `details`, or its error. Those numbered in `viewed` also bring a map."""
        limits.check("Runs in the study", self.runs + len(scenarios), limits.RUNS, "Use fewer variants or seeds.")
        asked: list[str | Outcome] = []
        waiting: dict[str, Job] = {}
        for number, scenario in enumerate(scenarios):
            try:
                job = Job.of(
                    with_local_files(scenario), (*details, "view") if number in viewed else details, self._digests
                )
            except InputError as error:
                asked.append({"error": str(error)})
                continue
            asked.append(job.key)
            if not job.is_answered_by(self._known.get(job.key)) and not self._recall(job):
                waiting.setdefault(job.key, job)
        started = time.monotonic()
        with progress.task(label, len(waiting)) as advance:
            for job, outcome in self._finish(list(waiting.values())):
                self._keep(job, json.dumps(outcome))
                advance(1)
        self.rounds += math.ceil(len(waiting) / self.workers)
        self.seconds += time.monotonic() - started
        outcomes = [self._known[key] if isinstance(key, str) else key for key in asked]
        self.notes |= {note: None for outcome in outcomes for note in outcome.get("notes", ())}
        return outcomes

    def _recall(self, job: Job) -> bool:
        if self._store and job.modules is not None:
            with suppress(OSError, ValueError, KeyError, TypeError):  # missing or damaged: run it again
                kept = json.loads((self._store / f"{job.key}.json").read_bytes())
                outcome = json.loads(kept["outcome"])
                if storage.text_digest(kept["outcome"]) == kept["sha256"] and job.is_answered_by(outcome):
                    self._known[job.key] = outcome
                    self.runs, self.reused = self.runs + 1, self.reused + 1
                    return True
        return False

    def _keep(self, job: Job, outcome: str) -> None:
        self._known[job.key] = json.loads(outcome)
        self.runs += 1
        if self._store and job.modules is not None and "error" not in self._known[job.key]:
            with storage.replacing(self._store / f"{job.key}.json") as scratch:
                scratch.write_text(json.dumps({"sha256": storage.text_digest(outcome), "outcome": outcome}))

    def _finish(self, jobs: list[Job]) -> Iterator[tuple[Job, Outcome]]:
        if any(job.modules is None for job in jobs):
            self.notes["A policy is not in a module of its own, so runs took one core and were not kept."] = None
        elif self._cluster:
            return self._cluster.finish(jobs)
        elif self.workers > 1 or any(job.modules for job in jobs):  # a fresh process reads a policy as it is now
            return self._finish_in_pool(deque(jobs))
        return ((job, execute(job)) for job in jobs)

    def _finish_in_pool(self, waiting: deque[Job]) -> Iterator[tuple[Job, Outcome]]:
        """A dying worker breaks the whole pool. The runs it took down go again, one at a time."""
        running: dict[Future[Outcome], Job] = {}
        deaths: Counter[str] = Counter()
        while waiting or running:
            while waiting and len(running) < self.workers:
                if running and any(deaths[job.key] for job in (waiting[0], *running.values())):
                    break
                self._pool = self._pool or new_pool(self.workers)
                try:
                    running[self._pool.submit(execute, waiting[0])] = waiting[0]
                    waiting.popleft()
                except BrokenExecutor:
                    self._close_pool()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job = running.pop(future)
                if future.exception() is None:
                    yield job, future.result()
                    continue
                deaths[job.key] += 1
                if deaths[job.key] < TRIES:
                    waiting.appendleft(job)
                else:
                    yield job, {"error": f"Its worker died {TRIES} times, perhaps for lack of memory."}

    def _close_pool(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


class SearchBudget:
    """The runs and the time that a search may take, less `kept_back` runs for what follows it.

    Runs from an earlier try count, but take no time.
    """

    def __init__(self, runner: Runner, runs: int | None, minutes: float | None, kept_back: int) -> None:
        checks.positive(runs=1 if runs is None else runs, minutes=1 if minutes is None else minutes)
        self._runner, self._runs, self._kept_back = runner, runs or math.inf, kept_back
        self._ends = time.monotonic() + 60 * (minutes or math.inf)
        self.out_of_time = False

    def _in_time(self) -> float:
        runner = self._runner
        if not runner.rounds:
            return math.inf
        # Runs differ in length, so a round is kept in hand.
        rounds_left = (self._ends - time.monotonic()) / (runner.seconds / runner.rounds) - 1
        return rounds_left * runner.workers

    @property
    def left(self) -> float:
        return min(self._runs - self._runner.runs, self._in_time()) - self._kept_back

    def allows(self, runs: int) -> bool:
        self.out_of_time |= runs > self._in_time() - self._kept_back
        return runs <= self.left

    @property
    def notes(self) -> list[str]:
        cut = "The time limit ended the search early. The same command goes on from there; or raise --minutes."
        return [cut] if self.out_of_time else []
