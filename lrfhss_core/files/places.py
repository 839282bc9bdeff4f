"""Places as a table, as a JSON array of objects, or as GeoJSON points."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from .tables import Column, Sheet, read_table
from .text import looks_like_json, read_bytes

COORDINATES = {
    "latitude_deg": Column(low=-90, high=90, aliases=("latitude", "lat", "lat_deg", "latitude_degrees")),
    "longitude_deg": Column(
        low=-180, high=360, aliases=("longitude", "lon", "lng", "long", "lon_deg", "longitude_degrees")
    ),
}
_LIMIT_MIB = 128


def places_in(path: Path) -> pd.DataFrame:
    """A row for each place. The coordinates in JSON are still to be found and checked."""
    sheet = Sheet(path, read_bytes(path, _LIMIT_MIB))
    if not looks_like_json(sheet.text):
        return read_table(sheet, COORDINATES, needed=[[name] for name in COORDINATES])
    try:
        document = json.loads(sheet.text)
        items = document if isinstance(document, list) else _features(document)
        rows = [row for number, item in enumerate(items, 1) for row in _rows(number, item)]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is neither GeoJSON with points nor a JSON array of places: {cause}") from None
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(COORDINATES), dtype=float)


def _features(document: dict[str, Any]) -> Any:
    if document["type"] == "FeatureCollection":
        return document["features"]
    if document["type"] == "GeometryCollection":
        return document["geometries"]
    return [document]


def _rows(number: int, item: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A plain object is a row as it stands. A GeoJSON feature gives a row for each of its points."""
    if not (item.keys() & {"geometry", "coordinates"} and "type" in item):
        yield item
        return
    shape = item.get("geometry", item) or {"type": "null"}
    if shape["type"] == "Point":
        positions = [shape["coordinates"]]
    elif shape["type"] == "MultiPoint":
        positions = shape["coordinates"]
    else:
        raise ValueError(f"feature {number} is a {shape['type']:.30}; scatter spreads places over an area")
    for east, north, *_ in positions:
        yield (item.get("properties") or {}) | {"latitude_deg": north, "longitude_deg": east}
