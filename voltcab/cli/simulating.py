"""`run`, `init` and `report`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from voltcab.cli import options, starting
from voltcab.cli.printing import print_inputs, print_notes, print_table


def run(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Simulate a scenario, and write its tables and report."""
    with starting.lasting():
        loaded = options.load(scenario, settings)

        from voltcab import model
        from voltcab.files import folders
        from voltcab.results import labels, tables
        from voltcab.timing import progress

    folder = out or options.fresh_folder(loaded)
    folders.check_writable(folder, [name for name in tables.FILES if name != tables.REPORT or not no_report])
    with progress.shown():
        results = model.run(loaded)
        with progress.task("Writing the results"), starting.lasting():
            results.save(folder, report=not no_report)
    print(labels.title(results))
    print_table(labels.figures(results.summary))
    print_inputs(results.summary["inputs"])
    print_notes(results.summary["notes"])
    print(f"Results: {folder}")
    if not no_report:
        print(f"Report: {folder / tables.REPORT}")


def init(scenario: options.ScenarioName, settings: options.Settings = None) -> None:
    """Print a commented scenario file to start from."""
    from voltcab.scenario.template import commented_toml

    print(commented_toml(options.load(scenario, settings)), end="")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study.")],
    from_hour: Annotated[float | None, typer.Option(help="The replay's start, in hours from the run's.")] = None,
    to_hour: Annotated[float | None, typer.Option(help="The replay's end.")] = None,
    tiles: Annotated[bool, typer.Option("--tiles", help="Offer OpenStreetMap's web tiles under the map.")] = False,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a run as .gpkg or .geojson.")] = None,
) -> None:
    """Draw a finished run or study again."""
    with starting.lasting():
        from voltcab.results import Results
        from voltcab.timing import progress
        from voltcab.viz.report import redraw

    hours = (
        None if from_hour is None and to_hour is None else (from_hour or 0.0, math.inf if to_hour is None else to_hour)
    )
    with progress.shown(), progress.task("Drawing"), starting.lasting():
        exported = Results.load(folder).export(export) if export else []
        written = redraw(folder, hours, tiles)
    for path in exported:
        print(f"Exported: {path}")
    print(f"Report: {written}")
