"""The look that all charts share, and plain line and bar charts."""

import io
from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from voltcab.viz.colours import BLUE, COLOURS, GREEN, GREY, GRID, INK, ORANGE

__all__ = [
    "BLUE",
    "GREEN",
    "INK",
    "ORANGE",
    "add_legend",
    "as_svg",
    "bar_chart",
    "line_chart",
    "new_chart",
    "plain",
    "side_by_side",
    "stacked_charts",
]


def plain(text: object) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _styled(axes: Axes) -> Axes:
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.grid(color=GRID, linewidth=0.8)
    axes.tick_params(length=0, pad=6)
    return axes


def stacked_charts(panels: Mapping[str, float], height: float, width: float = 5.2) -> tuple[Figure, list[Axes]]:
    """Panels above one another that share their x axis, given by y label and relative height."""
    figure = Figure(figsize=(width, height), dpi=150, layout="constrained")
    stack = list(figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=list(panels.values()))[:, 0])
    for axes, label in zip(stack, panels, strict=True):
        _styled(axes).set_ylabel(plain(label))
    figure.align_ylabels()
    return figure, stack


def side_by_side() -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5.2, 3.1), dpi=150, layout="constrained")
    return figure, [_styled(axes) for axes in figure.subplots(1, 2)]


def new_chart(x_label: str, y_label: str, height: float = 3.1, width: float = 5.2) -> tuple[Figure, Axes]:
    figure, (axes,) = stacked_charts({y_label: 1}, height, width)
    axes.set_xlabel(plain(x_label))
    return figure, axes


def add_legend(figure: Figure, columns: int = 3) -> None:
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.2, handlelength=1.4)


def as_svg(figure: Figure) -> str:
    picture = io.StringIO()
    with mpl.rc_context({"svg.hashsalt": "voltcab"}):
        figure.savefig(picture, format="svg", metadata={"Date": None})
    return picture.getvalue()


def line_chart(
    lines: Mapping[str, tuple[ArrayLike, ArrayLike]],
    x_label: str,
    y_label: str,
    marks: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    figure, axes = new_chart(x_label, y_label)
    for (label, (x, y)), colour in zip(lines.items(), COLOURS, strict=False):
        axes.plot(x, y, color=colour, label=plain(label), linewidth=2)
    for (label, point), marker in zip((marks or {}).items(), "oDs^", strict=False):
        axes.plot(*point, marker, color=INK, markerfacecolor="white", markeredgewidth=1.6, label=plain(label))
    add_legend(figure, 2)
    return figure


def bar_chart(names: Sequence[str], bars: Mapping[str, ArrayLike], label: str) -> Figure:
    """Level bars, with a group for each name."""
    figure, axes = new_chart(label, "", height=1.3 + len(names) * (0.14 + 0.1 * len(bars)), width=6.4)
    thickness = 0.8 / len(bars)
    for place, ((name, values), colour) in enumerate(zip(bars.items(), COLOURS, strict=False)):
        middles = np.arange(len(names)) - 0.4 + thickness * (place + 0.5)
        axes.barh(middles, np.asarray(values, dtype=float), thickness, color=colour, label=plain(name))
    axes.set_yticks(range(len(names)), [plain(name[:36]) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    if len(bars) > 1:
        add_legend(figure)
    return figure
