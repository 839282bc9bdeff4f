"""The real code as the decoder: when the coded bits that were not hit fix the payload, or no longer can.

One search gives both moments. Hand the decoder the bits that were heard, fragment by fragment, and after them the bits
that were lost, from the last fragment back to the first. With `F` fragments that makes `2F` portions. If the payload is
first fixed within the first `F`, that is the fragment of its Early Decode. If not, the portion that fixes it is the
fragment whose loss made it hopeless. The search halves the range, for thousands of frames at once.

No payload is fixed by fewer bits than it has, and most are fixed soon after that. So a first pass tries only the next
few portions, and a second takes the frames that need more.
"""

from typing import Any, NamedTuple

import numpy as np

from .._records import Network
from .._support.bits import aligned_words, count_ones, transpose_bits, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import CODING_RATES, GUARD_BITS, TAIL_BITS, DataRate, lay_out
from ..radio.coding import output_places
from ..radio.erasures import MANY_WORDS, step_many, whole_fragment
from .collisions import hit_bits

_FRAMES = 64 * MANY_WORDS
_PLANES = 65  # for each fragment. With 64, all of a frame's words would compete for the same lines of the cache
_FIRST_REACH = 7  # three halvings settle the places below this


class _Batch(NamedTuple):
    """Room for the search. A plane has a bit for each frame."""

    portions: Array  # by frame: the numbers, from 1, of the portions that could be the one that fixes its payload
    low: Array  # by frame: that one's place among them is above this,
    high: Array  # and no higher than this
    heard: Array  # by fragment: a plane for each coded bit
    given: Array  # a plane for each portion
    received: Array  # this and the rest are for `step_many`
    states: Array
    unseen: Array
    ambiguous: Array


def decisive_fragments(kind: Any, heard: Array) -> Array:
    """For frames of one class, after how many fragments each is decodable or, as a negative number, hopeless.

    `heard` has a word for each frame and fragment, with a bit for each coded bit that is received.
    """
    fragments, rows, decisive = int(kind["fragments"]), np.arange(len(heard)), np.empty(len(heard), np.int64)
    places = output_places(lay_out(kind["payload_bytes"], DataRate("EU137", CODING_RATES[kind["coding_rate"]], 0)))
    portions, (low, high) = np.zeros((_FRAMES, 2 * fragments + 1), np.uint8), np.zeros((2, _FRAMES), np.int64)
    planes = [aligned_words(count, MANY_WORDS) for count in (_PLANES * fragments, 2 * fragments + 1, 3, 64, 8)]
    batch = _Batch._make([portions, low, high, *planes, np.empty(MANY_WORDS, np.int64)])
    for reach in (_FIRST_REACH, 2 * fragments):
        unsettled = np.zeros(len(rows), bool)
        for first in range(0, len(rows), _FRAMES):
            _search(kind, places, heard, some := rows[first : first + _FRAMES], reach, batch, decisive)
            unsettled[first : first + _FRAMES] = high[: len(some)] == reach
        rows = rows[unsettled]
    return decisive


def decode_words(net: Network, frames: Array, lost: Array, hits: Array, by_bit: bool, verdicts: Array) -> None:
    """Write the verdicts of frames from the words that `_fast.collisions` gives."""
    for label, kind in enumerate(net.classes):
        rows, edges = np.flatnonzero(frames["device_class"] == label), net.edges[label, kind["headers"] :]
        heard = np.empty((len(rows), kind["fragments"]), np.int64)
        _read_words(kind, edges, frames, lost, hits, by_bit, rows, heard)
        decisive = decisive_fragments(kind, heard)
        verdicts["decode_after"][rows] = edges[abs(decisive)] * (decisive > 0)
        verdicts["drop_after"][rows] = edges[abs(decisive)] * (decisive < 0)


@kernel
def _read_words(
    kind: Any, edges: Array, frames: Array, lost: Array, hits: Array, by_bit: bool, rows: Array, heard: Array
) -> None:
    for n, i in enumerate(rows):
        for fragment in range(kind.fragments):
            hit = -(lost[i] >> kind.headers + fragment & 1)
            if by_bit:
                first = (frames[i].start & 63) + edges[fragment] + GUARD_BITS
                hit = hit_bits(hits[i], first, edges[fragment + 1] - edges[fragment] - GUARD_BITS)
            heard[n, fragment] = whole_fragment(kind, fragment) & ~hit


@kernel
def _search(kind: Any, places: Array, heard: Array, rows: Array, reach: int, batch: _Batch, decisive: Array) -> None:
    """Settle the frames in these rows. Where `batch.high` ends at `reach`, the true place may be higher."""
    for n, i in enumerate(rows):
        _gather(kind, len(places) - TAIL_BITS, heard[i], reach, batch, n)
    for fragment in range(kind.fragments):
        transpose_bits(batch.heard[_PLANES * fragment :][:64])
    while _give_portions(batch, len(rows)):
        for step in range(len(places)):
            _receive(kind, places[step], batch)
            step_many(step, batch.received, batch.states, batch.unseen, batch.ambiguous)
        for n in range(len(rows)):
            middle, too_few = _middle(batch, n), batch.ambiguous[n >> 6] >> (n & 63) & 1
            batch.low[n], batch.high[n] = middle if too_few else batch.low[n], batch.high[n] if too_few else middle
    for n, i in enumerate(rows):
        portion = int(batch.portions[n, batch.high[n]])
        decisive[i] = portion if portion <= kind.fragments else portion - 2 * kind.fragments - 1


@inline
def _gather(kind: Any, inputs: int, own: Array, reach: int, batch: _Batch, n: int) -> None:
    """Store what frame `n` heard. A portion cannot fix its payload if it is empty, or leaves fewer bits than inputs."""
    heard, bits, listed = batch.heard[n & 63 :: _PLANES, n >> 6], 0, 0
    for portion in range(1, 2 * kind.fragments + 1):
        if portion <= kind.fragments:
            heard[unsigned(portion - 1)] = word = own[unsigned(portion - 1)]
        elif listed > reach:
            break
        else:
            fragment = 2 * kind.fragments - portion
            word = whole_fragment(kind, fragment) & ~heard[unsigned(fragment)]
        bits += count_ones(word)
        batch.portions[n, unsigned(listed)] = portion
        listed += (word != 0) & (bits >= inputs)
    batch.low[n], batch.high[n] = -1, min(listed - 1, reach)


@inline
def _middle(batch: _Batch, n: int) -> int:
    return (batch.low[n] + batch.high[n] + 1) >> 1


@inline
def _give_portions(batch: _Batch, frames: int) -> bool:
    """Give each frame the portions up to the middle of its range; return whether any range is still open."""
    given, still_open = batch.given, False
    given[:] = 0
    for n in range(frames):
        given[batch.portions[n, unsigned(_middle(batch, n))], unsigned(n >> 6)] |= 1 << (n & 63)
        still_open |= batch.high[n] - batch.low[n] > 1
    for portion in range(len(given) - 2, 0, -1):
        for word in range(MANY_WORDS):
            given[portion, word] |= given[portion + 1, word]
    return still_open


@inline
def _receive(kind: Any, places: Array, batch: _Batch) -> None:
    """Which frames have been given each of the three coded bits of a step."""
    for generator in range(3):
        fragment, bit = places[generator] >> 6, places[generator] & 63
        heard, received = batch.heard[_PLANES * fragment + bit], batch.received[generator]
        if_heard, anyway = batch.given[1 + fragment], batch.given[2 * kind.fragments - fragment]
        sent = -(whole_fragment(kind, fragment) >> bit & 1)  # a punctured bit is never received
        for word in range(MANY_WORDS):
            received[word] = heard[word] & if_heard[word] | sent & anyway[word]
