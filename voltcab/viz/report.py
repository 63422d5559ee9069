"""The report of a run: one file of figures, a chart and a map."""

import base64
import html
import io

import folium
from matplotlib.figure import Figure

from voltcab.agents.records import State
from voltcab.results import Results, words
from voltcab.results.timeline import timeline


def _states_chart(results: Results) -> str:
    table = timeline(results)
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    axes.stackplot(table.start_s / 3600, *(table[str(state)] for state in State), labels=list(State))
    axes.set(xlabel="Hours from the start", ylabel="Cars")
    figure.legend(loc="outside right upper")
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return base64.b64encode(image.getvalue()).decode()


def _map(results: Results) -> str:
    drawn = folium.Map(tiles=None, prefer_canvas=True, crs="EPSG3857" if results.roads else "Simple")
    if results.roads is not None:
        streets = results.roads.streets
        lines = [streets.shape(edge)[:, ::-1].tolist() for edge in range(len(streets.km))]
        folium.PolyLine(lines, color="#999", weight=1).add_to(drawn)
    for point in results.stations.geometry:
        folium.CircleMarker((point.y, point.x), radius=5, fill=True).add_to(drawn)
    drawn.fit_bounds([[value or 0.0 for value in corner] for corner in drawn.get_bounds()])
    return str(drawn.get_root().render())


def run_report(results: Results) -> str:
    figures = "".join(f"<p><b>{name}</b> {html.escape(text)}</p>" for name, text in words.figures(results.summary))
    return (
        f'<!doctype html><meta charset="utf-8"><h1>{html.escape(words.title(results))}</h1>{figures}'
        f'<img alt="Cars in each state over time" src="data:image/png;base64,{_states_chart(results)}">'
        f'<iframe width="900" height="700" srcdoc="{html.escape(_map(results))}"></iframe>'
        "<p>Streets &copy; OpenStreetMap contributors</p>"
    )
