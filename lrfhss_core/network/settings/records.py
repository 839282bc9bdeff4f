"""The arrays that kernels exchange. Times are in ticks, and an interval includes its start but not its end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.compiling import record
from ...channel.satellite import Orbit
from .allocation import Allocation

OUTCOMES = ("packet", "headerless", "collided", "header_dropped", "discarded", "preempted", "too_weak")
PACKET, HEADERLESS, COLLIDED, HEADER_DROPPED, DISCARDED, PREEMPTED, TOO_WEAK = range(len(OUTCOMES))
COUNT, ERASE_FRAGMENTS, ERASE_BITS, SOFT = range(4)
MOST_HOPS = 64  # one bit of a word each; the radio's longest frame has 41


# Traffic is an array of frames in order of start. `row` settles ties: it is the place in a replayed table, or 0.
_SENT = {"start": "i8", "run": "u4", "row": "u4", "sequence": "i4", "device_class": "u2", "ocw": "i2", "grid": "i2"}
# `device` is -1 where frames do not know their device. The last line is in use where `has_snr` is set.
FRAME = record(
    **_SENT, has_snr="?", too_weak="?", message="u4", device="i8", elevation_deg="f8", power_db="f8", doppler_hz="f8",
    snr_db="f4", offset_hz="f4", drift_hz_s="f4", fading_key="u4",
)  # fmt: skip
# All that the paper's frames need, which speeds them up. The spare field keeps numba from taking a FRAME for one.
BARE_FRAME = record(**_SENT, spare="u1")
NO_FRAMES = np.zeros(0, FRAME)
# How many ticks into the frame Early Decode and Early Drop would free the demodulator; 0 if they never would.
VERDICT = record(decode_after="i4", drop_after="i4")
UNHEARD = -1  # the `drop_after` of a frame that is too weak
# What a gateway made of each frame. `held` is for how long it had a demodulator. A frame that is worked on
# `from_memory` has lost its headers, and asks for one after its end.
RECEPTION = record(held="i4", outcome="u1", headers_received="i1", clean_fragments="i1", from_memory="?")
# A class of device. Its sequences are `sequences` rows of `Network.obws`, from `first_row` on.
CLASS = record(
    headers="i8", fragments="i8", hops="i8", need="i8", coded_bits="i8", encoder_steps="i8",
    header_ticks="i8", ticks="i8", first_row="i8", sequences="i8", grids="i8", ocws="i8",
)  # fmt: skip


class Network(NamedTuple):
    """A scenario as kernels see it. A channel is an OBW of one OCW, with room on both sides for Doppler."""

    classes: Array
    edges: Array  # by class: the tick of the frame at which each hop starts, then the frame's length
    obws: Array  # by sequence and hop, on grid 0
    places: Array  # by class: `coding.output_places`
    turns: Array  # by class: the cosine and sine of the angle that the satellite has moved by at each hop
    ocws: int
    ocw_width: int
    margin: int
    longest_frame: int
    longest_hop: int
    orbit: Orbit  # all zero on the ground
    tick_s: float
    signals: Array  # by class, if frames have an SNR: a `signals.SIGNAL`
    frequencies: Array  # by sequence and hop, if frames have an SNR: OBWs above the OCW's centre, on grid 0


class Heard(NamedTuple):
    """What a gateway can hear of a block of frames, before it gives any of them a demodulator."""

    frames: Array
    lost: Array  # by frame: a bit for each hop that is hit
    headers: Array  # by frame: a bit for each one that is received
    verdicts: Array


class Rules(NamedTuple):
    """A gateway as kernels see it."""

    demodulators: int  # 0 if unlimited
    early_decode: bool
    early_drop: bool
    header_drop: bool
    tolerance: int  # the ticks of a header that may be hit
    published: bool
    decoder: int
    on_header: bool  # whether a frame asks for a demodulator only after its headers
    sic_window: float  # negative if nothing is cancelled
    max_interference_ratio: float  # the largest ratio of interference to signal that a hop survives; 0 without capture
    allocation: Allocation | None = None  # a policy or recovery. Its engine takes it out before any kernel sees it


def in_full(frames: Array) -> Array:
    """Frames as `FRAME` records, if they are bare."""
    if frames.dtype == FRAME:
        return frames
    full = np.zeros(len(frames), FRAME)
    full[list(_SENT)], full["device"] = frames[list(_SENT)], -1
    return full


def joined(parts: Sequence[Array]) -> Array:
    """Arrays of one kind of record, end to end. As bytes they are copied many times faster than field by field."""
    return np.concatenate([np.ascontiguousarray(part).view(np.uint8) for part in parts]).view(parts[0].dtype)
