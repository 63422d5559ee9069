"""`compare`, `size` and `site`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from voltcab.checks.errors import InputError
from voltcab.cli import options
from voltcab.cli.printing import print_frame, print_inputs, print_notes, print_table, print_wrapped

if TYPE_CHECKING:
    from voltcab.studies.study import Study

Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes on this machine. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Seeds = Annotated[int, typer.Option(metavar="N", help="Runs of each variant.")]


def _numbers(option: str, text: str, separator: str) -> list[float]:
    try:
        found = [float(part) for part in text.split(separator)]
    except ValueError:
        found = []
    if not found or not all(map(math.isfinite, found)):
        raise InputError(f"{option} {text}: write numbers with '{separator}' between them.")
    return found


def _print_study(study: "Study", folder: Path, report: bool) -> None:
    from voltcab.results.words import comparison_rows

    summary = study.summary
    print_wrapped(summary["findings"])
    if "comparison" in study.tables:
        header, *rows = comparison_rows(study.tables["comparison"])
        print_table(rows, header)
        print("  Means with 95% intervals; changes are from the first row, on the same seeds.")
    elif len(study.tables["frontier"]) > 1:
        print_frame(study.tables["frontier"].drop(columns="unreachable"))
    else:
        sizes = study.tables["sizes"].set_index("cars")[["mean", "low", "high"]] * 100
        print_frame(sizes.rename(columns={"mean": "served_%"}).reset_index())
    print_inputs(summary["inputs"])
    print_notes(summary["notes"])
    if summary["reused_runs"]:
        print(f"{summary['reused_runs']:,} finished runs were reused.")
    print(f"Results: {folder}")
    if report:
        print(f"Report: {folder / 'report.html'}")
    if summary["failed_runs"]:
        typer.echo(f"{summary['failed_runs']} of {summary['runs']} runs failed (see runs.csv):", err=True)
        typer.echo("\n".join(f"  {error}" for error in summary["errors"][:5]), err=True)
        raise typer.Exit(1)


def _conduct(name: str, scenario: str, settings: list[str] | None, out: Path | None, **arguments: Any) -> None:
    import voltcab

    loaded = options.load(scenario, settings)
    folder = out or options.usual_folder(loaded, f"-{name}")  # the same each time, so that it resumes
    _print_study(getattr(voltcab, name)(loaded, out=folder, progress=True, **arguments), folder, arguments["report"])


def compare(
    scenario: options.ScenarioName,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,...", help="A key and its values. Repeatable.")
    ] = None,
    seeds: Seeds = 5,
    settings: options.Settings = None,
    out: options.Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: options.NoReport = False,
) -> None:
    """Compare variants of a scenario on the same riders, with confidence intervals."""
    from voltcab.scenario.overrides import parse_variations

    shared = {"seeds": seeds, "workers": workers, "scheduler": scheduler, "report": not no_report}
    _conduct("compare", scenario, settings, out, vary=parse_variations(vary or []), **shared)


def size(
    scenario: options.ScenarioName,
    target: Annotated[float, typer.Option(help="The share to serve.")] = 0.9,
    of: Annotated[str, typer.Option(help="A share of: trips or km.")] = "trips",
    ports: Annotated[str | None, typer.Option(metavar="A,B,...", help="Port totals for a frontier.")] = None,
    car_cost: Annotated[float | None, typer.Option(help="With --port-cost: find the cheapest point.")] = None,
    port_cost: Annotated[float | None, typer.Option(help="In the same unit as --car-cost.")] = None,
    seeds: Seeds = 4,
    settings: options.Settings = None,
    out: options.Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: options.NoReport = False,
) -> None:
    """Find the least fleet for a target, or the frontier of cars against ports."""
    totals = [round(total) for total in _numbers("--ports", ports, ",")] if ports else None
    shared = {"seeds": seeds, "workers": workers, "scheduler": scheduler, "report": not no_report}
    costs = {"car_cost": car_cost, "port_cost": port_cost}
    _conduct("size", scenario, settings, out, target=target, of=of, ports=totals, **costs, **shared)


def site(
    scenario: options.ScenarioName,
    ports: Annotated[int | None, typer.Option(metavar="N", help="How many new ports to place.")] = None,
    budget: Annotated[float | None, typer.Option(help="The most to spend on them.")] = None,
    port_type: Annotated[
        list[str] | None, typer.Option(metavar="KW:COST", help="A kind of port. Repeatable. Default: costs.per_port.")
    ] = None,
    site_cost: Annotated[float | None, typer.Option(help="Of opening a station. Default: costs.per_site.")] = None,
    years: Annotated[
        float | None, typer.Option(help="Over which costs are spread. Default: costs.charger_years.")
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Allowed places. Default: any street.")
    ] = None,
    most_ports: Annotated[int, typer.Option(metavar="N", help="At one new station.")] = 12,
    keep_existing: Annotated[bool, typer.Option("--keep-existing", help="Add to the scenario's stations.")] = False,
    objective: Annotated[str, typer.Option(help="service, or profit net of charger cost.")] = "service",
    layouts: Annotated[int | None, typer.Option(metavar="N", help="How many to simulate. Default: 18 to 100.")] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Unused seeds on which the result is scored.")] = 6,
    settings: options.Settings = None,
    out: options.Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: options.NoReport = False,
) -> None:
    """Choose where stations go, and how many ports of which power."""
    kinds = [_numbers("--port-type", text, ":") for text in port_type or []]
    if any(len(kind) != 2 for kind in kinds):
        raise InputError("--port-type takes a power and a cost, as in 150:120000.")
    limits = {"ports": ports, "budget": budget, "most_ports": most_ports, "candidates": candidates}
    costs = {"port_costs": {kind[0]: kind[1] for kind in kinds}, "site_cost": site_cost, "years": years}
    search = {"keep_existing": keep_existing, "objective": objective, "layouts": layouts}
    shared = {"seeds": seeds, "workers": workers, "scheduler": scheduler, "report": not no_report}
    _conduct("site", scenario, settings, out, **limits, **costs, **search, **shared)
