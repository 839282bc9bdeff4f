"""The pool of demodulators: its records, and how it serves frames first come, first served.

What the pool has to remember depends on the gateway.

- With a policy, it keeps a list of the frames that hold a demodulator. That is in policies.py.
- Without a policy or cancellation, a frame's release is known when it asks. The pool keeps a heap of those ticks.
- Without a policy but with cancellation, the release is not known yet. The pool counts the busy demodulators, and
  cancellation.py gives each one back.
"""

from typing import Any, NamedTuple

from .._records import Rules, release
from .._support.checks import Array
from .._support.compiling import inline, record
from .flat import has_header

UNLIMITED = 2**31 - 1  # the size of a pool that has no limit
NO_POLICY, PREEMPT = range(2)
# What comes of an ask. It is unanswered if a user's policy failed.
GRANTED = 0
REFUSED = -1
UNANSWERED = -2

STATE = record(
    demodulators="i8",
    policy="i8",  # `NO_POLICY`, `PREEMPT`, or the address of a user's policy
    busy="i8",  # how many demodulators are in use, if they are only counted
    listed="i8",  # how many entries of `Pool.holders` are in use
    updated_at="i8",  # the tick at which a policy's list was last brought up to date
    answered="i8",  # how many asks of the present stretch have been answered
)
HOLDER = record(
    due="i8",  # in the heap, the tick of release. In a policy's list, the next tick at which anything can change
    frame="i4",  # in a policy's list: the place of its track
    hops_shown="i4",  # in a policy's list: how many of its hops the policy has learnt of
)


class Pool(NamedTuple):
    """A gateway's demodulators, and the frames that may ask for them."""

    rules: Rules
    state: Array  # one `STATE` record, which is in an array so that kernels can change it
    tracks: Array
    hops: Array
    holders: Array  # the heap, or a policy's list with the longest held first
    asking: Array  # one `SEEN` record: what a policy is shown of the frame that asks
    shown: Array  # what it is shown of each holder. This follows `asking` in memory
    answer: Array  # one number, into which a user's policy writes


@inline
def cancels(rules: Rules) -> bool:
    return rules.sic_window >= 0


@inline
def asks_at(track: Any) -> int:
    """The tick at which a frame asks for a demodulator."""
    return track.start + track.asks_after


@inline
def release_of(rules: Rules, track: Any) -> tuple[int, int]:
    """How long after its start the rules release a frame, and with which outcome, by what has been heard so far."""
    is_known = has_header(track) | track.from_memory  # recovery's search stands in for a header
    return release(rules, track.ticks, is_known, track.header_after, track.decode_after, track.drop_after)


@inline
def first_come_first_served(pool: Pool, now: int, held_ticks: int) -> int:
    """Grant a demodulator for `held_ticks` if one is free."""
    state = pool.state[0]
    if cancels(pool.rules):
        if state.busy >= state.demodulators:
            return REFUSED
        state.busy += 1
        return GRANTED
    if state.demodulators == UNLIMITED:
        return GRANTED

    heap = pool.holders
    if state.listed > 0 and heap[0].due <= now:  # the earliest release has passed
        gap = _remove_earliest(heap, state.listed)
    elif state.listed < state.demodulators:  # a demodulator that has never been used
        gap = state.listed
        state.listed += 1
    else:
        return REFUSED
    _fill_gap(heap, gap, now + held_ticks)
    return GRANTED


@inline
def _remove_earliest(heap: Array, size: int) -> int:
    """Move the earlier child up into the root's place, and so on down. Return the gap that this leaves at a leaf."""
    gap = 0
    while 2 * gap + 1 < size:
        left = 2 * gap + 1
        right = left + 1  # the array has a spare entry, so this one can always be read
        right_is_earlier = (right < size) & (heap[right].due < heap[left].due)
        child = left + int(right_is_earlier)
        heap[gap].due = heap[child].due
        gap = child
    return gap


@inline
def _fill_gap(heap: Array, gap: int, due: int) -> None:
    """Put a tick into the heap, at a gap in its leaves or as far above as it belongs."""
    while gap > 0:
        parent = (gap - 1) // 2
        if heap[parent].due <= due:
            break
        heap[gap].due = heap[parent].due
        gap = parent
    heap[gap].due = due
