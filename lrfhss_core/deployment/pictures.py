"""A map of the devices' results, and a timeline of passes and load. matplotlib is loaded only when they are drawn."""

from collections import Counter
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from . import places
from .places import countries, polygons_of
from .receivers import GroundStation, Stations, named_stations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS = 300  # the most devices that are drawn one by one
_DELIVERED, _LOST, _PASS = "#009E73", "#D55E00", "#BFD0E6"


def plot_map(
    devices: pd.DataFrame, column: str = "delivery", *, label: str | None = None, stations: Stations = None,
    ax: "Axes | None" = None,
) -> "Axes":  # fmt: skip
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
        Ground stations to mark, if they lie within the map.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    import matplotlib.pyplot as plt
    from matplotlib.collections import LineCollection

    table = places.checked(devices)
    numeric = list(table.select_dtypes(["number", "bool"]).columns)
    if column not in numeric:
        raise ValueError(checks.refusal("column", "one of " + ", ".join(map(repr, numeric)), column))
    north, east, values = table.latitude_deg.to_numpy(), _unbroken(table.longitude_deg), table[column].to_numpy(float)
    ax = ax or plt.subplots(figsize=(7, 4.5))[1]
    # The best is yellow, whether that is much delivery or little latency.
    colours = plt.get_cmap(
        "viridis_r" if str(column).startswith(("latency", "uplink", "age")) else "viridis"
    ).with_extremes(bad="0.7")
    size = max(np.ptp(east), np.ptp(north), 0.01)
    if len(table) <= _DOTS:
        drawn: Any = ax.scatter(east, north, 18, values, cmap=colours, plotnonfinite=True)
    else:
        side = size / np.clip(np.sqrt(len(table) / 12), 12, 120)
        edges = [each.min() + side * np.arange(np.ptp(each) // side + 2) for each in (north, east)]
        known = np.isfinite(values)
        count, valued, total = (
            np.histogram2d(north, east, edges, weights=by)[0] for by in (None, known, np.where(known, values, 0))
        )
        ax.pcolormesh(*edges[::-1], np.ma.masked_equal(count, 0) * 0 + 0.3, cmap="gray_r", vmin=0, vmax=1)
        means = np.ma.masked_array(total / np.maximum(valued, 1), valued == 0)
        drawn = ax.pcolormesh(*edges[::-1], means, cmap=colours.with_extremes(bad="none"), rasterized=True)
    if drawn.norm.vmin == drawn.norm.vmax:  # matplotlib would centre the scale, and so show a delivery of 110%
        drawn.set_clim(*sorted([0, drawn.norm.vmax or 1]))
    shore = np.concatenate([_coastline() + np.array([turn, 0]) for turn in (-360, 0, 360)])
    near = (np.abs(shore - [east.mean(), north.mean()]) < 1.2 * size + 15).all(axis=2).any(axis=1)
    ax.add_collection(LineCollection(list(shore[near]), colors="0.15", linewidths=0.6), autolim=False)
    margin = 0.06 * size if len(table) > 1 else 5
    ax.set(xlim=(east.min() - margin, east.max() + margin), xlabel="longitude (° east)", ylabel="latitude (° north)")
    ax.set_ylim(max(-90, north.min() - margin), min(90, north.max() + margin))
    ax.set_aspect(1 / max(0.25, np.cos(np.radians((north.min() + north.max()) / 2))))
    for name, station in named_stations(stations).items():
        _mark_station(ax, name, station)
    ax.xaxis.set_major_formatter(lambda degrees, _: f"{180 - (180 - degrees) % 360:g}".replace("-", "−"))
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)))
    bar.set_label(label or column, parse_math=False)
    return ax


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
    """
    import matplotlib.pyplot as plt

    _check_columns("messages", messages, "deliver", ["created_s", "sent_s", "delivered"])
    if passes is not None:
        _check_columns("passes", passes, "passes", ["rise_s", "set_s"])
    end_s = max(np.nan_to_num([messages.created_s.max(), messages.sent_s.max(), 1]))
    step_s = checks.number("step_s", step_s, end_s / 1e6, 1e9)
    edges = step_s * np.arange(end_s // step_s + 2)
    sent, arrived = (
        np.histogram(times.dropna(), len(edges) - 1, (0, edges[-1]))[0] / step_s
        for times in (messages.sent_s, messages.sent_s[messages.delivered])
    )
    ax = ax or plt.subplots(figsize=(7, 3))[1]
    if passes is not None:
        spans = np.column_stack([passes.rise_s, passes.set_s - passes.rise_s]) / 3600
        look: dict[str, Any] = {"color": _PASS, "linewidth": 0.8}  # the edge keeps a short pass visible
        ax.broken_barh(spans.tolist(), (0, 1), transform=ax.get_xaxis_transform(), label="pass over one place", **look)
    ax.stairs(arrived, edges / 3600, fill=True, color=_DELIVERED, linewidth=0, label="delivered")
    ax.stairs(sent, edges / 3600, baseline=arrived, fill=True, color=_LOST, linewidth=0, label="lost")
    ax.set(xlabel="time from the start (h)", ylabel="messages sent a second", xlim=(0, edges[-1] / 3600))
    ax.set_ylim(0, 1.05 * sent.max() or 1)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return ax


def _check_columns(name: str, table: pd.DataFrame, source: str, needed: list[str]) -> None:
    if missing := [column for column in needed if column not in checks.instance(name, table, pd.DataFrame)]:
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
    rings = (ring for shape in countries().values() for polygon in polygons_of(shape) for ring in polygon)
    uses = Counter(tuple(sorted(edge)) for ring in rings for edge in pairwise(map(tuple, ring.tolist())))
    edges = np.array([edge for edge, count in uses.items() if count == 1 and edge[0] != edge[1]])
    return edges[~(np.abs(edges) >= [179.9, 90]).all(axis=1).any(axis=1)]
