"""The receiver that goes through time, for gateways in which one frame's fate turns on that of a later one.

It answers each frame's *ask* for a demodulator in turn, by a policy if there is one. Under cancellation it also judges
each hop as it ends, before the asks of the same tick, and may judge it again. Otherwise frames arrive already judged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._records import SOFT, Rules, joined, release
from .._support import checks
from .._support.bits import power_of_two, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..channel.information import STEPS
from ..gateway import COLLIDED, DISCARDED, HEADER_DROPPED, HEADERLESS, NEVER, PACKET, PREEMPTED, TOO_WEAK
from .air import after, slabs_around, spots_near
from .flat import NOTHING, Sent, has_header
from .hearing import Ear, could_decode, listen, pass_end_of
from .policies import SEEN, UNANSWERED, UNLIMITED, Caller, call_entry, preempt
from .soft import NEGLIGIBLE, leaked

_NO_POLICY, _PREEMPT = range(2)  # any other `policy` is the address of a user's
# `listed` holders were last brought up to date at `now`. `asked` counts the asks that are answered.
_STATE = record(demodulators="i8", policy="i8", busy="i8", listed="i8", now="i8", asked="i8")
# A demodulator in use. What a policy is shown of it cannot change before `due`. Without a policy, the holders are
# a heap of the ticks at which they come free.
_HOLDER = record(due="i8", frame="i4", next_hop="i4")
_NOBODY = -1
_UNTIL_RELEASED = 2**30  # what a frame has `held` while that is not known


class _Pool(NamedTuple):
    state: Array  # one record
    tracks: Array
    hops: Array
    holders: Array  # longest held first
    shown: Array  # the frame that asks, and then the holders
    answer: Array
    cancelling: bool


class _Lists(NamedTuple):
    """What cancellation keeps track of."""

    calendar: Array  # by tick, in a ring: the first of the frames whose present hop ends then
    next_due: Array  # by frame: the next of those
    ended: Array  # the hops that end in the present tick
    packets: Array  # a stack of the frames that are yet to be cancelled, after their number


class Receiver:
    """One gateway, part of the way through a run.

    Frames that arrive judged point to their hops in `outlines`. `ear_for` says how to judge those that do not.
    """

    def __init__(
        self, rules: Rules, policy: Caller | str | None, run: int, longest_frame: int,
        outlines: Array = NOTHING.hops, ear_for: Callable[[Sent], Ear] | None = None,
    ) -> None:  # fmt: skip
        self._rules, self._run, self._memory, self._ear_for = rules, run, memory_ticks(rules, longest_frame), ear_for
        self._caller = policy if isinstance(policy, Caller) else None
        asked_of = self._caller.address if self._caller else _NO_POLICY if policy is None else _PREEMPT
        self._state = np.array([(min(rules.demodulators or UNLIMITED, UNLIMITED), asked_of, 0, 0, -NEVER, 0)], _STATE)
        self._holders, self._shown = np.zeros(0, _HOLDER), np.zeros(1, SEEN)
        self._sent, self._settled, self._done_until = Sent(NOTHING.tracks, outlines), 0, -NEVER

    def feed(self, tracks: Array, horizon: int, hops: Array = NOTHING.hops) -> Array:
        """Take more frames, when no later one starts before `horizon`. Return the frames that are settled for good."""
        self._holders["frame"] -= self._settled
        if self._ear_for:
            self._sent = self._sent.then(Sent(tracks, hops), dropping=self._settled)
        else:
            self._sent = self._sent._replace(tracks=joined([self._sent.tracks[self._settled :], tracks]))
        asks = np.empty((3, len(self._sent.tracks)), np.int64)
        since = self._done_until
        count, in_order, copies = _list_asks(self._rules, self._sent.tracks, len(tracks), since, horizon, asks)
        asks = asks[:, :count] if in_order else asks[:, np.lexsort(asks[1:, :count])]
        self._go_through(np.ascontiguousarray(asks[0]), copies, horizon)
        self._done_until = horizon

        # Frames that could still change, or hit a hop that could, stay. So do all that came after them.
        tracks = self._sent.tracks
        stays = tracks["start"] > horizon - self._memory if horizon < NEVER else np.zeros(0, bool)
        self._settled = int(stays.argmax()) if stays.any() else len(tracks)
        is_ghost = tracks["is_ghost"][: self._settled]
        return tracks[: self._settled].compress(~is_ghost) if is_ghost.any() else tracks[: self._settled]

    def _go_through(self, asks: Array, copies: int, horizon: int) -> None:
        state, (tracks, hops) = self._state[0], self._sent
        state["asked"] = 0
        if (most := min(state["demodulators"], state["listed"] + copies) + 1) > len(self._holders):
            checks.fits_in_memory(f"a pool of {most:,} demodulators", 2 * most * SEEN.itemsize, "limit demodulators")
            self._holders = joined([self._holders, np.zeros(most - len(self._holders), _HOLDER)])
            self._shown = joined([self._shown, np.zeros(most + 1 - len(self._shown) if state["policy"] else 0, SEEN)])
        answer = np.zeros(1, np.int64)
        if self._caller:
            self._caller.shown, answer = self._shown, self._caller.answer
        pool = _Pool(self._state, tracks, hops, self._holders, self._shown, answer, self._ear_for is not None)
        if self._ear_for:
            calendar = np.full(power_of_two(int(tracks["ticks"].max(initial=0)) + 1), _NOBODY, np.int32)
            lists = _Lists(calendar, *(np.zeros(size, np.int32) for size in (len(tracks), len(hops), len(tracks) + 1)))
            _run_cancelling(self._ear_for(self._sent), pool, lists, asks, self._done_until, horizon)
        else:
            _run(self._rules, pool, asks, horizon)
        if self._caller and state["asked"] < len(asks):
            track = tracks[asks[state["asked"]]]
            frame = f"frame {track['number']} of run {self._run} (OCW {track['ocw']}, sequence {track['sequence']})"
            who = "a ghost (a candidate that nobody sent)" if track["is_ghost"] else frame
            self._caller.refuse(state["listed"], who)


def memory_ticks(rules: Rules, longest_frame: int) -> float:
    """For how long after its start a frame can still change, or hit a hop that can."""
    return longest_frame * (2 + max(0, rules.sic_window))


@kernel
def _list_asks(rules: Rules, tracks: Array, new: int, since: int, until: int, asks: Array) -> tuple[int, bool, int]:
    """Write the place, the rank and the turn of each frame that asks within these ticks.

    Return how many there are, whether they are in order, and how many demodulators they could take.
    """
    count, in_order, copies = 0, True, 0
    for i in range(len(tracks)):
        track = tracks[i]
        if i >= len(tracks) - new:
            _prepare(rules, track)
        if not track.given_up and since <= track.start + track.asks_after < until:
            turn = 2 * (track.start + track.asks_after) + track.from_memory  # frames with headers come first
            if count and turn < asks[2, count - 1] + (track.rank < asks[1, count - 1]):
                in_order = False
            asks[0, count], asks[1, count], asks[2, count] = i, track.rank, turn
            count, copies = count + 1, copies + track.copies
    return count, in_order, copies


@inline
def _prepare(rules: Rules, track: Any) -> None:
    """Say when a frame asks, and its outcome if it gets no demodulator."""
    track.asks_after = track.ticks if track.from_memory else track.payload_after * rules.on_header
    track.outcome, track.given_up = TOO_WEAK if track.too_weak else DISCARDED, track.too_weak
    if rules.on_header and rules.sic_window < 0 and not (has_header(track) or track.too_weak):
        track.outcome, track.given_up = HEADER_DROPPED, not track.from_memory


@inline
def _release(rules: Rules, track: Any) -> tuple[int, int]:
    header = has_header(track) | track.from_memory  # the search stands in for it
    return release(rules, track.ticks, header, track.header_after, track.decode_after, track.drop_after)


@kernel
def _run(rules: Rules, pool: _Pool, asks: Array, horizon: int) -> None:
    for frame in asks:
        track = pool.tracks[unsigned(frame)]
        ends, outcome = _release(rules, track)
        if not _ask(pool, frame, ends - track.payload_after * rules.on_header, outcome):
            return
    _move_on(pool, horizon)


@kernel
def _run_cancelling(ear: Ear, pool: _Pool, lists: _Lists, asks: Array, now: int, horizon: int) -> None:
    """Go tick by tick while any frame is on air."""
    state, tracks, rules, started, on_air = pool.state[0], pool.tracks, ear.rules, 0, 0
    # If nothing can act on a frame before its end, and its hops are all still in the window then, they can wait.
    waits = rules.sic_window >= 1 and not (rules.early_decode or rules.early_drop or rules.header_drop or state.policy)
    while True:
        while started < len(tracks) and tracks[unsigned(started)].start <= now:
            on_air, started = on_air + _enter(pool, lists, started, waits), started + 1
        while state.asked < len(asks):
            track = tracks[unsigned(asks[unsigned(state.asked)])]
            if track.start + track.asks_after > now:
                break
            if not _ask(pool, asks[state.asked], _UNTIL_RELEASED, COLLIDED):
                return
        now = now + 1 if on_air else tracks[started].start if started < len(tracks) else NEVER + 1
        if now > horizon:
            break
        count, slot = 0, unsigned(now & len(lists.calendar) - 1)
        frame, lists.calendar[slot] = lists.calendar[slot], _NOBODY
        while frame != _NOBODY:
            track, this, frame = tracks[unsigned(frame)], frame, lists.next_due[unsigned(frame)]
            while track.ended < track.hops and track.start + pool.hops[unsigned(track.first + track.ended)].end <= now:
                lists.ended[unsigned(count)], count = track.first + track.ended, count + 1
                pass_end_of(track, pool.hops[unsigned(track.first + track.ended)])
            on_air += _enter(pool, lists, this, waits) - 1
        if count:
            _finish_tick(ear, pool, lists.ended[:count], now, lists.packets)
    _move_on(pool, horizon)


@inline
def _enter(pool: _Pool, lists: _Lists, frame: int, waits: bool) -> bool:
    """Enter a frame in the calendar for the end of its present hop, if it has one left, or for its own end."""
    track = pool.tracks[unsigned(frame)]
    if track.ended < track.hops:
        end = track.ticks if waits else pool.hops[unsigned(track.first + track.ended)].end
        slot = unsigned(track.start + end & len(lists.calendar) - 1)
        lists.next_due[unsigned(frame)], lists.calendar[slot] = lists.calendar[slot], frame
    return track.ended < track.hops


@inline
def _ask(pool: _Pool, frame: int, held: int, outcome: int) -> bool:
    """Answer a frame that would hold a demodulator for so long, with this outcome. False if a policy gave no answer."""
    state, track, granted = pool.state[0], pool.tracks[unsigned(frame)], False
    now, track.held = track.start + track.asks_after, held
    for _ in range(0 if track.given_up else track.copies):
        answer = _take_any(pool, now, held) - 1 if state.policy == _NO_POLICY else _consult(pool, frame, now)
        if answer == UNANSWERED:
            return False
        granted |= answer >= 0
        if answer < 0 and state.policy <= _PREEMPT:  # nothing has changed, so the other copies would be refused too
            break
    state.asked += 1
    if granted:
        track.outcome = outcome
    else:
        track.held, track.given_up = 0, True
    return True


@inline
def _take_any(pool: _Pool, now: int, held: int) -> bool:
    """Take a demodulator if one is free."""
    state, heap = pool.state[0], pool.holders
    if pool.cancelling or state.demodulators == UNLIMITED:
        is_free = state.busy < state.demodulators
        state.busy += is_free & pool.cancelling
        return is_free
    place = state.listed
    if state.listed and heap[0].due <= now:  # it replaces the earliest
        place = 0
        while 2 * place + 1 < state.listed:
            below = 2 * place + 1
            below += (below + 1 < state.listed) & (heap[below + 1].due < heap[below].due)
            heap[place].due, place = heap[below].due, below
    elif state.listed == state.demodulators:
        return False
    else:
        state.listed += 1
    while place and heap[place - 1 >> 1].due > now + held:
        heap[place].due, place = heap[place - 1 >> 1].due, place - 1 >> 1
    heap[place].due = now + held
    return True


@inline
def _consult(pool: _Pool, frame: int, now: int) -> int:
    """Do as the policy says. Return a negative number if the frame gets no demodulator."""
    state = pool.state[0]
    if now > state.now:
        _move_on(pool, now)
    new = pool.shown[0]
    _introduce(pool, frame, now, pool.holders[unsigned(state.listed)], new)
    if state.policy == _PREEMPT:
        answer = preempt(new, pool.shown[1 : state.listed + 1])
    else:
        pool.answer[0] = UNANSWERED
        call_entry(state.policy, pool.shown, state.listed, pool.answer)
        answer = pool.answer[0] if -1 <= pool.answer[0] <= state.listed else UNANSWERED
    if answer < 0 or answer == state.demodulators:
        return min(answer, -1)
    pool.shown[unsigned(state.listed + 1)] = new
    state.listed += 1
    if answer < state.listed - 1:
        _take_from(pool, answer, now)
    return answer


@inline
def _take_from(pool: _Pool, place: int, now: int) -> None:
    state, victim = pool.state[0], pool.tracks[unsigned(pool.holders[place].frame)]
    state.listed -= 1
    if not victim.is_ghost:
        victim.held, victim.outcome, victim.given_up = now - victim.start - victim.asks_after, PREEMPTED, True
    for later in range(unsigned(place), unsigned(state.listed)):
        pool.holders[later] = pool.holders[later + unsigned(1)]
        pool.shown[later + unsigned(1)] = pool.shown[later + unsigned(2)]


@inline
def _move_on(pool: _Pool, now: int) -> None:
    """Strike the demodulators that have come free off the list, and bring what is shown of the others up to date."""
    state, kept = pool.state[0], 0
    if state.policy == _NO_POLICY:
        return
    for place in range(unsigned(state.listed)):
        holder, seen, stays = pool.holders[place], pool.shown[place + unsigned(1)], True
        seen.age += now - state.now
        if holder.due <= now:
            track = pool.tracks[unsigned(holder.frame)]
            stays = track.start + track.asks_after + track.held > now
            _show(pool, now, holder, seen)
        if unsigned(kept) < place:
            pool.holders[unsigned(kept)], pool.shown[unsigned(kept + 1)] = holder, seen
        kept += stays
    state.now, state.listed = now, kept


@inline
def _introduce(pool: _Pool, frame: int, now: int, holder: Any, seen: Any) -> None:
    track, holder.frame, holder.next_hop = pool.tracks[unsigned(frame)], frame, 0
    seen.device_class, seen.age, seen.from_memory = track.shown_class, now - track.start, track.from_memory
    seen.headers, seen.fragments, seen.need = track.headers, track.fragments, track.need
    seen.headers_received = seen.clean_fragments = seen.lost_fragments = 0
    seen.headers_left, seen.demodulators = track.headers, pool.state[0].demodulators
    _show(pool, now, holder, seen)


@inline
def _show(pool: _Pool, now: int, holder: Any, seen: Any) -> None:
    """A policy learns of a hop once the demodulator has worked through it, on the air or from memory."""
    track = pool.tracks[unsigned(holder.frame)]
    if pool.cancelling:  # a lost hop can turn clean at any time
        seen.headers_received, seen.clean_fragments = track.headers_received, track.clean_fragments
        seen.headers_left = track.headers - track.ended + track.fragments_ended
        seen.lost_fragments, holder.due = track.fragments_ended - track.clean_fragments, now
        return
    origin = track.start + (track.ticks - track.payload_after) * track.from_memory
    while holder.next_hop < track.hops:
        hop = pool.hops[unsigned(track.first + holder.next_hop)]
        holder.due = origin + hop.end
        if holder.due > now:
            return
        clean = hop.clean & (not track.lost >> (holder.next_hop & 63) & 1)
        holder.next_hop += 1
        seen.headers_left -= hop.is_header
        seen.headers_received += hop.is_header & clean
        seen.clean_fragments += (not hop.is_header) & clean
        seen.lost_fragments += not (hop.is_header | clean)


@inline
def _finish_tick(ear: Ear, pool: _Pool, ended: Array, now: int, packets: Array) -> None:
    """Judge the hops that end now, cancel all that can be cancelled, and then apply the drop rules."""
    air, rules = ear.air, ear.rules
    for h in ended:
        _judge(ear, pool, h, now, packets)
    while packets[0]:
        track, packets[0] = air.tracks[packets[packets[0]]], packets[0] - 1
        for h in range(track.first, track.first + track.hops):
            if air.hops[unsigned(h)].blame:
                _judge_victims(ear, pool, h, now, packets)
    for h in ended:
        hop = air.hops[unsigned(h)]
        track = air.tracks[unsigned(hop.frame)]
        if track.given_up | (track.outcome == PACKET):
            continue
        just_lost = not hop.is_header and not track.decode_after and (rules.decoder == SOFT or not hop.clean)
        # A frame that is held to its end is not dropped, and can be tried again.
        if rules.early_drop and just_lost and hop.end < track.ticks and not could_decode(ear, track, True):
            track.drop_after = hop.end
        if (hop.end == track.header_after) | (hop.end == track.drop_after) | (hop.end == track.ticks):
            _review(ear, pool, hop.frame, now, True, packets)


@inline
def _judge(ear: Ear, pool: _Pool, h: int, now: int, packets: Array) -> None:
    hop = ear.air.hops[unsigned(h)]
    track = ear.air.tracks[unsigned(hop.frame)]
    is_open = not (track.given_up | (track.outcome == PACKET))
    needed = is_open & (not (has_header(track) if hop.is_header else track.decode_after > 0))
    if (needed or not (ear.outcomes_only | track.too_weak)) and listen(ear, track, h) and needed:
        if hop.is_header and has_header(track):
            track.header_after = min(track.header_after, now - track.start)
        elif not hop.is_header and could_decode(ear, track, False):
            track.decode_after = min(now - track.start, track.ticks)
    if is_open & ((track.decode_after > 0) & ear.rules.early_decode | (now - track.start >= track.ticks)):
        _review(ear, pool, hop.frame, now, False, packets)


@inline
def _judge_victims(ear: Ear, pool: _Pool, h: int, now: int, packets: Array) -> None:
    """Judge again the hops, within their window, that a hop now cancelled had disturbed."""
    air, hop, soft = ear.air, ear.air.hops[unsigned(h)], ear.air.by_frequency
    start, ticks = air.moments[unsigned(hop.frame)] + hop.start, hop.end - hop.start
    place, reach = (hop.frequency, hop.blame * STEPS) if soft else (hop.channel, 0)
    first_slab, last_slab = slabs_around(air, start, ticks)
    for slab in range(first_slab, last_slab + 1 if soft else first_slab + 1):
        low, high = spots_near(air, slab, slab if soft else last_slab, place, reach)
        for spot in air.spots[low:high]:
            near = (
                leaked(ear.meter, hop.snr, spot.place - place) >= spot.snr * NEGLIGIBLE if soft else spot.place == place
            )
            if near & (after(spot.start, start) < ticks) & (after(spot.end, start) > 0):
                victim = air.hops[unsigned(spot.hop)]
                track = air.tracks[unsigned(victim.frame)]
                in_window = now - track.start - victim.end <= ear.rules.sic_window * track.ticks
                if spot.hop < track.first + track.ended and in_window and (soft or not victim.clean):
                    _judge(ear, pool, spot.hop, now, packets)


@inline
def _review(ear: Ear, pool: _Pool, frame: int, now: int, may_drop: bool, packets: Array) -> None:
    """Ask the rules about a frame, with what is known so far, and act if it is time."""
    state, track = pool.state[0], ear.air.tracks[unsigned(frame)]
    age, (ends, outcome) = now - track.start, _release(ear.rules, track)
    decoded = (outcome == PACKET) | (outcome == HEADERLESS)
    if ends > age or not (decoded | may_drop | (age > track.ticks)):
        return
    track.outcome, track.given_up = outcome, (not decoded) & (ends < track.ticks)
    if track.held == _UNTIL_RELEASED:
        track.held, state.busy = age - track.asks_after, state.busy - 1
    if outcome == PACKET:
        packets[0] += 1
        packets[packets[0]] = frame
        for hop in ear.air.hops[track.first : track.first + track.hops]:
            hop.cancelled = True
