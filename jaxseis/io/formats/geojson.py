"""A table of sites as GeoJSON points."""

import json
import math

import numpy as np

from jaxseis.core.units import Units
from jaxseis.results.result import Table

# RFC 7946 knows only degrees. The older member "crs" keeps a GIS from taking metres for them.
_LOCAL = {"type": "name", "properties": {"name": 'LOCAL_CS["the list of stations",UNIT["metre",1]]'}}


def geojson_text(table: Table, units: Units) -> str:
    """Points are in degrees if any site has those, and else in metres. A site without has no geometry."""
    features, shown = [], units.table(table)
    if geographic := "latitude" in table:
        points = np.column_stack([(table["longitude"] + 180) % 360 - 180, table["latitude"]])
    else:
        points = 1000 * np.column_stack([table["x_km"], table.get("y_km", 0 * table["x_km"])])
    for point, *row in zip(points.round(9), *(column.tolist() for column in shown.values()), strict=True):
        geometry = {"type": "Point", "coordinates": point.tolist()} if np.isfinite(point).all() else None
        values = [None if isinstance(value, float) and not math.isfinite(value) else value for value in row]
        features.append({"type": "Feature", "geometry": geometry, "properties": dict(zip(shown, values, strict=True))})
    collection = {"type": "FeatureCollection"} | ({} if geographic else {"crs": _LOCAL})
    return json.dumps(collection | {"features": features}, ensure_ascii=False) + "\n"
