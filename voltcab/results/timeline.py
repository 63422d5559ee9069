"""The fleet over time."""

import numpy as np
import pandas as pd

from voltcab.agents.records import State
from voltcab.results.tables import Results


def accrued(start_s: np.ndarray, end_s: np.ndarray, rate: np.ndarray, at_s: np.ndarray) -> np.ndarray:
    """The sum of what spans, each at a steady rate, have added by each time."""
    edges = np.concatenate([start_s, end_s])
    order = edges.argsort()
    edges, changes = edges[order], np.concatenate([rate, -rate])[order]
    passed = edges.searchsorted(at_s)
    return at_s * np.append(0, changes.cumsum())[passed] - np.append(0, (changes * edges).cumsum())[passed]


def timeline(results: Results, step_s: float | None = None) -> pd.DataFrame:
    """For each step from `start_s`: the mean cars in each state, the mean `soc`, and requests and served an hour."""
    step_s = step_s or max(60.0, np.ceil(results.end_s / 144 / 300) * 300 if results.end_s > 14400 else 0)
    edges = np.append(np.arange(0, results.end_s, step_s), results.end_s)
    lengths, rows = np.diff(edges), results.activities
    table = pd.DataFrame({"start_s": edges[:-1], "end_s": edges[1:]})
    for state in State:
        start_s, end_s = rows.loc[rows.state == state, ["start_s", "end_s"]].to_numpy().T
        table[str(state)] = (np.diff(accrued(start_s, end_s, np.ones(len(end_s)), edges)) / lengths).round(6) + 0.0

    rows = rows[rows.end_s - rows.start_s > 1e-3]
    battery_kwh = results.vehicles.battery_kwh.to_numpy(float)[rows.vehicle]
    rate = ((rows.end_kwh - rows.start_kwh) / battery_kwh / (rows.end_s - rows.start_s)).to_numpy()
    first = (rows.start_kwh / battery_kwh)[~rows.vehicle.duplicated()].sum()
    gained = accrued(rows.start_s.to_numpy(), rows.end_s.to_numpy(), rate, edges[:-1] + lengths / 2)
    table["soc"] = (first + gained) / (len(results.vehicles) or np.nan)
    riders = results.riders
    for name, request_s in (
        ("requests", riders.request_s),
        ("served", riders.request_s[riders.outcome == "served"]),
    ):
        table[f"{name}_per_h"] = np.histogram(request_s, edges)[0] / lengths * 3600
    return table
