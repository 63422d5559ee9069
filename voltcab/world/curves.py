"""Charging along a curve that is given as points."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import expm1, inf, log1p
from typing import NamedTuple

_LEAST_KW = 1.0  # a published curve may end at zero, and would never fill the battery


class _Piece(NamedTuple):
    """Power changes in a line with the stored energy, and so exponentially with time."""

    kwh: float
    hours: float  # from empty
    kw: float
    slope: float  # kW for each kWh

    def hours_at(self, kwh: float) -> float:
        flat_h = (kwh - self.kwh) / self.kw
        return self.hours + (log1p(self.slope * flat_h) / self.slope if self.slope else flat_h)

    def kwh_at(self, hours: float) -> float:
        hours -= self.hours
        return self.kwh + self.kw * (expm1(self.slope * hours) / self.slope if self.slope else hours)


class PointCurve:
    """Straight lines between (share of charge, kW), level before the first and after the last."""

    def __init__(self, points: Sequence[Sequence[float]], battery_kwh: float) -> None:
        by_kwh = {0.0: points[0][1], battery_kwh: points[-1][1]} | {soc * battery_kwh: kw for soc, kw in points}
        self._points = [(kwh, max(kw, _LEAST_KW)) for kwh, kw in sorted(by_kwh.items())]
        self._at_port = lru_cache(64)(self._pieces)

    def _pieces(self, port_kw: float) -> tuple[list[_Piece], list[float], list[float]]:
        """The curve cut off at the port's power; and where its pieces begin, in kWh and in hours."""
        points = dict(self._points)
        for (kwh, kw), (next_kwh, next_kw) in pairwise(self._points):
            if min(kw, next_kw) < port_kw < max(kw, next_kw):
                points[kwh + (next_kwh - kwh) * (port_kw - kw) / (next_kw - kw)] = port_kw
        pieces, hours = [], 0.0
        for (kwh, kw), (next_kwh, next_kw) in pairwise((kwh, min(kw, port_kw)) for kwh, kw in sorted(points.items())):
            pieces.append(_Piece(kwh, hours, kw, (next_kw - kw) / (next_kwh - kwh)))
            hours = pieces[-1].hours_at(next_kwh)
        pieces.append(_Piece(next_kwh, hours, next_kw, 0.0))
        return pieces, [piece.kwh for piece in pieces], [piece.hours for piece in pieces]

    def hours_at(self, kwh: float, port_kw: float) -> float:
        pieces, starts, _ = self._at_port(port_kw)
        return pieces[max(0, bisect_right(starts, kwh) - 1)].hours_at(kwh)

    def kwh_at(self, hours: float, port_kw: float) -> float:
        pieces, _, starts = self._at_port(port_kw)
        return pieces[max(0, bisect_right(starts, hours) - 1)].kwh_at(hours)

    def knee_kwh(self, port_kw: float) -> float:
        return next((piece.kwh for piece in self._at_port(port_kw)[0] if piece.slope or piece.kw < port_kw), inf)
