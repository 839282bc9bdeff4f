"""Which ticks of which frames are hit.

The air is a ring of cells. A cell covers 64 ticks of one channel with two words, "used" and "used twice". Each frame
is first marked, and is read once all the frames that overlap it are marked too. Reading clears "used", and the first
frame to mark a tick clears "used twice", so the ring never needs a sweep, and cost does not depend on idle time.
"""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from .hops import find_channels, linear_power
from .jit import count_ones, inline, kernel, low_bits, lowest_one
from .records import Network, record

CELL = record(used="i8", twice="i8")
# The part of a hop that lies in one cell; `word` counts from the cell in which the frame starts.
PIECE = record(mask="i8", word="u4", hop="u4")


class Air(NamedTuple):
    cells: Array  # by word of time, then channel, wrapping round at a power of two
    power: Array  # by cell and tick: the sum over all frames. Empty without capture
    bearable: float
    pieces: Array  # by class and phase, which is the start modulo 64
    piece_counts: Array
    channels: Array  # scratch


@kernel
def collide(
    net: Network, air: Air, ahead: Array, marked: int, frames: Array, done: int, lost: Array, hits: Array
) -> tuple[int, int]:
    """Mark the frames `ahead` and read `frames`, in step, until one of them runs out; return both counts.

    An empty `ahead` says that the traffic has ended. `lost` gets a bit for each hop that is hit,
    and `hits` a bit for each tick that is, counted from the start of the frame's first cell.
    """
    while done < len(frames):
        horizon = frames[done].start + net.longest_frame
        while marked < len(ahead) and ahead[marked].start < horizon:
            _mark(net, air, ahead[marked])
            marked += 1
        if 0 < len(ahead) == marked:
            break
        lost[done] = _read(net, air, frames[done], hits[done])
        done += 1
    return marked, done


@inline
def _cell(net: Network, air: Air, frame_word: int, piece: Any) -> Any:
    place = (frame_word + piece.word) * (net.ocws * net.ocw_width) + air.channels[piece.hop]
    return np.uint64(place & (len(air.cells) - 1))  # unsigned, to spare the test for a negative index


@inline
def _mark(net: Network, air: Air, frame: Any) -> None:
    word, phase = frame.start >> 6, frame.start & 63
    pieces = air.pieces[frame.device_class, phase, : air.piece_counts[frame.device_class, phase]]
    find_channels(net, frame, air.channels)
    if air.bearable:
        _add_power(net, air, frame, pieces)
    for p in range(len(pieces)):
        cell, mask = air.cells[_cell(net, air, word, pieces[p])], pieces[p].mask
        used = cell.used
        cell.twice = cell.twice & ~mask | used & mask
        cell.used = used | mask


@inline
def _read(net: Network, air: Air, frame: Any, hits: Array) -> int:
    word, phase = frame.start >> 6, frame.start & 63
    pieces = air.pieces[frame.device_class, phase, : air.piece_counts[frame.device_class, phase]]
    find_channels(net, frame, air.channels)
    bearable = linear_power(frame) * (1 + air.bearable) if air.bearable else 0.0
    lost = 0
    for p in range(len(pieces)):
        piece = pieces[p]
        place, mask, hop = _cell(net, air, word, piece), piece.mask, piece.hop
        cell = air.cells[place]
        hit = cell.twice & mask
        cell.used &= ~mask
        if air.bearable and hit:
            hit &= _louder_than(air.power[place], mask, bearable)
        hits[piece.word] |= hit
        lost |= int(hit != 0) << hop
    return lost


@inline
def _add_power(net: Network, air: Air, frame: Any, pieces: Array) -> None:
    own = linear_power(frame)
    for p in range(len(pieces)):
        place, first = _cell(net, air, frame.start >> 6, pieces[p]), lowest_one(pieces[p].mask)
        used, power = air.cells[place].used >> first, air.power[place, first:]
        for tick in range(count_ones(pieces[p].mask)):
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
        find_channels(net, frames[i], channels[i])
        phase, edges = frames[i].start & 63, net.edges[frames[i].device_class]
        for k in range(net.classes[frames[i].device_class].hops):
            hit_ticks[i, k] = count_hits(hits[i], phase + edges[k], phase + edges[k + 1])
