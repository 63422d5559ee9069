"""The report's own drawing of charts, read back from the SVG."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from voltcab.viz.figures import figure_of
from voltcab.viz.marks import Axis, Cells, Chart, Dots, Line, Panel, Rule, columns, error_bars, fitted, point
from voltcab.viz.svg import svg_of

RED = "#ff0000"


def drawn(*panels):
    return ElementTree.fromstring(svg_of(Chart(list(panels))))


def texts(image, anchor):
    """Each text's place, by its words."""
    found = (text for text in image.iterfind(".//{*}text") if text.get("text-anchor") == anchor and text.text)
    return {text.text: [float(n) for n in re.findall(r"[\d.]+", text.get("transform"))[:2]] for text in found}


@pytest.mark.parametrize(
    ("top", "tick", "value"), [(0.27, "0.20", 0.2), (7, "4", 4), (1570, "1,000", 1000), (4e6, "2,000,000", 2e6)]
)
def test_a_point_lies_level_with_its_ticks(top, tick, value):
    line = Line(np.array([0, 3]), np.array([0, value]), RED)
    image = drawn(Panel(Axis((0, 4), ticks={3: "three"}), Axis((0, top)), [line]))
    end = image.find(f".//{{*}}path[@stroke='{RED}']").get("d").split()[-1]
    expected = [texts(image, "middle")["three"][0], texts(image, "end")[tick][1]]
    assert [float(n) for n in end.split(",")] == pytest.approx(expected, abs=0.1)


def test_cells_lie_beside_their_names_and_any_name_is_text():
    names = {0: "<b>&\x01", 1: "$busy$"}
    cells = Cells(np.array([0, 1, 2]), np.array([[0, 0], [0, 50.0]]), "kW")
    image = drawn(Panel(Axis((0, 2)), Axis((1.5, -0.5), ticks=names), [cells]))
    (darkest,) = image.iterfind(".//{*}rect[@fill='#00441b']")
    assert set(texts(image, "end")) == {"<b>& ", "$busy$"}
    middle = float(darkest.get("y")) + float(darkest.get("height")) / 2
    assert middle == pytest.approx(texts(image, "end")["$busy$"][1], abs=0.1)


def test_matplotlib_shows_the_same_chart():
    left = Panel(
        Axis((0, 2), "Seats"), Axis((0, 5), "Share"), [columns([0, 1, 2], [4, 3], RED), Rule("x", 1, RED, "Mean")]
    )
    right = Panel(Axis((-3, 9), "Longer"), Axis((0, 1), "Riders"), [Dots(np.ones(2), np.ones(2), RED)])
    chart = Chart([left, right], side_by_side=True)
    figure = figure_of(chart)
    assert [(axes.get_xlim(), axes.get_ylabel()) for axes in figure.axes] == [((0, 2), "Share"), ((-3, 9), "Riders")]
    assert [text.get_text() for text in figure.legends[0].texts] == ["Mean"]
    assert all(f">{words}<" in svg_of(chart) for words in ("Seats", "Share", "Longer", "Riders", "Mean"))


def test_error_bars_are_separate_and_a_missing_one_is_left_out():
    bars = error_bars("y", [1, 2, 3], [10, np.nan, 30], [20, np.nan, 50], RED)
    panel = fitted([*bars, point(4, 40, "#0000ff", "The answer")], "Ports", "Cars", whole="xy")
    image = drawn(panel)
    across, up = texts(image, "middle"), texts(image, "end")
    line = image.find(f".//{{*}}path[@stroke='{RED}']").get("d")
    ends = [[across[x][0], up[y][1]] for x, y in (("1", "10"), ("1", "20"), ("3", "30"), ("3", "50"))]
    assert line.count("M") == 2 and set(across) == {"1", "2", "3", "4", "Ports", "Cars"}
    assert [float(n) for n in re.findall(r"[\d.]+", line)] == pytest.approx(np.ravel(ends), abs=0.1)
    assert "nan" not in svg_of(Chart([panel])) and "The answer" in texts(image, "start")
    (axes,) = figure_of(Chart([panel])).axes
    assert all(tick == round(tick) for tick in axes.get_xticks())


def test_long_numbers_do_not_run_into_each_other():
    names = Axis((0, 1), ticks={0.5: "a variant with a very long name"})
    ticks = texts(drawn(Panel(Axis((1.1e6, 1.7e6)), names, [])), "middle")
    assert len(ticks) > 1 and np.diff([x for x, _ in ticks.values()]).min() > 45  # the width of "1,200,000"
