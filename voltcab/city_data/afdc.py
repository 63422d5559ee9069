"""The ports in the US Alternative Fuels Data Center's tables: totals by level, and often each charging unit."""

import json
from collections import defaultdict
from typing import Any

from voltcab.checks.errors import InputError, first_line
from voltcab.city_data import ports
from voltcab.city_data.ports import FAST, LEVEL_1, LEVEL_2, Port
from voltcab.city_data.station_rows import StationRows

DETAILS = r"ev\w+(connectorcount|poweroutputkw)|evchargingunits"
_TOTALS = {FAST: "fast", LEVEL_2: "level_2", LEVEL_1: "level_1"}
_API_LEVELS = {"dc_fast": FAST, "2": LEVEL_2, "1": LEVEL_1}
_MOST_LEVEL_1_KW = 2.5

Totals = dict[str, int | None]
Units = list[tuple[str, Port]]  # each port with its level


def ports_by_level(rows: StationRows) -> list[list[Port]]:
    """The export by charging unit has a row for each unit, and repeats the station's totals on all of them."""
    counts = {level: rows.counts(rows.columns.get(field)) for level, field in _TOTALS.items()}
    totals = [{level: counts[level][n] for level in counts} for n in range(len(rows))]
    row_a_unit = bool(rows.details) and "evchargingunits" not in rows.details
    units = _nested_units(rows, totals) if "evchargingunits" in rows.details else _row_units(rows, totals)
    stations: dict[Any, list[int]] = defaultdict(list)
    for n, station in enumerate(rows.field("id")):
        stations[station or n].append(n)
    found: list[list[Port]] = [[] for _ in totals]
    for places in stations.values():
        places = places if row_a_unit else places[:1]  # otherwise further rows only repeat the first
        listed = [unit for n in places for unit in units[n]]
        all_ports = []
        for level, total in totals[places[0]].items():
            all_ports += ports.fit([port for its, port in listed if its == level], total, rows.assumed(level))
        for turn, n in enumerate(places):
            found[n] = all_ports[turn :: len(places)]
    return found


def _level(plug: str, port: Port | None, totals: Totals) -> str:
    """Tesla's plug serves both DC and Level 2, and J1772 both Level 2 and Level 1."""
    plug = plug.lower()
    if plug in ("j3400", "tesla"):
        fast = port.kw > ports.SLOW_UP_TO_KW if port else bool(totals[FAST])
        return FAST if fast or (totals[FAST] and not totals[LEVEL_2]) else LEVEL_2
    if plug == "j3271" or ports.level_of(plug) == FAST:
        return FAST
    weak = not totals[LEVEL_2] or (port and port.kw <= _MOST_LEVEL_1_KW)
    return LEVEL_1 if totals[LEVEL_1] and weak else LEVEL_2


def _row_units(rows: StationRows, totals: list[Totals]) -> list[Units]:
    """A unit is one port for each level, however many plugs it has; the totals add any more."""
    best: list[dict[str, Port | None]] = [{} for _ in totals]
    plugs = (name[2:].removesuffix("connectorcount").removesuffix("poweroutputkw") for name in rows.details)
    for plug in dict.fromkeys(plugs):
        counts = rows.values(rows.details.get(f"ev{plug}connectorcount"))
        for n, kw in enumerate(rows.values(rows.details.get(f"ev{plug}poweroutputkw"))):
            port = ports.stated(kw)
            if counts[n] > 0 or (port and counts[n] != 0):
                level = _level(plug, port, totals[n])
                best[n][level] = max(filter(None, [port, best[n].get(level)]), default=None)
    return [[(level, port or rows.assumed(level)) for level, port in unit.items()] for unit in best]


def _nested_units(rows: StationRows, totals: list[Totals]) -> list[Units]:
    found = []
    for n, cell in enumerate(rows.cells[rows.details["evchargingunits"]]):
        try:
            units = json.loads(cell or "[]") if isinstance(cell, str) else cell if isinstance(cell, list) else []
            found.append([port for unit in units or [] for port in _unit_ports(rows, n, unit, totals[n])])
        except (AttributeError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{rows.place(n)}: ev_charging_units is not as AFDC writes it ({first_line(error)}). Fetch it again."
            ) from None
    return found


def _unit_ports(rows: StationRows, position: int, unit: dict[str, Any], totals: Totals) -> Units:
    if unit.get("charging_level") == "legacy":  # paddles that no car of today can use, and no total counts
        return []
    level = _API_LEVELS.get(str(unit.get("charging_level")), "")
    plugs = []
    for name, connector in (unit.get("connectors") or {}).items():
        port = ports.stated(float((connector or {}).get("power_kw") or 0))
        count = float((connector or {}).get("port_count", bool(port)) or 0)
        if count:
            level = level or _level(name, port, totals)
            plugs += [port] * ports.whole(count, rows.place(position)) if port else []
    count = ports.whole(float(unit.get("port_count") or 1), rows.place(position))
    return [(level, port) for port in ports.fit(sorted(plugs, reverse=True)[:count], count, rows.assumed(level))]
