"""From the agents' logs to tables."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from voltcab.agents.fleet import Fleet
from voltcab.agents.records import ACTIVITY_COLUMNS, OUTCOMES, RIDER_COLUMNS, State
from voltcab.results.summary import summarise
from voltcab.results.tables import Results
from voltcab.world import World


def _whole_or_missing(values: pd.Series) -> pd.Series:
    return values.astype("int64").astype("Int64").mask(values < 0)


def _words(codes: pd.Series, words: list[str]) -> pd.Series:
    return pd.Series(pd.array(words, dtype="str").take(codes.to_numpy(int)), codes.index)


def collect(world: World, fleet: Fleet) -> Results:
    ids, xy, streets = world.network.node_ids(), world.network.xy(), world.ground.streets
    lonlat = np.full_like(xy, np.nan)
    if streets is not None:
        lonlat = np.vstack([streets.lonlat, streets.unproject(xy[len(streets.lon) :])])
    nodes = pd.DataFrame({"node": ids, "lon": lonlat[:, 0], "lat": lonlat[:, 1], "x_km": xy[:, 0], "y_km": xy[:, 1]})

    activities = pd.DataFrame(np.reshape(fleet.activity_log, (-1, len(ACTIVITY_COLUMNS))), columns=ACTIVITY_COLUMNS)
    activities = activities.sort_values("vehicle", kind="stable", ignore_index=True).astype({"vehicle": int})
    activities["state"] = _words(activities.state, [str(state) for state in State])
    activities["kw"] = activities.kw.where(activities.port >= 0)
    for name in ("from_node", "to_node"):
        activities[name] = ids[activities[name].to_numpy(int)]
    for name in ("rider", "station", "port", "period"):
        activities[name] = _whole_or_missing(activities[name])

    log = pd.DataFrame(np.reshape(fleet.rider_log, (-1, len(RIDER_COLUMNS))), columns=RIDER_COLUMNS)
    log, requests = log.sort_values("rider", ignore_index=True), world.requests
    riders = pd.DataFrame(
        {
            "rider": log.rider.astype(int),
            "request_s": requests.request_s,
            "origin": ids[requests.origin],
            "destination": ids[requests.destination],
            "outcome": _words(log.outcome, list(OUTCOMES)),
            "vehicle": _whole_or_missing(log.vehicle),
            **log[["pickup_s", "dropoff_s", "km", "fare", "price_factor"]],
            **requests[["recorded_s", "recorded_km"]],
        }
    )

    sites, tariffs = world.sites, world.tariffs
    stations = nodes.iloc[[site.node for site in sites]].reset_index(drop=True)
    stations.insert(0, "station", np.arange(len(sites)))
    stations.insert(1, "name", pd.array([site.name for site in sites], dtype="str"))
    stations["ports"] = np.array([len(site.port_kw) for site in sites], dtype=int)
    stations["kw"] = np.array([site.port_kw[0] for site in sites])
    stations["port_kw"] = pd.Series([np.array(site.port_kw, dtype=float) for site in sites], dtype=object)
    stations["cap_kw"] = pd.Series([site.cap_kw for site in sites], dtype=float).replace(np.inf, np.nan)
    stations[["slow_tariff", "fast_tariff"]] = tariffs.of_station

    kinds = ["name", "battery_kwh", "kwh_per_km", "max_kw", "curve"]
    vehicles = pd.DataFrame([asdict(vehicle.kind) for vehicle in fleet.vehicles], columns=kinds)
    vehicles = vehicles.astype(dict(zip(kinds, ("str", float, float, float, "str"), strict=True)))
    vehicles = vehicles.rename(columns={"name": "type"}).rename_axis("vehicle").reset_index()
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
        riders=riders,
        activities=activities,
        stations=stations,
        vehicles=vehicles,
        nodes=nodes,
        prices=prices,
        roads=world.ground.roads,
        zones=zones.table[["zone", "name", "geometry"]] if zones else None,
    )
    results.summary = summarise(results) | {"inputs": world.inputs, "notes": list(dict.fromkeys(world.notes))}
    return results
