"""The queue of future events."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any

Event = list[Any]  # [time, order of scheduling, action]


class Agenda:
    def __init__(self) -> None:
        self.now_s = 0.0
        self._events: list[Event] = []
        self._order = count()

    def at(self, time_s: float, action: Callable[[], None]) -> Event:
        event = [time_s, next(self._order), action]
        heappush(self._events, event)
        return event

    @staticmethod
    def cancel(event: Event | None) -> None:
        if event is not None:
            event[2] = None

    def clear(self) -> None:
        self._events.clear()

    def run_until(self, time_s: float) -> None:
        events = self._events
        while events and events[0][0] <= time_s:
            at_s, _, action = heappop(events)
            if action is not None:
                self.now_s = at_s
                action()
        self.now_s = time_s
