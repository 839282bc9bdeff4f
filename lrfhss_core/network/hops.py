"""Frames from random words, and the channels that they hop over."""

import math
from typing import Any

import numpy as np

from .._support.bits import unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..radio.rates import OBW_HZ
from .records import Network


@inline
def _uniform(word: Any) -> float:
    return int(np.int64(word >> np.uint64(11))) * 2.0**-53


@kernel
def unpack(
    frames: Array, words: Array, pins: Array, classes: Array, label: int, ocws: int, run: int, first: int, ticks: int
) -> None:
    """Fill in frames of class `label` from two words each: one for the start, one for all its choices.

    `pins` has a word for each sequence if the sequence sets the grid, and is empty otherwise.
    """
    sequences, grids = classes[label].sequences, classes[label].grids
    for i in range(len(frames)):
        frame = frames[i]
        frame.start = first + int(_uniform(words[i]) * ticks)
        frame.run, frame.device_class = run, label
        rest = _uniform(words[len(frames) + i]) * ocws
        frame.ocw = ocw = int(rest)
        rest = (rest - ocw) * sequences
        frame.sequence = sequence = int(rest)
        frame.grid = int((_uniform(pins[sequence]) if len(pins) else rest - sequence) * grids)
        frame.elevation_deg = frame.power_db = frame.doppler_hz = 0.0


@inline
def first_channel(net: Network, frame: Any) -> int:
    """The channel that the frame's OBWs count from."""
    return frame.ocw * net.ocw_width + net.margin + frame.grid * (net.classes[frame.device_class].grids > 1)


@inline
def obw_row(net: Network, frame: Any) -> int:
    """The row of `net.obws` that has the frame's hops. Under Doppler this is the spare one, until the next call."""
    row = net.classes[frame.device_class].first_row + frame.sequence
    if net.horizon_hz:
        _shift(net, frame, net.obws[row], net.obws[-1])
        row = len(net.obws) - 1
    return unsigned(row)


@inline
def _shift(net: Network, frame: Any, sent: Array, received: Array) -> None:
    # The node's direction from the Earth's centre: its parts towards the satellite and along its velocity.
    elevation = math.radians(frame.elevation_deg)
    up = math.cos(math.acos(net.earth * math.cos(elevation)) - elevation)
    ahead = frame.doppler_hz / net.horizon_hz * _slant_range(net.earth, up)
    cos, sin = net.turns[frame.device_class, 0], net.turns[frame.device_class, 1]
    for k in range(net.classes[frame.device_class].hops):
        closing = (ahead * cos[k] - up * sin[k]) / _slant_range(net.earth, up * cos[k] + ahead * sin[k])
        received[k] = sent[k] + max(-net.margin, min(net.margin, int(np.rint(closing * net.horizon_hz / OBW_HZ))))


@inline
def _slant_range(earth: float, up: float) -> float:
    return math.sqrt(1 + earth * earth - 2 * earth * min(up, 1.0))


@inline
def linear_power(frame: Any) -> float:
    return math.exp(frame.power_db * (math.log(10) / 10))
