"""What a notebook shows of a run or a study. The figures are plain HTML, for viewers that run no script."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jinja2

from voltcab.checks.errors import WARNING
from voltcab.results import Results, labels
from voltcab.viz import charts
from voltcab.viz.map_page import asset
from voltcab.viz.report import image_address, study_tables
from voltcab.viz.svg import svg_of

if TYPE_CHECKING:
    import folium


def _view(summary: Mapping[str, Any], drawn: "folium.Map | None", **parts: Any) -> str:
    warnings = [note for note in summary["notes"] if note.startswith(WARNING)]
    warnings += [f"A run failed: {error}" for error in summary.get("errors", [])[:3]]
    template = jinja2.Environment(autoescape=True).from_string(asset("notebook.html"))
    return template.render(warnings=warnings, map_page=drawn and drawn.get_root().render(), **parts)


def run_view(results: Results) -> str:
    return _view(
        results.summary,
        results.map(),
        lead=[labels.title(results)],
        tables=[{"rows": labels.figures(results.summary)}],
        chart=image_address(svg_of(charts.states(results))),
    )


def study_view(document: Mapping[str, Any], drawn: "folium.Map | None") -> str:
    return _view(document, drawn, lead=document["findings"], tables=study_tables(document))
