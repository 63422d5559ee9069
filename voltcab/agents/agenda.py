"""The queue of future events."""

from collections import defaultdict
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any

from voltcab.timing.clock import Clock

Event = list[Any]  # [time, order of scheduling, action]
_SLOT_S = 32


class Agenda:
    """Only the present slot's events are kept in order. Most of the others are cancelled before their slot comes."""

    __slots__ = ("_clock", "_due", "_later", "_order", "_slot", "_slot_ends_s", "now_s", "period", "period_lasts_s")

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._due: list[Event] = []
        self._later: defaultdict[float, list[Event]] = defaultdict(list)
        self._order = count()
        self._slot, self._slot_ends_s = 0, _SLOT_S
        self._set_time(0.0)

    def _set_time(self, now_s: float) -> None:
        self.now_s, self.period = now_s, self._clock.period(now_s)
        self.period_lasts_s = self._clock.period_lasts_until(now_s)

    def at(self, time_s: float, action: Callable[[], None]) -> Event:
        event = [time_s, next(self._order), action]
        if time_s < self._slot_ends_s:
            heappush(self._due, event)
        else:
            self._later[time_s // _SLOT_S].append(event)
        return event

    @staticmethod
    def cancel(event: Event | None) -> None:
        if event is not None:
            event[2] = None

    def clear(self) -> None:
        self._due.clear()
        self._later.clear()

    def run_until(self, time_s: float) -> None:
        due = self._due
        while True:
            while due and due[0][0] <= time_s:
                at_s, _, action = heappop(due)
                if action is not None:
                    self.now_s = at_s
                    if at_s >= self.period_lasts_s:
                        self._set_time(at_s)
                    action()
            if time_s < self._slot_ends_s:
                break
            self._slot, self._slot_ends_s = self._slot + 1, self._slot_ends_s + _SLOT_S
            due[:] = [event for event in self._later.pop(self._slot, ()) if event[2] is not None]
            heapify(due)
        self._set_time(time_s)
