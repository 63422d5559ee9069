"""Fares that depend on where a ride starts."""

import numpy as np

from voltcab import Fleet, Pricing, Rider
from voltcab.agents.policies import ZoneCount
from voltcab.planning.pricing import optimise
from voltcab.world.districts import average_car, districts, market, usual_fares


class ByOrigin(Pricing):
    """Each zone's fares are scaled to the flow model's best price (Turan, Tucker and Alizadeh), for a training day."""

    zones: ZoneCount = 12

    def start(self, fleet: Fleet) -> None:
        past = fleet.past_day(0)
        self._city = None if past.requests.empty else districts(past, self.zones)
        if self._city is not None:
            flows = optimise(market(past, self._city, average_car(past).per_vehicle_day / 24))
            self._factors = (flows.fares / usual_fares(past, self._city)).round(4)

    def factor(self, rider: Rider, fleet: Fleet) -> float:
        if self._city is None:
            return 1.0
        return float(self._factors[self._city.at(np.array(fleet.network.point(rider.origin)))])
