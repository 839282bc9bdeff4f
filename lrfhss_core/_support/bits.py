"""Operations on the bits of a 64-bit word, for kernels.

A word is a signed integer, and its bits have the places 0 to 63, from the lowest up. A mask is a word that picks some
of those places. A row of words holds a longer string of bits, 64 in each word.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .checks import Array
from .compiling import inline

ALL_BITS = -1  # the word in which every bit is set
_CACHE_LINE_BYTES = 64


def _count_ones(_: Any, word: Any) -> Any:
    """How many bits of a word are set. Processors have an instruction for this, which numba does not offer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return numba.int64(numba.int64), generate


def _occupy(_: Any, cell: Any, mask: Any) -> Any:
    """`cell.twice |= cell.used & mask; cell.used |= mask` as one vector operation, which LLVM does not find alone.

    With both words of the cell as a pair, that is `(used, twice) |= (mask, mask) & (ALL_BITS, used)`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pair = ir.VectorType(ir.IntType(64), 2)
        picks = ir.VectorType(ir.IntType(32), 2)  # a shuffle picks two of the four words of two pairs
        address = builder.bitcast(args[0], pair.as_pointer())
        used_and_twice = builder.load(address, align=8)

        ones = pair([ALL_BITS, ALL_BITS])
        mask_and_ones = builder.insert_element(ones, args[1], picks.element(0))
        mask_and_mask = builder.shuffle_vector(mask_and_ones, mask_and_ones, picks([0, 0]))
        ones_and_used = builder.shuffle_vector(ones, used_and_twice, picks([0, 2]))
        added = builder.and_(mask_and_mask, ones_and_used)
        builder.store(builder.or_(used_and_twice, added), address, align=8)

    return numba.void(cell, numba.int64), generate


count_ones: Callable[[int], int] = intrinsic(_count_ones)
occupy: Callable[[Any, int], None] = intrinsic(_occupy)
# Indexing with an unsigned number spares the test for a negative one. Not for arithmetic: with an int it gives a float.
unsigned: Callable[[int], int] = numba.uint64


@inline
def word_of(bit: int) -> int:
    """Which word of a row holds this bit. It is `bit // 64`, without the steps that numba adds for the sign."""
    return bit >> 6


@inline
def place_in_word(bit: int) -> int:
    """Where in its word this bit of a row lies. It is `bit % 64`."""
    return bit & 63


@inline
def ring_place(number: int, size: int) -> int:
    """`number % size` as an index, for a ring whose size is a power of two."""
    return unsigned(number & (size - 1))


@inline
def bit_at(word: int, place: int) -> int:
    """The bit at this place, as 0 or 1."""
    return (word >> place) & 1


@inline
def spread(bit: int) -> int:
    """A word with this bit, or truth value, at every place. As a mask it stands in for an unpredictable branch."""
    return -int(bit)


@inline
def low_bits(count: int) -> int:
    """A word with its lowest `count` bits set, for 0 to 64."""
    return ALL_BITS if count >= 64 else (1 << count) - 1


@inline
def lowest_one(word: int) -> int:
    """The place of the lowest set bit, or 64 if there is none."""
    zeros_below_it = ~word & (word - 1)
    return count_ones(zeros_below_it)


@inline
def nth_one(word: int, n: int) -> int:
    """The place of the `n`-th set bit, counted from 1, found by halving."""
    place = 0
    for level in range(6):
        step = 32 >> level
        ones_below = count_ones(word << (64 - step - place))  # the shift drops the bits from `place + step` up
        too_few = (ones_below - n) >> 63  # the sign as a mask, since a branch would be mispredicted
        place += step & too_few
    return place


@inline
def bits_from(row: Array, first: int, count: int) -> int:
    """Up to 64 bits of a row of words, from bit `first` on."""
    word = word_of(first)
    place = place_in_word(first)
    in_first_word = 64 - place
    bits = (row[word] >> place) & low_bits(in_first_word)
    if count > in_first_word:
        bits |= row[word + 1] << in_first_word
    return bits & low_bits(count)


@inline
def count_ones_between(row: Array, first: int, end: int) -> int:
    """How many bits of a row of words are set, from bit `first` up to but not including `end`."""
    count = 0
    for bit in range(first, end, 64):
        count += count_ones(bits_from(row, bit, min(64, end - bit)))
    return count


@inline
def transpose_bits(rows: Array) -> None:
    """Transpose each column of 64 words in place, as a square of bits.

    To transpose a square, swap its two corners off the diagonal, and then transpose each of its four quarters. Each
    level does that swap in all squares of one size at once.
    """
    low_halves = 0xFFFFFFFF  # the lower half of the places of each square
    for level in range(6):
        half = 32 >> level
        for row in range(64):
            if row & half:  # a row in the second half of its square is swapped with its partner in the first
                continue
            first = rows[row]
            second = rows[row + half]
            for column in range(len(first)):
                differing = ((first[column] >> half) ^ second[column]) & low_halves
                first[column] ^= differing << half
                second[column] ^= differing
        low_halves ^= low_halves << (half >> 1)


@inline
def uniform_of(word: Any) -> float:
    """The number in [0, 1) that `Streams.uniform` makes of a word."""
    top_53_bits = np.int64(word >> np.uint64(11))  # as many as a float holds
    return int(top_53_bits) * 2.0**-53


@inline
def split_mix(key: Any, place: Any) -> Any:
    """A word of the SplitMix64 generator, which a kernel can read at any place."""
    word = np.uint64(key) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    word ^= word >> np.uint64(30)
    word *= np.uint64(0xBF58476D1CE4E5B9)
    word ^= word >> np.uint64(27)
    word *= np.uint64(0x94D049BB133111EB)
    word ^= word >> np.uint64(31)
    return word


def power_of_two(least: int) -> int:
    """The smallest power of two that is at least this large."""
    return 1 << (least - 1).bit_length()


def aligned_words(rows: int, words: int) -> Array:
    """A table of zero words that starts on a cache line, so that no vector instruction straddles two."""
    size = rows * words
    room = np.zeros(size + _CACHE_LINE_BYTES // 8, np.int64)
    bytes_to_next_line = -room.ctypes.data % _CACHE_LINE_BYTES
    first = bytes_to_next_line // 8
    return room[first : first + size].reshape(rows, words)
