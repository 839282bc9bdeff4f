"""The bursts of other radios in a link's `interference`, as foreign hops that cover a whole OCW."""

import math

import numpy as np

from .._support.checks import Array
from ..channel.interference import BURST, Interference, draw_bursts
from ..channel.scene import Scene
from ..plan import Plan
from .flat import FOREIGN, NO_FOREIGN


def bursts_near(plan: Plan, scene: Scene, tracks: Array, seed: int, run: int) -> Array:
    """The `BURST` records that these frames can meet."""
    link = plan.classes[0].settings.link
    if link is None or not isinstance(link.interference, Interference):
        return np.zeros(0, BURST)
    low, high = whole_ocws(scene, widest_class(scene), np.arange(_gateway_ocws(scene)))
    first_ocw = high.searchsorted(tracks["lowest_channel"], "right")
    last_ocw = low.searchsorted(tracks["highest_channel"], "right") - 1
    start = np.ascontiguousarray(tracks["start"])
    end = start + tracks["ticks"]
    return draw_bursts(link.interference, start, end, np.column_stack([first_ocw, last_ocw]), scene.tick_s, seed, run)


def as_foreign(scene: Scene, bursts: Array) -> Array:
    """`BURST` records as `FOREIGN` records."""
    if not len(bursts):
        return NO_FOREIGN
    foreign = np.zeros(len(bursts), FOREIGN)
    foreign["start"] = bursts["start"]
    foreign["end"] = bursts["end"]
    foreign["level"] = 10 ** (bursts["snr_db"] / 10)
    foreign["low"], foreign["high"] = whole_ocws(scene, widest_class(scene), bursts["ocw"])
    return foreign


def whole_ocws(scene: Scene, label: Array | int, ocw: Array) -> tuple[Array, Array]:
    """The first channel and the end of each of these OCWs, with the room beside it into which hops drift."""
    signal = scene.signals[label]
    half_width = np.maximum(0.5, (signal["centre"] + 1) / signal["ocw_step"])  # in steps from one OCW to the next
    first = np.rint((ocw - half_width) * signal["ocw_step"])
    end = np.rint((ocw + half_width) * signal["ocw_step"])
    return first, end


def widest_class(scene: Scene) -> int:
    """The class whose OCWs are taken for the gateway's."""
    return int(scene.signals["centre"].argmax())


def _gateway_ocws(scene: Scene) -> int:
    """How many OCWs of the widest class it takes to reach the highest OCW of any class."""
    steps = scene.signals["ocw_step"]
    highest_centre = ((scene.net.classes["ocws"] - 1) * steps).max()
    highest_ocw = highest_centre / steps[widest_class(scene)]
    return math.ceil(round(highest_ocw, 6)) + 1
