"""A frame's *ask* for a demodulator: when it comes, in which order asks are taken, and how one is answered."""

from typing import Any

import numpy as np

from .._records import Rules
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..gateway import DISCARDED, HEADER_DROPPED, TOO_WEAK
from .flat import has_header
from .policies import ask_policy, update_holders
from .pool import (
    GRANTED,
    NO_POLICY,
    PREEMPT,
    UNANSWERED,
    Pool,
    asks_at,
    cancels,
    first_come_first_served,
    release_of,
)


@kernel
def prepare_asks(rules: Rules, tracks: Array) -> None:
    """Say when each new frame asks, and give it the outcome that stands if it gets no demodulator.

    A frame that is given up here never asks.
    """
    for track in tracks:
        track.asks_after = track.ticks if track.from_memory else _needs_demodulator_after(rules, track)
        # Under cancellation no header has been judged yet. There Header Drop, which allocation on header turns on,
        # gives such a frame up. It stays among the asks, and `answer_ask` skips it.
        lacks_header = rules.on_header and not cancels(rules) and not has_header(track)
        if track.too_weak:
            track.outcome = TOO_WEAK
            track.given_up = True
        elif lacks_header:
            track.outcome = HEADER_DROPPED
            track.given_up = not track.from_memory
        else:
            track.outcome = DISCARDED
            track.given_up = False


@inline
def _needs_demodulator_after(rules: Rules, track: Any) -> int:
    return track.payload_after if rules.on_header else 0


def asks_between(tracks: Array, since: int, until: int) -> tuple[Array, int]:
    """The places of the frames that ask from `since` up to `until`, in turn, and how many demodulators they ask for.

    Within a tick, frames that are on the air go before those from memory, and then the lower rank goes first.
    """
    frames, turns, ranks = np.empty((3, len(tracks)), np.int64)
    count, ask_count, in_order = _list_asks(tracks, since, until, frames, turns, ranks)
    if in_order:
        return frames[:count], ask_count
    return frames[np.lexsort((ranks[:count], turns[:count]))], ask_count


@kernel
def _list_asks(
    tracks: Array, since: int, until: int, frames: Array, turns: Array, ranks: Array
) -> tuple[int, int, bool]:
    """Fill in the three lists. Return their length, the sum of their `ask_count`, and whether they are in order."""
    count = 0
    ask_count = 0
    in_order = True
    for frame in range(len(tracks)):
        track = tracks[frame]
        if track.given_up or not since <= asks_at(track) < until:
            continue
        turn = 2 * asks_at(track) + int(track.from_memory)  # each tick has two turns
        if count > 0 and (turn, track.rank) < (turns[count - 1], ranks[count - 1]):
            in_order = False
        frames[count] = frame
        turns[count] = turn
        ranks[count] = track.rank
        count += 1
        ask_count += track.ask_count
    return count, ask_count, in_order


@kernel
def serve_judged(pool: Pool, asks: Array, horizon: int) -> None:
    """Answer the asks of frames that have been judged, so that their release and their outcome are known.

    A frame from memory holds its demodulator for as long as it would have on the air. It stops if a policy fails.
    """
    for frame in asks:
        track = pool.tracks[frame]
        released_after, outcome = release_of(pool.rules, track)
        held = released_after - _needs_demodulator_after(pool.rules, track)
        if not answer_ask(pool, frame, held, outcome):
            return
    update_holders(pool, horizon)


@inline
def answer_ask(pool: Pool, frame: int, held: int, outcome: int) -> bool:
    """Answer a frame that would hold a demodulator for `held` ticks, and then have this outcome.

    Return False if a user's policy failed to answer.
    """
    state = pool.state[0]
    track = pool.tracks[frame]
    now = asks_at(track)
    track.held = held
    granted = False
    ask_count = 0 if track.given_up else track.ask_count
    for _ in range(ask_count):
        result = first_come_first_served(pool, now, held) if state.policy == NO_POLICY else ask_policy(pool, frame, now)
        if result == UNANSWERED:
            return False
        if result == GRANTED:
            granted = True
        elif state.policy in (NO_POLICY, PREEMPT):  # nothing has changed, so they would refuse its other asks too
            break
    state.answered += 1
    if granted:
        track.outcome = outcome
    else:
        track.held = 0
        track.given_up = True
    return True
