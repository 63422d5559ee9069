"""The charts of a study, from the tables in its summary."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltcab.results.labels import LEADING
from voltcab.viz.plots import BLUE, INK, ORANGE, add_legend, new_chart, plain

_MOST_VARIANTS = 40
_TITLES = {
    "service_rate": "Requests served (%)",
    "mean_wait_s": "Riders' wait (min)",
    "charger_wait_h": "Queueing for chargers (h)",
    "cost_per_ride": "Cost of a ride",
    "profit": "Profit",
    "net_profit": "Profit less charger costs",
    "energy_borrowed_share": "Energy borrowed from the batteries (% of that used)",
}


def _intervals(rows: pd.DataFrame, label: str, factor: float, columns: list[str]) -> Figure:
    mean, low, high = rows[columns].to_numpy(float).T * factor
    figure, axes = new_chart(label, "", height=1.0 + 0.36 * len(rows))
    axes.errorbar(mean, range(len(rows)), xerr=np.nan_to_num([mean - low, high - mean]), fmt="o", color=BLUE, capsize=4)
    axes.set_yticks(range(len(rows)), [plain(name if len(name) < 32 else f"…{name[-30:]}") for name in rows.variant])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    if columns[0] == "difference":
        axes.axvline(0, color=INK, linewidth=0.8)
    return figure


def _comparison(table: pd.DataFrame) -> dict[str, Figure]:
    charts, first = {}, table.variant.iloc[0]
    cut = f" (the first {_MOST_VARIANTS} variants)" * (table.variant.nunique() > _MOST_VARIANTS)
    for figure, title in _TITLES.items():
        rows, factor = table[table.figure == figure][:_MOST_VARIANTS], LEADING[figure][1]
        if len(rows):
            label = "Served riders only: mean" if figure == "mean_wait_s" else "Mean"
            charts[title + cut] = _intervals(rows, f"{label} and 95% interval", factor, ["mean", "low", "high"])
        if len(rows) > 1 and figure == "service_rate":
            columns = ["difference", "difference_low", "difference_high"]
            charts[f"Served, against {first} on the same seeds"] = _intervals(
                rows[1:], "Points, with 95% interval", factor, columns
            )
    return charts


def _sizes(summary: dict[str, Any], sizes: pd.DataFrame) -> Figure:
    rows = sizes[sizes.ports == summary["ports"]]
    mean, low, high = rows[["mean", "low", "high"]].to_numpy(float).T * 100
    figure, axes = new_chart("Cars", f"Share of {summary['of']} served (%)")
    axes.errorbar(
        rows.cars, mean, np.nan_to_num([mean - low, high - mean]), fmt="o-", color=BLUE, capsize=4, label="Simulated"
    )
    axes.axhline(summary["target"] * 100, color=INK, linestyle=":", label="Target")
    axes.axvline(summary["fleet_size"], color=ORANGE, label=f"{summary['fleet_size']:,} cars")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure)
    return figure


def _frontier(summary: dict[str, Any], frontier: pd.DataFrame) -> Figure:
    cars, low, high = frontier[["fleet_size", "fleet_size_low", "fleet_size_high"]].to_numpy(float).T
    figure, axes = new_chart("Ports", "Cars")
    axes.errorbar(
        frontier.ports,
        cars,
        np.nan_to_num([cars - low, high - cars]),
        fmt="o-",
        color=BLUE,
        capsize=4,
        label="Least fleet",
    )
    chosen = "Cheapest" if "cost" in summary else "The answer"
    axes.plot(summary["ports"], summary["fleet_size"], "D", color=ORANGE, markersize=10, zorder=3, label=chosen)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure)
    return figure


def _design(summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> dict[str, Figure]:
    costs, tradeoff, steps = tables["costs"], tables["tradeoff"], tables["steps"]
    by_part, axes = new_chart(f"Cost of a ride: {summary['cost_per_ride']:,.2f} in all", "")
    axes.bar_label(axes.barh(costs.part.str.capitalize(), costs.per_ride, color=BLUE), fmt="{:,.2f}", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.grid(axis="y", visible=False)
    charts = {"The cost by part": by_part}
    if len(tradeoff):
        figure, axes = new_chart(f"New ports of {summary['kw']:g} kW", "Cars")
        axes.plot(tradeoff.new_ports, tradeoff.fleet_size, "o-", color=BLUE, label="Estimated")
        if "margin" in tradeoff:
            ends = tradeoff.fleet_size - tradeoff.margin, tradeoff.fleet_size + tradeoff.margin
            axes.fill_between(tradeoff.new_ports, *ends, color=BLUE, alpha=0.15, lw=0, label="Within noise")
        axes.plot(summary["new_ports"], summary["fleet_size"], "D", color=ORANGE, label="The answer")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        add_legend(figure)
        charts[f"Cars against ports, for {summary['target']:.0%} served"] = figure
    if len(steps):
        names = steps.step + np.where(steps.verdict == "misses the target", " (misses)", "")
        rows = steps.assign(variant=names, difference=steps.cost_change)
        label = "Change in the cost of a ride, with 95% interval"
        charts["One step more or less"] = _intervals(rows, label, 1, ["difference", "low", "high"])
    return charts


def study_charts(summary: dict[str, Any]) -> dict[str, Figure]:
    """By title."""
    tables = {name: pd.DataFrame(rows) for name, rows in summary["tables"].items()}
    if "costs" in tables:
        return _design(summary, tables)
    if "comparison" in tables:
        return _comparison(tables["comparison"])
    charts = {f"Service by fleet size, with {summary['ports']:,} ports": _sizes(summary, tables["sizes"])}
    if len(tables["frontier"]) > 1:
        charts[f"Cars against ports, for {summary['target']:.0%} served"] = _frontier(summary, tables["frontier"])
    return charts
