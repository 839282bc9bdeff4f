"""What judged hops make of their frame: when its header is received, and when its payload is decodable or hopeless.

The answers go into a track's `header_after`, `decode_after` and `drop_after`, from which the gateway's rules go on.
"""

from typing import Any

import numpy as np

from .._fast.erasures import decisive_fragments
from .._records import COUNT, ERASE_BITS, ERASE_FRAGMENTS, Rules
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.information import ONE_BIT
from ..channel.scene import Scene
from .flat import Sent, has_header, hop_places
from .soft import is_received


def verdicts_from_hits(scene: Scene, rules: Rules, sent: Sent, hit: Array) -> None:
    """Judge whole frames from the given number of each hop's hit ticks."""
    tracks, hops = sent
    allowed = np.where(hops["is_header"], rules.tolerance, 0)
    all_bits = (1 << hops["bits"].astype(np.int64)) - 1
    hops["clean"] = hit <= allowed
    hops["heard"] = np.where(hops["clean"], all_bits, 0)
    _count_clean_hops(rules, tracks, hops)
    decode_erasures(scene, rules, tracks, hops)


@kernel
def _count_clean_hops(rules: Rules, tracks: Array, hops: Array) -> None:
    for track in tracks:
        if track.too_weak:
            continue
        for h in hop_places(track):
            hop = hops[h]
            count_as_ended(track, hop)
            count_if_clean(track, hop, hop.clean)
            if hop.is_header:
                note_header(track, hop.end)
            elif rules.decoder == COUNT:
                note_count(rules, track, hop)


@kernel
def verdicts_from_scores(scene: Scene, tracks: Array, hops: Array) -> None:
    """Judge whole frames under the soft decoder, from the score that each hop has in `heard`."""
    for track in tracks:
        if track.too_weak:
            continue
        signal = scene.signals[track.device_class]
        coded_bits = scene.net.classes[track.device_class].coded_bits
        best_header = 0
        for h in hop_places(track):
            hop = hops[h]
            count_as_ended(track, hop)
            if hop.is_header:
                hop.clean = is_received(signal, hop.heard, best_header)
                best_header = max(best_header, hop.heard)
                count_if_clean(track, hop, hop.clean)
                note_header(track, hop.end)
            else:
                hop.clean = has_clean_score(signal, coded_bits, hop)
                count_if_clean(track, hop, hop.clean)
                track.score += hop.heard
                note_score(signal, track, hop)


def decode_erasures(scene: Scene, rules: Rules, tracks: Array, hops: Array) -> None:
    """Under an erasure decoder, find when each payload is decodable or hopeless. Many frames are solved at once."""
    if rules.decoder not in (ERASE_FRAGMENTS, ERASE_BITS):
        return
    fragments = np.flatnonzero(~hops["is_header"])  # their places among the hops
    for label, device_class in enumerate(scene.net.classes):
        frames = np.flatnonzero((tracks["device_class"] == label) & ~tracks["too_weak"])
        firsts = fragments.searchsorted(tracks["first_hop"][frames])
        by_frame = fragments[firsts[:, None] + np.arange(device_class["fragments"])]
        decisive = decisive_fragments(device_class, hops["heard"][by_frame])  # from 1, and negative if hopeless
        end = hops["end"][fragments[firsts + abs(decisive) - 1]]
        tracks["decode_after"][frames] = np.where(decisive > 0, end, 0)
        tracks["drop_after"][frames] = np.where(decisive < 0, end, 0)


@inline
def count_as_ended(track: Any, hop: Any) -> None:
    track.hops_ended += 1
    if not hop.is_header:
        track.fragments_ended += 1
        track.bits_left -= hop.bits


@inline
def count_if_clean(track: Any, hop: Any, is_clean: bool) -> None:
    if hop.is_header:
        track.headers_received += int(is_clean)
    else:
        track.clean_fragments += int(is_clean)


@inline
def has_clean_score(signal: Any, coded_bits: int, fragment: Any) -> bool:
    """Under the soft decoder, a fragment counts as clean if it is as good as the payload has to be on average."""
    return fragment.heard * coded_bits >= signal.payload_needs * fragment.bits


@inline
def has_enough_fragments(track: Any, hoping: bool) -> bool:
    """The count decoder's test. If `hoping`, the fragments that have not ended count as clean."""
    to_come = track.fragments - track.fragments_ended if hoping else 0
    return track.clean_fragments + to_come >= track.need


@inline
def has_enough_score(signal: Any, track: Any, hoping: bool) -> bool:
    """The soft decoder's test. If `hoping`, the fragments that have not ended count as perfect."""
    to_come = track.bits_left * ONE_BIT if hoping else 0
    return track.score + to_come >= signal.payload_needs


@inline
def note_header(track: Any, age: int) -> None:
    """Note the time if a frame has its header."""
    if has_header(track):
        track.header_after = min(track.header_after, age)


@inline
def note_count(rules: Rules, track: Any, fragment: Any) -> None:
    """Note the time if a fragment, which has been counted, settles its payload under the count decoder."""
    if rules.published:  # these trust a fragment on its first tick, and give it up on its first hit
        ticks_before_hit = fragment.heard
        clean_before = track.clean_fragments - int(fragment.clean)
        decodable = (clean_before + 1 >= track.need) & (ticks_before_hit > 0)
        decode_after = fragment.start + 1
        drop_after = fragment.start + ticks_before_hit + 1
    else:
        decodable = has_enough_fragments(track, False)
        decode_after = fragment.end
        drop_after = fragment.end
    if decodable and track.decode_after == 0:
        track.decode_after = decode_after
    if not has_enough_fragments(track, True) and track.drop_after == 0:
        track.drop_after = drop_after


@inline
def note_score(signal: Any, track: Any, fragment: Any) -> None:
    """Note the time if a fragment, whose score has been added, settles its payload under the soft decoder."""
    if has_enough_score(signal, track, False) and track.decode_after == 0:
        track.decode_after = fragment.end
    if not has_enough_score(signal, track, True) and track.drop_after == 0:
        track.drop_after = fragment.end
