"""The soft decoder's view of a hop: the SINR of each bit, the information in those bits, and the hop's score.

Information and scores are whole numbers, in parts of which `ONE_BIT` make a bit. A header's score is its information,
or 0 if its sync word is not found. A fragment's is `fragment_score`. docs/link.md gives the model.
"""

from typing import Any

import numpy as np

from .._support.bits import lowest_one
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.information import INTERFERENCE_WEIGHT, ONE_BIT, RESIDUE, STEPS, fragment_score, information
from ..channel.scene import Scene
from ..frames import GUARD_BITS
from ..radio.header import SYNC_BITS, SYNC_START
from .flat import at, hop_places
from .hop_index import HopIndex
from .rivals import FOREIGN_RIVAL, NEGLIGIBLE, LeakMeter, find_rivals

_WHOLE = 2.0**30  # interference is added up in this many parts of a hop's power, so that its order does not matter
_DROWNED = 2.0**16  # a share of interference that leaves no information
_HALF_HEADER_BITS = SYNC_START - GUARD_BITS  # the coded bits on each side of the sync word


@inline
def score_of(scene: Scene, meter: LeakMeter, index: HopIndex, h: int, label: int, cancelling: bool) -> int:
    """The score of hop `h`, whose frame is of the class `label`, among its rivals."""
    hop = at(index.hops, h)
    count = find_rivals(meter, index, h, hop.snr * NEGLIGIBLE)
    rivals = meter.rivals[:count]
    if cancelling:
        _allow_for_cancellation(index.hops, hop, rivals)
    if not hop.is_header:
        heard = _information_in(scene.curve, meter.changes, rivals, hop.snr, GUARD_BITS, hop.bits)
        return fragment_score(scene.scores[label], heard, hop.bits)
    sync = _information_in(scene.curve, meter.changes, rivals, hop.snr, SYNC_START, SYNC_BITS)
    if sync < scene.signals[label].sync_needs:
        return 0
    return sync + _information_around_sync(scene.curve, meter.changes, rivals, hop.snr)


@inline
def is_received(signal: Any, score: int, best_before: int) -> bool:
    """Whether a header is decoded, alone or together with the best copy before it."""
    alone = score >= signal.header_needs
    both_found = (score > 0) & (best_before > 0)
    together = both_found & (score + best_before >= signal.pair_needs)
    return alone | together


@inline
def _allow_for_cancellation(hops: Array, hop: Any, rivals: Array) -> None:
    """Leave only the residue of the rivals that are cancelled, and note on each that it has disturbed this hop."""
    for rival in rivals:
        if rival.hop != FOREIGN_RIVAL:
            other = hops[rival.hop]
            rival.power *= RESIDUE if other.cancelled else 1.0
            obws_apart = abs(other.frequency - hop.frequency) // STEPS
            other.victim_reach = max(other.victim_reach, obws_apart + 1)


@inline
def _information_around_sync(curve: Array, changes: Array, rivals: Array, snr: float) -> int:
    """The information in a header's coded bits."""
    before = _information_in(curve, changes, rivals, snr, GUARD_BITS, _HALF_HEADER_BITS)
    after = _information_in(curve, changes, rivals, snr, SYNC_START + SYNC_BITS, _HALF_HEADER_BITS)
    return before + after


@inline
def _information_in(curve: Array, changes: Array, rivals: Array, snr: float, first_bit: int, bits: int) -> int:
    """The information in up to 62 successive bits of a hop.

    The SINR changes only where a rival starts or ends. Those ticks are marked in a word, and visited in turn.
    """
    noise = 1 / snr  # like the interference, as a share of the hop's own power
    marks = 1 << bits
    for rival in rivals:
        share = int(min(rival.power * noise, _DROWNED) * _WHOLE)
        first = min(max(rival.start - first_bit, 0), bits)
        end = min(max(rival.end - first_bit, 0), bits)
        changes[first] += share
        changes[end] -= share
        marks |= (1 << first) | (1 << end)

    interference = changes[0]
    changes[0] = 0
    marks &= ~1  # tick 0 is dealt with
    total = 0.0
    since = 0
    while marks:
        tick = lowest_one(marks)
        marks &= marks - 1  # clears that mark
        inverse_sinr = noise + interference * (INTERFERENCE_WEIGHT / _WHOLE)
        total += (tick - since) * information(curve, inverse_sinr)
        since = tick
        interference += changes[tick]
        changes[tick] = 0
    return int(total * ONE_BIT)


@kernel
def mark_the_weak(scene: Scene, tracks: Array, hops: Array) -> None:
    """Mark the frames that the soft decoder would lose even alone. Under any decoder, nothing is heard of them.

    A hop that already has a score in `heard`, from a user's own third stage, counts with no less than that.
    """
    for track in tracks:
        label = track.device_class
        signal = scene.signals[label]
        own_hops = hops[track.first_hop : track.first_hop + track.hops]
        # A user's frame may have another length than its class, or need more headers than it has.
        needs = signal.payload_needs * (track.bits_left / scene.net.classes[label].coded_bits)
        has_enough_headers = track.headers >= track.headers_needed
        if has_enough_headers and not _headers_suffice(scene.curve, signal, own_hops, track.headers_needed):
            track.too_weak = True
        else:
            track.too_weak = not _fragments_suffice(scene.curve, scene.scores[label], own_hops, needs)


@inline
def _headers_suffice(curve: Array, signal: Any, hops: Array, needed: int) -> bool:
    """Whether so many of a lone frame's headers are received."""
    received = 0
    best = 0
    for hop in hops:
        if received >= needed:
            break
        if hop.is_header:
            each_bit = ONE_BIT * information(curve, 1 / hop.snr)
            is_found = each_bit * SYNC_BITS >= signal.sync_needs
            score_alone = int(each_bit * hop.bits) if is_found else 0
            score = max(score_alone, hop.heard)
            if is_received(signal, score, best):
                received += 1
            best = max(best, score)
    return received >= needed


@inline
def _fragments_suffice(curve: Array, scores: Array, hops: Array, needs: float) -> bool:
    """Whether the scores of a lone frame's fragments add up to what it needs."""
    snr = 0.0
    bits = 0
    score_alone = 0
    for hop in hops:
        if hop.is_header:
            continue
        if hop.snr != snr or hop.bits != bits:  # without fading, most fragments are like the one before
            snr = hop.snr
            bits = hop.bits
            heard = int(ONE_BIT * information(curve, 1 / hop.snr) * bits)
            score_alone = fragment_score(scores, heard, bits)
        needs -= max(score_alone, hop.heard)
        if needs <= 0:
            return True
    return False


@kernel
def measure(scene: Scene, meter: LeakMeter, index: HopIndex, sinr_db: Array, mean: Array, sync_mean: Array) -> None:
    """Write each hop's SINR, and the mean information in its bits and, for a header, in its sync word."""
    for h in range(len(index.hops)):
        hop = index.hops[h]
        count = find_rivals(meter, index, h, hop.snr * NEGLIGIBLE)
        rivals = meter.rivals[:count]
        if hop.is_header:
            sync = _information_in(scene.curve, meter.changes, rivals, hop.snr, SYNC_START, SYNC_BITS)
            heard = sync + _information_around_sync(scene.curve, meter.changes, rivals, hop.snr)
            sync_mean[h] = sync / (SYNC_BITS * ONE_BIT)
        else:
            heard = _information_in(scene.curve, meter.changes, rivals, hop.snr, GUARD_BITS, hop.bits)
            sync_mean[h] = np.nan
        mean[h] = heard / (hop.bits * ONE_BIT)
        # A high SINR also depends on rivals that are too faint to cost information.
        count = find_rivals(meter, index, h, min(hop.snr, 1) * NEGLIGIBLE)
        sinr_db[h] = _sinr_db(hop, meter.rivals[:count])


@inline
def _sinr_db(hop: Any, rivals: Array) -> float:
    """A hop's power over the noise and the mean interference, in which rivals have no extra weight."""
    ticks = hop.end - hop.start
    per_signal = np.float32(1) / hop.snr
    inverse_sinr = 1.0 / hop.snr
    for rival in rivals:
        weight = INTERFERENCE_WEIGHT if rival.hop == FOREIGN_RIVAL else 1.0  # `find_rivals` divided those by it
        share = rival.power * per_signal * weight
        shared_ticks = min(rival.end, ticks) - max(rival.start, 0)
        inverse_sinr += share * shared_ticks / ticks
    return -10 * np.log10(inverse_sinr)


@kernel
def score_given(scene: Scene, tracks: Array, hops: Array, mean: Array, sync_mean: Array) -> None:
    """Give each hop the score of this mean information in its bits and in its sync word. It undoes `measure`."""
    for track in tracks:
        label = track.device_class
        for h in hop_places(track):
            hop = hops[h]
            heard = round(mean[h] * hop.bits * ONE_BIT)
            if not hop.is_header:
                hop.heard = fragment_score(scene.scores[label], heard, hop.bits)
            elif round(sync_mean[h] * SYNC_BITS * ONE_BIT) >= scene.signals[label].sync_needs:
                hop.heard = heard
