"""The real code as the decoder: when the coded bits that were not hit fix the payload, or no longer can.

This stands in for `gateway.decode` under the erasure decoders. It gives what asking `radio.erasures.solvable` after
each fragment would give.

One search gives both moments. Hand the decoder the bits that were heard, fragment by fragment, and after them the bits
that were lost, from the last fragment back to the first. With `F` fragments that makes `2F` portions:

    portion    1   2   3   4   5   6      If portion 2 is the first with which the payload is fixed, it is decodable
    fragment   1   2   3   3   2   1      after fragment 2. If portion 5 is, the payload cannot do without the bits
    bits       --heard--   --lost---      that fragment 2 lost, so it is hopeless after fragment 2.

The search halves the range of portions, for thousands of frames at once. No payload is fixed by fewer bits than it
has, and most are fixed soon after that. So a first pass tries only the next few portions, and a second takes the
frames that need more.
"""

from typing import Any, NamedTuple

import numpy as np

from .._records import Network
from .._support.bits import (
    aligned_words,
    bit_at,
    bits_from,
    count_ones,
    place_in_word,
    spread,
    transpose_bits,
    word_of,
)
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import CODING_RATES, GUARD_BITS, TAIL_BITS, DataRate, lay_out
from ..radio.coding import output_places
from ..radio.erasures import GENERATORS, MANY_WORDS, OUTPUT_SETS, STATES, step_many, whole_fragment
from .collisions import HitBlock
from .counting import VERDICT

_FRAMES = 64 * MANY_WORDS  # in a batch
_PLANES = 65  # for each fragment. With 64, all of a frame's words would compete for the same lines of the cache
_FIRST_REACH = 7  # three halvings settle the candidates below this


class _SearchBatch(NamedTuple):
    """Room for the search in a batch of frames. A plane is a row of words with a bit for each frame."""

    candidates: Array  # by frame: the numbers of the portions that could be the one that fixes its payload
    low: Array  # by frame: that one's place among the candidates is above this,
    high: Array  # and no higher than this
    heard: Array  # by fragment: a plane for each coded bit
    given: Array  # a plane for each portion: the frames whose decoder is handed it
    received: Array  # this and the rest are for `step_many`
    states: Array
    unseen: Array
    ambiguous: Array


def erasure_verdicts(net: Network, block: HitBlock, by_bit: bool) -> Array:
    """A `VERDICT` for each frame. A hit erases its own bit if `by_bit`, and otherwise its whole fragment."""
    verdicts = np.empty(len(block.frames), VERDICT)
    for label, kind in enumerate(net.classes):
        rows = np.flatnonzero(block.frames["device_class"] == label)
        fragment_edges = net.edges[label, kind["headers"] :]
        heard = np.empty((len(rows), kind["fragments"]), np.int64)
        _find_heard_bits(kind, fragment_edges, block, by_bit, rows, heard)

        decisive = decisive_fragments(kind, heard)
        decided_after = fragment_edges[abs(decisive)]
        verdicts["decode_after"][rows] = np.where(decisive > 0, decided_after, 0)
        verdicts["drop_after"][rows] = np.where(decisive < 0, decided_after, 0)
    return verdicts


def decisive_fragments(kind: Any, heard: Array) -> Array:
    """For frames of one class, after how many fragments each is decodable or, as a negative number, hopeless.

    `heard` has a word for each frame and fragment, with a bit for each coded bit that is received.
    """
    fragments = int(kind["fragments"])
    rate = DataRate("EU137", CODING_RATES[kind["coding_rate"]], headers=0)  # only the coding rate matters here
    places = output_places(lay_out(kind["payload_bytes"], rate))
    batch = _empty_batch(fragments)
    decisive = np.empty(len(heard), np.int64)

    rows = np.arange(len(heard))
    for reach in (_FIRST_REACH, 2 * fragments):
        unsettled = np.zeros(len(rows), bool)
        for first in range(0, len(rows), _FRAMES):
            batch_rows = rows[first : first + _FRAMES]
            _search(kind, places, heard, batch_rows, reach, batch, decisive)
            unsettled[first : first + _FRAMES] = batch.high[: len(batch_rows)] == reach
        rows = rows[unsettled]
    return decisive


def _empty_batch(fragments: int) -> _SearchBatch:
    portions = 2 * fragments + 1  # they are numbered from 1
    return _SearchBatch(
        candidates=np.zeros((_FRAMES, portions), np.uint8),
        low=np.zeros(_FRAMES, np.int64),
        high=np.zeros(_FRAMES, np.int64),
        heard=aligned_words(_PLANES * fragments, MANY_WORDS),
        given=aligned_words(portions, MANY_WORDS),
        received=aligned_words(GENERATORS, MANY_WORDS),
        states=aligned_words(STATES, MANY_WORDS),
        unseen=aligned_words(OUTPUT_SETS, MANY_WORDS),
        ambiguous=np.empty(MANY_WORDS, np.int64),
    )


@kernel
def _find_heard_bits(kind: Any, edges: Array, block: HitBlock, by_bit: bool, rows: Array, heard: Array) -> None:
    """For the frames in these rows, a word for each fragment with a bit for each coded bit that is not erased."""
    for n, row in enumerate(rows):
        for fragment in range(kind.fragments):
            if by_bit:
                phase = place_in_word(block.frames[row].start)
                first = edges[fragment] + GUARD_BITS
                erased = bits_from(block.hits[row], phase + first, edges[fragment + 1] - first)
            else:
                erased = spread(bit_at(block.lost[row], kind.headers + fragment))
            heard[n, fragment] = whole_fragment(kind, fragment) & ~erased


@kernel
def _search(
    kind: Any, places: Array, heard: Array, rows: Array, reach: int, batch: _SearchBatch, decisive: Array
) -> None:
    """Settle the frames in these rows. Where `batch.high` ends at `reach`, the true place may be higher."""
    inputs = len(places) - TAIL_BITS
    for n, row in enumerate(rows):
        _add_frame(kind, inputs, heard[row], reach, batch, n)
    for fragment in range(kind.fragments):  # from a word for each frame to a plane for each coded bit
        first_plane = _PLANES * fragment
        transpose_bits(batch.heard[first_plane : first_plane + 64])

    while _give_portions(batch, len(rows)):
        for step in range(len(places)):
            _receive(kind, places[step], batch)
            step_many(step, batch.received, batch.states, batch.unseen, batch.ambiguous)
        _halve_ranges(batch, len(rows))

    for n, row in enumerate(rows):
        portion = int(batch.candidates[n, batch.high[n]])
        was_heard = portion <= kind.fragments
        decisive[row] = portion if was_heard else -(2 * kind.fragments + 1 - portion)


@inline
def _add_frame(kind: Any, inputs: int, heard: Array, reach: int, batch: _SearchBatch, n: int) -> None:
    """Store what frame `n` of the batch heard, and list its candidates.

    A portion cannot be the one that fixes a payload if it is empty, or leaves the decoder fewer bits than `inputs`.
    """
    stored = batch.heard[place_in_word(n) :: _PLANES, word_of(n)]  # by fragment, where transposing expects it
    bits = 0
    listed = 0
    for portion in range(1, 2 * kind.fragments + 1):
        if portion <= kind.fragments:
            fragment = portion - 1
            word = heard[fragment]
            stored[fragment] = word
        elif listed > reach:
            break
        else:
            fragment = 2 * kind.fragments - portion
            word = whole_fragment(kind, fragment) & ~heard[fragment]
        bits += count_ones(word)
        is_candidate = (word != 0) & (bits >= inputs)
        batch.candidates[n, listed] = portion  # the next overwrites it if it is none, which spares a branch
        listed += int(is_candidate)
    batch.low[n] = -1
    batch.high[n] = min(listed - 1, reach)


@inline
def _middle(batch: _SearchBatch, n: int) -> int:
    """The middle of a frame's range of candidates, rounded up."""
    return (batch.low[n] + batch.high[n] + 1) >> 1


@inline
def _give_portions(batch: _SearchBatch, frames: int) -> bool:
    """Give each frame the portions up to the middle of its range. Return whether any range is still open."""
    given = batch.given
    given[:] = 0
    still_open = False
    for n in range(frames):
        last_portion = batch.candidates[n, _middle(batch, n)]
        given[last_portion, word_of(n)] |= 1 << place_in_word(n)
        still_open |= batch.high[n] - batch.low[n] > 1
    for portion in range(len(given) - 2, 0, -1):  # a frame that has a portion has all before it too
        for word in range(MANY_WORDS):
            given[portion, word] |= given[portion + 1, word]
    return still_open


@inline
def _receive(kind: Any, places: Array, batch: _SearchBatch) -> None:
    """Find which frames have been given each of the three coded bits of a step, which are sent at these places."""
    for generator in range(GENERATORS):
        fragment = word_of(places[generator])
        bit = place_in_word(places[generator])
        heard = batch.heard[_PLANES * fragment + bit]
        given_if_heard = batch.given[1 + fragment]
        given_anyway = batch.given[2 * kind.fragments - fragment]
        is_sent = spread(bit_at(whole_fragment(kind, fragment), bit))  # a punctured bit is never received
        received = batch.received[generator]
        for word in range(MANY_WORDS):
            received[word] = (heard[word] & given_if_heard[word]) | (is_sent & given_anyway[word])


@inline
def _halve_ranges(batch: _SearchBatch, frames: int) -> None:
    """Keep the upper half of a frame's range if the portions that it was given were too few, or else the lower."""
    for n in range(frames):
        middle = _middle(batch, n)
        low = batch.low[n]
        high = batch.high[n]
        too_few = bit_at(batch.ambiguous[word_of(n)], place_in_word(n))
        batch.low[n] = middle if too_few else low
        batch.high[n] = high if too_few else middle
