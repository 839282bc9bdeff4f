"""How a hop is judged under capture and each decoder, and what that makes of its frame's header and payload."""

from typing import Any, NamedTuple

import numpy as np

from .._fast.erasures import decisive_fragments
from .._records import COUNT, ERASE_BITS, ERASE_FRAGMENTS, SOFT, Rules
from .._support.bits import low_bits, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.information import ONE_BIT
from ..channel.scene import Scene
from ..frames import GUARD_BITS
from ..radio.erasures import solvable
from .air import Air, after, air_of, foreign_on, foreign_overlap, slabs_around, spots_near
from .flat import NO_FOREIGN, Sent, has_header
from .soft import Meter, is_received, meter_for, score_of


class Ear(NamedTuple):
    """All that it takes to judge a hop."""

    scene: Scene
    rules: Rules
    air: Air
    meter: Meter
    outcomes_only: bool  # whether hops that cannot change an outcome are skipped
    interference: Array  # scratch, by tick of a hop
    noise: Array  # the same
    words: Array  # scratch, by fragment


def ear_for(scene: Scene, rules: Rules, sent: Sent, foreign: Array = NO_FOREIGN, outcomes_only: bool = False) -> Ear:
    air = air_of(scene, sent, rules.decoder == SOFT, foreign)
    scratch = np.empty((2, int(sent.tracks["ticks"].max(initial=0))))
    return Ear(scene, rules, air, meter_for(air), outcomes_only, scratch[0], scratch[1], np.empty(64, np.int64))


def hear(ear: Ear, first: int, end: int) -> None:
    """Judge some of the frames in the air whole, as a gateway does that cancels nothing."""
    _hear(ear, first, end)
    _decode_erasures(ear.scene, ear.rules, ear.air.tracks[first:end], ear.air.hops)


def hear_hits(scene: Scene, rules: Rules, sent: Sent, hit: Array) -> None:
    """The same for all frames, where the number of each hop's hit ticks is given."""
    sent.hops["clean"] = clean = hit <= rules.tolerance * sent.hops["is_header"]
    sent.hops["heard"] = clean * ((1 << sent.hops["bits"].astype(np.int64)) - 1)
    _sum_up(rules, *sent)
    _decode_erasures(scene, rules, *sent)


@kernel
def hear_scores(scene: Scene, tracks: Array, hops: Array) -> None:
    """The same under the soft decoder, where each hop's score is given in `heard`."""
    for track in tracks:
        if track.too_weak:
            continue
        signal = scene.signals[track.device_class]
        coded_bits = scene.net.classes[track.device_class].coded_bits
        best = 0
        for hop in hops[track.first : track.first + track.hops]:
            pass_end_of(track, hop)
            if hop.is_header:
                hop.clean = is_received(signal, hop.heard, best)
                best = max(best, hop.heard)
                track.headers_received += hop.clean
                if has_header(track):
                    track.header_after = min(track.header_after, hop.end)
            else:
                hop.clean = hop.heard * coded_bits >= signal.payload_needs * hop.bits
                track.clean_fragments += hop.clean
                track.score += hop.heard
                decodable = track.score >= signal.payload_needs
                hopeful = track.score + track.bits_left * ONE_BIT >= signal.payload_needs
                _note(track, hop.end, decodable, hop.end, hopeful)


def _decode_erasures(scene: Scene, rules: Rules, tracks: Array, hops: Array) -> None:
    if rules.decoder in (ERASE_FRAGMENTS, ERASE_BITS):
        fragments = np.flatnonzero(~hops["is_header"])
        for label, kind in enumerate(scene.net.classes):
            rows = np.flatnonzero((tracks["device_class"] == label) & ~tracks["too_weak"])
            firsts = fragments.searchsorted(tracks["first"][rows])
            own = fragments[firsts[:, None] + np.arange(kind["fragments"])]
            decisive = decisive_fragments(kind, hops["heard"][own])
            end = hops["end"][fragments[firsts + abs(decisive) - 1]]
            tracks["decode_after"][rows], tracks["drop_after"][rows] = end * (decisive > 0), end * (decisive < 0)


@kernel
def _hear(ear: Ear, first: int, end: int) -> None:
    for track in ear.air.tracks[first:end]:
        for h in range(track.first, track.first + track.hops * (not track.too_weak)):
            hop = ear.air.hops[unsigned(h)]
            if ear.outcomes_only and (has_header(track) if hop.is_header else track.decode_after | track.drop_after):
                continue
            pass_end_of(track, hop)
            listen(ear, track, h)
            track.lost |= int(not hop.clean) << (h - track.first & 63)
            if ear.rules.decoder == SOFT and not hop.is_header:
                _note(track, hop.end, could_decode(ear, track, False), hop.end, could_decode(ear, track, True))
            else:
                _note_counts(ear.rules, track, hop)


@kernel
def _sum_up(rules: Rules, tracks: Array, hops: Array) -> None:
    for track in tracks:
        for hop in hops[track.first : track.first + track.hops * (not track.too_weak)]:
            pass_end_of(track, hop)
            track.headers_received += hop.clean & hop.is_header
            track.clean_fragments += hop.clean & (not hop.is_header)
            _note_counts(rules, track, hop)


@inline
def _note_counts(rules: Rules, track: Any, hop: Any) -> None:
    """Note what a hop settles: the frame's header, or its payload under the count decoder."""
    if hop.is_header:
        track.header_after = min(track.header_after, hop.end) if has_header(track) else track.header_after
    elif rules.published:  # `heard` then holds the ticks before the first hit
        enough = (track.clean_fragments - hop.clean + 1 >= track.need) & (hop.heard > 0)
        _note(track, hop.start + 1, enough, hop.start + hop.heard + 1, _counts_enough(track, True))
    elif rules.decoder == COUNT:
        _note(track, hop.end, _counts_enough(track, False), hop.end, _counts_enough(track, True))


@inline
def _note(track: Any, decode_after: int, decodable: bool, drop_after: int, hopeful: bool) -> None:
    track.decode_after += decode_after * ((track.decode_after == 0) & decodable)
    track.drop_after += drop_after * ((track.drop_after == 0) & (not hopeful))


@inline
def pass_end_of(track: Any, hop: Any) -> None:
    track.ended += 1
    track.fragments_ended += not hop.is_header
    track.bits_left -= hop.bits * (not hop.is_header)


@inline
def _counts_enough(track: Any, hoping: bool) -> bool:
    return track.clean_fragments + (track.fragments - track.fragments_ended) * hoping >= track.need


@inline
def could_decode(ear: Ear, track: Any, hoping: bool) -> bool:
    """Whether the payload is decodable from what has been heard and, if `hoping`, from all that is still to come."""
    scene, label = ear.scene, track.device_class
    if ear.rules.decoder == COUNT:
        return _counts_enough(track, hoping)
    if ear.rules.decoder == SOFT:
        return track.score + track.bits_left * hoping * ONE_BIT >= scene.signals[label].payload_needs
    fragment = 0
    for k in range(track.hops):
        hop = ear.air.hops[unsigned(track.first + k)]
        ear.words[unsigned(fragment)] = hop.heard if k < track.ended else low_bits(hop.bits) * hoping
        fragment += not hop.is_header
    return solvable(ear.words[:fragment], scene.places[label, : scene.steps[label]])


@inline
def listen(ear: Ear, track: Any, h: int) -> bool:
    """Judge a hop, for the first time or again, and update its frame's counts. Return whether more of it came in."""
    rules, hop = ear.rules, ear.air.hops[unsigned(h)]
    was_clean, before = hop.clean, hop.heard
    if rules.decoder == SOFT:
        signal = ear.scene.signals[track.device_class]
        hop.heard = score_of(ear.scene, ear.meter, ear.air, h, track.device_class, rules.sic_window >= 0)
        if hop.is_header:
            _pair_headers(signal, track, ear.air.hops)
            return hop.heard > before
        # A fragment counts as clean if it is as good as the payload has to be on average.
        hop.clean = hop.heard * ear.scene.net.classes[track.device_class].coded_bits >= signal.payload_needs * hop.bits
        track.score += hop.heard - before
    else:
        ticks, allowed = hop.end - hop.start, rules.tolerance * hop.is_header
        by_tick = (rules.published | (rules.decoder == ERASE_BITS)) & (not hop.is_header)
        count = hit_ticks(ear, h, ticks - 1 if by_tick else allowed)
        hop.clean = count <= allowed
        hop.heard = (ticks if rules.published else low_bits(hop.bits)) * hop.clean
        if by_tick and 0 < count < ticks:
            hop.heard = _heard_between_hits(ear, hop)
    track.headers_received += (hop.clean > was_clean) & hop.is_header
    track.clean_fragments += (hop.clean > was_clean) & (not hop.is_header)
    return hop.heard != before


@inline
def _pair_headers(signal: Any, track: Any, hops: Array) -> None:
    track.headers_received, best, left, h = 0, 0, track.headers, track.first
    while left:
        hop, h = hops[unsigned(h)], h + 1
        if hop.is_header:
            hop.clean = is_received(signal, hop.heard, best)
            track.headers_received, best, left = track.headers_received + hop.clean, max(best, hop.heard), left - 1


@inline
def _heard_between_hits(ear: Ear, hop: Any) -> int:
    bearable, heard = hop.power * ear.rules.max_interference_ratio, 0
    if ear.rules.published:
        while ear.interference[heard] <= bearable:
            heard += 1
        return heard
    for bit in range(hop.bits):
        heard |= int(ear.interference[GUARD_BITS + bit] <= bearable) << bit
    return heard


@inline
def hit_ticks(ear: Ear, h: int, allowed: int) -> int:
    """How many ticks of a hop are hit, counted until there are more than `allowed`.

    A tick is hit where the others' powers add up to more than the hop bears, which without capture is nothing. If some
    are hit but no more than `allowed`, `Ear.interference` has the sums.
    """
    air, hop = ear.air, ear.air.hops[unsigned(h)]
    start, ticks, channel = air.moments[unsigned(hop.frame)] + hop.start, hop.end - hop.start, hop.channel
    if allowed >= ticks:  # it survives anything, so the crowd around it need not be walked
        return 0
    bearable, sums = hop.power * ear.rules.max_interference_ratio, ear.interference[:ticks]
    summing = len(air.foreign) > 0 and len(foreign_on(air, hop.frame)) > 0
    count = _hit_by_foreign(ear, hop, sums, bearable) if summing else 0
    first_slab, last_slab = slabs_around(air, start, ticks)
    low, high = spots_near(air, first_slab, last_slab, channel, 0)
    own, _ = spots_near(air, start >> air.slab_bits, last_slab, channel, 0)  # in a crowd, a hit is soonest found here
    for number in range(own, own + high - low):
        spot = air.spots[unsigned(number - (high - low) * (number >= high))]
        first, end = max(after(spot.start, start), 0), min(after(spot.end, start), ticks)
        if not (first < end) & (spot.place == channel) & (spot.hop != h):
            continue
        other = air.hops[unsigned(spot.hop)]
        if other.cancelled:
            continue
        other.blame = 1
        if (other.power > bearable) & (end - first > allowed):
            return end - first
        if not summing:
            sums[:], summing = 0.0, True
        count += _add(sums, first, end, other.power, bearable)
        if count > allowed:
            return count
    return count


@inline
def _add(sums: Array, first: int, end: int, power: float, bearable: float) -> int:
    """Add a power to some ticks, and count those that it tips over."""
    count = 0
    for tick in range(unsigned(first), unsigned(end)):
        count += (sums[tick] <= bearable) & (sums[tick] + power > bearable)
        sums[tick] += power
    return count


@inline
def _hit_by_foreign(ear: Ear, hop: Any, sums: Array, bearable: float) -> int:
    """Start the sums. Foreign hops with a level hit the ticks in which they take the hop below its sensitivity."""
    air, noise, track, count = ear.air, ear.noise[: len(sums)], ear.air.tracks[unsigned(hop.frame)], 0
    sums[:], noise[:] = 0.0, 0.0
    for number in foreign_on(air, hop.frame):
        other = air.foreign[air.foreign_met[number]]
        first, end = foreign_overlap(track, hop, other)
        if first < end and not other.level:
            count += _add(sums, first, end, other.power, bearable)
        elif first < end:
            margin = hop.power / ear.scene.signals[track.device_class].sensitivity - 1
            for tick in range(first, end):
                noise[tick] += other.level
                count += _add(sums, tick, tick + 1, np.inf, bearable) if noise[tick] > margin else 0
    return count


@kernel
def count_hit_ticks(ear: Ear, hit: Array) -> None:
    for h in range(len(hit)):
        hit[h] = hit_ticks(ear, h, ear.air.hops[h].end - ear.air.hops[h].start - 1)
