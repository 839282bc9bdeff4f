"""Which ticks of which frames are hit.

The air is a ring of cells. A cell covers 64 ticks of one channel with two words, "used" and "used twice". Each frame
is first marked, and is read once all the frames that overlap it are marked too. Before its turn comes round again a
cell is cleared: with all the others of its time if the air is busy, and only when a frame needs it if the air is idle.
"""

from typing import Any, NamedTuple

from ..checks import Array
from .hops import first_channel, linear_power, obw_row
from .jit import count_ones, inline, kernel, low_bits, lowest_one, occupy, unsigned
from .records import Network, record

CELL = record(used="i8", twice="i8")


class Pieces(NamedTuple):
    """A frame's hops, cut where they cross into the next cell, by shape: 64 × class + start modulo 64.

    The first piece of each hop comes first, in order; then the others.
    """

    total: Array
    mask: Array
    word: Array  # counted from the one in which the frame starts
    offset: Array  # the same in cells
    hop: Array


class Air(NamedTuple):
    cells: Array  # by word of time, then channel, wrapping round at a power of two
    cleared: Array  # one number, for busy air: the first word of time whose cells still hold older ones
    holds: Array  # by cell, for idle air: the word of time that it holds. Empty for busy air
    power: Array  # by cell and tick: the sum over all frames. Empty without capture
    bearable: float
    pieces: Pieces
    places: Array  # scratch: the cell of each piece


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
def _clear_for(net: Network, air: Air, start: int) -> None:
    width, end = net.ocws * net.ocw_width, ((start + net.longest_frame) >> 6) + 1
    for word in range(max(air.cleared[0], start >> 6), end):
        first = word * width & (len(air.cells) - 1)
        _clear(air.cells[first : first + width])
        _clear(air.cells[: max(0, first + width - len(air.cells))])
    air.cleared[0] = end


@inline
def _clear_own(air: Air, shape: int, first_word: int) -> None:
    for p in range(air.pieces.total[shape]):
        place, word = air.places[p], first_word + air.pieces.word[shape, p]
        kept, air.holds[place] = -int(air.holds[place] == word), word
        air.cells[place].used &= kept
        air.cells[place].twice &= kept


@inline
def _clear(cells: Array) -> None:
    for i in range(len(cells)):
        cells[i].used = cells[i].twice = 0


@inline
def _locate(net: Network, air: Air, frame: Any) -> int:
    """Find the cell of each of the frame's pieces, and return its shape."""
    shape, hop_count = unsigned(64 * frame.device_class + (frame.start & 63)), net.classes[frame.device_class].hops
    obws, offsets, hops = net.obws[obw_row(net, frame)], air.pieces.offset[shape], air.pieces.hop[shape]
    first, ring = (frame.start >> 6) * net.ocws * net.ocw_width + first_channel(net, frame), len(air.cells) - 1
    for p in range(hop_count):  # apart from the rest, because this loop compiles to vector instructions
        air.places[p] = (first + offsets[p] + obws[p]) & ring
    for p in range(unsigned(hop_count), unsigned(air.pieces.total[shape])):
        air.places[p] = (first + offsets[p] + obws[hops[p]]) & ring
    return shape


@inline
def _mark(net: Network, air: Air, frame: Any) -> None:
    shape = _locate(net, air, frame)
    if len(air.holds):
        _clear_own(air, shape, frame.start >> 6)
    elif (frame.start + net.longest_frame) >> 6 >= air.cleared[0]:
        _clear_for(net, air, frame.start)
    total, masks = air.pieces.total[shape], air.pieces.mask[shape]
    if air.bearable:
        _add_power(air, masks[:total], linear_power(frame))
    for p in range(total):
        occupy(air.cells[air.places[p]], masks[p])


@inline
def _read(net: Network, air: Air, frame: Any, hits: Array) -> int:
    shape, lost = _locate(net, air, frame), 0
    total, masks, hops = air.pieces.total[shape], air.pieces.mask[shape], air.pieces.hop[shape]
    if len(hits) == 0:  # a loop that stores nothing is twice as fast
        for p in range(total):
            lost |= int(air.cells[air.places[p]].twice & masks[p] != 0) << hops[p]
        return lost
    level = linear_power(frame) * (1 + air.bearable) if air.bearable else 0.0
    for p in range(total):
        hit = air.cells[air.places[p]].twice & masks[p]
        if level > 0 and hit:
            hit &= _louder_than(air.power[air.places[p]], masks[p], level)
        hits[air.pieces.word[shape, p]] |= hit
        lost |= int(hit != 0) << hops[p]
    return lost


@inline
def _add_power(air: Air, masks: Array, own: float) -> None:
    for p in range(len(masks)):
        first = lowest_one(masks[p])
        used, power = air.cells[air.places[p]].used >> first, air.power[air.places[p], first:]
        for tick in range(count_ones(masks[p])):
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
