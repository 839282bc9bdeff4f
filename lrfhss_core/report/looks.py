"""The keywords for `relplot` that notebooks 02 to 05 still use."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import same_color
from matplotlib.figure import Figure

from .drawing import FAMILY_COLOURS, FAMILY_DASHES, legend, palette
from .page import _space_ticks

_DASHES = tuple(FAMILY_DASHES.values())
_AUTHORS = {"linestyle": "", "marker": "D", "markersize": 3.5, "markeredgecolor": "k", "markeredgewidth": 0.6}


def look(table: pd.DataFrame, hue: str = "family", style: str | None = None) -> dict[str, Any]:
    """Arguments for seaborn's `relplot` that draw each row as it is, with the project's colours and dashes.

    `hue` and `style` are the columns that choose a curve's colour and its dashes. They may be the same column.
    """
    colours = palette(table[hue].unique())
    style = style or (hue if len(colours) > 4 else None)  # colour alone does not tell so many apart
    styles = list(table[style].unique()) if style else []
    if style != hue and len(styles) > len(_DASHES):
        raise ValueError(f"{style} has {len(styles)} values, and dashes can tell at most {len(_DASHES)} apart")
    dashes = {name: _DASHES[place % len(_DASHES)] for place, name in enumerate(styles)}
    return {"hue": hue, "palette": colours, "style": style, "dashes": dashes, "estimator": None, "legend": False}


def finish(
    grid: sns.FacetGrid, look: Mapping[str, Any], extra: Mapping[str, Any] | None = None, **axes_settings: Any
) -> Figure:
    """Fit the curves of seaborn's `relplot` to the page, and give them their bands, plain ticks and a legend.

    In a figure that is one column wide, the panels stand one above another.

    Parameters
    ----------
    grid
        What `relplot` gave. If its table has the columns `y_low` and `y_high`, for the `y` that it draws, they are
        the bands. The values in a column `authors` are marked as the points of the paper's authors.
    look
        The arguments from `look` that `relplot` was given.
    extra
        More entries for the legend, as in `legend`.
    **axes_settings
        Settings of every panel, such as `xscale="log"` or `ylabel="packets"`.
    """
    table, figure, axes = grid.data, grid.figure, grid.axes.ravel()
    if not table.index.is_unique:  # seaborn has then joined the rows that share a label
        raise ValueError("relplot needs a table whose rows have labels of their own: use reset_index(drop=True)")
    x, y = axes[-1].get_xlabel(), axes[0].get_ylabel()
    panels = [part for _, part in grid.facet_data()]
    floor = 0 if axes_settings.get("yscale") == "log" else -np.inf
    if not all(part[y].between(floor, np.inf, "neither").any() for part in panels if len(part)):
        axes_settings |= {"xscale": "linear", "yscale": "linear"}  # a log scale with nothing to show is an error
    for ax, part in zip(axes, panels, strict=True):
        _add_bands(ax, part.sort_values(x), x, y, look)
    for ax in axes:  # only now, since a limit on one panel fixes the axis that it shares
        ax.set_title(ax.get_title().split(" = ", 1)[-1], parse_math=False)
        ax.set(**{"xlabel": x, "ylabel": y} | axes_settings)
        ax.grid(color="0.92")
    inches = _fit_to_page(grid)
    for ax in axes:
        if "xticks" not in axes_settings and pd.api.types.is_numeric_dtype(table[x]):
            _space_ticks(ax.xaxis, most=int(1.5 * inches) + 1)
        if "yticks" not in axes_settings and ax.get_yscale() == "log":
            _space_ticks(ax.yaxis, most=9)
    marks = {"the authors' points": _AUTHORS | {"color": "w"}} if "authors" in table and table.authors.count() else {}
    legend(figure, {**_entries(look), **marks, **(extra or {})})
    return figure


def _add_bands(ax: Axes, part: pd.DataFrame, x: str, y: str, look: Mapping[str, Any]) -> None:
    for line in ax.lines if len(look["palette"]) > 2 and "markers" not in look else []:
        if same_color(line.get_color(), FAMILY_COLOURS["driver"]):
            line.set_linewidth(2.4)  # any large family's curve lies on driver's
    for (name, _), curve in part.groupby([look["hue"], look["style"] or look["hue"]], observed=True):
        colour = look["palette"][name]
        if f"{y}_low" in curve:
            band = curve[x], curve[f"{y}_low"], curve[f"{y}_high"]
            ax.fill_between(*band, color=colour, alpha=0.25, linewidth=0)
            if len(curve) < 5:  # a point that stands alone has no band
                ax.vlines(*band, color=colour, linewidth=0.8)
        if len(curve) < 5 and not look.get("markers"):
            ax.plot(curve[x], curve[y], "o", color=colour, markersize=4)
        if "authors" in curve and curve.authors.count():
            ax.plot(curve[x], curve.authors, color=colour, zorder=3, **_AUTHORS)  # type: ignore[arg-type]


def _fit_to_page(grid: sns.FacetGrid) -> float:
    """Lay the panels out at the theme's width, and give the width of one."""
    width, axes = plt.rcParams["figure.figsize"][0], grid.axes.ravel()
    columns = 1 if width < 5 else axes[0].get_gridspec().ncols
    rows = -(-len(axes) // columns)
    grid.figure.set_size_inches(width := max(width, 2.2 * columns), 0.8 + rows * (2.6 if rows == 1 else 2.3))
    grid.figure.set_layout_engine("constrained")
    for place, (ax, cell) in enumerate(zip(axes, grid.figure.add_gridspec(rows, columns), strict=False)):
        ax.set_subplotspec(cell)
        ax.tick_params(labelbottom=True, labelleft=place % columns == 0 or ax.yaxis.get_tick_params()["labelleft"])
        ax.xaxis.label.set_visible(place >= len(axes) - columns)
        ax.yaxis.label.set_visible(place % columns == 0)
    return width / columns


def _entries(look: Mapping[str, Any]) -> dict[Any, dict[str, Any]]:
    styles = {name: {"dashes": dashes} for name, dashes in look["dashes"].items()}
    for name, marker in look.get("markers", {}).items():
        styles[name] |= {"marker": marker, "markersize": 4, "markerfacecolor": "none"}
    entries = {name: {"color": colour} for name, colour in look["palette"].items()}
    if look["style"] == look["hue"]:
        return {name: entry | styles[name] for name, entry in entries.items()}
    grey = "0.3" if len(styles) > 1 else "none"  # the sample of a lone style would look like one more curve
    return entries | {name: style | {"color": grey} for name, style in styles.items()}
