"""The ways in which tables list ports. Each function gives the ports of every row."""

import re

from voltcab.city_data import numbers, ports
from voltcab.city_data.ports import Port
from voltcab.city_data.station_rows import StationRows
from voltcab.city_data.station_states import is_closed, is_yes
from voltcab.city_data.tables import plain_name

# Patterns for the plain names of a numbered connector's columns.
_NUMBERED = {
    "kw": r"(?:connector|port|plug|p)(\d+)(?:rated)?(?:output|power)?kw|nennleistungstecker(\d+)(?:kw)?",
    "level": r"(?:connector|port|plug)(\d+)type|steckertypen(\d+)",
    "status": r"(?:connector|port|plug)(\d+)status",
}
NUMBERED_KW, NUMBERED = _NUMBERED["kw"], "|".join(_NUMBERED.values())
_MOST_AC_KW = 44
_BESIDE_BROKEN = "kept on devices whose other connectors are out of service and were left out"
_FEW_ROWS = "at stations that state more ports than they have rows, where the rows were counted"


def _usual_ports(rows: StationRows, port: Port) -> list[Port]:
    return [port.noting(f"{ports.NO_COUNT}, {rows.settings.ports} at each (stations.ports)")] * rows.settings.ports


def _row_ports(rows: StationRows) -> list[Port]:
    """The one kind of port that each row describes."""
    stated, levels = rows.plugs(rows.columns.get("kw")), rows.field("level")
    if "has_ccs" in rows.columns:
        levels = levels.mask(levels == "", ports.LEVEL_2).mask(is_yes(rows.field("has_ccs")), ports.FAST)
    return [
        max(plugs) if plugs else rows.assumed(ports.level_of(level))
        for plugs, level in zip(stated, levels, strict=True)
    ]


def count_and_power(rows: StationRows) -> list[list[Port]]:
    """A row is a number of like ports."""
    counts = rows.counts(rows.columns.get("ports"))
    return [
        _usual_ports(rows, port) if count is None else [port] * count
        for port, count in zip(_row_ports(rows), counts, strict=True)
    ]


def port_a_row(rows: StationRows) -> list[list[Port]]:
    """A row is one port, and repeats its station's total. Of rows with one port's id, the fastest stands."""
    found = _row_ports(rows)
    stations = rows.field("id")
    kept: dict[object, int] = {}
    for position, (station, port_id) in enumerate(zip(stations, rows.field("port_id"), strict=True)):
        key = (station, port_id) if re.search(r"\d", port_id) else position  # not a stand-in like "Non concerné"
        kept[key] = max(kept.get(key, position), position, key=lambda n: found[n].kw)
    listed = stations.iloc[list(kept.values())].value_counts().to_dict()
    totals = rows.counts(rows.columns.get("station_ports"))
    by_row: list[list[Port]] = [[] for _ in found]
    for n in kept.values():
        by_row[n] = [found[n].noting(_FEW_ROWS) if (totals[n] or 0) > listed[stations.iloc[n]] else found[n]]
    return by_row


def numbered_connectors(rows: StationRows) -> list[list[Port]]:
    """A row is a device, with a group of columns for each connector."""
    connectors: dict[str, dict[str, str]] = {}
    for name, column in rows.details.items():
        for part, pattern in _NUMBERED.items():
            if match := re.fullmatch(pattern, name):
                connectors.setdefault("".join(filter(None, match.groups())), {})[part] = column
    working: list[list[Port]] = [[] for _ in range(len(rows))]
    broken = [0] * len(rows)
    for columns in connectors.values():
        levels, closed = rows.words(columns.get("level")), is_closed(rows.words(columns.get("status")))
        absent = numbers.is_missing(levels) & ~(rows.values(columns.get("kw")) > 0)
        for n, (plugs, level) in enumerate(zip(rows.plugs(columns.get("kw")), levels, strict=True)):
            if absent[n] and not plugs:
                continue
            if closed[n] and rows.settings.open_only:
                broken[n] += 1
            else:
                working[n].append(max(plugs) if plugs else rows.assumed(ports.level_of(level)))
    found = []
    for plugs, out, count in zip(working, broken, rows.counts(rows.columns.get("ports")), strict=True):
        if count is None and not plugs and not out:
            found.append(_usual_ports(rows, rows.assumed()))
            continue
        fitted = ports.fit(plugs, None if count is None else max(count - out, 0), rows.assumed())
        found.append([port.noting(_BESIDE_BROKEN) if out else port for port in fitted])
    return found


def socket_tags(rows: StationRows) -> list[list[Port]]:
    """OpenStreetMap counts and rates each type of socket, and counts the cars in `capacity`."""
    overall = [max(plugs, default=None) for plugs in rows.plugs(rows.columns.get("kw"))]
    sockets: list[list[Port]] = [[] for _ in range(len(rows))]
    counted = [False] * len(rows)
    tags = [re.fullmatch(r"(?i)socket[\W_](.+?)([\W_]output)?", column) for column in rows.details.values()]
    for kind in dict.fromkeys(
        tag[1].lower() for tag in tags if tag and not re.search("voltage|current|:", tag[1].lower())
    ):
        column, output = (rows.details.get(f"socket{plain_name(kind)}{end}") for end in ("", "output"))
        level = ports.level_of(kind) or ports.LEVEL_2
        present = ~rows.words(column).str.lower().isin(["", "no"]).to_numpy()
        for n, (count, plugs) in enumerate(zip(rows.counts(column), rows.plugs(output), strict=True)):
            if count == 0 or not (plugs or present[n]):
                continue
            # A station's overall output is that of its best socket, which a plain AC one cannot match.
            usual = overall[n]
            if usual is None or (level != ports.FAST and usual.kw > _MOST_AC_KW):
                usual = rows.assumed(level)
            sockets[n] += plugs if len(plugs) == count else [max(plugs, default=usual)] * (count or 1)
            counted[n] |= count is not None
    found = []
    for plugs, known, port, cars in zip(sockets, counted, overall, rows.counts(rows.columns.get("ports")), strict=True):
        port = port or rows.assumed()
        if cars is None and not known:
            found.append([_usual_ports(rows, plug)[0] for plug in ports.fit(plugs, rows.settings.ports, port)])
        else:
            found.append(ports.fit(plugs, cars, port))
    return found
