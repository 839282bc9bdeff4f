"""Areas of the globe, given as a box, as a country or as GeoJSON, and which points lie in them.

A *ring* is an array of longitudes and latitudes in degrees, and a *polygon* is its outer ring followed by its holes.
"""

import difflib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.resources import files
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from .._support import checks
from .._support.checks import Array
from ..files.text import as_path, read_text

Area: TypeAlias = str | PathLike[str] | Sequence[float] | Mapping[str, Any]
Polygon: TypeAlias = list[Array]

_BOX = "a box of (west, south, east, north) in degrees"
_LIMIT_MIB = 256


@cache
def countries() -> dict[str, Any]:
    """Each country's GeoJSON geometry, by name."""
    features = json.loads(files(__package__).joinpath("countries.geojson").read_bytes())["features"]
    return {feature["properties"]["name"]: feature["geometry"] for feature in features}


def polygons_of(area: Area) -> list[Polygon]:
    """The polygons of an area in any form that `scatter` takes."""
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
    """The GeoJSON of the country or the file that has this name."""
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
        return json.loads(read_text(path, _LIMIT_MIB), parse_float=lambda digits: float(digits))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not GeoJSON: {error}") from None


def _near(given: str, names: list[str]) -> list[str]:
    """The names that may have been meant: by their initials, by a word of theirs, or by their spelling."""
    letters = given.replace(".", "")
    by_initials = [name for name in names if len(given) > 1 and _initials(name).startswith(letters)]
    by_word = [name for name in names if len(given) > 3 and given in name]
    return by_initials or by_word or difflib.get_close_matches(given, names, cutoff=0.7)


def _initials(name: str) -> str:
    return "".join(word[0] for word in name.split() if word not in ("of", "and"))


def _box(area: Any) -> Array:
    edges = list(area) if np.iterable(area) else []
    if len(edges) != 4:
        raise TypeError(checks.refusal("area", f"{_BOX}, the name of a country, or GeoJSON", area))
    west = checks.number(f"west, in {_BOX},", edges[0], -180, 360)
    south = checks.number(f"south, in {_BOX},", edges[1], -90, 90)
    east = checks.number(f"east, in {_BOX},", edges[2], -180, 360)
    north = checks.number(f"north, in {_BOX},", edges[3], -90, 90)
    if south >= north or west == east:
        raise ValueError(checks.refusal("area", f"{_BOX}, with south below north and west apart from east", area))
    width = (east - west) % 360 or 360
    east = west + width
    return np.array([[west, south], [east, south], [east, north], [west, north], [west, south]])


def _coordinates(shape: Mapping[str, Any]) -> Iterator[Any]:
    """The rings of each polygon in a GeoJSON object, at any depth."""
    if shape["type"] == "Polygon":
        yield shape["coordinates"]
    elif shape["type"] == "MultiPolygon":
        yield from shape["coordinates"]
    parts = [shape.get("geometry"), *shape.get("features", []), *shape.get("geometries", [])]
    for part in filter(None, parts):
        yield from _coordinates(part)


def _polygon(rings: Any) -> Polygon:
    """A hole's longitudes are moved by whole turns to where its outer ring is."""
    outer, *holes = map(_ring, rings)
    middle = (outer[:, 0].min() + outer[:, 0].max()) / 2
    polygon = [outer]
    for hole in holes:
        turns = round((hole[0, 0] - middle) / 360)
        polygon.append(hole - [360 * turns, 0])
    return polygon


def _ring(positions: Any) -> Array:
    try:
        closed = [*positions, *positions[:1]]
        ring = np.fromiter(((east, north) for east, north, *_ in closed), (float, 2))
    except (ValueError, TypeError):
        ring = np.zeros((0, 2))
    if len(ring) < 4:
        allowed = "a list of three or more [longitude, latitude]"
        raise ValueError(checks.refusal("each ring of area", allowed, positions))

    good = (np.abs(ring) <= [360, 90]).all(axis=1)
    if not good.all():
        allowed = "[longitude, latitude], in that order and in degrees"
        raise ValueError(checks.refusal("each position of area", allowed, ring[good.argmin()].tolist()))

    steps = np.abs(np.diff(ring[:, 0]))
    jumps = (steps > 180) & (steps < 360)
    if jumps.any():
        edge = jumps.argmax()
        first, last = ring[edge : edge + 2, 0]
        raise ValueError(
            f"an edge of area runs from longitude {first:g} to {last:g}, which could be either way round the Earth. "
            "To cross the date line, cut the polygon there or count on past 180; otherwise add a point along the edge"
        )
    return ring


def corners_of(polygons: list[Polygon]) -> Array:
    """For each polygon, the south-western and the north-eastern corner of the box around it."""
    return np.array([[outer.min(axis=0), outer.max(axis=0)] for outer, *_ in polygons])


def first_holder(polygons: list[Polygon], corners: Array, points: Array) -> Array:
    """For each point, the first polygon that it is in, or -1."""
    holder = np.full(len(points), -1)
    y = points[:, 1]
    for index, polygon in enumerate(polygons):
        (west, south), (east, north) = corners[index]
        x = west + (points[:, 0] - west) % 360
        in_box = (x <= east) & (south <= y) & (y <= north)
        near = np.flatnonzero((holder < 0) & in_box)
        in_outer, *in_holes = (_inside(ring, x[near], y[near]) for ring in polygon)
        in_polygon = in_outer & ~np.any(in_holes, axis=0)
        holder[near[in_polygon]] = index
    return holder


def _inside(ring: Array, x: Array, y: Array) -> Array:
    """Which points have an odd number of the ring's edges to their east. An edge meets only the points at its level."""
    inside = np.zeros(len(y), bool)
    from_the_south = np.argsort(y)
    points_below = np.searchsorted(y[from_the_south], ring[:, 1])  # for each corner of the ring
    for edge in np.flatnonzero(np.diff(points_below)):
        x0, y0 = ring[edge]
        x1, y1 = ring[edge + 1]
        low, high = sorted(points_below[edge : edge + 2])
        level = from_the_south[low:high]
        crossing = x0 + (y[level] - y0) * (x1 - x0) / (y1 - y0)
        inside[level] ^= x[level] < crossing
    return inside
