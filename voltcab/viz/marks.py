"""What a chart shows. `svg` draws it for a page, and `figures` with Matplotlib, which takes seconds longer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Dashes = Literal["-", "--", ":"]


class Line(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    width: float = 1.5  # in points


class Area(NamedTuple):
    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    colour: str
    label: str = ""
    opacity: float = 1.0


class Rule(NamedTuple):
    """A line right across a panel, at one value of an axis."""

    axis: Literal["x", "y"]
    at: float
    colour: str
    label: str = ""
    width: float = 1.5
    dashes: Dashes = "-"


class Dots(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str


class Cells(NamedTuple):
    """Greener for more. Row n lies at y = n; the columns lie between `edges`."""

    edges: np.ndarray
    values: np.ndarray
    scale: str  # what the values are


class Text(NamedTuple):
    x: float
    y: float
    text: str
    align: Literal["left", "center", "right"] = "center"


Mark = Line | Area | Rule | Dots | Cells | Text


class Axis(NamedTuple):
    limits: tuple[float, float]
    label: str = ""
    ticks: Mapping[float, str] | None = None  # by default, round numbers
    size: float = 10  # of the ticks' text, in points


@dataclass
class Panel:
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    share: float = 1  # of the chart's height, against the other panels
    grid: bool = True


@dataclass
class Chart:
    """Panels lie above one another and share their x axis, unless there are two `side_by_side`."""

    panels: list[Panel] = field(default_factory=list)
    height: float = 3.1  # in inches
    title: str = ""
    key_columns: int = 3
    side_by_side: bool = False

    @property
    def key(self) -> list[Line | Area | Rule]:
        marks = (mark for panel in self.panels for mark in panel.marks)
        return [mark for mark in marks if isinstance(mark, Line | Area | Rule) and mark.label]


def steps(edges: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of a line that is level between the edges."""
    return np.repeat(edges, 2)[1:-1], np.repeat(values, 2)


def columns(edges: ArrayLike, values: ArrayLike, colour: str) -> Area:
    x, y = steps(edges, values)
    return Area(x, np.zeros(len(x)), y, colour)


def from_zero(values: ArrayLike, label: str) -> Axis:
    """With a little room above the highest value."""
    return Axis((0, float(np.max(values, initial=0)) * 1.05 or 1), label)
