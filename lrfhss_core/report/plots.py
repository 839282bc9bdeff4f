"""Two kinds of figure that are drawn in one call: curves with their bands, and a list of measurements."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .drawing import FAMILY_DASHES, GENERAL_COLOURS, palette
from .grids import FEW_POINTS, add_bands
from .page import fit_to_page

_DASHES = tuple(FAMILY_DASHES.values())
_MARKERS = "os^Dv<>PXh*"  # eleven, so that shapes, dashes and colours do not repeat together
_MOST_BY_COLOUR_ALONE = 4


def plot_curves(
    table: pd.DataFrame,
    x: tuple[str, str],
    y: tuple[str, str],
    *,
    hue: str = "family",
    style: str | None = None,
    panels: tuple[str, str] | None = None,
    extra: Mapping[str, Mapping[str, Any]] | None = None,
    share_y: bool = True,
    **axes_settings: Any,
) -> Figure:
    """Draw curves with their bands, side by side in panels.

    This is seaborn's `relplot` in the project's colours, followed by `add_bands` and `fit_to_page`. Curves take turns
    in carrying a marker, so that one that lies under another still shows.

    Parameters
    ----------
    table
        A row for each point. The bands are its columns `y_low` and `y_high`, if it has them.
    x, y
        A column and its label.
    hue, style
        The columns that choose a curve's colour and its dashes. They may be the same column.
    panels
        A column, and a title with "{}" for its value.
    extra
        More entries for the legend, as in `legend`.
    share_y
        Whether the panels have one vertical axis.
    **axes_settings
        Settings of every panel, such as `xscale="log"`. The scales stay linear if a panel has nothing to show.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, for `Output.figure`.
    """
    x_column, x_label = x
    y_column, y_label = y
    table = table.reset_index(drop=True)
    table[y_column] = table[y_column].fillna(np.inf)  # seaborn skips both, but fails if all are missing
    if panels:
        panel_column, title = panels
        table["panel"] = table[panel_column].map(title.format).astype(str)
    dashes = _dashes(table, hue, style)
    with plt.rc_context({"text.parse_math": False}):  # seaborn draws the user's words before `fit_to_page` sees them
        grid = sns.relplot(
            table,
            kind="line",
            x=x_column,
            y=y_column,
            hue=hue,
            style=style or hue,
            col="panel" if panels else None,
            palette=palette(table[hue]),
            dashes=dashes,
            markers=dict(zip(dashes, cycle(_MARKERS))) if len(dashes) > 1 else None,
            estimator=None,
            legend="full",
            facet_kws={"sharex": False, "sharey": share_y, "legend_out": False},
        )
    for line in grid.legend.legend_handles:
        _hollow_markers(line)
    for ax in grid.axes.flat:
        _take_turns_in_marking(ax)
    add_bands(grid)

    for label, settings in (extra or {}).items():
        grid.axes.flat[0].add_artist(Line2D([], [], label=label, **settings))
    if _has_a_blank_panel(grid, y_column, axes_settings.get("yscale")):
        axes_settings |= {"xscale": "linear", "yscale": "linear"}  # a log scale with nothing to show is an error
    grid.set(**{"xlabel": x_label, "ylabel": y_label} | axes_settings)
    fit_to_page(grid)
    figure: Figure = grid.figure
    return figure


def _dashes(table: pd.DataFrame, hue: str, style: str | None) -> dict[Any, tuple[float, ...]]:
    """The dashes for each style. Without a style, lines are solid as long as their colours tell them apart."""
    names = list(table[style or hue].unique())
    if style is None and len(names) <= _MOST_BY_COLOUR_ALONE:
        return dict.fromkeys(names, ())
    if style not in (None, hue) and len(names) > len(_DASHES):
        raise ValueError(f"{style} has {len(names)} values, and dashes can tell at most {len(_DASHES)} apart")
    return dict(zip(names, cycle(_DASHES)))


def _hollow_markers(line: Line2D) -> None:
    line.set(markerfacecolor="none", markeredgecolor=line.get_color(), markeredgewidth=0.9)
    line.set_markersize(4)


def _take_turns_in_marking(ax: Axes) -> None:
    """Mark only some points of each curve, and other points for each."""
    curves = [line for line in ax.lines if np.size(line.get_xdata())]
    for turn, line in enumerate(curves):
        _hollow_markers(line)
        points = np.size(line.get_xdata())
        every = 1
        if points > FEW_POINTS:
            every = min(len(curves), points // 2)  # a turn for each curve, but at least two markers
            every = max(every, points // 6)  # and not many more than six
        stride = max(1, every // len(curves))
        line.set_markevery((turn * stride % every, every))


def _has_a_blank_panel(grid: sns.FacetGrid, y: str, y_scale: str | None) -> bool:
    floor = 0 if y_scale == "log" else -np.inf
    shown = [panel[y].between(floor, np.inf, inclusive="neither") for _, panel in grid.facet_data()]
    return not all(points.any() for points in shown)


def plot_intervals(table: pd.DataFrame, rows: str, x: tuple[str, str], panels: str, level: float = 1) -> Figure:
    """Draw measurements with their intervals, one under another, beside a level to compare them with.

    Parameters
    ----------
    table
        A row for each measurement. The ends of its interval are the columns `x_low` and `x_high`.
    rows
        The column that names a measurement.
    x
        The column of the measurements, and its label.
    panels
        The column that chooses a measurement's panel.
    level
        Where a vertical line is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, for `Output.figure`.
    """
    column, label = x
    parts = list(table.groupby(panels, sort=False))
    names = list(table[rows].unique())
    colour = GENERAL_COLOURS[0]
    figure, axes = plt.subplots(1, len(parts), figsize=(7, 1.1 + 0.27 * len(names)), sharey=True, squeeze=False)
    for ax, (title, part) in zip(axes[0], parts, strict=True):
        places = [names.index(name) for name in part[rows]]
        ax.axvline(level, color="0.7", linewidth=0.8)
        ax.hlines(places, part[f"{column}_low"], part[f"{column}_high"], color=colour)
        sns.scatterplot(x=part[column].to_numpy(), y=places, color=colour, s=14, linewidth=0, ax=ax)
        ax.set_title(str(title), parse_math=False)
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.set_ylim(len(names) - 0.5, -0.5)
        ax.grid(axis="y", color="0.92")
    figure.supxlabel(label, fontsize="medium")
    return figure
