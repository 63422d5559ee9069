"""A kind of car: its battery, what it uses, and how fast it charges."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import exp, inf, log

from voltcab.scenario.fleet_sections import FleetSettings, VehicleTypeSettings
from voltcab.scenario.presets import KM_PER_MILE, PRESETS
from voltcab.world.curves import PointCurve

TAPER_SOC = 0.8
_LAST_SHARE = 0.1  # of its most, the power that a tapering car accepts when full


@dataclass(frozen=True)
class VehicleType:
    """`curve` is constant, taper (the power that the car accepts falls in a line from 80% on), or points as JSON."""

    name: str
    battery_kwh: float
    kwh_per_km: float
    max_kw: float
    curve: str

    @classmethod
    def of(cls, fleet: FleetSettings, own: VehicleTypeSettings) -> "VehicleType":
        battery_kwh, wh_per_mile, measured = PRESETS[own.preset or fleet.preset]
        general, curve = own if own.preset else fleet, own.curve or fleet.curve
        if curve == "measured":
            curve = [[percent / 100, kw] for percent, kw in measured.items()]
        return cls(
            own.name or own.preset or fleet.preset,
            own.battery_kwh or general.battery_kwh or battery_kwh,
            own.kwh_per_km or general.kwh_per_km or wh_per_mile / 1000 / KM_PER_MILE,
            (own.max_kw or fleet.max_kw) if isinstance(curve, str) else max(kw for _, kw in curve),
            curve if isinstance(curve, str) else json.dumps(curve),
        )

    @classmethod
    def mix(cls, fleet: FleetSettings) -> list[tuple["VehicleType", float]]:
        """Each kind in the fleet, with its weight."""
        return [(cls.of(fleet, own), own.share) for own in fleet.types or [VehicleTypeSettings()]]

    @cached_property
    def _points(self) -> PointCurve | None:
        return PointCurve(json.loads(self.curve), self.battery_kwh) if self.curve.startswith("[") else None

    def usual_kw(self, port_kw: float) -> float:
        """The mean power from 10% to 80%."""
        if self._points is None:
            return min(port_kw, self.max_kw)
        return 0.7 * self.battery_kwh * 3600 / self.charge_s(0.1 * self.battery_kwh, 0.8 * self.battery_kwh, port_kw)

    @cached_property
    def _slope(self) -> float:
        """The kW lost for each kWh gained."""
        return (1 - _LAST_SHARE) * self.max_kw / ((1 - TAPER_SOC) * self.battery_kwh)

    def knee_kwh(self, kw: float) -> float:
        """The energy above which the car, not the port, limits the power."""
        if points := self._points:
            return points.knee_kwh(kw)
        if self.curve != "taper":
            return inf
        return TAPER_SOC * self.battery_kwh + max(0.0, self.max_kw - kw) / self._slope

    @cached_property
    def _at_port(self) -> Callable[[float], tuple[float, float]]:
        """The power that flows, and its knee."""
        return lru_cache(64)(lambda port_kw: (kw := min(port_kw, self.max_kw), self.knee_kwh(kw)))

    @cached_property
    def _ceiling_kwh(self) -> float:
        return self.knee_kwh(0.0)

    def charge_s(self, from_kwh: float, to_kwh: float, port_kw: float) -> float:
        if points := self._points:
            return max(0.0, points.hours_at(to_kwh, port_kw) - points.hours_at(from_kwh, port_kw)) * 3600
        kw, knee = self._at_port(port_kw)
        if from_kwh > knee:
            knee = from_kwh
        if to_kwh <= knee:
            return max(0.0, to_kwh - from_kwh) / kw * 3600
        ceiling = self._ceiling_kwh
        return ((knee - from_kwh) / kw + log((ceiling - knee) / (ceiling - to_kwh)) / self._slope) * 3600

    def kwh_after(self, from_kwh: float, seconds: float, port_kw: float) -> float:
        """The inverse of `charge_s`; the caller stops at its target."""
        if points := self._points:
            return max(from_kwh, points.kwh_at(points.hours_at(from_kwh, port_kw) + seconds / 3600, port_kw))
        kw, knee = self._at_port(port_kw)
        if from_kwh > knee:
            knee = from_kwh
        tapering_h = seconds / 3600 - (knee - from_kwh) / kw
        if tapering_h <= 0:
            return from_kwh + kw * seconds / 3600
        ceiling = self._ceiling_kwh
        return ceiling - (ceiling - knee) * exp(-self._slope * tapering_h)
