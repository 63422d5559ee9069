"""Results as map layers, for QGIS and the like."""

import warnings
from pathlib import Path

import geopandas as gpd
import shapely

from voltcab.checks.errors import InputError
from voltcab.files import storage
from voltcab.results import places
from voltcab.results.tables import Results


def layers(results: Results) -> dict[str, gpd.GeoDataFrame]:
    """On a plane, coordinates are kilometres and there are no streets."""
    ends = [
        places.positions(results)[places.node_rows(results, results.riders[end])] for end in ("origin", "destination")
    ]
    lines = shapely.linestrings(list(zip(*ends, strict=True))) if len(results.riders) else []
    found = {
        "stations": places.station_table(results),
        "zones": places.zone_table(results),
        "riders": results.riders.assign(geometry=gpd.array.from_shapely(lines)),
    } | ({"streets": places.street_table(results)} if results.roads else {})
    return {
        name: gpd.GeoDataFrame(table, geometry="geometry", crs=results.stations.crs) for name, table in found.items()
    }


def export(results: Results, path: Path) -> list[Path]:
    """`NAME.gpkg` gets all layers; `NAME.geojson` becomes a file for each, as `NAME-stations.geojson`."""
    names = ["stations", "zones", "riders", *(["streets"] if results.roads else [])]
    if path.suffix.lower() not in (".gpkg", ".geojson"):
        raise InputError(f"{path}: the name must end in .gpkg or .geojson.")
    one_file = path.suffix.lower() == ".gpkg"
    targets = {path: names} if one_file else {path.with_stem(f"{path.stem}-{name}"): [name] for name in names}
    for target in targets:
        if target.exists():
            raise InputError(f"{target} exists, so it is kept. Remove it, or choose another name.")
    tables = layers(results)
    for target, its_layers in targets.items():
        with storage.replacing(target) as scratch, warnings.catch_warnings(action="ignore"):  # a plane has no CRS
            for name in its_layers:
                tables[name].to_file(scratch, layer=name, driver="GPKG" if one_file else "GeoJSON", index=False)
    return list(targets)
