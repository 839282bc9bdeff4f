"""The look of the figures."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# From the palettes of Okabe and Ito, and of Tol, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#999933", "#882255", "#000000")
_FAMILIES = "driver", "li-fan-2l", "lem-green", "li-fan-2l-4x", "li-fan-3l", "hash", "lem-green-2x", "li-fan-3l-4x"
FAMILY_COLOURS = dict(zip((*_FAMILIES, "designed"), COLOURS, strict=True))
OUTCOME_COLOURS = {
    "packet": "#009E73", "headerless": "#56B4E9", "collided": "#D55E00", "header_dropped": "#882255",
    "discarded": "#BBBBBB", "too_weak": "#E69F00", "preempted": "#332288",
}  # fmt: skip
_OTHERS = ("#332288", "#44AA99", "#AA4499", "#DDAA33", "#777777", "#CC6677", "#117733")  # what is no named family
_DASHES = (
    "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)), (0, (1, 3)), (0, (4, 1, 1, 1, 1, 1)),
    (0, (3, 4)),
)  # fmt: skip
_MARKERS = "os^Dv<>PXh*"  # eleven, so that shapes, dashes and colours do not repeat together
_THEME: dict[str, Any] = {
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "pdf.fonttype": 42,  # publishers refuse matplotlib's default, Type 3
    "font.family": "DejaVu Sans",
    **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize", "legend.title_fontsize"], 9.6),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 8.8),
    **dict.fromkeys(["text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], "0.15"),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
    "axes.axisbelow": True,
    "axes.prop_cycle": plt.cycler(color=_OTHERS),  # type: ignore[attr-defined]
    "legend.handlelength": 3,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "lines.solid_capstyle": "round",
    "patch.edgecolor": "w",
    "patch.force_edgecolor": True,
    "patch.linewidth": 0.8,
}


def set_theme() -> None:
    plt.style.use(_THEME)


def palette(names: Any) -> dict[Any, str]:
    """A colour for each name. A family has its own throughout."""
    names = list(dict.fromkeys(names))
    others = [name for name in names if name not in FAMILY_COLOURS]
    spare = _OTHERS
    if "driver" in names:  # the first of the others is too like driver's blue
        spare = (*(() if "designed" in names else ("#000000",)), *_OTHERS[2:], *_OTHERS[1::-1])
    return {name: FAMILY_COLOURS.get(name) or spare[others.index(name) % len(spare)] for name in names}


def legend(figure: Figure, entries: Mapping[Any, Mapping[str, Any]], place: Any = "outside lower center") -> None:
    """A legend under the figure, where it covers nothing, from each label's line settings."""
    handles = [Line2D([], [], **settings) for settings in entries.values()]
    for rows in range(1, len(handles) + 1):
        drawn = figure.legend(handles, ["?"] * len(handles), loc=place, ncols=-(-len(handles) // rows))
        for text, label in zip(drawn.get_texts(), entries, strict=True):
            text.set(text=str(label), parse_math=False)  # matplotlib would read "$" as mathematics, and hide "_name"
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
    """Draw curves with their bands, side by side in panels.

    Curves take turns in carrying a marker, so that one that lies under another still shows.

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
        Settings of every panel, such as `xscale="log"`.
    """
    colours = palette(table[hue].unique())
    style = style or (hue if len(colours) > 4 else None)  # colour alone does not tell so many apart
    styles = list(table[style or hue].unique())
    if style not in (None, hue) and len(styles) > len(_DASHES):
        raise ValueError(f"{style} has {len(styles)} values, and dashes can tell at most {len(_DASHES)} apart")
    looks = {name: _look(place, bool(style), len(styles) > 1) for place, name in enumerate(styles)}
    keys = list(dict.fromkeys([hue, style or hue]))
    parts = list(table.groupby(panels[0], sort=False)) if panels else [(None, table)]
    figure, axes = plt.subplots(1, len(parts), figsize=(max(7, 2.4 * len(parts)), 3.4), sharey=share_y, squeeze=False)
    floor = 0 if axes_settings.get("yscale") == "log" else -np.inf
    if not all(part[y[0]].between(floor, np.inf, "neither").any() for _, part in parts):
        axes_settings |= {"xscale": "linear", "yscale": "linear"}  # a log scale with nothing to show is an error
    for ax, (value, part) in zip(axes[0], parts, strict=True):
        curves = part.sort_values(x[0]).groupby(keys, observed=True)
        for turn, (key, curve) in enumerate(curves):
            every = max(min(curves.ngroups, len(curve) // 2), len(curve) // 6) if len(curve) > 4 else 1
            line = {"color": colours[key[0]], "markevery": (turn * max(1, every // curves.ngroups) % every, every)}
            ax.plot(
                curve[x[0]],
                curve[y[0]],
                **looks[key[-1]] | line | ({"marker": "o"} if len(styles) == every == 1 else {}),
            )
            if f"{y[0]}_low" in curve:
                band = curve[f"{y[0]}_low"], curve[f"{y[0]}_high"]
                ax.fill_between(curve[x[0]], *band, color=colours[key[0]], alpha=0.25, linewidth=0)
                if every == 1:  # a point that stands alone has no band
                    ax.vlines(curve[x[0]], *band, color=colours[key[0]], linewidth=0.8)
        ax.set_title(panels[1].format(value) if panels else "", parse_math="$" not in str(value))
        ax.set(**{"xlabel": x[1]} | axes_settings)
        ax.grid(color="0.92")
    for ax in axes[0]:
        if "xticks" not in axes_settings and pd.api.types.is_numeric_dtype(table[x[0]]):
            _space_ticks(ax.xaxis, most=int(1.5 * figure.get_figwidth() / len(parts)) + 1)
        if "yticks" not in axes_settings and ax.get_yscale() == "log":
            _space_ticks(ax.yaxis, most=9)
    axes[0, 0].set_ylabel(y[1])
    if len(keys) == 1:
        entries = {name: looks[name] | {"color": colour} for name, colour in colours.items()}
    else:
        entries = {name: {"color": colour} for name, colour in colours.items()}
        grey = "0.3" if len(looks) > 1 else "none"  # the sample of a lone style would look like one more curve
        entries |= {name: look | {"color": grey} for name, look in looks.items()}
    legend(figure, {**entries, **(extra or {})})
    return figure


def _look(place: int, dashed: bool, marked: bool) -> dict[str, Any]:
    return {
        "linestyle": _DASHES[place % len(_DASHES)] if dashed else "-",
        "marker": _MARKERS[place % len(_MARKERS)] if marked else "",
        "markersize": 4,
        "markerfacecolor": "none",
        "markeredgewidth": 0.9,
    }


def _space_ticks(axis: Axis, most: int) -> None:
    """Label an axis with plain numbers, and with no more of them than fit."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high > 5 * low:
        decades = np.log10(high / low)
        fitting = (steps for steps in ((1, 2, 5), (1, 3)) if len(steps) * decades <= most - 2)
        steps = next(fitting, (1, 3) if decades < 1.9 else (1,))
        axis.set_major_locator(LogLocator(subs=steps, numticks=most if len(steps) == 1 else 99))
    else:
        round_steps = [1, 2, 5, 10] if high < 10**5 else [1, 2, 2.5, 5, 10]  # long labels need the room
        axis.set_major_locator(MaxNLocator(most + 1 if high < 1000 else most - 1, steps=round_steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}".replace("-", "−")))
    axis.set_minor_locator(NullLocator())


def plot_intervals(table: pd.DataFrame, rows: str, x: tuple[str, str], panels: str, level: float = 1) -> Figure:
    """Measurements with their intervals (the columns `x_low` and `x_high`), one under another, beside a level."""
    parts, names = list(table.groupby(panels, sort=False)), list(table[rows].unique())
    figure, axes = plt.subplots(1, len(parts), figsize=(7, 1.1 + 0.27 * len(names)), sharey=True, squeeze=False)
    for ax, (title, part) in zip(axes[0], parts, strict=True):
        places = [names.index(name) for name in part[rows]]
        ax.axvline(level, color="0.7", linewidth=0.8)
        ax.hlines(places, part[f"{x[0]}_low"], part[f"{x[0]}_high"], color=_OTHERS[0])
        ax.plot(part[x[0]], places, "o", color=_OTHERS[0], markersize=3.5)
        ax.set_title(str(title), parse_math=False)
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.set_ylim(len(names) - 0.5, -0.5)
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
