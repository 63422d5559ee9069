"""Whether times marked UTC are UTC. Databases put that mark on clock times that never had a zone."""

import numpy as np

from voltcab.checks.errors import WARNING
from voltcab.city_data import times
from voltcab.city_data.trip_publishers import Publisher
from voltcab.timing.clock import DAY_S, HOUR_S


def are_local(marked_s: np.ndarray, trips: np.ndarray, timezone: str, publisher: Publisher) -> tuple[bool, str | None]:
    """Whether to pass over the mark, and what to tell the user. `trips` is the number of trips at each time."""
    moved_s = times.to_wall(marked_s, timezone)
    if (moved_s == marked_s).all():
        return False, None
    as_written, believed = (np.bincount((s % DAY_S // HOUR_S).astype(int), trips, 24) for s in (marked_s, moved_s))
    all_day = np.count_nonzero(as_written) >= 12
    fits_written, fits_believed = _quiet_at_night(as_written), _quiet_at_night(believed)
    kept = "Times marked UTC were read as local times, since {}; demand.local_times=false believes the mark."
    moved = f"Times marked UTC were moved to {timezone}{{}}; demand.local_times=true keeps them as written."
    if publisher.timezone and not (all_day and fits_believed and not fits_written):
        return True, kept.format(f"those of {publisher.form} are")
    if fits_believed:
        return False, None if all_day and not publisher.timezone else moved.format("")
    if all_day and fits_written:
        return True, WARNING + kept.format("the city's quietest hours would otherwise not be at night")
    return False, WARNING + moved.format(", but the mark is in doubt: the quietest hours are then not at night")


def _quiet_at_night(by_hour: np.ndarray) -> bool:
    """Whether some four hours between 01:00 and 08:00 are about as quiet as any four."""
    from_hour = np.sum([np.roll(by_hour, -later) for later in range(4)], axis=0)
    return bool(from_hour[1:5].min() <= 1.5 * from_hour.min() + 2)
