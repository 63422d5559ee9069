"""The times of a trip table: dates with times or times of day in several forms, and whether UTC means UTC."""

from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import WARNING, InputError
from voltcab.city_data import times
from voltcab.city_data.columns import Columns
from voltcab.city_data.numbers import as_text
from voltcab.city_data.trips.publishers import TripPublisher
from voltcab.timing.clock import DAY_S, HOUR_S

_UNITS_S = {"time_h": HOUR_S, "time_min": 60.0, "time_s": 1.0}
_LONGEST_S = limits.HOURS * HOUR_S
_SERVICE_DAY_H = 48  # timetables count on past midnight
# What tools write as the date of a time that has none.
_NO_DATES_S = [
    (day - date(1970, 1, 1)).days * DAY_S for day in (date(1970, 1, 1), date(1900, 1, 1), date(1899, 12, 30))
]
AfterMidnight = Callable[[pd.Series], np.ndarray]


class TripTimes:
    """Learns from the first rows how each time column is written. Times with no date are put on `day`."""

    def __init__(self, columns: Columns, publisher: TripPublisher, date_order: str | None, day: date) -> None:
        self._table = table = columns.table
        self._columns = columns
        self._publisher = publisher
        self._day_s = (day - date(1970, 1, 1)).days * DAY_S
        self.fields = [
            field for field in ("time", *_UNITS_S, "date", "pickup_time", "dropoff_time") if field in columns
        ]
        dated = [columns[field] for field in ("time", "time_h", "date", "dropoff_time") if field in columns]
        self.reader = times.TimeReader(
            table, dated, date_order, "demand.date_order", publisher.usual_date, _SERVICE_DAY_H
        )
        head = table.head(columns[field] for field in self.fields)
        self._unit_s = next((_UNITS_S[field] for field in self.fields if field in _UNITS_S), None)
        self._clocks = {field: self._clock(field, head[columns[field]]) for field in self.fields if field != "date"}
        if self.is_clock(self.fields[0]) and "date" not in columns:
            table.note(
                f"'{columns[self.fields[0]]}' has no dates, so its trips were put on "
                f"{day:%A %Y-%m-%d}; `start` chooses another day."
            )

    def is_clock(self, field: str) -> bool:
        return self._clocks.get(field) is not None

    def stamps(self, rows: pd.DataFrame, field: str) -> times.Stamps:
        """For "time", an hour, a minute and a second in columns of their own are added up."""
        parts = [field] if field in self._columns else [part for part in _UNITS_S if part in self._columns]
        clocks = [clock(rows[self._columns[part]]) for part in parts if (clock := self._clocks[part])]
        if not self.is_clock(parts[0]):
            stamps = self.reader.read(rows[self._columns[parts[0]]])
        elif "date" in self._columns:
            stamps = self.reader.read(rows[self._columns["date"]])
            stamps.seconds -= np.where(stamps.exact, 0, stamps.seconds % DAY_S)
        else:
            stamps = times.Stamps.on_wall(np.full(len(rows), self._day_s))
        for clock_s in clocks:
            stamps.seconds += np.where((clock_s >= 0) & (clock_s <= _LONGEST_S), clock_s, np.nan)
        return stamps

    def _clock(self, field: str, head: pd.Series) -> AfterMidnight | None:
        """What turns this column into seconds after midnight, or None if it holds dates."""
        if pd.api.types.is_timedelta64_dtype(head):
            return lambda cells: cells.dt.total_seconds().to_numpy()
        head = head[as_text(head) != ""]
        if head.empty:
            return None
        if not pd.api.types.is_datetime64_any_dtype(head):
            # 8.05 and 18.40 are a clock's, where 8.5 is a number of hours.
            dotted = as_text(head).str.fullmatch(r"\d\d?\.[0-5]\d").all()
            values = self._table.numbers(head) if not dotted else np.full(len(head), np.nan)
            if (values < _LONGEST_S).mean() > 0.5:
                return self._number_clock(field, head)
            if np.isfinite(times.time_of_day(head, _SERVICE_DAY_H)).mean() > 0.5:
                return partial(times.time_of_day, most_hours=_SERVICE_DAY_H)
        seconds = self.reader.read_any_year(head).seconds
        for zero_s in _NO_DATES_S:
            if ((seconds >= zero_s) & (seconds < zero_s + _LONGEST_S)).mean() > 0.5:
                return lambda cells: self.reader.read_any_year(cells).seconds - zero_s
        return None

    def _number_clock(self, field: str, head: pd.Series) -> AfterMidnight | None:
        if field in _UNITS_S:
            return partial(self._scaled, _UNITS_S[field])
        if self._unit_s:  # the other times of a row are in the unit of its first
            return partial(self._scaled, self._unit_s)
        name = self._columns[field]
        values = np.unique(np.concatenate([self._table.numbers(rows[name]) for rows in self._table.chunks([name])]))
        values = values[(values >= 0) & (values < _LONGEST_S)]
        if not len(values) or ("date" not in self._columns and _are_spreadsheet_days(values)):
            return None
        if width := _clock_digits(values, padded=bool(as_text(head).str.fullmatch(r"0\d{3}(\d\d)?").any())):
            self._table.note(f"'{name}' was read as {'hhmmss'[:width]}.")
            return lambda cells: _from_digits(self._table.numbers(cells) * 10 ** (6 - width))
        self._unit_s = self._publisher.bare_time_s or _likely_unit_s(values)
        cure = f"demand.columns.time_s={name} (or time_min, time_h)"
        if self._unit_s is None:
            raise InputError(
                f"{self._table.path}: the unit of '{name}', from {values[0]:g} to {values[-1]:g}, is in doubt. If it "
                f"counts from midnight, set {cure}; or else write times like 2024-01-31 08:15."
            )
        unit = {1.0: "seconds", HOUR_S: "hours", DAY_S: "parts of a day"}[self._unit_s]
        self._table.note(f"'{name}' was read as {unit} after midnight; {cure} sets it.")
        return partial(self._scaled, self._unit_s)

    def _scaled(self, unit_s: float, cells: pd.Series) -> np.ndarray:
        return np.round(self._table.numbers(cells) * unit_s, 3 if unit_s < DAY_S else 0)


def _are_spreadsheet_days(values: np.ndarray) -> bool:
    """As seconds, they would all lie within a quarter of an hour around noon."""
    low, high = np.percentile(values, [5, 95], method="nearest")
    return bool(times.SPREADSHEET_DAYS[0] < low and high < min(times.SPREADSHEET_DAYS[1], low + 900))


def _could_be_digits(values: np.ndarray) -> bool:
    """Whether all could be a clock's hhmm or hhmmss."""
    fits = (values % 1 == 0) & (values % 100 < 60) & (values // 100 % 100 < 60)
    return bool(fits.all() and 100 <= values[-1] <= 240000)


def _clock_digits(values: np.ndarray, padded: bool) -> int | None:
    """4 for hhmm and 6 for hhmmss, if leading zeros or many values show that this is no accident."""
    if _could_be_digits(values) and (padded or len(values) >= 30):
        return 4 if values[-1] <= 2400 else 6 if values[-1] >= 10000 else None
    return None


def _from_digits(hhmmss: np.ndarray) -> np.ndarray:
    return hhmmss // 10000 * HOUR_S + hhmmss // 100 % 100 * 60 + hhmmss % 100


def _likely_unit_s(values: np.ndarray) -> float | None:
    """The one unit in which these distinct, sorted values are a day's times."""
    whole = not (values % 1).any()
    if values[-1] <= 30:
        return DAY_S if values[-1] <= 1 and not whole else HOUR_S
    maybe_days = not whole and times.SPREADSHEET_DAYS[0] < values[0] and values[-1] < times.SPREADSHEET_DAYS[1]
    maybe_minutes_or_digits = values[-1] <= 2880 or (values[-1] > 30 * HOUR_S and _could_be_digits(values))
    return None if maybe_days or maybe_minutes_or_digits else 1.0


def utc_is_local(
    marked_s: np.ndarray, trips: np.ndarray, timezone: str, publisher: TripPublisher
) -> tuple[bool, str | None]:
    """Whether to pass over a UTC mark, and what to tell the user. `trips` is the number of trips at each time.

    Databases put that mark on clock times that never had a zone.
    """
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
