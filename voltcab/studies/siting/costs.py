"""What new stations cost in a siting study, and a run's money with that counted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from voltcab.planning import checks
from voltcab.scenario import Scenario
from voltcab.studies.jobs import Outcome
from voltcab.studies.study import figures_of
from voltcab.world import World
from voltcab.world.bills import port_price, station_bill, with_assumed_costs
from voltcab.world.sites import Site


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
        scenario, notes = with_assumed_costs(scenario, [] if per_port else ["per_port"])
        own = scenario.costs
        if not per_port:
            listed = [power for power, _ in own.per_port] if isinstance(own.per_port, list) else [scenario.stations.kw]
            per_port = {power: port_price(own, power) for power in listed}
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
        own = world.scenario.costs
        per_port = sorted(map(list, self.per_port.items()))
        prices = {"per_port": per_port, "per_site": self.per_site, "charger_years": self.years, "stations_paid": "all"}
        these = own.model_copy(update=prices)
        more = sum(
            station_bill(these, site, [], world.measured_s).charger_cost
            - station_bill(own, site, [], world.measured_s).charger_cost
            for site in sites
            if site.id is None
        )
        per_ride = outcome["cost_per_ride"] + more / outcome["served"] if outcome["served"] else None
        return figures_of(outcome) | {"net_profit": outcome["profit"] - more, "cost_per_ride": per_ride}
