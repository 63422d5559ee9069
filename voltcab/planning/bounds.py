"""The least cars and ports that any policy needs (Varma, Castro and Maguluri).

The bounds ignore empty driving, and hold in the long run, when all energy used must be charged again.
"""

from typing import NamedTuple

from voltcab.checks.errors import InputError
from voltcab.planning import checks


class Need(NamedTuple):
    cars: float
    ports: float


class PeakNeed(NamedTuple):
    """The two ends of a trade: the more charging moves to the valley, the fewer cars and the more ports."""

    fewest_ports: Need
    fewest_cars: Need
    case: int  # of Theorem 3: 1 where the valley alone carries the target, 3 where the peak needs no charging
    peak_service: float


def steady(requests_per_h: float, trip_h: float, drive_kw: float, charge_kw: float, service: float) -> Need:
    """Proposition 1."""
    checks.positive(requests_per_h=requests_per_h, trip_h=trip_h, drive_kw=drive_kw, charge_kw=charge_kw)
    checks.share(service=service)
    driving = service * requests_per_h * trip_h
    charging = driving * drive_kw / charge_kw
    return Need(driving + charging, charging)


def peak_and_valley(
    valley_per_h: float,
    peak_per_h: float,
    valley_h: float,
    peak_h: float,
    trip_h: float,
    drive_kw: float,
    charge_kw: float,
    service: float,
) -> PeakNeed:
    """Theorem 3, for demand that alternates between two rates."""
    checks.positive(peak_per_h=peak_per_h, valley_h=valley_h, peak_h=peak_h)
    checks.not_negative(valley_per_h=valley_per_h)
    if peak_per_h < valley_per_h:
        raise InputError("peak_per_h must be at least valley_per_h.")
    mean_per_h = (valley_per_h * valley_h + peak_per_h * peak_h) / (valley_h + peak_h)
    level = steady(mean_per_h, trip_h, drive_kw, charge_kw, service)
    served_per_h, ratio = service * mean_per_h, drive_kw / charge_kw
    if served_per_h <= valley_per_h:
        return PeakNeed(level, level, 1, served_per_h / peak_per_h)

    peak_served_per_h = served_per_h + (served_per_h - valley_per_h) * valley_h / peak_h
    # Rides that straddle the edge of a peak need no car of their own within it.
    edge_cars = trip_h**2 * peak_per_h / peak_h
    spare_per_h, all_charging_per_h = served_per_h - valley_per_h, served_per_h * ratio * peak_h / valley_h
    moved_ports = max(0.0, min(spare_per_h, all_charging_per_h) - peak_per_h * trip_h / valley_h) * trip_h

    def need(moved: float) -> Need:
        cars = peak_served_per_h * trip_h + level.ports - moved * valley_h / peak_h - edge_cars
        return Need(max(cars, level.cars), level.ports + moved)  # Proposition 1 holds too

    case = 2 if spare_per_h <= all_charging_per_h else 3
    return PeakNeed(need(0.0), need(moved_ports), case, peak_served_per_h / peak_per_h)


def spare_cars_exponent(spare_ports_exponent: float, trips_per_charge: float = float("inf")) -> float:
    """If ports beyond the bound grow as demand to this power, cars beyond it grow as demand to the result.

    Theorem 1; with a finite battery, Theorem 2.
    """
    if not 2 / 3 <= spare_ports_exponent <= 1:
        raise InputError("spare_ports_exponent must lie between 2/3 and 1, where the theorem holds.")
    return 1 - min(1 / (2 + 1 / trips_per_charge), spare_ports_exponent / 2)
