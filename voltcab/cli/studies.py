"""The flags that are `compare`'s, `size`'s, `site`'s and `design`'s own."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from voltcab.checks.errors import InputError
from voltcab.cli.study_command import study_command

Seeds = Annotated[int, typer.Option(metavar="N", help="Runs of each variant.")]
Candidates = Annotated[Path | None, typer.Option(metavar="FILE", help="Allowed places. Default: any street corner.")]
MostPorts = Annotated[int, typer.Option(metavar="N", help="At one new station.")]
KeepExisting = Annotated[bool, typer.Option("--keep-existing", help="Add to the scenario's stations.")]
Runs = Annotated[int | None, typer.Option(metavar="N", help="End the search so that the study makes about this many.")]
Minutes = Annotated[float | None, typer.Option(help="End the search so that the study takes about this long.")]


def _numbers(option: str, text: str, separator: str) -> list[float]:
    try:
        found = [float(part) for part in text.split(separator)]
    except ValueError:
        found = []
    if not found or not all(map(math.isfinite, found)):
        raise InputError(f"{option} {text}: write numbers with '{separator}' between them.")
    return found


@study_command
def compare(
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,...", help="A key and its values. Repeatable.")
    ] = None,
    seeds: Seeds = 5,
) -> dict[str, Any]:
    """Compare variants of a scenario on the same riders, with confidence intervals."""
    from voltcab.scenario.overrides import parse_variations

    return {"vary": parse_variations(vary or []), "seeds": seeds}


@study_command
def size(
    target: Annotated[float, typer.Option(help="The share to serve.")] = 0.9,
    of: Annotated[str, typer.Option(help="A share of: trips or km.")] = "trips",
    ports: Annotated[str | None, typer.Option(metavar="A,B,...", help="Port totals for a frontier.")] = None,
    car_cost: Annotated[float | None, typer.Option(help="With --port-cost: find the cheapest point.")] = None,
    port_cost: Annotated[float | None, typer.Option(help="In the same unit as --car-cost.")] = None,
    seeds: Seeds = 4,
) -> dict[str, Any]:
    """Find the least fleet for a target, or the frontier of cars against ports."""
    totals = [round(total) for total in _numbers("--ports", ports, ",")] if ports else None
    return {"target": target, "of": of, "ports": totals, "car_cost": car_cost, "port_cost": port_cost, "seeds": seeds}


@study_command
def site(
    ports: Annotated[int | None, typer.Option(metavar="N", help="How many new ports to place.")] = None,
    budget: Annotated[float | None, typer.Option(help="The most to spend on them.")] = None,
    port_type: Annotated[
        list[str] | None, typer.Option(metavar="KW:COST", help="A kind of port. Repeatable. Default: costs.per_port.")
    ] = None,
    site_cost: Annotated[float | None, typer.Option(help="Of opening a station. Default: costs.per_site.")] = None,
    years: Annotated[
        float | None, typer.Option(help="Over which costs are spread. Default: costs.charger_years.")
    ] = None,
    candidates: Candidates = None,
    most_ports: MostPorts = 12,
    keep_existing: KeepExisting = False,
    objective: Annotated[str, typer.Option(help="service, or profit net of charger cost.")] = "service",
    layouts: Annotated[int | None, typer.Option(metavar="N", help="How many to simulate. Default: 18 to 100.")] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Unused seeds on which the result is scored.")] = 6,
    runs: Runs = None,
    minutes: Minutes = None,
) -> dict[str, Any]:
    """Choose where stations go, and how many ports of which power."""
    kinds = [_numbers("--port-type", text, ":") for text in port_type or []]
    if any(len(kind) != 2 for kind in kinds):
        raise InputError("--port-type takes a power and a cost, as in 150:120000.")
    limits = {"ports": ports, "budget": budget, "most_ports": most_ports, "candidates": candidates}
    costs = {"port_costs": {kind[0]: kind[1] for kind in kinds}, "site_cost": site_cost, "years": years}
    search = {"keep_existing": keep_existing, "objective": objective, "layouts": layouts, "seeds": seeds}
    return {**limits, **costs, **search, "runs": runs, "minutes": minutes}


def _choice(what: str) -> Any:
    return typer.Option(metavar="A,B,...", help=f"Fix {what}, or list the choices.")


@study_command
def design(
    target: Annotated[float, typer.Option(help="The share of the riders to serve.")] = 0.9,
    fleet_size: Annotated[str | None, _choice("the number of cars")] = None,
    battery_kwh: Annotated[str | None, _choice("the battery")] = None,
    ports: Annotated[str | None, _choice("the number of new ports")] = None,
    kw: Annotated[str | None, _choice("their power")] = None,
    candidates: Candidates = None,
    most_ports: MostPorts = 12,
    keep_existing: KeepExisting = False,
    also: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE;...", help="A further condition in which to meet the target. Repeatable."),
    ] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Unused seeds to score on. Default: 4 to 10.")] = None,
    runs: Runs = None,
    minutes: Minutes = 10.0,
) -> dict[str, Any]:
    """Find the cheapest cars, battery, ports and sites for a target."""
    from voltcab.scenario.overrides import parse_assignments

    given = {"fleet_size": fleet_size, "battery_kwh": battery_kwh, "ports": ports, "kw": kw}
    choices = {
        name: _numbers(f"--{name.replace('_', '-')}", text, ",") for name, text in given.items() if text is not None
    }
    places = {"candidates": candidates, "most_ports": most_ports, "keep_existing": keep_existing}
    conditions = [parse_assignments(text.split(";")) for text in also or []]
    return {
        "target": target,
        **choices,
        **places,
        "conditions": conditions,
        "seeds": seeds,
        "runs": runs,
        "minutes": minutes,
    }
