"""Where the devices are: a table with a row for each, read from a file or scattered evenly over an area.

A *ring* is an array of longitudes and latitudes in degrees, and a *polygon* is its outer ring followed by its holes.
"""

import difflib
import json
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..files.places import COORDINATES, places_in
from ..files.tables.named import Column, plain_name
from ..files.text import as_path, read_text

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
Area: TypeAlias = str | PathLike[str] | Sequence[float] | Mapping[str, Any]
Polygon: TypeAlias = list[Array]

_BATCH = 2**14  # points tried at a time. It is part of what a seed means
_BOX = "a box of (west, south, east, north) in degrees"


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
    devices, streams = checks.integer("devices", devices, 1, 2**31 - 1), Streams(seed)
    checks.fits_in_memory(f"a table of {devices:,} places", 48 * devices, "take fewer devices")
    polygons = polygons_of(area)
    corners = np.array([[polygon[0].min(axis=0), polygon[0].max(axis=0)] for polygon in polygons])
    boxes = corners.copy()
    boxes[..., 1] = np.sin(np.radians(corners[..., 1]))  # area on a sphere is uniform in the sine of the latitude
    sizes = np.cumsum(np.ptp(boxes, axis=1).prod(axis=1))
    kept: list[Array] = []
    count = 0
    while count < devices:
        if not count and (len(kept) == 200 or not sizes[-1]):
            raise ValueError("area encloses nothing, or too little of the box around it to be found")
        uniform = streams.uniform(3 * _BATCH, (0, len(kept), SCATTERING)).reshape(-1, 3)
        box = np.searchsorted(sizes, uniform[:, 0] * sizes[-1], "right")
        points = boxes[box, 0] + uniform[:, 1:] * (boxes[box, 1] - boxes[box, 0])
        points[:, 1] = np.degrees(np.arcsin(points[:, 1]))
        kept.append(points[_first_holder(polygons, corners, points) == box])  # so that overlaps count once
        count += len(kept[-1])
    east, north = np.concatenate(kept)[:devices].T
    return pd.DataFrame({"latitude_deg": north, "longitude_deg": (east + 180) % 360 - 180})


def _first_holder(polygons: list[Polygon], corners: Array, points: Array) -> Array:
    """For each point, the first polygon that it is in, or -1."""
    holder = np.full(len(points), -1)
    for index, (polygon, ((west, south), (east, north))) in enumerate(zip(polygons, corners, strict=True)):
        x, y = west + (points[:, 0] - west) % 360, points[:, 1]
        near = np.flatnonzero((holder < 0) & (x <= east) & (south <= y) & (y <= north))
        outer, *holes = (_inside(ring, x[near], y[near]) for ring in polygon)
        holder[near[outer & ~np.any(holes, axis=0)]] = index
    return holder


def _inside(ring: Array, x: Array, y: Array) -> Array:
    """Which points have an odd number of the ring's edges to their east. An edge meets only the points at its level."""
    order, inside = np.argsort(y), np.zeros(len(y), bool)
    below = np.searchsorted(y[order], ring[:, 1])
    for edge in np.flatnonzero(np.diff(below)):
        (x0, y0), (x1, y1), level = ring[edge], ring[edge + 1], order[slice(*sorted(below[edge : edge + 2]))]
        inside[level] ^= x[level] < x0 + (y[level] - y0) * (x1 - x0) / (y1 - y0)
    return inside


@cache
def countries() -> dict[str, Any]:
    """Each country's GeoJSON geometry, by name."""
    features = json.loads(files(__package__).joinpath("countries.geojson").read_bytes())["features"]
    return {feature["properties"]["name"]: feature["geometry"] for feature in features}


def polygons_of(area: Area) -> list[Polygon]:
    if isinstance(area, str | PathLike):
        area = _looked_up(area)
    area = getattr(area, "__geo_interface__", area)
    if not isinstance(area, Mapping):
        return [[_box(area)]]
    try:
        polygons = [_polygon(rings) for rings in _coordinates(area) if len(rings)]
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"area is not valid GeoJSON: a part is missing or of the wrong kind ({error})") from None
    if not polygons:
        raise ValueError("area has no Polygon or MultiPolygon; points and lines enclose nothing")
    return polygons


def _looked_up(area: str | PathLike[str]) -> Any:
    names = {name.lower(): name for name in countries()}
    if isinstance(area, str) and area.strip().lower() in names:
        return countries()[names[area.strip().lower()]]
    path = as_path(area)
    if isinstance(area, str) and not path.is_file():
        near = _near(area.strip().lower(), list(names))
        hint = f" (did you mean {names[near[0]]!r}?)" if near else ""
        raise ValueError(f"area {area!r} is neither a file nor the name of a country{hint}")
    try:
        # Only a call back into Python lets Ctrl-C stop the parser.
        return json.loads(read_text(path, 256), parse_float=lambda digits: float(digits))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not GeoJSON: {error}") from None


def _near(given: str, names: list[str]) -> list[str]:
    """The names that may have been meant: by their initials, by a word of theirs, or by their spelling."""
    initials = {name: "".join(word[0] for word in name.split() if word not in ("of", "and")) for name in names}
    by_initials = [name for name in names if len(given) > 1 and initials[name].startswith(given.replace(".", ""))]
    by_word = [name for name in names if len(given) > 3 and given in name]
    return by_initials or by_word or difflib.get_close_matches(given, names, cutoff=0.7)


def _box(area: Any) -> Array:
    if not np.iterable(area) or len(edges := list(area)) != 4:
        raise TypeError(checks.refusal("area", f"{_BOX}, the name of a country, or GeoJSON", area))
    west, south, east, north = (
        checks.number(f"{name}, in {_BOX},", edge, *((-180, 360) if name.endswith("st") else (-90, 90)))
        for name, edge in zip(("west", "south", "east", "north"), edges, strict=True)
    )
    if south >= north or west == east:
        raise ValueError(checks.refusal("area", f"{_BOX}, with south below north and west apart from east", area))
    east = west + ((east - west) % 360 or 360)
    return np.array([[west, south], [east, south], [east, north], [west, north], [west, south]])


def _coordinates(shape: Mapping[str, Any]) -> Iterator[Any]:
    if shape["type"] in ("Polygon", "MultiPolygon"):
        yield from [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
    for part in filter(None, [shape.get("geometry"), *shape.get("features", []), *shape.get("geometries", [])]):
        yield from _coordinates(part)


def _polygon(rings: Any) -> Polygon:
    outer, *holes = map(_ring, rings)
    middle = (outer[:, 0].min() + outer[:, 0].max()) / 2
    return [outer, *(hole - [360 * round((hole[0, 0] - middle) / 360), 0] for hole in holes)]


def _ring(positions: Any) -> Array:
    ring = np.zeros((0, 2))
    with suppress(ValueError, TypeError):
        ring = np.fromiter(((east, north) for east, north, *_ in [*positions, *positions[:1]]), (float, 2))
    if len(ring) < 4:
        raise ValueError(
            checks.refusal("each ring of area", "a list of three or more [longitude, latitude]", positions)
        )
    if not (good := (np.abs(ring) <= [360, 90]).all(axis=1)).all():
        allowed = "[longitude, latitude], in that order and in degrees"
        raise ValueError(checks.refusal("each position of area", allowed, ring[good.argmin()].tolist()))
    steps = np.abs(np.diff(ring[:, 0]))
    if (jumps := (steps > 180) & (steps < 360)).any():
        first, last = ring[jumps.argmax() :][:2, 0]
        raise ValueError(
            f"an edge of area runs from longitude {first:g} to {last:g}, which could be either way round the Earth. "
            "To cross the date line, cut the polygon there or count on past 180; otherwise add a point along the edge"
        )
    return ring
