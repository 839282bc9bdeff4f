"""The theme, the colours and the legend that all figures share."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# From the palettes of Okabe and Ito, and of Tol, which colour-blind readers can tell apart.
FAMILY_COLOURS = {
    "driver": "#0072B2",
    "li-fan-2l": "#D55E00",
    "lem-green": "#009E73",
    "li-fan-2l-4x": "#E69F00",
    "li-fan-3l": "#CC79A7",
    "hash": "#56B4E9",
    "lem-green-2x": "#999933",
    "li-fan-3l-4x": "#882255",
    "designed": "#000000",
}
#: The dashes of each of the paper's families, as lengths of ink and of gap. Only driver's line is solid.
FAMILY_DASHES = {
    "driver": (),
    "hash": (4, 1.5),
    "lem-green": (1, 1.2),
    "lem-green-2x": (5, 1.2, 1, 1.2),
    "li-fan-2l": (8, 2),
    "li-fan-2l-4x": (1, 3),
    "li-fan-3l": (4, 1, 1, 1, 1, 1),
    "li-fan-3l-4x": (3, 4),
}
#: The colour of each outcome that a frame can have.
OUTCOME_COLOURS = {
    "packet": "#009E73",
    "headerless": "#56B4E9",
    "collided": "#D55E00",
    "header_dropped": "#882255",
    "discarded": "#BBBBBB",
    "too_weak": "#E69F00",
    "preempted": "#332288",
}
GENERAL_COLOURS = ("#332288", "#44AA99", "#AA4499", "#DDAA33", "#777777", "#CC6677", "#117733")
_UNLIKE_ANY_FAMILY = ("#000000", "#9440FF", "#8C8C8C", "#7A4B00", "#44AA99", "#332288", "#EE3377")
_THEME = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "pdf.fonttype": 42,  # publishers refuse matplotlib's default, Type 3
}
NARROW_INCHES = 5  # a narrower figure is meant for one column of a journal


def set_theme(width: float) -> None:
    """Draw all later figures in the project's theme, `width` inches wide."""
    sns.set_theme(
        context="paper",
        style="ticks",
        palette=GENERAL_COLOURS,
        font="DejaVu Sans",
        font_scale=1 if width > NARROW_INCHES else 0.85,
        color_codes=False,
        rc=_THEME | {"figure.figsize": (width, 3.4)},
    )
    warnings.filterwarnings("ignore", "The figure layout has changed to tight")  # seaborn's grids bring their own


def palette(names: Iterable[Any]) -> dict[Any, str]:
    """Choose a colour for each name, for seaborn's `palette`.

    Each of the paper's families has the same colour in every figure. Beside them, other names take colours that
    resemble none of theirs, starting with black. Seven other names can be told apart, and then the colours repeat.

    Parameters
    ----------
    names
        Any values, such as a column of a table. They may repeat.

    Returns
    -------
    dict
        The colour of each name, in the order in which the names first appear.

    Examples
    --------
    >>> palette(["driver", "mine", "driver"])
    {'driver': '#0072B2', 'mine': '#000000'}
    """
    names = list(dict.fromkeys(names))
    colours = {name: FAMILY_COLOURS[name] for name in names if name in FAMILY_COLOURS}
    choices = _UNLIKE_ANY_FAMILY if colours else GENERAL_COLOURS
    spare = [colour for colour in choices if colour not in colours.values()]
    others = [name for name in names if name not in colours]
    for place, name in enumerate(others):
        colours[name] = spare[place % len(spare)]
    return {name: colours[name] for name in names}


def legend(figure: Figure, entries: Mapping[Any, Mapping[str, Any]], place: Any = "outside lower center") -> None:
    """Add a legend to a figure, in as few rows as fit its width.

    Parameters
    ----------
    figure
        A matplotlib figure.
    entries
        For each label, the settings of its sample line, such as `{"color": "k", "marker": "x"}`.
    place
        The legend's `loc` in matplotlib. By default it lies under the figure, where it covers nothing.
    """
    samples = [Line2D([], [], **settings) for settings in entries.values()]
    place_legend(figure, samples, [str(label) for label in entries], place)


def place_legend(
    figure: Figure, samples: Sequence[Any], labels: Sequence[str], place: Any = "outside lower center"
) -> None:
    """As `legend`, for samples that are matplotlib's artists already."""
    for rows in range(1, len(samples) + 1):
        columns = math.ceil(len(samples) / rows)
        drawn = figure.legend(samples, ["?"] * len(samples), loc=place, ncols=columns)
        for text, label in zip(drawn.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)  # matplotlib would read "$" as mathematics, and hide "_name"
        if columns == 1 or drawn.get_window_extent().width <= figure.bbox.width:
            return
        drawn.remove()


def swatches(colours: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Make the entries of a `legend` for filled shapes.

    Parameters
    ----------
    colours
        The colour of each label.

    Returns
    -------
    dict
        For each label, the settings of a thick bar in its colour.
    """
    return {name: {"color": colour, "linewidth": 6, "solid_capstyle": "butt"} for name, colour in colours.items()}


def draw_hops(ax: Axes, start: Any, end: Any, channel: Any, colours: Any, height: float = 0.9) -> None:
    """Draw hops as bars in time and frequency.

    Parameters
    ----------
    ax
        The axes to draw in.
    start, end
        The times at which each hop starts and ends.
    channel
        The middle of each bar on the vertical axis.
    colours
        One colour for all hops, or one for each.
    height
        The height of a bar, in the units of `channel`.
    """
    left = np.asarray(start, float)
    right = np.asarray(end, float)
    low = np.asarray(channel, float) - height / 2
    high = np.asarray(channel, float) + height / 2
    corners = np.array([[left, low], [right, low], [right, high], [left, high]])
    bars = corners.transpose(2, 0, 1)  # hop, corner, coordinate
    ax.add_collection(PolyCollection(list(bars), facecolors=colours, linewidths=0))
    ax.autoscale_view()
