"""Recorded trips. Times are read first, so that only the rows of the wanted days are read in full."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.city_data import numbers, times, trip_columns
from voltcab.city_data.reading import Reading, coordinate_faults
from voltcab.city_data.tables import MALFORMED, as_text, open_table, plain_name
from voltcab.city_data.trip_columns import CHICAGO, ENDS, PLAIN, TLC
from voltcab.clock import DAY_S
from voltcab.errors import InputError
from voltcab.scenario.sections import KM_PER_MILE

TIMEZONES = {CHICAGO: "America/Chicago", TLC: "America/New_York"}
_PORTAL_DATE = r"\d\d/\d\d/\d{4} \d?\d:\d\d:\d\d [ap]m"
_UNKNOWN_TLC_ZONES = ["264", "265"]


@dataclass
class Trips:
    """`table` has epoch_s, recorded_s, recorded_km, and lon, lat, zone and tract for each end."""

    table: pd.DataFrame
    reading: Reading
    path: Path
    rounding_s: float
    centroids: bool  # coordinates are the middles of zones, not where riders stood
    to_nearest: bool = False  # times are rounded to the nearest step, not down


class TripFile:
    def __init__(
        self,
        path: Path,
        timezone: str | None = None,
        columns: Mapping[str, str] | None = None,
        date_order: str | None = None,
    ) -> None:
        self.path = path
        named = {plain_name(name) for name in (columns or {}).values()}
        self._table = open_table(path, trip_columns.KNOWN_NAMES | named)
        self.form, self.columns = trip_columns.recognise(self._table, columns or {})
        self.timezone = timezone or TIMEZONES.get(self.form, "UTC")
        usual = "" if self.form == PLAIN else _PORTAL_DATE
        dated = [self.columns[field] for field in ("time", "date", "dropoff_time") if field in self.columns]
        self._times = times.TimeReader(self._table, dated, date_order, "demand.date_order", usual)
        self.epoch_s = self._read_times()

    def _stamps(self, rows: pd.DataFrame, field: str) -> times.Stamps:
        cells = rows[self.columns[field]]
        if "date" in self.columns and not pd.api.types.is_datetime64_any_dtype(cells):
            clock_s = times.time_of_day(cells)
            if not np.isnan(clock_s).all():
                days = self._times.read(rows[self.columns["date"]])
                return times.Stamps(days.seconds + clock_s, days.exact)
        return self._times.read(cells)

    def _read_times(self) -> np.ndarray:
        """When each row's rider asked, or failing that set off."""
        fields = [field for field in ("time", "date", "pickup_time") if field in self.columns]
        pieces, repeated, repeats_s, seen = [], [], [], 0
        for rows in self._table.chunks(list(dict.fromkeys(self.columns[field] for field in fields))):
            stamps = self._stamps(rows, "time")
            blank = np.isnan(stamps.seconds)
            if blank.any() and self.columns.get("pickup_time", self.columns["time"]) != self.columns["time"]:
                instead = self._stamps(rows[blank], "pickup_time")
                stamps.seconds[blank], stamps.exact[blank] = instead.seconds, instead.exact
            epoch_s, later_s = times.to_epoch(stamps, self.timezone)
            pieces.append(epoch_s)
            repeated.append(seen + np.flatnonzero(later_s))
            repeats_s.append(later_s[later_s > 0])
            seen += len(rows)
        epoch_s = np.concatenate(pieces)
        self._share_repeated_hour(epoch_s, np.concatenate(repeated), np.concatenate(repeats_s))
        return epoch_s

    def _share_repeated_hour(self, epoch_s: np.ndarray, rows: np.ndarray, later_s: np.ndarray) -> None:
        """When the clocks go back, the file's order tells the two hours apart, or else each gets half."""
        if not len(rows):
            return
        steps_back = np.flatnonzero(np.diff(epoch_s[rows]) < 0)
        order = np.arange(len(rows))
        if len(steps_back) == 1:
            second = order > steps_back[0]
        else:
            second = order % 2 == 1
            self._table.notes.append(
                f"{len(rows):,} trips fall in the hour that the clocks repeat; half were put in each."
            )
        epoch_s[rows[second]] += later_s[second]

    def trips_by_day(self) -> pd.Series:
        """Rows on each local day, the busiest first, and of equals the earliest."""
        quarters = pd.Series(self.epoch_s // 900).value_counts()
        days = times.to_wall(quarters.index.to_numpy() * 900, self.timezone) // DAY_S
        counts = quarters.groupby(days).sum().sort_values(ascending=False, kind="stable")
        if counts.empty:
            raise InputError(
                f"{self.path} has no row with a readable time in '{self.columns['time']}'. "
                "Give it trips with times like 2024-01-31 08:15:00."
            )
        return counts.set_axis([datetime(1970, 1, 1) + timedelta(days=day) for day in counts.index])

    def read(self, wanted: np.ndarray | None = None) -> Trips:
        """The usable trips among all rows, or among those a mask over `epoch_s` picks."""
        reading = Reading(self.form, len(self.epoch_s))
        outside = np.zeros(len(self.epoch_s), dtype=bool) if wanted is None else ~wanted
        keep = reading.sift({"unreadable_time": np.isnan(self.epoch_s), "outside_window": outside})
        epoch_s, done, pieces = self.epoch_s[keep], 0, []
        for rows in self._table.chunks(list(dict.fromkeys(self.columns.values())), keep):
            trips = pd.DataFrame({"epoch_s": epoch_s[done : done + len(rows)], **self._measures(rows)})
            done += len(rows)
            faults = {"malformed_row": rows[MALFORMED].to_numpy()}
            for end in ENDS:
                place, place_faults = self._place(rows, end)
                trips = trips.assign(**{f"{end}_{part}": values for part, values in place.items()})
                faults.update({reason: fault | faults.get(reason, False) for reason, fault in place_faults.items()})
            pieces.append(trips[reading.sift(faults)])
        table = pd.concat(pieces, ignore_index=True)
        reading.notes += self._table.notes
        centroids = any("centroid" in plain_name(column) for column in self.columns.values())
        return Trips(table, reading, self.path, self._rounding_s(epoch_s), centroids, self.form == CHICAGO)

    def _rounding_s(self, epoch_s: np.ndarray) -> float:
        """Chicago's quarter hours, or a step of five minutes or more that many trips plainly share."""
        steps = [step for step in (3600, 1800, 900, 600, 300) if not (epoch_s % step).any()]
        if self.form == CHICAGO:
            return 900.0 if 900 in steps else 0.0
        crowded = steps and len(epoch_s) >= 100 and 4 <= len(np.unique(epoch_s)) <= len(epoch_s) / 2
        return float(steps[0]) if crowded else 0.0

    def _numbers(self, rows: pd.DataFrame, field: str) -> np.ndarray:
        if field not in self.columns:
            return np.full(len(rows), np.nan)
        return self._table.numbers(rows[self.columns[field]])

    def _measures(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        seconds = np.fmax(self._numbers(rows, "duration_s"), self._numbers(rows, "duration_min") * 60)
        # Chicago's end times are rounded too, so their difference is no duration.
        if "dropoff_time" in self.columns and self.form != CHICAGO:
            first = "pickup_time" if "pickup_time" in self.columns else "time"
            (start, start_doubt), (end, end_doubt) = (
                times.to_epoch(self._stamps(rows, field), self.timezone) for field in (first, "dropoff_time")
            )
            between = np.where(start_doubt + end_doubt > 0, (end - start) % 3600, end - start)
            seconds = np.where(np.isnan(seconds), between, seconds)
        km = self._numbers(rows, "km") if "km" in self.columns else self._numbers(rows, "miles") * KM_PER_MILE
        return {
            "recorded_s": np.where(seconds > 0, seconds, np.nan),
            "recorded_km": np.where(km > 0, km, np.nan),
        }

    def _place(self, rows: pd.DataFrame, end: str) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """One end of each trip, and the faults of those that neither coordinates nor a zone can place."""
        lon, lat = self._numbers(rows, f"{end}_lon"), self._numbers(rows, f"{end}_lat")
        if f"{end}_point" in self.columns and (blank := np.isnan(lon + lat)).any():
            point = as_text(rows[self.columns[f"{end}_point"]][blank]).str.extract(
                r"(?i)point\s*\(\s*(\S+)\s+([^\s)]+)"
            )
            lon[blank], lat[blank] = (self._table.numbers(point[axis]) for axis in (0, 1))
        zone, tract = (
            numbers.plain_ids(rows[self.columns[field]]) if field in self.columns else np.full(len(rows), "", object)
            for field in (f"{end}_zone", f"{end}_tract")
        )
        if self.form == TLC:
            zone[pd.Series(zone).isin(_UNKNOWN_TLC_ZONES).to_numpy()] = ""
        faults = coordinate_faults(lon, lat)
        lon[np.logical_or.reduce(list(faults.values()))] = np.nan
        no_zone = (zone == "") & (tract == "")
        place = {"lon": lon, "lat": lat, "zone": pd.array(zone, "str"), "tract": pd.array(tract, "str")}
        return place, {reason: fault & no_zone for reason, fault in faults.items()}
