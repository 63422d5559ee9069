"""`plan`."""

from typing import Annotated

import typer

from voltcab.cli import options
from voltcab.cli.printing import print_frame, print_inputs, print_notes, print_wrapped

_MOST_STOPS_SHOWN = 12


def plan(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="bounds, fluid, queueing, zones, pricing or day-ahead.")
    ],
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    out: options.Out = None,
    target: Annotated[float | None, typer.Option(help="bounds, fluid: the share to serve. Default: 0.9.")] = None,
    zones: Annotated[
        str | None,
        typer.Option(
            help="queueing, zones, pricing: a number to cluster, or 'given'. Default: 12; queueing: up to 12."
        ),
    ] = None,
    availability: Annotated[float | None, typer.Option(help="queueing: the least share served in every zone.")] = None,
    classes: Annotated[int | None, typer.Option(help="zones: classes of trips and charge. Default: 3.")] = None,
    response_minutes: Annotated[
        float | None, typer.Option(help="zones: the longest mean response. Default: 5.")
    ] = None,
    battery_cost: Annotated[
        float | None, typer.Option(help="pricing: of a kWh of capacity, a day. Default: 0.07.")
    ] = None,
    simulate: Annotated[bool, typer.Option(help="Also simulate the advice, settled if it is a whole day.")] = True,
) -> None:
    """Answer a planning question with a model, and check the advice in a simulation."""
    from voltcab.files import folders
    from voltcab.studies import advice
    from voltcab.timing import progress

    loaded = options.load(scenario, settings)
    given = {"target": target, "zones": zones, "availability": availability, "classes": classes}
    given |= {"response_minutes": response_minutes, "battery_cost": battery_cost}
    folder = out or options.fresh_folder(loaded, f"-{model}")
    folders.check_writable(folder, advice.answer.FILES)
    with progress.shown(), progress.task("Planning"):
        chosen = {name: value for name, value in given.items() if value is not None}
        answer = advice.plan(model, loaded, simulate=simulate, **chosen)
        answer.save(folder)
    print_wrapped(answer.findings)
    shown = answer.table.head(_MOST_STOPS_SHOWN) if model == "day-ahead" else answer.table
    if len(shown):
        print_frame(shown)
    if len(shown) < len(answer.table):
        print(f"... and {len(answer.table) - len(shown):,} more stops in table.csv")
    print_inputs(answer.figures["inputs"])
    print_notes(answer.notes)
    print(f"Results: {folder} (summary.json, table.csv, chart.png)")
