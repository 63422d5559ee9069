"""Who wrote a trip table, and what that says which its columns do not."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from voltcab.city_data.tables import Table, plain_name

_PORTAL_DATE = r"\d\d/\d\d/\d{4} \d?\d:\d\d:\d\d [ap]m"


@dataclass(frozen=True)
class Publisher:
    form: str
    signs: tuple[str, ...] = ()  # lists of plain column names; a table needs one name of each list
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # names whose unit it is known to mean
    timezone: str | None = None  # it publishes this zone's clock times
    usual_date: str = ""  # a pattern for its month-first spelling
    nearest_s: float = 0  # it rounds times to the nearest multiple of this
    bare_time_s: float | None = None  # the unit of a time that is a small number
    point_s: float | None = None  # the time between the points of a path
    unknown_zones: tuple[str, ...] = ()


PLAIN = Publisher("plain trips")
PUBLISHERS = (
    Publisher(
        "Chicago trips",
        (
            "tripstarttimestamp",
            "tripseconds tripmiles pickupcommunityarea pickupcensustract pickupcentroidlatitude pickupcentroidlocation",
        ),
        timezone="America/Chicago",
        usual_date=_PORTAL_DATE,
        nearest_s=900,
    ),
    Publisher(
        "NYC TLC trips",
        (
            "tpeppickupdatetime lpeppickupdatetime pulocationid hvfhslicensenum dispatchingbasenum mtatax "
            "storeandfwdflag medallion",
            "tpepdropoffdatetime lpepdropoffdatetime dolocationid vendorid vendorname ratecodeid ratecode hacklicense",
        ),
        {"miles": ("tripdistance",), "duration_s": ("triptime",)},
        timezone="America/New_York",
        usual_date=_PORTAL_DATE,
        unknown_zones=("264", "265"),
    ),
    Publisher("Porto taxi trips", ("polyline", "calltype origincall originstand daytype missingdata"), point_s=15),
    Publisher("HIVE requests", ("requestid", "olat", "dlat", "departuretime"), bare_time_s=1),
    Publisher("FleetPy requests", ("rqtime", "requestid start end"), bare_time_s=1),
)


def publisher_of(table: Table) -> Publisher:
    names = set(map(plain_name, table.columns))
    return next((one for one in PUBLISHERS if all(names & set(sign.split()) for sign in one.signs)), PLAIN)
