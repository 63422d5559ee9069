"""From the agents' logs to tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from voltcab.agents.fleet import Fleet
from voltcab.agents.records import ACTIVITY_COLUMNS, OUTCOMES, RIDER_COLUMNS, VISIT_COLUMNS, State
from voltcab.results.summary import borrowing_warning, summarise
from voltcab.results.tables import Results
from voltcab.world import World


def _whole_or_missing(values: np.ndarray) -> Any:
    return pd.arrays.IntegerArray(values.astype(np.int64), values < 0)


def _words(codes: np.ndarray, words: list[str]) -> Any:
    return pd.array(words, dtype="str").take(codes.astype(int))


def _columns(log: Sequence[float], names: Sequence[str]) -> dict[str, Any]:
    """In the order of the first, and else as logged."""
    rows = np.reshape(log, (-1, len(names)))
    order = rows[:, 0].argsort(kind="stable")
    return {name: column[order] for name, column in zip(names, rows.T, strict=True)}


def _activities(fleet: Fleet, ids: np.ndarray) -> pd.DataFrame:
    log = _columns(fleet.activity_log, ACTIVITY_COLUMNS)
    log["vehicle"], log["on_board"] = log["vehicle"].astype(int), log["on_board"].astype(int)
    log["state"] = _words(log["state"], [str(state) for state in State])
    log["kw"] = np.where(log["kw"] > 0, log["kw"], np.nan)
    for name in ("from_node", "to_node"):
        log[name] = ids[log[name].astype(int)]
    for name in ("rider", "station", "port", "period"):
        log[name] = _whole_or_missing(log[name])
    return pd.DataFrame(log, copy=False)


def _riders(fleet: Fleet, requests: pd.DataFrame, ids: np.ndarray) -> pd.DataFrame:
    log = _columns(fleet.rider_log, RIDER_COLUMNS)
    return pd.DataFrame(
        {
            "rider": log["rider"].astype(int),
            "request_s": requests.request_s.to_numpy(),
            "origin": ids[requests.origin],
            "destination": ids[requests.destination],
            "outcome": _words(log["outcome"], list(OUTCOMES)),
            "vehicle": _whole_or_missing(log["vehicle"]),
            **{name: log[name] for name in ("pickup_s", "dropoff_s", "km", "fare", "price_factor")},
            **{name: requests[name].to_numpy() for name in ("recorded_s", "recorded_km")},
            "direct_s": log["direct_s"],
            "shared": log["shared"].astype(bool),
            "passengers": np.broadcast_to(requests.get("passengers", 1), len(requests)).astype(int),
        }
    )


def _stations(world: World, nodes: dict[str, np.ndarray]) -> pd.DataFrame:
    sites = world.sites
    return pd.DataFrame(
        {
            "station": np.arange(len(sites)),
            "name": pd.array([site.name for site in sites], dtype="str"),
            **{name: column[[site.node for site in sites]] for name, column in nodes.items()},
            "ports": np.array([len(site.port_kw) for site in sites], dtype=int),
            "kw": np.array([site.port_kw[0] for site in sites]),
            "port_kw": pd.Series([np.array(site.port_kw, dtype=float) for site in sites], dtype=object),
            "cap_kw": np.array([site.cap_kw if site.cap_kw < np.inf else np.nan for site in sites], dtype=float),
            "depot": np.array([site.depot for site in sites], dtype=bool),
            "slow_tariff": world.tariffs.of_station[:, 0],
            "fast_tariff": world.tariffs.of_station[:, 1],
        }
    )


def _vehicles(fleet: Fleet) -> pd.DataFrame:
    kinds = [vehicle.kind for vehicle in fleet.vehicles]
    numbers = ("battery_kwh", "kwh_per_km", "max_kw")
    return pd.DataFrame(
        {
            "vehicle": np.arange(len(kinds)),
            "type": pd.array([kind.name for kind in kinds], dtype="str"),
            **{name: np.array([getattr(kind, name) for kind in kinds], dtype=float) for name in numbers},
            "curve": pd.array([kind.curve for kind in kinds], dtype="str"),
            "home_kw": np.array([vehicle.home_kw for vehicle in fleet.vehicles], dtype=float),
        }
    )


def collect(world: World, fleet: Fleet) -> Results:
    ids, xy, streets = world.network.node_ids(), world.network.xy(), world.ground.streets
    lonlat = np.full_like(xy, np.nan)
    if streets is not None:
        lonlat = np.vstack([streets.lonlat, streets.unproject(xy[len(streets.lon) :])])
    nodes = {"node": ids, "lon": lonlat[:, 0], "lat": lonlat[:, 1], "x_km": xy[:, 0], "y_km": xy[:, 1]}

    tariffs = world.tariffs
    prices = pd.DataFrame(
        {
            "tariff": np.repeat(np.arange(len(tariffs.per_kwh)), len(tariffs.starts_s)),
            "start_s": np.tile(tariffs.starts_s, len(tariffs.per_kwh)),
            "per_kwh": tariffs.per_kwh.ravel(),
        }
    )
    zones = world.ground.zones
    results = Results(
        summary={},
        settings=world.scenario.to_dict(),
        riders=_riders(fleet, world.requests, ids),
        activities=_activities(fleet, ids),
        stations=_stations(world, nodes),
        vehicles=_vehicles(fleet),
        nodes=pd.DataFrame(nodes),
        prices=prices,
        roads=world.ground.roads,
        zones=zones.table[["zone", "name", "geometry"]] if zones else None,
        other_drivers=pd.DataFrame(_columns(fleet.visit_log, VISIT_COLUMNS)).astype(
            dict.fromkeys(VISIT_COLUMNS[:3], int)
        ),
    )
    results.summary = summarise(results) | {"settle_days": world.settle_days}
    warning = borrowing_warning(results.summary["energy_borrowed_share"], bool(world.settle_days))
    results.summary |= {"inputs": world.inputs, "notes": [*warning, *dict.fromkeys(world.notes)]}
    return results
