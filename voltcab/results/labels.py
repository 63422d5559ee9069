"""A run's figures in plain words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from voltcab.results.tables import Results

REASONS = {
    "no_vehicle": "no car was free",
    "too_far": "no free car was near enough",
    "low_charge": "the car was too low on charge",
    "not_chosen": "the policy sent no car",
    "declined_price": "the price was too high",
}
STATES = {
    "with_rider": "With a rider",
    "to_pickup": "To a pickup",
    "repositioning": "Repositioning",
    "to_station": "To a station",
    "queueing": "Queueing",
    "charging": "Charging",
    "idle": "Idle",
    "stranded": "Stranded",
    "off_shift": "Off shift",
}
COSTS = {
    "travel_cost": "driving",
    "charging_cost": "charging",
    "overnight_cost": "overnight",
    "fleet_cost": "cars",
    "driver_cost": "drivers",
    "battery_cost": "batteries",
    "charger_cost": "chargers",
    "demand_charge": "demand charges",
}


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.1%}"


def minutes(seconds: float | None) -> str:
    return "n/a" if seconds is None else f"{seconds / 60:.1f} min"


def title(results: Results) -> str:
    settings, summary = results.settings, results.summary
    warmup = f", the first {settings['warmup_hours']:.3g} left out" if settings["warmup_hours"] else ""
    days = summary["settle_days"]
    earlier = f", after {days} day{'s' * (days > 1)} of settling" if days else ""
    return (
        f"{settings['name']}: {settings['hours']:.4g} hours from {settings['start']:%a %Y-%m-%d %H:%M}{warmup}"
        f"{earlier}; {summary['vehicles']:,} cars, {summary['stations']:,} stations, {summary['ports']:,} ports"
    )


def _balance(borrowed: float | None) -> str:
    if borrowed is None:
        return "no energy was used"
    return f"ended {'lower' if borrowed > 0 else 'higher'} than they began, by {abs(borrowed):.1%} of the energy used"


def figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    s = summary
    at_ports_kwh = s["energy_charged_kwh"] - s["energy_at_home_kwh"]
    lost = "; ".join(f"{count:,} as {REASONS[reason]}" for reason, count in s["lost"].items())
    costs = ", ".join(f"{label} {s[name]:,.0f}" for name, label in COSTS.items() if s[name])
    rows = [
        (
            "Served",
            f"{s['served']:,} of {s['requests']:,} requests ({percent(s['service_rate'])}), "
            f"{percent(s['workload_served'])} of the km",
        ),
        ("Lost", lost or "none"),
        ("Wait", f"served riders: {minutes(s['mean_wait_s'])} on average, 9 in 10 within {minutes(s['p90_wait_s'])}"),
        (
            "Driving",
            f"{s['vehicle_km']:,.0f} km, {percent(s['empty_km_share'])} empty, using {s['energy_used_kwh']:,.0f} kWh"
            + f", {s['energy_auxiliary_kwh']:,.0f} of it for heating, cooling and electronics"
            * bool(s["energy_auxiliary_kwh"]),
        ),
        (
            "Charging",
            f"{at_ports_kwh:,.0f} kWh in {s['charging_h']:,.0f} h, peak {s['peak_kw']:,.0f} kW"
            + f"; {s['energy_at_home_kwh']:,.0f} kWh more at home" * bool(s["energy_at_home_kwh"])
            + f"; {s['energy_from_grid_kwh']:,.0f} kWh from the grid"
            * (s["energy_from_grid_kwh"] > s["energy_charged_kwh"]),
        ),
        ("Batteries", _balance(s["energy_borrowed_share"])),
        (
            "Ports",
            f"in use {percent(s['port_use'])} of the time; cars queued {s['charger_wait_h']:,.1f} h in all"
            + f"; other drivers took {percent(s['others_port_use'])} more" * bool(s["others_port_use"]),
        ),
        ("Money", f"profit {s['profit']:,.0f} on revenue {s['revenue']:,.0f}; costs: {costs or 'none'}"),
    ]
    if s["cost_per_ride"] is not None:
        rows.append(("A ride", f"cost {s['cost_per_ride']:,.2f} in all, and paid {s['revenue'] / s['served']:,.2f}"))
    if s["co2_kg"] is not None:
        rows.append(("CO2", f"{s['co2_kg']:,.0f} kg, against {s['petrol_co2_kg']:,.0f} kg for petrol cars"))
    if s["shared_share"]:
        sharing = f"{percent(s['shared_share'])} of the rides; {s['mean_on_board']:.2f} on board of an occupied car"
        rows.insert(3, ("Shared", f"{sharing}; rides took {percent(s['mean_detour'])} longer than direct"))
    return [*rows, ("Stranded", f"{s['stranded']:,} cars")] if s["stranded"] else rows


# The figures that comparisons lead with: label, factor and decimals.
LEADING = {
    "service_rate": ("served %", 100, 1),
    "workload_served": ("km served %", 100, 1),
    "mean_wait_s": ("served riders' wait min", 1 / 60, 1),
    "charger_wait_h": ("charger wait h", 1, 1),
    "energy_borrowed_share": ("energy borrowed %", 100, 1),
    "cost_per_ride": ("cost a ride", 1, 2),
    "profit": ("profit", 1, 0),
    "net_profit": ("net profit", 1, 0),
}
_WITH_CHANGE = ("service_rate", "profit", "net_profit")


def comparison_rows(comparison: pd.DataFrame) -> list[list[str]]:
    """A header, then a row for each variant."""

    def cell(mean: float, high: float, figure: str, sign: str = "") -> str:
        _, factor, decimals = LEADING[figure]
        spread = "" if pd.isna(high) else f" ± {(high - mean) * factor:,.{decimals}f}"
        return "-" if pd.isna(mean) else f"{mean * factor:{sign},.{decimals}f}{spread}"

    columns = [["variant", *comparison.variant.unique()]]
    for figure, (label, *_) in LEADING.items():
        rows = list(comparison[comparison.figure == figure].itertuples())
        if rows:
            columns.append([label, *(cell(row.mean, row.high, figure) for row in rows)])
        if len(rows) > 1 and figure in _WITH_CHANGE:
            columns.append(
                ["change", "", *(cell(row.difference, row.difference_high, figure, "+") for row in rows[1:])]
            )
    return [list(map(str, row)) for row in zip(*columns, strict=True)]


def step_rows(steps: list[dict[str, Any]]) -> list[list[str]]:
    """A header, then a row for each step away from a design."""
    rows = [
        [
            *(step["step"], f"{step['fleet_size']:,}", percent(step["service_rate"])),
            *(f"{step['cost_change']:+,.3f} ± {step['high'] - step['cost_change']:,.3f}", step["verdict"]),
        ]
        for step in steps
    ]
    return [["with", "cars", "served", "cost of a ride", ""], *rows]
