"""When the energy of each charging session flowed, and what it cost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from voltcab.results.load import quarter_edges, quarter_kw, summed
from voltcab.results.record import Record
from voltcab.results.spans import pieces
from voltcab.world.tariffs import Tariffs

_CURVED_AT_ONCE = 20_000  # as Python's numbers, they take four times the memory
_NEEDED = ["vehicle", "state", "start_s", "end_s", "plug_s", "start_kwh", "end_kwh", "kw", "station", "port"]


class ChargingFlow(NamedTuple):
    """After the warm-up. `kwh` reaches the batteries; `kw` and `cost` are of what the grid gives."""

    by_minute: pd.DataFrame  # start_s, kwh, cost, home_kwh, home_cost, kw
    by_station: pd.DataFrame  # kwh, cost, peak_kw
    by_quarter: pd.Series  # kW, by station and quarter hour of the clock; only where there is any


def tariffs_of(record: Record) -> Tariffs:
    prices, stations = record.prices, record.station_rows
    starts_s, step = np.unique(prices.start_s.to_numpy(), return_inverse=True)
    per_kwh = np.full((prices.tariff.max() + 1, len(starts_s)), np.nan)
    per_kwh[prices.tariff.to_numpy(), step] = prices.per_kwh.to_numpy()
    of_station = np.column_stack([stations.slow_tariff, stations.fast_tariff])
    return Tariffs.at_ports(starts_s, per_kwh, of_station, stations.port_kw)


def _gains(record: Record, rows: pd.DataFrame, edges_s: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """What these activities put into the batteries between the edges, in batches of (row, interval, kWh)."""
    start_s, end_s, plug_s, start_kwh, end_kwh, kw = (
        rows[name].to_numpy(float, copy=True) for name in ("start_s", "end_s", "plug_s", "start_kwh", "end_kwh", "kw")
    )
    start_s = start_s + plug_s
    kinds = [record.kinds[vehicle] for vehicle in rows.vehicle.tolist()]
    knee_kwh = np.array([kind.knee_kwh(power) for kind, power in zip(kinds, kw.tolist(), strict=True)])
    for n in np.flatnonzero(rows.state == "off_shift").tolist():  # the car stays long after it is full
        end_s[n] = min(end_s[n], start_s[n] + kinds[n].charge_s(start_kwh[n], end_kwh[n], kw[n]))

    def level(row: np.ndarray, at_s: np.ndarray) -> np.ndarray:
        seconds = at_s - start_s[row]
        kwh = start_kwh[row] + kw[row] * seconds / 3600
        curved = np.flatnonzero(kwh > knee_kwh[row])
        for some in np.array_split(curved, len(curved) // _CURVED_AT_ONCE + 1):
            which = row[some]
            cases = zip(*(part.tolist() for part in (which, start_kwh[which], seconds[some], kw[which])), strict=True)
            kwh[some] = [kinds[n].kwh_after(from_kwh, lasting_s, power) for n, from_kwh, lasting_s, power in cases]
        return kwh

    for row, interval, from_s, to_s in pieces(start_s, end_s, edges_s):
        after = level(row, to_s)
        before, first = np.roll(after, 1), np.diff(row, prepend=-1) != 0  # a piece begins where the last one ended
        before[first] = level(row[first], from_s[first])
        yield row, interval, after - before


def charging_flow(record: Record) -> ChargingFlow:
    rows, tariffs, quarters = record.activities, tariffs_of(record), quarter_edges(record)
    efficiency, stations = record.settings["stations"].get("efficiency", 1.0), len(record.station_rows)
    minutes = np.arange(record.warmup_s, record.end_s, 60)
    changes_s = np.append(tariffs.starts_s, quarters)
    edges_s = np.union1d(
        np.append(minutes, record.end_s), changes_s[(changes_s > record.warmup_s) & (changes_s < record.end_s)]
    )
    minute_of, quarter_of = (starts.searchsorted(edges_s, "right") - 1 for starts in (minutes, quarters))
    by_minute, by_station, loads = np.zeros((4, len(minutes))), np.zeros((2, stations)), []

    plugged = rows.loc[rows.state == "charging", _NEEDED]
    station, port_lists = plugged.station.to_numpy(int), record.station_rows.port_kw.tolist()
    port_kw = np.array([port_lists[s][p] for s, p in zip(station.tolist(), plugged.port.tolist(), strict=True)])
    for row, interval, kwh in _gains(record, plugged, edges_s):
        cost = kwh / efficiency * tariffs.prices(station[row], port_kw[row], edges_s[interval])
        for place, amount in enumerate((kwh, cost)):
            by_minute[place] += np.bincount(minute_of[interval], amount, len(minutes))
            by_station[place] += np.bincount(station[row], amount, stations)
        loads.append(quarter_kw(station[row], quarter_of[interval], kwh / efficiency))

    at_home = rows[(rows.state == "off_shift") & (rows.end_kwh > rows.start_kwh)]
    own_price = record.settings.get("drivers", {}).get("home_per_kwh")
    for _, interval, kwh in _gains(record, at_home, edges_s) if len(at_home) else ():
        price = tariffs.mean_at(edges_s[interval]) if own_price is None else own_price
        for place, amount in enumerate((kwh, kwh / efficiency * price), start=2):
            by_minute[place] += np.bincount(minute_of[interval], amount, len(minutes))

    flow = pd.DataFrame(
        dict(zip(("start_s", "kwh", "cost", "home_kwh", "home_cost"), (minutes, *by_minute), strict=True))
    )
    flow.insert(3, "kw", flow.kwh / efficiency * 3600 / np.diff(np.append(minutes, record.end_s)))
    load, peak_kw = summed(loads), np.zeros(stations)
    np.maximum.at(peak_kw, load.index.get_level_values(0).to_numpy(), load.to_numpy())
    return ChargingFlow(flow, pd.DataFrame({"kwh": by_station[0], "cost": by_station[1], "peak_kw": peak_kw}), load)
