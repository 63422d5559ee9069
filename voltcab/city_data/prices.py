"""Electricity prices: a market's files, a table of times and prices, or a daily tariff."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError, suggest
from voltcab.city_data import numbers, times
from voltcab.city_data.columns import Columns, Publisher, joined, known_names, publisher_of
from voltcab.city_data.import_report import ImportReport
from voltcab.city_data.numbers import as_text
from voltcab.city_data.tables import FrameTable, Table, open_table, plain_name
from voltcab.files import text
from voltcab.timing.clock import DAY_S, HOUR_S

# `end` is a time that closes its interval.
_ALIASES = {
    "time": "timestamp time datetime start starttime from hour timeofday timestamputc timeutc datetimeutc startutc "
    "datetimelocal intervalstart periodstart validfrom uhrzeit",
    "end": "intervalend intervalending hourending",
    "date": "date datum",
    "zone": "zone pricearea biddingzone",
    "station": "station stationname stationid",
    "charger": "charger chargertype",
}
# The fields that name a price, and the kWh that it buys; None leaves that to the column's name.
_PRICE_FIELDS = {"price": None, "price_per_kwh": 1, "price_per_mwh": 1000, "cents_per_kwh": 1}
_ENERGY = ("kwh", "mwh", "mwhr")
_USUAL_NAMES = joined("lbmp price cost -", "- usd eur gbp cents ct", "- per", " ".join(_ENERGY)).split()
# A short sign counts only next to its unit: the C of "Zone C ($/kWh)" is no cent.
_HUNDREDTHS = (
    r"¢|(?<![a-z])((euro?|us)?cent(s|imes?|imos?)?|pence|rappen|[öø]re)(?![a-z])|(cents?|pence)(per)?[km]wh"
    r"|(?<![a-z])(c|p|(eur|us|price|cost)?cts?|gbx|ore|rp|gr|snt)[\s_./€)]*(eur|per|pro)?[\s_/]*kwh|[_(]ct\)?$"
)
_MONEY_FOR_ENERGY = (
    rf"(price|preis|pri[sx]|prijs|precio|tari|(?<![a-z])rate|[$€£]|eur|usd|gbp|[dns][koe]k|chf|{_HUNDREDTHS}).*[km]wh"
)
_DEAREST_KWH = 3  # in dollars, euros or pounds, a usual price above this is in another unit
_SERIES = ["station", "charger"]
_SPAN = r"^(.{8,}?\d:\d\d.*?)\s+" + "[-\u2013]" + r"\s+.*"
_SUMMER_TIMES = ("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney")


@dataclass(frozen=True)
class PriceMarket(Publisher):
    price: str = ""  # patterns for the plain name of its price of a MWh, the best first
    date_order: str | None = None
    usual_zone: str = ""  # a pattern for the plain name of the zone to use when none is asked for
    ends_below_s: float = 0  # it stamps intervals shorter than this at their end
    superseded: Mapping[str, str] = field(default_factory=dict)  # column: cells that mark a second series
    has_blanks: bool = False  # it lists times for which it has no price


_PLAIN = PriceMarket("plain prices", usual_zone="nyc")
_MARKETS = (
    PriceMarket(
        "NYISO prices",
        (r"lbmp.*[km]whr?",),
        {"zone": "name", "end": "rtdendtimestamp"},
        timezone="America/New_York",
        usual_date=r"\d\d/\d\d/\d{4} \d\d:\d\d(:\d\d)?",
        usual_zone="nyc",
        ends_below_s=3600,
    ),
    PriceMarket(
        "ENTSO-E prices",
        (r"mtu(utc|[cew]es?t)*", r".*price.*"),
        {"time": "mtuutc mtucetcest mtucet mtueeteest mtueet mtuwetwest mtuwet mtu", "zone": "area"},
        price=r"dayahead.*price.*",
        date_order="day-first",
        superseded={"sequence": r".*[2-9]"},
        has_blanks=True,
    ),
    PriceMarket(
        "PJM prices",
        (r"datetimebeginning(utc|ept)", r"totallmp(da|rt)?"),
        {"time": "datetimebeginningutc datetimebeginningept", "zone": "pnodename pnodeid"},
        price="totallmpda totallmprt totallmp",
        timezone="America/New_York",
        usual_date=r"\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)? [ap]m",
        superseded={"rowiscurrent": "false|0"},
    ),
    PriceMarket(
        "AEMO prices",
        ("settlementdate", "rrp"),
        {"end": "settlementdate", "zone": "region regionid"},
        price="rrp",
        timezone="Australia/Brisbane",  # the whole market keeps UTC+10 all year
        superseded={"intervention": "1"},
    ),
    PriceMarket(
        "SMARD prices",
        (
            "datumvon|datum|startdate|date",
            r"datumbis|(deutschlandlux|germanylux|deatlu).*mwh.*|.*mwh(original|berechnete|calculated).+",
        ),
        {"time": "datumvon startdate anfang"},
        timezone="Europe/Berlin",
        usual_zone="deutschland.*|germany.*",
        has_blanks=True,
    ),
    PriceMarket(
        "Energinet prices",
        (r"(hour|time)(utc|dk)", r"(spot|dayahead)price(eur|dkk)"),
        {"time": "hourutc timeutc hourdk timedk"},
        price=r"(spot|dayahead)priceeur (spot|dayahead)pricedkk",
        timezone="Europe/Copenhagen",
        has_blanks=True,
    ),
    _PLAIN,
)
KNOWN_NAMES = known_names(_ALIASES, *(market.aliases for market in _MARKETS))
KNOWN_NAMES |= {*_USUAL_NAMES, "price", "ptid", "rrp", "datumbis", "enddate"}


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
    mapping: Mapping[str, str] | None = None,
) -> Prices:
    """`timezone` is the city's, and holds where neither the publisher nor the header gives one."""
    mapping = mapping or {}
    table = open_table(path, KNOWN_NAMES, mapping.values())
    market = publisher_of(table, _MARKETS)
    columns = _find_columns(table, market, mapping, zone)
    field = next(field for field in _PRICE_FIELDS if field in columns)
    marks = {column: cells for name, cells in market.superseded.items() if (column := table.find([name]))}
    rows = columns.read(marks)
    report = ImportReport(market.form, len(rows), notes=table.notes)

    stamps, daily = _read_stamps(table, rows, columns, market, date_order)
    cells = rows[columns[field]]
    found = pd.DataFrame(
        {
            "at_s": stamps.seconds,
            "per_kwh": table.numbers(cells),
            "station": columns.text(rows, "station").map(text.unshield_formula),
            "charger": columns.text(rows, "charger").str.lower(),
            "exact": stamps.exact,
            "blank": numbers.is_missing(cells) | (as_text(cells) == "n/e"),
        },
        index=rows.index,
    )
    zones = columns.text(rows, "zone")
    faults = {
        "unreadable_time": np.isnan(stamps.seconds),
        "other_zone": ~_in_zone(table, zones.mask(np.isnan(stamps.seconds), ""), zone, market),
        "other_series": _superseded(table, rows, marks),
    }
    found = found[report.sift(faults)]

    clock = times.zone_in_name(columns.get("time") or columns["end"])
    timezone = market.timezone or clock or timezone or _likely_timezone(table, found)
    at_s, skipped = (found.at_s, False) if daily else _in_epoch(found, clock or timezone)
    faults = {"skipped_hour": found.blank & skipped, "no_price": found.blank & market.has_blanks}
    found = found.assign(at_s=at_s).drop(columns=["exact", "blank"])[report.sift(faults)]
    _check(path, found, report, columns[field])
    found = found.assign(per_kwh=_per_kwh(table, found.per_kwh, field, columns[field], market))
    found = _in_order(path, found, report)
    if "end" in columns or found.at_s.diff().median() < market.ends_below_s:
        found = found.assign(at_s=found.groupby(_SERIES).at_s.transform(_starts_of, daily))
    if not daily:
        _note_gaps(table, found, timezone)
    return Prices(found, report, daily, timezone)


def _words(column: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?!Wh)", " ", unicodedata.normalize("NFKC", column))
    return spaced.replace("GBp", "pence").lower()


def _find_columns(table: Table, market: PriceMarket, mapping: Mapping[str, str], zone: str | None) -> Columns:
    """The column of each field that the table has: one of `_PRICE_FIELDS`, and `time` or `end`."""
    columns = Columns(table, "prices.columns", mapping, [*_ALIASES, *_PRICE_FIELDS])
    if len(columns.keys() & _PRICE_FIELDS) > 1 or {"time", "end"} <= columns.keys():
        raise InputError(f"prices.columns takes one of time and end, and one of {', '.join(_PRICE_FIELDS)}.")
    for aliases in (market.aliases, _ALIASES):
        columns.find_all(aliases, rivals=("time", "end"))
    if "date" in columns and "end" not in columns:
        columns.setdefault("time", columns["date"])
    if not columns.has(*_PRICE_FIELDS) and (price := _price_column(table, market, zone)):
        columns["price"] = price
    if not (columns.has("time", "end") and columns.has(*_PRICE_FIELDS)):
        raise columns.missing(" needs a column 'time' and one 'price_per_kwh' or 'price_per_mwh'", "price_per_mwh")
    return columns


def _price_column(table: Table, market: PriceMarket, zone: str | None) -> str | None:
    own = [
        name for pattern in market.price.split() for name in table.columns if re.fullmatch(pattern, plain_name(name))
    ]
    if len(own) > 1:
        table.note(f"'{own[0]}' was used, not '{own[1]}'; prices.columns.price chooses.")
    named = [name for name in _USUAL_NAMES if name not in _ENERGY]
    if found := own[0] if own else table.find([*named, "price"]):
        return found
    # Otherwise any money for energy. Several such columns are most often one for each zone.
    options = {
        name: re.split(r"\s*[\[(]", name)[0] for name in table.columns if re.search(_MONEY_FOR_ENERGY, _words(name))
    }
    if not options:
        return table.find(_ENERGY)
    if len(options) == 1 and (zone is None or market is _PLAIN):
        return next(iter(options))
    wanted = re.escape(plain_name(zone)) if zone else market.usual_zone
    chosen = [name for name, label in options.items() if re.fullmatch(wanted, plain_name(label))]
    if len(chosen) != 1:
        hint = suggest(zone or "", options.values())
        raise InputError(f"{table.path}: set prices.zone, or prices.columns.price, to one of its price columns. {hint}")
    if zone is None:
        table.note(f"the zone {options[chosen[0]]} was used; prices.zone chooses another.")
    return chosen[0]


def _in_zone(table: Table, zones: pd.Series, wanted: str | None, market: PriceMarket) -> np.ndarray:
    names = {plain_name(name): name for name in zones.unique() if name}
    if not names or (wanted is None and len(names) == 1):
        return np.ones(len(zones), dtype=bool)
    if wanted is None and market.usual_zone in names:
        wanted = names[market.usual_zone]
        table.note(f"the zone {wanted} was used; prices.zone chooses another.")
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
            table.note(f"rows whose '{column}' is '{cells[marked].iloc[0]}' were left out.")
            superseded |= marked
    return superseded


def _likely_timezone(table: Table, found: pd.DataFrame) -> str:
    """A time zone whose clocks went back at just the times that have two prices, else UTC."""
    distinct = found.drop_duplicates()
    twice = distinct[distinct.duplicated([*_SERIES, "at_s"])]
    stamps = times.Stamps(twice.at_s.to_numpy(), twice.exact.to_numpy())
    zone = next((zone for zone in _SUMMER_TIMES if len(twice) and times.to_epoch(stamps, zone)[1].all()), None)
    if zone:
        table.note(
            f"an hour comes twice, as when the clocks go back in {zone}, so that time zone "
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


def _per_kwh(table: Table, prices: pd.Series, field: str, column: str, market: PriceMarket) -> pd.Series:
    name = plain_name(column)
    kwh = _PRICE_FIELDS[field] or (1000 if "mwh" in name else 1 if "kwh" in name else 1000 if market.price else None)
    worth = 0.01 if field == "cents_per_kwh" or re.search(_HUNDREDTHS, _words(column)) else 1.0
    per_kwh = prices * (worth / (kwh or 1))
    usual = per_kwh.abs().median()
    if kwh is None and usual > _DEAREST_KWH:
        raise InputError(
            f"{table.path}: '{column}' names no unit. Call it 'price_per_kwh', 'price_per_mwh' or 'cents_per_kwh', "
            "or map it to one of those in prices.columns."
        )
    if kwh is None:
        table.note(f"'{column}' was read as the price of a kWh.")
    if worth != 1:
        table.note(f"'{column}' is in cents or the like, and was divided by 100.")
    elif usual > _DEAREST_KWH:
        table.note(f"a kWh costs about {usual:g}. If that is in cents, set prices.columns.cents_per_kwh.")
    return per_kwh


def _in_order(path: Path, found: pd.DataFrame, report: ImportReport) -> pd.DataFrame:
    found = found[report.sift({"repeated": found.duplicated()})]
    if (clash := found.duplicated([*_SERIES, "at_s"])).any():
        raise InputError(
            f"{path}, row {clash.idxmax()}: a second, different price for the same time. Keep one, or name the "
            "column that tells them apart in prices.columns.zone."
        )
    return found.sort_values("at_s", kind="stable")


def _starts(table: Table, cells: pd.Series) -> tuple[Table, pd.Series]:
    """A column as a table of its own, with spans like '01.02.2024 00:00 (CET) - ...' cut to their start."""
    if not pd.api.types.is_datetime64_any_dtype(cells):
        cells = as_text(cells).str.replace(_SPAN, r"\1", regex=True)
        cells = cells.str.replace(r"\s*\((?:(CES?T|UTC)|[EW]ES?T)\)$", r" \1", regex=True).str.strip()
    starts = FrameTable(table.path, cells.to_frame(), cells.index)
    starts.notes = table.notes
    starts.decimal_mark = table.decimal_mark
    return starts, cells


def _read_stamps(
    table: Table, rows: pd.DataFrame, columns: Mapping[str, str], market: PriceMarket, date_order: str | None
) -> tuple[times.Stamps, bool]:
    """The times as written, and whether they are times of day with no date."""
    column = columns.get("time") or columns["end"]
    of_day_s = times.time_of_day(rows[column])
    clock_only = len(rows) > 0 and np.isfinite(of_day_s).mean() > 0.5
    if clock_only and "time" in columns and np.nanmax(of_day_s) == DAY_S and np.nanmin(of_day_s) > 0:
        raise InputError(
            f"{table.path}: '{column}' ends at 24, so it may name each hour's end. "
            "Give starts, 0 to 23, or name it in prices.columns.end."
        )
    daily = bool(clock_only and "date" not in columns)
    if daily and times.zone_in_name(column):
        raise InputError(
            f"{table.path}: '{column}' has no dates, which its time zone needs. Use the city's clock times."
        )
    if daily:
        stamps = times.Stamps.on_wall(of_day_s)
    else:
        starts, cells = _starts(table, rows[columns["date"] if clock_only else column])
        order = date_order or market.date_order
        stamps = times.TimeReader(starts, starts.columns, order, "prices.date_order", market.usual_date).read(cells)
        stamps.seconds += of_day_s if clock_only else 0
    # A total or a footnote can go, but a mistyped time would silently stretch the price before it.
    if (mistyped := as_text(rows[column]).str.match(r"\d") & np.isnan(stamps.seconds)).any():
        row = mistyped.idxmax()
        raise InputError(f"{table.path}, row {row}: '{rows[column][row]}' is not a time. Write it as 2024-01-31 07:00.")
    return stamps, daily


def _in_epoch(found: pd.DataFrame, timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's seconds since 1970, and whether the clocks skipped its time."""
    stamps = times.Stamps(found.at_s.to_numpy(), found.exact.to_numpy())
    at_s = times.series_to_epoch(stamps, timezone, found.groupby(_SERIES).ngroup().to_numpy())
    return at_s, ~stamps.exact & (times.to_wall(at_s, timezone) != stamps.seconds)


def _usual_steps(at_s: pd.Series) -> pd.Series:
    """The usual time between prices around each one; markets have shortened theirs over the years."""
    return at_s.diff().rolling(49, center=True, min_periods=1).quantile(0.5, interpolation="lower")


def _starts_of(end_s: pd.Series, daily: bool) -> pd.Series:
    """The starts of intervals that are stamped at their end. One after a gap has the usual length."""
    if daily:
        return end_s.shift(fill_value=end_s.iloc[-1]) % DAY_S
    steps, usual = end_s.diff(), _usual_steps(end_s).fillna(0)
    return end_s - steps.where(steps <= 1.5 * usual, usual)


def _note_gaps(table: Table, found: pd.DataFrame, timezone: str) -> None:
    """Say which times the sorted prices leave out, if there are any."""
    spans: set[tuple[float, float]] = set()
    for _, at_s in found.groupby(_SERIES).at_s:
        steps, usual = at_s.diff(), _usual_steps(at_s)
        late = steps > 1.5 * usual
        spans |= set(zip((at_s - steps + usual)[late], at_s[late], strict=True))
    if not spans:
        return
    edges = np.array(sorted(spans))
    shown = times.to_calendar(edges[:3].ravel(), timezone).strftime("%Y-%m-%d %H:%M")
    listed = ", ".join(f"from {start} until {end}" for start, end in zip(shown[::2], shown[1::2], strict=True))
    more = f", and in {len(edges) - 3:,} more gaps" if len(edges) > 3 else ""
    hours = round(float(np.diff(edges).sum()) / HOUR_S, 2)
    length = "1 hour is" if hours == 1 else f"{hours:,g} hours are"
    table.note(f"{length} missing, {listed}{more}. The last price before a gap is kept through it.")
