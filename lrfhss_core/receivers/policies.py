"""A pool with a policy: the list of the frames that hold a demodulator, what the policy is shown, and what it decides.

`Pool.holders` and `Pool.shown` have an entry for each holder, at the same place. They are brought up to date when a
frame asks, and that is also when the holders that have been released leave the list. The same happens at each horizon,
so that no holder points to a track that has been handed back.
"""

from typing import Any

from .._support.compiling import inline
from ..gateway import PREEMPTED
from .flat import is_lost
from .own_policy import call_entry
from .pool import GRANTED, NO_POLICY, PREEMPT, REFUSED, UNANSWERED, Pool, asks_at, cancels
from .preempt import preempt


@inline
def ask_policy(pool: Pool, frame: int, now: int) -> int:
    """Show the policy a frame that asks, and do as it says. Return `GRANTED`, `REFUSED` or `UNANSWERED`."""
    state = pool.state[0]
    if now > state.updated_at:
        update_holders(pool, now)

    # The frame is drafted as the next holder. It becomes one only if the list is then made longer.
    next_place = state.listed
    holder = pool.holders[next_place]
    holder.frame = frame
    holder.hops_shown = 0
    new = pool.asking[0]
    _show_as_sent(pool.tracks[frame], now, state.demodulators, new)
    _show_progress(pool, now, holder, new)

    place = preempt(new, pool.shown[:next_place]) if state.policy == PREEMPT else _ask_own_policy(pool)
    if place == UNANSWERED:
        return UNANSWERED
    none_is_free = place == state.demodulators  # the policy asked for a free one, but all are held
    if place == REFUSED or none_is_free:
        return REFUSED
    pool.shown[next_place] = new
    state.listed += 1
    if place < next_place:
        _evict(pool, place, now)
    return GRANTED


@inline
def _ask_own_policy(pool: Pool) -> int:
    """The answer of a user's policy, or `UNANSWERED` if it failed or its answer is out of range."""
    state = pool.state[0]
    pool.answer[0] = UNANSWERED
    call_entry(state.policy, pool.asking, state.listed, pool.answer)
    place = pool.answer[0]
    return place if REFUSED <= place <= state.listed else UNANSWERED


@inline
def _evict(pool: Pool, place: int, now: int) -> None:
    """Take its demodulator from the holder at this place, and close the gap in the list."""
    state = pool.state[0]
    track = pool.tracks[pool.holders[place].frame]
    if not track.is_ghost:  # other ghosts share its track, and keep their demodulators
        track.held = now - asks_at(track)
        track.outcome = PREEMPTED
        track.given_up = True
    state.listed -= 1
    for gap in range(place, state.listed):
        pool.holders[gap] = pool.holders[gap + 1]
        pool.shown[gap] = pool.shown[gap + 1]


@inline
def update_holders(pool: Pool, now: int) -> None:
    """Strike the frames that have been released off the list, and bring what is shown of the others up to date."""
    state = pool.state[0]
    if state.policy == NO_POLICY:
        return
    elapsed = now - state.updated_at
    kept = 0
    for place in range(state.listed):
        holder = pool.holders[place]
        seen = pool.shown[place]
        seen.age += elapsed
        if holder.due <= now:
            track = pool.tracks[holder.frame]
            if asks_at(track) + track.held <= now:
                continue
            _show_progress(pool, now, holder, seen)
        if kept < place:
            pool.holders[kept] = holder
            pool.shown[kept] = seen
        kept += 1
    state.listed = kept
    state.updated_at = now


@inline
def _show_as_sent(track: Any, now: int, demodulators: int, seen: Any) -> None:
    """Fill in a `SEEN` record as if none of the frame's hops had ended."""
    seen.device_class = track.shown_class
    seen.age = now - track.start
    seen.from_memory = track.from_memory
    seen.headers = track.headers
    seen.headers_received = 0
    seen.headers_left = track.headers
    seen.fragments = track.fragments
    seen.clean_fragments = 0
    seen.lost_fragments = 0
    seen.need = track.need
    seen.demodulators = demodulators


@inline
def _show_progress(pool: Pool, now: int, holder: Any, seen: Any) -> None:
    """Bring the counts in a `SEEN` record up to date, and set the tick at which they are next `due`."""
    track = pool.tracks[holder.frame]
    if cancels(pool.rules):
        # The track holds just what is known by now. A lost hop can turn clean at any time, so it is always due.
        headers_ended = track.hops_ended - track.fragments_ended
        seen.headers_left = track.headers - headers_ended
        seen.headers_received = track.headers_received
        seen.clean_fragments = track.clean_fragments
        seen.lost_fragments = track.fragments_ended - track.clean_fragments
        holder.due = now
        return

    # The track has been judged to its end, which the policy must not see. So its hops are revealed as they end.
    # A frame from memory is played back so that its payload starts when the frame itself has ended.
    delay = track.ticks - track.payload_after if track.from_memory else 0
    while holder.hops_shown < track.hops:
        hop = pool.hops[track.first_hop + holder.hops_shown]
        holder.due = track.start + delay + hop.end
        if holder.due > now:
            return
        # An outline's hops are all clean and `lost` tells, whereas a user's own hops tell for themselves.
        is_clean = hop.clean & (not is_lost(track, holder.hops_shown))
        if hop.is_header:
            seen.headers_left -= 1
            seen.headers_received += int(is_clean)
        else:
            seen.clean_fragments += int(is_clean)
            seen.lost_fragments += int(not is_clean)
        holder.hops_shown += 1
