"""Someone outside the fleet who charges at a public station."""

from typing import TYPE_CHECKING

import mesa

from voltcab.agents.agenda import Event
from voltcab.world.public import USUAL_KW

if TYPE_CHECKING:
    from voltcab.agents.fleet import Fleet
    from voltcab.agents.station import Station


class OtherDriver(mesa.Agent):
    """Waits in turn for as long as it takes, then stays a set time, whatever the power."""

    max_kw = USUAL_KW

    def __init__(self, fleet: "Fleet", station: "Station", stay_s: float) -> None:
        super().__init__(fleet.model)
        self._fleet, self._station, self._left_s = fleet, station, stay_s
        self._number = next(fleet.visit_numbers)
        self._arrival_s = self._since_s = fleet.now_s
        self._event: Event | None = None
        self.port, self.kw = -1, 0.0

    @property
    def until_s(self) -> float:
        return self._event[0] if self._event else self._fleet.now_s

    def session_s(self, kw: float) -> float:
        """As the fleet can expect it."""
        return self._fleet.scenario.stations.public_stay_s

    def plug_in(self, port: int, kw: float) -> None:
        self.unplug()
        self.port, self.kw = port, min(kw, self.max_kw)
        self._event = self._fleet.agenda.at(self._since_s + self._left_s, self.leave)

    def unplug(self) -> None:
        fleet = self._fleet
        fleet.agenda.cancel(self._event)
        if self.port >= 0:
            self._left_s = max(0.0, self._left_s - (fleet.now_s - self._since_s))
            times_s = self._arrival_s, self._since_s, fleet.now_s
            fleet.visit_log.extend((self._number, self._station.number, self.port, *times_s, self.kw))
        self._since_s, self._event, self.port, self.kw = fleet.now_s, None, -1, 0.0

    def leave(self) -> None:
        port = self.port
        self.unplug()
        self._station.release(self, port)
        self.remove()
