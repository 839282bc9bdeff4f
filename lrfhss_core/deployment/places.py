"""Where the devices are: a table with a row for each, read from a file or scattered evenly over an area."""

import re
from collections.abc import Hashable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..files.places import COORDINATES, places_in
from ..files.tables.named import Column, plain_name
from ..files.text import as_path
from .areas import Area, corners_of, first_holder, polygons_of

# What a deployment draws random numbers for. Each purpose has streams of its own, so that none disturbs another.
SCATTERING, ARRIVALS, HOLDING, CHOICES, CRYSTALS, SHADOWING, TIES, SAMPLING = range(32, 40)
# For each coordinate, the words for its positive hemisphere and for its negative one. "O" is east or west by language.
_HEMISPHERES = {
    "latitude_deg": (
        {"n", "north", "northern", "nord", "norte"},
        {"s", "south", "southern", "sud", "süd", "sur", "sul"},
    ),
    "longitude_deg": (
        {"e", "east", "eastern", "est", "este", "leste", "ost"},
        {"w", "west", "western", "o", "ouest", "oeste", "ovest"},
    ),
}
_MINUTES = re.compile(r"((lat|lon|lng)[a-z]*[\W_]*)?(min|mins|minutes)\b.*|(lat|lon|lng)[a-z]*[\W_]*m", re.IGNORECASE)
_BATCH = 2**14  # points tried at a time. It is part of what a seed means
_BATCHES_IN_VAIN = 200


def read_places(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a table of places, one device a row.

    Parameters
    ----------
    path
        A text table or an .xlsx workbook of up to 128 MiB. Its header names a latitude (`latitude_deg`, `latitude` or
        `lat`) and a longitude (`longitude_deg`, `longitude`, `lon`, `lng` or `long`), both in decimal degrees.
        It may also be a JSON array of objects with such keys, or GeoJSON with points, whose properties become columns.

    Returns
    -------
    DataFrame
        `latitude_deg` and `longitude_deg`, then the file's other columns.
    """
    path = as_path(path)
    table = places_in(path)
    if not len(table):
        return table
    try:
        table = checked(table)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    others = [name for name in table if name not in COORDINATES]
    return table[[*COORDINATES, *others]]


def checked(places: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    """A copy of the places, whose `latitude_deg` and `longitude_deg` are sure to be on the Earth."""
    if isinstance(places, str | PathLike):
        places = read_places(places)
    table = checks.instance("places", places, pd.DataFrame).copy()
    if not len(table):
        raise ValueError("places has no rows: a fleet needs at least one device")
    for name, column in COORDINATES.items():
        table = table.rename(columns={_column_for(table, name, column): name})
        degrees = _degrees(table[name], name, column)
        _check_decimal(table, name, degrees)
        table[name] = degrees
    return table


def _column_for(table: pd.DataFrame, name: str, column: Column) -> Hashable:
    """The column that has a coordinate's proper name, or else one of its other names."""
    found: list[Hashable] = [each for each in table if each == name]
    if not found:
        found = [each for each in table if plain_name(str(each)) in (name, *column.aliases)]
    if len(found) != 1:
        raise ValueError(f"places needs one column {name!r}, and has {len(found)} among {list(table.columns)!s:.200}")
    return found[0]


def _degrees(given: "pd.Series[Any]", name: str, column: Column) -> Array:
    degrees = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    good = (column.low <= degrees) & (degrees <= column.high)
    if good.all():
        return degrees
    row = int(good.argmin())
    allowed = f"a number from {column.low:g} to {column.high:g}"
    message = checks.refusal(f"{name} in row {row} of places", allowed, given.iloc[row])
    if name == "latitude_deg" and abs(degrees[row]) > 90:
        message += "; are latitude and longitude swapped?"
    raise ValueError(message)


def _check_decimal(table: pd.DataFrame, name: str, degrees: Array) -> None:
    """Refuse a coordinate whose minutes or whose sign stand in another column."""
    all_whole = not (degrees % 1).any()
    unsigned = (degrees >= 0).all()
    for other, cells in table.items():
        if all_whole and _MINUTES.fullmatch(str(other).strip()):
            part = "minutes"
        elif unsigned and _turns_the_sign(cells, name):
            part = "hemisphere"
        else:
            continue
        raise ValueError(
            f"column {other!r} seems to hold the {part} of {name}. Give decimal degrees, negative to the south and "
            "west, or remove that column if it is something else"
        )


def _turns_the_sign(cells: "pd.Series[Any]", name: str) -> bool:
    """Whether a column holds only a coordinate's hemispheres, with the southern or the western one among them."""
    if pd.api.types.is_numeric_dtype(cells):
        return False
    positive, negative = _HEMISPHERES[name]
    words = {plain_name(text) for text in cells.dropna().astype(str).unique()} - {""}
    return bool(words & negative) and words <= positive | negative


def scatter(devices: int, area: Area, *, seed: int = 0) -> pd.DataFrame:
    """Random places, spread evenly over an area of the globe.

    Parameters
    ----------
    devices
        How many places to draw. With the same seed, a larger number adds to the same places.
    area
        A box of `(west, south, east, north)` in degrees, which crosses the date line if west is greater than east;
        or the name of a country, whose outline is Natural Earth's at 1:110 million; or GeoJSON with polygons, as a
        path of up to 256 MiB, a dictionary or an object with `__geo_interface__`.
    seed
        For the draw.

    Returns
    -------
    DataFrame
        `latitude_deg` and `longitude_deg`, one row a device.

    Examples
    --------
    >>> places = scatter(1000, "Australia")
    >>> bool(places.latitude_deg.between(-44, -10).all())
    True
    """
    devices = checks.integer("devices", devices, 1, 2**31 - 1)
    streams = Streams(seed)
    checks.fits_in_memory(f"a table of {devices:,} places", 48 * devices, "take fewer devices")
    polygons = polygons_of(area)
    corners = corners_of(polygons)
    boxes = corners.copy()
    boxes[..., 1] = np.sin(np.radians(corners[..., 1]))  # area on a sphere is uniform in the sine of the latitude
    running_area = np.cumsum(np.ptp(boxes, axis=1).prod(axis=1))

    batches: list[Array] = []
    found = 0
    while found < devices:
        if not running_area[-1] or (not found and len(batches) == _BATCHES_IN_VAIN):
            raise ValueError("area encloses nothing, or too little of the box around it to be found")
        uniform = streams.uniform(3 * _BATCH, (0, len(batches), SCATTERING)).reshape(-1, 3)
        box = np.searchsorted(running_area, uniform[:, 0] * running_area[-1], "right")
        points = boxes[box, 0] + uniform[:, 1:] * (boxes[box, 1] - boxes[box, 0])
        points[:, 1] = np.degrees(np.arcsin(points[:, 1]))
        kept = first_holder(polygons, corners, points) == box  # so that overlaps count once
        batches.append(points[kept])
        found += len(batches[-1])
    east, north = np.concatenate(batches)[:devices].T
    return pd.DataFrame({"latitude_deg": north, "longitude_deg": (east + 180) % 360 - 180})
