"""`inspect` and `calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from voltcab.checks.errors import InputError
from voltcab.cli import options
from voltcab.cli.printing import print_inputs, print_notes, print_table


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Trips, zones, stations, prices, weather, shifts or roads.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="trips, zones, stations, prices, weather, shifts or roads. Default: detected.",
        ),
    ] = None,
    settings: options.Settings = None,
) -> None:
    """Say what a data file was understood to hold."""
    from voltcab.city_data.inspection import inspect_file

    found = inspect_file(file, options.load("manhattan", settings), kind)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"{file}: {found['kind']} ({found['form']}), {found['usable']:,} of {found['rows']:,} rows usable")
    rows = [(f"dropped: {reason}", f"{count:,}") for reason, count in found["dropped"].items()]
    for name, value in found["digest"].items():
        rows += [(f"{name}: {k}", v) for k, v in value.items()] if isinstance(value, dict) else [(name, value)]
    print_table(rows)
    print_notes(found["notes"])


def calibrate(
    scenario: options.ScenarioName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The speed file to write.")],
    settings: options.Settings = None,
) -> None:
    """Fit street speeds to recorded trips, and report the error on trips left out."""
    from voltcab.network.speeds import Speeds
    from voltcab.results.labels import percent
    from voltcab.timing import progress
    from voltcab.world import fitting

    loaded = options.load(scenario, settings)
    if out.exists():
        try:
            Speeds.load(out)
        except InputError:
            raise InputError(f"{out} exists and is not a speed file, so it is kept. Choose another --out.") from None
    with progress.shown(), progress.task("Fitting speeds"):
        speeds = fitting.calibrate(loaded)
    speeds.save(out)
    fit = speeds.fit
    print(
        f"Fitted to {fit['trips_fitted']:,} trips. Medians over {fit['trips_left_out']:,} left out, a fifth at a time:"
    )
    names = ("duration_error", "duration_bias", "distance_error", "distance_bias")
    print_table(
        ([metric, *(percent(errors[name]) for name in names)] for metric, errors in fit["errors"].items()),
        ["metric", *(name.replace("_", " ") for name in names)],
    )
    print_inputs({"trips": fit["trips"]})
    print_notes(fit["notes"])
    if empty := fit["hours_without_trips"]:
        print_notes(
            [f"{len(empty)} of the 48 weekday and weekend hours had no trip; they follow the nearest that did."]
        )
    print(f"Speeds: {out} (use them with --set network.speeds={out})")
