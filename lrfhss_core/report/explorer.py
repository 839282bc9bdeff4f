"""The planning notebook's explorer: controls above a picture of the network, which is redrawn as they move."""

import html
import io
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache, partial
from typing import Any, cast

import ipywidgets as widgets
import numpy as np
import pandas as pd
from IPython.display import Image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from .._support.progress import in_live_notebook
from ..hop_tables import hop_table
from ..settings import Airtime, Gateway, Scenario, hopping
from ..simulation import simulate
from ..summary import summarize
from ..sweep import sweep
from .drawing import OUTCOME_COLOURS, draw_hops, legend, swatches

BUSY = "Simulating…"
DECODER_NAMES = {
    "count": "collision rule",
    "erase_fragments": "fragment-erasing decoder",
    "erase_bits": "bit-erasing decoder",
    "soft": "soft decoder",
}
_FAMILIES = ("driver", "li-fan-2l", "li-fan-3l", "hash", "lem-green")
_GRIDS = {"one for all": "network", "one a frame": "frame", "one a sequence": "sequence"}
_FADINGS = {"none": "none", "Rice": "rice", "Rayleigh": "rayleigh"}
_EARLY_RULES = ("early_decode", "early_drop", "header_drop")
_FIRST_S, _LAST_S, _SHOWN_OBWS, _LONGEST_FRAME_S = 10, 15, 64, 5
_CURVE_COLOURS = ("#332288", "#CC6677", "#999933", "#000000")  # unlike those of the outcomes


def explorer(
    scenario: Scenario,
    data_rates: Sequence[str],
    demodulators: int,
    seed: int,
    *,
    decoders: Sequence[str] = ("count",),
) -> Any:
    """Controls for a network and its gateway, above a picture of the air and of the share of frames that arrive.

    Parameters
    ----------
    scenario
        The network to start from. Its `nodes` may be moved up to three times as far. If it has a link, that gets
        controls too.
    data_rates
        The names of the data rates to offer.
    demodulators
        The size of the pool to start from.
    seed
        The seed of the traffic.
    decoders
        The decoders to show side by side.

    Returns
    -------
    Widget or Image
        The controls and the picture. Where nobody is there to move them, as under papermill, just the picture.
    """
    panel = Panel(scenario, data_rates, demodulators, seed, decoders)
    if not in_live_notebook():
        return Image(bytes(panel.image.value))
    controls = widgets.Box(list(panel.controls.values()), layout={"flex_flow": "row wrap"})
    return widgets.VBox([controls, panel.status, panel.image])


class Panel:
    """The explorer's widgets. Moving a control updates `status` and `image`."""

    def __init__(
        self, scenario: Scenario, data_rates: Sequence[str], demodulators: int, seed: int, decoders: Sequence[str]
    ) -> None:
        self._scenario, self._seed = scenario, seed
        self._colours = dict(zip(decoders, _CURVE_COLOURS, strict=False))
        self.controls = _controls(scenario, data_rates, demodulators)
        self.image = widgets.Image(format="png", layout={"max_width": "100%"})
        self.status = widgets.HTML()  # a Label would cut a long sentence short
        self._draw_background()
        self._draw()
        for control in self.controls.values():
            control.observe(self._redraw, "value")

    def _draw_background(self) -> None:
        """The axes, labels and legend are drawn once, since text takes most of matplotlib's time."""
        figure = Figure(figsize=(10, 3.8), dpi=100, layout="constrained")
        *self._airs, self._curves = figure.subplots(1, len(self._colours) + 1)
        lines: dict[str, Any] = {DECODER_NAMES[name]: {"color": colour} for name, colour in self._colours.items()}
        for ax, name in zip(self._airs, lines, strict=True):
            ax.set(xlim=(_FIRST_S, _LAST_S), ylim=(-1, _SHOWN_OBWS), xlabel="time (s)", title=f"hops: {name}")
        self._airs[0].set_ylabel("channel (OBW)")
        most = self.controls["nodes"].max
        self._curves.set(xlim=(0, most), ylim=(0, 1.02), xlabel="devices", ylabel="packets / frames sent")
        self._curves.locator_params("x", nbins=4)
        self._curves.xaxis.set_major_formatter("{x:,.0f}")
        self._curves.grid(color="0.92")
        outcomes = swatches({name: colour for name, colour in OUTCOME_COLOURS.items() if name != "preempted"})
        legend(figure, outcomes | lines | {"no early rules": {"color": "0.3", "linestyle": "--"}})
        self._canvas = cast(Any, FigureCanvasAgg(figure))  # its methods have no annotations
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def _redraw(self, _: object) -> None:
        self.status.value = BUSY
        try:
            self._draw()
        except (Exception, KeyboardInterrupt) as error:  # a callback's exception would go unseen
            self.image.layout.visibility = "hidden"  # it shows other settings
            self.status.value = html.escape(f"Not drawn: {str(error) or 'interrupted'}", quote=False)

    def _moved(self, settings: Any, **fixed: Any) -> Any:
        """The settings, with each field that has a control at that control's value."""
        names = self.controls.keys() & {field.name for field in fields(settings)}
        return replace(settings, **{name: self.controls[name].value for name in names} | fixed)

    def _draw(self) -> None:
        link, cell = (each and self._moved(each) for each in (self._scenario.link, self._scenario.cell))
        scenario = self._moved(self._scenario, link=link, cell=cell, family="driver", grid_per="frame")
        scenario = hopping(scenario, self.controls["family"].value, self.controls["grid_per"].value)
        gateways = [self._moved(Gateway(), decoder=decoder) for decoder in self._colours]
        for old in [artist for ax in self._canvas.figure.axes for artist in (*ax.lines, *ax.collections)]:
            old.remove()
        self._draw_air(scenario, gateways)
        sentence = self._draw_curves(scenario, gateways)
        self._canvas.restore_region(self._background)
        for ax in self._canvas.figure.axes:
            for artist in [*ax.collections, *ax.lines]:
                ax.draw_artist(artist)
        png, pixels = io.BytesIO(), np.asarray(self._canvas.buffer_rgba())
        imsave(png, pixels, format="png", metadata={"Software": ""}, pil_kwargs={"compress_level": 1})
        self.image.value, self.image.layout.visibility = png.getvalue(), "visible"
        self.status.value = html.escape(sentence, quote=False)

    def _draw_air(self, scenario: Scenario, gateways: Sequence[Gateway]) -> None:
        scenario = _trial(scenario, scenario.nodes, _LAST_S + _LONGEST_FRAME_S)
        runs = [simulate(scenario, gateway, seed=self._seed) for gateway in gateways]
        shown = (runs[0].ocw == 0) & runs[0].start_s.between(_FIRST_S - _LONGEST_FRAME_S, _LAST_S)
        hops, tick_s = hop_table(scenario, runs[0][shown], seed=self._seed), scenario.clock.tick_s
        hops = hops[(hops.kind != "foreign") & hops.obw.between(0, _SHOWN_OBWS - 1) & (hops.end * tick_s > _FIRST_S)]
        for ax, frames in zip(self._airs, runs, strict=True):
            colours = [OUTCOME_COLOURS[outcome] for outcome in frames.outcome[shown].iloc[hops.frame]]
            draw_hops(ax, hops.start * tick_s, hops.end * tick_s, hops.obw, colours)

    def _draw_curves(self, scenario: Scenario, gateways: Sequence[Gateway]) -> str:
        """Draw success against the number of devices, and say what it is at this scenario's number."""
        plain = [Gateway(demodulators=each.demodulators, decoder=each.decoder) for each in gateways]
        curves = _curves(replace(scenario, nodes=1), self.controls["nodes"].max, (*gateways, *plain), self._seed)
        here = summarize(sweep(_trial(scenario, scenario.nodes), gateways, runs=3, seed=self._seed))
        for place, (_, curve) in enumerate(curves.groupby("gateway")):
            colour, dashes = self._colours[curve.decoder.iloc[0]], "-" if place < len(gateways) else "--"
            self._curves.plot(curve.nodes, curve.packets / curve.sent, dashes, color=colour)
        self._curves.vlines(here.nodes, here.success_low, here.success_high, colors=self._colours.values())
        self._curves.scatter(here.nodes, here.success, color=list(self._colours.values()))
        shares = " and ".join(
            f"{row.success:.1%} ({row.success_low:.1%} to {row.success_high:.1%}) by the {DECODER_NAMES[row.decoder]}"
            for _, row in here.iterrows()
        )
        nodes, family, data_rate = here.iloc[0][["nodes", "family", "data_rate"]]
        return f"{nodes:,} {'device' if nodes == 1 else 'devices'}, {family}, {data_rate}: {shares} are packets"


def _controls(scenario: Scenario, data_rates: Sequence[str], demodulators: int) -> dict[str, Any]:
    """The controls, by the name of the setting that each one moves."""
    own, sliding = scenario.family, {"continuous_update": False, "style": {"description_width": "initial"}}
    families = {name: name for name in _FAMILIES} | {own if isinstance(own, str) else own.name: own}
    controls = {
        "nodes": widgets.IntSlider(scenario.nodes, 1, 3 * max(scenario.nodes, 10), description="devices", **sliding),
        "family": widgets.Dropdown(options=families, value=own, description="family"),
        "data_rate": widgets.Dropdown(options=data_rates, value=scenario.data_rate, description="data rate"),
        "grid_per": widgets.Dropdown(options=_GRIDS, value=scenario.grid_per, description="grids"),
        "demodulators": widgets.IntSlider(demodulators, 1, 3 * demodulators, description="demodulators", **sliding),
        "allocate": widgets.Dropdown(options=("start", "header"), description="allocate on"),
        **{rule: widgets.Checkbox(True, description=rule.replace("_", " ").title()) for rule in _EARLY_RULES},
    }
    slider = partial(widgets.FloatSlider, step=1, readout_format=".1f", **sliding)
    if link := scenario.link:
        power, shadowing = link.tx_power_dbm, link.shadowing_db
        controls["tx_power_dbm"] = slider(power, min=power - 20, max=power + 10, description="power (dBm)")
        controls["shadowing_db"] = slider(shadowing, min=0, max=max(12, shadowing), description="shadowing (dB)")
        controls["fading"] = widgets.Dropdown(options=_FADINGS, value=link.fading or "none", description="fading")
    if link and scenario.cell:
        km, radios = scenario.cell.radius_km, link.interference or "none"
        controls["radius_km"] = slider(km, min=km / 5, max=4 * km, step=km / 5, description="radius (km)")
        choices = [("none", "none"), ("as planned", radios) if link.interference else ("city", "city")]
        controls["interference"] = widgets.Dropdown(options=choices, value=radios, description="other radios")
    return controls


def _trial(scenario: Scenario, nodes: int, least_s: float = 60) -> Scenario:
    """A short run with so many devices. It lasts until they have sent about 100 frames, which give a share."""
    clock = scenario.clock if isinstance(scenario.clock, Airtime) else Airtime(interval_s=scenario.clock.interval_s)
    duration_s = max(least_s, 100 * clock.interval_s / max(nodes, 1))
    return replace(scenario, nodes=nodes, clock=replace(clock, duration_s=duration_s))


@lru_cache(maxsize=64)  # the curves stay as they are while the number of devices moves
def _curves(scenario: Scenario, most: int, gateways: tuple[Gateway, ...], seed: int) -> pd.DataFrame:
    return sweep([_trial(scenario, round(most * k / 8) or 1) for k in range(9)], gateways, runs=1, seed=seed)
