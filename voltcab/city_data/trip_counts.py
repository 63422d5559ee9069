"""Tables in which a row counts the trips of a period between two places."""

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers
from voltcab.city_data.tables import Table
from voltcab.timing.clock import DAY_S, HOUR_S

MOST_TRIPS = 3 * limits.REQUESTS  # a time is held for each, though a run takes only some days


def read_counts(table: Table, cells: pd.Series, timed: np.ndarray) -> np.ndarray:
    """A row with no time, such as a total, stands for one trip that is then dropped. An empty cell counts none."""
    counts = np.where(timed, table.numbers(cells), 1)
    counts[timed & numbers.is_missing(cells)] = 0
    if (odd := ~(counts >= 0)).any():
        raise InputError(
            f"{table.path}, row {cells.index[odd][0]}: '{str(cells[odd].iloc[0])[:40]}' in '{cells.name}' is not a "
            "number of trips. Mend the row, or rename the column if it counts something else."
        )
    return counts


def whole_counts(table: Table, column: str, counts: np.ndarray) -> np.ndarray:
    """Fractions are carried on to the next row, so that many small flows keep their sum."""
    limits.check(f"Trips counted in {table.path}", counts.sum(), MOST_TRIPS, "Keep the days you study.")
    whole = np.diff(np.floor(counts.cumsum() + 0.5), prepend=0).astype(int)
    table.notes.append(
        f"{table.path.name}: '{column}' was read as a number of trips: its {len(counts):,} rows hold {whole.sum():,}, "
        f"and {(counts == 0).sum():,} of them none."
        + (" Fractions were rounded so as to keep the total." if (counts % 1).any() else "")
    )
    return whole


def period_s(wall_s: np.ndarray) -> float:
    """The length of the periods that start at these times."""
    starts = np.unique(wall_s[~np.isnan(wall_s)])
    of_day = np.unique(starts % DAY_S)
    even = len(of_day) and (np.diff(of_day, append=of_day[0] + DAY_S) == DAY_S / len(of_day)).all()
    if even and of_day[0] == 0:
        return DAY_S / len(of_day)
    return float(np.gcd.reduce(np.append(of_day, HOUR_S).astype(int)))
