"""The search for frames in the occupancy of the band.

Occupancy is an array by word of time, OBW and OCW, with a bit for each of a word's 64 ticks. It is eroded, so that
a bit says whether a whole hop that starts there is busy. A sequence then fits at 64 starts where all its hops do:

    fits = whole[obw of hop 0] & whole[obw of hop 1] >> edge 1 & whole[obw of hop 2] >> edge 2 & …

A candidate's *offset* is the OBWs between it and its sequence on grid 0: its grid plus its Doppler shift at the middle
hop. In a pass the shift only falls, and no faster than straight below the satellite. So earlier hops may lie a step
higher and later ones a step lower, and the search follows every such staircase at once.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._records import Network
from .._support import checks
from .._support.bits import count_ones, lowest_one, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.scene import Scene, scene_of
from ..frames import OBW_HZ
from ..plan import plan_of, shared_frequencies
from ..settings import Mix, Scenario

_LANES = 64  # the pairs of an offset and an OCW that are tested side by side
_MOST_WORDS, _MOST_FOUND = 64, 2**20  # in one window: words of time, and words of candidates
WINDOW_TICKS, SEARCH_BYTES = 64 * _MOST_WORDS, 2**27
_ROW_BYTES = 160  # of a candidate in a table, with the copies made on the way


class Pattern(NamedTuple):
    """What the frames of a class look like."""

    obws: Array  # by sequence and hop, on grid 0
    edges: Array
    lengths: Array  # the different lengths that its hops have
    length_of: Array  # by hop: a place in `lengths`
    lowest: Array  # by hop: the least and the greatest shift, relative to the middle hop's
    highest: Array
    offsets: int  # how many there are; the first is `-net.margin`


def find_frames(busy: ArrayLike, scenario: Scenario | Mix, *, missing: int = 0) -> pd.DataFrame:
    """The candidates in an occupancy map: every start, OCW, sequence and grid whose hops are all busy throughout.

    Each frame that was sent is a candidate. So are the *ghosts*, which the hops of other frames happen to cover.

    Parameters
    ----------
    busy
        Booleans by OCW, OBW and tick of the scenario's clock. Hops can lie past the edges of the band under a
        satellite or a link, so then the map may have any number of further OBWs, the same on each side.
    scenario
        It gives the family, the hops' lengths and the satellite. Its number of nodes plays no part.
    missing
        How many hops of a candidate may be idle, wholly or in part.

    Returns
    -------
    DataFrame
        A row for each candidate that ends within the map, in order of start: `start`, `ocw`, `sequence` and `grid`,
        and for a `Mix` also `device_class`. Under Doppler there is also `shift`. That is the OBWs by which the
        middle hop lies above its place on `grid`. A shift looks like another grid, so `grid` is only the nearest.

    Examples
    --------
    >>> from lrfhss_core import hop_table
    >>> scenario, sent = Scenario(nodes=1), pd.DataFrame({"start": [9], "ocw": 2, "sequence": 100, "grid": 5})
    >>> busy = np.zeros((7, 280, 300), bool)
    >>> for hop in hop_table(scenario, sent).itertuples():
    ...     busy[hop.ocw, hop.obw, hop.start : hop.end] = True
    >>> find_frames(busy, scenario)
       start  ocw  sequence  grid
    0      9    2       100     5
    """
    scene = scene_of(plan := plan_of(scenario))
    if reason := shared_frequencies(plan):
        raise ValueError(f"{reason}, but find_frames searches the separate OCWs of one band")
    net, (busy, below) = scene.net, _checked(busy, scene, plan.band.obws)
    missing = checks.integer("missing", missing, 0)
    parts, rows = [np.zeros((5, 0), np.int64)], 0
    for label in range(len(net.classes)):
        pattern = pattern_of(scene, label)
        starts, step = busy.shape[2] - int(pattern.edges[-1]) + 1, 64 * window_words(net)
        for first in range(0, starts, step):
            count = min(step, starts - first)
            packed = _packed(net, busy, below, first, -(-count // 64) + words_after(net))
            found = search(pattern, packed, count, missing)
            rows += int(np.bitwise_count(found).sum())
            advice = "search a shorter stretch, or allow fewer hops to be missing"
            checks.fits_in_memory(f"a table of {rows:,} candidates or more", rows * _ROW_BYTES, advice)
            parts.append(_listed(net, pattern, found, first, label))
    table = np.hstack(parts)
    start, ocw, sequence, offset, labels = table[:, np.argsort(table[0], kind="stable")]
    grid = offset.clip(0, net.classes["grids"][labels] - 1)
    frames = pd.DataFrame({"start": start, "ocw": ocw, "sequence": sequence, "grid": grid})
    if plan.has_snr:  # the real radio counts its grids downwards
        frames["grid"] = net.classes["grids"][labels] - 1 - grid
    if net.margin:
        frames["shift"] = offset - grid
    if isinstance(scenario, Mix):
        frames["device_class"] = pd.Categorical.from_codes(labels, pd.Index(plan.names))
    return frames


def pattern_of(scene: Scene, label: int) -> Pattern:
    net, kind = scene.net, scene.net.classes[label]
    hops = int(kind["hops"])
    edges = net.edges[label, : hops + 1]
    lengths, length_of = np.unique(np.diff(edges), return_inverse=True)
    turned = np.unwrap(np.arctan2(scene.turns[label, 1, :hops], scene.turns[label, 0, :hops]))
    fall = scene.orbit.horizon_hz / (1 - scene.orbit.earth) * (turned - turned[hops // 2]) / OBW_HZ
    fall += scene.fall_hz_s * scene.tick_s * (edges[:-1] - edges[hops // 2]) / OBW_HZ
    lowest, highest = -np.ceil(fall.clip(0)).astype(np.int64), np.ceil(-fall.clip(None, 0)).astype(np.int64)
    obws = np.ascontiguousarray(net.obws[kind["first_row"] :][: kind["sequences"], :hops])
    return Pattern(obws, edges, lengths, length_of, lowest, highest, int(kind["grids"]) + 2 * net.margin)


def window_words(net: Network) -> int:
    """How many words of starts are searched at once."""
    return max(1, min(_MOST_WORDS, _MOST_FOUND // _most_lanes(net)))


def words_after(net: Network) -> int:
    """How many more words of occupancy than of starts a search reads."""
    return net.longest_frame // 64 + 2


def _most_lanes(net: Network) -> int:
    return int((net.classes["sequences"] * (net.classes["grids"] + 2 * net.margin)).max()) * net.ocws


def search(pattern: Pattern, busy: Array, starts: int, missing: int) -> Array:
    """By word and lane, a bit for each candidate among the first `starts`. Lanes go by sequence, offset and OCW."""
    below, above, ocws = -int(pattern.lowest[-1]), int(pattern.highest[0]), busy.shape[2]
    whole = np.zeros((len(pattern.lengths), len(busy), below + busy.shape[1] + above, ocws), np.uint64)
    eroded, length = busy, 1
    for plane, wanted in zip(whole, pattern.lengths.tolist(), strict=True):
        while length < wanted:
            step = min(length, wanted - length, 63)
            later = eroded >> step
            later[:-1] |= eroded[1:] << 64 - step
            eroded, length = eroded & later, length + step
        plane[:, below : below + busy.shape[1]] = eroded
    found = np.zeros((-(-starts // 64), len(pattern.obws), pattern.offsets * ocws), np.uint64)
    fits = np.empty((below + above + 1, min(missing, len(pattern.length_of)) + 1, _LANES), np.uint64)
    _search(pattern, whole.reshape(*whole.shape[:2], -1), ocws, fits, found)
    found[-1] &= np.uint64(2**64 - 1 >> -starts % 64)
    return found.reshape(len(found), -1)


@kernel
def _search(pattern: Pattern, whole: Array, ocws: int, fits: Array, found: Array) -> None:
    for word in range(len(found)):
        for sequence in range(len(pattern.obws)):
            for lane in range(0, found.shape[2], _LANES):
                some = found[word, sequence, lane : lane + _LANES]
                _follow(pattern, pattern.obws[sequence], whole, word, lane, ocws, fits, some)


@inline
def _follow(
    pattern: Pattern, obws: Array, whole: Array, word: int, lane: int, ocws: int, fits: Array, found: Array
) -> None:
    """`fits[step, m]` has the starts whose hops so far end on that step of the staircase, with at most m missing."""
    lanes, missing, below = len(found), fits.shape[1] - 1, -pattern.lowest[-1]
    fits[:] = ~np.uint64(0)
    top = len(fits) - 1
    for k in range(len(obws)):
        bottom = below + pattern.lowest[k]
        for step in range(top, bottom, -1):  # the shift may have fallen since the hop before
            reached = k == 0 or step > below + pattern.lowest[k - 1]
            for m in range(missing + 1):
                upper, lower = fits[step, m], fits[step - 1, m]
                for i in range(lanes):
                    lower[i] = upper[i] | lower[i] if reached else upper[i]
        top, left = below + pattern.highest[k], np.uint64(0)
        plane, row, bit = whole[pattern.length_of[k]], word + (pattern.edges[k] >> 6), pattern.edges[k] & 63
        for step in range(bottom, top + 1):
            first = (obws[k] + step) * ocws + lane
            early, late = plane[row, first:], plane[row + 1, first:]
            for m in range(missing, 0, -1):
                these, fewer = fits[step, m], fits[step, m - 1]
                for i in range(lanes):
                    these[i] = these[i] & _from_bit(early[i], late[i], bit) | fewer[i]
                    left |= these[i]
            these = fits[step, 0]
            for i in range(lanes):
                these[i] &= _from_bit(early[i], late[i], bit)
                left |= these[i]
        if not left:
            return
    for step in range(top + 1):
        for i in range(lanes):
            found[i] |= fits[step, missing, i]


@inline
def _from_bit(early: int, late: int, bit: int) -> int:
    """The 64 bits of two words that begin at `bit` of the first."""
    return early >> unsigned(bit) | late << unsigned(1) << unsigned(63 - bit)


@kernel
def count_by_start(found: Array, words: Array, lanes: Array, bits: Array, ahead: Array, totals: Array) -> None:
    """Count the candidates at each start, and those `ahead` of some that are given in order of word and lane."""
    given = 0
    for word in range(len(found)):
        counts, done = totals[64 * word :], 0
        while done < found.shape[1]:
            is_given = given < len(words) and words[given] == word
            stop = lanes[given] if is_given else found.shape[1]
            for lane in range(done, stop):
                starts = int(np.int64(found[word, unsigned(lane)]))
                for _ in range(count_ones(starts)):
                    counts[unsigned(lowest_one(starts))] += 1
                    starts &= starts - 1
            if is_given:
                ahead[given] = counts[bits[given]]
                given += 1
            done = stop


def _checked(given: ArrayLike, scene: Scene, obws: int) -> tuple[Array, int]:
    """The map as far as hops reach, and the OBWs below it that they reach too."""
    busy, net, may_be_wider = np.asarray(given), scene.net, scene.net.margin or scene.has_snr
    if busy.dtype != bool and not (busy.dtype.kind in "iuf" and ((busy == 0) | (busy == 1)).all()):
        raise TypeError(f"busy must hold True and False, not {busy.dtype}; compare counts or powers with a threshold")
    surplus = busy.shape[1] - obws if busy.ndim == 3 else -1
    if surplus < 0 or surplus % 2 or (surplus and not may_be_wider) or len(busy) != net.ocws:
        wider = f", or up to {net.margin + scene.has_snr} more on each side for shifted hops" if may_be_wider else ""
        raise ValueError(
            f"busy must be an array by OCW, OBW and tick, with {net.ocws} OCWs of {obws} OBWs{wider}; "
            f"this one has shape {busy.shape}"
        )
    unreached = max(0, surplus // 2 - net.margin)
    below = net.margin - surplus // 2 + unreached
    return busy[:, unreached : unreached + net.ocw_width - below], below


def _packed(net: Network, busy: Array, below: int, first: int, words: int) -> Array:
    """So many words of the map from tick `first` on, as the search takes them."""
    octets = np.packbits(busy[:, :, first : first + 64 * words].astype(bool, copy=False), axis=2, bitorder="little")
    sides = below, net.ocw_width - below - busy.shape[1]
    octets = np.ascontiguousarray(np.pad(octets, [(0, 0), sides, (0, 8 * words - octets.shape[2])]))
    return np.ascontiguousarray(octets.view("<u8").T, np.uint64)


def _listed(net: Network, pattern: Pattern, found: Array, first: int, label: int) -> Array:
    """The start, OCW, sequence, offset and class of each candidate, in five rows."""
    places = np.flatnonzero(found)
    bits = np.flatnonzero(np.unpackbits(found.ravel()[places].astype("<u8").view(np.uint8), bitorder="little"))
    shape = len(found), len(pattern.obws), pattern.offsets, net.ocws
    word, sequence, offset, ocw = np.unravel_index(places[bits >> 6], shape)
    return np.array([first + 64 * word + (bits & 63), ocw, sequence, offset - net.margin, np.full(len(bits), label)])
