"""What the tick engine hears of a hop, among the frames that are not cancelled."""

from typing import Any

from ..._support.compiling import inline
from ...radio.erasures import solvable, whole_fragment
from ..settings.records import COUNT, ERASE_BITS, PACKET, SOFT
from ..settings.signals import is_received, judged_bits
from .rules import enough_fragments, enough_information, heard_bits, is_hit
from .soft.decoder import hop_information, is_clean
from .soft.memory import UNLINKED, kept_rival, rivals_of
from .tick_state import NOBODY, Receiver, hop_of, overlapping, track_of


@inline
def listen(rx: Receiver, number: int, track: Any, fragment: int) -> bool:
    """Take what can be had of a hop (a header, if `fragment` is negative); return whether more coded bits came in."""
    hop = hop_of(rx, number)
    if rx.rules.decoder == SOFT:
        return _listen_softly(rx, number, hop, track, fragment)
    length, before = hop.end - hop.start, hop.heard
    allowed = rx.rules.tolerance if fragment < 0 else 0
    by_bit = rx.rules.decoder == ERASE_BITS and fragment >= 0
    hit_count = _hit_ticks(rx, hop, track.power, length - 1 if by_bit else allowed)
    hop.clean = hit_count <= allowed
    if fragment < 0:
        track.headers_received += hop.clean
        return False
    track.clean_fragments += hop.clean
    hit = 0 if hop.clean else -1
    if by_bit and 0 < hit_count < length:
        hit = 0
        for tick in range(length):
            hit |= int(is_hit(rx.interference[tick], track.power, rx.rules.max_interference_ratio)) << tick
    hop.heard |= heard_bits(rx.net.classes[track.device_class], fragment, hit, by_bit)
    return hop.heard != before


@inline
def could_decode(rx: Receiver, frame: int, arrived: int) -> bool:
    """Whether the payload is decodable from what was heard of the first `arrived` fragments, and all of the rest."""
    track = track_of(rx, frame)
    kind = rx.net.classes[track.device_class]
    if rx.rules.decoder == COUNT:
        return enough_fragments(kind, arrived - track.clean_fragments)
    if rx.rules.decoder == SOFT:
        heard, to_come = 0, kind.coded_bits
        for k in range(kind.headers, kind.headers + arrived):
            heard, to_come = heard + hop_of(rx, 64 * frame + k).heard, to_come - judged_bits(kind, k)
        return enough_information(rx.net.signals[track.device_class], heard, to_come)
    for f in range(kind.fragments):
        rx.heard[f] = hop_of(rx, 64 * frame + kind.headers + f).heard if f < arrived else whole_fragment(kind, f)
    return solvable(rx.heard[: kind.fragments], rx.net.places[track.device_class, : kind.encoder_steps])


@inline
def _listen_softly(rx: Receiver, number: int, hop: Any, track: Any, fragment: int) -> bool:
    memory, own = rx.memory, rivals_of(rx.memory, number)
    for place in range(own.count):
        kept, rival = kept_rival(memory, own.first + place), memory.rivals[place]
        source = track_of(rx, kept.frame)
        cancelled = (source.outcome == PACKET) & (rx.rules.sic_window >= 0)
        rival.share, rival.first, rival.end = kept.share * (memory.residue if cancelled else 1), kept.first, kept.end
        if (kept.next == UNLINKED) & (not cancelled):
            kept.next, source.blamed = source.blamed, own.first + place
    kind, signal, before = rx.net.classes[track.device_class], rx.net.signals[track.device_class], hop.heard
    hop.heard = hop_information(memory.meter, kind, signal, number & 63, own.noise, memory.rivals[: own.count])
    if fragment < 0:
        track.headers_received = best = 0
        for k in range(kind.headers):
            heard = hop_of(rx, number & ~63 | k).heard
            track.headers_received, best = track.headers_received + is_received(signal, heard, best), max(best, heard)
        return False
    was_clean, hop.clean = hop.clean, is_clean(kind, signal, number & 63, hop.heard)
    track.clean_fragments += hop.clean > was_clean
    return hop.heard > before


@inline
def _hit_ticks(rx: Receiver, hop: Any, power: float, allowed: int) -> int:
    """How many ticks are hit, counted until there are more than `allowed`. If few are, `rx.interference` has them."""
    count, summing, ratio = 0, False, rx.rules.max_interference_ratio
    if allowed >= hop.end - hop.start:  # it survives anything, so the crowd around it need not be walked
        return 0
    for side in range(2):
        number = overlapping(rx, hop, hop.links[side], side)
        while number != NOBODY:
            other, rival = hop_of(rx, number), track_of(rx, number >> 6)
            if rival.outcome != PACKET or rx.rules.sic_window < 0:
                rival.blamed |= 1 << (number & 63)
                first, end = max(other.start, hop.start) - hop.start, min(other.end, hop.end) - hop.start
                if is_hit(rival.power, power, ratio) and end - first > allowed:
                    return end - first
                if not summing:
                    rx.interference[: hop.end - hop.start], summing = 0.0, True
                for tick in range(first, end):
                    was_hit = is_hit(rx.interference[tick], power, ratio)
                    rx.interference[tick] += rival.power
                    count += is_hit(rx.interference[tick], power, ratio) > was_hit
                if count > allowed:
                    return count
            number = overlapping(rx, hop, other.links[side], side)
    return count
