"""How a payload is cut into headers and fragments."""

import math
from dataclasses import dataclass
from fractions import Fraction

from .._support import checks
from .rates import DataRate, as_data_rate

BIT_S = 0.002048
HEADER_BITS = 114
GUARD_BITS = 2
CODED_BITS = 48  # in a full fragment
FRAGMENT_BITS = GUARD_BITS + CODED_BITS
CRC_BITS = 16
TAIL_BITS = 6
LONGEST_FRAME_BYTES = 255


@dataclass(frozen=True)
class Layout:
    """How a payload is cut into hops."""

    rate: DataRate
    payload_bytes: int
    coded_bits: int
    fragments: int
    need: int  # clean fragments, under the count rule

    @property
    def hop_bits(self) -> list[int]:
        last = self.coded_bits - CODED_BITS * (self.fragments - 1)
        return [HEADER_BITS] * self.rate.headers + [FRAGMENT_BITS] * (self.fragments - 1) + [GUARD_BITS + last]

    @property
    def inputs(self) -> int:
        """The bits that a decoder has to find: the payload and its CRC."""
        return 8 * self.payload_bytes + CRC_BITS


def lay_out(payload_bytes: int, data_rate: DataRate | str) -> Layout:
    """The layout of a frame, if the radio can send it."""
    rate = as_data_rate(data_rate)
    share = Fraction(rate.coding_rate)
    room = 8 * LONGEST_FRAME_BYTES - HEADER_BITS * rate.headers
    most_coded = room // FRAGMENT_BITS * CODED_BITS + max(0, room % FRAGMENT_BITS - GUARD_BITS)
    most = (most_coded * share - CRC_BITS - TAIL_BITS) // 8
    name = f"payload_bytes (the PHY payload; at {rate.name} it has to fit a frame of {LONGEST_FRAME_BYTES} bytes)"
    size = checks.integer(name, payload_bytes, 0, most)
    coded_bits = math.ceil((8 * size + CRC_BITS + TAIL_BITS) / share)
    fragments = math.ceil(coded_bits / CODED_BITS)
    return Layout(rate, size, coded_bits, fragments, math.ceil(fragments * share))
