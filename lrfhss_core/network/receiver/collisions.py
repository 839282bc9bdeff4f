"""Which ticks of which frames are hit.

Each frame is first marked in its lane's ring of cells, and is read back once all the frames that overlap it are marked.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support.bits import occupy, unsigned
from ..._support.checks import Array
from ..._support.compiling import inline, kernel, record
from ..settings.records import NO_FRAMES, Network
from .capture import add_power, can_capture, drowned, linear_powers
from .cells import Air, empty_air, frame_columns
from .hops import first_channel, obw_row, received_obws

# What marking and reading need of a frame. `cell` is the one that its hops count from; `place` is in the block.
_ENTRY = record(start="i8", cell="u4", place="u4", obw_row="u4", shape="u2", hops="u2", pieces="u2")
_FOREVER = 2**62


class _Block(NamedTuple):
    """A block of frames, sorted by lane and then by start."""

    entries: Array
    channels: Array  # by `obw_row` and hop, within the lane
    powers: Array  # by place. Empty without capture
    ends: Array  # by lane: where its entries end
    unmarked: Array  # by lane: its first entry that is not marked yet
    unread: Array


def collisions(
    net: Network, blocks: Iterator[Array], max_interference_ratio: float = 0.0, by_tick: bool = True
) -> Iterator[tuple[Array, Array, Array]]:
    """Each block of frames, with `lost` and `hits`.

    `lost` has a word for each frame, with a bit for each hop that is hit. `hits` has a row of words for each frame,
    with a bit for each tick that is hit, counted from the start of the frame's first cell. Its rows may be empty
    unless `by_tick` asks for them.
    """
    latest = next(blocks, NO_FRAMES)
    air = empty_air(net, max_interference_ratio, latest)
    columns = frame_columns(net) if by_tick else 0
    waiting = deque([(latest, ahead := _by_lane(net, air, latest))])
    while len(waiting[0][0]):
        frames, block = waiting.popleft()
        lost, hits = np.empty(len(frames), np.int64), np.zeros((len(frames), columns), np.int64)
        # A frame can be read only when all that start before its end are at hand.
        while len(latest) and (readable := latest["start"][-1] - net.longest_frame) < frames["start"][-1]:
            _collide(air, ahead, block, readable, lost, hits)
            latest = next(blocks, NO_FRAMES)
            waiting.append((latest, ahead := _by_lane(net, air, latest)))
        _collide(air, ahead, block, _FOREVER, lost, hits)
        yield frames, lost, hits


def _by_lane(net: Network, air: Air, frames: Array) -> _Block:
    entries, firsts, ends = np.empty(len(frames), _ENTRY), *np.zeros((2, len(air.cells)), np.int64)
    if len(frames):
        _sort(net, air, frames, entries, firsts, ends)
    channels = air.positions if air.grids > 1 or not len(frames) else received_obws(net, frames)
    powers = linear_powers(frames) if air.powers.max_interference_ratio else np.zeros(0)
    return _Block(entries, channels, powers, ends, firsts, firsts.copy())


@kernel
def _sort(net: Network, air: Air, frames: Array, entries: Array, firsts: Array, ends: Array) -> None:
    """A counting sort, which keeps the order of start within each lane."""
    for i in range(len(frames)):
        ends[_lane(air, frames[i])] += 1
    for lane in range(1, len(ends)):
        firsts[lane] = firsts[lane - 1] + ends[lane - 1]
    for lane in range(len(ends)):
        ends[lane] = firsts[lane]
    for i in range(len(frames)):
        frame, lane = frames[i], _lane(air, frames[i])
        entry = entries[unsigned(ends[lane])]
        ends[lane] += 1
        channel = 0 if air.grids > 1 else first_channel(net, frame) - frame.ocw * net.ocw_width
        entry.start, entry.cell = frame.start, (frame.start >> 6) * air.channels + channel
        entry.place, entry.obw_row, entry.hops = i, obw_row(net, frames, i), net.classes[frame.device_class].hops
        entry.shape = 64 * frame.device_class + (frame.start & 63)
        entry.pieces = air.pieces.total[frame.device_class]


@inline
def _lane(air: Air, frame: Any) -> int:
    return unsigned(frame.ocw * air.grids + (frame.grid if air.grids > 1 else 0))


@kernel
def _collide(air: Air, ahead: _Block, block: _Block, readable: int, lost: Array, hits: Array) -> None:
    """Read the frames of `block` that start by the tick `readable`, and mark those `ahead` in step with them.

    If that may leave some unread, all of `ahead` is marked, to make way for the next block.
    """
    for lane in range(unsigned(len(air.cells))):
        marked, read = ahead.unmarked[lane], block.unread[lane]
        while read < block.ends[lane] and block.entries[unsigned(read)].start <= readable:
            entry = block.entries[unsigned(read)]
            marked = _mark_until(air, lane, ahead, marked, entry.start + air.longest_frame)
            lost[entry.place] = _read(air, lane, block, entry, hits[entry.place])
            read += 1
        if readable != _FOREVER:
            marked = _mark_until(air, lane, ahead, marked, _FOREVER)
        ahead.unmarked[lane], block.unread[lane] = marked, read


@inline
def _mark_until(air: Air, lane: int, block: _Block, marked: int, tick: int) -> int:
    while marked < block.ends[lane] and block.entries[unsigned(marked)].start < tick:
        entry = block.entries[unsigned(marked)]
        _mark(air, lane, block, entry)
        marked += 1
    return marked


@inline
def _locate(air: Air, entry: Any, channels: Array, places: Array) -> None:
    """Find the place in the ring of each of a frame's pieces."""
    offsets, hops = air.pieces.offset[entry.shape], air.pieces.hop[entry.shape]
    first, last = np.uint32(entry.cell), np.uint32(air.cells.shape[1] - 1)
    for hop in range(entry.hops):  # each hop's first piece has the hop's own number, which spares looking it up
        places[hop] = np.uint32(first + offsets[hop] + np.uint32(channels[hop])) & last
    for piece in range(unsigned(entry.hops), unsigned(entry.pieces)):
        places[piece] = np.uint32(first + offsets[piece] + np.uint32(channels[hops[piece]])) & last


@inline
def _mark(air: Air, lane: int, block: _Block, entry: Any) -> None:
    cells, masks, places = air.cells[lane], air.pieces.mask[entry.shape], air.places[: entry.pieces]
    _locate(air, entry, block.channels[entry.obw_row], places)
    if air.holds.shape[1]:
        for piece, place in enumerate(places):
            _clear_cell(cells, air.holds[lane], place, (entry.start >> 6) + air.pieces.column[entry.shape, piece])
    else:
        _clear_ahead(air, lane, entry.start)
    if len(block.powers):
        power = block.powers[entry.place]
        air.powers.weakest[lane] = min(air.powers.weakest[lane], power)
        for piece, place in enumerate(places):
            add_power(air.powers, lane, place, cells[place].used, masks[piece], power)
            occupy(cells[place], masks[piece])
        return
    for piece in range(len(places)):
        occupy(cells[places[piece]], masks[piece])


@inline
def _read(air: Air, lane: int, block: _Block, entry: Any, hits: Array) -> int:
    cells, masks, places = air.cells[lane], air.pieces.mask[entry.shape], air.places[: entry.pieces]
    _locate(air, entry, block.channels[entry.obw_row], places)
    hops, columns, lost = air.pieces.hop[entry.shape], air.pieces.column[entry.shape], 0
    captures = len(block.powers) > 0 and can_capture(air.powers, lane, block.powers[entry.place])
    if len(hits) == 0 and not captures:
        for piece in range(len(places)):
            lost |= int(cells[places[piece]].twice & masks[piece] != 0) << hops[piece]
        return lost
    for piece, place in enumerate(places):
        hit = cells[place].twice & masks[piece]
        if captures and hit:
            hit = drowned(air.powers, lane, place, masks[piece], hit, block.powers[entry.place])
        if len(hits):
            hits[columns[piece]] |= hit
        lost |= int(hit != 0) << hops[piece]
    return lost


@inline
def _clear_ahead(air: Air, lane: int, start: int) -> None:
    """Clear the columns that a frame with this start is the first to reach."""
    cells, end = air.cells[lane], (((start + air.longest_frame) >> 6) + 1) * air.channels
    for number in range(max(air.cleared[lane], (start >> 6) * air.channels), end):
        cell = cells[unsigned(number & (len(cells) - 1))]
        cell.used = cell.twice = 0
    air.cleared[lane] = end


@inline
def _clear_cell(cells: Array, holds: Array, place: int, column: int) -> None:
    kept, holds[place] = -int(holds[place] == column), column
    cells[place].used &= kept
    cells[place].twice &= kept
