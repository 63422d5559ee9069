"""Giving a result of an earlier release the columns and figures that have been added since."""

from typing import TYPE_CHECKING

import pandas as pd

from voltcab.results.summary import borrowing_warning, summarise

if TYPE_CHECKING:
    from voltcab.results.tables import Results


def fill_in(results: "Results") -> None:
    """Stored figures stay as they are."""
    riders, activities, summary = results.riders, results.activities, results.summary
    if "direct_s" not in riders:  # no ride was shared; a lost rider's time is unknown
        direct_s = riders.dropoff_s - riders.pickup_s - results.settings["riders"]["boarding_s"]
        results.riders = riders.assign(direct_s=direct_s, shared=False, passengers=1)
        results.activities = activities.assign(on_board=pd.Series(activities.state == "with_rider", dtype=int))
    if "plug_s" not in activities:
        results.activities = results.activities.assign(auxiliary_kwh=0.0, plug_s=0.0)
        results.stations, results.vehicles = results.stations.assign(depot=False), results.vehicles.assign(home_kw=0.0)
    if "cost_per_ride" not in summary:
        results.summary = summarise(results) | {"settle_days": 0} | summary
    if "energy_borrowed_share" not in summary:
        warning = borrowing_warning(results.summary["energy_borrowed_share"], settled=False)
        results.summary["notes"] = [*warning, *summary["notes"]]
