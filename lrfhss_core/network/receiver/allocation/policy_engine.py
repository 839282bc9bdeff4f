"""The engine for a gateway with a policy or with recovery.

It hears frames as the frame engine does. But frames ask for a demodulator out of order, and can lose one to a later
frame. So asks wait in a queue until no earlier one can come, and a block is given out once its frames have all let go.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ...._support.checks import Array
from ...settings.records import FRAME, PACKET, RECEPTION, Heard, Network, Rules, joined
from ...traffic.draw import BLOCK_FRAMES
from .. import frame_engine
from .asks import ASK, GHOST, NO_ASKS, asks_of, in_turn, pool_time
from .pool import HOLDER_BYTES, Pool
from .recovery import Recovery
from .search import search_bytes, window_words

_SIDE_BY_SIDE = 8  # the gateways that share one pass over the traffic; each keeps a few blocks of its own
_NEVER = 2**62


def receive(
    net: Network, gateways: dict[int, Rules], traffic: Callable[[], Iterator[Array]], outcomes_only: bool
) -> Iterator[tuple[int, Array, Array]]:
    waiting = iter(gateways.items())
    while receivers := {index: _Receiver(net, rules) for index, rules in islice(waiting, _SIDE_BY_SIDE)}:
        for index, heard in frame_engine.hear(net, {index: its.rules for index, its in receivers.items()}, traffic):
            yield from ((index, *block) for block in receivers[index].take(heard))
        for index, receiver in receivers.items():
            yield from ((index, *block) for block in receiver.advance(_NEVER))


def working_bytes(net: Network, rules: Rules, frames_within: Callable[[float], float]) -> float:
    recovers = bool(rules.allocation and rules.allocation.search)
    frames = frames_within(3 * net.longest_frame + recovers * 64 * window_words(net))
    each_frame = FRAME.itemsize + 2 * ASK.itemsize + HOLDER_BYTES + recovers * (FRAME.itemsize + net.obws[0].nbytes)
    kept = _SIDE_BY_SIDE * frames * each_frame
    return frame_engine.working_bytes(net, rules, frames_within) + kept + recovers * search_bytes(net)


class _Receiver:
    """One gateway, part of the way through the traffic."""

    def __init__(self, net: Network, rules: Rules) -> None:
        assert rules.allocation is not None
        policy, search, self._runs, self._tallies = rules.allocation
        self._net, self.rules = net, rules._replace(allocation=None)
        self._pool = Pool(net, rules.demodulators, policy)
        ghosts_matter = bool(rules.demodulators) or callable(policy)
        self._recovery = search and Recovery(net, self.rules, search, self._tallies["ghosts"], ghosts_matter)
        self._queue = [NO_ASKS]
        self._blocks: deque[Array] = deque()  # those that have not been given out, with `_receptions` for them all
        self._receptions = np.zeros(0, RECEPTION)
        self._first_frame = 0  # the place in the stream of the first of these
        self._run_began = 0, 0  # the run of the last frame given out, and the place of that run's first frame

    def take(self, heard: Heard) -> Iterator[tuple[Array, Array]]:
        first = self._first_frame + len(self._receptions)
        asks, receptions = asks_of(self._net, self.rules, heard, first, self._recovery is not None)
        self._blocks.append(heard.frames)
        self._receptions = joined([self._receptions, receptions])
        self._queue.append(asks.compress((asks["hold"] > 0) & ~asks["from_memory"]))
        if self._recovery:
            self._recovery.add(heard.frames, asks)
        return self.advance(self._last_start(heard.frames))

    def advance(self, now: int) -> Iterator[tuple[Array, Array]]:
        """Serve what can be served when all frames that start before `now` are heard; give the finished blocks."""
        if self._recovery:
            queued = 0
            for asks in self._recovery.windows(traffic_has_ended=now == _NEVER):
                self._queue += [asks] * (len(asks) > 0)
                if (queued := queued + len(asks)) > BLOCK_FRAMES:  # ghosts can come without any frames
                    self._serve(min(now, self._recovery.searched_until))
                    queued = 0
            now = now if now == _NEVER else min(now, self._recovery.searched_until)
        self._serve(now)
        while self._blocks and self._last_start(self._blocks[0]) + 2 * self._net.longest_frame <= now:
            yield self._give_out(self._blocks.popleft())

    def _last_start(self, frames: Array) -> int:
        return pool_time(self._net, int(frames["start"][-1]), int(frames["run"][-1]))

    def _serve(self, until: int) -> None:
        asks = in_turn(joined(self._queue))
        due = np.searchsorted(asks["time"], until)
        self._pool.serve(asks[:due], self._receptions, self._first_frame, self._name)
        self._queue = [asks[due:]]

    def _give_out(self, frames: Array) -> tuple[Array, Array]:
        receptions, self._receptions = self._receptions[: len(frames)], self._receptions[len(frames) :]
        if self._recovery:
            recovered = frames.compress(receptions["from_memory"] & (receptions["outcome"] == PACKET))
            np.add.at(self._tallies["recovered"], (recovered["run"], recovered["device_class"]), 1)
        if (run := int(frames["run"][-1])) != self._run_began[0]:
            self._run_began = run, self._first_frame + int((frames["run"] < run).sum())
        self._first_frame += len(frames)
        return frames, receptions

    def _name(self, frame: int) -> str:
        """A frame as `simulate` would list it."""
        if frame == GHOST:
            return "a ghost (a candidate that nobody sent)"
        frames, place = joined(self._blocks), frame - self._first_frame
        own, (run, began) = frames[place], self._run_began
        row = frame - began if own["run"] == run else place - (frames["run"] < own["run"]).sum()
        row = own["row"] if frames["row"].any() else row
        choices = f"OCW {own['ocw']}, sequence {own['sequence']}, grid {own['grid']}"
        return f"frame {row} of run {self._runs[own['run']]} ({choices})"
