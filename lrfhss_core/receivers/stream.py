"""Drawn or replayed frames on their way to the receivers, a stretch at a time, so that memory stays bounded."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._fast.gateway import hear_fused
from .._records import NO_FRAMES, SOFT, Received, Rules, Traffic, joined, rules_of
from .._support.checks import Array
from ..channel.scene import Scene, shifted_obws
from ..gateway import NEVER
from ..plan import Plan
from ..settings import Gateway
from .bursts import as_foreign, bursts_near
from .flat import HOP, NO_HOPS, NO_TRACKS, TRACK, Sent
from .hop_index import SPOT
from .judging import Judge, judge_for, judge_frames
from .layout import judged_tracks, lay_out, obws_of, outlines_of
from .matching import SEARCH_BYTES, WINDOW_TICKS
from .own_policy import policy_of
from .recovery import Recovery
from .soft import mark_the_weak
from .targets import targets_of
from .timeline import TimelineReceiver, kept_ticks

_STEP_HOPS = 2**15  # about the least that a stretch has. Small ones stay in the processor's cache
_SPANS = 4  # a stretch is at least this many times as long as what has to be kept from the one before


class Judged(NamedTuple):
    """A stretch of frames that have been judged whole."""

    tracks: Array
    obws: Callable[[], Array]  # gives their OBWs by frame and hop, which only recovery needs
    horizon: int  # no later frame starts before this tick


class Server(NamedTuple):
    """What a gateway that cancels nothing does with judged frames: any search for more, and then its pool."""

    recovery: Recovery | None
    receiver: TimelineReceiver

    def feed(self, stretch: Judged) -> Iterator[Array]:
        """The tracks that this stretch settles."""
        if self.recovery is None:
            yield self.receiver.feed(stretch.tracks, stretch.horizon)
            return
        for tracks, horizon in self.recovery.feed(stretch.tracks, stretch.obws(), stretch.horizon):
            yield self.receiver.feed(tracks, horizon)


class Site:
    """Some gateways, by their numbers, made ready for any number of runs."""

    def __init__(self, plan: Plan, scene: Scene, gateways: dict[int, Gateway]) -> None:
        _keep_freed_memory()
        self._plan = plan
        self._scene = scene
        self._gateways = gateways
        self._outlines = outlines_of(scene)
        self._rules = {number: rules_of(gateway, plan) for number, gateway in gateways.items()}
        self._policies = {number: policy_of(gateway) for number, gateway in gateways.items()}
        recovering = [number for number, gateway in gateways.items() if gateway.recover]
        self._targets = {number: targets_of(scene, self._rules[number]) for number in recovering}

    def receive(self, traffic: Traffic, seed: int, run: int, ghosts: Array | None) -> Received:
        """Each gateway's number with the `TRACK` records of its next frames, until it has given all in their order.

        A caller that wants only outcomes gives `ghosts`, which is filled in by gateway and class. Hops that cannot
        change an outcome are then not judged.
        """
        hearing_alike: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for number, rules in self._rules.items():
            if self._gateways[number].sic_window is None:
                hearing_alike[self._way_of_hearing(rules)].append(number)
            else:
                yield from self._receive_cancelling(number, traffic, seed, run, ghosts)
        for numbers in hearing_alike.values():
            yield from self._receive_judged(numbers, traffic, seed, run, ghosts)

    def server(self, number: int, seed: int, run: int, ghosts: Array, outlines: Array = NO_HOPS) -> Server:
        """A gateway at the start of a run. It adds up its ghosts by class in `ghosts`.

        Any `outlines` of a caller's own come after those of the classes.
        """
        gateway = self._gateways[number]
        outlines = joined([self._outlines.hops, outlines])
        longest = max(self._plan.longest_frame, outlines["end"].max())
        receiver = TimelineReceiver(self._rules[number], self._policies[number], run, longest, outlines=outlines)
        if not gateway.recover:
            return Server(None, receiver)
        return Server(Recovery(self._plan, self._scene, gateway, self._targets[number], seed, run, ghosts), receiver)

    def _way_of_hearing(self, rules: Rules) -> tuple[float, ...]:
        """Gateways that cancel nothing, and agree in this, share the work of judging."""
        if not self._plan.has_snr:  # the fused kernels find out for themselves what they can share
            return ()
        return rules.decoder, rules.tolerance, rules.published, rules.max_interference_ratio

    def _receive_cancelling(self, number: int, traffic: Traffic, seed: int, run: int, ghosts: Array | None) -> Received:
        rules = self._rules[number]
        longest = self._plan.longest_frame
        judge_of = partial(self._judge_for, [number], seed, run, ghosts)
        receiver = TimelineReceiver(rules, self._policies[number], run, longest, judge_for=judge_of)
        for frames, horizon in _stretches(self._scene, traffic(), kept_ticks(rules, longest)):
            sent = self._laid_out(rules, frames)
            yield number, receiver.feed(sent.tracks, horizon, sent.hops)

    def _receive_judged(
        self, numbers: list[int], traffic: Traffic, seed: int, run: int, ghosts: Array | None
    ) -> Received:
        if self._plan.has_snr:
            stretches = self._judged_by_index(numbers, traffic, partial(self._judge_for, numbers, seed, run, ghosts))
        else:
            stretches = self._judged_by_fused_kernels(numbers, traffic)
        if ghosts is None:
            ghosts = np.zeros((max(numbers) + 1, len(self._plan.classes)), np.int64)
        servers = {number: self.server(number, seed, run, ghosts[number]) for number in numbers}
        for listeners, stretch in stretches:
            self._point_to_outlines(stretch.tracks)
            for number in listeners:
                for settled in servers[number].feed(stretch):
                    yield number, settled

    def _point_to_outlines(self, tracks: Array) -> None:
        if len(self._plan.classes) == 1:  # this is faster
            tracks["first_hop"] = 0
        else:
            tracks["first_hop"] = self._outlines.tracks["first_hop"][tracks["device_class"]]

    def _judge_for(self, numbers: list[int], seed: int, run: int, ghosts: Array | None, sent: Sent) -> Judge:
        """The judge of some frames, among the link's bursts, for gateways that hear alike."""
        has_policy = any(self._policies[number] is not None for number in numbers)  # a policy sees every hop
        outcomes_only = ghosts is not None and not has_policy
        bursts = bursts_near(self._plan, self._scene, sent.tracks, seed, run)
        return judge_for(self._scene, self._rules[numbers[0]], sent, as_foreign(self._scene, bursts), outcomes_only)

    def _laid_out(self, rules: Rules, frames: Array, to_judge: slice = slice(None)) -> Sent:
        sent = lay_out(self._scene, frames)
        if self._scene.has_link or rules.decoder == SOFT:
            mark_the_weak(self._scene, sent.tracks[to_judge], sent.hops)
        return sent

    def _judged_by_index(
        self, numbers: list[int], traffic: Traffic, judge_of: Callable[[Sent], Judge]
    ) -> Iterator[tuple[list[int], Judged]]:
        """A frame is judged once all that start before its end are at hand, and kept while it can overlap another."""
        longest = self._plan.longest_frame
        kept = NO_FRAMES
        done = 0  # how many of the kept frames have been judged
        for more, horizon in _stretches(self._scene, traffic(), 2 * longest):
            frames = joined([kept, more])
            starts = np.append(frames["start"], horizon)
            ready = int(starts.searchsorted(horizon - longest, "right"))
            to_judge = slice(done, ready)
            sent = self._laid_out(self._rules[numbers[0]], frames, to_judge)
            judge_frames(judge_of(sent), to_judge)
            tracks = sent.tracks[to_judge]
            with_own_hops = Sent(joined([tracks]), sent.hops)  # a copy, since `tracks` will point to outlines
            yield numbers, Judged(tracks, partial(obws_of, self._scene, with_own_hops), starts[ready])

            first_kept = int(starts.searchsorted(starts[ready] - longest, "right"))
            kept = frames[first_kept:]
            done = ready - first_kept

    def _judged_by_fused_kernels(self, numbers: list[int], traffic: Traffic) -> Iterator[tuple[list[int], Judged]]:
        """Frames without an SNR are judged several times faster in this way."""
        scene = self._scene
        rules = {number: self._rules[number] for number in numbers}
        shifted = partial(shifted_obws, scene) if scene.net.margin else None
        for number, heard in hear_fused(scene.net, rules, traffic, shifted):
            frames = heard.frames
            tracks = judged_tracks(scene, frames, heard.lost, heard.headers, heard.verdicts)
            yield [number], Judged(tracks, partial(_obws_without_snr, scene, frames), frames["start"][-1])
        yield numbers, Judged(NO_TRACKS, partial(_obws_without_snr, scene, NO_FRAMES), NEVER)


def _keep_freed_memory() -> None:
    """glibc keeps freed memory of up to twice the largest block that was ever freed, so free a large one.

    Otherwise each stretch has to fetch its pages from the system again, which makes the soft decoder 11 to 19% slower
    in paired timings.
    """
    np.empty(31 * 2**20, np.uint8)


def _obws_without_snr(scene: Scene, frames: Array) -> Array:
    """By frame and hop, the OBWs of `FRAME` records."""
    net = scene.net
    labels = frames["device_class"]
    if net.margin:
        on_grid_0 = shifted_obws(scene, frames)
    else:
        on_grid_0 = net.obws[net.classes["first_row"][labels] + frames["sequence"]]
    has_grids = net.classes["grids"] > 1
    grids = np.where(has_grids[labels], frames["grid"], 0)
    return on_grid_0 + grids[:, None]


def _stretches(scene: Scene, blocks: Iterator[Array], kept_ticks: float) -> Iterator[tuple[Array, int]]:
    """Blocks of frames, cut anew into stretches of a good size. Each comes with the start of the next frame."""
    least_ticks = int(min(_SPANS * kept_ticks, 2**60))  # a window of cancellation may be infinite
    least_frames = max(1, _STEP_HOPS // scene.net.obws.shape[1])
    waiting: list[Array] = []
    for block in filter(len, blocks):
        waiting.append(block)
        if block["start"][-1] - waiting[0]["start"][0] < least_ticks:
            continue
        frames = joined(waiting)
        starts = frames["start"].copy()  # searching a field of records would copy it each time
        first = 0
        while True:
            end = max(first + least_frames, int(starts.searchsorted(starts[first] + least_ticks)))
            if end >= len(frames):
                break
            yield frames[first:end], starts[end]
            first = end
        waiting = [frames[first:]]
    yield joined([NO_FRAMES, *waiting]), NEVER


def working_bytes(plan: Plan, gateway: Gateway, frames_within: Callable[[float], float]) -> float:
    """About the most memory that a gateway takes, given how many frames are at hand for a span of ticks."""
    keeps_hops = plan.has_snr or gateway.sic_window is not None
    hop_bytes = 3 * HOP.itemsize + SPOT.itemsize + 40 if keeps_hops else 8
    most_hops = max(len(part.hop_ticks) for part in plan.classes)
    frame_bytes = 4 * TRACK.itemsize + most_hops * hop_bytes
    ticks = (_SPANS + 1) * kept_ticks(rules_of(gateway, plan), plan.longest_frame)
    if gateway.recover:
        return frame_bytes * frames_within(ticks + WINDOW_TICKS) + SEARCH_BYTES
    return frame_bytes * frames_within(ticks)
