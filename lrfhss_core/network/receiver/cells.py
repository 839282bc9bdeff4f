"""The air as the frame engine keeps it: a ring of cells for each lane.

A lane is a set of channels whose frames meet no others: an OCW, or one grid of it if no hop leaves its grid. Taking one
lane at a time keeps its cells in the processor's fastest cache.

A cell covers 64 ticks of one channel with two words, "used" and "used twice". A tick is hit where the second is set.
A hop that crosses into the next cell is cut into two pieces, and a piece is a mask of one cell's bits.

                 ticks 0 to 63    ticks 64 to 127
    channel 0  |....AAAAAA......|................|      A and B are frames, and X is used twice.
    channel 1  |..........AAAAAA|AA..............|      The cells are numbered down each column in turn:
    channel 2  |................|..AAAXXXBBB.....|      0, 1, 2, and then 3, 4, 5.

The numbers wrap around a ring that covers a little more than two frames, so a run of any length needs the same memory.
A cell is cleared before its turn comes again: with all its neighbours if the air is busy, and only when a frame needs
it if the air is idle.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._support.bits import count_ones, low_bits, power_of_two
from ..._support.checks import Array
from ..._support.compiling import inline, record
from ..settings.records import Network
from .capture import CELL_POWER_BYTES, Powers, no_powers

CELL = record(used="i8", twice="i8")


class Pieces(NamedTuple):
    """The pieces of a frame, for each shape that it can have: 64 × its class + its start modulo 64.

    The first piece of each hop comes first, in order of hop. The other pieces follow.
    """

    total: Array  # by class. A shape with fewer has empty pieces, which keeps the loops over them predictable
    mask: Array
    column: Array  # counted from the one in which the frame starts
    offset: Array  # the number of that column's first cell
    hop: Array


class Air(NamedTuple):
    cells: Array  # by lane, then in a ring whose size is a power of two
    longest_frame: int
    grids: int  # the lanes in an OCW
    channels: int  # in a lane
    positions: Array  # `Network.obws` as channels of a lane that is one grid
    pieces: Pieces
    cleared: Array  # for busy air, by lane: the number of the first cell that still holds an older one
    holds: Array  # for idle air, by lane and cell: the column that it holds. Empty for busy air
    powers: Powers
    places: Array  # scratch, by piece


def empty_air(net: Network, max_interference_ratio: float, sample: Array) -> Air:
    """Rings for traffic that is about as dense as this sample of frames."""
    grids, channels, ring = _lanes(net)
    lanes, pieces = net.ocws * grids, _pieces(tuple(map(tuple, net.edges.tolist())), channels)
    # Clearing one piece's cell on its own takes as long as clearing about 6 in a row.
    idle = len(sample) > 0 and 6 * len(sample) * pieces.total.max() < np.ptp(sample["start"]) / 64 * lanes * channels
    return Air(
        cells=np.empty((lanes, ring), CELL),
        longest_frame=net.longest_frame,
        grids=grids,
        channels=channels,
        positions=net.obws // grids,
        pieces=pieces,
        cleared=np.zeros(lanes, np.int64),
        holds=np.full((lanes, ring if idle else 0), -1, np.int64),
        powers=no_powers(lanes, ring, max_interference_ratio),
        places=np.empty(pieces.mask.shape[1], np.uint32),
    )


def air_bytes(net: Network, capture: bool) -> float:
    grids, _, ring = _lanes(net)
    return net.ocws * grids * ring * (CELL.itemsize + 8 + CELL_POWER_BYTES * capture)


def frame_columns(net: Network) -> int:
    """The most columns of cells that a frame touches."""
    return (net.longest_frame + 62) // 64 + 1


def _lanes(net: Network) -> tuple[int, int, int]:
    """The lanes in an OCW, and the channels and cells of each."""
    grids = 1 if net.margin or np.ptp(net.classes["grids"]) else int(net.classes["grids"][0])
    # Frames are marked up to one frame ahead of the one being read, and last one frame more.
    channels, columns = net.ocw_width // grids, 2 * net.longest_frame // 64 + 2
    return grids, channels, power_of_two(columns * channels)


@lru_cache(maxsize=64)
def _pieces(edges: tuple[tuple[int, ...], ...], channels: int) -> Pieces:
    size = 64 * len(edges), len(edges[0]) + max(map(max, edges)) // 64 + 1
    total, mask = np.zeros(len(edges), np.int64), np.zeros(size, np.int64)
    column, hop = np.zeros(size, np.uint32), np.zeros(size, np.uint8)
    for shape, (label, phase) in enumerate(np.ndindex(len(edges), 64)):
        hop_edges = np.array([0, *filter(None, edges[label])]) + phase
        crossings = np.setdiff1d(np.arange(64, hop_edges[-1], 64), hop_edges)
        firsts = np.concatenate([hop_edges[:-1], crossings])
        hops = np.searchsorted(hop_edges, firsts, "right") - 1
        lengths = np.minimum(hop_edges[hops + 1] - firsts, 64 - firsts % 64)
        count = len(firsts)
        total[label] = max(int(total[label]), count)
        mask[shape, :count] = ~(-2 << lengths - 1) << firsts % 64
        column[shape, :count], hop[shape, :count] = firsts // 64, hops
    return Pieces(total, mask, column, column * np.uint32(channels), hop)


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
