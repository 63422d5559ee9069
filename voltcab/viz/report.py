"""Reports: one HTML file that needs nothing else."""

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import tomli_w

from voltcab.checks.errors import WARNING, InputError, VoltcabError, first_line
from voltcab.files import folders
from voltcab.network.streets import Streets
from voltcab.results import Results, labels
from voltcab.results.tables import PAIR, REPORT, SCENARIO, STREETS
from voltcab.viz import charts, maps
from voltcab.viz.map_page import asset, libraries, page_script
from voltcab.viz.pair import pair_script
from voltcab.viz.svg import svg_of

_STUDY_TITLES = {
    "compare": "A comparison",
    "size": "A fleet sizing study",
    "site": "A charger siting study",
    "design": "A design study",
}


def image_address(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def _page(
    svgs: Mapping[str, str],
    summary: Mapping[str, Any],
    tables: list[dict[str, Any]],
    warnings: list[str],
    **parts: Any,
) -> str:
    inputs = [
        (kind.capitalize(), reading["form"], f"{reading['usable']:,} of {reading['rows']:,}", _dropped(reading))
        for kind, reading in summary["inputs"].items()
    ]
    if inputs:
        tables = [
            *tables,
            {"title": "Inputs", "header": ["", "Read as", "Used", "Dropped"], "rows": inputs, "wraps": True},
        ]
    template = jinja2.Environment(autoescape=True).from_string(asset("page.html"))
    images = [(title, image_address(svg)) for title, svg in svgs.items()]
    warnings = [*warnings, *(note for note in summary["notes"] if note.startswith(WARNING))]
    notes = [note for note in summary["notes"] if note not in warnings]
    return template.render(charts=images, tables=tables, warnings=warnings, notes=notes, libraries=libraries, **parts)


def _dropped(reading: Mapping[str, Any]) -> str:
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in reading["dropped"].items()) or "none"


def _tiles(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        (labels.percent(summary["service_rate"]), "of requests served"),
        (labels.minutes(summary["mean_wait_s"]), "mean wait of served riders"),
        (labels.percent(summary["empty_km_share"]), "of driving was empty"),
        *[(labels.percent(summary["shared_share"]), "of rides were shared")] * bool(summary["shared_share"]),
        (
            f"{summary['energy_charged_kwh']:,.0f} kWh",
            f"charged; peak\N{NO-BREAK SPACE}{summary['peak_kw']:,.0f}\N{NO-BREAK SPACE}kW",
        ),
        (labels.percent(summary["port_use"]), "of port time in use"),
        (f"{summary['profit']:,.0f}", f"profit on {summary['revenue']:,.0f} in fares"),
    ]


def _lead(results: Results) -> list[str]:
    summary = results.summary
    lead = [f"{summary['vehicles']:,} electric cars served {summary['served']:,} of {summary['requests']:,} requests."]
    if summary["settle_days"] and not any(note.startswith(WARNING) for note in summary["notes"]):
        lead.append("They put back the energy they used, so this day can be repeated.")
    if summary["lost"]:
        reason = max(summary["lost"], key=summary["lost"].get)
        lead.append(f"The commonest reason for losing a rider was that {labels.REASONS[reason]}.")
    return [*lead, f"Cars queued {summary['charger_wait_h']:,.0f} hours in all for the {summary['ports']:,} ports."]


def _made_up(settings: Mapping[str, Any]) -> list[str]:
    """On a real city's map, a reader would take these for facts."""
    remarks = []
    if settings["demand"].get("generate") == "manhattan-2018":
        remarks.append("Requests are sampled from recorded 2018 counts by hour and zone.")
    if settings["stations"].get("count"):
        remarks.append("The stations were placed by chance for this run; they are not real ones.")
    return remarks


def _rings(summary: Mapping[str, Any]) -> list[str]:
    return ["A larger dot with a dark ring is a car with several parties on board."] * bool(summary["shared_share"])


def run_report(results: Results, hours: tuple[float, float] | None = None, tiles: bool = False) -> str:
    summary, settings = results.summary, results.settings
    shown, remarks = maps.run_layers(results, "replay", hours)
    timed = results.riders.recorded_s[results.riders.outcome == "served"].notna().any()
    wanted = {"durations": timed, "sharing": summary["shared_share"]}
    policies = [
        (slot.capitalize(), ", ".join(f"{k} = {v}" if k != "policy" else v for k, v in settings[slot].items()))
        for slot in ("dispatch", "charging", "repositioning", "pricing")
    ]
    return _page(
        {title: svg_of(draw(results)) for name, (title, draw) in charts.CHARTS.items() if wanted.get(name, True)},
        summary,
        [{"title": "Figures", "rows": labels.figures(summary)}, {"title": "Policies", "rows": policies}],
        name=settings["name"],
        subtitle=labels.title(results).removeprefix(f"{settings['name']}: "),
        lead=_lead(results),
        warnings=[f"{summary['stranded']:,} cars ran out of charge."] * bool(summary["stranded"]),
        tiles=_tiles(summary),
        script=page_script(shown, tiles),
        map_remarks=[
            "Click a car, a station or a lost rider for more.",
            *_rings(summary),
            *remarks,
            *_made_up(settings),
        ],
        scenario=tomli_w.dumps(settings),
    )


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.5f}".rstrip("0").removesuffix(".")
    return "-" if value is None else str(value)


def study_tables(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    found, tables = [], summary["tables"]
    if "comparison" in tables:
        header, *rows = labels.comparison_rows(pd.DataFrame(tables["comparison"]))
        remark = "Means with 95% intervals. Changes are from the first row, on the same seeds."
        found.append({"title": "Variants", "header": header, "rows": rows, "remark": remark})
    if tables.get("steps"):
        header, *rows = labels.step_rows(tables["steps"])
        remark = "Estimated from all runs, with 95% intervals. The fleet follows other steps, to hold the service."
        found.append({"title": "One step more or less", "header": header, "rows": rows, "remark": remark})
    for name, title in (
        ("frontier", "Least fleets"),
        ("stations", "Stations"),
        ("reasons", "Why each site, by the estimate"),
    ):
        if tables.get(name):
            table = pd.DataFrame(tables[name], dtype=object).dropna(axis=1, how="all")
            rows = [list(map(_cell, row)) for row in table.to_numpy().tolist()]
            found.append({"title": title, "header": [column.replace("_", " ") for column in table], "rows": rows})
    return found


def _study_maps(summary: dict[str, Any], streets: Streets | None, pair: str | None, tiles: bool) -> dict[str, Any]:
    if pair is not None:
        both = json.loads(pair)
        first, second = (side["name"] for side in both["sides"])
        remark = f"The change is from '{first}' to '{second}', by where requests start."
        return {"script": pair_script(both, tiles), "pair": True, "map_remarks": [remark]}
    if "stations" not in summary["tables"]:
        return {}
    remarks = ["Point at a proposed station for why it is there."] * ("reasons" in summary["tables"])
    return {"script": page_script(maps.siting_layers(summary, streets), tiles), "map_remarks": remarks}


def study_report(
    summary: dict[str, Any], scenario: str, streets: Streets | None, pair: str | None, tiles: bool = False
) -> str:
    from voltcab.viz.plots import as_svg  # Matplotlib is slow to import, and a run's report does without
    from voltcab.viz.study_charts import study_charts

    failed = [f"{summary['failed_runs']} of {summary['runs']} runs failed: {error}" for error in summary["errors"][:3]]
    return _page(
        {title: as_svg(figure) for title, figure in study_charts(summary).items()},
        summary,
        study_tables(summary),
        name=summary["name"],
        subtitle=_STUDY_TITLES[summary["kind"]],
        lead=summary["findings"],
        warnings=failed,
        scenario=scenario,
        **_study_maps(summary, streets, pair, tiles),
    )


def redraw(folder: Path, hours: tuple[float, float] | None = None, tiles: bool = False) -> Path:
    """Write a finished run's or study's report again, from its folder alone."""
    summary = folders.read_summary(folder)
    if summary.get("kind") == "plan":
        raise InputError(f"{folder} holds a plan, which has a chart but no report. Name a run or a study.")
    try:
        if summary.get("kind") in _STUDY_TITLES:
            streets = Streets.load(folder / STREETS) if STREETS in summary["files"] else None
            pair = (folder / PAIR).read_text(encoding="utf-8") if PAIR in summary["files"] else None
            page = study_report(summary, (folder / SCENARIO).read_text(encoding="utf-8"), streets, pair, tiles)
        else:
            page = run_report(Results.load(folder), hours, tiles)
    except VoltcabError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{folder} was edited or damaged ({first_line(error)}). Copy it or run again.") from error
    with folders.adding(folder, REPORT) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return folder / REPORT
