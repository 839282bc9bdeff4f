"""A header's fields, and the bits that carry them.

A header is sent as 2 guard bits, 40 coded bits, the sync word of 32 bits, and the other 40 coded bits.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ..frames import CODING_RATES, GUARD_BITS, OCW_SIZES, Band, DataRate, Layout, lay_out
from ..sequences import driver_case
from .coding import HEADER_CRC, HEADER_GENERATORS, convolve, interleaving, to_bits, with_crc

MOST_HEADERS = 4
HEADER_INPUTS = 40  # the fields and their CRC
SYNC_START = GUARD_BITS + HEADER_INPUTS  # half of the coded bits come before the sync word
SYNC_BITS = 32
_ENCODER_MEMORY = 4  # bits
_FINE_GRIDS = 8  # the grids of a band whose field `fine_grid` is 1
_COARSE_GRIDS = 52

# The width in bits of each field, in the order sent.
_WIDTHS = {
    "size": 8,
    "modulation": 3,
    "rate": 2,
    "fine_grid": 1,
    "hopping": 1,
    "ocw": 4,
    "id": 9,
    "left": 2,
    "spare": 2,
}
_FIXED = {"modulation": 0, "hopping": 1, "spare": 0}  # the fields that are the same in every header
_FIELD_AT = [name for name, width in _WIDTHS.items() for _ in range(width)]  # the field of each bit
FIXED_BITS = {place: _FIXED[name] for place, name in enumerate(_FIELD_AT) if name in _FIXED}


class Header(NamedTuple):
    """What a header tells. `left` counts the copies that follow it."""

    payload_bytes: int
    coding_rate: str
    obws: int
    grids: int
    sequence_id: int
    left: int

    def layout(self) -> Layout:
        """The shortest frame that could hold this header: the one that begins with it."""
        return _layout(self.payload_bytes, self.coding_rate, self.obws, self.grids, self.left + 1)


@lru_cache(maxsize=256)
def _layout(payload_bytes: int, coding_rate: str, obws: int, grids: int, headers: int) -> Layout:
    return lay_out(payload_bytes, DataRate(Band(obws, grids), coding_rate, headers))


@lru_cache(maxsize=4096)
def header_bits(header: Header, sync_word: int) -> Array:
    """The 114 bits that are sent."""
    fields = _FIXED | {
        "size": header.payload_bytes,
        "rate": CODING_RATES.index(header.coding_rate),
        "fine_grid": header.grids == _FINE_GRIDS,
        "ocw": OCW_SIZES.index(header.obws),
        "id": header.sequence_id,
        "left": header.left,
    }
    field_bits = []
    for name, width in _WIDTHS.items():
        field_bits += to_bits(fields[name], width)
    inputs = with_crc(field_bits, *HEADER_CRC)

    # The code is tail-biting: the encoder starts in the state in which it will end.
    coded = convolve(inputs, HEADER_GENERATORS, before=inputs[-_ENCODER_MEMORY:])
    first_half, second_half = np.split(coded[interleaving(len(coded))], 2)
    guard = [0] * GUARD_BITS
    return np.concatenate([guard, first_half, to_bits(sync_word, SYNC_BITS), second_half])


def header_copies(header: Header, count: int, sync_word: int) -> list[Array]:
    """The bits of each of a frame's `count` headers, in the order sent. They differ only in `left`."""
    return [header_bits(header._replace(left=left), sync_word) for left in reversed(range(count))]


def read_header(bits: Array) -> Header | None:
    """The header that these decoded bits spell, or nothing if no radio could have sent it."""
    fields = dict.fromkeys(_WIDTHS, 0)
    for name, bit in zip(_FIELD_AT, bits.tolist(), strict=False):
        fields[name] = 2 * fields[name] + bit
    if any(fields[name] != value for name, value in _FIXED.items()):
        return None
    if fields["ocw"] >= len(OCW_SIZES):
        return None

    header = Header(
        payload_bytes=fields["size"],
        coding_rate=CODING_RATES[fields["rate"]],
        obws=OCW_SIZES[fields["ocw"]],
        grids=_FINE_GRIDS if fields["fine_grid"] else _COARSE_GRIDS,
        sequence_id=fields["id"],
        left=fields["left"],
    )
    try:
        band = header.layout().rate.band
        sequences = driver_case(band.grid_size).sequences
    except ValueError:  # there is no such band, or the payload does not fit in a frame
        return None
    return header if header.sequence_id < sequences else None
