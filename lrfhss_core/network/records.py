"""The arrays that kernels exchange. Times are in ticks, and an interval includes its start but not its end."""

from typing import NamedTuple

from .._support.checks import Array
from .._support.compiling import record

OUTCOMES = ("packet", "headerless", "collided", "header_dropped", "discarded")
PACKET, HEADERLESS, COLLIDED, HEADER_DROPPED, DISCARDED = range(len(OUTCOMES))
COUNT, ERASE_FRAGMENTS, ERASE_BITS = range(3)
MOST_HOPS = 64  # one bit of a word each; the radio's longest frame has 41


# Traffic is an array of these, in order of start.
FRAME = record(
    start="i8", run="u4", sequence="i4", device_class="u2", ocw="i2", grid="i2",
    elevation_deg="f8", power_db="f8", doppler_hz="f8",
)  # fmt: skip
# What a gateway made of each frame. `held` is for how long it had a demodulator.
RECEPTION = record(held="i4", outcome="u1", headers_received="i1", clean_fragments="i1")
# A class of device. Its sequences are `sequences` rows of `Network.obws`, from `first_row` on.
CLASS = record(
    headers="i8", fragments="i8", hops="i8", need="i8", coded_bits="i8", encoder_steps="i8",
    header_ticks="i8", ticks="i8", first_row="i8", sequences="i8", grids="i8",
)  # fmt: skip


class Network(NamedTuple):
    """A scenario as kernels see it. A channel is an OBW of one OCW, with room on both sides for Doppler."""

    classes: Array
    edges: Array  # by class: the tick of the frame at which each hop starts, then the frame's length
    obws: Array  # by sequence and hop, with one spare row
    places: Array  # by class: `coding.output_places`
    turns: Array  # by class: the cosine and sine of the angle that the satellite has moved by at each hop
    ocws: int
    ocw_width: int
    margin: int
    longest_frame: int
    longest_hop: int
    earth: float  # see `satellite.Orbit`
    horizon_hz: float


class Rules(NamedTuple):
    """A gateway as kernels see it."""

    demodulators: int  # 0 if unlimited
    early_decode: bool
    early_drop: bool
    header_drop: bool
    tolerance: int
    published: bool
    decoder: int
    on_header: bool
    sic_window: float  # negative if nothing is cancelled
    bearable: float  # the share of a hop's power that the others may have without hitting it; 0 without capture
