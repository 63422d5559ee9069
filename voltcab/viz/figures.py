"""A chart as a Matplotlib figure, for those who want to change or save it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from voltcab.viz.colours import GREENS
from voltcab.viz.marks import Area, Cells, Chart, Dots, Line, Mark, Rule, Text
from voltcab.viz.plots import add_legend, plain, side_by_side, stacked_charts


def _draw(figure: Figure, axes: Axes, mark: Mark) -> None:
    match mark:
        case Line(x, y, colour, label, width):
            axes.plot(x, y, color=colour, label=plain(label), linewidth=width)
        case Area(x, low, high, colour, label, opacity):
            axes.fill_between(x, low, high, color=colour, label=plain(label), alpha=opacity, linewidth=0)
        case Rule(axis, at, colour, label, width, dashes):
            rule = axes.axvline if axis == "x" else axes.axhline
            rule(at, color=colour, label=plain(label), linewidth=width, linestyle=dashes)
        case Dots(x, y, colour):
            axes.scatter(x, y, s=5, color=colour, alpha=0.3, linewidths=0, rasterized=True)
        case Cells(edges, values, scale):
            greens = LinearSegmentedColormap.from_list("greens", GREENS)
            cells = axes.pcolormesh(
                edges, np.arange(len(values) + 1) - 0.5, values, cmap=greens, vmin=0, rasterized=True
            )
            figure.colorbar(cells, location="bottom", aspect=40, label=scale).outline.set_visible(False)
        case Text(at_x, at_y, text, align):
            axes.text(at_x, at_y, plain(text), ha=align, va="center")


def figure_of(chart: Chart) -> Figure:
    shares = {panel.y.label: panel.share for panel in chart.panels}
    figure, frames = side_by_side() if chart.side_by_side else stacked_charts(shares, chart.height)
    for axes, panel in zip(frames, chart.panels, strict=True):
        for mark in panel.marks:
            _draw(figure, axes, mark)
        for drawn, axis in ((axes.xaxis, panel.x), (axes.yaxis, panel.y)):
            drawn.set_label_text(plain(axis.label))
            if axis.ticks is not None:
                drawn.set_ticks(list(axis.ticks), [plain(text) for text in axis.ticks.values()], fontsize=axis.size)
        axes.set(xlim=panel.x.limits, ylim=panel.y.limits)
        axes.grid(panel.grid)
    frames[0].set_title(plain(chart.title), fontsize=9)
    if chart.key:
        add_legend(figure, chart.key_columns)
    return figure
