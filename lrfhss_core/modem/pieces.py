"""A recording is cut into pieces whose channels fit in memory.

A piece answers for the frames whose payloads start in its own span of time, and reads far enough on both sides to
hold them whole. A recording that is wider than 4 MHz is cut by frequency too, in the same way.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..frames import BIT_S, HEADER_BITS, LONGEST_FRAME_BYTES, OBW_HZ, OCW_SIZES
from ..radio.header import MOST_HEADERS
from .channels import PER_BIT, SPACING

Span = tuple[float, float]
BANK_BYTES = 480 * 2**20  # for the channels of all the pieces that are in work
LONGEST_PIECE_S = 40.0
_SAMPLE_BYTES = 8
_WORTHWHILE_S = 10.0  # shorter pieces overlap too much to gain from running side by side
_SPARE_BITS = 16
_BEFORE_S = (MOST_HEADERS * HEADER_BITS + _SPARE_BITS) * BIT_S  # how far a frame reaches before its payload's start
_AFTER_S = (8 * LONGEST_FRAME_BYTES - HEADER_BITS + _SPARE_BITS) * BIT_S  # and after it
_WIDEST_SIDE = 1024  # channels on either side of a piece's middle
_OCW_SIDE = max(OCW_SIZES) // (2 * SPACING) + 4  # channels on either side of the widest OCW's middle
# A frame this near a seam is reported by both pieces.
_SEAM_S = 4 * BIT_S
_SEAM_HZ = OBW_HZ


class Piece(NamedTuple):
    """The times and the channels that are read together, and the part of them that no other piece answers for."""

    read_s: Span
    channels: range
    own_s: Span
    own_hz: Span

    def owns(self, payload_start_s: float, offset_hz: float) -> bool:
        """Whether the piece has to report such a frame."""
        in_time = self.own_s[0] - _SEAM_S <= payload_start_s < self.own_s[1] + _SEAM_S
        in_band = self.own_hz[0] - _SEAM_HZ <= offset_hz < self.own_hz[1] + _SEAM_HZ
        return in_time and in_band


def cut(duration_s: float, side: int) -> tuple[list[Piece], int]:
    """The pieces of a recording with `side` channels on either side of 0 Hz, and how many fit in memory at once."""
    bands = _bands(side)
    channels_in_piece = len(bands[0][0])
    room_s = BANK_BYTES / (channels_in_piece * _SAMPLE_BYTES * PER_BIT / BIT_S)
    before_s = _BEFORE_S
    if room_s > LONGEST_PIECE_S:  # also read the frames that are still on air when its own begin, to cancel them
        before_s += _AFTER_S
    overlap_s = before_s + _AFTER_S
    wished_s = max(room_s / 2 - overlap_s, _WORTHWHILE_S)  # two pieces side by side, if that is worthwhile
    piece_s = min(wished_s, room_s - overlap_s, LONGEST_PIECE_S)

    count = max(1, math.ceil((duration_s - _AFTER_S) / piece_s))
    seams_s = np.linspace(0, duration_s - _AFTER_S, count + 1)[1:-1]
    pieces = [
        Piece((start_s - before_s, end_s + _AFTER_S), channels, (start_s, end_s), own_hz)
        for start_s, end_s in pairwise([-math.inf, *seams_s, math.inf])
        for channels, own_hz in bands
    ]
    side_by_side = int(room_s / (piece_s + overlap_s) + 1e-9)
    return pieces, max(1, side_by_side)


def _bands(side: int) -> list[tuple[range, Span]]:
    """The cut by frequency: each band's channels, and the offsets that it answers for."""
    own_side = min(side, _WIDEST_SIDE)
    outermost = side - own_side
    count = 1 + math.ceil(outermost / (_WIDEST_SIDE - _OCW_SIDE))
    middles = np.linspace(-outermost, outermost, count).astype(int)
    seams_hz = (middles[1:] + middles[:-1]) / 2 * SPACING * OBW_HZ
    channels = [range(middle - own_side, middle + own_side + 1) for middle in middles]
    return list(zip(channels, pairwise([-math.inf, *seams_hz, math.inf]), strict=True))
