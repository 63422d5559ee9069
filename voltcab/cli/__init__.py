"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from voltcab import __version__
from voltcab.checks.errors import VoltcabError
from voltcab.cli import commands, options, studies

app = typer.Typer(
    help="Simulate and plan electric ride-hailing fleets on real streets. Try: voltcab run manhattan",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    commands.run,
    commands.init,
    commands.report,
    commands.serve,
    commands.inspect,
    commands.calibrate,
    studies.compare,
    studies.size,
    studies.site,
    studies.design,
    commands.plan,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"voltcab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    options.skip_last_collection()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a name that the terminal cannot show is no reason to fail
    try:
        app(prog_name="voltcab")
    except (VoltcabError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: out of memory. Use fewer requests, hours or workers.", file=sys.stderr)
        sys.exit(2)
