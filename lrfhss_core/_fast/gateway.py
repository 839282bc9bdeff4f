"""The paper's decoder and its pool, on a word of hits for each frame. Many gateways share one pass over the air."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._records import COUNT, ERASE_BITS, RECEPTION, Network, Received, Rules, Traffic, release
from .._support.bits import count_ones, low_bits, lowest_one, nth_one, power_of_two, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..gateway import DISCARDED
from .collisions import Shifted, collisions, count_hits, hit_bits

_VERDICT = record(decode_after="i4", drop_after="i4")  # as `release` takes them


class Heard(NamedTuple):
    """What a gateway can hear of a block of frames, before it gives any of them a demodulator."""

    frames: Array
    lost: Array  # by frame: a bit for each hop that is hit
    headers: Array  # by frame: a bit for each one that is received
    verdicts: Array


def hear_fused(
    net: Network, gateways: dict[int, Rules], traffic: Traffic, shifted: Shifted | None = None
) -> Iterator[tuple[int, Heard]]:
    """Each gateway's number with what it hears of each block in turn. Gateways share each step that they do alike."""
    for ratio in {rules.max_interference_ratio for rules in gateways.values()}:
        alike = {index: rules for index, rules in gateways.items() if rules.max_interference_ratio == ratio}
        by_tick = any(rules.tolerance or rules.published or rules.decoder == ERASE_BITS for rules in alike.values())
        if ratio:
            from .capture import capturing
        capture = partial(capturing, ratio) if ratio else None
        for frames, lost, hits in collisions(net, traffic(), shifted, by_tick, capture):
            headers = {rules.tolerance: np.empty(len(frames), np.int8) for rules in alike.values()}
            verdicts = {(rules.decoder, rules.published): np.empty(len(frames), _VERDICT) for rules in alike.values()}
            for tolerance, received in headers.items():
                _count_headers(net, frames, lost, hits, tolerance, received)
            for (decoder, published), its in verdicts.items():
                if decoder == COUNT:
                    _decode(net, frames, lost, hits, published, its)
                else:
                    from .erasures import decode_words

                    decode_words(net, frames, lost, hits, decoder == ERASE_BITS, its)
            for index, rules in alike.items():
                yield index, Heard(frames, lost, headers[rules.tolerance], verdicts[rules.decoder, rules.published])


def receive_fused(net: Network, gateways: dict[int, Rules], traffic: Traffic, shifted: Shifted | None) -> Received:
    # A pool is the present tick, the busy demodulators, and a ring with the number that come free at each tick.
    pools = {index: np.zeros(2 + power_of_two(net.longest_frame + 1), np.int64) for index in gateways}
    for index, heard in hear_fused(net, gateways, traffic, shifted):
        _serve(net, gateways[index], pools[index], *heard, receptions := np.empty(len(heard.frames), RECEPTION))
        yield index, receptions


@kernel
def _serve(
    net: Network, rules: Rules, pool: Array, frames: Array, lost: Array, headers: Array, verdicts: Array,
    receptions: Array,
) -> None:  # fmt: skip
    """Give each frame a demodulator if one is free. The frames ask for one in their order."""
    now, busy, releases, ring = pool[0], pool[1], pool[2:], len(pool) - 3
    for i in range(len(frames)):
        frame, verdict, reception = frames[i], verdicts[i], receptions[i]
        kind = net.classes[frame.device_class]
        header, asks_after = (headers[i] > 0) | (kind.headers == 0), kind.header_ticks * rules.on_header
        end, outcome = release(rules, kind.ticks, header, kind.header_ticks, verdict.decode_after, verdict.drop_after)
        asked, held = frame.start + asks_after, end - asks_after
        if rules.demodulators:
            while now < asked and busy:
                now += 1
                busy -= releases[unsigned(now & ring)]
                releases[unsigned(now & ring)] = 0
            now = asked
            if (busy == rules.demodulators) & (held > 0):
                outcome, held = DISCARDED, 0
            busy += held > 0
            releases[unsigned(now + held & ring)] += held > 0
        reception.run, reception.device_class = frame.run, frame.device_class
        reception.held, reception.outcome, reception.headers_received = held, outcome, count_ones(headers[i])
        reception.clean_fragments = kind.fragments - count_ones(lost[i] >> kind.headers)
    pool[0], pool[1] = now, busy


@inline
def _class_of(net: Network, frames: Array, i: int) -> int:
    """A frame's class. Where there is only one, this spares fetching the frame from memory."""
    return unsigned(frames[i].device_class if len(net.classes) > 1 else 0)


@kernel
def _count_headers(net: Network, frames: Array, lost: Array, hits: Array, tolerance: int, received: Array) -> None:
    """Set a bit for each of a frame's headers with at most `tolerance` ticks hit."""
    for i in range(len(frames)):
        headers = net.classes[_class_of(net, frames, i)].headers
        if tolerance == 0:
            received[i] = ~lost[i] & low_bits(headers)
            continue
        phase, edges = frames[i].start & 63, net.edges[frames[i].device_class]
        received[i] = 0
        for k in range(headers):
            received[i] |= int(count_hits(hits[i], phase + edges[k], phase + edges[k + 1]) <= tolerance) << k


@kernel
def _decode(net: Network, frames: Array, lost: Array, hits: Array, published: bool, verdicts: Array) -> None:
    """A payload needs a number of clean fragments."""
    first = 0
    for end in range(1, len(frames) + 1):
        label = _class_of(net, frames, first)
        if end == len(frames) or _class_of(net, frames, end) != label:
            _count_fragments(net.classes[label], net.edges[label], lost[first:end], verdicts[first:end])
            first = end
    for i in range(len(frames) if published else 0):
        kind = net.classes[frames[i].device_class]
        edges = net.edges[frames[i].device_class, kind.headers :]
        _act_early(kind, edges, lost[i] >> kind.headers, hits[i], frames[i].start & 63, verdicts[i])


@inline
def _count_fragments(kind: Any, edges: Array, lost: Array, verdicts: Array) -> None:
    """For successive frames of one class, so that the loop compiles to vector instructions."""
    headers, need, fatal, every = kind.headers, kind.need, kind.fragments - kind.need + 1, low_bits(kind.fragments)
    payload_start, fragment_ticks, frame_end = edges[headers], edges[headers + 1] - edges[headers], kind.ticks
    for i in range(len(lost)):
        hit = lost[i] >> headers
        enough = count_ones(hit) < fatal
        last = nth_one(every ^ hit if enough else hit, need if enough else fatal)
        end = min(frame_end, payload_start + (last + 1) * fragment_ticks)
        verdicts[i].decode_after, verdicts[i].drop_after = end * enough, end * (not enough)


@inline
def _act_early(kind: Any, edges: Array, lost: int, hits: Array, phase: int, verdict: Any) -> None:
    """The published rules decode on a fragment's first tick, and drop on its first hit."""
    clean = ~lost & low_bits(kind.fragments)
    if verdict.drop_after:
        last = nth_one(lost, kind.fragments - kind.need + 1)
        for tick in range(edges[last], edges[last + 1], 64):
            hit = hit_bits(hits, phase + tick, min(64, edges[last + 1] - tick))
            if hit:
                verdict.drop_after = tick + lowest_one(hit) + 1
                break
    if count_ones(clean) >= kind.need - 1:
        for fragment in range(nth_one(clean, kind.need - 1) + 1 if kind.need > 1 else 0, kind.fragments):
            if not hit_bits(hits, phase + edges[fragment], 1):
                verdict.decode_after = edges[fragment] + 1
                return
