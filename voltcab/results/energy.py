"""When the energy of each charging session flowed, and what it cost."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from voltcab.world.battery import VehicleType
from voltcab.world.tariffs import Tariffs

if TYPE_CHECKING:
    from voltcab.results.tables import Results

_PIECES_AT_ONCE = 1_000_000
QUARTER_S = 900
_MOST_CELLS = 5_000_000  # a larger table of load leaves out the quarter hours without any


class Flow(NamedTuple):
    """After the warm-up. `kwh` reaches the batteries; `kw` and `cost` are of what the grid gives."""

    by_minute: pd.DataFrame  # start_s, kwh, cost, home_kwh, home_cost, kw
    by_station: pd.DataFrame  # kwh, cost, peak_kw
    by_quarter: pd.Series  # kW, by station and quarter hour of the clock; only where there is any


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


def _gains(results: "Results", rows: pd.DataFrame, edges_s: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """What these activities put into the batteries between the edges, in batches of (row, interval, kWh)."""
    start_s, end_s, plug_s, start_kwh, end_kwh, kw = (
        rows[name].to_numpy(float, copy=True) for name in ("start_s", "end_s", "plug_s", "start_kwh", "end_kwh", "kw")
    )
    start_s = start_s + plug_s
    described = list(results.vehicles[["type", "battery_kwh", "kwh_per_km", "max_kw", "curve"]].itertuples(False, None))
    types = {row: VehicleType(*row) for row in set(described)}
    kinds = [types[described[vehicle]] for vehicle in rows.vehicle.tolist()]
    knee_kwh = np.array([kind.knee_kwh(power) for kind, power in zip(kinds, kw.tolist(), strict=True)])
    for n in np.flatnonzero(rows.state == "off_shift").tolist():  # the car stays long after it is full
        end_s[n] = min(end_s[n], start_s[n] + kinds[n].charge_s(start_kwh[n], end_kwh[n], kw[n]))

    def level(row: np.ndarray, at_s: np.ndarray) -> np.ndarray:
        seconds = at_s - start_s[row]
        kwh = start_kwh[row] + kw[row] * seconds / 3600
        curved = np.flatnonzero(kwh > knee_kwh[row])
        cases = zip(
            *(values.tolist() for values in (row[curved], start_kwh[row[curved]], seconds[curved], kw[row[curved]])),
            strict=True,
        )
        kwh[curved] = [kinds[which].kwh_after(*case) for which, *case in cases]
        return kwh

    for row, interval, from_s, to_s in pieces(start_s, end_s, edges_s):
        yield row, interval, level(row, to_s) - level(row, from_s)


def quarter_edges(results: "Results") -> np.ndarray:
    """Of the clock's quarter hours that reach into the measured time."""
    first_s = results.warmup_s - (results.clock.epoch_s + results.warmup_s) % QUARTER_S
    return np.arange(first_s, results.end_s + QUARTER_S - 1e-6, QUARTER_S)


def charging_flow(results: "Results") -> Flow:
    rows, tariffs, quarters = results.activities, tariffs_of(results), quarter_edges(results)
    efficiency, stations = results.settings["stations"].get("efficiency", 1.0), len(results.stations)
    minutes = np.arange(results.warmup_s, results.end_s, 60)
    changes_s = np.append(tariffs.starts_s, quarters)
    edges_s = np.union1d(
        np.append(minutes, results.end_s), changes_s[(changes_s > results.warmup_s) & (changes_s < results.end_s)]
    )
    minute_of, quarter_of = (starts.searchsorted(edges_s, "right") - 1 for starts in (minutes, quarters))
    by_minute, by_station, loads = np.zeros((4, len(minutes))), np.zeros((2, stations)), []

    plugged = rows[rows.state == "charging"]
    station, port_lists = plugged.station.to_numpy(int), results.stations.port_kw.tolist()
    port_kw = np.array([port_lists[s][p] for s, p in zip(station.tolist(), plugged.port.tolist(), strict=True)])
    for row, interval, kwh in _gains(results, plugged, edges_s):
        cost = kwh / efficiency * tariffs.prices(station[row], port_kw[row], edges_s[interval])
        for place, amount in enumerate((kwh, cost)):
            by_minute[place] += np.bincount(minute_of[interval], amount, len(minutes))
            by_station[place] += np.bincount(station[row], amount, stations)
        loads.append(_load(station[row], quarter_of[interval], kwh / efficiency))

    at_home = rows[(rows.state == "off_shift") & (rows.end_kwh > rows.start_kwh)]
    own_price = results.settings.get("drivers", {}).get("home_per_kwh")
    for _, interval, kwh in _gains(results, at_home, edges_s) if len(at_home) else ():
        price = tariffs.mean_at(edges_s[interval]) if own_price is None else own_price
        for place, amount in enumerate((kwh, kwh / efficiency * price), start=2):
            by_minute[place] += np.bincount(minute_of[interval], amount, len(minutes))

    flow = pd.DataFrame(
        dict(zip(("start_s", "kwh", "cost", "home_kwh", "home_cost"), (minutes, *by_minute), strict=True))
    )
    flow.insert(3, "kw", flow.kwh / efficiency * 3600 / np.diff(np.append(minutes, results.end_s)))
    load, peak_kw = _added(loads), np.zeros(stations)
    np.maximum.at(peak_kw, load.index.get_level_values(0), load.to_numpy())
    return Flow(flow, pd.DataFrame({"kwh": by_station[0], "cost": by_station[1], "peak_kw": peak_kw}), load)


def _load(station: np.ndarray, quarter: np.ndarray, kwh: np.ndarray) -> pd.Series:
    return pd.Series(kwh * 3600 / QUARTER_S).groupby([station, quarter]).sum()


def _added(loads: list[pd.Series]) -> pd.Series:
    return loads[0] if len(loads) == 1 else pd.concat(loads).groupby(level=[0, 1]).sum()


def station_load(results: "Results", fleet_kw: pd.Series) -> pd.DataFrame:
    quarters, others = quarter_edges(results), results.other_drivers
    kw = others.kw.to_numpy(float) / results.settings["stations"].get("efficiency", 1.0)
    spans_s = others.start_s.to_numpy(float).clip(results.warmup_s), others.end_s.to_numpy(float)
    others_kw = [
        _load(others.station.to_numpy(int)[row], quarter, kw[row] * (to_s - from_s).clip(0) / 3600)
        for row, quarter, from_s, to_s in pieces(*spans_s, quarters)
    ]
    table = pd.concat({"kw": fleet_kw, "others_kw": _added(others_kw)}, axis=1).sort_index()
    if len(results.stations) * len(quarters) <= _MOST_CELLS:
        table = table.reindex(pd.MultiIndex.from_product([range(len(results.stations)), range(len(quarters) - 1)]))
    station, quarter = (table.index.get_level_values(level).to_numpy(int) for level in (0, 1))
    times = np.array([results.clock.local(at_s).isoformat(timespec="minutes") for at_s in quarters.tolist()])
    labels = {"station": station, "name": results.stations.name.to_numpy()[station], "start_s": quarters[quarter]}
    return pd.DataFrame(
        labels | {"time": times[quarter]} | {name: table[name].fillna(0.0).to_numpy() for name in table}
    )
