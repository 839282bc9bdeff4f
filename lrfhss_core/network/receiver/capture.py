"""Capture in the frame engine: the powers in each cell, and the ticks on which they drown a hop.

A cell lists its pieces with their powers. Most overlaps are settled by one piece alone, so the powers are summed
only where several weak pieces meet, or when the list is full.
"""

from typing import NamedTuple

import numpy as np

from ..._support.bits import count_ones, low_bits, lowest_one, unsigned
from ..._support.checks import Array
from ..._support.compiling import inline, kernel, record
from .hops import linear_power
from .rules import is_hit

_SLOTS = 16
_PIECE = record(mask="i8", power="f8")
_LIST = record(length="u1", summed="u1")
CELL_POWER_BYTES = _LIST.itemsize + _SLOTS * _PIECE.itemsize + 64 * 8


class Powers(NamedTuple):
    lists: Array  # by lane and cell
    pieces: Array  # by lane, place in the list, and cell: short lists then lie close together
    sums: Array  # by lane, cell and tick: the power of the pieces that are no longer listed, if any are `summed`
    weakest: Array  # by lane: the least power so far
    max_interference_ratio: float  # 0 without capture, and then the tables are empty


def no_powers(lanes: int, cells: int, max_interference_ratio: float) -> Powers:
    cells = cells + 4 if max_interference_ratio else 0  # rows of a power of two would compete for the same cache lines
    tables = np.empty((lanes, cells), _LIST), np.empty((lanes, _SLOTS, cells), _PIECE), np.empty((lanes, cells, 64))
    return Powers(*tables, np.full(lanes, np.inf), max_interference_ratio)


def linear_powers(frames: Array) -> Array:
    powers = np.empty(len(frames))
    _fill_powers(frames, powers)
    return powers


@kernel
def _fill_powers(frames: Array, powers: Array) -> None:
    for i in range(len(frames)):
        powers[i] = linear_power(frames[i])


@inline
def add_power(powers: Powers, lane: int, place: int, used: int, mask: int, power: float) -> None:
    """Add a piece to a cell, whose list is stale if none of its ticks is `used` yet."""
    listed, kept = powers.lists[lane, place], min(count_ones(used), 1)  # no branch, which would be mispredicted
    length, listed.summed = listed.length * kept, listed.summed * kept
    if length == _SLOTS:
        for tick in range(64):
            powers.sums[lane, place, tick] = _total(powers, lane, place, tick)
        length, listed.summed = 0, 1
    piece = powers.pieces[lane, unsigned(length), place]
    piece.mask, piece.power, listed.length = mask, power, length + 1


@inline
def can_capture(powers: Powers, lane: int, power: float) -> bool:
    return not is_hit(powers.weakest[lane], power, powers.max_interference_ratio)


@inline
def drowned(powers: Powers, lane: int, place: int, mask: int, shared: int, power: float) -> int:
    """Those of a piece's `shared` ticks on which the other hops are too strong for it."""
    listed, ratio = powers.lists[lane, place], powers.max_interference_ratio
    hit, covered, in_doubt, changes = 0, 0, shared, -1  # `changes` has the ticks at which the sum can change
    if not listed.summed:
        in_doubt, changes, met_itself = 0, 0, False
        for slot in range(listed.length):
            other = powers.pieces[lane, slot, place]
            is_itself = (other.mask == mask) & (other.power == power) & (not met_itself)
            overlap, met_itself = other.mask & shared * (not is_itself), met_itself | is_itself
            hit |= overlap * is_hit(other.power, power, ratio)
            in_doubt, covered = in_doubt | covered & overlap, covered | overlap
            changes |= other.mask ^ other.mask << 1
        in_doubt &= ~hit
    while in_doubt:
        tick = lowest_one(in_doubt)
        alike = in_doubt & low_bits(lowest_one(changes & -2 << tick))
        hit |= alike * is_hit(_total(powers, lane, place, tick) - power, power, ratio)
        in_doubt ^= alike
    return hit


@inline
def _total(powers: Powers, lane: int, place: int, tick: int) -> float:
    listed = powers.lists[lane, place]
    total = powers.sums[lane, place, tick] if listed.summed else 0.0
    for slot in range(listed.length):
        piece = powers.pieces[lane, slot, place]
        total += piece.power * (piece.mask >> tick & 1)
    return total
