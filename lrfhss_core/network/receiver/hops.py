"""The channels on which a gateway receives each frame's hops."""

import math
from typing import Any

import numpy as np

from ..._support.bits import unsigned
from ..._support.checks import Array
from ..._support.compiling import inline, kernel
from ...channel.satellite import bearing, doppler_after
from ...radio.rates import OBW_HZ
from ..settings.records import Network


def received_obws(net: Network, frames: Array) -> Array:
    """A table of OBWs by hop, in which `obw_row` finds each of these frames.

    Frames on one sequence share a row, unless Doppler moves each frame's hops in a way of its own.
    """
    if not net.margin:
        return net.obws
    obws = np.empty((len(frames), net.obws.shape[1]), net.obws.dtype)
    _shift(net, frames, obws)
    return obws


@inline
def obw_row(net: Network, frames: Array, i: int) -> int:
    return unsigned(int(i) if net.margin else net.classes[frames[i].device_class].first_row + frames[i].sequence)


@inline
def first_channel(net: Network, frame: Any) -> int:
    """The channel that the frame's OBWs count from."""
    return frame.ocw * net.ocw_width + net.margin + frame.grid * (net.classes[frame.device_class].grids > 1)


@inline
def linear_power(frame: Any) -> float:
    return math.exp(frame.power_db * (math.log(10) / 10))


@kernel
def _shift(net: Network, frames: Array, received: Array) -> None:
    """Move each hop by the frame's Doppler shift at the hop's start, rounded to whole OBWs."""
    for i in range(len(frames)):
        frame, kind = frames[i], net.classes[frames[i].device_class]
        sent, (up, ahead) = net.obws[kind.first_row + frame.sequence], bearing(net.orbit, frame)
        cos, sin = net.turns[frame.device_class, 0], net.turns[frame.device_class, 1]
        for k in range(kind.hops):
            shift = int(np.rint(doppler_after(net.orbit, up, ahead, cos[k], sin[k]) / OBW_HZ))
            received[i, k] = sent[k] + max(-net.margin, min(net.margin, shift))
