"""Reading a grid that seaborn's `relplot` has drawn, and adding the bands and marks that belong to its lines.

Nothing here is told the hue, the style or the palette. The grid's legend says which rows of the table make which line,
and each line says its colour. What is added therefore agrees with whatever call made the grid.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

FEW_POINTS = 4  # a curve this short is drawn with its points
_DIAMOND: dict[str, Any] = {"marker": "D", "s": 12, "edgecolors": "k", "linewidths": 0.6, "zorder": 3}


class LegendEntry(NamedTuple):
    """An entry of seaborn's legend: the rows that have `value` in `column` are drawn like `sample`."""

    column: str
    value: str
    sample: Any


def legend_entries(grid: sns.FacetGrid) -> list[LegendEntry]:
    """The entries of a grid's legend. Its title names their column, or else a heading stands above each column's."""
    if grid.legend is None:
        return []
    column = grid.legend.get_title().get_text()
    entries = []
    for text, sample in zip(grid.legend.get_texts(), grid.legend.legend_handles, strict=True):
        is_heading = sample.get_linewidth() == 0 or sample.get_markersize() == 0
        if is_heading:
            column = text.get_text()
        else:
            entries.append(LegendEntry(column, text.get_text(), sample))
    return entries


def axis_labels(grid: sns.FacetGrid) -> tuple[str, str]:
    """The labels of the horizontal and the vertical axis, which seaborn puts on the outer panels only."""
    return grid.axes.flat[-1].get_xlabel(), grid.axes.flat[0].get_ylabel()


def add_bands(grid: sns.FacetGrid) -> None:
    """Give each line of a seaborn grid its interval and the authors' points, in the line's own colour and panel.

    For a line of the column `y`, the band runs from the column `y_low` to `y_high`. The values in a column `authors`
    are marked by diamonds. The table may lack any of these. A line of up to four points also gets a dot and a bar
    for each, since a point that stands alone shows neither as a line nor as a band.

    Parameters
    ----------
    grid
        What `seaborn.relplot` gave for `kind="line"`, before its axes are labelled anew.

    Raises
    ------
    ValueError
        If seaborn has averaged different rows into one point, because the call does not tell their curves apart.
        No interval of the table would then be that point's.

    Examples
    --------
    >>> table = pd.DataFrame({"family": ["driver", "hash"], "load": 100, "packets": [90, 80]})
    >>> table = table.assign(packets_low=[88, 77], packets_high=[92, 83])
    >>> grid = sns.relplot(table, kind="line", x="load", y="packets", hue="family", palette="Set2")
    >>> add_bands(grid)
    """
    x, y = _columns_drawn(grid)
    marked = False
    for ax, line, rows in drawn_curves(grid):
        colour = line.get_color()
        if f"{y}_low" in rows:
            band = rows[x], rows[f"{y}_low"], rows[f"{y}_high"]
            ax.fill_between(*band, color=colour, alpha=0.25, linewidth=0)
            if len(rows) <= FEW_POINTS:
                ax.vlines(*band, color=colour, linewidth=0.8)
        if len(rows) <= FEW_POINTS and line.get_marker() == "None":
            line.set(marker="o", markersize=4, markeredgecolor=colour)
        if "authors" in rows and rows.authors.count():
            points = rows.dropna(subset="authors")
            ax.scatter(points[x], points.authors, color=colour, **_DIAMOND)
            marked = True
    if marked:
        grid.axes.flat[0].scatter([], [], color="w", label="the authors' points", **_DIAMOND)


def drawn_curves(grid: sns.FacetGrid) -> list[tuple[Axes, Line2D, pd.DataFrame]]:
    """Find the rows of the table behind each line of a seaborn grid, in order to mark a curve wherever it is drawn.

    Parameters
    ----------
    grid
        What `seaborn.relplot` gave for `kind="line"`, before its axes are labelled anew or more lines are added.

    Returns
    -------
    list of tuple
        For each line, its panel, the line itself, and its rows from left to right.

    Raises
    ------
    ValueError
        As `add_bands` does.
    """
    x, y = _columns_drawn(grid)
    entries = legend_entries(grid)
    drawn = []
    for ax, (_, panel) in zip(grid.axes.flat, grid.facet_data(), strict=True):
        curves = [_one_row_a_point(rows, x, y) for rows in _split_into_curves(panel, entries, y)]
        lines = [line for line in ax.lines if _is_curve(line, ax)]
        if len(lines) != len(curves) or not all(map(_shows, lines, [rows[y] for rows in curves])):
            raise ValueError(
                "the grid's lines are not those that its legend lists: call relplot with kind='line' and "
                "legend='full', and add other lines after the bands"
            )
        drawn += [(ax, line, rows) for line, rows in zip(lines, curves, strict=True)]
    return drawn


def _columns_drawn(grid: sns.FacetGrid) -> tuple[str, str]:
    """The columns `x` and `y`, with which seaborn has labelled the axes."""
    x, y = axis_labels(grid)
    for label in (x, y):
        if label not in grid.data:
            raise ValueError(f"the axis label {label!r} is no column of the table: label the axes after the bands")
    return x, y


def _split_into_curves(panel: pd.DataFrame, entries: list[LegendEntry], y: str) -> Iterator[pd.DataFrame]:
    """The rows of each curve of a panel, in the order in which seaborn draws them, which is that of its legend."""
    panel = panel[np.isfinite(panel[y].to_numpy(float, na_value=np.nan))]
    choices: dict[str, list[Any]] = {}
    for column, value, _ in entries:
        has_value = panel[column].astype(object).map(str) == value
        choices.setdefault(column, []).append(has_value.to_numpy(bool))
    every_row = np.ones(len(panel), bool)
    for conditions in product(*choices.values()):
        chosen = np.flatnonzero(np.all([every_row, *conditions], axis=0))
        if len(chosen):
            yield panel.iloc[chosen]


def _one_row_a_point(rows: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """A curve's rows from left to right. A point may be repeated, but two different ones may not share their `x`."""
    measured = [name for name in (y, f"{y}_low", f"{y}_high", "authors") if name in rows]
    points = rows.dropna(subset=x).drop_duplicates([x, *measured]).sort_values(x)
    repeated = points[points.duplicated(x, keep=False)]
    if len(repeated):
        at_one_x = repeated[repeated[x] == repeated[x].iloc[0]].drop(columns=measured)
        differing = [str(name) for name, values in at_one_x.items() if values.nunique() > 1]
        raise ValueError(
            f"one line joins rows that differ in {', '.join(differing) or y}: tell their curves apart by hue, style, "
            "row or col, and keep seaborn's legend"
        )
    return points


def _is_curve(line: Line2D, ax: Axes) -> bool:
    """The other lines are the empty samples of the legend, and reference lines that span the panel."""
    return np.size(line.get_xdata()) > 0 and line.get_transform() == ax.transData


def _shows(line: Line2D, values: "pd.Series[float]") -> bool:
    heights = np.sort(line.get_ydata())
    return len(heights) == len(values) and np.allclose(heights, np.sort(values.to_numpy(float)))
