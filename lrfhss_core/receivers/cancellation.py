"""A gateway that cancels each packet from the air, so that the hops which it had disturbed get another chance.

It goes tick by tick while any frame is on air. A hop that ends at a tick is over when that tick begins. In each tick:

1. The hops that end are judged. A decoded frame gives its demodulator back, at once under Early Decode and otherwise
   at its end. If it has a header, it is then a packet, and is cancelled.
2. The hops that the cancelled frames had disturbed, their *victims*, are judged again. That may make more packets,
   whose victims follow in the same tick.
3. The drop rules act on what is known by then, and frames that have ended give their demodulators back.
4. The frames that ask for a demodulator are answered.

A frame is *open* until it is a packet or is given up. One that was held to its end stays open, so a later cancellation
can still make it a packet after its end. So does a frame whose payload is decoded without a header: it gives its
demodulator back, but it is not cancelled unless a header comes clean later.

Without early rules or a policy, and with a window of 1 or more, all of a frame's hops are judged at its end. That is
faster, and the result is the same.
"""

from typing import Any, NamedTuple

import numpy as np

from .._records import COUNT, SOFT
from .._support.bits import power_of_two, ring_place
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.information import STEPS
from ..gateway import COLLIDED, HEADERLESS, NEVER, PACKET
from .asks import answer_ask
from .flat import at, has_header, hop_places
from .hop_index import slabs_around, spots_near, start_of, ticks_after
from .judging import Judge, could_decode, judge_hop
from .policies import update_holders
from .pool import NO_POLICY, Pool, asks_at, release_of
from .rivals import NEGLIGIBLE, leaked
from .verdicts import count_as_ended, note_header

_NOBODY = -1
_UNTIL_RELEASED = 2**30  # a track's `held` while it holds a demodulator, since the time is not known before


class _Calendar(NamedTuple):
    """For each coming tick, the frames that have a hop to be judged then, as a linked list."""

    first_frame: Array  # by tick, in a ring that is longer than any frame
    next_frame: Array  # by frame: the next one in its list
    whole_frames: bool  # whether each frame is entered only for its end, and not hop by hop


class _Stack(NamedTuple):
    """The frames that have been cancelled, but whose victims have not yet been judged again."""

    frames: Array
    height: Array  # one number


def serve_cancelling(judge: Judge, pool: Pool, asks: Array, since: int, horizon: int) -> None:
    """Go on from step 4 of the tick `since` to step 3 of the tick `horizon`. It stops sooner if a policy fails."""
    ring_size = power_of_two(int(pool.tracks["ticks"].max(initial=0)) + 1)
    first_frame = np.full(ring_size, _NOBODY, np.int32)
    calendar = _Calendar(first_frame, np.zeros(len(pool.tracks), np.int32), _hops_can_wait(pool))
    cancelled = _Stack(np.zeros(len(pool.tracks), np.int32), np.zeros(1, np.int64))
    ended = np.zeros(len(pool.hops), np.int32)
    _go_through_ticks(judge, pool, calendar, cancelled, ended, asks, since, horizon)


def _hops_can_wait(pool: Pool) -> bool:
    """Whether judging a frame's hops all at its end gives the same result, which is faster.

    It does if nothing acts on a frame before its end, and if its first hop is then still in the window.
    """
    rules = pool.rules
    has_early_rule = rules.early_decode or rules.early_drop or rules.header_drop
    has_policy = pool.state[0]["policy"] != NO_POLICY
    return rules.sic_window >= 1 and not has_early_rule and not has_policy


@kernel
def _go_through_ticks(
    judge: Judge, pool: Pool, calendar: _Calendar, cancelled: _Stack, ended: Array, asks: Array, now: int, horizon: int
) -> None:
    """Each turn of the loop finishes one tick with step 4, and takes the next tick through steps 1 to 3.

    It is cut there because a frame of the next stretch may start at the horizon, and ask in that very tick.
    """
    tracks = pool.tracks
    started = 0  # how many frames have started
    on_air = 0  # how many of those are in the calendar
    while True:
        while started < len(tracks) and tracks[started].start <= now:
            if _has_hops_left(tracks[started]):  # one that was kept from the stretch before may have none
                _enter(calendar, tracks, pool.hops, started)
                on_air += 1
            started += 1
        if not _answer_asks(pool, asks, now):  # step 4
            return

        now = _next_busy_tick(now, on_air, tracks, started)
        if now > horizon:
            break
        hop_count, frames_over = _collect_ended(calendar, tracks, pool.hops, now, ended)
        on_air -= frames_over
        for h in ended[:hop_count]:  # step 1
            _judge_and_act(judge, pool, h, now, cancelled)
        _judge_all_victims(judge, pool, now, cancelled)  # step 2
        for h in ended[:hop_count]:  # step 3
            _apply_drop_rules(judge, pool, h, now, cancelled)
    update_holders(pool, horizon)


@inline
def _next_busy_tick(now: int, on_air: int, tracks: Array, started: int) -> int:
    if on_air:
        return now + 1
    if started < len(tracks):
        return tracks[started].start
    return NEVER + 1  # past any horizon


@inline
def _answer_asks(pool: Pool, asks: Array, now: int) -> bool:
    """Answer the asks up to this tick. Return False if a user's policy failed to answer."""
    state = pool.state[0]
    while state.answered < len(asks):
        frame = asks[state.answered]
        if asks_at(pool.tracks[frame]) > now:
            break
        # A frame that gets a demodulator counts as collided until `_release_if_due` knows better.
        if not answer_ask(pool, frame, _UNTIL_RELEASED, COLLIDED):
            return False
    return True


@inline
def _has_hops_left(track: Any) -> bool:
    return track.hops_ended < track.hops


@inline
def _is_open(track: Any) -> bool:
    return not (track.given_up | (track.outcome == PACKET))


@inline
def _enter(calendar: _Calendar, tracks: Array, hops: Array, frame: int) -> None:
    """Enter a frame in the calendar for the end of its next hop, or for its own end."""
    track = at(tracks, frame)
    due_after = track.ticks if calendar.whole_frames else at(hops, track.first_hop + track.hops_ended).end
    place = ring_place(track.start + due_after, len(calendar.first_frame))
    calendar.next_frame[frame] = calendar.first_frame[place]
    calendar.first_frame[place] = frame


@inline
def _collect_ended(calendar: _Calendar, tracks: Array, hops: Array, now: int, ended: Array) -> tuple[int, int]:
    """Take this tick's frames from the calendar, list their hops that have ended, and enter them for their next.

    Return how many hops are listed in `ended`, and how many of the frames are over.
    """
    place = ring_place(now, len(calendar.first_frame))
    frame = calendar.first_frame[place]
    calendar.first_frame[place] = _NOBODY
    hop_count = 0
    frames_over = 0
    while frame != _NOBODY:
        track = at(tracks, frame)
        following = calendar.next_frame[frame]
        while _has_hops_left(track):
            h = track.first_hop + track.hops_ended
            if track.start + at(hops, h).end > now:
                break
            count_as_ended(track, at(hops, h))
            ended[hop_count] = h
            hop_count += 1
        if _has_hops_left(track):
            _enter(calendar, tracks, hops, frame)
        else:
            frames_over += 1
        frame = following
    return hop_count, frames_over


@inline
def _judge_and_act(judge: Judge, pool: Pool, h: int, now: int, cancelled: _Stack) -> None:
    """Judge a hop, for the first time or again, and release its frame if that is now decoded. Nothing is dropped."""
    hop = at(pool.hops, h)
    track = at(pool.tracks, hop.frame)
    age = now - track.start
    is_open = _is_open(track)
    part_is_in = has_header(track) if hop.is_header else track.decode_after > 0
    can_help = is_open & (not part_is_in)
    is_counted = not (judge.outcomes_only | track.too_weak)  # in `headers_received` or `clean_fragments`
    if can_help or is_counted:
        improved = judge_hop(judge, track, h)
        if can_help and improved:
            if hop.is_header:
                note_header(track, age)
            elif could_decode(judge, track, False):
                track.decode_after = min(age, track.ticks)

    decodes_early = pool.rules.early_decode & (track.decode_after > 0)
    if is_open & (decodes_early | (age >= track.ticks)):
        _release_if_due(pool, hop.frame, now, cancelled, may_drop=False)


@inline
def _judge_all_victims(judge: Judge, pool: Pool, now: int, cancelled: _Stack) -> None:
    """Work the stack off. It grows whenever a victim's frame becomes a packet."""
    while cancelled.height[0] > 0:
        cancelled.height[0] -= 1
        frame = cancelled.frames[cancelled.height[0]]
        for h in hop_places(pool.tracks[frame]):
            if at(pool.hops, h).victim_reach:
                _judge_victims(judge, pool, at(pool.hops, h), now, cancelled)


@inline
def _judge_victims(judge: Judge, pool: Pool, hop: Any, now: int, cancelled: _Stack) -> None:
    """Judge again the hops that a cancelled hop had disturbed."""
    index = judge.hop_index
    is_soft = index.by_frequency
    start = start_of(index, hop)
    ticks = hop.end - hop.start
    slab, last_slab = slabs_around(index.buckets, start, ticks)
    place = hop.frequency if is_soft else hop.channel
    reach = hop.victim_reach * STEPS if is_soft else 0
    while slab <= last_slab:
        run_ends = slab if is_soft else last_slab  # see hop_index.py for the runs of buckets
        first, end = spots_near(index, slab, run_ends, place, reach)
        slab = run_ends + 1
        for spot in index.spots[first:end]:
            if is_soft:
                is_near = leaked(judge.leak_meter.leak, hop.snr, spot.place - place) >= spot.snr * NEGLIGIBLE
            else:
                is_near = spot.place == place
            overlaps = (ticks_after(spot.start, start) < ticks) & (ticks_after(spot.end, start) > 0)
            if is_near & overlaps and _may_gain(pool, spot.hop, now):
                _judge_and_act(judge, pool, spot.hop, now, cancelled)


@inline
def _may_gain(pool: Pool, h: int, now: int) -> bool:
    """Whether a hop has been judged, is still in the gateway's memory, and could come out better."""
    hop = at(pool.hops, h)
    track = at(pool.tracks, hop.frame)
    has_ended = h < track.first_hop + track.hops_ended
    in_window = now - track.start - hop.end <= pool.rules.sic_window * track.ticks
    return has_ended and in_window and (pool.rules.decoder == SOFT or not hop.clean)


@inline
def _apply_drop_rules(judge: Judge, pool: Pool, h: int, now: int, cancelled: _Stack) -> None:
    """Act on a hop that has just ended, now that all cancellation of this tick is done."""
    rules = pool.rules
    hop = at(pool.hops, h)
    track = at(pool.tracks, hop.frame)
    if not _is_open(track):
        return
    is_last = hop.end == track.ticks  # a frame that is held to its end is not dropped, so it stays open
    if rules.early_drop and not hop.is_header and not is_last and track.decode_after == 0:
        # An erasure decoder is costly to ask, and only a lost fragment can take its hope away.
        is_worth_asking = rules.decoder in (COUNT, SOFT) or not hop.clean
        if is_worth_asking and not could_decode(judge, track, True):
            track.drop_after = hop.end
    if is_last | (hop.end == track.header_after) | (hop.end == track.drop_after):
        _release_if_due(pool, hop.frame, now, cancelled, may_drop=True)


@inline
def _release_if_due(pool: Pool, frame: int, now: int, cancelled: _Stack, may_drop: bool) -> None:
    """If the rules release an open frame by now, give it their outcome, free its demodulator, and cancel a packet."""
    track = pool.tracks[frame]
    age = now - track.start
    released_after, outcome = release_of(pool.rules, track)
    if released_after > age:
        return
    is_decoded = (outcome == PACKET) | (outcome == HEADERLESS)
    is_past_its_end = age > track.ticks
    if not (is_decoded | may_drop | is_past_its_end):  # a cancellation in this very tick may yet save it
        return

    track.outcome = outcome
    track.given_up = (not is_decoded) & (released_after < track.ticks)  # one held to its end stays open
    if track.held == _UNTIL_RELEASED:
        track.held = age - track.asks_after
        pool.state[0].busy -= 1
    if outcome == PACKET:
        for h in hop_places(track):
            at(pool.hops, h).cancelled = True
        cancelled.frames[cancelled.height[0]] = frame
        cancelled.height[0] += 1
