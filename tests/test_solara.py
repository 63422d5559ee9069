import runpy
from pathlib import Path

import ipyvuetify
import ipywidgets
import pytest
import solara
from cities import on_plane
from mesa.visualization import Slider, SolaraViz

from voltcab import FleetModel


def rendered(viewer):
    return solara.render(solara.AppLayout(children=[viewer]), handle_error=False)[1]


def press(page, label):
    page.find(ipyvuetify.Btn, children=[label]).widget.click()


@pytest.mark.parametrize(
    ("parameters", "name", "cars"),
    [
        ({}, "first", 8),
        ({"fleet.size": Slider("Cars", 5, 1, 9)}, "first", 5),
        ({"scenario": on_plane(name="second", fleet__size=3)}, "second", 3),
    ],
)
def test_mesas_viewer_steps_and_resets(parameters, name, cars):
    first = FleetModel(on_plane(name="first"), seed=7)
    model = solara.reactive(first)
    page = rendered(SolaraViz(model, components=[], model_params=parameters))
    press(page, "Step")
    assert first.now_s == 60
    press(page, "Reset")
    scenario = model.value.world.scenario
    assert (model.value.now_s, scenario.name, len(model.value.fleet.vehicles)) == (0, name, cars)
    assert scenario.seed == (7 if name == "first" else 1)
    press(page, "Step")
    assert (first.now_s, model.value.now_s) == (60, 60)
    page.close()


@pytest.mark.slow
def test_the_example_draws_each_step():
    app = runpy.run_path(str(Path(__file__).parents[1] / "examples/solara_app.py"))
    page = rendered(app["page"])

    def pictures():
        return [found.value for found in page.find(ipywidgets.Image).widgets]

    before = pictures()
    press(page, "Step")
    assert len(before) == 2 and not set(map(bytes, before)) & set(map(bytes, pictures()))
    page.close()
