"""The planning notebook's explorer: a network's picture and curves, redrawn as its settings move."""

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np
from IPython.display import Image
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._support.progress import in_live_notebook
from ..network.clocks import Airtime
from ..network.gateway import Gateway
from ..network.scenario import Scenario
from ..network.simulation import hop_table, simulate
from ..studies.summary import summarize
from ..studies.sweep import sweep
from .drawing import OUTCOME_COLOURS, draw_hops, legend, palette, swatches

_FAMILIES = ("driver", "li-fan-2l", "li-fan-3l", "hash", "lem-green")
_DURATION_S, _SHOWN_S, _SHOWN_OBWS = 60, (10, 15), 64


def explorer(scenario: Scenario, data_rates: Sequence[str], demodulators: int, seed: int) -> Any:
    """Controls above the picture. Where nobody is there to move them, just the picture."""
    most = 3 * max(scenario.nodes, 10)
    slider = {"continuous_update": False, "style": {"description_width": "initial"}}
    controls = {
        "nodes": widgets.IntSlider(scenario.nodes, 1, most, description="nodes", **slider),
        "demodulators": widgets.IntSlider(demodulators, 1, 3 * demodulators, description="demodulators", **slider),
        "family": widgets.Dropdown(options=_FAMILIES, description="family"),
        "data_rate": widgets.Dropdown(options=data_rates, value=scenario.data_rate, description="data rate"),
        "allocate": widgets.Dropdown(options=("start", "header"), description="allocate on"),
        **{
            rule: widgets.Checkbox(True, description=rule.replace("_", " ").title())
            for rule in ("early_decode", "early_drop", "header_drop")
        },
    }
    image, status = widgets.Image(format="png", layout={"max_width": "900px"}), widgets.Label()

    def redraw(_: object = None) -> None:
        values = {name: control.value for name, control in controls.items()}
        network = {name: values.pop(name) for name in ("nodes", "family", "data_rate")}
        try:
            image.value, status.value = picture(replace(scenario, **network), Gateway(**values), most, seed)
        except ValueError as error:  # a callback's exception would go unseen
            status.value = f"Not drawn: {error}"

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    if not in_live_notebook():
        return Image(bytes(image.value))
    return widgets.VBox([widgets.Box(list(controls.values()), layout={"flex_flow": "row wrap"}), status, image])


def picture(scenario: Scenario, gateway: Gateway, most_nodes: int, seed: int) -> tuple[bytes, str]:
    """The air and the success curves, as a PNG, and a line that says what they show."""
    scenario = replace(scenario, clock=Airtime(interval_s=scenario.clock.interval_s, duration_s=_DURATION_S))
    figure = Figure(figsize=(9, 3.6), dpi=100)
    figure.set_layout_engine("none")  # a fixed layout draws in half the time
    air, curves = figure.subplots(1, 2, width_ratios=[3, 2], gridspec_kw={"left": 0.06, "right": 0.98, "bottom": 0.27})
    _draw_air(air, scenario, gateway, seed)

    loads = sorted({scenario.nodes, *np.linspace(most_nodes / 10, most_nodes, 10).astype(int).tolist()})
    gateways = [gateway, Gateway(demodulators=gateway.demodulators)]
    summary = summarize(sweep([replace(scenario, nodes=n) for n in loads], gateways, runs=3, seed=seed))
    colour = palette([scenario.family])[scenario.family]
    lines: dict[str, Any] = {"this gateway": {"color": colour}, "no early rules": {"color": colour, "linestyle": "--"}}
    for (_, curve), line in zip(summary.groupby("gateway"), lines.values(), strict=True):
        curves.plot(curve.nodes, curve.success, **line)
        curves.fill_between(curve.nodes, curve.success_low, curve.success_high, color=colour, alpha=0.2, linewidth=0)
    here = summary[summary.nodes == scenario.nodes].iloc[0]
    curves.plot(here.nodes, here.success, "ko")
    curves.set(xlabel="nodes", ylabel="packets / frames sent", ylim=(0, 1.02), title="three runs of a minute")
    curves.locator_params("x", nbins=5)
    legend(figure, swatches(OUTCOME_COLOURS) | lines, "lower center")
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    share = f"{here.success:.1%} ({here.success_low:.1%} to {here.success_high:.1%})"
    return png.getvalue(), f"{scenario.nodes:,} nodes, {scenario.family}, {scenario.data_rate}: {share} are packets"


def _draw_air(ax: Axes, scenario: Scenario, gateway: Gateway, seed: int) -> None:
    first, last = _SHOWN_S
    frames = simulate(scenario, gateway, seed=seed)
    frames = frames[(frames.ocw == 0) & frames.start_s.between(first - 5, last)]  # no frame lasts 5 s
    hops = hop_table(scenario, frames)
    hops = hops[hops.obw.between(0, _SHOWN_OBWS - 1)]
    colours = frames.outcome.map(OUTCOME_COLOURS).to_numpy()[hops.frame]
    draw_hops(ax, hops.start * scenario.clock.tick_s, hops.end * scenario.clock.tick_s, hops.obw, list(colours))
    ax.set(
        xlim=_SHOWN_S, ylim=(-1, _SHOWN_OBWS), xlabel="time (s)", ylabel="OBW", title="hops, by their frame's outcome"
    )
