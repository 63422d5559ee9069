"""Electricity prices: a market's files, a table of times and prices, or a daily tariff."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError, suggest
from voltcab.city_data import numbers, price_times
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.price_columns import PRICE_FIELDS, USUAL_NAMES, find_columns, unit_of
from voltcab.city_data.price_markets import ALIASES, MARKETS, Market, market_of
from voltcab.city_data.price_times import SERIES
from voltcab.city_data.tables import Table, as_text, open_table, plain_name
from voltcab.files import text

KNOWN_NAMES = frozenset(
    name
    for aliases in (ALIASES, *(market.aliases for market in MARKETS))
    for name in " ".join(aliases.values()).split()
) | {*USUAL_NAMES, "price", "ptid", "rrp", "datumbis", "enddate"}
_DEAREST_KWH = 3  # in dollars, euros or pounds, a usual price above this is in another unit


@dataclass
class Prices:
    """`table` has at_s, per_kwh, station and charger; an empty station or charger means any.

    `at_s` counts from midnight if `daily`, else from 1970.
    """

    table: pd.DataFrame
    report: ImportReport
    daily: bool
    timezone: str


def read_prices(
    path: Path,
    timezone: str | None = None,
    zone: str | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Prices:
    """`timezone` is the city's, and holds where neither the publisher nor the header gives one."""
    table = open_table(path, KNOWN_NAMES | set(map(plain_name, (columns or {}).values())))
    market = market_of(table)
    columns = find_columns(table, market, columns or {}, zone)
    field = next(field for field in PRICE_FIELDS if field in columns)
    marks = {column: cells for name, cells in market.superseded.items() if (column := table.find([name]))}
    rows = table.read([*columns.values(), *marks])
    report = ImportReport(market.form, len(rows), notes=table.notes)

    stamps, daily = price_times.read_stamps(table, rows, columns, market, date_order)
    cells = rows[columns[field]]
    found = pd.DataFrame(
        {
            "at_s": stamps.seconds,
            "per_kwh": table.numbers(cells),
            "station": as_text(rows[columns["station"]]).map(text.unshield_formula) if "station" in columns else "",
            "charger": as_text(rows[columns["charger"]]).str.lower() if "charger" in columns else "",
            "exact": stamps.exact,
            "blank": numbers.is_missing(cells) | (as_text(cells) == "n/e"),
        },
        index=rows.index,
    )
    zones = as_text(rows[columns["zone"]]) if "zone" in columns else pd.Series("", rows.index)
    faults = {
        "unreadable_time": np.isnan(stamps.seconds),
        "other_zone": ~_in_zone(table, zones.mask(np.isnan(stamps.seconds), ""), zone, market),
        "other_series": _superseded(table, rows, marks),
    }
    found = found[report.sift(faults)]

    clock = price_times.clock_of(columns.get("time") or columns["end"])
    timezone = market.timezone or clock or timezone or _likely_timezone(table, found)
    at_s, skipped = (found.at_s, False) if daily else price_times.in_epoch(found, clock or timezone)
    faults = {"skipped_hour": found.blank & skipped, "no_price": found.blank & market.has_blanks}
    found = found.assign(at_s=at_s).drop(columns=["exact", "blank"])[report.sift(faults)]
    _check(path, found, report, columns[field])
    found = found.assign(per_kwh=_per_kwh(table, found.per_kwh, field, columns[field], market))
    found = _in_order(path, found, report)
    if "end" in columns or found.at_s.diff().median() < market.ends_below_s:
        found = found.assign(at_s=found.groupby(SERIES).at_s.transform(price_times.starts_of, daily))
    if not daily:
        report.notes += [f"{path.name}: {gap}" for gap in price_times.gaps(found, timezone)]
    return Prices(found, report, daily, timezone)


def _in_zone(table: Table, zones: pd.Series, wanted: str | None, market: Market) -> np.ndarray:
    names = {plain_name(name): name for name in zones.unique() if name}
    if not names or (wanted is None and len(names) == 1):
        return np.ones(len(zones), dtype=bool)
    if wanted is None and market.usual_zone in names:
        wanted = names[market.usual_zone]
        table.notes.append(f"{table.path.name}: the zone {wanted} was used; prices.zone chooses another.")
    # ENTSO-E writes the zone DK1 as BZN|DK1.
    names = {plain_name(name.rpartition("|")[2]): name for name in names.values()} | names
    if wanted is None or plain_name(wanted) not in names:
        hint = suggest(wanted or "", dict.fromkeys(names.values()))
        raise InputError(f"{table.path}: set prices.zone to one of its zones. {hint}")
    return (zones.map(plain_name) == plain_name(names[plain_name(wanted)])).to_numpy()


def _superseded(table: Table, rows: pd.DataFrame, marks: Mapping[str, str]) -> np.ndarray:
    """The rows of a second auction or an older version, where the file also holds the main one."""
    superseded = np.zeros(len(rows), dtype=bool)
    for column, pattern in marks.items():
        cells = as_text(rows[column])
        marked = cells.str.lower().str.fullmatch(pattern).to_numpy(bool)
        if marked.any() and not marked.all():
            table.notes.append(f"{table.path.name}: rows whose '{column}' is '{cells[marked].iloc[0]}' were left out.")
            superseded |= marked
    return superseded


def _likely_timezone(table: Table, found: pd.DataFrame) -> str:
    if zone := price_times.zone_that_repeats(found):
        table.notes.append(
            f"{table.path.name}: an hour comes twice, as when the clocks go back in {zone}, so that time zone "
            "was assumed. A run uses the city's."
        )
    return zone or "UTC"


def _check(path: Path, found: pd.DataFrame, report: ImportReport, column: str) -> None:
    if found.empty:
        cure = "Write times as 07:00 or 2024-01-31 07:00."
        cure = f"'{column}' is empty; choose another prices.zone." if report.dropped["no_price"] else cure
        raise InputError(f"{path} has no usable price ({report.reasons()}). {cure}")
    if (unread := found.per_kwh.isna() | (found.per_kwh.abs() > 1e9)).any():
        raise InputError(f"{path}, row {unread.idxmax()}: '{column}' is not a price. Mend or remove the row.")
    if (odd := ~found.charger.isin(["", "fast", "slow"])).any():
        raise InputError(f"{path}, row {odd.idxmax()}: the charger must be 'fast', 'slow' or empty.")


def _per_kwh(table: Table, prices: pd.Series, field: str, column: str, market: Market) -> pd.Series:
    worth, kwh = unit_of(field, column, market)
    per_kwh = prices * (worth / (kwh or 1))
    usual, name = per_kwh.abs().median(), table.path.name
    if kwh is None and usual > _DEAREST_KWH:
        raise InputError(
            f"{table.path}: '{column}' names no unit. Call it 'price_per_kwh', 'price_per_mwh' or 'cents_per_kwh', "
            "or map it to one of those in prices.columns."
        )
    if kwh is None:
        table.notes.append(f"{name}: '{column}' was read as the price of a kWh.")
    if worth != 1:
        table.notes.append(f"{name}: '{column}' is in cents or the like, and was divided by 100.")
    elif usual > _DEAREST_KWH:
        table.notes.append(
            f"{name}: a kWh costs about {usual:g}. If that is in cents, set prices.columns.cents_per_kwh."
        )
    return per_kwh


def _in_order(path: Path, found: pd.DataFrame, report: ImportReport) -> pd.DataFrame:
    found = found[report.sift({"repeated": found.duplicated()})]
    if (clash := found.duplicated([*SERIES, "at_s"])).any():
        raise InputError(
            f"{path}, row {clash.idxmax()}: a second, different price for the same time. Keep one, or name the "
            "column that tells them apart in prices.columns.zone."
        )
    return found.sort_values("at_s", kind="stable")
