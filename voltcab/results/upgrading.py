"""Giving a result of an earlier release the columns and figures that have been added since."""

import pandas as pd

from voltcab.results.record import Record
from voltcab.results.summary import borrowing_warning, summarise


def fill_in(record: Record) -> None:
    """Stored figures stay as they are."""
    riders, activities, summary = record.riders, record.activities, record.summary
    if "direct_s" not in riders:  # no ride was shared; a lost rider's time is unknown
        direct_s = riders.dropoff_s - riders.pickup_s - record.settings["riders"]["boarding_s"]
        record.riders = riders.assign(direct_s=direct_s, shared=False, passengers=1)
        record.activities = activities.assign(on_board=pd.Series(activities.state == "with_rider", dtype=int))
    if "plug_s" not in activities:
        record.activities = record.activities.assign(auxiliary_kwh=0.0, plug_s=0.0)
        record.stations, record.vehicles = record.station_rows.assign(depot=False), record.vehicles.assign(home_kw=0.0)
    if "cost_per_ride" not in summary:
        record.summary = summarise(record) | {"settle_days": 0} | summary
    if "energy_borrowed_share" not in summary:
        warning = borrowing_warning(record.summary["energy_borrowed_share"], settled=False)
        record.summary["notes"] = [*warning, *summary["notes"]]
