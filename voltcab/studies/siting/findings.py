"""A siting study's stations as tables, and its result in words."""

from collections import Counter

import geopandas as gpd
import numpy as np
import pandas as pd

from voltcab.studies.siting.layouts import Choices
from voltcab.studies.siting.scoring import OBJECTIVES
from voltcab.world.sites import Site


def stations_table(choices: Choices, sites: list[Site], kept: int) -> pd.DataFrame:
    """A row for each station and power, as `stations.file` reads them."""
    rows = [
        (number, site.name, *choices.position(site), count, kw, site.cap_kw, number >= kept)
        for number, site in enumerate(sites)
        for kw, count in Counter(site.port_kw).items()
    ]
    axes = ["lon", "lat"] if choices.world.ground.streets else ["x_km", "y_km"]
    table = pd.DataFrame(rows, columns=["station", "name", *axes, "ports", "kw", "cap_kw", "new"])
    return table.assign(cap_kw=table.cap_kw.astype(float).replace(np.inf, np.nan))


def stations_geojson(stations: pd.DataFrame) -> str:
    points = gpd.points_from_xy(*stations.iloc[:, 2:4].to_numpy().T)
    return gpd.GeoDataFrame(stations, geometry=points).to_json(drop_id=True)


def findings(stations: pd.DataFrame, comparison: pd.DataFrame, objective: str) -> list[str]:
    new, rows = stations[stations.new], comparison[comparison.figure == OBJECTIVES[objective]]
    amount, gap, unit = ("{:.1%}", "{:.1f}", " points") if objective == "service" else ("{:,.0f}", "{:,.0f}", "")
    scale, verb = (100, "serve") if objective == "service" else (1, "earn")
    kept = stations.ports[~stations.new].sum()
    with_kept = f", with the {kept:,} ports kept," if kept else ""
    found = [
        f"{new.ports.sum():,} ports at {new.station.nunique():,} new stations{with_kept} {verb} "
        f"{amount.format(rows['mean'].iloc[0])} on seeds that the search never used."
    ]
    ports = comparison[comparison.figure == "ports"].set_index("variant")["mean"]
    for row in rows[1:].itertuples():
        gain, low, high = (
            gap.format(-scale * value) for value in (row.difference, row.difference_high, row.difference_low)
        )
        found.append(
            f"Gain over the {row.variant} layout of {ports[row.variant]:,.0f} ports: "
            f"{gain}{unit} (95% interval {low} to {high})."
        )
    return found
