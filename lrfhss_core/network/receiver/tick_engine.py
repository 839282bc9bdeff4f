"""The general engine. It goes tick by tick, since cancelling a packet changes what is hit."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..._support.bits import lowest_one
from ..._support.checks import Array
from ..._support.compiling import inline, kernel
from ..settings.records import (
    COLLIDED,
    DISCARDED,
    FRAME,
    HEADER_DROPPED,
    NO_FRAMES,
    PACKET,
    RECEPTION,
    SOFT,
    TOO_WEAK,
    Network,
    Rules,
)
from .hops import first_channel, linear_power, obw_row, received_obws
from .rules import asks_after, has_header, release
from .soft.air import Air, stretches
from .soft.memory import kept_rival, memory_bytes, remember, rivals_of
from .tick_hearing import could_decode, listen
from .tick_state import (
    HOP,
    NOBODY,
    TRACK,
    Receiver,
    hop_of,
    new_receiver,
    overlapping,
    queue_to_ask,
    start_hop,
    track_of,
    with_room,
)

_STEP_FRAMES = 2048  # small steps keep the ring in the processor's cache


def receive(
    net: Network, gateways: dict[int, Rules], traffic: Callable[[], Iterator[Array]], outcomes_only: bool
) -> Iterator[tuple[int, Array, Array]]:
    for index, rules in gateways.items():
        yield from ((index, *block) for block in _settled(new_receiver(net, rules, outcomes_only), traffic()))


def working_bytes(net: Network, rules: Rules, frames_within: Callable[[float], float]) -> float:
    each = FRAME.itemsize + TRACK.itemsize + net.obws.shape[1] * HOP.itemsize
    if rules.decoder == SOFT:
        on_air = frames_within(net.longest_frame) - frames_within(0)  # without the blocks that wait their turn
        each += memory_bytes(net, on_air)
    return 3 * each * frames_within(_memory_ticks(net, rules))  # the ring doubles, by copying


def _memory_ticks(net: Network, rules: Rules) -> float:
    """For how long after its start a frame can still change, or hit a hop that can."""
    return net.longest_frame * (1 + max(0, rules.sic_window)) + 2 * net.longest_hop


def _settled(rx: Receiver, blocks: Iterator[Array]) -> Iterator[tuple[Array, Array]]:
    """The frames and their receptions, as soon as nothing can change them any more."""
    unsettled: deque[Array] = deque()

    def started_before(tick: float, run: float) -> Iterator[tuple[Array, Array]]:
        while unsettled and (unsettled[0]["start"][-1] < tick or unsettled[0]["run"][-1] < run):
            frames = unsettled.popleft()
            tracks = rx.tracks.take((rx.state["oldest"] + np.arange(len(frames))) % len(rx.tracks))
            rx.state["oldest"] += len(frames)
            receptions = np.zeros(len(frames), RECEPTION)
            for name in ("held", "outcome", "headers_received", "clean_fragments"):
                receptions[name] = tracks[name]
            yield frames, receptions

    for frames, air in _steps(rx.net, rx.rules, blocks):
        unsettled.append(frames)
        rx = with_room(rx, len(frames))
        if air:
            oldest, admitted = rx.state[["oldest", "admitted"]].item()
            rx = rx._replace(memory=remember(rx.net, rx.memory, air, len(rx.tracks), oldest, admitted))
        _run(rx, frames, rx.net.obws if air else received_obws(rx.net, frames))
        yield from started_before(rx.state["now"][0] - _memory_ticks(rx.net, rx.rules), frames["run"][-1])
    _run(rx, NO_FRAMES, rx.net.obws)
    yield from started_before(math.inf, math.inf)


def _steps(net: Network, rules: Rules, blocks: Iterator[Array]) -> Iterator[tuple[Array, Air | None]]:
    """A few frames at a time, with the air around them if the soft decoder needs it."""
    if rules.decoder == SOFT:
        return ((air.frames[air.first : air.end], air) for _, airs in stretches(net, blocks) for air in airs)
    return ((block[i : i + _STEP_FRAMES], None) for block in blocks for i in range(0, len(block), _STEP_FRAMES))


@kernel
def _run(rx: Receiver, frames: Array, obws: Array) -> None:
    """Run until the last of these frames has started or, if there are none, until the air is empty."""
    state, i = rx.state[0], 0
    while i < len(frames) or (len(frames) == 0 and state.on_air):
        if not state.on_air:
            state.now = frames[i].start
        if i < len(frames) and frames[i].start == state.now:
            _admit(rx, frames, i, obws[0] if rx.rules.decoder == SOFT else obws[obw_row(rx.net, frames, i)])
            i += 1
        else:
            _allocate(rx)
            _finish_tick(rx)
            state.now += 1


@inline
def _admit(rx: Receiver, frames: Array, i: int, obws: Array) -> None:
    state, frame = rx.state[0], frames[i]
    number, track, kind = state.admitted, track_of(rx, state.admitted), rx.net.classes[frame.device_class]
    state.admitted += 1
    state.on_air += 1
    track.start, track.row, track.device_class = frame.start, frame.row, frame.device_class
    track.power = linear_power(frame) if rx.rules.max_interference_ratio else 1.0
    track.hop = track.held = track.blamed = track.headers_received = track.clean_fragments = 0
    track.decode_after = track.drop_after = 0
    track.holding, track.given_up, track.outcome = False, frame.too_weak, TOO_WEAK if frame.too_weak else COLLIDED
    first = first_channel(rx.net, frame)
    for k in range(kind.hops):
        hop = hop_of(rx, 64 * number + k)
        hop.channel, hop.heard, hop.clean = 0 if rx.rules.decoder == SOFT else first + obws[k], 0, False
    start_hop(rx, number, frame.start)
    if asks_after(rx.rules, kind) == 0 and not frame.too_weak:
        queue_to_ask(rx, number)


@inline
def _allocate(rx: Receiver) -> None:
    """Give the free demodulators to the frames that ask in this tick."""
    state = rx.state[0]
    while state.first_to_ask != NOBODY:
        track = track_of(rx, state.first_to_ask)
        state.first_to_ask = track.next_to_ask
        if 0 < rx.rules.demodulators == state.busy:
            track.outcome, track.given_up = DISCARDED, True
        else:
            track.holding, track.acquired = True, state.now
            state.busy += 1


@inline
def _finish_tick(rx: Receiver) -> None:
    """Judge the hops that end now, cancel all that can be, apply the drop rules, and start the next hops."""
    state = rx.state[0]
    queue = rx.calendar[state.now & (len(rx.calendar) - 1)]
    frame = first_due = queue[0]
    queue[0] = NOBODY
    while frame != NOBODY:
        _judge(rx, 64 * frame + track_of(rx, frame).hop)
        frame = track_of(rx, frame).next_due
    while state.to_cancel != NOBODY:
        frame = state.to_cancel
        state.to_cancel = track_of(rx, frame).next_to_cancel
        if rx.rules.decoder == SOFT:
            _judge_victims(rx, frame)
        else:
            _judge_neighbours(rx, frame)
    while first_due != NOBODY:
        frame, track = first_due, track_of(rx, first_due)
        first_due, kind = track.next_due, rx.net.classes[track.device_class]
        if track.hop + 1 == kind.hops:  # a frame that was held to its end is not dropped, and can be tried again
            state.on_air -= 1
            continue
        _drop_if_due(rx, frame)
        track.hop += 1
        start_hop(rx, frame, state.now + 1)
        if state.now + 1 == track.start + asks_after(rx.rules, kind) and not track.given_up:
            queue_to_ask(rx, frame)


@inline
def _judge(rx: Receiver, number: int) -> None:
    """Judge a hop that has ended, and see what that makes of its frame."""
    frame, track = number >> 6, track_of(rx, number >> 6)
    kind, age = rx.net.classes[track.device_class], rx.state[0].now + 1 - track.start
    fragment, settled = (number & 63) - kind.headers, track.given_up | (track.outcome == PACKET)
    needed = not (settled | (track.headers_received > 0 if fragment < 0 else track.decode_after > 0))
    wanted = needed or not (rx.outcomes_only or track.outcome == TOO_WEAK)
    more_bits = wanted and listen(rx, number, track, fragment)
    if more_bits and needed and could_decode(rx, frame, kind.fragments):
        track.decode_after = min(age, kind.ticks)
    if ((track.decode_after > 0) | (age >= kind.ticks)) & (not settled):
        _release_if_due(rx, frame)


@inline
def _judge_neighbours(rx: Receiver, frame: int) -> None:
    """Judge again the hit hops, within their window, that a frame now cancelled overlapped."""
    blamed = track_of(rx, frame).blamed
    while blamed:
        hop = hop_of(rx, 64 * frame + lowest_one(blamed))
        blamed &= blamed - 1
        for side in range(2):
            number = overlapping(rx, hop, hop.links[side], side)
            while number != NOBODY:
                other = hop_of(rx, number)
                if not other.clean and _in_window(rx, number):
                    _judge(rx, number)
                number = overlapping(rx, hop, other.links[side], side)


@inline
def _judge_victims(rx: Receiver, frame: int) -> None:
    """Under the soft decoder, judge again the hops, within their window, that a frame now cancelled leaked into."""
    number, remembered = track_of(rx, frame).blamed, rivals_of(rx.memory, 64 * rx.state[0].oldest).first
    while number >= remembered:  # the hops behind a forgotten one ended even earlier
        kept = kept_rival(rx.memory, number)
        if _in_window(rx, kept.victim):
            _judge(rx, kept.victim)
        number = kept.next


@inline
def _in_window(rx: Receiver, number: int) -> bool:
    """Whether a hop has ended, and recently enough to be judged again."""
    age = rx.state[0].now + 1 - hop_of(rx, number).end
    return 0 <= age <= rx.rules.sic_window * rx.net.classes[track_of(rx, number >> 6).device_class].ticks


@inline
def _drop_if_due(rx: Receiver, frame: int) -> None:
    """Once a tick's cancellations are done, see whether a frame has lost its headers or its payload."""
    track = track_of(rx, frame)
    arrived = track.hop + 1 - rx.net.classes[track.device_class].headers
    if arrived < 0 or track.given_up or track.decode_after:
        return
    just_lost = rx.rules.decoder == SOFT or not hop_of(rx, 64 * frame + track.hop).clean
    if arrived > 0 and rx.rules.early_drop and just_lost and not could_decode(rx, frame, arrived):
        track.drop_after = rx.state[0].now + 1 - track.start
    _release_if_due(rx, frame)


@inline
def _release_if_due(rx: Receiver, frame: int) -> None:
    """Ask the rules about a frame whose headers have ended, with what is known so far, and act if it is time."""
    state, track = rx.state[0], track_of(rx, frame)
    kind = rx.net.classes[track.device_class]
    header = has_header(kind, track.headers_received)
    after, outcome = release(rx.rules, kind, header, track.decode_after, track.drop_after)
    if track.start + after > state.now + 1:
        return
    track.outcome = outcome
    track.given_up = outcome == HEADER_DROPPED or (outcome == COLLIDED and after < kind.ticks)
    if track.holding:
        track.holding, track.held = False, state.now + 1 - track.acquired
        state.busy -= 1
    if outcome == PACKET and rx.rules.sic_window >= 0:
        track.next_to_cancel, state.to_cancel = state.to_cancel, frame
