"""What a device sends, exact to Semtech's driver, and what of it a receiver needs.

The payload is always the PHY payload. A LoRaWAN uplink adds 13 bytes to the application's.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .coding import (
    HEADER_GENERATORS,
    PAYLOAD_GENERATORS,
    convolve,
    interleaving,
    output_places,
    sent_outputs,
    to_bits,
    whiten,
    with_crc,
)
from .driver import driver_case, driver_sequence
from .erasures import solvable
from .frame import BIT_S, CODED_BITS, CRC_BITS, GUARD_BITS, TAIL_BITS, Layout, lay_out
from .rates import CODING_RATES, OBW_HZ, OCW_SIZES, DataRate

SYNC_WORD = 0x2C0F7995
_GUARD = [0] * GUARD_BITS


def time_on_air(payload_bytes: int, data_rate: DataRate | str) -> float:
    """The length of a frame in seconds. `payload_bytes` is the PHY payload: LoRaWAN's 13 bytes are part of it.

    >>> round(time_on_air(10, "DR8"), 6)
    1.355776
    """
    return sum(_sendable(payload_bytes, data_rate).hop_bits) * BIT_S


def hop_plan(
    payload_bytes: int, data_rate: DataRate | str, sequence_id: int, *, device_offset: int = 0
) -> pd.DataFrame:
    """The hops of a frame with this PHY payload. `offset_hz` is positive above the OCW's centre frequency.

    `device_offset` picks the grid, from `-grids / 2` to `grids / 2 - 1`.

    >>> hop_plan(1, "DR9", 317, device_offset=2)
           kind  bits   start_s  duration_s     offset_hz
    0    header   114  0.000000    0.233472  22705.078125
    1    header   114  0.233472    0.233472 -43945.312500
    2  fragment    47  0.466944    0.096256 -24414.062500
    """
    layout = _sendable(payload_bytes, data_rate)
    headers, grids, size = layout.rate.headers, layout.rate.band.grids, layout.rate.band.grid_size
    device_offset = checks.integer("device_offset", device_offset, -grids // 2, grids // 2 - 1)
    bits = np.array(layout.hop_bits)
    skipped = 4 - headers
    position = driver_sequence(sequence_id, grid_size=size, length=skipped + len(bits))[skipped:]
    signed = np.where(position < size // 2, position, position - size)
    below_centre = signed * grids + device_offset + (1 + size % 2) * grids / 2
    below_centre[headers % 2 : headers : 2] -= 0.5
    return pd.DataFrame(
        {
            "kind": ["header"] * headers + ["fragment"] * layout.fragments,
            "bits": bits,
            "start_s": (bits.cumsum() - bits) * BIT_S,
            "duration_s": bits * BIT_S,
            "offset_hz": 0 - below_centre * OBW_HZ,
        }
    )


def encode(payload: bytes, data_rate: DataRate | str, sequence_id: int, *, sync_word: int | bytes = SYNC_WORD) -> bytes:
    """The frame that the radio sends for a PHY payload: headers, then fragments, padded to whole bytes.

    >>> encode(b"hi", "DR9", 0).hex()[:24]
    '38758d00c34b03de6547ac05'
    """
    payload = bytes(checks.instance("payload", payload, bytes, bytearray, memoryview))
    layout = _sendable(len(payload), data_rate)
    ids = driver_case(layout.rate.band.grid_size).sequences
    sequence_id = checks.integer("sequence_id", sequence_id, 0, ids - 1)
    sync_word = as_sync_word(sync_word)
    headers = (_header(layout, sequence_id, left, sync_word) for left in reversed(range(layout.rate.headers)))
    frame = [bit for header in headers for bit in header]
    inputs = with_crc(to_bits(int.from_bytes(whiten(payload)), 8 * len(payload)), 0x755B, CRC_BITS)
    tail = [0] * TAIL_BITS
    coded = convolve(inputs + tail, PAYLOAD_GENERATORS, before=tail)[sent_outputs(layout)].tolist()
    for first in range(0, len(coded), CODED_BITS):
        frame += _GUARD + coded[first : first + CODED_BITS]
    return np.packbits(frame).tobytes()


def decodable(clean: ArrayLike, payload_bytes: int, data_rate: DataRate | str) -> bool:
    """Whether the bits received fix the whole payload and its CRC, all other bits being erased.

    `clean` has one boolean for each fragment, or one for each coded bit in the order sent.

    >>> decodable([True] * 21 + [False] * 10, 121, "DR9"), decodable([True] * 25 + [False] * 6, 121, "DR9")
    (False, True)
    """
    layout = lay_out(payload_bytes, data_rate)
    received = np.asarray(clean, object)
    if received.shape not in ((layout.fragments,), (layout.coded_bits,)) or not np.isin(received, (0, 1)).all():
        allowed = f"{layout.fragments} booleans (one a fragment) or {layout.coded_bits} (one a coded bit)"
        raise ValueError(checks.refusal("clean", allowed, clean))
    if len(received) == layout.fragments:
        received = received.repeat(CODED_BITS)[: layout.coded_bits]
    fragment, bit = np.divmod(np.flatnonzero(received), CODED_BITS)
    heard = np.zeros(layout.fragments, np.int64)
    np.add.at(heard, fragment, 1 << bit)
    return solvable(heard, output_places(layout))


def as_sync_word(sync_word: int | bytes) -> int:
    """A sync word as a number. Semtech's driver takes it as four bytes, the most significant first."""
    if isinstance(sync_word, bytes | bytearray) and len(sync_word) == 4:
        return int.from_bytes(sync_word)
    return checks.integer("sync_word, unless it is four bytes,", sync_word, 0, 2**32 - 1)


def _sendable(payload_bytes: int, data_rate: DataRate | str) -> Layout:
    layout = lay_out(payload_bytes, data_rate)
    checks.integer("headers of a real frame", layout.rate.headers, 1, 4)
    return layout


def _header(layout: Layout, sequence_id: int, still_to_follow: int, sync_word: int) -> list[int]:
    band = layout.rate.band
    fields = [
        (layout.payload_bytes, 8),
        (0, 3),  # GMSK
        (CODING_RATES.index(layout.rate.coding_rate), 2),
        (band.grids == 8, 1),
        (1, 1),  # hopping is on
        (OCW_SIZES.index(band.obws), 4),
        (sequence_id, 9),
        (still_to_follow, 2),
        (0, 2),
    ]
    bits = with_crc([bit for value, width in fields for bit in to_bits(value, width)], 0x2F, 8)
    coded = convolve(bits, HEADER_GENERATORS, before=bits[-4:])[interleaving(80)].tolist()  # tail-biting
    return _GUARD + coded[:40] + to_bits(sync_word, 32) + coded[40:]
