"""A process that does one piece of work at a time, and stops at once when that is cancelled."""

import asyncio
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from voltcab.serving.work import warm_up
from voltcab.studies.jobs import Job, Outcome, failure
from voltcab.studies.running import new_pool


class Worker:
    """`usual` is a run whose city the process reads while it has nothing else to do."""

    def __init__(self, usual: Job, yielding: bool) -> None:
        self._usual, self._yielding, self._turn = usual, yielding, asyncio.Lock()
        self._pool: Any = None
        self._closed = False

    async def do(self, work: Callable[..., Outcome], *arguments: Any) -> Outcome:
        async with self._turn:
            self._pool = self._pool or new_pool(1, self._yielding)
            try:
                future = self._pool.submit(work, *arguments)
                while not future.done():
                    await asyncio.sleep(0.02)
                outcome: Outcome = future.result()
            except asyncio.CancelledError:
                self._renew()
                raise
            except BrokenExecutor:
                self._renew()
                return {"error": "The run's process died, perhaps for lack of memory. Try fewer cars or requests."}
            except (Exception, SystemExit) as error:
                return failure(error)
            return outcome

    def _renew(self) -> None:
        if not self._closed:
            self._pool.shutdown(kill_workers=True)
            self._pool = new_pool(1, self._yielding)
            self._pool.submit(warm_up, self._usual)

    def close(self) -> None:
        self._closed = True
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
