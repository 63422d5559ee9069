"""What the commands of all studies share: their options, their folder and what they print."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import voltcab
from voltcab.cli import options
from voltcab.cli.printing import print_frame, print_inputs, print_notes, print_table, print_wrapped

if TYPE_CHECKING:
    from voltcab.studies.study import Study

Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes on this machine. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]


def study_command(own_arguments: Callable[..., dict[str, Any]]) -> Callable[..., None]:
    """The command that runs `voltcab.NAME`, from a function NAME that turns the study's own flags into arguments."""
    name = own_arguments.__name__

    def command(
        scenario: options.ScenarioName,
        settings: options.Settings = None,
        out: options.Out = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        no_report: options.NoReport = False,
        **flags: Any,
    ) -> None:
        arguments = own_arguments(**flags)
        loaded = options.load(scenario, settings)
        folder = out or options.usual_folder(loaded, f"-{name}")  # the same each time, so that it resumes
        arguments |= {"workers": workers, "scheduler": scheduler, "out": folder, "report": not no_report}
        _print_study(getattr(voltcab, name)(loaded, progress=True, **arguments), folder, not no_report)

    # Typer reads the flags from the signature, and lists them in its order.
    scenario, *shared, _ = inspect.signature(command).parameters.values()
    own = inspect.signature(own_arguments).parameters.values()
    command.__signature__ = inspect.Signature([scenario, *own, *shared])  # type: ignore[attr-defined]
    command.__name__, command.__doc__ = name, own_arguments.__doc__
    return command


def _print_study(study: "Study", folder: Path, report: bool) -> None:
    from voltcab.results.labels import comparison_rows, step_rows

    summary = study.summary
    print_wrapped(summary["findings"])
    if "comparison" in study.tables:
        header, *rows = comparison_rows(study.tables["comparison"])
        print_table(rows, header)
        print("  Means with 95% intervals; changes are from the first row, on the same seeds.")
    elif "steps" in study.tables:
        header, *rows = step_rows(study.tables["steps"].to_dict("records"))
        print_table(rows, header)
        print(f"  Estimated from all runs. To run the design: voltcab run {folder / 'best.toml'}")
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
