"""The look of the figures, and how they are saved with their numbers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# From the palettes of Okabe and Ito, and of Tol, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#999933", "#882255", "#000000")
_FAMILIES = "driver", "li-fan-2l", "lem-green", "li-fan-2l-4x", "li-fan-3l", "hash", "lem-green-2x", "li-fan-3l-4x"
FAMILY_COLOURS = dict(zip((*_FAMILIES, "designed"), COLOURS, strict=True))
OUTCOME_COLOURS = {
    "packet": "#009E73", "headerless": "#56B4E9", "collided": "#D55E00", "header_dropped": "#882255",
    "discarded": "#BBBBBB",
}  # fmt: skip
_OTHERS = ("#332288", "#44AA99", "#AA4499", "#DDAA33", "#777777", "#CC6677", "#117733")  # what is no named family
_DASHES = (
    "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)), (0, (1, 3)), (0, (4, 1, 1, 1, 1, 1)),
    (0, (3, 4)),
)  # fmt: skip


class Output:
    """A folder for a notebook's figures and tables. Making one sets the theme."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        settings: dict[str, Any] = {
            "figure.constrained_layout.use": True,
            "figure.dpi": 110,
            "pdf.fonttype": 42,
            "legend.frameon": False,
        }
        settings |= {"axes.spines.top": False, "axes.spines.right": False, "font.family": "DejaVu Sans"}
        sns.set_theme("paper", "ticks", list(_OTHERS), rc=settings)
        for option, value in {"max_colwidth": 200, "max_columns": 30, "width": 250}.items():
            pd.set_option(f"display.{option}", value)

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Write a table as CSV, and give it back to be shown."""
        named = any(table.index.names)
        table.to_csv(self._folder / f"{name}.csv", index=named, float_format="%.6g", lineterminator="\n")
        return table

    def figure(self, name: str, figure: Figure, numbers: pd.DataFrame) -> None:
        """Write a figure as PNG and PDF, and the numbers behind it as CSV; then show it."""
        figure.savefig(self._folder / f"{name}.png", dpi=200, metadata={"Software": None})
        figure.savefig(self._folder / f"{name}.pdf", metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"]))
        self.table(name, numbers)
        plt.show()


def palette(names: Any) -> dict[Any, str]:
    """A colour for each name. A family has its own throughout."""
    others = [name for name in dict.fromkeys(names) if name not in FAMILY_COLOURS]
    return {name: FAMILY_COLOURS.get(name) or _OTHERS[others.index(name) % len(_OTHERS)] for name in names}


def legend(figure: Figure, entries: Mapping[Any, Mapping[str, Any]], place: Any = "outside lower center") -> None:
    """A legend under the figure, where it covers nothing, from each label's line settings."""
    handles = [Line2D([], [], label=str(label), **settings) for label, settings in entries.items()]
    for rows in range(1, len(handles) + 1):
        drawn = figure.legend(handles=handles, loc=place, ncols=-(-len(handles) // rows))
        if rows == len(handles) or drawn.get_window_extent().width <= figure.bbox.width:
            break
        drawn.remove()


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
    """Curves with their bands (the columns `y_low` and `y_high`), side by side in panels.

    `x` and `y` are a column and its label; `panels` is a column and a title with "{}" for its value.
    """
    styles = list(table[style].unique()) if style else []
    if len(styles) > len(_DASHES):
        raise ValueError(f"{style} has {len(styles)} values, and dashes can tell at most {len(_DASHES)} apart")
    dashes = dict(zip(styles, _DASHES, strict=False))
    parts = list(table.groupby(panels[0], sort=False)) if panels else [(None, table)]
    figure, axes = plt.subplots(1, len(parts), figsize=(max(7, 2.4 * len(parts)), 3.4), sharey=share_y, squeeze=False)
    colours = palette(table[hue].unique())
    floor = 0 if axes_settings.get("yscale") == "log" else -np.inf
    if not all(part[y[0]].between(floor, np.inf, "neither").any() for _, part in parts):
        axes_settings |= {"xscale": "linear", "yscale": "linear"}  # a log scale with nothing to show is an error
    for ax, (value, part) in zip(axes[0], parts, strict=True):
        for key, curve in part.sort_values(x[0]).groupby([hue, style] if style else [hue]):
            line = {"color": colours[key[0]], "linestyle": dashes.get(key[-1], "-"), "marker": "o" * (len(curve) < 4)}
            ax.plot(curve[x[0]], curve[y[0]], **line)
            if f"{y[0]}_low" in curve:
                band = curve[f"{y[0]}_low"], curve[f"{y[0]}_high"]
                ax.fill_between(curve[x[0]], *band, color=colours[key[0]], alpha=0.25, linewidth=0)
        ax.set(**{"xlabel": x[1], "title": panels[1].format(value) if panels else ""} | axes_settings)
        ax.grid(color="0.92")
    axes[0, 0].set_ylabel(y[1])
    entries: dict[Any, Mapping[str, Any]] = {name: {"color": colour} for name, colour in colours.items()}
    legend(
        figure,
        entries | {name: {"color": "0.3", "linestyle": dash} for name, dash in dashes.items()} | dict(extra or {}),
    )
    return figure


def plot_intervals(table: pd.DataFrame, rows: str, x: tuple[str, str], panels: str, level: float = 1) -> Figure:
    """Measurements with their intervals (the columns `x_low` and `x_high`), one under another, beside a level."""
    parts, names = list(table.groupby(panels, sort=False)), list(table[rows].unique())
    figure, axes = plt.subplots(1, len(parts), figsize=(7, 1.1 + 0.27 * len(names)), sharey=True, squeeze=False)
    for ax, (title, part) in zip(axes[0], parts, strict=True):
        places = [names.index(name) for name in part[rows]]
        ax.axvline(level, color="0.7", linewidth=0.8)
        ax.hlines(places, part[f"{x[0]}_low"], part[f"{x[0]}_high"], color=_OTHERS[0])
        ax.plot(part[x[0]], places, "o", color=_OTHERS[0], markersize=3.5)
        ax.set(title=title, yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
        ax.grid(axis="y", color="0.92")
    figure.supxlabel(x[1], fontsize="medium")
    return figure


def draw_hops(ax: Axes, start: Any, end: Any, channel: Any, colours: Any, height: float = 0.9) -> None:
    """Hops as bars in time and frequency."""
    left, right, middle = (np.asarray(values, float) for values in (start, end, channel))
    low, high = middle - height / 2, middle + height / 2
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    ax.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0))
    ax.autoscale_view()


def swatches(colours: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Entries of a legend for filled shapes."""
    return {name: {"color": colour, "linewidth": 6, "solid_capstyle": "butt"} for name, colour in colours.items()}
