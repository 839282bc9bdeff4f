"""The information in a hop, and what the soft decoder makes of whole frames when nothing is cancelled."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._support.bits import lowest_one, unsigned
from ...._support.checks import Array
from ...._support.compiling import inline, kernel
from ....channel.information import ONE_BIT, information, information_curve
from ....radio.frame import CODED_BITS, GUARD_BITS, HEADER_BITS
from ...settings.records import UNHEARD, VERDICT, Heard, Network
from ..rules import enough_information
from .air import NEGLIGIBLE, Air, find_rivals, stretches

_WHOLE = 2.0**30  # interference is added up in whole parts of a hop's power, so that its order does not matter
_DROWNED = 2.0**16  # a share of interference that leaves no information


class Meter(NamedTuple):
    curve: Array
    changes: Array  # scratch, by tick: how the interference changes. It is all zero between uses


def new_meter() -> Meter:
    return Meter(information_curve(), np.zeros(64, np.int64))


def hear_softly(net: Network, blocks: Iterator[Array]) -> Iterator[Heard]:
    """What a gateway hears of each block. A fragment is lost if the payload could not be made of its like."""
    meter = new_meter()
    for frames, airs in stretches(net, blocks):
        count, done = len(frames), 0
        heard = Heard(frames, np.zeros(count, np.int64), np.zeros(count, np.int8), np.zeros(count, VERDICT))
        for air in airs:
            _decode(net, air, meter, heard, done - air.first)
            done += air.end - air.first
        yield without_the_weak(net, heard)


def without_the_weak(net: Network, heard: Heard) -> Heard:
    """Under any decoder, a gateway hears nothing of a frame that would fail even alone."""
    if not len(net.signals) or not (weak := heard.frames["too_weak"]).any():
        return heard
    verdicts, every_hop = heard.verdicts.copy(), (1 << net.classes["hops"][heard.frames["device_class"]]) - 1
    verdicts[weak] = 0, UNHEARD
    return heard._replace(lost=np.where(weak, every_hop, heard.lost), headers=heard.headers * ~weak, verdicts=verdicts)


@inline
def judged_bits(kind: Any, hop: int) -> int:
    """The bits of a hop that count: all but the guard bits and any padding."""
    if hop < kind.headers:
        return HEADER_BITS - GUARD_BITS
    return min(CODED_BITS, kind.coded_bits - CODED_BITS * (hop - kind.headers))


@inline
def is_clean(kind: Any, signal: Any, hop: int, heard: int) -> bool:
    """Whether a header is received, or a fragment is as good as the payload has to be on average."""
    if hop < kind.headers:
        return heard >= signal.header_needs
    return heard * kind.coded_bits >= signal.payload_needs * judged_bits(kind, hop)


@inline
def hop_information(meter: Meter, bits: int, noise: float, rivals: Array, count: int) -> int:
    """The information in a hop's bits, in parts of a bit. The noise is a share of the hop's own power.

    The SINR changes only where a rival starts or ends, so those ticks are marked in a word and visited in turn.
    """
    total, changes = 0.0, meter.changes
    for base in range(GUARD_BITS, GUARD_BITS + bits, 56):
        length = min(56, GUARD_BITS + bits - base)
        marks, level, at = 1 << length, 0, 0
        for number in range(count):
            rival = rivals[unsigned(number)]
            share = int(min(rival.share, _DROWNED) * _WHOLE)
            first, end = min(max(rival.first - base, 0), length), min(max(rival.end - base, 0), length)
            changes[unsigned(first)] += share
            changes[unsigned(end)] -= share
            marks |= 1 << first | 1 << end
        level, changes[0], marks = changes[0], 0, marks & ~1
        while marks:
            tick = lowest_one(marks)
            total += (tick - at) * information(meter.curve, noise + level * (1 / _WHOLE))
            level, at, marks = level + changes[unsigned(tick)], tick, marks & marks - 1
            changes[unsigned(tick)] = 0
    return int(total * ONE_BIT)


@kernel
def _decode(net: Network, air: Air, meter: Meter, heard: Heard, shift: int) -> None:
    """Judge the frames of a stretch. Their places in `heard` are those in `air`, plus `shift`."""
    for i in range(air.first, air.end):
        if air.frames[i].too_weak:
            continue
        label = air.frames[i].device_class
        kind, signal, edges = net.classes[label], net.signals[label], net.edges[label]
        lost = headers = payload = decode_after = drop_after = 0
        to_come = kind.coded_bits
        for k in range(kind.hops):
            hop, bits = air.hops[i, k], judged_bits(kind, k)
            count = find_rivals(net, air, hop, hop.power * NEGLIGIBLE)
            got = hop_information(meter, bits, 1 / hop.power, air.rivals, count)
            clean = is_clean(kind, signal, k, got)
            lost |= int(not clean) << k
            if k < kind.headers:
                headers |= int(clean) << k
                continue
            payload, to_come = payload + got, to_come - bits
            decode_after += edges[k + 1] * ((decode_after == 0) & enough_information(signal, payload, 0))
            drop_after += edges[k + 1] * ((drop_after == 0) & (not enough_information(signal, payload, to_come)))
        heard.lost[i + shift], heard.headers[i + shift] = lost, headers
        heard.verdicts[i + shift].decode_after, heard.verdicts[i + shift].drop_after = decode_after, drop_after
