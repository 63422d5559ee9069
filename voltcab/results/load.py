"""What each station drew from the grid, by quarter hour."""

import numpy as np
import pandas as pd

from voltcab.results.record import Record
from voltcab.results.spans import pieces
from voltcab.timing.clock import QUARTER_S

_MOST_CELLS = 5_000_000  # a larger table of load leaves out the quarter hours without any


def quarter_edges(record: Record) -> np.ndarray:
    """Of the clock's quarter hours that reach into the measured time."""
    first_s = record.warmup_s - (record.clock.epoch_s + record.warmup_s) % QUARTER_S
    return np.arange(first_s, record.end_s + QUARTER_S - 1e-6, QUARTER_S)


def quarter_kw(station: np.ndarray, quarter: np.ndarray, kwh: np.ndarray) -> pd.Series:
    return pd.Series(kwh * 3600 / QUARTER_S).groupby([station, quarter]).sum()


def summed(loads: list[pd.Series]) -> pd.Series:
    return loads[0] if len(loads) == 1 else pd.concat(loads).groupby(level=[0, 1]).sum()


def station_load(record: Record, fleet_kw: pd.Series) -> pd.DataFrame:
    quarters, others = quarter_edges(record), record.other_drivers
    kw = others.kw.to_numpy(float) / record.settings["stations"].get("efficiency", 1.0)
    spans_s = others.start_s.to_numpy(float).clip(record.warmup_s), others.end_s.to_numpy(float)
    others_kw = [
        quarter_kw(others.station.to_numpy(int)[row], quarter, kw[row] * (to_s - from_s).clip(0) / 3600)
        for row, quarter, from_s, to_s in pieces(*spans_s, quarters)
    ]
    table = pd.concat({"kw": fleet_kw, "others_kw": summed(others_kw)}, axis=1).sort_index()
    if len(record.station_rows) * len(quarters) <= _MOST_CELLS:
        table = table.reindex(pd.MultiIndex.from_product([range(len(record.station_rows)), range(len(quarters) - 1)]))
    station, quarter = (table.index.get_level_values(level).to_numpy(int) for level in (0, 1))
    times = np.array([record.clock.local(at_s).isoformat(timespec="minutes") for at_s in quarters.tolist()])
    labels = {"station": station, "name": record.station_rows.name.to_numpy()[station], "start_s": quarters[quarter]}
    return pd.DataFrame(
        labels | {"time": times[quarter]} | {name: table[name].fillna(0.0).to_numpy() for name in table}
    )
