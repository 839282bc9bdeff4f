"""Matching the sequences of a class against the occupancy of the band, 64 starts at a time.

Occupancy is an array by word of time, OBW and OCW, with a bit for each of a word's 64 ticks. It is first *eroded*, so
that a bit says whether a whole hop that starts there is busy. A sequence then fits at the starts where all its hops do:

    fits = whole[obw of hop 0] & (whole[obw of hop 1] >> edge 1) & (whole[obw of hop 2] >> edge 2) & …

A candidate's *offset* is the OBWs between it and its sequence on grid 0: its grid plus its Doppler shift at the middle
hop. In a pass the shift only falls, and no faster than straight below the satellite. So earlier hops may lie a *step*
higher and later ones a step lower, and the search follows every such staircase at once.

A *lane* is a sequence, an offset and an OCW. Lanes are numbered in that order, with the OCW changing fastest.
"""

from typing import NamedTuple

import numpy as np

from .._records import Network
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.scene import Scene
from ..frames import OBW_HZ

WORD_TICKS = 64
_BATCH = 64  # the lanes that are tested side by side
# A *window* is what is searched at once. These limit its words of time, and its words of candidates.
_MOST_WORDS = 64
_MOST_FOUND = 2**20
WINDOW_TICKS = WORD_TICKS * _MOST_WORDS
SEARCH_BYTES = 2**27  # about the most memory that a window takes


class Pattern(NamedTuple):
    """What the frames of a class look like."""

    obws: Array  # by sequence and hop, on grid 0
    edges: Array  # the tick of the frame at which each hop starts, and then the frame's length
    lengths: Array  # the different lengths that its hops have, shortest first
    length_of: Array  # by hop: a place in `lengths`
    lowest: Array  # by hop: its least shift in OBWs, relative to the middle hop's
    highest: Array  # by hop: its greatest
    offsets: int  # how many there are. The first is `-net.margin`


def pattern_of(scene: Scene, label: int) -> Pattern:
    net = scene.net
    kind = net.classes[label]
    hops = int(kind["hops"])
    rows = slice(kind["first_row"], kind["first_row"] + kind["sequences"])
    obws = np.ascontiguousarray(net.obws[rows, :hops])
    edges = net.edges[label, : hops + 1]
    lengths, length_of = np.unique(np.diff(edges), return_inverse=True)
    fall = _steepest_fall(scene, label, edges)
    lowest = -np.ceil(np.maximum(fall, 0)).astype(np.int64)
    highest = np.ceil(np.maximum(-fall, 0)).astype(np.int64)
    offsets = int(kind["grids"]) + 2 * net.margin
    return Pattern(obws, edges, lengths, length_of, lowest, highest, offsets)


def _steepest_fall(scene: Scene, label: int, edges: Array) -> Array:
    """By hop: the most OBWs by which the shift can have fallen since the middle hop. It is negative before that."""
    hops = len(edges) - 1
    middle = hops // 2
    cosines, sines = scene.turns[label, :, :hops]
    angles = np.unwrap(np.arctan2(sines, cosines))
    hz_a_radian = scene.orbit.horizon_hz / (1 - scene.orbit.earth)  # straight below the satellite
    by_orbit = hz_a_radian * (angles - angles[middle]) / OBW_HZ
    by_drift = scene.fall_hz_s * scene.tick_s * (edges[:-1] - edges[middle]) / OBW_HZ
    return by_orbit + by_drift


def window_starts(net: Network) -> int:
    """How many starts are searched at once."""
    offsets = net.classes["grids"] + 2 * net.margin
    most_lanes = int((net.classes["sequences"] * offsets).max()) * net.ocws
    words = max(1, min(_MOST_WORDS, _MOST_FOUND // most_lanes))
    return WORD_TICKS * words


def words_to_read(net: Network, starts: int) -> int:
    """How many words of occupancy a search of so many starts reads."""
    return _words_for(starts) + net.longest_frame // WORD_TICKS + 2


def _words_for(ticks: int) -> int:
    return (ticks + WORD_TICKS - 1) // WORD_TICKS


def match(pattern: Pattern, busy: Array, starts: int, missing: int) -> Array:
    """By word and lane, a bit for each candidate among the first `starts` that has at most `missing` idle hops."""
    words, obws, ocws = busy.shape
    steps_below = -int(pattern.lowest[-1])
    steps_above = int(pattern.highest[0])
    whole = np.zeros((len(pattern.lengths), words, steps_below + obws + steps_above, ocws), np.uint64)
    eroded = busy
    length = 1
    for place, longer in enumerate(pattern.lengths.tolist()):
        eroded = _eroded_further(eroded, length, longer)
        length = longer
        whole[place, :, steps_below : steps_below + obws] = eroded

    found = np.zeros((_words_for(starts), len(pattern.obws), pattern.offsets * ocws), np.uint64)
    most_missing = min(missing, len(pattern.length_of))
    fits = np.empty((steps_below + steps_above + 1, most_missing + 1, _BATCH), np.uint64)
    _match(pattern, whole.reshape(len(whole), words, -1), ocws, fits, found)
    starts_in_last_word = starts - WORD_TICKS * (len(found) - 1)
    found[-1] &= np.uint64(2**starts_in_last_word - 1)
    return found.reshape(len(found), -1)


def _eroded_further(eroded: Array, length: int, wanted: int) -> Array:
    """From bits that say whether `length` ticks in a row are busy, those that say so of `wanted` ticks."""
    while length < wanted:
        step = min(length, wanted - length, WORD_TICKS - 1)
        later = eroded >> step
        later[:-1] |= eroded[1:] << (WORD_TICKS - step)
        eroded = eroded & later
        length += step
    return eroded


@kernel
def _match(pattern: Pattern, whole: Array, ocws: int, fits: Array, found: Array) -> None:
    for word in range(len(found)):
        for sequence in range(len(pattern.obws)):
            for lane in range(0, found.shape[2], _BATCH):
                batch = found[word, sequence, lane : lane + _BATCH]
                _follow(pattern, pattern.obws[sequence], whole, word, lane, ocws, fits, batch)


@inline
def _follow(
    pattern: Pattern, obws: Array, whole: Array, word: int, lane: int, ocws: int, fits: Array, found: Array
) -> None:
    """Follow a sequence hop by hop, for a word of starts and a batch of its lanes from `lane` on.

    `fits[step, m]` has, by lane, the starts whose hops so far end on that step, with at most m of them missing.
    """
    lanes = len(found)
    middle_step = -pattern.lowest[-1]
    fits[:] = ~np.uint64(0)
    bottom = 0
    top = len(fits) - 1
    for k in range(len(obws)):
        old_bottom = bottom
        bottom = middle_step + pattern.lowest[k]
        _let_shift_fall(fits, lanes, top, old_bottom, bottom)
        top = middle_step + pattern.highest[k]

        of_its_length = whole[pattern.length_of[k]]
        row = word + pattern.edges[k] // WORD_TICKS
        bit = pattern.edges[k] % WORD_TICKS
        still_fitting = np.uint64(0)
        for step in range(bottom, top + 1):
            first = (obws[k] + step) * ocws + lane
            early = of_its_length[row, first:]
            late = of_its_length[row + 1, first:]
            still_fitting |= _require_hop(fits[step], lanes, early, late, bit)
        if not still_fitting:
            return
    most_missing = fits.shape[1] - 1
    for step in range(top + 1):
        for i in range(lanes):
            found[i] |= fits[step, most_missing, i]


@inline
def _let_shift_fall(fits: Array, lanes: int, top: int, old_bottom: int, bottom: int) -> None:
    """Between two hops, a start may go down any number of steps. Those below `old_bottom` have held none so far."""
    for step in range(top, bottom, -1):
        lower_is_in_use = step > old_bottom
        for m in range(fits.shape[1]):
            upper = fits[step, m]
            lower = fits[step - 1, m]
            for i in range(lanes):
                lower[i] = upper[i] | lower[i] if lower_is_in_use else upper[i]


@inline
def _require_hop(fits: Array, lanes: int, early: Array, late: Array, bit: int) -> np.uint64:
    """Keep the starts for which one more hop is busy, or can count as missing. Return 0 if none is left."""
    still_fitting = np.uint64(0)
    for m in range(len(fits) - 1, 0, -1):
        these = fits[m]
        with_one_to_spare = fits[m - 1]
        for i in range(lanes):
            these[i] = (these[i] & _from_bit(early[i], late[i], bit)) | with_one_to_spare[i]
            still_fitting |= these[i]
    complete = fits[0]
    for i in range(lanes):
        complete[i] &= _from_bit(early[i], late[i], bit)
        still_fitting |= complete[i]
    return still_fitting


@inline
def _from_bit(early: np.uint64, late: np.uint64, bit: int) -> np.uint64:
    """The 64 bits of two words that begin at `bit` of the first."""
    from_early = early >> np.uint64(bit)
    from_late = (late << np.uint64(1)) << np.uint64(63 - bit)  # in two shifts, since one by 64 is undefined
    return from_early | from_late
