"""What a study found, and the statistics that all studies share."""

import html
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from voltcab import folders, limits
from voltcab.errors import InputError, VoltcabError
from voltcab.network.streets import Streets
from voltcab.results.tables import REPORT, SCENARIO, STREETS
from voltcab.results.words import comparison_rows
from voltcab.scenario import Scenario
from voltcab.studies.jobs import Outcome
from voltcab.studies.running import Runner
from voltcab.studies.tables import records, write_csv

if TYPE_CHECKING:
    import folium
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str] | None


def interval(values: ArrayLike) -> tuple[float, float, float]:
    """The mean, and the ends of its 95% confidence interval by Student's t; NaN where there are too few."""
    seen = np.asarray(values, dtype=float)
    seen = seen[~np.isnan(seen)]
    mean = float(seen.mean()) if len(seen) else math.nan
    half = stdtrit(len(seen) - 1, 0.975) * seen.std(ddof=1) / math.sqrt(len(seen)) if len(seen) > 1 else math.nan
    return mean, float(mean - half), float(mean + half)


def seeds_from(scenario: Scenario, count: int, least: int = 1) -> range:
    if not least <= count <= limits.RUNS:
        raise InputError(f"seeds is {count}. Give a number from {least} to {limits.RUNS:,}.")
    return range(scenario.seed, scenario.seed + count)


def figures_of(outcome: Outcome) -> dict[str, Any]:
    """A run's row: its single figures, the riders lost for each reason, and its error if any."""
    row = {name: value for name, value in outcome.items() if name != "kind" and not isinstance(value, dict | list)}
    return row | {f"lost_{reason}": count for reason, count in outcome.get("lost", {}).items()}


def runs_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Raises if no run succeeded."""
    table = pd.DataFrame(rows)
    errors = table.pop("error") if "error" in table else pd.Series(None, table.index, dtype="str")
    if errors.notna().all():
        raise VoltcabError(f"Every run failed. The first: {errors.iloc[0]}")
    lost = table.filter(like="lost_").columns
    table.loc[errors.isna(), lost] = table.loc[errors.isna(), lost].fillna(0)
    return table.assign(error=errors)


def paired(runs: pd.DataFrame, variants: pd.Series, figures: list[str]) -> pd.DataFrame:
    """Each variant's means, and their differences from the first variant's on the same seeds."""
    rows = []
    for figure in figures:
        by_seed = runs[figure].astype(float).groupby([runs.seed, variants], sort=False).mean().unstack(sort=False)
        for name in variants.unique():
            values = by_seed[name]
            rows.append(
                (name, figure, values.count(), *interval(values), *interval(values - by_seed[variants.iloc[0]]))
            )
    columns = ["variant", "figure", "runs", "mean", "low", "high", "difference", "difference_low", "difference_high"]
    return pd.DataFrame(rows, columns=columns)


@dataclass(eq=False, repr=False)
class Study:
    """`tables["runs"]` has a row for each run; the other tables depend on the kind of study."""

    scenario: Scenario
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    streets: Streets | None = None
    extra_files: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join(self.summary["findings"])

    @property
    def runs(self) -> pd.DataFrame:
        return self.tables["runs"]

    def charts(self) -> dict[str, "Figure"]:
        from voltcab.viz.study_charts import study_charts

        return study_charts(self.document())

    def map(self, tiles: bool = False) -> "folium.Map":
        """Of a siting study: proposed against existing stations."""
        from voltcab.viz.maps import siting_map

        if "stations" not in self.tables:
            raise InputError("Only a siting study has a map. Try charts().")
        return siting_map(self.document(), self.streets, tiles)

    def _repr_html_(self) -> str:
        table = self.tables.get("frontier")
        if table is None:
            header, *rows = comparison_rows(self.tables["comparison"])
            table = pd.DataFrame(rows, columns=header)
        return f"<p>{html.escape(repr(self))}</p>{table.to_html(index=False)}"

    def document(self) -> dict[str, Any]:
        """The summary with the small tables in it: all that a report needs."""
        return self.summary | {"tables": {name: records(t) for name, t in self.tables.items() if name != "runs"}}

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> Path:
        with folders.writing(Path(folder), self.document()) as scratch:
            for name, table in self.tables.items():
                write_csv(table, scratch / f"{name}.csv")
            for name, content in {SCENARIO: self.scenario.to_toml(), **self.extra_files}.items():
                (scratch / name).write_text(content, encoding="utf-8")
            if self.streets is not None:
                self.streets.save(scratch / STREETS)
            if report:
                from voltcab.viz.report import study_report

                page = study_report(self.document(), self.scenario.to_toml(), self.streets)
                (scratch / REPORT).write_text(page, encoding="utf-8")
        return Path(folder)


def open_runner(workers: int | None, scheduler: str | None, out: Folder, files: list[str]) -> Runner:
    if out is not None:
        folders.check_writable(Path(out), ["runs.csv", SCENARIO, REPORT, *files])
    return Runner(workers, scheduler, None if out is None else Path(out))


def conclude(study: Study, kind: str, runner: Runner, out: Folder, report: bool) -> Study:
    errors = study.runs.error.dropna()
    counts = {"runs": len(study.runs), "reused_runs": runner.reused, "failed_runs": len(errors)}
    notes = [*study.summary.pop("notes", []), *list(runner.notes)[:10]]
    study.summary = {"kind": kind, "name": study.scenario.name, **study.summary, **counts}
    study.summary |= {"errors": list(dict.fromkeys(errors)), "notes": notes}
    if out is not None:
        study.save(out, report)
    return study
