"""A plan's advice, put to the simulator."""

from typing import Any

from voltcab.model import run
from voltcab.scenario import Scenario
from voltcab.studies.advice.answer import Plan
from voltcab.timing.clock import HOUR_S

_COPIED = (
    *("service_rate", "workload_served", "mean_wait_s"),
    *("energy_charged_kwh", "energy_borrowed_share", "settle_days"),
)


def add_simulation(answer: Plan, scenario: Scenario) -> None:
    results = run(scenario.changed(answer.advice)) if answer.started is None else answer.started.results()
    summary, hours = results.summary, (results.end_s - results.warmup_s) / HOUR_S
    found: dict[str, Any] = {"fleet_size": summary["vehicles"], **{name: summary[name] for name in _COPIED}}
    found |= {"profit_per_h": summary["profit"] / hours, "ports_in_use": summary["charging_h"] / hours}
    answer.figures["simulated"] = found
    answer.findings.append(_in_words(found, summary["ports"]))
    answer.notes += [note for note in summary["notes"] if note not in answer.notes]


def _in_words(found: dict[str, Any], ports: int) -> str:
    served, km, borrowed = (found[name] or 0.0 for name in ("service_rate", "workload_served", "energy_borrowed_share"))
    how = "Simulated and settled" if found["settle_days"] else "Simulated, without settling"
    return (
        f"{how}: {found['fleet_size']:,} cars serve {served:.1%} of the requests ({km:.1%} of their km), earn "
        f"{found['profit_per_h']:,.0f} an hour, and keep {found['ports_in_use']:,.1f} of {ports:,} ports in use. "
        f"They borrow {max(0.0, borrowed):.0%} of their energy from the batteries."
    )
