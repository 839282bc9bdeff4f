"""What a device sends, exact to Semtech's driver, and what of it a receiver needs.

The payload is always the PHY payload. A LoRaWAN uplink adds 13 bytes to the application's.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from ..frames import BIT_S, CODED_BITS, GUARD_BITS, OBW_HZ, TAIL_BITS, Band, DataRate, Layout, lay_out
from ..sequences import driver_case, driver_sequence
from .coding import PAYLOAD_CRC, PAYLOAD_GENERATORS, convolve, output_places, sent_outputs, to_bits, whiten, with_crc
from .erasures import solvable
from .header import MOST_HEADERS, Header, header_copies

SYNC_WORD = 0x2C0F7995


def time_on_air(payload_bytes: int, data_rate: DataRate | str) -> float:
    """How long a frame is on air.

    Parameters
    ----------
    payload_bytes
        The size of the PHY payload. LoRaWAN's 13 bytes are part of it.
    data_rate
        A `DataRate`, or a name such as "DR8".

    Returns
    -------
    float
        The time in seconds from the frame's first bit to its last.

    Examples
    --------
    >>> round(time_on_air(10, "DR8"), 6)
    1.355776
    """
    layout = sendable(payload_bytes, data_rate)
    return sum(layout.hop_bits) * BIT_S


def hop_plan(
    payload_bytes: int, data_rate: DataRate | str, sequence_id: int, *, device_offset: int = 0
) -> pd.DataFrame:
    """The times and frequencies at which Semtech's driver sends the hops of a frame.

    Parameters
    ----------
    payload_bytes
        The size of the PHY payload.
    data_rate
        A `DataRate`, or a name such as "DR8".
    sequence_id
        The number of the driver's hopping sequence.
    device_offset
        The driver's number for the grid, from `-grids / 2` to `grids / 2 - 1`. Each step up lowers every hop by one
        OBW.

    Returns
    -------
    DataFrame
        One row for each hop, with its `kind` ("header" or "fragment"), `bits`, `start_s`, `duration_s` and
        `offset_hz`. The offset is positive above the OCW's centre frequency.

    Examples
    --------
    >>> hop_plan(1, "DR9", 317, device_offset=2)
           kind  bits   start_s  duration_s     offset_hz
    0    header   114  0.000000    0.233472  22705.078125
    1    header   114  0.233472    0.233472 -43945.312500
    2  fragment    47  0.466944    0.096256 -24414.062500
    """
    layout = sendable(payload_bytes, data_rate)
    bits = np.array(layout.hop_bits)
    bits_before = bits.cumsum() - bits
    return pd.DataFrame(
        {
            "kind": ["header"] * layout.rate.headers + ["fragment"] * layout.fragments,
            "bits": bits,
            "start_s": bits_before * BIT_S,
            "duration_s": bits * BIT_S,
            "offset_hz": sent_offsets(layout, sequence_id, device_offset) * OBW_HZ,
        }
    )


def encode(payload: bytes, data_rate: DataRate | str, sequence_id: int, *, sync_word: int | bytes = SYNC_WORD) -> bytes:
    """The frame that Semtech's driver hands to the radio.

    Parameters
    ----------
    payload
        The PHY payload.
    data_rate
        A `DataRate`, or a name such as "DR8".
    sequence_id
        The number of the driver's hopping sequence, which each header carries.
    sync_word
        The 32 bits in the middle of each header, as a number or as four bytes. The default is LoRaWAN's.

    Returns
    -------
    bytes
        The headers and then the fragments, most significant bit first, padded with zeros to whole bytes.

    Examples
    --------
    >>> encode(b"hi", "DR9", 0).hex()[:24]
    '38758d00c34b03de6547ac05'
    """
    bits = frame_bits(payload, data_rate, sequence_id, sync_word)
    return np.packbits(bits).tobytes()


def decodable(clean: ArrayLike, payload_bytes: int, data_rate: DataRate | str) -> bool:
    """Whether the bits received fix the whole payload and its CRC, all other bits being erased.

    Parameters
    ----------
    clean
        What was received: one boolean for each fragment, or one for each coded bit in the order sent.
    payload_bytes
        The size of the PHY payload.
    data_rate
        A `DataRate`, or a name such as "DR8".

    Returns
    -------
    bool
        Whether the equations that the clean bits give have full rank over GF(2).

    Examples
    --------
    >>> decodable([True] * 21 + [False] * 10, 121, "DR9")
    False
    >>> decodable([True] * 25 + [False] * 6, 121, "DR9")
    True
    """
    layout = lay_out(payload_bytes, data_rate)
    received = _clean_bits(clean, layout)
    fragment, bit = np.divmod(np.flatnonzero(received), CODED_BITS)
    heard = np.zeros(layout.fragments, np.int64)  # a word for each fragment, with a bit for each coded bit
    np.add.at(heard, fragment, 1 << bit)
    return solvable(heard, output_places(layout))


def _clean_bits(clean: ArrayLike, layout: Layout) -> Array:
    """Whether each coded bit is clean, from booleans for the bits or for the fragments."""
    flags = np.asarray(clean, object)
    by_fragment = flags.shape == (layout.fragments,)
    by_bit = flags.shape == (layout.coded_bits,)
    if not (by_fragment or by_bit) or not np.isin(flags, (0, 1)).all():
        allowed = f"{layout.fragments} booleans (one a fragment) or {layout.coded_bits} (one a coded bit)"
        raise ValueError(checks.refusal("clean", allowed, clean))
    if by_fragment:
        return flags.repeat(CODED_BITS)[: layout.coded_bits]
    return flags


def as_sync_word(sync_word: int | bytes) -> int:
    """A sync word as a number. Semtech's driver takes it as four bytes, the most significant first."""
    if isinstance(sync_word, bytes | bytearray) and len(sync_word) == 4:
        return int.from_bytes(sync_word)
    return checks.integer("sync_word, unless it is four bytes,", sync_word, 0, 2**32 - 1)


def sendable(payload_bytes: int, data_rate: DataRate | str) -> Layout:
    """The layout of a frame that a real radio can send, which needs a header."""
    layout = lay_out(payload_bytes, data_rate)
    checks.integer("headers of a real frame", layout.rate.headers, 1, MOST_HEADERS)
    return layout


def frame_bits(payload: bytes, data_rate: DataRate | str, sequence_id: int, sync_word: int | bytes) -> Array:
    """The bits of a frame, in the order sent."""
    payload = bytes(checks.instance("payload", payload, bytes, bytearray, memoryview))
    layout = sendable(len(payload), data_rate)
    rate = layout.rate
    sync_word = as_sync_word(sync_word)
    sequences = driver_case(rate.band.grid_size).sequences
    sequence_id = checks.integer("sequence_id", sequence_id, 0, sequences - 1)

    header = Header(len(payload), rate.coding_rate, rate.band.obws, rate.band.grids, sequence_id, left=0)
    copies = header_copies(header, rate.headers, sync_word)
    return np.concatenate([*copies, fragment_bits(payload, layout)])


def fragment_bits(payload: bytes, layout: Layout) -> Array:
    """The bits of all the fragments, each led by its guard bits."""
    whitened = to_bits(int.from_bytes(whiten(payload)), 8 * len(payload))
    inputs = with_crc(whitened, *PAYLOAD_CRC)
    zeros = [0] * TAIL_BITS  # the encoder starts and ends in state 0
    outputs = convolve(inputs + zeros, PAYLOAD_GENERATORS, before=zeros)
    coded = outputs[sent_outputs(layout)]
    fragment_starts = np.arange(0, len(coded), CODED_BITS)
    return np.insert(coded, fragment_starts.repeat(GUARD_BITS), 0)


def hop_offsets(band: Band, sequence_id: int, count: int) -> Array:
    """The OBWs above the centre frequency of the first hops of a frame with four headers, at device offset 0."""
    position = driver_sequence(sequence_id, grid_size=band.grid_size, length=count)
    half_steps = 2 if band.grid_size % 2 else 1  # of a grid, by which the driver moves every hop down
    below_centre = signed_positions(position, band.grid_size) * band.grids + half_steps * band.grids / 2
    below_centre[:MOST_HEADERS:2] -= 0.5  # every other header lies half an OBW higher
    return 0 - below_centre  # a plain minus would give -0.0


def signed_positions(position: Array, grid_size: int) -> Array:
    """Positions in a grid as the driver reads them: those of the upper half stand for negative numbers."""
    return np.where(position < grid_size // 2, position, position - grid_size)


def sent_offsets(layout: Layout, sequence_id: int, device_offset: int) -> Array:
    """The OBWs above the centre frequency of each hop. With fewer headers, the radio skips the first hops."""
    band = layout.rate.band
    device_offset = checks.integer("device_offset", device_offset, -band.grids // 2, band.grids // 2 - 1)
    offsets = hop_offsets(band, sequence_id, MOST_HEADERS + layout.fragments)
    skipped = MOST_HEADERS - layout.rate.headers
    return offsets[skipped:] - device_offset
