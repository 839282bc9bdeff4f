"""Which ticks of which frames are hit, found in a ring of cells for each lane.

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
it if the air is idle. Each frame is first marked in its ring, and is read back once all that overlap it are marked.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._records import NO_FRAMES, Network
from .._support.bits import count_ones, low_bits, occupy, power_of_two, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel, record

Shifted = Callable[[Array], Array]  # for some frames, the OBWs by frame and hop to which Doppler moves them, on grid 0
_CELL = record(used="i8", twice="i8")
# What marking and reading need of a frame. `cell` is the one that its hops count from; `place` is in the block.
_ENTRY = record(start="i8", cell="u4", place="u4", obw_row="u4", shape="u2", hops="u2", pieces="u2")
FOREVER = 2**62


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
    places: Array  # scratch, by piece


class Block(NamedTuple):
    """A block of frames, sorted by lane and then by start."""

    entries: Array
    channels: Array  # by `obw_row` and hop, within the lane
    powers: Array  # by place. Empty without capture
    ends: Array  # by lane: where its entries end
    unmarked: Array  # by lane: its first entry that is not marked yet
    unread: Array


def collisions(
    net: Network,
    blocks: Iterator[Array],
    shifted: Shifted | None,
    by_tick: bool,
    capture: Callable[[Air], Callable[..., None]] | None = None,
) -> Iterator[tuple[Array, Array, Array]]:
    """Each block of frames, with `lost` and `hits`.

    `lost` has a word for each frame, with a bit for each hop that is hit. `hits` has a row of words for each frame,
    with a bit for each tick that is hit, counted from the start of the frame's first cell. Its rows may be empty
    unless `by_tick` asks for them. `capture` makes a kernel that stands in for `_collide`.
    """
    latest = next(blocks, NO_FRAMES)
    air = _empty_air(net, latest)
    columns, collide = _frame_columns(net) if by_tick else 0, capture(air) if capture else partial(_collide, air)
    waiting = deque([(latest, ahead := _by_lane(net, air, latest, shifted, capture is not None))])
    while len(waiting[0][0]):
        frames, block = waiting.popleft()
        lost, hits = np.empty(len(frames), np.int64), np.zeros((len(frames), columns), np.int64)
        # A frame can be read only when all that start before its end are at hand.
        while len(latest) and (readable := latest["start"][-1] - net.longest_frame) < frames["start"][-1]:
            collide(ahead, block, readable, lost, hits)
            latest = next(blocks, NO_FRAMES)
            waiting.append((latest, ahead := _by_lane(net, air, latest, shifted, capture is not None)))
        collide(ahead, block, FOREVER, lost, hits)
        yield frames, lost, hits


def _empty_air(net: Network, sample: Array) -> Air:
    """Rings for traffic that is about as dense as this sample of frames."""
    grids, channels, ring = _lanes(net)
    lanes, pieces = net.ocws * grids, _pieces(tuple(map(tuple, net.edges.tolist())), channels)
    # Clearing one piece's cell on its own takes as long as clearing about 6 in a row.
    idle = len(sample) > 0 and 6 * len(sample) * pieces.total.max() < np.ptp(sample["start"]) / 64 * lanes * channels
    return Air(
        cells=np.empty((lanes, ring), _CELL),
        longest_frame=net.longest_frame,
        grids=grids,
        channels=channels,
        positions=net.obws // grids,
        pieces=pieces,
        cleared=np.zeros(lanes, np.int64),
        holds=np.full((lanes, ring if idle else 0), -1, np.int64),
        places=np.empty(pieces.mask.shape[1], np.uint32),
    )


def working_bytes(net: Network, frames: float) -> float:
    """About the most memory that `collisions` takes, with so many frames at hand."""
    grids, _, ring = _lanes(net)
    each_frame = _ENTRY.itemsize + net.obws[0].nbytes * (net.margin > 0)
    return net.ocws * grids * ring * (_CELL.itemsize + 8) + frames * each_frame + 2**19 * _frame_columns(net)


def _frame_columns(net: Network) -> int:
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


def _by_lane(net: Network, air: Air, frames: Array, shifted: Shifted | None, capture: bool) -> Block:
    entries, firsts, ends = np.empty(len(frames), _ENTRY), *np.zeros((2, len(air.cells)), np.int64)
    if len(frames):
        _sort(net, air, frames, entries, firsts, ends)
    channels = shifted(frames) if shifted and len(frames) else air.positions
    powers = 10 ** (frames["power_db"] / 10) if capture else np.zeros(0)
    return Block(entries, channels, powers, ends, firsts, firsts.copy())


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
        kind = net.classes[frame.device_class]
        channel = 0 if air.grids > 1 else net.margin + frame.grid * (kind.grids > 1)
        entry.start, entry.cell = frame.start, (frame.start >> 6) * air.channels + channel
        entry.place, entry.obw_row, entry.hops = i, i if net.margin else kind.first_row + frame.sequence, kind.hops
        entry.shape = 64 * frame.device_class + (frame.start & 63)
        entry.pieces = air.pieces.total[frame.device_class]


@inline
def _lane(air: Air, frame: Any) -> int:
    return unsigned(frame.ocw * air.grids + (frame.grid if air.grids > 1 else 0))


@kernel
def _collide(air: Air, ahead: Block, block: Block, readable: int, lost: Array, hits: Array) -> None:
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
        if readable != FOREVER:
            marked = _mark_until(air, lane, ahead, marked, FOREVER)
        ahead.unmarked[lane], block.unread[lane] = marked, read


@inline
def _mark_until(air: Air, lane: int, block: Block, marked: int, tick: int) -> int:
    while marked < block.ends[lane] and block.entries[unsigned(marked)].start < tick:
        entry = block.entries[unsigned(marked)]
        _mark(air, lane, block, entry)
        marked += 1
    return marked


@inline
def locate(air: Air, entry: Any, channels: Array, places: Array) -> None:
    """Find the place in the ring of each of a frame's pieces."""
    offsets, hops = air.pieces.offset[entry.shape], air.pieces.hop[entry.shape]
    first, last = np.uint32(entry.cell), np.uint32(air.cells.shape[1] - 1)
    for hop in range(entry.hops):  # each hop's first piece has the hop's own number, which spares looking it up
        places[hop] = np.uint32(first + offsets[hop] + np.uint32(channels[hop])) & last
    for piece in range(unsigned(entry.hops), unsigned(entry.pieces)):
        places[piece] = np.uint32(first + offsets[piece] + np.uint32(channels[hops[piece]])) & last


@inline
def _mark(air: Air, lane: int, block: Block, entry: Any) -> None:
    cells, masks, places = air.cells[lane], air.pieces.mask[entry.shape], air.places[: entry.pieces]
    make_room(air, lane, block, entry, places)
    for piece in range(len(places)):
        occupy(cells[places[piece]], masks[piece])


@inline
def make_room(air: Air, lane: int, block: Block, entry: Any, places: Array) -> None:
    """Find the places of a frame's pieces, and clear the cells there that still hold an earlier time."""
    locate(air, entry, block.channels[entry.obw_row], places)
    if air.holds.shape[1]:
        for piece, place in enumerate(places):
            column = (entry.start >> 6) + air.pieces.column[entry.shape, piece]
            _clear_cell(air.cells[lane], air.holds[lane], place, column)
    else:
        _clear_ahead(air, lane, entry.start)


@inline
def _read(air: Air, lane: int, block: Block, entry: Any, hits: Array) -> int:
    cells, masks, places = air.cells[lane], air.pieces.mask[entry.shape], air.places[: entry.pieces]
    locate(air, entry, block.channels[entry.obw_row], places)
    hops, columns, lost = air.pieces.hop[entry.shape], air.pieces.column[entry.shape], 0
    if len(hits) == 0:
        for piece in range(len(places)):
            lost |= int(cells[places[piece]].twice & masks[piece] != 0) << hops[piece]
        return lost
    for piece, place in enumerate(places):
        hit = cells[place].twice & masks[piece]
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
