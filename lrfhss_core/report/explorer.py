"""The planning notebook's explorer: controls above a picture of the network, which is redrawn as they move."""

import html
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
import pandas as pd
from IPython.display import Image

from .._support.progress import in_live_notebook
from ..hop_tables import hop_table
from ..settings import Airtime, Gateway, Scenario, hopping, resolve
from ..simulation import simulate
from ..summary import summarize
from ..sweep import sweep
from .explorer_picture import FIRST_S, LAST_S, SHOWN_OBWS, Picture

BUSY = "Simulating…"
#: What the notebooks call each decoder.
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
_LONGEST_FRAME_S = 5
_SLIDER = {"continuous_update": False, "style": {"description_width": "initial"}}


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
        self._scenario = scenario
        self._seed = seed
        self._decoders = decoders
        self.controls = _network_controls(scenario, data_rates) | _gateway_controls(demodulators)
        self.controls |= _link_controls(scenario)
        self.image = widgets.Image(format="png", layout={"max_width": "100%"})
        self.status = widgets.HTML()  # a Label would cut a long sentence short
        self._most_devices = self.controls["nodes"].max
        self._picture = Picture([DECODER_NAMES[decoder] for decoder in decoders], self._most_devices)
        self._draw()
        for control in self.controls.values():
            control.observe(self._redraw, "value")

    def _redraw(self, _: object) -> None:
        self.status.value = BUSY
        try:
            self._draw()
        except (Exception, KeyboardInterrupt) as error:  # a callback's exception would go unseen
            self.image.layout.visibility = "hidden"  # it shows other settings
            self.status.value = html.escape(f"Not drawn: {str(error) or 'interrupted'}", quote=False)

    def _draw(self) -> None:
        scenario = self._moved_scenario()
        gateways = [self._moved(Gateway(), decoder=decoder) for decoder in self._decoders]
        summary = summarize(sweep(_trial(scenario, scenario.nodes), gateways, runs=3, seed=self._seed))
        self._picture.clear()
        self._draw_air(scenario, gateways)
        self._draw_curves(scenario, gateways)
        self._picture.add_points(summary)
        self.image.value = self._picture.as_png()
        self.image.layout.visibility = "visible"
        self.status.value = html.escape(_in_words(summary), quote=False)

    def _moved(self, settings: Any, **fixed: Any) -> Any:
        """The settings, with each field that has a control at that control's value."""
        if settings is None:
            return None
        names = self.controls.keys() & {field.name for field in fields(settings)}
        values = {name: self.controls[name].value for name in names}
        return replace(settings, **(values | fixed))

    def _moved_scenario(self) -> Scenario:
        link = self._moved(self._scenario.link)
        cell = self._moved(self._scenario.cell)
        # The family and the grids come last, since not every family has grids.
        scenario = self._moved(self._scenario, link=link, cell=cell, family="driver", grid_per="frame")
        return hopping(scenario, self.controls["family"].value, self.controls["grid_per"].value)

    def _draw_air(self, scenario: Scenario, gateways: Sequence[Gateway]) -> None:
        scenario = _trial(scenario, scenario.nodes, LAST_S + _LONGEST_FRAME_S)
        tick_s = scenario.clock.tick_s
        runs = [simulate(scenario, gateway, seed=self._seed) for gateway in gateways]
        traffic = runs[0]
        in_view = (traffic.ocw == 0) & traffic.start_s.between(FIRST_S - _LONGEST_FRAME_S, LAST_S)
        hops = hop_table(scenario, traffic[in_view], seed=self._seed)
        hops = hops[(hops.kind != "foreign") & hops.obw.between(0, SHOWN_OBWS - 1) & (hops.end * tick_s > FIRST_S)]
        for decoder, frames in enumerate(runs):
            outcomes = frames.outcome[in_view].iloc[hops.frame]
            self._picture.add_hops(decoder, hops, outcomes.tolist(), tick_s)

    def _draw_curves(self, scenario: Scenario, gateways: Sequence[Gateway]) -> None:
        plain = [Gateway(demodulators=each.demodulators, decoder=each.decoder) for each in gateways]
        runs = _sweep_devices(replace(scenario, nodes=1), self._most_devices, (*gateways, *plain), self._seed)
        for decoder in range(len(gateways)):
            self._picture.add_curve(decoder, runs[runs.gateway == decoder], early_rules=True)
            self._picture.add_curve(decoder, runs[runs.gateway == len(gateways) + decoder], early_rules=False)


def _in_words(summary: pd.DataFrame) -> str:
    """The share of packets under each decoder, which has a row of the summary."""
    shares = " and ".join(
        f"{row.success:.1%} ({row.success_low:.1%} to {row.success_high:.1%}) by the {DECODER_NAMES[row.decoder]}"
        for _, row in summary.iterrows()
    )
    nodes, family, data_rate = summary.iloc[0][["nodes", "family", "data_rate"]]
    devices = "1 device" if nodes == 1 else f"{nodes:,} devices"
    return f"{devices}, {family}, {data_rate}: {shares} are packets"


# Each control goes by the name of the setting that it moves.


def _network_controls(scenario: Scenario, data_rates: Sequence[str]) -> dict[str, Any]:
    own = scenario.family
    families: dict[str, Any] = {name: name for name in _FAMILIES}
    families[own if isinstance(own, str) else own.name] = own
    return {
        "nodes": widgets.IntSlider(scenario.nodes, 1, 3 * max(scenario.nodes, 10), description="devices", **_SLIDER),
        "family": widgets.Dropdown(options=families, value=own, description="family"),
        "data_rate": widgets.Dropdown(options=data_rates, value=scenario.data_rate, description="data rate"),
        "grid_per": widgets.Dropdown(options=_GRIDS, value=resolve(scenario).settings.grid_per, description="grids"),
    }


def _gateway_controls(demodulators: int) -> dict[str, Any]:
    controls = {
        "demodulators": widgets.IntSlider(demodulators, 1, 3 * demodulators, description="demodulators", **_SLIDER),
        "allocate": widgets.Dropdown(options=("start", "header"), description="allocate on"),
    }
    for rule in _EARLY_RULES:
        controls[rule] = widgets.Checkbox(True, description=rule.replace("_", " ").title())
    return controls


def _link_controls(scenario: Scenario) -> dict[str, Any]:
    link = scenario.link
    if link is None:
        return {}
    power = link.tx_power_dbm
    controls = {
        "tx_power_dbm": _slider("power (dBm)", power, power - 20, power + 10),
        "shadowing_db": _slider("shadowing (dB)", link.shadowing_db, 0, max(12, link.shadowing_db)),
        "fading": widgets.Dropdown(options=_FADINGS, value=link.fading or "none", description="fading"),
    }
    if scenario.cell:
        km = scenario.cell.radius_km
        controls["radius_km"] = _slider("radius (km)", km, km / 5, 4 * km, step=km / 5)
        controls["interference"] = _other_radios(link.interference)
    return controls


def _slider(label: str, value: float, least: float, most: float, step: float = 1) -> Any:
    return widgets.FloatSlider(
        value, min=least, max=most, step=step, description=label, readout_format=".1f", **_SLIDER
    )


def _other_radios(planned: Any) -> Any:
    radios = ("as planned", planned) if planned else ("city", "city")
    choices = [("none", "none"), radios]
    return widgets.Dropdown(options=choices, value=planned or "none", description="other radios")


def _trial(scenario: Scenario, nodes: int, least_s: float = 60) -> Scenario:
    """A short run with so many devices. It lasts until they have sent about 100 frames, which give a share."""
    clock = scenario.clock
    if not isinstance(clock, Airtime):
        clock = Airtime(interval_s=clock.interval_s)
    duration_s = max(least_s, 100 * clock.interval_s / max(nodes, 1))
    return replace(scenario, nodes=nodes, clock=replace(clock, duration_s=duration_s))


@lru_cache(maxsize=64)  # the curves stay as they are while the number of devices moves
def _sweep_devices(scenario: Scenario, most: int, gateways: tuple[Gateway, ...], seed: int) -> pd.DataFrame:
    """One run at each of nine numbers of devices, from one to the most."""
    trials = [_trial(scenario, max(1, round(most * eighths / 8))) for eighths in range(9)]
    return sweep(trials, gateways, runs=1, seed=seed)
