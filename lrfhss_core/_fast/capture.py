"""Collisions with capture: the powers in each cell, and the ticks on which they drown a hop.

This stands in for stage 3, `collisions.collide`, where a gateway has `capture_db`. A tick that is used twice is then
hit only if the other hops on it are together too strong.

A cell lists its pieces with their powers. Most overlaps are settled by one piece alone, so the powers are summed
only where several weak pieces meet, or when the list is full.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support import checks
from .._support.bits import ALL_BITS, bit_at, count_ones, low_bits, lowest_one, occupy
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from .lanes import FOREVER, SortedBlock
from .pieces import COLUMN_TICKS
from .rings import Rings, locate, make_room

_SLOTS = 16  # the pieces that a cell can list
_PIECE = record(mask="i8", power="f8")
_LIST = record(length="u1", summed="u1")  # `summed` is whether the list has been full, and emptied into the sums
_CELL_BYTES = _LIST.itemsize + _SLOTS * _PIECE.itemsize + COLUMN_TICKS * 8


class CellPowers(NamedTuple):
    """The powers of the pieces in each cell of the rings."""

    lists: Array  # by lane and cell
    pieces: Array  # by lane, slot of the list, and cell: short lists then lie close together
    sums: Array  # by lane, cell and tick: the power of the pieces that are no longer listed, if any are `summed`
    weakest: Array  # by lane: the least power so far
    max_interference_ratio: float


def empty_powers(rings: Rings, max_interference_ratio: float) -> CellPowers:
    lanes, ring_size = rings.cells.shape
    cells = ring_size + 4  # rows of a power of two would share their cache lines
    checks.fits_in_memory("capture on this band", lanes * cells * _CELL_BYTES, "take fewer OCWs")
    return CellPowers(
        lists=np.empty((lanes, cells), _LIST),
        pieces=np.empty((lanes, _SLOTS, cells), _PIECE),
        sums=np.empty((lanes, cells, COLUMN_TICKS)),
        weakest=np.full(lanes, np.inf),
        max_interference_ratio=max_interference_ratio,
    )


@kernel
def collide_with_capture(
    rings: Rings, powers: CellPowers, ahead: SortedBlock, block: SortedBlock, readable: int, lost: Array, hits: Array
) -> None:
    """Mark and read frames in the order of `collisions._collide`, with their powers."""
    for lane in range(len(rings.cells)):
        while block.unread[lane] < block.ends[lane]:
            entry = block.entries[block.unread[lane]]
            if entry.start > readable:
                break
            _mark_until(rings, powers, lane, ahead, entry.start + rings.longest_frame)
            lost[entry.frame] = _read(rings, powers, lane, block, entry, hits[entry.frame])
            block.unread[lane] += 1
        if readable != FOREVER:
            _mark_until(rings, powers, lane, ahead, FOREVER)


@inline
def _mark_until(rings: Rings, powers: CellPowers, lane: int, block: SortedBlock, tick: int) -> None:
    """Add the pieces of a lane's frames that start before this tick to their cells."""
    cells = rings.cells[lane]
    while block.unmarked[lane] < block.ends[lane]:
        entry = block.entries[block.unmarked[lane]]
        if entry.start >= tick:
            break
        masks = rings.pieces.mask[entry.shape]
        places = rings.places[: entry.pieces]
        locate(rings, entry, block.channels[entry.obw_row], places)
        make_room(rings, lane, entry, places)

        power = block.powers[entry.frame]
        powers.weakest[lane] = min(powers.weakest[lane], power)
        for piece, place in enumerate(places):
            _add_power(powers, lane, place, cells[place].used, masks[piece], power)
            occupy(cells[place], masks[piece])
        block.unmarked[lane] += 1


@inline
def _read(rings: Rings, powers: CellPowers, lane: int, block: SortedBlock, entry: Any, hits: Array) -> int:
    """A word with a bit for each hop of a frame that is drowned. The ticks go into `hits`, unless that is empty."""
    masks = rings.pieces.mask[entry.shape]
    places = rings.places[: entry.pieces]
    locate(rings, entry, block.channels[entry.obw_row], places)
    power = block.powers[entry.frame]
    can_capture = powers.weakest[lane] <= power * powers.max_interference_ratio

    lost = 0
    for piece, place in enumerate(places):
        hit = rings.cells[lane, place].twice & masks[piece]
        if can_capture and hit:
            hit = _drowned(powers, lane, place, masks[piece], hit, power)
        if len(hits):
            hits[rings.pieces.column[entry.shape, piece]] |= hit
        lost |= int(hit != 0) << rings.pieces.hop[entry.shape, piece]
    return lost


@inline
def _add_power(powers: CellPowers, lane: int, place: int, used: int, mask: int, power: float) -> None:
    """Add a piece to a cell's list. If none of the cell's ticks is `used` yet, the list is stale and starts anew."""
    listed = powers.lists[lane, place]
    kept = min(count_ones(used), 1)  # 0 or 1, since a branch would be mispredicted
    length = listed.length * kept
    listed.summed *= kept
    if length == _SLOTS:
        for tick in range(COLUMN_TICKS):
            powers.sums[lane, place, tick] = _total(powers, lane, place, tick)
        listed.summed = 1
        length = 0
    piece = powers.pieces[lane, length, place]
    piece.mask = mask
    piece.power = power
    listed.length = length + 1


@inline
def _drowned(powers: CellPowers, lane: int, place: int, mask: int, shared: int, power: float) -> int:
    """Those of a piece's `shared` ticks on which the other hops are too strong for it."""
    if powers.lists[lane, place].summed:
        hit = 0
        in_doubt = shared
        changes = ALL_BITS
    else:
        hit, in_doubt, changes = _meet_one_by_one(powers, lane, place, mask, shared, power)

    while in_doubt:
        tick = lowest_one(in_doubt)
        same_sum = in_doubt & low_bits(_next_change(changes, tick))
        interference = _total(powers, lane, place, tick) - power
        is_too_strong = interference > power * powers.max_interference_ratio
        hit |= same_sum if is_too_strong else 0
        in_doubt ^= same_sum
    return hit


@inline
def _meet_one_by_one(
    powers: CellPowers, lane: int, place: int, mask: int, shared: int, power: float
) -> tuple[int, int, int]:
    """Compare a piece with each other one in its cell's list, and return three masks of ticks.

    The first has the ticks that one other piece drowns alone. The second has those of the rest on which several weak
    pieces meet, so that their sum decides. The third has the ticks at which that sum can change.
    """
    hit = 0
    covered = 0
    covered_twice = 0
    changes = 0
    met_itself = False
    for slot in range(powers.lists[lane, place].length):
        other = powers.pieces[lane, slot, place]
        is_itself = (other.mask == mask) & (other.power == power) & (not met_itself)  # an equal second one is a rival
        met_itself |= is_itself
        overlap = other.mask & (0 if is_itself else shared)
        is_too_strong = other.power > power * powers.max_interference_ratio
        hit |= overlap if is_too_strong else 0
        covered_twice |= covered & overlap
        covered |= overlap
        changes |= _edges_of(other.mask)
    return hit, covered_twice & ~hit, changes


@inline
def _edges_of(mask: int) -> int:
    """The ticks that differ from the tick before them: a piece's first, and the one after its last."""
    return mask ^ (mask << 1)


@inline
def _next_change(changes: int, tick: int) -> int:
    """The first of the `changes` after this tick, or 64 if there is none."""
    later_ticks = -2 << tick
    return lowest_one(changes & later_ticks)


@inline
def _total(powers: CellPowers, lane: int, place: int, tick: int) -> float:
    """The power of all the pieces on one tick of a cell."""
    listed = powers.lists[lane, place]
    total = powers.sums[lane, place, tick] if listed.summed else 0.0
    for slot in range(listed.length):
        piece = powers.pieces[lane, slot, place]
        total += piece.power * bit_at(piece.mask, tick)
    return total
