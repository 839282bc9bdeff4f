"""The receiver that goes through time. It serves cancellation, policies, recovery, and all runs with an SNR.

It is fed a run one *stretch* of frames at a time, so that a long run needs no more memory than a short one. Each
stretch comes with a *horizon*, a tick before which no later frame starts. The receiver goes on as far as the horizon,
hands back the frames that can no longer change, and keeps the others for the next stretch. ::

    frames in order of start:   [ handed back ][ kept ..................... ][ not yet fed ...
                              ----------------+-----------------------------+--------------------> time
                                              horizon - `kept_ticks`        horizon

A table of hops comes as one stretch, and an infinite window of cancellation keeps every frame.

What happens up to the horizon is in asks.py if the frames arrive judged, and in cancellation.py if they do not.
"""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from .._records import Rules, joined
from .._support import checks
from .._support.checks import Array
from ..gateway import NEVER
from .asks import asks_between, prepare_asks, serve_judged
from .cancellation import serve_cancelling
from .flat import NO_HOPS, NO_TRACKS, Sent
from .judging import Judge
from .own_policy import SEEN, OwnPolicy
from .pool import HOLDER, NO_POLICY, PREEMPT, STATE, UNLIMITED, Pool


class TimelineReceiver:
    """One gateway, part of the way through a run.

    A gateway that cancels is given `judge_for`, which makes the judge of some frames, and is fed tracks with their
    hops. Any other is fed only tracks, which are already judged and whose `first_hop` points into `outlines`.
    """

    def __init__(
        self,
        rules: Rules,
        policy: OwnPolicy | str | None,
        run: int,
        longest_frame: int,
        *,
        outlines: Array = NO_HOPS,
        judge_for: Callable[[Sent], Judge] | None = None,
    ) -> None:
        self._rules = rules
        self._own_policy = policy if isinstance(policy, OwnPolicy) else None
        self._run = run
        self._kept_ticks = kept_ticks(rules, longest_frame)
        self._judge_for = judge_for

        self._sent = Sent(NO_TRACKS, outlines)
        self._handed_back = 0  # how many frames at the front of `_sent` the last call returned
        self._now = -NEVER  # the last horizon

        # The parts of the pool that last from one stretch to the next
        self._state = _empty_pool_state(rules, policy)
        self._holders = np.zeros(0, HOLDER)
        self._seen = np.zeros(1, SEEN)  # the frame that asks, and then the holders

    def feed(self, tracks: Array, horizon: int, hops: Array = NO_HOPS) -> Array:
        """Take the next stretch, and return the tracks that are settled for good. The last horizon is `NEVER`."""
        self._take_in(tracks, hops)
        self._go_on_to(horizon)
        self._handed_back = self._count_settled(horizon)
        settled = self._sent.tracks[: self._handed_back]
        is_ghost = settled["is_ghost"]
        return settled.compress(~is_ghost) if is_ghost.any() else settled

    def _take_in(self, tracks: Array, hops: Array) -> None:
        """Forget the frames that were handed back, and add copies of the new ones."""
        kept = self._sent.tracks[self._handed_back :]
        self._holders["frame"] -= self._handed_back
        if self._judge_for:
            self._sent = self._sent.followed_by(Sent(tracks, hops), dropping=self._handed_back)
        else:
            self._sent = Sent(joined([kept, tracks]), self._sent.hops)
        prepare_asks(self._rules, self._sent.tracks[len(kept) :])

    def _go_on_to(self, horizon: int) -> None:
        state = self._state[0]
        asks, demodulators_asked_for = asks_between(self._sent.tracks, self._now, horizon)
        self._make_room(min(state["listed"] + demodulators_asked_for, state["demodulators"]))
        pool = self._pool()
        state["answered"] = 0
        if self._judge_for:
            serve_cancelling(self._judge_for(self._sent), pool, asks, self._now, horizon)
        else:
            serve_judged(pool, asks, horizon)
        if self._own_policy and state["answered"] < len(asks):
            self._raise_fault(self._own_policy, asks[state["answered"]])
        self._now = horizon

    def _make_room(self, holders: int) -> None:
        """Lengthen the pool's arrays for so many holders and one more, since a kernel cannot."""
        size = holders + 1
        if size <= len(self._holders):
            return
        checks.fits_in_memory(f"a pool of {size:,} demodulators", 2 * size * SEEN.itemsize, "limit demodulators")
        self._holders = _lengthened(self._holders, size)
        if self._state[0]["policy"] != NO_POLICY:
            self._seen = _lengthened(self._seen, 1 + size)

    def _pool(self) -> Pool:
        """The pool as kernels take it. They change its arrays in place."""
        answer = np.zeros(1, np.int64)
        if self._own_policy:
            self._own_policy.records = self._seen
            answer = self._own_policy.answer
        tracks, hops = self._sent
        return Pool(self._rules, self._state, tracks, hops, self._holders, self._seen[:1], self._seen[1:], answer)

    def _count_settled(self, horizon: int) -> int:
        """How many frames come before the first that could still change, or disturb a hop that could."""
        tracks = self._sent.tracks
        if horizon >= NEVER:
            return len(tracks)
        is_recent = tracks["start"] > horizon - self._kept_ticks
        return int(is_recent.argmax()) if is_recent.any() else len(tracks)

    def _raise_fault(self, policy: OwnPolicy, frame: int) -> NoReturn:
        track = self._sent.tracks[frame]
        if track["is_ghost"]:
            name = "a ghost (a candidate that nobody sent)"
        else:
            name = f"frame {track['number']} of run {self._run} (OCW {track['ocw']}, sequence {track['sequence']})"
        policy.raise_fault(self._state[0]["listed"], name)


def kept_ticks(rules: Rules, longest_frame: int) -> float:
    """For how long after its start a frame can still change, or disturb a hop that can.

    The frame lasts up to one `longest_frame`. A hop that overlaps it, or its own playback from memory, ends within one
    more. Under cancellation, that hop can then be judged again for as long as the window lasts.
    """
    return longest_frame * (2 + max(0, rules.sic_window))


def _empty_pool_state(rules: Rules, policy: OwnPolicy | str | None) -> Array:
    state = np.zeros(1, STATE)
    state["demodulators"] = min(rules.demodulators or UNLIMITED, UNLIMITED)
    state["updated_at"] = -NEVER
    if isinstance(policy, OwnPolicy):
        state["policy"] = policy.address
    else:
        state["policy"] = NO_POLICY if policy is None else PREEMPT
    return state


def _lengthened(records: Array, size: int) -> Array:
    return joined([records, np.zeros(size - len(records), records.dtype)])
