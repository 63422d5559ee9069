"""When each price of a table starts, and which times have none."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import times
from voltcab.city_data.price_markets import CLOCKS, Market
from voltcab.city_data.tables import Table, as_text, plain_name
from voltcab.timing.clock import DAY_S, HOUR_S

SERIES = ["station", "charger"]
_SPAN = r"^(.{8,}?\d:\d\d.*?)\s+" + "[-\u2013]" + r"\s+.*"
_SUMMER_TIMES = ("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney")


class _Starts(Table):
    """One column of a table, with spans like '01.02.2024 00:00 (CET) - 01.02.2024 01:00 (CET)' cut to their start."""

    def __init__(self, table: Table, cells: pd.Series) -> None:
        super().__init__(table.path, [str(cells.name)])
        self.notes, self.decimal_mark, self.cells = table.notes, table.decimal_mark, cells
        if not pd.api.types.is_datetime64_any_dtype(cells):
            starts = as_text(cells).str.replace(_SPAN, r"\1", regex=True)
            self.cells = starts.str.replace(r"\s*\((?:(CES?T|UTC)|[EW]ES?T)\)$", r" \1", regex=True).str.strip()

    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        yield self.cells.to_frame()


def clock_of(column: str) -> str | None:
    """The time zone that a column's name gives."""
    return next((zone for ends, zone in CLOCKS.items() if re.search(f"({ends})$", plain_name(column))), None)


def read_stamps(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], market: Market, date_order: str | None
) -> tuple[times.Stamps, bool]:
    """The times as written, and whether they are times of day with no date."""
    column = columns.get("time") or columns["end"]
    of_day_s = times.time_of_day(rows[column])
    clock_only = len(rows) > 0 and np.isfinite(of_day_s).mean() > 0.5
    if clock_only and "time" in columns and np.nanmax(of_day_s) == DAY_S and np.nanmin(of_day_s) > 0:
        raise InputError(
            f"{table.path}: '{column}' ends at 24, so it may name each hour's end. "
            "Give starts, 0 to 23, or name it in prices.columns.end."
        )
    daily = bool(clock_only and "date" not in columns)
    if daily and clock_of(column):
        raise InputError(
            f"{table.path}: '{column}' has no dates, which its time zone needs. Use the city's clock times."
        )
    if daily:
        stamps = times.Stamps(of_day_s, np.zeros(len(rows), bool))
    else:
        starts = _Starts(table, rows[columns["date"] if clock_only else column])
        order = date_order or market.date_order
        stamps = times.TimeReader(starts, starts.columns, order, "prices.date_order", market.usual_date).read(
            starts.cells
        )
        stamps.seconds += of_day_s if clock_only else 0
    # A total or a footnote can go, but a mistyped time would silently stretch the price before it.
    if (mistyped := as_text(rows[column]).str.match(r"\d") & np.isnan(stamps.seconds)).any():
        row = mistyped.idxmax()
        raise InputError(f"{table.path}, row {row}: '{rows[column][row]}' is not a time. Write it as 2024-01-31 07:00.")
    return stamps, daily


def zone_that_repeats(found: pd.DataFrame) -> str | None:
    """A time zone whose clocks went back at just the times that have two prices."""
    distinct = found.drop_duplicates()
    twice = distinct[distinct.duplicated([*SERIES, "at_s"])]
    stamps = times.Stamps(twice.at_s.to_numpy(), twice.exact.to_numpy())
    return next((zone for zone in _SUMMER_TIMES if len(twice) and times.to_epoch(stamps, zone)[1].all()), None)


def in_epoch(found: pd.DataFrame, timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's seconds since 1970, and whether the clocks skipped its time."""
    stamps = times.Stamps(found.at_s.to_numpy(), found.exact.to_numpy())
    at_s, later_s = times.to_epoch(stamps, timezone)
    newest_first = np.sign(found.groupby(SERIES).at_s.diff()).sum() < 0
    # When the clocks go back, a time comes twice; the order of the file says which row is the later hour.
    is_later = found.groupby([*SERIES, "at_s"]).cumcount(ascending=not newest_first).to_numpy() > 0
    return at_s + later_s * is_later, ~stamps.exact & (times.to_wall(at_s, timezone) != stamps.seconds)


def _usual_steps(at_s: pd.Series) -> pd.Series:
    """The usual time between prices around each one; markets have shortened theirs over the years."""
    return at_s.diff().rolling(49, center=True, min_periods=1).quantile(0.5, interpolation="lower")


def starts_of(end_s: pd.Series, daily: bool) -> pd.Series:
    """The starts of intervals that are stamped at their end. One after a gap has the usual length."""
    if daily:
        return end_s.shift(fill_value=end_s.iloc[-1]) % DAY_S
    steps, usual = end_s.diff(), _usual_steps(end_s).fillna(0)
    return end_s - steps.where(steps <= 1.5 * usual, usual)


def gaps(found: pd.DataFrame, timezone: str) -> list[str]:
    """A sentence on the times that a sorted table leaves out, if there are any."""
    spans: set[tuple[float, float]] = set()
    for _, at_s in found.groupby(SERIES).at_s:
        steps, usual = at_s.diff(), _usual_steps(at_s)
        late = steps > 1.5 * usual
        spans |= set(zip((at_s - steps + usual)[late], at_s[late], strict=True))
    if not spans:
        return []
    edges = np.array(sorted(spans))
    shown = pd.to_datetime(times.to_wall(edges[:3].ravel(), timezone), unit="s").strftime("%Y-%m-%d %H:%M")
    listed = ", ".join(f"from {start} until {end}" for start, end in zip(shown[::2], shown[1::2], strict=True))
    more = f", and in {len(edges) - 3:,} more gaps" if len(edges) > 3 else ""
    hours = round(float(np.diff(edges).sum()) / HOUR_S, 2)
    length = "1 hour is" if hours == 1 else f"{hours:,g} hours are"
    return [f"{length} missing, {listed}{more}. The last price before a gap is kept through it."]
