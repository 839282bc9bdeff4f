"""Fitting a seaborn grid to a journal's page: its panels, titles, ticks and legend."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from .drawing import NARROW_INCHES, place_legend
from .grids import axis_labels, legend_entries

_LEAST_PANEL_INCHES = 2.2


def fit_to_page(grid: sns.FacetGrid) -> None:
    """Lay a seaborn grid out at the width that `Output` has set, with plain ticks and the legend underneath.

    Call it last, once the scales and the labels are set. In a figure that is one column wide, the panels stand one
    above another. The legend has seaborn's own entries, and then whatever else was drawn with a `label`. In a title
    or the legend, a number keeps the name of its column ("demodulators = 100"), while a word stands alone ("DR8").

    Parameters
    ----------
    grid
        What `seaborn.relplot` gave.

    Examples
    --------
    >>> table = pd.DataFrame({"family": "driver", "load": [100, 1000], "packets": [99, 870]})
    >>> grid = sns.relplot(table, kind="line", x="load", y="packets", col="family")
    >>> fit_to_page(grid.set(xscale="log"))
    >>> grid.ax.get_title()
    'driver'
    """
    panel_inches = _arrange_panels(grid)
    for ax in grid.axes.flat:
        ax.set_title(_short_title(ax.get_title(), grid.data), parse_math=False)
        ax.grid(color="0.92")
        _set_ticks(ax, panel_inches)
    _move_legend_under(grid)


def _arrange_panels(grid: sns.FacetGrid) -> float:
    """Lay the panels out at the theme's width, and give the width of one."""
    axes = grid.axes.ravel()
    page_inches = plt.rcParams["figure.figsize"][0]
    columns = 1 if page_inches < NARROW_INCHES else axes[0].get_gridspec().ncols
    rows = math.ceil(len(axes) / columns)
    width = max(page_inches, _LEAST_PANEL_INCHES * columns)
    row_inches = 2.6 if rows == 1 else 2.3
    grid.figure.set_size_inches(width, 0.8 + rows * row_inches)
    grid.figure.set_layout_engine("constrained")

    x_label, y_label = axis_labels(grid)
    cells = grid.figure.add_gridspec(rows, columns)
    for place, ax in enumerate(axes):
        at_left = place % columns == 0
        at_bottom = place >= len(axes) - columns
        ax.set_subplotspec(cells[place])
        ax.set_xlabel(x_label, visible=at_bottom)
        ax.set_ylabel(y_label, visible=at_left)
        ax.tick_params(labelbottom=True)
        if at_left:
            ax.tick_params(labelleft=True)
    return float(width / columns)


def _short_title(title: str, table: pd.DataFrame) -> str:
    """Seaborn's "family = driver | demodulators = 100" becomes "driver, demodulators = 100"."""
    parts = []
    for part in title.split(" | "):
        column, equals, value = part.partition(" = ")
        parts.append(_label(table, column, value) if equals and column in table else part)
    return ", ".join(parts)


def _label(table: pd.DataFrame, column: str, value: str) -> str:
    is_number = column in table and pd.api.types.is_numeric_dtype(table[column])
    return f"{column} = {value}" if is_number else value


def _move_legend_under(grid: sns.FacetGrid) -> None:
    entries = legend_entries(grid)
    samples = [entry.sample for entry in entries]
    labels = [_label(grid.data, entry.column, entry.value) for entry in entries]
    listed = {entry.value for entry in entries} | {entry.column for entry in entries}
    for ax in grid.axes.flat:
        for sample, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if label not in listed:
                listed.add(label)
                samples.append(sample)
                labels.append(label)
    if grid.legend is not None:
        grid.legend.remove()
    place_legend(grid.figure, samples, labels)


def _set_ticks(ax: Axes, panel_inches: float) -> None:
    """Space the ticks that matplotlib would choose. Those that were set by hand, or that name categories, stay."""
    if isinstance(ax.xaxis.get_major_locator(), AutoLocator | LogLocator):
        _space_ticks(ax.xaxis, most=int(1.5 * panel_inches) + 1)
    if isinstance(ax.yaxis.get_major_locator(), LogLocator):
        _space_ticks(ax.yaxis, most=9)


def _space_ticks(axis: Axis, most: int) -> None:
    """Label an axis with plain numbers, and with no more of them than fit."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high > 5 * low:
        axis.set_major_locator(_log_ticks(low, high, most))
    else:
        axis.set_major_locator(_even_ticks(high, most))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}".replace("-", "−")))
    axis.set_minor_locator(NullLocator())


def _log_ticks(lowest: float, highest: float, most: int) -> LogLocator:
    """Three ticks a decade if they fit, or else two, or else one. A short axis needs two in any case."""
    decades = np.log10(highest / lowest)
    room = most - 1 if highest < 2000 else most - 2  # these ticks are unevenly spaced, and long labels need more room
    if 3 * decades <= room:
        return LogLocator(subs=(1, 2, 5), numticks=99)
    if 2 * decades <= room or decades < 1.9:
        return LogLocator(subs=(1, 3), numticks=99)
    return LogLocator(numticks=most)


def _even_ticks(highest: float, most: int) -> MaxNLocator:
    """Evenly spaced round numbers. Long labels need more room, so they get fewer ticks, from more steps."""
    intervals = most + 1 if highest < 1000 else most - 1
    steps = [1, 2, 5, 10] if highest < 10**5 else [1, 2, 2.5, 5, 10]
    return MaxNLocator(intervals, steps=steps)
