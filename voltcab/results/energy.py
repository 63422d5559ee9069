"""When the energy of each charging session flowed, and what it cost."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from voltcab.world.battery import VehicleType
from voltcab.world.tariffs import Tariffs

if TYPE_CHECKING:
    from voltcab.results.tables import Results

_PIECES_AT_ONCE = 1_000_000


def tariffs_of(results: "Results") -> Tariffs:
    prices, stations = results.prices, results.stations
    starts_s, step = np.unique(prices.start_s.to_numpy(), return_inverse=True)
    per_kwh = np.full((prices.tariff.max() + 1, len(starts_s)), np.nan)
    per_kwh[prices.tariff.to_numpy(), step] = prices.per_kwh.to_numpy()
    of_station = np.column_stack([stations.slow_tariff, stations.fast_tariff])
    return Tariffs.at_ports(starts_s, per_kwh, of_station, stations.port_kw)


def pieces(start_s: np.ndarray, end_s: np.ndarray, edges_s: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Spans cut at the edges, in batches of (span, interval, from, to). What lies outside is left out."""
    first = (edges_s.searchsorted(start_s, "right") - 1).clip(0)
    counts = (edges_s.searchsorted(end_s, "left").clip(max=len(edges_s) - 1) - first).clip(0)
    for spans in np.array_split(np.arange(len(counts)), counts.sum() // _PIECES_AT_ONCE + 1):
        span = np.repeat(spans, counts[spans])
        interval = first[span] + np.arange(len(span)) - np.repeat(counts[spans].cumsum() - counts[spans], counts[spans])
        yield (
            span,
            interval,
            np.maximum(start_s[span], edges_s[interval]),
            np.minimum(end_s[span], edges_s[interval + 1]),
        )


def charging_flow(results: "Results") -> tuple[pd.DataFrame, pd.DataFrame]:
    """kWh and cost after the warm-up: for each minute, and for each station."""
    rows = results.activities[results.activities.state == "charging"]
    start_s, end_s, start_kwh, kw = (rows[name].to_numpy(float) for name in ("start_s", "end_s", "start_kwh", "kw"))
    station = rows.station.to_numpy(int)
    port_lists = results.stations.port_kw.tolist()
    port_kw = np.array([port_lists[s][p] for s, p in zip(station.tolist(), rows.port.tolist(), strict=True)])
    types = [VehicleType(*row) for row in results.vehicles.drop(columns="vehicle").itertuples(index=False)]
    kinds = [types[vehicle] for vehicle in rows.vehicle.tolist()]
    knee_kwh = np.array([kind.knee_kwh(power) for kind, power in zip(kinds, kw.tolist(), strict=True)])

    def level(row: np.ndarray, at_s: np.ndarray) -> np.ndarray:
        seconds = at_s - start_s[row]
        kwh = start_kwh[row] + kw[row] * seconds / 3600
        for index in np.flatnonzero(kwh > knee_kwh[row]).tolist():
            which = row[index]
            kwh[index] = kinds[which].kwh_after(start_kwh[which], seconds[index], kw[which])
        return kwh

    tariffs = tariffs_of(results)
    minutes = np.arange(results.warmup_s, results.end_s, 60)
    edges_s = np.union1d(np.append(minutes, results.end_s), tariffs.starts_s[tariffs.starts_s > results.warmup_s])
    minute_of = minutes.searchsorted(edges_s, "right") - 1
    by_minute, by_station = np.zeros((2, len(minutes))), np.zeros((2, len(results.stations)))
    for row, interval, from_s, to_s in pieces(start_s, end_s, edges_s):
        kwh = level(row, to_s) - level(row, from_s)
        for place, amount in enumerate((kwh, kwh * tariffs.prices(station[row], port_kw[row], from_s))):
            by_minute[place] += np.bincount(minute_of[interval], amount, len(minutes))
            by_station[place] += np.bincount(station[row], amount, by_station.shape[1])
    flow = pd.DataFrame({"start_s": minutes, "kwh": by_minute[0], "cost": by_minute[1]})
    flow["kw"] = flow.kwh * 3600 / np.diff(np.append(minutes, results.end_s))
    return flow, pd.DataFrame({"kwh": by_station[0], "cost": by_station[1]})
