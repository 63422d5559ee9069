"""The GeoJSON that voltcab itself writes, as tables with a `geometry` column. It spares importing GDAL."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
from shapely.geometry import mapping


def features(table: pd.DataFrame) -> dict[str, Any]:
    rows = table.drop(columns="geometry").to_dict("records")
    return {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "properties": row, "geometry": mapping(geometry)}
            for row, geometry in zip(rows, table.geometry, strict=True)
        ],
    }


def read(path: Path) -> pd.DataFrame:
    """A user's file needs the checks of `shapes.read_shapes` instead."""
    found = json.loads(path.read_bytes())["features"]
    shapes = shapely.from_geojson([json.dumps(feature["geometry"]) for feature in found])
    return pd.DataFrame([feature["properties"] for feature in found]).assign(geometry=shapes)
