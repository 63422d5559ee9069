"""What new stations cost in a siting study, and a run's money with that counted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from voltcab.planning import checks
from voltcab.scenario import Scenario
from voltcab.studies.jobs import Outcome
from voltcab.studies.study import figures_of
from voltcab.timing.clock import HOUR_S
from voltcab.world import World
from voltcab.world.bills import charger_cost, port_price
from voltcab.world.sites import Site

_ASSUMED_COST_PER_KW = 1000.0


@dataclass(frozen=True)
class Costs:
    per_port: dict[float, float]  # by power
    per_site: float
    years: float
    notes: list[str]  # of what was assumed

    def __post_init__(self) -> None:
        checks.positive(years=self.years, port_power=list(self.per_port), port_cost=list(self.per_port.values()))
        checks.not_negative(site_cost=self.per_site)

    @classmethod
    def of(
        cls, scenario: Scenario, per_port: Mapping[float, float] | None, per_site: float | None, years: float | None
    ) -> Self:
        """What is not given is the scenario's."""
        notes, kw, own = [], scenario.stations.kw, scenario.costs
        if not per_port and own.per_port:
            listed = [power for power, _ in own.per_port] if isinstance(own.per_port, list) else [kw]
            per_port = {power: port_price(own, power) for power in listed}
        if not per_port:
            per_port = {kw: kw * _ASSUMED_COST_PER_KW}
            notes.append(f"With no port costs given, a {kw:g} kW port was taken to cost {per_port[kw]:,.0f}.")
        return cls(
            {float(power): float(cost) for power, cost in per_port.items()},
            own.per_site if per_site is None else per_site,
            own.charger_years if years is None else years,
            notes,
        )

    def figures(self, world: World, sites: list[Site], outcome: Outcome) -> dict[str, Any]:
        """The row of a run on `sites`. New ones count at these costs, in place of any that the scenario gives them."""
        if "profit" not in outcome:
            return figures_of(outcome)
        own, measured_s = world.scenario.costs, world.end_s - world.scenario.warmup_hours * HOUR_S
        per_port = sorted(map(list, self.per_port.items()))
        these = own.model_copy(update={"per_port": per_port, "per_site": self.per_site, "charger_years": self.years})
        new = [site.port_kw for site in sites if not any(site is old for old in world.sites)]
        counted = charger_cost(own, new, measured_s) * (own.stations_paid == "all")
        more = charger_cost(these, new, measured_s) - counted
        per_ride = outcome["cost_per_ride"] + more / outcome["served"] if outcome["served"] else None
        return figures_of(outcome) | {"net_profit": outcome["profit"] - more, "cost_per_ride": per_ride}
