"""The air as the frame engine keeps it: a ring of cells.

A cell covers 64 ticks of one channel with two words, "used" and "used twice". A tick is hit where the second is set.
A hop that crosses into the next cell is cut into two pieces, and a piece is a mask of one cell's bits.

                 row 0            row 1            row 2       … and round again to row 0
    channel 7  |....AAAAAA......|................|...........|
    channel 8  |..........AAAAAA|AA..............|...........|    A and B are frames
    channel 9  |................|..AAAXXXBBB.....|...........|    X is used twice

The ring is a little longer than two frames, so a run of any length needs the same memory. A cell is cleared before
its turn comes round again: with its whole row if the air is busy, and only when a frame needs it if the air is idle.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._support.bits import count_ones, low_bits, power_of_two
from ..._support.checks import Array
from ..._support.compiling import inline, record
from ..settings.records import Network

CELL = record(used="i8", twice="i8")


class Pieces(NamedTuple):
    """The pieces of a frame, for each shape that it can have: 64 × its class + its start modulo 64.

    The first piece of each hop comes first, in order of hop. The other pieces follow.
    """

    total: Array
    mask: Array
    word: Array  # the word of 64 ticks that it lies in, counted from the one in which the frame starts
    hop: Array


class Air(NamedTuple):
    cells: Array  # by row, then by channel
    rows: int  # a power of two
    cleared: Array  # for busy air, one number: the first word of time whose row still holds an older one
    holds: Array  # for idle air, by cell: the word of time that it holds. Empty for busy air
    power: Array  # by cell and tick: the sum over all frames. Empty without capture
    max_interference_ratio: float
    pieces: Pieces
    row_starts: Array  # for marking and for reading, by piece: the place of its row in `cells`
    row_starts_for: Array  # the start and class of the frame that those were worked out for


def empty_air(net: Network, max_interference_ratio: float, sample: Array) -> Air:
    """A ring for traffic that is about as dense as this sample of frames."""
    channels = net.ocws * net.ocw_width
    cells, pieces = _rows(net) * channels, _pieces(tuple(map(tuple, net.edges.tolist())))
    # Clearing one piece's cell on its own takes as long as clearing about 6 in a row.
    idle = len(sample) > 0 and 6 * len(sample) * pieces.total.max() < np.ptp(sample["start"]) / 64 * channels
    return Air(
        cells=np.empty(cells, CELL),
        rows=_rows(net),
        cleared=np.zeros(1, np.int64),
        holds=np.full(cells if idle else 0, -1, np.int64),
        power=np.empty((cells if max_interference_ratio else 0, 64)),
        max_interference_ratio=max_interference_ratio,
        pieces=pieces,
        row_starts=np.zeros((2, pieces.mask.shape[1]), np.uint32),
        row_starts_for=np.full((2, 2), -1, np.int64),
    )


def air_bytes(net: Network, capture: bool) -> float:
    return _rows(net) * net.ocws * net.ocw_width * (CELL.itemsize + 8 + 8 * 64 * capture)


def frame_words(net: Network) -> int:
    """The most words of time that a frame touches."""
    return (net.longest_frame + 62) // 64 + 1


def _rows(net: Network) -> int:
    # Frames are marked up to one frame ahead of the one being read, and last one frame more.
    return power_of_two(2 * net.longest_frame // 64 + 2)


@lru_cache(maxsize=64)
def _pieces(edges: tuple[tuple[int, ...], ...]) -> Pieces:
    size = 64 * len(edges), len(edges[0]) + max(map(max, edges)) // 64 + 1
    total, mask = np.zeros(size[0], np.int64), np.zeros(size, np.int64)
    word, hop = np.zeros(size, np.uint32), np.zeros(size, np.uint8)
    for shape, (label, phase) in enumerate(np.ndindex(len(edges), 64)):
        ticks = np.array([0, *filter(None, edges[label])]) + phase
        firsts = np.concatenate([ticks[:-1], np.setdiff1d(np.arange(64, ticks[-1], 64), ticks)])
        hops = np.searchsorted(ticks, firsts, "right") - 1
        lengths = np.minimum(ticks[hops + 1] - firsts, 64 - firsts % 64)
        total[shape] = count = len(firsts)
        mask[shape, :count] = ~(-2 << lengths - 1) << firsts % 64
        word[shape, :count], hop[shape, :count] = firsts // 64, hops
    return Pieces(total, mask, word, hop)


@inline
def hit_bits(hits: Array, first: int, count: int) -> int:
    """Up to 64 bits of a frame's `hits`, from bit `first` on."""
    word, bit = first >> 6, first & 63
    bits = hits[word] >> bit & low_bits(64 - bit)
    if bit + count > 64:
        bits |= hits[word + 1] << 64 - bit
    return bits & low_bits(count)


@inline
def count_hits(hits: Array, first: int, end: int) -> int:
    count = 0
    for tick in range(first, end, 64):
        count += count_ones(hit_bits(hits, tick, min(64, end - tick)))
    return count
