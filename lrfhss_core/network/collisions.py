"""Which ticks of which frames are hit.

The air is a ring of cells. A cell covers 64 ticks of one channel with two words, "used" and "used twice". Each frame
is first marked, and is read once all the frames that overlap it are marked too. Before its turn comes round again a
cell is cleared: with all the others of its time if the air is busy, and only when a frame needs it if the air is idle.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support.bits import count_ones, low_bits, lowest_one, occupy, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from .hops import first_channel, linear_power, obw_row
from .records import Network

CELL = record(used="i8", twice="i8")
_MARKING, _READING = range(2)


class Pieces(NamedTuple):
    """A frame's hops, cut where they cross into the next cell, by shape: 64 × class + start modulo 64.

    The first piece of each hop comes first, in order; then the others.
    """

    total: Array
    mask: Array
    word: Array  # counted from the one in which the frame starts
    hop: Array


class Air(NamedTuple):
    cells: Array  # by word of time, modulo `words`; then by channel
    words: int  # a power of two
    cleared: Array  # one number, for busy air: the first word of time whose cells still hold older ones
    holds: Array  # by cell, for idle air: the word of time that it holds. Empty for busy air
    power: Array  # by cell and tick: the sum over all frames. Empty without capture
    bearable: float
    pieces: Pieces
    rows: Array  # for marking and for reading: the cell of each piece, were it on channel 0
    rows_for: Array  # the start and class that those are for


@kernel
def collide(
    net: Network, air: Air, ahead: Array, marked: int, frames: Array, done: int, lost: Array, hits: Array
) -> tuple[int, int]:
    """Mark the frames `ahead` and read `frames`, in step, until one of them runs out; return both counts.

    An empty `ahead` says that the traffic has ended. `lost` gets a bit for each hop that is hit. Unless its rows are
    empty, `hits` gets a bit for each tick that is, counted from the start of the frame's first cell.
    """
    while done < len(frames):
        i = unsigned(done)
        horizon = frames[i].start + net.longest_frame
        while marked < len(ahead) and ahead[unsigned(marked)].start < horizon:
            _mark(net, air, ahead[unsigned(marked)])
            marked += 1
        if 0 < len(ahead) == marked:
            break
        lost[i] = _read(net, air, frames[i], hits[i])
        done += 1
    return marked, done


@inline
def _align(net: Network, air: Air, frame: Any, side: int) -> int:
    """Find the frame's `rows`, unless the frame before had the same; return its shape."""
    shape = unsigned(64 * frame.device_class + (frame.start & 63))
    if (air.rows_for[side, 0] != frame.start) | (air.rows_for[side, 1] != frame.device_class):
        air.rows_for[side, 0], air.rows_for[side, 1] = frame.start, frame.device_class
        words, rows = air.pieces.word[shape], air.rows[side]
        first, ring, width = np.uint32(frame.start >> 6), np.uint32(air.words - 1), np.uint32(net.ocws * net.ocw_width)
        for p in range(air.pieces.total[shape]):
            rows[p] = np.uint32(first + words[p] & ring) * width
    return shape


@inline
def _mark(net: Network, air: Air, frame: Any) -> None:
    shape, hop_count = _align(net, air, frame, _MARKING), net.classes[frame.device_class].hops
    total, masks, hops = air.pieces.total[shape], air.pieces.mask[shape], air.pieces.hop[shape]
    first, obws, rows = first_channel(net, frame), net.obws[obw_row(net, frame)], air.rows[_MARKING]
    if len(air.holds):
        for p in range(total):
            _clear_cell(air, unsigned(first + rows[p] + obws[hops[p]]), (frame.start >> 6) + air.pieces.word[shape, p])
    elif (frame.start + net.longest_frame) >> 6 >= air.cleared[0]:
        _clear_rows(net, air, frame.start)
    if air.bearable:
        power = linear_power(frame)
        for p in range(total):
            _add_power(air, unsigned(first + rows[p] + obws[hops[p]]), masks[p], power)
    for p in range(hop_count):  # apart from the rest, to spare looking up the hop
        occupy(air.cells[unsigned(first + rows[p] + obws[p])], masks[p])
    for p in range(unsigned(hop_count), unsigned(total)):
        occupy(air.cells[unsigned(first + rows[p] + obws[hops[p]])], masks[p])


@inline
def _read(net: Network, air: Air, frame: Any, hits: Array) -> int:
    shape, lost = _align(net, air, frame, _READING), 0
    total, masks, hops = air.pieces.total[shape], air.pieces.mask[shape], air.pieces.hop[shape]
    first, obws, rows = first_channel(net, frame), net.obws[obw_row(net, frame)], air.rows[_READING]
    if len(hits) == 0:  # loops that store nothing compile to vector instructions
        hop_count = net.classes[frame.device_class].hops
        for p in range(hop_count):
            lost |= int(air.cells[unsigned(first + rows[p] + obws[p])].twice & masks[p] != 0) << p
        for p in range(unsigned(hop_count), unsigned(total)):
            lost |= int(air.cells[unsigned(first + rows[p] + obws[hops[p]])].twice & masks[p] != 0) << hops[p]
        return lost
    level = linear_power(frame) * (1 + air.bearable) if air.bearable else 0.0
    for p in range(total):
        place = unsigned(first + rows[p] + obws[hops[p]])
        hit = air.cells[place].twice & masks[p]
        if level > 0 and hit:
            hit &= _louder_than(air.power[place], masks[p], level)
        hits[air.pieces.word[shape, p]] |= hit
        lost |= int(hit != 0) << hops[p]
    return lost


@inline
def _clear_rows(net: Network, air: Air, start: int) -> None:
    width, end = net.ocws * net.ocw_width, ((start + net.longest_frame) >> 6) + 1
    for word in range(max(air.cleared[0], start >> 6), end):
        row = air.cells[word % air.words * width :]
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
def _louder_than(power: Array, mask: int, level: float) -> int:
    first, loud = lowest_one(mask), 0
    rest = power[first:]
    for tick in range(count_ones(mask)):
        loud |= int(rest[tick] > level) << tick
    return loud << first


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


@kernel
def describe_hops(net: Network, frames: Array, hits: Array, channels: Array, hit_ticks: Array) -> None:
    """For each frame and hop, write its channel and how many of its ticks are hit."""
    for i in range(len(frames)):
        first, obws = first_channel(net, frames[i]), net.obws[obw_row(net, frames[i])]
        phase, edges = frames[i].start & 63, net.edges[frames[i].device_class]
        for k in range(net.classes[frames[i].device_class].hops):
            channels[i, k] = first + obws[k]
            hit_ticks[i, k] = count_hits(hits[i], phase + edges[k], phase + edges[k + 1])
