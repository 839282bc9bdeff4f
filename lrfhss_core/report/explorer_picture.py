"""The explorer's picture: the air as each decoder sees it, and success against the number of devices."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from ..network.hop_table import hop_table
from ..network.settings.clocks import Airtime
from ..network.settings.gateway import Gateway
from ..network.settings.scenario import Scenario
from ..network.simulation import simulate
from ..studies.summary import summarize
from ..studies.sweep import sweep
from .drawing import OUTCOME_COLOURS, draw_hops, legend, palette, swatches
from .planner import DECODER_NAMES

_SHOWN_S, _SHOWN_OBWS = (10, 15), 64
_LONGEST_FRAME_S = 5
_RUNS, _DURATION_S, _FEWEST_FRAMES = 3, 60, 100  # a run lasts longer where it would have too few frames
_LOADS = 8
_OUTCOMES = ("packet", "headerless", "collided", "header_dropped", "discarded")


class Picture:
    """A figure whose axes, labels and legend are drawn once. Text takes most of matplotlib's time."""

    def __init__(self, decoders: Sequence[str], most_nodes: int, seed: int) -> None:
        self._decoders, self._seed, self._colours = decoders, seed, palette(decoders)
        self._loads = tuple(np.linspace(most_nodes / _LOADS, most_nodes, _LOADS).round().astype(int).tolist())
        figure = Figure(figsize=(10, 3.8), dpi=100, layout="constrained")
        *self._airs, self._curves = figure.subplots(1, len(decoders) + 1)
        for ax, decoder in zip(self._airs, decoders, strict=True):
            ax.set(xlim=_SHOWN_S, ylim=(-1, _SHOWN_OBWS), xlabel="time (s)", title=f"hops: {DECODER_NAMES[decoder]}")
        self._airs[0].set_ylabel("channel (OBW)")
        self._curves.set(xlim=(0, most_nodes), ylim=(0, 1.02), xlabel="devices", ylabel="packets / frames sent")
        self._curves.locator_params("x", nbins=4)
        self._curves.xaxis.set_major_formatter("{x:,.0f}")
        self._curves.grid(color="0.92")
        lines: dict[str, Any] = {DECODER_NAMES[name]: {"color": colour} for name, colour in self._colours.items()}
        outcomes = swatches({name: OUTCOME_COLOURS[name] for name in _OUTCOMES})
        legend(figure, outcomes | lines | {"no early rules": {"color": "0.3", "linestyle": "--"}})
        self._canvas: Any = FigureCanvasAgg(figure)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def draw(self, scenario: Scenario, gateway: Gateway) -> tuple[bytes, str]:
        """The picture as a PNG, and a sentence that gives the success of this scenario under each decoder."""
        gateways = tuple(replace(gateway, decoder=decoder) for decoder in self._decoders)
        plain = tuple(Gateway(demodulators=gateway.demodulators, decoder=decoder) for decoder in self._decoders)
        here = _success(scenario, (scenario.nodes,), gateways, self._seed)
        curves = _success(replace(scenario, nodes=1), (1, *self._loads), gateways + plain, self._seed)
        for ax in self._canvas.figure.axes:
            for old in [*ax.lines, *ax.collections]:
                old.remove()
        self._draw_air(scenario, gateways)
        self._draw_curves(curves, here)
        return self._png(), _sentence(here)

    def _draw_air(self, scenario: Scenario, gateways: Sequence[Gateway]) -> None:
        first, last = _SHOWN_S
        scenario = _lasting(scenario, last + _LONGEST_FRAME_S)
        runs = [simulate(scenario, gateway, seed=self._seed) for gateway in gateways]
        shown = (runs[0].ocw == 0) & runs[0].start_s.between(first - _LONGEST_FRAME_S, last)
        hops = hop_table(scenario, runs[0][shown])
        hops = hops[hops.obw.between(0, _SHOWN_OBWS - 1)]
        start, end = hops.start * scenario.clock.tick_s, hops.end * scenario.clock.tick_s
        for ax, frames in zip(self._airs, runs, strict=True):
            colours = frames.outcome[shown].map(OUTCOME_COLOURS).to_numpy()[hops.frame]
            draw_hops(ax, start, end, hops.obw, list(colours))

    def _draw_curves(self, curves: pd.DataFrame, here: pd.DataFrame) -> None:
        for place, (_, curve) in enumerate(curves.groupby("gateway")):
            colour, early = self._colours[curve.decoder.iloc[0]], place < len(self._decoders)
            self._curves.plot(curve.nodes, curve.success, color=colour, linestyle="-" if early else "--")
            band = curve.success_low, curve.success_high
            self._curves.fill_between(curve.nodes, *band, color=colour, alpha=0.15, linewidth=0)
        self._curves.scatter(here.nodes, here.success, color=[self._colours[each] for each in here.decoder], zorder=3)

    def _png(self) -> bytes:
        self._canvas.restore_region(self._background)
        for ax in self._canvas.figure.axes:
            for artist in [*ax.collections, *ax.lines]:
                ax.draw_artist(artist)
        png, pixels = io.BytesIO(), np.asarray(self._canvas.buffer_rgba())
        imsave(png, pixels, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 1})
        return png.getvalue()


def _lasting(scenario: Scenario, duration_s: float) -> Scenario:
    clock = scenario.clock if isinstance(scenario.clock, Airtime) else Airtime(interval_s=scenario.clock.interval_s)
    return replace(scenario, clock=replace(clock, duration_s=duration_s))


@lru_cache(maxsize=64)  # the curves stay as they are while the number of devices moves
def _success(scenario: Scenario, loads: tuple[int, ...], gateways: tuple[Gateway, ...], seed: int) -> pd.DataFrame:
    durations = [max(_DURATION_S, _FEWEST_FRAMES * scenario.clock.interval_s / max(nodes, 1)) for nodes in loads]
    scenarios = [_lasting(replace(scenario, nodes=n), seconds) for n, seconds in zip(loads, durations, strict=True)]
    return summarize(sweep(scenarios, gateways, runs=_RUNS, seed=seed))


def _sentence(here: pd.DataFrame) -> str:
    shares = [
        f"{row.success:.1%} ({row.success_low:.1%} to {row.success_high:.1%}) by the {DECODER_NAMES[str(row.decoder)]}"
        for row in here.itertuples()
    ]
    nodes, family, data_rate = here.iloc[0][["nodes", "family", "data_rate"]]
    return (
        f"{nodes:,} {'device' if nodes == 1 else 'devices'}, {family}, {data_rate}: {' and '.join(shares)} are packets"
    )
