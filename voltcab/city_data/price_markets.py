"""Who wrote a price table, and what that says which its columns do not."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from voltcab.city_data.tables import Table, plain_name

# Plain column names for each field, the best first. `end` is a time that closes its interval.
ALIASES = {
    "time": "timestamp time datetime start starttime from hour timeofday timestamputc timeutc datetimeutc startutc "
    "datetimelocal intervalstart periodstart validfrom uhrzeit",
    "end": "intervalend intervalending hourending",
    "date": "date datum",
    "zone": "zone pricearea biddingzone",
    "station": "station stationname stationid",
    "charger": "charger chargertype",
}
# The time zone that the end of a column's plain name stands for.
CLOCKS = {"utc|gmt": "UTC", "cet|cest": "Europe/Berlin", "eet|eest": "Europe/Helsinki", "wet|west": "Europe/Lisbon"}


@dataclass(frozen=True)
class Market:
    form: str
    signs: tuple[str, ...] = ()  # patterns for plain column names; a table needs a match for each
    aliases: Mapping[str, str] = field(default_factory=dict)  # tried before the common ones
    price: str = ""  # patterns for the plain name of its price of a MWh, the best first
    timezone: str | None = None
    date_order: str | None = None
    usual_date: str = ""  # a pattern for its month-first spelling
    usual_zone: str = ""  # a pattern for the plain name of the zone to use when none is asked for
    ends_below_s: float = 0  # it stamps intervals shorter than this at their end
    superseded: Mapping[str, str] = field(default_factory=dict)  # column: cells that mark a second series
    has_blanks: bool = False  # it lists times for which it has no price


PLAIN = Market("plain prices", usual_zone="nyc")
MARKETS = (
    Market(
        "NYISO prices",
        (r"lbmp.*[km]whr?",),
        {"zone": "name", "end": "rtdendtimestamp"},
        timezone="America/New_York",
        usual_date=r"\d\d/\d\d/\d{4} \d\d:\d\d(:\d\d)?",
        usual_zone="nyc",
        ends_below_s=3600,
    ),
    Market(
        "ENTSO-E prices",
        (r"mtu(utc|[cew]es?t)*", r".*price.*"),
        {"time": "mtuutc mtucetcest mtucet mtueeteest mtueet mtuwetwest mtuwet mtu", "zone": "area"},
        price=r"dayahead.*price.*",
        date_order="day-first",
        superseded={"sequence": r".*[2-9]"},
        has_blanks=True,
    ),
    Market(
        "PJM prices",
        (r"datetimebeginning(utc|ept)", r"totallmp(da|rt)?"),
        {"time": "datetimebeginningutc datetimebeginningept", "zone": "pnodename pnodeid"},
        price="totallmpda totallmprt totallmp",
        timezone="America/New_York",
        usual_date=r"\d\d?/\d\d?/\d{4} \d\d?:\d\d(:\d\d)? [ap]m",
        superseded={"rowiscurrent": "false|0"},
    ),
    Market(
        "AEMO prices",
        ("settlementdate", "rrp"),
        {"end": "settlementdate", "zone": "region regionid"},
        price="rrp",
        timezone="Australia/Brisbane",  # the whole market keeps UTC+10 all year
        superseded={"intervention": "1"},
    ),
    Market(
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
    Market(
        "Energinet prices",
        (r"(hour|time)(utc|dk)", r"(spot|dayahead)price(eur|dkk)"),
        {"time": "hourutc timeutc hourdk timedk"},
        price=r"(spot|dayahead)priceeur (spot|dayahead)pricedkk",
        timezone="Europe/Copenhagen",
        has_blanks=True,
    ),
)


def market_of(table: Table) -> Market:
    names = list(map(plain_name, table.columns))

    def wrote(market: Market) -> bool:
        return all(any(re.fullmatch(sign, name) for name in names) for sign in market.signs)

    return next(filter(wrote, MARKETS), PLAIN)
