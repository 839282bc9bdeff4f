"""Judging a hop: finding how much of it gets through, under any decoder, and adding that to its frame's track."""

from typing import Any, NamedTuple

import numpy as np

from .._records import COUNT, ERASE_BITS, SOFT, Rules
from .._support.bits import low_bits
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.scene import Scene
from ..frames import GUARD_BITS
from ..radio.erasures import solvable
from .flat import NO_FOREIGN, Sent, at, has_header, hop_places, note_if_lost
from .hits import HitMeter, hit_meter_for, hit_ticks
from .hop_index import HopIndex, index_hops
from .rivals import LeakMeter, leak_meter_for
from .soft import is_received, score_of
from .verdicts import (
    count_as_ended,
    count_if_clean,
    decode_erasures,
    has_clean_score,
    has_enough_fragments,
    has_enough_score,
    note_count,
    note_header,
    note_score,
)

_MOST_FRAGMENTS = 64


class Judge(NamedTuple):
    """All that it takes to judge the hops of some frames."""

    scene: Scene
    rules: Rules
    hop_index: HopIndex
    hit_meter: HitMeter  # for the collision rule
    leak_meter: LeakMeter  # for the soft decoder
    outcomes_only: bool  # whether hops that cannot change an outcome are skipped, which leaves the counts too low
    heard_bits: Array  # scratch, by fragment: a bit for each coded bit that is received


def judge_for(
    scene: Scene, rules: Rules, sent: Sent, foreign: Array = NO_FOREIGN, outcomes_only: bool = False
) -> Judge:
    index = index_hops(scene, sent, rules.decoder == SOFT, foreign)
    hit_meter = hit_meter_for(scene, index, rules.max_interference_ratio)
    heard_bits = np.empty(_MOST_FRAGMENTS, np.int64)
    return Judge(scene, rules, index, hit_meter, leak_meter_for(index), outcomes_only, heard_bits)


def judge_frames(judge: Judge, frames: slice = slice(None)) -> None:
    """Judge some of the frames whole, each hop once, as a gateway does that cancels nothing."""
    tracks = judge.hop_index.tracks[frames]
    _judge_frames(judge, tracks)
    decode_erasures(judge.scene, judge.rules, tracks, judge.hop_index.hops)


@kernel
def _judge_frames(judge: Judge, tracks: Array) -> None:
    rules = judge.rules
    for track in tracks:
        if track.too_weak:
            continue
        for h in hop_places(track):
            hop = at(judge.hop_index.hops, h)
            if judge.outcomes_only and _comes_too_late(track, hop):
                continue
            count_as_ended(track, hop)
            judge_hop(judge, track, h)
            note_if_lost(track, h - track.first_hop, hop)
            if hop.is_header:
                note_header(track, hop.end)
            elif rules.decoder == SOFT:
                note_score(judge.scene.signals[track.device_class], track, hop)
            elif rules.decoder == COUNT:
                note_count(rules, track, hop)


@inline
def _comes_too_late(track: Any, hop: Any) -> bool:
    """Whether the hops before this one have settled its part of the frame, which is the header or the payload."""
    if hop.is_header:
        return has_header(track)
    return (track.decode_after > 0) | (track.drop_after > 0)


@inline
def judge_hop(judge: Judge, track: Any, h: int) -> bool:
    """Judge hop `h`, for the first time or again, and update its track's counts. Return whether more of it came in."""
    scene, rules, index = judge.scene, judge.rules, judge.hop_index
    hop = at(index.hops, h)
    was_clean = hop.clean
    heard_before = hop.heard
    if rules.decoder == SOFT:
        label = track.device_class
        cancelling = rules.sic_window >= 0
        hop.heard = score_of(scene, judge.leak_meter, index, h, label, cancelling)
        if hop.is_header:
            _receive_headers(scene.signals[label], track, index.hops)
            return hop.heard > heard_before
        hop.clean = has_clean_score(scene.signals[label], scene.net.classes[label].coded_bits, hop)
        track.score += hop.heard - heard_before
    else:
        _judge_by_collisions(rules, judge.hit_meter, index, h)
    count_if_clean(track, hop, hop.clean & (not was_clean))
    return hop.heard != heard_before


@inline
def _receive_headers(signal: Any, track: Any, hops: Array) -> None:
    """Go through all of a frame's headers again, since a better score of one can also help those after it."""
    track.headers_received = 0
    best = 0
    headers_left = track.headers
    h = track.first_hop
    while headers_left:
        hop = hops[h]
        if hop.is_header:
            hop.clean = is_received(signal, hop.heard, best)
            track.headers_received += int(hop.clean)
            best = max(best, hop.heard)
            headers_left -= 1
        h += 1


@inline
def _judge_by_collisions(rules: Rules, meter: HitMeter, index: HopIndex, h: int) -> None:
    """Set a hop's `clean` and `heard`.

    `heard` has a bit for each coded bit that is received. Under the published rules it counts the ticks before the
    first hit instead.
    """
    hop = at(index.hops, h)
    ticks = hop.end - hop.start
    allowed = rules.tolerance if hop.is_header else 0
    part_counts = (rules.published | (rules.decoder == ERASE_BITS)) & (not hop.is_header)
    hit = hit_ticks(meter, index, h, ticks - 1 if part_counts else allowed)
    hop.clean = hit <= allowed
    whole = ticks if rules.published else low_bits(hop.bits)
    hop.heard = whole if hop.clean else 0
    if part_counts and 0 < hit < ticks:
        bearable = hop.power * rules.max_interference_ratio
        if rules.published:
            hop.heard = _ticks_before_hit(meter.interference, bearable)
        else:
            hop.heard = _bits_not_hit(meter.interference, bearable, hop.bits)


@inline
def _ticks_before_hit(interference: Array, bearable: float) -> int:
    tick = 0
    while interference[tick] <= bearable:
        tick += 1
    return tick


@inline
def _bits_not_hit(interference: Array, bearable: float, bits: int) -> int:
    heard = 0
    for bit in range(bits):
        heard |= int(interference[GUARD_BITS + bit] <= bearable) << bit
    return heard


@inline
def could_decode(judge: Judge, track: Any, hoping: bool) -> bool:
    """Whether a payload is decodable from what has been heard and, if `hoping`, from all that is still to come."""
    scene = judge.scene
    label = track.device_class
    if judge.rules.decoder == COUNT:
        return has_enough_fragments(track, hoping)
    if judge.rules.decoder == SOFT:
        return has_enough_score(scene.signals[label], track, hoping)
    fragments = 0
    for k in range(track.hops):
        hop = judge.hop_index.hops[track.first_hop + k]
        if not hop.is_header:
            to_come = low_bits(hop.bits) if hoping else 0
            judge.heard_bits[fragments] = hop.heard if k < track.hops_ended else to_come
            fragments += 1
    return solvable(judge.heard_bits[:fragments], scene.places[label, : scene.steps[label]])
