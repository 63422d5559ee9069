"""Who wrote a station table, what its columns are called, and how it lists ports."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product

from voltcab.city_data import afdc, port_layouts
from voltcab.city_data.column_keys import named_columns
from voltcab.city_data.ports import Port
from voltcab.city_data.station_rows import StationRows
from voltcab.city_data.tables import Table, as_text, plain_name


def _joined(*parts: str) -> str:
    """Every name made of one word from each part; a dash stands for no word."""
    return " ".join("".join(words).replace("-", "") for words in product(*map(str.split, parts)))


_PORTS = "ports chargers plugs posts stalls points chargepoints chargingpoints evse evses outlets connectors sockets"
# Plain column names for each field, the best first.
ALIASES = {
    "lon": "lon longitude lng long x",
    "lat": "lat latitude y",
    "point": "wkt thegeom geometry",
    "x_km": "xkm",
    "y_km": "ykm",
    "name": "name stationname title station sitename stationid id",
    "id": "station stationid id",
    "ports": "ports portcount numports chargers chargercount plugs posts stalls "
    + _joined("numberof noof num n total", _PORTS)
    + " stallcount plugcount evsecount connectorcount",
    "kw": "kw powerkw portkw maxkw "
    + _joined("- max maximum rated port charger charging", "power output poweroutput rating", "kw inkw w watts")
    + " ratedkw chargerkw kwperport powerperportkw watts",
    "cap_kw": "capkw",
    "level": "level charginglevel chargerlevel chargertype",
    "fuel": "fueltypecode",
    "status": "statuscode status operationalstatus stationstatus",
    "closed": "closed outofservice outoforder",
    "open": "operational isoperational inservice active isactive isopen",
    "access": "accesscode groupswithaccesscode access accesstype",
    "private": "private isprivate",
    "public": "public ispublic",
}
# Names that are taken only for a column of numbers, since they also head lists of plug types.
_IF_NUMBERS = {"ports": "chargepoints chargingpoints connectors sockets outlets", "kw": "power maxpower ratedpower"}


@dataclass(frozen=True)
class Register:
    form: str
    signs: tuple[str, ...] = ()  # patterns for plain column names; a table needs a match for each
    aliases: Mapping[str, str] = field(default_factory=dict)  # tried before the common ones
    layout: Callable[[StationRows], list[list[Port]]] = port_layouts.count_and_power
    details: str = ""  # a pattern for the further columns that the layout reads
    strict: bool = True  # see StationRows


_OSM_POWER = r"chargingstationoutput|socket(.+output|type[123].*|chademo|schuko|tesla.*|nacs)"
PLAIN = Register("plain stations")
REGISTERS = (
    Register(
        "AFDC stations",
        (r"fueltypecode|evdcfast(count|num)|evchargingunits",),
        {"fast": "evdcfastcount evdcfastnum", "level_2": "evlevel2evsenum", "level_1": "evlevel1evsenum"},
        afdc.ports_by_level,
        afdc.DETAILS,
    ),
    Register(
        "UK National Chargepoint Registry",
        ("chargedevice(id|status)", port_layouts.NUMBERED),
        {"id": "chargedeviceid", "name": "name chargedevicename", "status": "chargedevicestatus"},
        port_layouts.numbered_connectors,
        port_layouts.NUMBERED,
        strict=False,
    ),
    Register(
        "Bundesnetzagentur register",
        ("breitengrad.*", f"anzahl(der)?ladepunkte|{port_layouts.NUMBERED}"),
        {
            "lon": "längengrad laengengrad längengraddg",
            "lat": "breitengrad breitengraddg",
            "id": "ladeeinrichtungsid",
            "name": "betreiber",
            "ports": "anzahlladepunkte anzahlderladepunkte",
        },
        port_layouts.numbered_connectors,
        port_layouts.NUMBERED,
        strict=False,
    ),
    Register(
        "French IRVE stations",
        ("puissmax|puissancenominale", "nbrepdc|idpdc.*"),
        {
            "lon": "consolidatedlongitude xlongitude",
            "lat": "consolidatedlatitude ylatitude",
            "point": "coordonneesxy",
            "id": "idstationitinerance idstation idstationlocal",
            "name": "nomstation nstation",
            "kw": "puissancenominale puissmax",
            "port_id": "idpdcitinerance idpdc idpdclocal",
            "station_ports": "nbrepdc",
            "level": "typeprise",
            "has_ccs": "prisetypecomboccs",
            "access": "conditionacces",
            "for_bicycles": "stationdeuxroues",
        },
        port_layouts.port_a_row,
        strict=False,
    ),
    Register("HIVE stations", ("chargercount", "charger(id|type)"), {"level": "chargerid"}),
    Register(
        "OpenStreetMap stations",
        (f"amenity|{_OSM_POWER}", f"capacity|motorcar|bicycle|{_OSM_POWER}"),
        {
            "ports": "capacitymotorcar capacitycar capacity",
            "kw": "chargingstationoutput",
            "amenity": "amenity",
            "closed": "disusedamenity constructionamenity proposedamenity",
            "for_cars": "motorcar car",
            "for_bicycles": "bicycle",
        },
        port_layouts.socket_tags,
        r"socket.+",
        strict=False,
    ),
    Register(
        "plain stations", (port_layouts.NUMBERED_KW,), {}, port_layouts.numbered_connectors, port_layouts.NUMBERED
    ),
)


def register_of(table: Table) -> Register:
    names = list(map(plain_name, table.columns))

    def wrote(register: Register) -> bool:
        return all(any(re.fullmatch(sign, name) for name in names) for sign in register.signs)

    return next(filter(wrote, REGISTERS), PLAIN)


def find_columns(table: Table, register: Register, mapping: Mapping[str, str]) -> dict[str, str]:
    """The column of each field that the table has."""
    named = named_columns(table, mapping, ALIASES, "stations.columns")
    columns = dict(named)
    for aliases in (register.aliases, ALIASES, _IF_NUMBERS):
        for name, options in aliases.items():
            column = None if name in columns else table.find(options.split())
            if column is None or (column in named.values() and name not in ("name", "id")):
                continue
            if aliases is not _IF_NUMBERS or as_text(table.head([column])[column]).str.match(r"\d|$").all():
                columns[name] = column
    return columns
