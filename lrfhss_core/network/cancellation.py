"""A receiver that goes tick by tick, since cancelling a packet changes what is hit.

Frames are numbered in order of start and live in a ring; hop `k` of frame `f` has the number `64 * f + k`. Each channel
links its hops in order of start, so the hops that overlap one are its neighbours. A calendar queues each frame on air
for the last tick of its present hop. Its queues keep frames whose headers end together in order of start.
"""

from typing import Any, NamedTuple

from .._support.bits import lowest_one, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..radio.erasures import solvable, whole_fragment
from ..radio.frame import GUARD_BITS
from .hops import first_channel, linear_power, obw_row
from .records import COLLIDED, COUNT, DISCARDED, ERASE_BITS, HEADER_DROPPED, HEADERLESS, PACKET, Network, Rules

NOBODY = -1
# `blamed` has a bit for each of the frame's hops that another hop's verdict rests on.
TRACK = record(
    start="i8", power="f8", next_due="i8", next_to_cancel="i8", blamed="i8", acquired="i8", held="i4",
    device_class="u2", hop="u2", outcome="u1", headers_received="i1", clean_fragments="i1",
    holding="?", given_up="?", decodable="?",
)  # fmt: skip
# `links` are the hops before and after on the channel. `heard` is as `erasures.solvable` takes it.
HOP = record(start="i8", end="i8", links="2i8", heard="i8", channel="u4", clean="?")
STATE = record(now="i8", admitted="i8", oldest="i8", on_air="i8", busy="i8", to_cancel="i8")


class Receiver(NamedTuple):
    net: Network
    rules: Rules
    outcomes_only: bool
    state: Array  # one STATE. Frames before `oldest` are forgotten
    tracks: Array
    hops: Array
    latest: Array  # by channel: its last hop
    calendar: Array  # by tick, in a ring longer than any hop: the first and last frame of its queue
    noise: Array  # scratch, by tick of a hop
    scratch: Array  # by hop


@kernel
def receive(rx: Receiver, frames: Array) -> None:
    """Run until the last of these frames has started or, if there are none, until the air is empty."""
    state, i = rx.state[0], 0
    while i < len(frames) or (len(frames) == 0 and state.on_air):
        if not state.on_air:
            state.now = frames[i].start
        if i < len(frames) and frames[i].start == state.now:
            _admit(rx, frames[i])
            i += 1
        else:
            _finish_tick(rx)
            state.now += 1


@inline
def _track(rx: Receiver, frame: int) -> Any:
    return rx.tracks[unsigned(frame & (len(rx.tracks) - 1))]


@inline
def _hop(rx: Receiver, number: int) -> Any:
    return rx.hops[unsigned(number >> 6 & (len(rx.tracks) - 1)), number & 63]


@inline
def _admit(rx: Receiver, frame: Any) -> None:
    state = rx.state[0]
    number, track, kind = state.admitted, _track(rx, state.admitted), rx.net.classes[frame.device_class]
    state.admitted += 1
    state.on_air += 1
    track.start, track.device_class, track.outcome = frame.start, frame.device_class, COLLIDED
    track.power = linear_power(frame) if rx.rules.bearable else 1.0
    track.hop = track.held = track.blamed = track.headers_received = track.clean_fragments = 0
    track.holding = track.given_up = track.decodable = False
    first, obws = first_channel(rx.net, frame), rx.net.obws[obw_row(rx.net, frame)]
    for k in range(kind.hops):
        hop = _hop(rx, 64 * number + k)
        hop.channel, hop.heard, hop.clean = first + obws[k], 0, False
    _start_hop(rx, number, frame.start)
    if not rx.rules.on_header or kind.headers == 0:
        _ask(rx, track, frame.start)


@inline
def _start_hop(rx: Receiver, frame: int, start: int) -> None:
    track = _track(rx, frame)
    number = 64 * frame + track.hop
    hop = _hop(rx, number)
    hop.start, hop.end = start, track.start + rx.net.edges[track.device_class, track.hop + 1]
    before, rx.latest[hop.channel] = rx.latest[hop.channel], number
    hop.links[0], hop.links[1] = before, NOBODY
    if before >= 64 * rx.state[0].oldest:
        _hop(rx, before).links[1] = number
    queue = rx.calendar[unsigned((hop.end - 1) & (len(rx.calendar) - 1))]
    empty = queue[0] == NOBODY
    _track(rx, frame if empty else queue[1]).next_due = frame
    queue[0], queue[1], track.next_due = frame if empty else queue[0], frame, NOBODY


@inline
def _ask(rx: Receiver, track: Any, tick: int) -> None:
    if 0 < rx.rules.demodulators == rx.state[0].busy:
        track.outcome, track.given_up = DISCARDED, True
    else:
        track.holding, track.acquired = True, tick
        rx.state[0].busy += 1


@inline
def _release(rx: Receiver, track: Any) -> None:
    if track.holding:
        track.holding, track.held = False, rx.state[0].now + 1 - track.acquired
        rx.state[0].busy -= 1


@inline
def _finish_tick(rx: Receiver) -> None:
    """Judge the hops that end now, cancel all that can be, apply the drop rules, and then allocate."""
    state = rx.state[0]
    queue = rx.calendar[state.now & (len(rx.calendar) - 1)]
    frame = first = queue[0]
    queue[0] = NOBODY
    while frame != NOBODY:
        _judge(rx, 64 * frame + _track(rx, frame).hop)
        frame = _track(rx, frame).next_due
    while state.to_cancel != NOBODY:
        frame = state.to_cancel
        state.to_cancel = _track(rx, frame).next_to_cancel
        _judge_neighbours(rx, frame)
    frame = first if rx.rules.early_drop or rx.rules.header_drop or rx.rules.on_header else NOBODY
    while frame != NOBODY:
        _apply_drop_rules(rx, frame)
        frame = _track(rx, frame).next_due
    while first != NOBODY:
        frame, track = first, _track(rx, first)
        first, kind = track.next_due, rx.net.classes[track.device_class]
        if track.hop + 1 == kind.hops:
            state.on_air -= 1
            continue
        track.hop += 1
        _start_hop(rx, frame, state.now + 1)
        if rx.rules.on_header and track.hop == kind.headers and not track.given_up:
            _ask(rx, track, state.now + 1)


@inline
def _overlapping(rx: Receiver, hop: Any, number: int, side: int) -> int:
    """The nearest hop that overlaps `hop`, from `number` on, going to one side."""
    while number >= 64 * rx.state[0].oldest:
        other = _hop(rx, number)
        if other.start >= hop.end or other.start + rx.net.longest_hop <= hop.start:
            break
        if other.end > hop.start:
            return number
        number = other.links[side]
    return NOBODY


@inline
def _hit_ticks(rx: Receiver, hop: Any, bearable: float, allowed: int) -> int:
    """How many ticks are hit, counted until there are more than `allowed`. If few are, `rx.noise` shows which."""
    count, summing = 0, False
    for side in range(2):
        number = _overlapping(rx, hop, hop.links[side], side)
        while number != NOBODY:
            other, rival = _hop(rx, number), _track(rx, number >> 6)
            if rival.outcome != PACKET or rx.rules.sic_window < 0:
                rival.blamed |= 1 << (number & 63)
                first, end = max(other.start, hop.start) - hop.start, min(other.end, hop.end) - hop.start
                if rival.power > bearable and end - first > allowed:
                    return end - first
                if not summing:
                    rx.noise[: hop.end - hop.start], summing = 0.0, True
                for tick in range(first, end):
                    count += rx.noise[tick] <= bearable < rx.noise[tick] + rival.power
                    rx.noise[tick] += rival.power
                if count > allowed:
                    return count
            number = _overlapping(rx, hop, other.links[side], side)
    return count


@inline
def _judge(rx: Receiver, number: int) -> None:
    """Judge a hop that has ended, and see what that makes of its frame."""
    track = _track(rx, number >> 6)
    kind = rx.net.classes[track.device_class]
    fragment, settled = (number & 63) - kind.headers, track.given_up | (track.outcome == PACKET)
    needed = not (settled | (track.headers_received > 0 if fragment < 0 else track.decodable))
    more_bits = (needed or not rx.outcomes_only) and _listen(rx, _hop(rx, number), track, fragment)
    if more_bits and needed:
        track.decodable = _enough(rx, number >> 6, kind.fragments)
    ended = rx.state[0].now + 1 >= track.start + kind.ticks
    decoded = track.decodable & (rx.rules.early_decode | ended) & (not settled)
    if decoded | ended:
        _release(rx, track)
    if decoded:
        track.outcome = PACKET if track.headers_received or kind.headers == 0 else HEADERLESS
        if track.outcome == PACKET and rx.rules.sic_window >= 0:
            track.next_to_cancel, rx.state[0].to_cancel = rx.state[0].to_cancel, number >> 6


@inline
def _listen(rx: Receiver, hop: Any, track: Any, fragment: int) -> bool:
    """Take what can be had of a hop (a header, if `fragment` is negative); return whether more coded bits came in."""
    length, bearable, before = hop.end - hop.start, track.power * rx.rules.bearable, hop.heard
    allowed = rx.rules.tolerance if fragment < 0 else 0
    by_bit = rx.rules.decoder == ERASE_BITS and fragment >= 0
    hit = _hit_ticks(rx, hop, bearable, length - 1 if by_bit else allowed)
    hop.clean = hit <= allowed
    if fragment < 0:
        track.headers_received += hop.clean
        return False
    whole = whole_fragment(rx.net.classes[track.device_class], fragment)
    track.clean_fragments += hop.clean
    hop.heard |= whole if hop.clean else 0
    if by_bit and 0 < hit < length:
        for tick in range(GUARD_BITS, length):
            hop.heard |= int(rx.noise[tick] <= bearable) << tick - GUARD_BITS & whole
    return hop.heard != before


@inline
def _enough(rx: Receiver, frame: int, arrived: int) -> bool:
    """Whether the payload is decodable from what was heard of the first `arrived` fragments, and all of the rest."""
    track = _track(rx, frame)
    kind = rx.net.classes[track.device_class]
    if rx.rules.decoder == COUNT:
        return track.clean_fragments + kind.fragments - arrived >= kind.need
    for f in range(kind.fragments):
        rx.scratch[f] = _hop(rx, 64 * frame + kind.headers + f).heard if f < arrived else whole_fragment(kind, f)
    return solvable(rx.scratch[: kind.fragments], rx.net.places[track.device_class, : kind.encoder_steps])


@inline
def _judge_neighbours(rx: Receiver, frame: int) -> None:
    """Judge again the hit hops, within their window, that a frame now cancelled overlapped."""
    now, blamed = rx.state[0].now, _track(rx, frame).blamed
    while blamed:
        hop = _hop(rx, 64 * frame + lowest_one(blamed))
        blamed &= blamed - 1
        for side in range(2):
            number = _overlapping(rx, hop, hop.links[side], side)
            while number != NOBODY:
                other = _hop(rx, number)
                if not other.clean and other.end <= now + 1:
                    kind = rx.net.classes[_track(rx, number >> 6).device_class]
                    if now + 1 - other.end <= rx.rules.sic_window * kind.ticks:
                        _judge(rx, number)
                number = _overlapping(rx, hop, other.links[side], side)


@inline
def _apply_drop_rules(rx: Receiver, frame: int) -> None:
    track, rules = _track(rx, frame), rx.rules
    kind = rx.net.classes[track.device_class]
    arrived = track.hop + 1 - kind.headers
    if track.given_up or arrived == kind.fragments:  # one that was held to its end can be retried from memory
        return
    if arrived == 0 and (rules.header_drop or rules.on_header) and not track.headers_received:
        track.outcome, track.given_up = HEADER_DROPPED, True
        _release(rx, track)
    elif arrived > 0 and rules.early_drop and not track.decodable:
        track.given_up = not (_hop(rx, 64 * frame + track.hop).clean or _enough(rx, frame, arrived))
        if track.given_up:
            _release(rx, track)
