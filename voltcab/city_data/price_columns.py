"""Which column of a table holds the price, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import product

from voltcab.checks.errors import InputError, suggest
from voltcab.city_data.column_keys import named_columns
from voltcab.city_data.price_markets import ALIASES, PLAIN, Market
from voltcab.city_data.tables import Table, plain_name

# The fields that name a price, and the kWh that it buys; None leaves that to the column's name.
PRICE_FIELDS = {"price": None, "price_per_kwh": 1, "price_per_mwh": 1000, "cents_per_kwh": 1}
_MONEY = ("", "usd", "eur", "gbp", "cents", "ct")
_ENERGY = ("kwh", "mwh", "mwhr")
USUAL_NAMES = tuple(map("".join, product(("lbmp", "price", "cost", ""), _MONEY, ("", "per"), _ENERGY)))
# A short sign counts only next to its unit: the C of "Zone C ($/kWh)" is no cent.
_HUNDREDTHS = (
    r"¢|(?<![a-z])((euro?|us)?cent(s|imes?|imos?)?|pence|rappen|[öø]re)(?![a-z])|(cents?|pence)(per)?[km]wh"
    r"|(?<![a-z])(c|p|(eur|us|price|cost)?cts?|gbx|ore|rp|gr|snt)[\s_./€)]*(eur|per|pro)?[\s_/]*kwh|[_(]ct\)?$"
)
_MONEY_FOR_ENERGY = (
    rf"(price|preis|pri[sx]|prijs|precio|tari|(?<![a-z])rate|[$€£]|eur|usd|gbp|[dns][koe]k|chf|{_HUNDREDTHS}).*[km]wh"
)


def _words(column: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?!Wh)", " ", unicodedata.normalize("NFKC", column))
    return spaced.replace("GBp", "pence").lower()


def find_columns(table: Table, market: Market, mapping: Mapping[str, str], zone: str | None) -> dict[str, str]:
    """The column of each field that the table has: one of `PRICE_FIELDS`, and `time` or `end`."""
    columns = named_columns(table, mapping, [*ALIASES, *PRICE_FIELDS], "prices.columns")
    if len(columns.keys() & PRICE_FIELDS) > 1 or {"time", "end"} <= columns.keys():
        raise InputError(f"prices.columns takes one of time and end, and one of {', '.join(PRICE_FIELDS)}.")
    for aliases in (market.aliases, ALIASES):
        for field, names in aliases.items():
            settled = field in columns or (field in ("time", "end") and columns.keys() & {"time", "end"})
            if not settled and (column := table.find(names.split())) and column not in columns.values():
                columns[field] = column
    if "date" in columns and "end" not in columns:
        columns.setdefault("time", columns["date"])
    if not columns.keys() & PRICE_FIELDS and (price := _price_column(table, market, zone)):
        columns["price"] = price
    if not (columns.keys() & {"time", "end"} and columns.keys() & PRICE_FIELDS):
        raise InputError(
            f"{table.path} needs a column 'time' and one 'price_per_kwh' or 'price_per_mwh'. Its columns are "
            f"{table.column_list()}. Name them as in --set prices.columns.price_per_mwh=NAME."
        )
    return columns


def _price_column(table: Table, market: Market, zone: str | None) -> str | None:
    own = [
        name for pattern in market.price.split() for name in table.columns if re.fullmatch(pattern, plain_name(name))
    ]
    if len(own) > 1:
        table.notes.append(f"{table.path.name}: '{own[0]}' was used, not '{own[1]}'; prices.columns.price chooses.")
    named = [name for name in USUAL_NAMES if name not in _ENERGY]
    if found := own[0] if own else table.find([*named, "price"]):
        return found
    # Otherwise any money for energy. Several such columns are most often one for each zone.
    options = {
        name: re.split(r"\s*[\[(]", name)[0] for name in table.columns if re.search(_MONEY_FOR_ENERGY, _words(name))
    }
    if not options:
        return table.find(_ENERGY)
    if len(options) == 1 and (zone is None or market is PLAIN):
        return next(iter(options))
    wanted = re.escape(plain_name(zone)) if zone else market.usual_zone
    chosen = [name for name, label in options.items() if re.fullmatch(wanted, plain_name(label))]
    if len(chosen) != 1:
        hint = suggest(zone or "", options.values())
        raise InputError(f"{table.path}: set prices.zone, or prices.columns.price, to one of its price columns. {hint}")
    if zone is None:
        table.notes.append(f"{table.path.name}: the zone {options[chosen[0]]} was used; prices.zone chooses another.")
    return chosen[0]


def unit_of(field: str, column: str, market: Market) -> tuple[float, int | None]:
    """What one of the column's money is worth, and the kWh that its price buys, if anything says so."""
    name = plain_name(column)
    kwh = PRICE_FIELDS[field] or (1000 if "mwh" in name else 1 if "kwh" in name else 1000 if market.price else None)
    return 0.01 if field == "cents_per_kwh" or re.search(_HUNDREDTHS, _words(column)) else 1.0, kwh
