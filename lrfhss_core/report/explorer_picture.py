"""The explorer's picture: the air as each decoder sees it, and the share of packets against the number of devices."""

import io
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from .drawing import OUTCOME_COLOURS, draw_hops, legend, swatches

FIRST_S = 10
LAST_S = 15
SHOWN_OBWS = 64
_CURVE_COLOURS = ("#332288", "#CC6677", "#999933", "#000000")  # unlike those of the outcomes


class Picture:
    """A panel of hops for each decoder, and one of curves. The methods take a decoder by its place among `titles`.

    The axes, labels and legend are drawn only once, since text takes most of matplotlib's time.
    """

    def __init__(self, titles: Sequence[str], most_devices: int) -> None:
        figure = Figure(figsize=(10, 3.8), dpi=100, layout="constrained")
        *self._airs, self._curves = figure.subplots(1, len(titles) + 1)
        for ax, title in zip(self._airs, titles, strict=True):
            ax.set(xlim=(FIRST_S, LAST_S), ylim=(-1, SHOWN_OBWS), xlabel="time (s)", title=f"hops: {title}")
        self._airs[0].set_ylabel("channel (OBW)")

        self._curves.set(xlim=(0, most_devices), ylim=(0, 1.02), xlabel="devices", ylabel="packets / frames sent")
        self._curves.locator_params("x", nbins=4)
        self._curves.xaxis.set_major_formatter("{x:,.0f}")
        self._curves.grid(color="0.92")

        entries = swatches({name: colour for name, colour in OUTCOME_COLOURS.items() if name != "preempted"})
        entries |= {title: {"color": _CURVE_COLOURS[decoder]} for decoder, title in enumerate(titles)}
        entries["no early rules"] = {"color": "0.3", "linestyle": "--"}
        legend(figure, entries)

        self._canvas = cast(Any, FigureCanvasAgg(figure))  # its methods have no annotations
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def clear(self) -> None:
        for artist in self._foreground():
            artist.remove()

    def add_hops(self, decoder: int, hops: pd.DataFrame, outcomes: Sequence[str], tick_s: float) -> None:
        """Hops in the colours of their frames' outcomes."""
        colours = [OUTCOME_COLOURS[outcome] for outcome in outcomes]
        draw_hops(self._airs[decoder], hops.start * tick_s, hops.end * tick_s, hops.obw, colours)

    def add_curve(self, decoder: int, runs: pd.DataFrame, *, early_rules: bool) -> None:
        """The share of packets in a sweep of one run for each number of devices."""
        dashes = "-" if early_rules else "--"
        self._curves.plot(runs.nodes, runs.packets / runs.sent, dashes, color=_CURVE_COLOURS[decoder])

    def add_points(self, summary: pd.DataFrame) -> None:
        """A dot with its interval for each decoder, which has a row of the summary."""
        colours = _CURVE_COLOURS[: len(summary)]
        self._curves.vlines(summary.nodes, summary.success_low, summary.success_high, colors=colours)
        self._curves.scatter(summary.nodes, summary.success, color=colours)

    def as_png(self) -> bytes:
        self._canvas.restore_region(self._background)
        for artist in self._foreground():
            artist.axes.draw_artist(artist)
        png = io.BytesIO()
        pixels = np.asarray(self._canvas.buffer_rgba())
        imsave(png, pixels, format="png", metadata={"Software": ""}, pil_kwargs={"compress_level": 1})
        return png.getvalue()

    def _foreground(self) -> list[Any]:
        return [artist for ax in self._canvas.figure.axes for artist in (*ax.collections, *ax.lines)]
