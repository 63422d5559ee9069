"""`run` and `init`."""

from voltcab.cli import options
from voltcab.cli.printing import print_inputs, print_notes, print_table


def run(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Simulate a scenario, and write its tables and report."""
    loaded = options.load(scenario, settings)

    from voltcab import folders, model, progress
    from voltcab.results import tables, words

    folder = out or options.fresh_folder(loaded)
    folders.check_writable(folder, [name for name in tables.FILES if name != tables.REPORT or not no_report])
    with progress.shown():
        results = model.run(loaded)
        with progress.task("Writing the results"):
            results.save(folder, report=not no_report)
    print(words.title(results))
    print_table(words.figures(results.summary))
    print_inputs(results.summary["inputs"])
    print_notes(results.summary["notes"])
    print(f"Results: {folder}")
    if not no_report:
        print(f"Report: {folder / tables.REPORT}")


def init(scenario: options.ScenarioName, settings: options.Settings = None) -> None:
    """Print a commented scenario file to start from."""
    from voltcab.scenario.template import commented_toml

    print(commented_toml(options.load(scenario, settings)), end="")
