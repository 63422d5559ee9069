"""What a kWh costs at each station, over the time of one run."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data import times
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.stations import SLOW_UP_TO_KW
from voltcab.scenario.money_sections import PriceSettings
from voltcab.timing.clock import DAY_S, HOUR_S, Clock
from voltcab.world.sites import Site, find_stations

USUAL_PER_KWH = 0.15


@dataclass(frozen=True)
class Tariffs:
    """`per_kwh[tariff, i]` holds from `starts_s[i]` on; `of_station[station]` is its (slow, fast) tariffs."""

    starts_s: np.ndarray
    per_kwh: np.ndarray
    of_station: np.ndarray
    of_port: np.ndarray

    @classmethod
    def at_ports(
        cls, starts_s: np.ndarray, per_kwh: np.ndarray, of_station: np.ndarray, port_kw: Iterable[Iterable[float]]
    ) -> Self:
        of_port = [
            pair[int(kw > SLOW_UP_TO_KW)] for pair, ports in zip(of_station, port_kw, strict=True) for kw in ports
        ]
        return cls(starts_s, per_kwh, of_station, np.array(of_port or [0]))

    def price(self, station: int, port_kw: float, at_s: float) -> float:
        tariff = self.of_station[station, int(port_kw > SLOW_UP_TO_KW)]
        return float(self.per_kwh[tariff, self.starts_s.searchsorted(at_s, "right") - 1])

    def prices(self, stations: np.ndarray, port_kw: np.ndarray, at_s: np.ndarray | float) -> np.ndarray:
        tariffs = self.of_station[stations, (port_kw > SLOW_UP_TO_KW).astype(int)]
        return self.per_kwh[tariffs, self.starts_s.searchsorted(at_s, "right") - 1]

    def mean_at(self, at_s: np.ndarray) -> np.ndarray:
        """Over the ports."""
        shares = np.bincount(self.of_port, minlength=len(self.per_kwh)) / len(self.of_port)
        return np.asarray((shares @ self.per_kwh)[self.starts_s.searchsorted(at_s, "right") - 1])

    def lowest(self, at_s: float) -> float:
        return float(self.per_kwh[:, self.starts_s.searchsorted(at_s, "right") - 1].min())

    def _times(self, end_s: float) -> np.ndarray:
        return self.starts_s.searchsorted(np.linspace(0, end_s, 1440, endpoint=False), "right") - 1

    def sample(self, end_s: float) -> np.ndarray:
        """Prices that are equally likely at a random time and port."""
        tariffs = self.of_port[np.linspace(0, len(self.of_port) - 1, 100).round().astype(int)]
        return np.asarray(self.per_kwh[np.ix_(tariffs, self._times(end_s))].ravel())

    def mean_price(self, end_s: float, station: int | None = None, port_kw: float = 0.0) -> float:
        """Over the run, at one port or at all."""
        if station is None:
            return float(self.sample(end_s).mean())
        return float(self.per_kwh[self.of_station[station, int(port_kw > SLOW_UP_TO_KW)], self._times(end_s)].mean())


def build_tariffs(
    settings: PriceSettings, sites: list[Site], clock: Clock, end_s: float
) -> tuple[Tariffs, ImportReport | None]:
    table, daily, report = _price_table(settings, clock)
    # Prices change on quarter hours or at listed times of day; either way these edges catch every change.
    listed_s = table.at_s.to_numpy()
    of_day_s = listed_s if daily else times.to_wall(listed_s, clock.timezone) % DAY_S
    quarters = np.arange(-(clock.epoch_s % 900), end_s, 900)
    starts_s = np.unique(np.add.outer(quarters, np.unique(np.append(of_day_s % 900, 0))).clip(0))
    starts_s = starts_s[starts_s < end_s]

    rows: list[np.ndarray] = []
    of_station = np.full((len(sites), 2), -1)
    groups = table.groupby(["station", "charger"])
    notes: list[str] = []
    # The more specific a series, the later it is laid over the others.
    for (station, charger), series in sorted(groups, key=lambda group: (bool(group[0][0]), bool(group[0][1]))):
        per_kwh = _over_run(series, daily, clock.epoch_s + starts_s, clock.timezone, notes)
        stations = find_stations(sites, station or None, f"prices.file {settings.file}")
        for column, (kind, factor) in enumerate((("slow", 1.0), ("fast", settings.fast_factor))):
            if charger in ("", kind):
                of_station[stations, column] = len(rows)
                rows.append(per_kwh * factor + settings.extra_per_kwh)
    for site, (slow, fast) in zip(sites, of_station, strict=True):
        if (fast < 0 and site.port_kw[0] > SLOW_UP_TO_KW) or (slow < 0 and site.port_kw[-1] <= SLOW_UP_TO_KW):
            raise InputError(
                f"{settings.file} has no price for some ports of '{site.name}'. Add rows for them, "
                "or rows with an empty station and charger for all others."
            )
    if report is not None:
        report.notes += notes
    prices = np.array(rows)
    changes = np.append(True, (np.diff(prices, axis=1) != 0).any(axis=0))
    port_kw = [site.port_kw for site in sites]
    return Tariffs.at_ports(starts_s[changes], prices[:, changes], of_station.clip(0), port_kw), report


def _price_table(settings: PriceSettings, clock: Clock) -> tuple[pd.DataFrame, bool, ImportReport | None]:
    if settings.file:
        from voltcab.city_data.prices import read_prices  # few runs read a file

        paths = [settings.file] if isinstance(settings.file, str) else settings.file
        parts = [
            read_prices(Path(path), clock.timezone, settings.zone, settings.date_order, settings.columns)
            for path in paths
        ]
        table = pd.concat([part.table for part in parts]).drop_duplicates()
        if len({part.daily for part in parts}) > 1 or table.duplicated(["station", "charger", "at_s"]).any():
            raise InputError("prices.file: the files give different prices for the same time. Keep one of them.")
        dropped = sum((part.report.dropped for part in parts), Counter[str]())
        notes = [note for part in parts for note in part.report.notes]
        report = ImportReport(parts[0].report.form, sum(part.report.rows for part in parts), dropped, notes)
        return table, parts[0].daily, report
    if settings.tariff:
        at_s, per_kwh = times.time_of_day(pd.Series(list(settings.tariff))) % DAY_S, list(settings.tariff.values())
        if np.isnan(at_s).any() or len(set(at_s)) < len(at_s):
            keys = list(settings.tariff)
            raise InputError(f'prices.tariff: its keys {keys} must be different times of day, like "07:00".')
    else:
        at_s, per_kwh = np.zeros(1), [USUAL_PER_KWH if settings.per_kwh is None else settings.per_kwh]
    return pd.DataFrame({"at_s": at_s, "per_kwh": per_kwh, "station": "", "charger": ""}), True, None


def _over_run(series: pd.DataFrame, daily: bool, epoch_s: np.ndarray, timezone: str, notes: list[str]) -> np.ndarray:
    """The price at each time. Outside a file's dates, its nearest day is applied by time of day."""
    series = series.sort_values("at_s")
    at_s, per_kwh = series.at_s.to_numpy(), series.per_kwh.to_numpy()
    wall_s = times.to_wall(epoch_s, timezone)
    if daily:
        return per_kwh[at_s.searchsorted(wall_s % DAY_S, "right") - 1]  # before the first: yesterday's last
    first_day, last_day = times.to_wall(at_s[[0, -1]], timezone) // DAY_S
    days = np.clip(wall_s // DAY_S, first_day, last_day)
    outside = days != wall_s // DAY_S
    for day in np.unique(days[outside]):
        date = np.datetime64(int(day), "D")
        notes.append(f"The price file does not cover the whole run; its prices of {date} were used by time of day.")
    epoch_s = np.where(outside, times.from_wall(days * DAY_S + wall_s % DAY_S, timezone), epoch_s)
    latest = at_s.searchsorted(epoch_s, "right") - 1
    if (latest < 0).any():
        notes.append("The price file starts late in its first day; its first price was used before that.")
    usual_gap_s = np.median(np.diff(at_s)) if len(at_s) > 1 else DAY_S
    # A table with a row every hour or less lists all its times; a sparser one may list only the changes.
    lasts_s = HOUR_S if usual_gap_s <= HOUR_S else usual_gap_s + DAY_S
    if (stale := epoch_s - at_s[latest.clip(0)] >= lasts_s).any():
        first = np.datetime64(int(wall_s[stale][0]), "s").astype("datetime64[m]")
        notes.append(f"The run meets a gap in the prices, or their end, at {first}; the last price before it was kept.")
    return per_kwh[latest.clip(0)]
