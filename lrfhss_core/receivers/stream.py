"""A run through the receivers a stretch at a time, so that its memory does not grow with its length."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._fast.gateway import hear_fused
from .._records import NO_FRAMES, SOFT, Received, Rules, Traffic, joined, rules_of
from .._support.checks import Array
from ..channel.scene import Scene, shifted_obws
from ..gateway import NEVER
from ..plan import Plan
from ..settings import Gateway
from .air import SPOT
from .flat import HOP, NOTHING, TRACK, Sent, as_foreign, bursts_near, lay_out, outlines_of, tracks_of
from .hearing import Ear, ear_for, hear
from .policies import policy_of
from .recovery import Recovery, obws_of, targets_of
from .search import SEARCH_BYTES, WINDOW_TICKS
from .soft import mark_the_weak
from .timeline import Receiver, memory_ticks

# Some judged frames, what gives their OBWs by frame and hop, and the tick before which no later frame starts.
Stretch = tuple[Array, Callable[[], Array], int]
_STEP_HOPS = 2**15  # small steps stay in the processor's cache
_SPANS = 4  # a step is at least this many times as long as what has to be kept from the one before


class Site:
    """Some gateways, by their numbers, made ready for any number of runs."""

    def __init__(self, plan: Plan, scene: Scene, gateways: dict[int, Gateway]) -> None:
        # glibc keeps freed memory of up to twice the largest block that was ever freed. Without this, each step has to
        # fetch its pages from the system again, which makes the soft decoder 11 to 19% slower in paired timings.
        np.empty(31 * 2**20, np.uint8)
        self._plan, self._scene, self._gateways, self._outlines = plan, scene, gateways, outlines_of(scene)
        self._rules = {index: rules_of(each, plan) for index, each in gateways.items()}
        self._policies = {index: policy_of(each) for index, each in gateways.items()}
        self._targets = {k: targets_of(scene, self._rules[k]) for k, each in gateways.items() if each.recover}

    def receive(self, traffic: Traffic, seed: int, run: int, ghosts: Array | None) -> Received:
        """Each gateway's number with the `TRACK` records of its next frames, as `Engine.receive` says."""
        plan, scene, longest = self._plan, self._scene, self._plan.longest_frame

        def ear(indices: list[int], sent: Sent) -> Ear:
            outcomes_only = ghosts is not None and all(self._policies[index] is None for index in indices)
            foreign = as_foreign(scene, bursts_near(plan, scene, sent.tracks, seed, run))
            return ear_for(scene, self._rules[indices[0]], sent, foreign, outcomes_only)

        alike: dict[tuple[float, ...], list[int]] = defaultdict(list)  # those that cancel nothing share what they hear
        for index, rules in self._rules.items():
            if rules.sic_window < 0:
                hearing = rules.decoder, rules.tolerance, rules.published, rules.max_interference_ratio
                alike[hearing if plan.has_snr else ()].append(index)
                continue
            receiver = Receiver(rules, self._policies[index], run, longest, ear_for=partial(ear, [index]))
            for frames, horizon in _steps(scene, traffic(), memory_ticks(rules, longest)):
                tracks, hops = self._laid_out(rules, frames)
                yield index, receiver.feed(tracks, horizon, hops)

        for indices in alike.values():
            found = np.zeros((max(indices) + 1, len(plan.classes)), np.int64) if ghosts is None else ghosts
            pools = {index: self.pool(index, seed, run, found[index]) for index in indices}
            if plan.has_snr:
                stretches = self._heard(indices, traffic, partial(ear, indices))
            else:
                stretches = self._fused(indices, traffic)
            for some, (tracks, obws, horizon) in stretches:
                tracks["first"] = self._outlines.tracks["first"][tracks["device_class"]] if len(plan.classes) > 1 else 0
                yield from ((index, settled) for index in some for settled in pools[index](tracks, obws, horizon))

    def pool(
        self, index: int, seed: int, run: int, ghosts: Array, more_outlines: Array = NOTHING.hops
    ) -> Callable[[Array, Callable[[], Array], int], Iterator[Array]]:
        """What a gateway does with each `Stretch`: any search for headerless frames, and then its receiver."""
        gateway, outlines = self._gateways[index], joined([self._outlines.hops, more_outlines])
        longest = max(self._plan.longest_frame, outlines["end"].max())
        receiver = Receiver(self._rules[index], self._policies[index], run, longest, outlines)
        if not gateway.recover:
            return lambda tracks, _, horizon: iter([receiver.feed(tracks, horizon)])
        recovery = Recovery(self._plan, self._scene, gateway, self._targets[index], seed, run, ghosts)
        return lambda tracks, obws, horizon: (receiver.feed(*each) for each in recovery.feed(tracks, obws(), horizon))

    def _laid_out(self, rules: Rules, frames: Array, judged: slice = slice(None)) -> Sent:
        sent = lay_out(self._scene, frames)
        if self._scene.has_link or rules.decoder == SOFT:
            mark_the_weak(self._scene, sent.tracks[judged], sent.hops)
        return sent

    def _heard(
        self, indices: list[int], traffic: Traffic, ear: Callable[[Sent], Ear]
    ) -> Iterator[tuple[list[int], Stretch]]:
        """A frame is judged once all that start before its end are at hand, and kept while it can overlap another."""
        kept, judged, longest = NO_FRAMES, 0, self._plan.longest_frame
        for more, horizon in _steps(self._scene, traffic(), 2 * longest):
            frames = joined([kept, more])
            starts = np.append(frames["start"], horizon)
            ready = int(starts.searchsorted(horizon - longest, "right"))
            sent = self._laid_out(self._rules[indices[0]], frames, slice(judged, ready))
            hear(ear(sent), judged, ready)
            own = Sent(joined([sent.tracks[judged:ready]]), sent.hops)
            yield indices, (sent.tracks[judged:ready], partial(obws_of, self._scene, own), starts[ready])
            first = int(starts.searchsorted(starts[ready] - longest, "right"))
            kept, judged = frames[first:], ready - first

    def _fused(self, indices: list[int], traffic: Traffic) -> Iterator[tuple[list[int], Stretch]]:
        """Without an SNR, the fused kernels judge the frames several times faster."""
        scene, kinds = self._scene, self._scene.net.classes

        def obws(frames: Array) -> Array:
            labels = frames["device_class"]
            rows = kinds["first_row"][labels] + frames["sequence"]
            on_grid_0 = shifted_obws(scene, frames) if scene.net.margin else scene.net.obws[rows]
            return on_grid_0 + (frames["grid"] * (kinds["grids"] > 1)[labels])[:, None]

        shifted = partial(shifted_obws, scene) if scene.net.margin else None
        for index, heard in hear_fused(scene.net, {index: self._rules[index] for index in indices}, traffic, shifted):
            yield [index], (tracks_of(scene, heard), partial(obws, heard.frames), heard.frames["start"][-1])
        yield indices, (NOTHING.tracks, partial(obws, NO_FRAMES), NEVER)


def _steps(scene: Scene, blocks: Iterator[Array], kept_ticks: float) -> Iterator[tuple[Array, int]]:
    """The frames in steps of a good size, each with the start of the next frame."""
    waiting: list[Array] = []
    span, least = int(min(_SPANS * kept_ticks, 2**60)), max(1, _STEP_HOPS // scene.net.obws.shape[1])
    for block in filter(len, blocks):
        waiting.append(block)
        if block["start"][-1] - waiting[0]["start"][0] >= span:
            frames, first = joined(waiting), 0
            starts = frames["start"].copy()
            while (end := max(first + least, int(starts.searchsorted(starts[first] + span)))) < len(frames):
                yield frames[first:end], starts[end]
                first = end
            waiting = [frames[first:]]
    yield joined([NO_FRAMES, *waiting]), NEVER


def working_bytes(plan: Plan, gateway: Gateway, frames_within: Callable[[float], float]) -> float:
    """About the most memory that a gateway takes, given how many frames are at hand for a span of ticks."""
    hops = max(len(part.hop_ticks) for part in plan.classes)
    has_hops = plan.has_snr or gateway.sic_window is not None
    each_frame = 4 * TRACK.itemsize + hops * (3 * HOP.itemsize + SPOT.itemsize + 40 if has_hops else 8)
    ticks = (_SPANS + 1) * memory_ticks(rules_of(gateway, plan), plan.longest_frame) + WINDOW_TICKS * gateway.recover
    return each_frame * frames_within(ticks) + SEARCH_BYTES * gateway.recover
