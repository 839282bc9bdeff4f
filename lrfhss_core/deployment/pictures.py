"""A map of the devices' results, and a timeline of passes and load. matplotlib is loaded only when they are drawn."""

from collections import Counter
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from . import places
from .areas import countries, polygons_of
from .stations import GroundStation, Stations, named_stations

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from matplotlib.colors import Colormap

_DOTS = 300  # the most devices that are drawn one by one
_LESS_IS_BETTER = "latency", "uplink", "age"  # how the names of such columns begin
_DELIVERED, _LOST, _PASS = "#009E73", "#D55E00", "#BFD0E6"


def plot_map(
    devices: pd.DataFrame,
    column: str = "delivery",
    *,
    label: str | None = None,
    stations: Stations = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a result of each device on a map, with Natural Earth's coastlines at 1:110 million.

    Parameters
    ----------
    devices
        What `by_device` gave, or any table with `latitude_deg` and `longitude_deg`.
    column
        What the colour shows, such as "delivery" or "latency_s". Up to 300 devices are dots, and more are averaged
        over squares. Grey marks devices that have no value, such as a latency where nothing arrived.
    label
        Plain text for the colour bar; by default the column's name.
    stations
        Ground stations as for `deliver`, which are marked if they lie within the map.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The map.
    """
    import matplotlib.pyplot as plt

    table = places.checked(devices)
    numeric = list(table.select_dtypes(["number", "bool"]).columns)
    if column not in numeric:
        raise ValueError(checks.refusal("column", "one of " + ", ".join(map(repr, numeric)), column))
    north = table.latitude_deg.to_numpy()
    east = _unbroken(table.longitude_deg)
    values = table[column].to_numpy(float)
    size_deg = max(np.ptp(east), np.ptp(north), 0.01)
    # The best is yellow, whether that is much delivery or little latency.
    colours = plt.get_cmap("viridis_r" if str(column).startswith(_LESS_IS_BETTER) else "viridis")

    if ax is None:
        _, ax = plt.subplots(figsize=(7, 4.5))
    drawn: Collection
    if len(table) <= _DOTS:
        drawn = ax.scatter(east, north, s=18, c=values, cmap=colours.with_extremes(bad="0.7"), plotnonfinite=True)
    else:
        drawn = _draw_squares(ax, east, north, values, size_deg, colours)
    if drawn.norm.vmin == drawn.norm.vmax:  # matplotlib would centre the scale, and so show a delivery of 110%
        only_value = drawn.get_clim()[1] or 1
        drawn.set_clim(min(0, only_value), max(0, only_value))
    _frame_map(ax, east, north, margin_deg=0.06 * size_deg if len(table) > 1 else 5)
    _draw_coasts(ax)
    for name, station in named_stations(stations).items():
        _mark_station(ax, name, station)
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)))
    bar.set_label(label or column, parse_math=False)
    return ax


def _draw_squares(
    ax: "Axes", east: Array, north: Array, values: Array, size_deg: float, colours: "Colormap"
) -> "Collection":
    """Draw the mean value in each square, over a grey square wherever there are devices."""
    squares_across = np.clip(np.sqrt(len(values) / 12), 12, 120)
    side_deg = size_deg / squares_across
    north_edges = north.min() + side_deg * np.arange(np.ptp(north) // side_deg + 2)
    east_edges = east.min() + side_deg * np.arange(np.ptp(east) // side_deg + 2)

    def sum_by_square(weights: Array | None) -> Array:
        return np.histogram2d(north, east, [north_edges, east_edges], weights=weights)[0]

    devices = sum_by_square(None)
    grey = np.ma.masked_array(np.full(devices.shape, 0.3), mask=devices == 0)
    ax.pcolormesh(east_edges, north_edges, grey, cmap="gray_r", vmin=0, vmax=1)

    is_known = np.isfinite(values)
    known = sum_by_square(is_known)
    totals = sum_by_square(np.where(is_known, values, 0))
    means = np.ma.masked_array(totals / np.maximum(known, 1), mask=known == 0)
    return ax.pcolormesh(east_edges, north_edges, means, cmap=colours.with_extremes(bad="none"), rasterized=True)


def _frame_map(ax: "Axes", east: Array, north: Array, margin_deg: float) -> None:
    """Keep distances true at the middle latitude. The map is at least as wide as it is high, to have room for names."""
    bottom = max(-90, north.min() - margin_deg)
    top = min(90, north.max() + margin_deg)
    middle_north = (north.min() + north.max()) / 2
    aspect = 1 / max(0.25, np.cos(np.radians(middle_north)))
    middle_east = (east.min() + east.max()) / 2
    width_deg = max(np.ptp(east) + 2 * margin_deg, aspect * (top - bottom))
    ax.set(xlim=(middle_east - width_deg / 2, middle_east + width_deg / 2), ylim=(bottom, top), aspect=aspect)
    ax.set(xlabel="longitude (° east)", ylabel="latitude (° north)")
    ax.xaxis.set_major_formatter(lambda degrees, _: _longitude_text(degrees))


def _draw_coasts(ax: "Axes") -> None:
    """Draw the coasts in and near the map. The world is repeated on both sides, for maps that span the date line."""
    from matplotlib.collections import LineCollection

    edges = np.concatenate([_coastline() + np.array([turn, 0]) for turn in (-360, 0, 360)])
    south_west, north_east = ax.viewLim.padded(15).get_points()
    is_end_near = ((south_west < edges) & (edges < north_east)).all(axis=2)
    near = edges[is_end_near.any(axis=1)]
    ax.add_collection(LineCollection(list(near), colors="0.15", linewidths=0.6), autolim=False)


def _longitude_text(degrees: float) -> str:
    up_to_180 = 180 - (180 - degrees) % 360
    return f"{up_to_180:g}".replace("-", "−")


def _mark_station(ax: "Axes", name: str, station: GroundStation) -> None:
    """Draw a triangle, with the name on the side that faces the middle of the map, so that no edge cuts it off."""
    west, east = ax.get_xlim()
    south, north = ax.get_ylim()
    longitude = west + (station.longitude_deg - west) % 360
    latitude = station.latitude_deg
    in_west = longitude < (west + east) / 2
    in_south = latitude < (south + north) / 2
    ax.plot(longitude, latitude, "^", color=_LOST, markeredgecolor="white", scalex=False, scaley=False)
    ax.annotate(
        name,
        (longitude, latitude),
        (6 if in_west else -6, 2 if in_south else -2),
        textcoords="offset points",
        horizontalalignment="left" if in_west else "right",
        verticalalignment="bottom" if in_south else "top",
        size="small",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
        parse_math=False,
        zorder=6,  # a very long name lies over the colour bar, and not under it
    )


def plot_timeline(
    messages: pd.DataFrame, passes: pd.DataFrame | None = None, *, step_s: float = 60, ax: "Axes | None" = None
) -> "Axes":
    """Draw the load over time, as the messages that were sent and then delivered or lost, in front of the passes.

    Parameters
    ----------
    messages
        What `deliver` gave, or some of its rows. A message counts when its first copy is sent.
    passes
        What `passes` gave for a place of your choice, from the same start.
    step_s
        The time over which the load is averaged.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The timeline.
    """
    import matplotlib.pyplot as plt

    _check_columns("messages", messages, "deliver", ["created_s", "sent_s", "delivered"])
    if passes is not None:
        _check_columns("passes", passes, "passes", ["rise_s", "set_s"])
    end_s = max(np.nan_to_num([messages.created_s.max(), messages.sent_s.max(), 1]))
    step_s = checks.number("step_s", step_s, end_s / 1e6, 1e9)
    edges = step_s * np.arange(end_s // step_s + 2)
    sent = _count_by_step(messages.sent_s, edges) / step_s
    arrived = _count_by_step(messages.sent_s[messages.delivered], edges) / step_s

    if ax is None:
        _, ax = plt.subplots(figsize=(7, 3))
    if passes is not None:
        _draw_passes(ax, passes)
    ax.stairs(arrived, edges / 3600, fill=True, color=_DELIVERED, linewidth=0, label="delivered")
    ax.stairs(sent, edges / 3600, baseline=arrived, fill=True, color=_LOST, linewidth=0, label="lost")
    ax.set(xlabel="time from the start (h)", ylabel="messages sent a second", xlim=(0, edges[-1] / 3600))
    ax.set_ylim(0, 1.05 * sent.max() or 1)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return ax


def _count_by_step(times_s: "pd.Series[float]", edges: Array) -> Array:
    counts, _ = np.histogram(times_s.dropna(), bins=len(edges) - 1, range=(0, edges[-1]))
    return counts


def _draw_passes(ax: "Axes", passes: pd.DataFrame) -> None:
    spans_h = np.column_stack([passes.rise_s, passes.set_s - passes.rise_s]) / 3600
    ax.broken_barh(
        spans_h.tolist(),
        (0, 1),
        transform=ax.get_xaxis_transform(),
        label="pass over one place",
        color=_PASS,
        linewidth=0.8,  # the edge keeps a short pass visible
    )


def _check_columns(name: str, table: pd.DataFrame, source: str, needed: list[str]) -> None:
    checks.instance(name, table, pd.DataFrame)
    missing = [column for column in needed if column not in table]
    if missing:
        raise ValueError(f"{name} must be a table from {source}, and this one lacks the columns {missing}")


def _unbroken(longitudes: "pd.Series[float]") -> Array:
    """Longitudes that start after the widest gap between them, so that a map may span the date line."""
    east = (longitudes.to_numpy() + 180) % 360 - 180
    ordered = np.sort(east)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west = ordered[gaps.argmax()] if gaps.max() > 60 else -180
    return np.where(east < west, east + 360, east)


@cache
def _coastline() -> Array:
    """The edges that only one country has, without those where the date line or the South Pole cuts an outline."""
    uses: Counter[tuple[tuple[float, ...], ...]] = Counter()
    for shape in countries().values():
        for polygon in polygons_of(shape):
            for ring in polygon:
                corners = map(tuple, ring.tolist())
                uses.update(tuple(sorted(edge)) for edge in pairwise(corners))
    edges = np.array([edge for edge, count in uses.items() if count == 1 and edge[0] != edge[1]])
    on_date_line = (np.abs(edges[:, :, 0]) >= 179.9).all(axis=1)
    at_pole = (np.abs(edges[:, :, 1]) >= 90).all(axis=1)
    return edges[~(on_date_line | at_pole)]
