"""The radio's channel coding.

A payload is whitened, given a CRC, encoded with a convolutional code of rate 1/3, punctured to its coding rate, and
interleaved. A header is given a CRC, encoded at rate 1/2, and interleaved.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .._support.checks import Array
from ..frames import CODED_BITS, CRC_BITS, TAIL_BITS, Layout

PAYLOAD_GENERATORS = (0o133, 0o171, 0o165)
HEADER_GENERATORS = (0o27, 0o31)
PAYLOAD_CRC = (0x755B, CRC_BITS)  # the polynomial and its width
HEADER_CRC = (0x2F, 8)
# By coding rate: which of the encoder's output bits are sent, as a pattern that repeats.
_PUNCTURING = {"1/3": "1", "1/2": "110", "2/3": "110010", "5/6": "110010100010100"}
_WHITENING_TAPS = 0b10111000
_NEVER_RECEIVED = 63  # a place in the first fragment's word that lies past its coded bits


def whiten(payload: bytes) -> bytes:
    """Scramble a payload, so that it has no long runs of equal bits."""
    return bytes(_swap_nibbles(byte ^ mask) for byte, mask in zip(payload, _whitening(), strict=False))


def unwhiten(whitened: bytes) -> bytes:
    """Undo `whiten`."""
    return bytes(_swap_nibbles(byte) ^ mask for byte, mask in zip(whitened, _whitening(), strict=False))


def _whitening() -> Iterator[int]:
    """The endless bytes of a shift register with feedback."""
    register = 0xFF
    while True:
        yield register
        feedback = _parity(register & _WHITENING_TAPS)
        register = ((register << 1) | feedback) & 0xFF


def _swap_nibbles(byte: int) -> int:
    high, low = divmod(byte, 16)
    return 16 * low + high


def _parity(value: int) -> int:
    """The sum of a number's bits, modulo 2."""
    return value.bit_count() % 2


def to_bits(value: int, width: int) -> list[int]:
    """The lowest `width` bits of a number, the most significant first."""
    return [(value >> place) & 1 for place in reversed(range(width))]


def with_crc(bits: list[int], polynomial: int, width: int) -> list[int]:
    """The bits and their CRC, from a register of ones, with no reflection."""
    ones = (1 << width) - 1
    register = ones
    for bit in bits:
        top_bit = register >> (width - 1)
        register = (register << 1) & ones
        if top_bit != bit:
            register ^= polynomial
    return bits + to_bits(register, width)


def coded_word(register: int, generators: tuple[int, ...]) -> int:
    """What an encoder sends for this content of its register, as a number with the first generator's bit lowest.

    Each generator picks some of the register's bits, and gives their parity.
    """
    bits = [_parity(register & generator) for generator in generators]
    return sum(bit << place for place, bit in enumerate(bits))


def convolve(bits: list[int], generators: tuple[int, ...], before: list[int]) -> Array:
    """Encode `bits` with the register holding `before`. A generator's top bit taps the newest input."""
    inputs = before + bits
    outputs = []
    for generator in generators:
        taps = to_bits(generator, len(before) + 1)
        outputs.append(np.convolve(inputs, taps, "valid") % 2)
    return np.column_stack(outputs).ravel()  # for each input, a bit from each generator


@lru_cache(maxsize=64)
def interleaving(count: int) -> Array:
    """For each bit sent, its place before interleaving.

    The bits are written in rows, twice as wide as the least square that holds them all. They are read by columns, and
    successive columns lie about a quarter of a row apart.
    """
    side = math.isqrt(count - 1) + 1
    width = 2 * side
    stride = side // 2
    columns = [column for first in range(stride) for column in range(first, width, stride)]
    return np.concatenate([np.arange(column, count, width) for column in columns])


@lru_cache(maxsize=64)
def sent_outputs(layout: Layout) -> Array:
    """For each coded bit of the payload, in the order sent, its place in the encoder's output."""
    outputs = len(PAYLOAD_GENERATORS) * (layout.inputs + TAIL_BITS)
    pattern = [int(digit) for digit in _PUNCTURING[layout.rate.coding_rate]]
    kept = np.flatnonzero(np.resize(pattern, outputs))
    return kept[interleaving(len(kept))]


@lru_cache(maxsize=64)
def output_places(layout: Layout) -> Array:
    """For each step of the encoder and each generator, where its bit is sent: 64 × fragment + bit.

    A punctured bit gets a place where nothing is ever received.
    """
    steps = layout.inputs + TAIL_BITS
    places = np.full((steps, len(PAYLOAD_GENERATORS)), _NEVER_RECEIVED, np.uint16)
    fragment, bit = np.divmod(np.arange(layout.coded_bits), CODED_BITS)
    places.flat[sent_outputs(layout)] = 64 * fragment + bit
    return places
