"""A block of frames sorted by lane, so that each ring is visited once for the whole block."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._records import Network
from .._support.bits import place_in_word, word_of
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from .pieces import COLUMN_TICKS
from .rings import Rings

FOREVER = 2**62  # a tick after every frame's start
Shifted = Callable[[Array], Array]  # for some frames, the OBWs by frame and hop to which Doppler moves them, on grid 0

# What marking and reading need of a frame.
ENTRY = record(
    start="i8",
    cell="u4",  # the number of the cell from which its pieces count
    frame="u4",  # its place in the block before sorting
    obw_row="u4",  # its row of `SortedBlock.channels`
    shape="u2",  # its row of `Pieces`
    hops="u2",
    pieces="u2",
)


class SortedBlock(NamedTuple):
    """A block of frames, sorted by lane and then by start, and how far each lane has got with it."""

    entries: Array
    channels: Array  # by `obw_row` and hop, within the lane
    powers: Array  # by frame, as ratios. Empty without capture
    ends: Array  # by lane: where its entries end
    unmarked: Array  # by lane: its first entry that is not marked yet
    unread: Array  # by lane: its first entry that is not read yet


def sort_by_lane(net: Network, rings: Rings, frames: Array, shifted: Shifted | None, with_powers: bool) -> SortedBlock:
    """The frames as a block of which nothing is marked or read."""
    entries = np.empty(len(frames), ENTRY)
    firsts = np.zeros(len(rings.cells), np.int64)
    ends = np.zeros(len(rings.cells), np.int64)
    channels = rings.positions
    if len(frames):
        _sort(net, rings, frames, entries, firsts, ends)
        if shifted:
            channels = shifted(frames)
    powers = 10 ** (frames["power_db"] / 10) if with_powers else np.zeros(0)
    return SortedBlock(entries, channels, powers, ends, unmarked=firsts, unread=firsts.copy())


@kernel
def _sort(net: Network, rings: Rings, frames: Array, entries: Array, firsts: Array, ends: Array) -> None:
    """A counting sort, which keeps the order of start within each lane."""
    counts = ends  # borrowed until each lane's first entry is known
    for i in range(len(frames)):
        counts[_lane(rings, frames[i])] += 1
    for lane in range(1, len(counts)):
        firsts[lane] = firsts[lane - 1] + counts[lane - 1]

    for lane in range(len(ends)):
        ends[lane] = firsts[lane]
    for i in range(len(frames)):
        lane = _lane(rings, frames[i])
        entry = entries[ends[lane]]
        ends[lane] += 1
        _describe(net, rings, frames[i], i, entry)


@inline
def _lane(rings: Rings, frame: Any) -> int:
    grid = frame.grid if rings.grids > 1 else 0
    return frame.ocw * rings.grids + grid


@inline
def _describe(net: Network, rings: Rings, frame: Any, number: int, entry: Any) -> None:
    """Fill in the entry of the frame that has this number in its block."""
    kind = net.classes[frame.device_class]
    if rings.grids > 1:  # the lane is the frame's grid
        first_channel = 0
    else:
        grid = frame.grid if kind.grids > 1 else 0
        first_channel = net.margin + grid
    entry.start = frame.start
    entry.cell = word_of(frame.start) * rings.channels + first_channel
    entry.frame = number
    entry.obw_row = number if net.margin else kind.first_row + frame.sequence  # a shifted frame has a row of its own
    entry.shape = COLUMN_TICKS * frame.device_class + place_in_word(frame.start)
    entry.hops = kind.hops
    entry.pieces = rings.pieces.total[frame.device_class]
