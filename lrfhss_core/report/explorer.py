"""The planning notebook's explorer: controls above a picture of the network, which is redrawn as they move."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
from IPython.display import Image

from .._support.progress import in_live_notebook
from ..network.settings.gateway import Gateway
from ..network.settings.scenario import Scenario
from .explorer_picture import Picture

_FAMILIES = ("driver", "li-fan-2l", "li-fan-3l", "hash", "lem-green")
_EARLY_RULES = ("early_decode", "early_drop", "header_drop")
_SLIDER = {"continuous_update": False, "style": {"description_width": "initial"}}
BUSY = "Simulating…"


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
        The network to start from. Its `nodes` may be moved up to three times as far.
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
        self.controls = _network_controls(scenario, data_rates) | _gateway_controls(demodulators)
        self._picture = Picture(decoders, self.controls["nodes"].max, seed)
        self.image, self.status = widgets.Image(format="png", layout={"max_width": "100%"}), widgets.Label()
        self._draw()
        for control in self.controls.values():
            control.observe(self._redraw, "value")

    def _redraw(self, _: object) -> None:
        self.status.value = BUSY
        try:
            self._draw()
        except (Exception, KeyboardInterrupt) as error:  # a callback's exception would go unseen
            self.image.layout.visibility = "hidden"  # it shows other settings
            self.status.value = f"Not drawn: {str(error) or 'interrupted'}"

    def _draw(self) -> None:
        values = {name: control.value for name, control in self.controls.items()}
        gateway = Gateway(**{name: values.pop(name) for name in ("demodulators", "allocate", *_EARLY_RULES)})
        self.image.value, self.status.value = self._picture.draw(replace(self._scenario, **values), gateway)
        self.image.layout.visibility = "visible"


def _network_controls(scenario: Scenario, data_rates: Sequence[str]) -> dict[str, Any]:
    own = scenario.family
    families = {name: name for name in _FAMILIES} | {own if isinstance(own, str) else own.name: own}
    return {
        "nodes": widgets.IntSlider(scenario.nodes, 1, 3 * max(scenario.nodes, 10), description="devices", **_SLIDER),
        "family": widgets.Dropdown(options=list(families.items()), value=own, description="family"),
        "data_rate": widgets.Dropdown(options=data_rates, value=scenario.data_rate, description="data rate"),
    }


def _gateway_controls(demodulators: int) -> dict[str, Any]:
    return {
        "demodulators": widgets.IntSlider(demodulators, 1, 3 * demodulators, description="demodulators", **_SLIDER),
        "allocate": widgets.Dropdown(options=("start", "header"), description="allocate on"),
        **{rule: widgets.Checkbox(True, description=rule.replace("_", " ").title()) for rule in _EARLY_RULES},
    }
