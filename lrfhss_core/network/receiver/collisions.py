"""Which ticks of which frames are hit.

Each frame is first marked in the ring of cells, and is read back once all the frames that overlap it are marked too.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._support.bits import count_ones, lowest_one, occupy, unsigned
from ..._support.checks import Array
from ..._support.compiling import inline, kernel
from ..settings.records import NO_FRAMES, Network
from .cells import Air, empty_air, frame_words
from .hops import first_channel, linear_power, obw_row, received_obws
from .rules import is_hit

_MARKING, _READING = range(2)


def collisions(
    net: Network, blocks: Iterator[Array], max_interference_ratio: float = 0.0, by_tick: bool = True
) -> Iterator[tuple[Array, Array, Array]]:
    """Each block of frames, with `lost` and `hits`.

    `lost` has a word for each frame, with a bit for each hop that is hit. `hits` has a row of words for each frame,
    with a bit for each tick that is hit, counted from the start of the frame's first cell. Its rows may be empty
    unless `by_tick` asks for them.
    """
    unread: deque[tuple[Array, Array]] = deque()

    def next_block() -> tuple[Array, Array]:
        frames = next(blocks, NO_FRAMES)
        unread.append((frames, received_obws(net, frames)))
        return unread[-1]

    ahead, marked = next_block(), 0
    air = empty_air(net, max_interference_ratio, ahead[0])
    words = frame_words(net) if by_tick or max_interference_ratio else 0
    while len(unread[0][0]):
        frames, obws = unread.popleft()
        lost, hits = np.empty(len(frames), np.int64), np.zeros((len(frames), words), np.int64)
        marked, read = _collide(net, air, *ahead, marked, frames, obws, 0, lost, hits)
        while read < len(frames):
            ahead = next_block()
            marked, read = _collide(net, air, *ahead, 0, frames, obws, read, lost, hits)
        yield frames, lost, hits


@kernel
def _collide(
    net: Network, air: Air, ahead: Array, ahead_obws: Array, marked: int,
    frames: Array, obws: Array, read: int, lost: Array, hits: Array,
) -> tuple[int, int]:  # fmt: skip
    """Mark the frames `ahead` and read `frames`, in step, until one of them runs out; return both counts.

    An empty `ahead` says that the traffic has ended.
    """
    while read < len(frames):
        i = unsigned(read)
        horizon = frames[i].start + net.longest_frame
        while marked < len(ahead) and ahead[unsigned(marked)].start < horizon:
            _mark(net, air, ahead[unsigned(marked)], ahead_obws[obw_row(net, ahead, marked)])
            marked += 1
        if 0 < len(ahead) == marked:
            break
        lost[i] = _read(net, air, frames[i], obws[obw_row(net, frames, read)], hits[i])
        read += 1
    return marked, read


@inline
def _align(net: Network, air: Air, frame: Any, side: int) -> int:
    """Find the rows of the frame's pieces, unless the frame before had the same; return its shape."""
    shape, known = unsigned(64 * frame.device_class + (frame.start & 63)), air.row_starts_for[side]
    if (known[0] != frame.start) | (known[1] != frame.device_class):
        known[0], known[1] = frame.start, frame.device_class
        words, row_starts = air.pieces.word[shape], air.row_starts[side]
        first_word, last_row = np.uint32(frame.start >> 6), np.uint32(air.rows - 1)
        channels = np.uint32(net.ocws * net.ocw_width)
        for piece in range(air.pieces.total[shape]):
            row_starts[piece] = np.uint32(first_word + words[piece] & last_row) * channels
    return shape


@inline
def _mark(net: Network, air: Air, frame: Any, obws: Array) -> None:
    shape, hop_count = _align(net, air, frame, _MARKING), net.classes[frame.device_class].hops
    total, masks, hops = air.pieces.total[shape], air.pieces.mask[shape], air.pieces.hop[shape]
    first, row_starts = first_channel(net, frame), air.row_starts[_MARKING]
    if len(air.holds):
        for piece in range(total):
            word = (frame.start >> 6) + air.pieces.word[shape, piece]
            _clear_cell(air, unsigned(first + row_starts[piece] + obws[hops[piece]]), word)
    elif (frame.start + net.longest_frame) >> 6 >= air.cleared[0]:
        _clear_rows(net, air, frame.start)
    if air.max_interference_ratio:
        power = linear_power(frame)
        for piece in range(total):
            _add_power(air, unsigned(first + row_starts[piece] + obws[hops[piece]]), masks[piece], power)
    for hop in range(hop_count):  # each hop's first piece has the hop's own number, which spares looking it up
        occupy(air.cells[unsigned(first + row_starts[hop] + obws[hop])], masks[hop])
    for piece in range(unsigned(hop_count), unsigned(total)):
        occupy(air.cells[unsigned(first + row_starts[piece] + obws[hops[piece]])], masks[piece])


@inline
def _read(net: Network, air: Air, frame: Any, obws: Array, hits: Array) -> int:
    shape, lost = _align(net, air, frame, _READING), 0
    total, masks, hops = air.pieces.total[shape], air.pieces.mask[shape], air.pieces.hop[shape]
    first, row_starts = first_channel(net, frame), air.row_starts[_READING]
    if len(hits) == 0:  # loops that store nothing compile to vector instructions
        hop_count = net.classes[frame.device_class].hops
        for hop in range(hop_count):
            cell = air.cells[unsigned(first + row_starts[hop] + obws[hop])]
            lost |= int(cell.twice & masks[hop] != 0) << hop
        for piece in range(unsigned(hop_count), unsigned(total)):
            cell = air.cells[unsigned(first + row_starts[piece] + obws[hops[piece]])]
            lost |= int(cell.twice & masks[piece] != 0) << hops[piece]
        return lost
    power = linear_power(frame) if air.max_interference_ratio else 0.0
    for piece in range(total):
        place = unsigned(first + row_starts[piece] + obws[hops[piece]])
        hit = air.cells[place].twice & masks[piece]
        if power > 0 and hit:
            hit &= _drowned(air, place, masks[piece], power)
        hits[air.pieces.word[shape, piece]] |= hit
        lost |= int(hit != 0) << hops[piece]
    return lost


@inline
def _clear_rows(net: Network, air: Air, start: int) -> None:
    width, end = net.ocws * net.ocw_width, ((start + net.longest_frame) >> 6) + 1
    for word in range(max(air.cleared[0], start >> 6), end):
        row = air.cells[word % air.rows * width :]
        for channel in range(width):
            row[channel].used = row[channel].twice = 0
    air.cleared[0] = end


@inline
def _clear_cell(air: Air, place: int, word: int) -> None:
    kept, air.holds[place] = -int(air.holds[place] == word), word
    air.cells[place].used &= kept
    air.cells[place].twice &= kept


@inline
def _add_power(air: Air, place: int, mask: int, own: float) -> None:
    used, power = air.cells[place].used >> lowest_one(mask), air.power[place, lowest_one(mask) :]
    for tick in range(count_ones(mask)):
        power[tick] = own + (power[tick] if used >> tick & 1 else 0.0)


@inline
def _drowned(air: Air, place: int, mask: int, power: float) -> int:
    first, hit = lowest_one(mask), 0
    total = air.power[place, first:]
    for tick in range(count_ones(mask)):
        hit |= int(is_hit(total[tick] - power, power, air.max_interference_ratio)) << tick
    return hit << first
