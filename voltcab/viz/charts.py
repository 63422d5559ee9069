"""The charts of a run. Each takes results and returns a Matplotlib figure."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from voltcab.agents.records import SERVED
from voltcab.checks.errors import InputError, suggest
from voltcab.results import Results
from voltcab.results.energy import quarter_edges, tariffs_of
from voltcab.results.summary import detours, measured_activities
from voltcab.results.timeline import charge_of_cars, timeline
from voltcab.results.words import COSTS, REASONS, STATES
from voltcab.timing.clock import HOUR_S
from voltcab.viz.plots import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    STATE_COLOURS,
    add_legend,
    new_chart,
    plain,
    side_by_side,
    stacked_charts,
)

_MOST_STATIONS = 20


def _by_clock(axes: Axes, results: Results) -> None:
    hours = results.end_s / HOUR_S
    step = next((step for step in (0.25, 0.5, 1, 2, 3, 4, 6, 12, 24, 48, 168) if hours / step <= 6.5), 336)
    spelling = "%H:%M" if hours <= 25 else "%a\n%H:%M" if hours <= 168 else "%d %b"
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda hour, _: results.clock.local(hour * HOUR_S).strftime(spelling)))
    axes.set_xlim(0, hours)


def _shade_warmup(panels: list[Axes], results: Results) -> None:
    for axes in panels if results.warmup_s else ():
        axes.axvline(results.warmup_s / HOUR_S, color=INK, linestyle=":", label="End of warm-up" * (axes is panels[0]))


def states(results: Results) -> Figure:
    table = timeline(results)
    hours = (table.start_s + table.end_s) / 2 / HOUR_S
    cars = "Cars on duty" if table.off_shift.any() else "Cars"
    figure, panels = stacked_charts({cars: 3, "Requests\nan hour": 1}, height=4.5)
    present = [state for state in STATES if state != "off_shift" and table[state].any()] or ["idle"]
    colours, labels = [STATE_COLOURS[state] for state in present], [STATES[state] for state in present]
    panels[0].stackplot(hours, table[present].T, colors=colours, labels=labels, linewidth=0)
    panels[1].plot(hours, table.requests_per_h, color=INK)
    panels[0].set_ylim(0, max(1, len(results.vehicles) - table.off_shift.min()))
    panels[1].set_ylim(bottom=0)
    _shade_warmup(panels, results)
    _by_clock(panels[1], results)
    add_legend(figure)
    return figure


def charge(results: Results) -> Figure:
    at_s = np.linspace(0, results.end_s, 145)
    percent = charge_of_cars(results, at_s) * 100
    figure, axes = new_chart("", "Charge (%)")
    if len(percent):
        mean, (low, high) = percent.mean(axis=0), np.quantile(percent, [0.1, 0.9], axis=0)
        label = f"Mean: from {mean[0]:.0f}% to {mean[-1]:.0f}%"
        axes.plot(at_s / HOUR_S, mean, color=GREEN, linewidth=2, label=label)
        axes.fill_between(at_s / HOUR_S, low, high, color=GREEN, alpha=0.18, linewidth=0, label="8 cars in 10")
        axes.axhline(mean[0], color=INK, linestyle="--", linewidth=0.8, label="At the start")
        _shade_warmup([axes], results)
        add_legend(figure)
    axes.set_ylim(0, 100)
    _by_clock(axes, results)
    return figure


def power(results: Results) -> Figure:
    flow, tariffs = results.charging, tariffs_of(results)
    figure, panels = stacked_charts({"Charging power (kW)": 2, "Mean price\nof a kWh": 1}, height=4.5)
    means = flow.groupby(np.arange(len(flow)) // max(1, len(flow) // 288)).agg({"start_s": "first", "kw": "mean"})
    edges_h = np.append(means.start_s, results.end_s) / HOUR_S
    panels[0].stairs(means.kw, edges_h, fill=True, color=GREEN)
    prices = tariffs.mean_at(tariffs.starts_s)
    panels[1].stairs(
        prices, np.append(tariffs.starts_s, results.end_s) / HOUR_S, baseline=None, color=INK, linewidth=1.5
    )
    panels[1].set_ylim(min(0, prices.min() * 1.15), max(prices.max() * 1.15, 0.01))
    _shade_warmup(panels, results)
    _by_clock(panels[1], results)
    return figure


def load(results: Results) -> Figure:
    table, edges_h = results.station_load, quarter_edges(results) / HOUR_S
    kw = table.assign(kw=table.kw + table.others_kw).pivot(index="station", columns="start_s", values="kw")
    kw = kw.reindex(columns=quarter_edges(results)[:-1]).fillna(0.0)
    shown = kw.loc[kw.max(axis=1).sort_values(ascending=False, kind="stable").index[:_MOST_STATIONS]]
    figure, axes = new_chart("", "", height=max(2.0, 1.3 + 0.16 * len(shown)))
    if len(shown):
        cells = axes.pcolormesh(edges_h, np.arange(len(shown) + 1) - 0.5, shown, cmap="Greens", vmin=0, rasterized=True)
        whose = ", other drivers included" * bool(table.others_kw.any())
        figure.colorbar(cells, location="bottom", aspect=40, label=f"kW from the grid{whose}").outline.set_visible(
            False
        )
        names = results.stations.name.to_numpy()[shown.index]
        labels = [f"{plain(name[:22])}: {peak:,.0f}" for name, peak in zip(names, shown.max(axis=1), strict=True)]
        axes.set_yticks(range(len(shown)), labels, fontsize=8)
        axes.invert_yaxis()
    which = f"The {len(shown)} highest of {len(kw):,} stations" if len(shown) < len(kw) else "Stations"
    axes.set_title(f"{which}, each with its peak in kW", fontsize=9)
    _by_clock(axes, results)
    return figure


def waits(results: Results) -> Figure:
    riders = results.riders[results.riders.request_s >= results.warmup_s]
    minutes = (riders.pickup_s - riders.request_s).dropna() / 60
    figure, axes = new_chart("Wait from request to pickup (min)", "Served riders")
    longest = max(1.0, np.ceil(minutes.max())) if len(minutes) else 1.0
    counts, edges = np.histogram(minutes, int(longest * 2) if longest <= 20 else 40, (0, longest))
    axes.stairs(counts, edges, fill=True, color=BLUE)
    if len(minutes):
        axes.axvline(minutes.mean(), color=ORANGE, linewidth=2, label=f"Mean, {minutes.mean():.1f} min")
        add_legend(figure)
    return figure


def losses(results: Results) -> Figure:
    riders = results.riders[results.riders.request_s >= results.warmup_s]
    figure, axes = new_chart("", "Riders lost an hour")
    edges_s = np.linspace(
        results.warmup_s, results.end_s, int(np.clip((results.end_s - results.warmup_s) / HOUR_S, 8, 96)) + 1
    )
    below = np.zeros(len(edges_s) - 1)
    for (reason, words), colour in zip(REASONS.items(), COLOURS, strict=False):
        if len(lost := riders.request_s[riders.outcome == reason]):
            above = below + np.histogram(lost, edges_s)[0] / np.diff(edges_s) * HOUR_S
            axes.stairs(
                above, edges_s / HOUR_S, baseline=below, fill=True, color=colour, label=f"{len(lost):,}: {words}"
            )
            below = above
    _by_clock(axes, results)
    if below.any():
        add_legend(figure, 1)
    else:
        axes.text(0.5, 0.5, "No rider was lost", ha="center", transform=axes.transAxes)
    return figure


def money(results: Results) -> Figure:
    summary = results.summary
    amounts = {
        "Revenue": summary["revenue"],
        **{label.capitalize(): -summary[name] for name, label in COSTS.items() if summary[name]},
    }
    amounts["Profit"] = summary["profit"]
    figure, axes = new_chart("In the scenario's currency", "")
    colours = [BLUE, *[ORANGE] * (len(amounts) - 2), GREEN]
    bars = axes.barh(list(amounts), list(amounts.values()), color=colours)
    axes.bar_label(bars, fmt="{:,.0f}", padding=3)
    axes.use_sticky_edges = False
    axes.margins(x=0.32)
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.set_xticks([])
    axes.axvline(0, color=INK, linewidth=0.8)
    return figure


def sharing(results: Results) -> Figure:
    rows, riders = results.activities, results.riders
    figure, (left, right) = side_by_side()
    km = np.bincount(rows.on_board, measured_activities(results)[1], 2)
    left.bar(np.arange(len(km)), 100 * km / (km.sum() or 1), color=[GREY, *[BLUE] * (len(km) - 1)])
    left.set(xlabel="Seats taken", ylabel="Share of all km (%)")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    shared = (riders.shared & (riders.request_s >= results.warmup_s)).to_numpy()
    right.hist(100 * detours(results)[shared], 16, color=BLUE)
    right.set(xlabel="Longer than direct (%)", ylabel="Riders who shared")
    return figure


def durations(results: Results) -> Figure:
    riders = results.riders[(results.riders.outcome == SERVED) & results.riders.recorded_s.notna()]
    if riders.empty:
        raise InputError("No served trip has a recorded duration to compare with.")
    simulated = riders.direct_s / 60
    recorded = riders.recorded_s / 60
    figure, axes = new_chart("Recorded ride (min)", "Simulated ride (min)")
    step, top = len(riders) // 3000 + 1, max(recorded.quantile(0.99), simulated.quantile(0.99))
    axes.scatter(
        recorded.iloc[::step], simulated.iloc[::step], s=5, color=BLUE, alpha=0.3, linewidths=0, rasterized=True
    )
    miss = simulated / recorded - 1
    axes.plot(
        [0, top],
        [0, top],
        color=ORANGE,
        label=f"Equal. Median error {miss.abs().median():.0%}, bias {miss.median():+.0%}",
    )
    axes.set(xlim=(0, top), ylim=(0, top), title=f"One trip in {step} is drawn" * (step > 1))
    axes.title.set_fontsize(9)
    add_legend(figure)
    return figure


CHARTS: dict[str, tuple[str, Callable[[Results], Figure]]] = {
    "states": ("What the cars were doing", states),
    "power": ("Charging against the price of electricity", power),
    "load": ("Each station's load by quarter hour", load),
    "charge": ("The fleet's charge", charge),
    "waits": ("How long riders waited", waits),
    "losses": ("Why riders were lost", losses),
    "money": ("Money", money),
    "sharing": ("Occupancy and detours", sharing),
    "durations": ("Simulated against recorded ride times", durations),
}


def chart(results: Results, name: str) -> Figure:
    if name not in CHARTS:
        raise InputError(f"There is no chart '{name}'. {suggest(name, CHARTS)}")
    return CHARTS[name][1](results)
