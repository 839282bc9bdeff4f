"""Which ticks of which frames are hit. The compiled twin of `collisions.collide`, and of `hops.py` before it.

Each frame is visited twice. First it is marked: its pieces are added to the cells of its lane's ring. Once all frames
that can overlap it are marked too, it is read: its ticks are hit where those cells are used twice. So marking runs the
length of one frame ahead of reading, and near the end of a block it runs on into the next.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._records import NO_FRAMES, Network
from .._support.bits import occupy
from .._support.checks import Array
from .._support.compiling import inline, kernel
from .capture import collide_with_capture, empty_powers
from .lanes import ENTRY, FOREVER, Shifted, SortedBlock, sort_by_lane
from .pieces import frame_columns
from .rings import Rings, empty_rings, locate, make_room, ring_bytes

_HITS_BYTES_A_COLUMN = 2**19  # a word for each frame of two full blocks


class HitBlock(NamedTuple):
    """A block of frames, and where they are hit."""

    frames: Array
    lost: Array  # by frame: a word with a bit for each hop that is hit
    hits: Array  # by frame: a row of words with a bit for each tick that is hit, from the start of its first column


def collisions(
    net: Network, blocks: Iterator[Array], shifted: Shifted | None, by_tick: bool, max_interference_ratio: float
) -> Iterator[HitBlock]:
    """Each block of frames with its hits.

    The rows of `hits` are empty unless `by_tick` asks for them. A `max_interference_ratio` of 0 means no capture.
    """
    latest = next(blocks, NO_FRAMES)
    rings = empty_rings(net, latest)
    columns = frame_columns(net) if by_tick else 0
    has_capture = max_interference_ratio > 0
    if has_capture:
        collide = partial(collide_with_capture, rings, empty_powers(rings, max_interference_ratio))
    else:
        collide = partial(_collide, rings)

    ahead = sort_by_lane(net, rings, latest, shifted, has_capture)
    waiting = deque([(latest, ahead)])
    while True:
        frames, block = waiting.popleft()
        if len(frames) == 0:
            return
        lost = np.empty(len(frames), np.int64)
        hits = np.zeros((len(frames), columns), np.int64)

        # A frame can be read only when all that start before its end are at hand, so fetch blocks until they are.
        while len(latest):
            readable = latest["start"][-1] - net.longest_frame
            if readable >= frames["start"][-1]:
                break
            collide(ahead, block, readable, lost, hits)
            latest = next(blocks, NO_FRAMES)
            ahead = sort_by_lane(net, rings, latest, shifted, has_capture)
            waiting.append((latest, ahead))
        collide(ahead, block, FOREVER, lost, hits)
        yield HitBlock(frames, lost, hits)


def working_bytes(net: Network, frames: float) -> float:
    """About the most memory that `collisions` takes, with so many frames at hand."""
    each_frame = ENTRY.itemsize
    if net.margin:
        each_frame += net.obws[0].nbytes  # its own row of shifted OBWs
    return ring_bytes(net) + frames * each_frame + _HITS_BYTES_A_COLUMN * frame_columns(net)


@kernel
def _collide(rings: Rings, ahead: SortedBlock, block: SortedBlock, readable: int, lost: Array, hits: Array) -> None:
    """Read the frames of `block` that start by the tick `readable`, and mark those `ahead` in step with them.

    If that may leave some unread, all of `ahead` is marked, to make way for the next block.
    """
    for lane in range(len(rings.cells)):
        unmarked = ahead.unmarked[lane]
        unread = block.unread[lane]
        while unread < block.ends[lane]:
            entry = block.entries[unread]
            if entry.start > readable:
                break
            unmarked = _mark_until(rings, lane, ahead, unmarked, entry.start + rings.longest_frame)
            lost[entry.frame] = _read(rings, lane, block, entry, hits[entry.frame])
            unread += 1
        if readable != FOREVER:
            unmarked = _mark_until(rings, lane, ahead, unmarked, FOREVER)
        ahead.unmarked[lane] = unmarked
        block.unread[lane] = unread


@inline
def _mark_until(rings: Rings, lane: int, block: SortedBlock, unmarked: int, tick: int) -> int:
    """Mark a lane's frames that start before this tick, from entry `unmarked` on. Return the first that is left."""
    while unmarked < block.ends[lane]:
        entry = block.entries[unmarked]
        if entry.start >= tick:
            break
        _mark(rings, lane, block, entry)
        unmarked += 1
    return unmarked


@inline
def _mark(rings: Rings, lane: int, block: SortedBlock, entry: Any) -> None:
    """Add a frame's pieces to their cells."""
    cells = rings.cells[lane]
    masks = rings.pieces.mask[entry.shape]
    places = rings.places[: entry.pieces]
    locate(rings, entry, block.channels[entry.obw_row], places)
    make_room(rings, lane, entry, places)
    for piece in range(len(places)):
        occupy(cells[places[piece]], masks[piece])


@inline
def _read(rings: Rings, lane: int, block: SortedBlock, entry: Any, hits: Array) -> int:
    """A word with a bit for each hop of a frame that is hit. The ticks go into `hits`, unless that is empty."""
    cells = rings.cells[lane]
    masks = rings.pieces.mask[entry.shape]
    hops = rings.pieces.hop[entry.shape]
    columns = rings.pieces.column[entry.shape]
    places = rings.places[: entry.pieces]
    locate(rings, entry, block.channels[entry.obw_row], places)

    lost = 0
    if len(hits) == 0:  # a loop of its own, which stores nothing and so can use vector instructions
        for piece in range(len(places)):
            hit = cells[places[piece]].twice & masks[piece]
            lost |= int(hit != 0) << hops[piece]
        return lost
    for piece, place in enumerate(places):
        hit = cells[place].twice & masks[piece]
        hits[columns[piece]] |= hit
        lost |= int(hit != 0) << hops[piece]
    return lost
