"""The gateway, a block of frames at a time. The compiled twin of stage 4, `gateway.decode` and `gateway.serve`.

Many gateways share one pass over the air, and each step that they do alike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._records import COUNT, ERASE_BITS, RECEPTION, Network, Received, Rules, Traffic, release
from .._support.bits import count_ones, power_of_two, ring_place
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..gateway import DISCARDED
from .collisions import HitBlock, collisions
from .counting import counted_verdicts, received_headers
from .lanes import Shifted

_OCCUPANCY = record(now="i8", busy="i8")  # a tick, and how many demodulators are in use then


class HeardBlock(NamedTuple):
    """What a gateway can hear of a block of frames, before it gives any of them a demodulator."""

    frames: Array
    lost: Array  # by frame: a bit for each hop that is hit
    headers: Array  # by frame: a bit for each one that is received
    verdicts: Array  # by frame: a `counting.VERDICT`


class _Demodulators(NamedTuple):
    """A gateway's pool, as one block of frames leaves it to the next."""

    occupancy: Array  # a single record
    releases: Array  # a ring, longer than any frame: how many demodulators come free at each tick


def receive_fused(net: Network, gateways: dict[int, Rules], traffic: Traffic, shifted: Shifted | None) -> Received:
    """Each gateway's number with its receptions of each block in turn."""
    pools = {number: _idle_pool(net) for number in gateways}
    for number, heard in hear_fused(net, gateways, traffic, shifted):
        receptions = np.empty(len(heard.frames), RECEPTION)
        _serve(net, gateways[number], pools[number], heard, receptions)
        yield number, receptions


def hear_fused(
    net: Network, gateways: dict[int, Rules], traffic: Traffic, shifted: Shifted | None = None
) -> Iterator[tuple[int, HeardBlock]]:
    """Each gateway's number with what it hears of each block in turn."""
    for ratio in {rules.max_interference_ratio for rules in gateways.values()}:
        # Gateways that capture alike find the same hits.
        alike = {number: rules for number, rules in gateways.items() if rules.max_interference_ratio == ratio}
        by_tick = any(_looks_at_ticks(rules) for rules in alike.values())
        for block in collisions(net, traffic(), shifted, by_tick, ratio):
            yield from _hear_block(net, alike, block)


def _looks_at_ticks(rules: Rules) -> bool:
    """Whether a gateway needs to know which ticks of a hop are hit, and not only whether any is."""
    return rules.tolerance > 0 or rules.published or rules.decoder == ERASE_BITS


def _hear_block(net: Network, gateways: dict[int, Rules], block: HitBlock) -> Iterator[tuple[int, HeardBlock]]:
    tolerances = {rules.tolerance for rules in gateways.values()}
    decodings = {(rules.decoder, rules.published) for rules in gateways.values()}
    headers = {tolerance: received_headers(net, block, tolerance) for tolerance in tolerances}
    verdicts = {decoding: _verdicts(net, block, *decoding) for decoding in decodings}
    for number, rules in gateways.items():
        decoding = (rules.decoder, rules.published)
        yield number, HeardBlock(block.frames, block.lost, headers[rules.tolerance], verdicts[decoding])


def _verdicts(net: Network, block: HitBlock, decoder: int, published: bool) -> Array:
    if decoder == COUNT:
        return counted_verdicts(net, block, published)
    from .erasures import erasure_verdicts  # not at the top: the paper's gateway needs nothing of the real code

    return erasure_verdicts(net, block, by_bit=decoder == ERASE_BITS)


def _idle_pool(net: Network) -> _Demodulators:
    ring_size = power_of_two(net.longest_frame + 1)
    return _Demodulators(np.zeros(1, _OCCUPANCY), np.zeros(ring_size, np.int64))


@kernel
def _serve(net: Network, rules: Rules, pool: _Demodulators, heard: HeardBlock, receptions: Array) -> None:
    """Give each frame a demodulator if one is free. The frames ask for one in their order."""
    now = pool.occupancy[0].now
    busy = pool.occupancy[0].busy
    for i in range(len(heard.frames)):
        frame = heard.frames[i]
        verdict = heard.verdicts[i]
        kind = net.classes[frame.device_class]
        has_header = (heard.headers[i] > 0) | (kind.headers == 0)  # a frame may be sent without headers
        asks_after = kind.header_ticks if rules.on_header else 0
        released_after, outcome = release(
            rules, kind.ticks, has_header, kind.header_ticks, verdict.decode_after, verdict.drop_after
        )
        held = released_after - asks_after

        if rules.demodulators:
            asked = frame.start + asks_after
            busy = _still_busy(pool.releases, busy, now, asked)
            now = asked
            if (busy == rules.demodulators) & (held > 0):
                outcome = DISCARDED
                held = 0
            taken = int(held > 0)
            busy += taken
            pool.releases[ring_place(now + held, len(pool.releases))] += taken

        reception = receptions[i]
        reception.run = frame.run
        reception.device_class = frame.device_class
        reception.held = held
        reception.outcome = outcome
        reception.headers_received = count_ones(heard.headers[i])
        reception.clean_fragments = kind.fragments - count_ones(heard.lost[i] >> kind.headers)
    pool.occupancy[0].now = now
    pool.occupancy[0].busy = busy


@inline
def _still_busy(releases: Array, busy: int, now: int, until: int) -> int:
    """Free the demodulators that are due after `now` and by `until`, and count those that remain in use."""
    while now < until and busy:
        now += 1
        place = ring_place(now, len(releases))
        busy -= releases[place]
        releases[place] = 0
    return busy
