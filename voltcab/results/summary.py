"""The headline figures, from the tables alone."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from voltcab.agents.records import SERVED
from voltcab.clock import DAY_S, HOUR_S

if TYPE_CHECKING:
    from voltcab.results.tables import Results


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def measured_activities(results: "Results") -> pd.DataFrame:
    """Activities with the `seconds` and `km` that fall after the warm-up; a drive across it is split by time."""
    rows = results.activities
    length_s = rows.end_s - rows.start_s
    seconds = (rows.end_s - rows.start_s.clip(lower=results.warmup_s)).clip(lower=0)
    share = (seconds / length_s).where(length_s > 0, rows.start_s >= results.warmup_s).astype(float)
    gained_kwh = (rows.end_kwh - rows.start_kwh) * share
    return rows[["vehicle", "state", "station"]].assign(seconds=seconds, km=rows.km * share, gained_kwh=gained_kwh)


def summarise(results: "Results") -> dict[str, Any]:
    costs = results.settings["costs"]
    riders = results.riders[results.riders.request_s >= results.warmup_s]
    served = riders[riders.outcome == SERVED]
    waits_s = served.pickup_s - served.request_s
    rows = measured_activities(results)
    by_state = rows.groupby("state")[["seconds", "km"]].sum()
    hours, km = by_state.seconds / HOUR_S, by_state.km
    flow = results.charging
    measured_s, ports = results.end_s - results.warmup_s, int(results.stations.ports.sum())
    drained_kwh = (-rows.groupby("vehicle").gained_kwh.sum()).clip(lower=0).sum()

    revenue, energy_kwh = served.fare.sum(), flow.kwh.sum()
    spent = {
        "travel_cost": costs["per_km"] * km.sum(),
        "charging_cost": flow.cost.sum(),
        "overnight_cost": costs["overnight_per_kwh"] * drained_kwh,
        "fleet_cost": costs["per_vehicle_day"] * len(results.vehicles) * measured_s / DAY_S,
    }
    figures = {
        "kind": "run",
        "requests": len(riders),
        "served": len(served),
        "service_rate": _ratio(len(served), len(riders)),
        "workload_served": _ratio(served.km.sum(), riders.km.sum()),
        "mean_wait_s": _ratio(waits_s.sum(), len(served)),
        "p90_wait_s": waits_s.quantile(0.9) if len(served) else None,
        "vehicles": len(results.vehicles),
        "stations": len(results.stations),
        "ports": ports,
        "vehicle_km": km.sum(),
        "empty_km_share": _ratio(km.sum() - km.get("with_rider", 0.0), km.sum()),
        "energy_charged_kwh": energy_kwh,
        "energy_used_kwh": -rows.gained_kwh[rows.state != "charging"].sum() + 0.0,
        "charging_h": hours.get("charging", 0.0),
        "charger_wait_h": hours.get("queueing", 0.0),
        "port_use": _ratio(hours.get("charging", 0.0) * HOUR_S, ports * measured_s),
        "peak_kw": flow.kw.max(),
        "mean_price_per_kwh": _ratio(spent["charging_cost"], energy_kwh),
        "revenue": revenue,
        **spent,
        "profit": revenue - sum(spent.values()),
        "stranded": rows.vehicle[rows.state == "stranded"].nunique(),
        "lost": {name: int(n) for name, n in sorted(riders.outcome.value_counts().items()) if name != SERVED},
    }
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in figures.items()}
