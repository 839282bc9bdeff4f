"""The air as a ring of cells for each lane.

A lane is a set of channels whose frames meet no others: an OCW, or one grid of it if no hop leaves its grid. Taking one
lane at a time keeps its cells in the processor's fastest cache.

A cell covers a column of 64 ticks on one channel with two words, "used" and "used twice". A tick is hit where the
second is set.

                 ticks 0 to 63    ticks 64 to 127
    channel 0  |....AAAAAA......|................|      A and B are frames, and X is used twice.
    channel 1  |..........AAAAAA|AA..............|      The cells are numbered down each column in turn:
    channel 2  |................|..AAAXXXBBB.....|      0, 1, 2, and then 3, 4, 5.

The numbers wrap around a ring that covers a little more than two frames, so a run of any length needs the same memory.
A cell is cleared before its turn comes again: with all its neighbours if the air is busy, and only when a frame needs
it if the air is idle.
"""

from typing import Any, NamedTuple

import numpy as np

from .._records import Network
from .._support.bits import power_of_two, ring_place, spread, word_of
from .._support.checks import Array
from .._support.compiling import inline, record
from .pieces import COLUMN_TICKS, Pieces, pieces_of

_CELL = record(used="i8", twice="i8")
_LONE_CLEARING_COST = 6  # clearing one cell on its own takes as long as clearing about this many in a row


class Rings(NamedTuple):
    """The cells of every lane, and what is needed to find a frame's cells among them."""

    cells: Array  # by lane, then in a ring whose size is a power of two
    longest_frame: int
    grids: int  # the lanes in an OCW
    channels: int  # in a lane
    positions: Array  # `Network.obws` as channels of a lane that is one grid
    pieces: Pieces
    cleared: Array  # for busy air, by lane: the number of the first cell that still holds an older one
    holds: Array  # for idle air, by lane and cell: the column that it holds. Empty for busy air
    places: Array  # scratch, by piece: the places in the ring of the frame at hand


def empty_rings(net: Network, sample: Array) -> Rings:
    """Rings for traffic that is about as dense as this sample of frames."""
    grids = _lanes_in_an_ocw(net)
    lanes = net.ocws * grids
    channels = net.ocw_width // grids
    size = _ring_size(net, channels)
    pieces = pieces_of(net, channels)
    is_idle = _is_idle(sample, pieces, cells_in_a_column=lanes * channels)
    return Rings(
        cells=np.empty((lanes, size), _CELL),
        longest_frame=net.longest_frame,
        grids=grids,
        channels=channels,
        positions=net.obws // grids,
        pieces=pieces,
        cleared=np.zeros(lanes, np.int64),
        holds=np.full((lanes, size if is_idle else 0), -1, np.int64),
        places=np.empty(pieces.mask.shape[1], np.uint32),
    )


def ring_bytes(net: Network) -> int:
    """The most memory that a network's rings take."""
    grids = _lanes_in_an_ocw(net)
    cells = net.ocws * grids * _ring_size(net, channels=net.ocw_width // grids)
    return cells * (_CELL.itemsize + 8)  # with its entry in `holds`


def _lanes_in_an_ocw(net: Network) -> int:
    """A lane for each grid, unless a shift in frequency or a class with other grids lets the grids meet."""
    grids = net.classes["grids"]
    if net.margin or grids.min() != grids.max():
        return 1
    return int(grids[0])


def _ring_size(net: Network, channels: int) -> int:
    # Frames are marked up to one frame ahead of the one being read, and last one frame more.
    columns = 2 * net.longest_frame // COLUMN_TICKS + 2
    return power_of_two(columns * channels)


def _is_idle(sample: Array, pieces: Pieces, cells_in_a_column: int) -> bool:
    """Whether clearing just the cells that these frames touch is less work than clearing all that they pass."""
    if len(sample) == 0:
        return False
    touched = len(sample) * pieces.total.max()
    passed = np.ptp(sample["start"]) / COLUMN_TICKS * cells_in_a_column
    return _LONE_CLEARING_COST * touched < passed


@inline
def locate(rings: Rings, entry: Any, channels: Array, places: Array) -> None:
    """Find the place in the ring of each of a frame's pieces. `channels` has the channel of each of its hops."""
    offsets = rings.pieces.offset[entry.shape]
    hops = rings.pieces.hop[entry.shape]
    first_cell = entry.cell
    size = rings.cells.shape[1]
    for hop in range(entry.hops):  # each hop's first piece has the hop's own number, which spares looking it up
        places[hop] = _place(first_cell, offsets[hop], channels[hop], size)
    for piece in range(entry.hops, entry.pieces):
        places[piece] = _place(first_cell, offsets[piece], channels[hops[piece]], size)


@inline
def _place(first_cell: int, offset: int, channel: int, size: int) -> Any:
    """A cell's place in a ring of this size. In 32 bits, a vector instruction finds twice as many at once."""
    number = np.uint32(first_cell + offset + np.uint32(channel))
    return number & np.uint32(size - 1)


@inline
def make_room(rings: Rings, lane: int, entry: Any, places: Array) -> None:
    """Clear the cells at the places of a frame's pieces, if they still hold an earlier time."""
    is_idle = rings.holds.shape[1] > 0
    if is_idle:
        first_column = word_of(entry.start)
        for piece, place in enumerate(places):
            column = first_column + rings.pieces.column[entry.shape, piece]
            _clear_cell(rings.cells[lane], rings.holds[lane], place, column)
    else:
        _clear_ahead(rings, lane, entry.start)


@inline
def _clear_ahead(rings: Rings, lane: int, start: int) -> None:
    """Clear the columns that a frame with this start is the first to reach."""
    cells = rings.cells[lane]
    first_column = word_of(start)
    last_column = word_of(start + rings.longest_frame)
    first = max(rings.cleared[lane], first_column * rings.channels)
    end = (last_column + 1) * rings.channels
    for number in range(first, end):
        cell = cells[ring_place(number, len(cells))]
        cell.used = 0
        cell.twice = 0
    rings.cleared[lane] = end


@inline
def _clear_cell(cells: Array, holds: Array, place: int, column: int) -> None:
    """Make a cell hold this column. It keeps its ticks only if it does so already."""
    kept = spread(holds[place] == column)
    holds[place] = column
    cells[place].used &= kept
    cells[place].twice &= kept
