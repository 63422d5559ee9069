"""Electricity prices: NYISO's files, a table of times and prices, or a daily tariff."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab import text
from voltcab.city_data import times
from voltcab.city_data.reading import Reading
from voltcab.city_data.tables import Table, as_text, open_table, plain_name
from voltcab.clock import DAY_S
from voltcab.errors import InputError, suggest

NYISO = "NYISO prices"
_TIMES = ("timestamp", "time", "datetime", "start", "starttime", "from", "hour", "timeofday", "date")
_UNITS = {"kwh": 1.0, "mwh": 1e-3, "mwhr": 1e-3}
_MONEY = {"": 1.0, "usd": 1.0, "eur": 1.0, "gbp": 1.0, "cents": 0.01, "ct": 0.01}
# Each name of a price column, and what turns it into money for a kWh.
_PRICES = {
    what + money + per + unit: worth * share
    for what, (money, worth), per, (unit, share) in product(
        ("lbmp", "price", "cost", ""), _MONEY.items(), ("", "per"), _UNITS.items()
    )
} | {"price": 1.0}
KNOWN_NAMES = frozenset([*_TIMES, *_PRICES, "ptid", "station", "charger"])
_NYISO_DATE = r"\d\d/\d\d/\d{4} \d\d:\d\d(:\d\d)?"


@dataclass
class Prices:
    """`table` has at_s, per_kwh, station and charger; an empty station or charger means any.

    `at_s` counts from midnight if `daily`, else from 1970.
    """

    table: pd.DataFrame
    reading: Reading
    daily: bool
    timezone: str


def read_prices(
    path: Path, timezone: str | None = None, zone: str | None = None, date_order: str | None = None
) -> Prices:
    table = open_table(path, KNOWN_NAMES)
    time_column, price_column = table.find(_TIMES), table.find(_PRICES)
    if not time_column or not price_column:
        raise InputError(
            f"{path} needs a column 'time' and one 'price_per_kwh' or 'price_per_mwh'. "
            f"Its columns are {table.column_list()}."
        )
    nyiso = plain_name(price_column).startswith("lbmp")
    timezone = "America/New_York" if nyiso else timezone or "UTC"
    zone_column = table.find(["name", "zone"] if nyiso else ["zone"])
    station, charger = (
        table.find(["station", "stationname", "stationid"]),
        table.find(["charger", "chargertype"]),
    )
    date_column = table.find(["date"])
    rows = table.read([time_column, price_column, zone_column, station, charger, date_column])
    reading = Reading(NYISO if nyiso else "plain prices", len(rows), notes=table.notes)

    at_s = times.time_of_day(rows[time_column])
    clock_only = len(rows) > 0 and np.isfinite(at_s).mean() > 0.5
    daily = clock_only and date_column is None
    later_s = np.zeros(len(rows))
    if clock_only and np.nanmax(at_s) == DAY_S and np.nanmin(at_s) > 0:
        raise InputError(f"{path}: '{time_column}' ends at 24, so it may name each hour's end. Give starts, 0 to 23.")
    if not daily:
        dated = date_column if clock_only and date_column else time_column
        reader = times.TimeReader(table, [dated], date_order, "prices.date_order", _NYISO_DATE if nyiso else "")
        stamps = reader.read(rows[dated])
        stamps.seconds += at_s if clock_only else 0
        at_s, later_s = times.to_epoch(stamps, timezone)
    found = pd.DataFrame(
        {
            "at_s": at_s,
            "per_kwh": table.numbers(rows[price_column]) * _PRICES[plain_name(price_column)],
            "station": as_text(rows[station]).map(text.unshield_formula) if station else "",
            "charger": as_text(rows[charger]).str.lower() if charger else "",
            "later_s": later_s,
        },
        index=rows.index,
    )
    in_zone = _in_zone(table, as_text(rows[zone_column]), zone, reading) if zone_column else np.ones(len(rows), bool)
    # A total or a footnote can go, but a mistyped time would silently stretch the price before it.
    if (mistyped := as_text(rows[time_column]).str.match(r"\d") & np.isnan(at_s)).any():
        row = mistyped.idxmax()
        raise InputError(f"{path}, row {row}: '{rows[time_column][row]}' is not a time. Write it as 2024-01-31 07:00.")
    found = found[reading.sift({"unreadable_time": np.isnan(at_s), "other_zone": ~in_zone})]
    _check(path, found, reading, price_column)
    series = ["station", "charger", "at_s"]
    # When the clocks go back, the second row of a time is the later hour.
    found["at_s"] += found.pop("later_s") * (found.groupby(series).cumcount() > 0)
    found = found[reading.sift({"repeated": found.duplicated()})]
    if (clash := found.duplicated(series)).any():
        raise InputError(f"{path}, row {clash.idxmax()}: a second, different price for the same time. Keep one.")
    found = found.sort_values("at_s", kind="stable")
    if nyiso and found.at_s.diff().median() < 3600:  # real-time files stamp the end of each interval
        found["at_s"] = found.at_s.shift(fill_value=found.at_s.iloc[0] - found.at_s.diff().median())
    return Prices(found, reading, bool(daily), timezone)


def _in_zone(table: Table, zones: pd.Series, wanted: str | None, reading: Reading) -> np.ndarray:
    names = {plain_name(name): name for name in zones.unique() if name}
    if wanted is None and len(names) <= 1:
        return np.ones(len(zones), dtype=bool)
    if wanted is None and "nyc" in names:
        wanted = names["nyc"]
        reading.notes.append(f"{table.path.name}: the zone {wanted} was used; prices.zone chooses another.")
    if wanted is None or plain_name(wanted) not in names:
        hint = suggest(wanted or "", names.values())
        raise InputError(f"{table.path}: set prices.zone to one of its zones. {hint}")
    return (zones.map(plain_name) == plain_name(wanted)).to_numpy()


def _check(path: Path, found: pd.DataFrame, reading: Reading, price_column: str) -> None:
    if found.empty:
        raise InputError(f"{path} has no usable price ({reading.reasons()}). Write times as 07:00 or 2024-01-31 07:00.")
    if (unread := found.per_kwh.isna() | (found.per_kwh.abs() > 1e9)).any():
        raise InputError(f"{path}, row {unread.idxmax()}: '{price_column}' is not a price. Mend or remove the row.")
    if (odd := ~found.charger.isin(["", "fast", "slow"])).any():
        raise InputError(f"{path}, row {odd.idxmax()}: the charger must be 'fast', 'slow' or empty.")
    if plain_name(price_column) == "price":
        if found.per_kwh.abs().median() > 3:
            raise InputError(f"{path}: 'price' names no unit. Call it 'price_per_kwh' or 'price_per_mwh'.")
        reading.notes.append(f"{path.name}: 'price' was read as the price of a kWh.")
