"""Map files of any common format and projection, in degrees."""

import io
import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from voltcab.checks import limits
from voltcab.checks.errors import InputError, VoltcabError, first_line
from voltcab.files import storage, text

if TYPE_CHECKING:
    import geopandas as gpd

_SHAPEFILE, _GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLite format 3"


def shape_format(path: Path) -> str | None:
    """Which kind of map file this is, by its content."""
    if any(name.lower().endswith(".shp") for name in storage.zip_members(path)):
        return "zipped shapefile"
    head = storage.read_head(path)
    if head.startswith((_SHAPEFILE, _GEOPACKAGE)):
        return "shapefile" if head.startswith(_SHAPEFILE) else "GeoPackage"
    start = text.decode(head).lstrip()
    return "GeoJSON" if start.startswith("{") and ('"features"' in start or '"coordinates"' in start) else None


def is_json(path: Path) -> bool:
    return text.decode(storage.read_head(path, 256)).lstrip().startswith(("{", "["))


def read_json(path: Path, most_bytes: int = limits.DOCUMENT_BYTES) -> Any:
    storage.check_file(path, most_bytes)
    with storage.open_unpacked(path, most_bytes) as file:
        source = text.decode(file.read())
    try:
        return json.loads(source)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({first_line(error)}). Download it again.") from None


def _source(path: Path, most_bytes: int) -> Any:
    import geopandas as gpd

    # GDAL opens many more formats, some of which point at other files and hosts; it sees only these.
    form = shape_format(path)
    if form is None:
        raise InputError(f"{path} is not a shapefile, GeoJSON or GeoPackage. Save it as one of those.")
    if form == "GeoJSON":
        document = read_json(path, most_bytes)
        crs = document.get("crs")
        if isinstance(crs, dict) and str(crs.get("type")).lower() not in ("name", "epsg"):
            raise InputError(f"{path} links to its projection. Save it in longitude and latitude.")
        for feature in document.get("features") or []:
            if isinstance(feature, dict):
                feature["type"] = "Feature"  # GDAL passes over any other spelling without a word
        return io.BytesIO(json.dumps(document).encode())
    if form == "zipped shapefile":
        layers = [name for name in storage.zip_members(path) if name.lower().endswith(".shp")]
        if len(layers) > 1:
            raise InputError(f"{path} holds several shapefiles. Unpack it and name the one you mean.")
        return f"/vsizip/{{{path.absolute()}}}/{layers[0]}"
    if form == "GeoPackage" and len(layers := gpd.list_layers(path).dropna().name.tolist()) > 1:
        raise InputError(f"{path} holds several layers ({', '.join(layers)}). Export the one you mean.")
    return path.absolute()


def read_shapes(path: Path, most_bytes: int = limits.DOCUMENT_BYTES) -> "gpd.GeoDataFrame":
    import geopandas as gpd  # slow to import, and most runs read no map file

    storage.check_file(path, most_bytes)
    try:
        with warnings.catch_warnings(action="ignore"):
            shapes = gpd.read_file(_source(path, most_bytes), on_invalid="ignore")
            shapes = shapes.to_crs(4326) if shapes.crs else shapes.set_crs(4326)
            bounds = shapes.total_bounds
    except VoltcabError:
        raise
    except Exception as error:  # GDAL, PROJ and GEOS each have their own
        raise InputError(
            f"{path} cannot be read ({first_line(error)}). Export it again; a shapefile needs its "
            ".shx, .dbf and .prj files beside it."
        ) from error
    if (np.abs(bounds) > [180.001, 90, 180.001, 90]).any():
        raise InputError(f"{path} is not in degrees and does not name its projection. Add its .prj or crs.")
    for name in shapes.columns[shapes.dtypes == "object"]:
        shapes[name] = shapes[name].map(_flat)
    # overpass turbo writes each feature's id a second time, as a property.
    return shapes.drop(columns="@id") if {"id", "@id"} <= set(shapes.columns) else shapes


def _flat(cell: Any) -> Any:
    """A nested property as JSON text."""
    cell = cell.tolist() if isinstance(cell, np.ndarray) else cell
    return json.dumps(cell, default=str, ensure_ascii=False) if isinstance(cell, dict | list) else cell
