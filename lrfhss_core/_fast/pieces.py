"""How a frame is cut into pieces, each of which is a mask of the 64 ticks of one column.

Time is cut into columns of 64 ticks. A hop is one piece, and one more for each border of a column that it crosses.
Where the cuts fall depends only on the frame's class and on its phase, which is the place of its start in a column.
Those two make the frame's shape, and the pieces of every shape are worked out once.

              column 0         column 1
    hop 0   |....000000......|................|      Each digit is the number of a piece.
    hop 1   |..........111111|33..............|      Hop 1 crosses a border, so it has a second piece.
    hop 2   |................|..222222........|
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._records import Network
from .._support.checks import Array

COLUMN_TICKS = 64


class Pieces(NamedTuple):
    """The pieces of a frame, by shape and piece. The number of a shape is 64 × the class + the phase.

    The first piece of each hop comes first, in order of hop. The other pieces follow.
    """

    total: Array  # by class. A shape with fewer has empty pieces, which keeps the loops over them predictable
    mask: Array  # the piece's ticks within its column
    column: Array  # counted from the one in which the frame starts
    offset: Array  # the number of that column's first cell
    hop: Array  # the hop that the piece is a part of


def pieces_of(net: Network, channels: int) -> Pieces:
    """The pieces of a network's frames, where a column has a cell for each of so many channels."""
    edges = tuple(tuple(of_class) for of_class in net.edges.tolist())  # as tuples, which a cache can look up
    return _pieces(edges, channels)


def frame_columns(net: Network) -> int:
    """The most columns that a frame touches."""
    latest_phase = COLUMN_TICKS - 1
    last_tick = latest_phase + net.longest_frame - 1
    return last_tick // COLUMN_TICKS + 1


@lru_cache(maxsize=64)
def _pieces(edges: tuple[tuple[int, ...], ...], channels: int) -> Pieces:
    classes = len(edges)
    longest_frame = max(max(of_class) for of_class in edges)
    most_pieces = len(edges[0]) + longest_frame // COLUMN_TICKS + 1
    size = (classes * COLUMN_TICKS, most_pieces)
    total = np.zeros(classes, np.int64)
    mask = np.zeros(size, np.int64)
    column = np.zeros(size, np.uint32)
    hop = np.zeros(size, np.uint8)

    for shape, (label, phase) in enumerate(np.ndindex(classes, COLUMN_TICKS)):
        hop_ends = [edge for edge in edges[label] if edge > 0]  # without the zeros that pad the row
        starts, lengths, hops = _cut(phase + np.array([0, *hop_ends]))
        count = len(starts)
        total[label] = max(int(total[label]), count)
        mask[shape, :count] = _masks(starts % COLUMN_TICKS, lengths)
        column[shape, :count] = starts // COLUMN_TICKS
        hop[shape, :count] = hops
    return Pieces(total, mask, column, offset=column * np.uint32(channels), hop=hop)


def _cut(hop_edges: Array) -> tuple[Array, Array, Array]:
    """The start, the length and the hop of each piece of a frame whose hops begin and end at these ticks."""
    borders = np.arange(COLUMN_TICKS, hop_edges[-1], COLUMN_TICKS)
    borders_inside_hops = np.setdiff1d(borders, hop_edges)
    starts = np.concatenate([hop_edges[:-1], borders_inside_hops])
    hops = np.searchsorted(hop_edges, starts, "right") - 1
    left_of_hop = hop_edges[hops + 1] - starts
    left_of_column = COLUMN_TICKS - starts % COLUMN_TICKS
    return starts, np.minimum(left_of_hop, left_of_column), hops


def _masks(firsts: Array, lengths: Array) -> Array:
    """Words with `lengths` bits set, from the places `firsts` on. A length is 1 to 64."""
    above = -2 << (lengths - 1)  # all bits from place `lengths` up, without a shift by 64
    return ~above << firsts
