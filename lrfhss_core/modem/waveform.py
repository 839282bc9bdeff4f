"""A frame as samples of GMSK, whose phase the transmitter and the canceller share, and where its hops lie.

A 1 turns the phase forward by a quarter turn and a 0 turns it back. A Gaussian filter, whose bandwidth times the
length of a bit is 1, rounds the corners. It spreads each turn over less than half a bit on either side.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import BIT_S, OBW_HZ, DataRate, Layout
from ..radio.transmitter import SYNC_WORD, frame_bits, sendable, sent_offsets
from .channels import turn

_STRAIGHT_PIECES = 16  # of the phase, in each bit
_SPREAD = math.sqrt(math.log(2)) / (2 * math.pi)  # the filter's standard deviation, in bits
_POINTS = 512  # in a bit, at which the rounding is tabulated
_NEEDED = ("payload", "payload_start_s", "band", "coding_rate", "headers", "sequence_id")
_HOP_COLUMNS = {"frame": int, "kind": str, "start_s": float, "duration_s": float, "offset_hz": float}


class Transmission(NamedTuple):
    """One frame on air, with times in bits and frequencies in OBWs."""

    start: float
    course: Array  # as `course_of` gives it
    edges: Array  # as `hop_edges` gives them
    offsets: Array  # each hop's frequency, without the drift
    drift: float  # since the frame's start
    gains: Array  # each hop's complex amplitude


def modulate(
    payload: bytes,
    data_rate: DataRate | str,
    sequence_id: int,
    *,
    sample_rate_hz: float,
    device_offset: int = 0,
    sync_word: int | bytes = SYNC_WORD,
) -> Array:
    """Turn one frame into complex samples, centred on its OCW.

    The bits of `encode` are sent as GMSK, with a bandwidth-time product of 1, on the hops of `hop_plan`.

    Parameters
    ----------
    payload
        The PHY payload.
    data_rate
        A `DataRate`, or a name such as "DR8".
    sequence_id
        The number of the driver's hopping sequence, which each header carries.
    sample_rate_hz
        The samples a second. Any rate will do that holds all of the frame's hops.
    device_offset
        Picks the grid, from `-grids / 2` to `grids / 2 - 1`.
    sync_word
        The 32 bits that mark a header, as a number or as four bytes. The default is LoRaWAN's.

    Returns
    -------
    numpy.ndarray
        Samples of amplitude 1 and without noise, from the frame's first bit to its last.

    Raises
    ------
    ValueError
        If a radio could not send such a frame, or if the sample rate is too low for one of its hops.

    See Also
    --------
    synthesize : Many frames in noise.
    decode : The way back.
    """
    bits = frame_bits(payload, data_rate, sequence_id, sync_word)
    layout = sendable(len(bytes(payload)), data_rate)
    offsets = sent_offsets(layout, sequence_id, device_offset)
    per_bit = samples_per_bit(sample_rate_hz, np.abs(offsets).max())
    samples = silence(round(len(bits) * per_bit))
    gains = np.ones(len(offsets), complex)
    add_frame(samples, per_bit, Transmission(0.0, course_of(bits), hop_edges(layout), offsets, 0.0, gains))
    return samples


def samples_per_bit(sample_rate_hz: float, reach: float) -> float:
    """The samples in a bit, at a rate that must hold a hop `reach` OBWs from the centre."""
    rate = checks.number("sample_rate_hz", sample_rate_hz, 1, 1e9)
    least = (2 * reach + 1) * OBW_HZ
    if rate < least:
        raise ValueError(checks.refusal("sample_rate_hz", f"at least {math.ceil(least):,} to hold every hop", rate))
    return rate * BIT_S


def silence(count: int) -> Array:
    """So many samples of 0, if they fit in memory."""
    checks.fits_in_memory(f"a recording of {count:,} samples", 8 * count, "take a shorter run or a lower sample rate")
    return np.zeros(count, np.complex64)


def hop_edges(layout: Layout) -> Array:
    """The bit at which each hop starts, and then the frame's end."""
    return np.cumsum([0, *layout.hop_bits])


@kernel(fastmath=True)
def add_frame(samples: Array, per_bit: float, frame: Transmission) -> None:
    """Add a frame to some samples. Its phase runs straight over short pieces, which saves sines."""
    start, course, edges, offsets, drift, gains = frame
    piece = max(1, int(per_bit / _STRAIGHT_PIECES))
    for hop in range(len(offsets)):
        hop_start = round((start + edges[hop]) * per_bit)
        hop_end = min(round((start + edges[hop + 1]) * per_bit), len(samples))
        for first in range(hop_start, hop_end, piece):
            now = first / per_bit - start
            then = (first + piece) / per_bit - start
            phase_now = phase_at(course, now) + (offsets[hop] + drift * now / 2) * now
            phase_then = phase_at(course, then) + (offsets[hop] + drift * then / 2) * then
            value = gains[hop] * turn(phase_now)
            step = turn((phase_then - phase_now) / piece)
            for sample in range(first, min(first + piece, hop_end)):
                samples[sample] += value
                value *= step


def _rounding(distance: float) -> float:
    """By how much a unit ramp, once filtered, lies above the ramp itself at this distance from its corner."""
    x = distance / _SPREAD
    density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    tail = math.erfc(x / math.sqrt(2)) / 2
    return _SPREAD * (density - x * tail)


_ROUNDING = np.array([_rounding(point / _POINTS) for point in range(_POINTS + 1)])


def course_of(bits: Array) -> Array:
    """The phase in cycles at each boundary between bits, before the corners are rounded."""
    turns = bits / 2 - 0.25
    return np.concatenate([[0], np.cumsum(turns)])


@inline
def phase_at(course: Array, time: float) -> float:
    """The phase in cycles at a time in bits. Before the first bit and after the last, the carrier is plain."""
    last = len(course) - 1
    corner = min(max(math.floor(time + 0.5), 0), last)
    slope_before = course[corner] - course[max(corner - 1, 0)]
    slope_after = course[min(corner + 1, last)] - course[corner]
    distance = time - corner
    rounding = _ROUNDING[min(int(abs(distance) * _POINTS + 0.5), _POINTS)]
    slope = slope_after if distance > 0 else slope_before
    return course[corner] + distance * slope + (slope_after - slope_before) * rounding


def locate_hops(frames: pd.DataFrame) -> pd.DataFrame:
    """Find the time and the frequency of each hop of some frames.

    Parameters
    ----------
    frames
        The table that `decode` or `synthesize` gives.

    Returns
    -------
    DataFrame
        One row for each hop, frame after frame. `frame` is the frame's place in the table, from 0, and `kind` is
        "header" or "fragment". `start_s` and `duration_s` give the hop's time, and `offset_hz` gives its frequency
        above the recording's centre, at its middle.

    Raises
    ------
    ValueError
        If the table lacks a column that those functions give.

    See Also
    --------
    draw_recording : Show these hops on a spectrogram.
    """
    checks.instance("frames", frames, pd.DataFrame)
    prefix = "total_" if "total_offset_hz" in frames else ""  # `synthesize` leaves the plain names to its input
    offset_column = f"{prefix}offset_hz"
    drift_column = f"{prefix}drift_hz_s"
    missing = [name for name in (*_NEEDED, offset_column, drift_column) if name not in frames]
    if missing:
        raise ValueError(f"frames must be a table from decode or synthesize, but lacks the columns {missing}")
    rows = [
        (place, *hop)
        for place, frame in enumerate(frames.to_dict("records"))
        for hop in _hops_of(frame, frame[offset_column], frame[drift_column])
    ]
    return pd.DataFrame(rows, columns=list(_HOP_COLUMNS)).astype(_HOP_COLUMNS)


def _hops_of(frame: dict[Any, Any], offset_hz: float, drift_hz_s: float) -> Iterator[tuple[str, float, float, float]]:
    """The kind, start, duration and frequency of each hop of one frame."""
    size = len(frame["payload"]) if isinstance(frame["payload"], bytes) else frame["payload_bytes"]
    layout = sendable(size, DataRate(frame["band"], frame["coding_rate"], frame["headers"]))
    edges_s = hop_edges(layout) * BIT_S
    edges_s -= edges_s[layout.rate.headers]  # from the payload's start
    shifts_hz = offset_hz + drift_hz_s * (edges_s[1:] + edges_s[:-1]) / 2
    frequencies_hz = sent_offsets(layout, frame["sequence_id"], 0) * OBW_HZ + shifts_hz
    for start_s, end_s, frequency_hz in zip(edges_s[:-1], edges_s[1:], frequencies_hz, strict=True):
        kind = "header" if start_s < 0 else "fragment"
        yield kind, frame["payload_start_s"] + start_s, end_s - start_s, frequency_hz
