"""The fast engine. It finds all the collisions of a frame at once, judges the frame, and then offers it to the pool."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._support.checks import Array
from ..settings.records import COUNT, ERASE_BITS, RECEPTION, SOFT, VERDICT, Heard, Network, Rules
from ..traffic.draw import BLOCK_FRAMES
from .cells import air_bytes, frame_columns
from .collisions import collisions
from .decoders import count_headers, decode_by_count
from .demodulators import idle_pool, serve
from .erasure_decoder import decode_erasures
from .soft.air import stretch_bytes
from .soft.decoder import hear_softly, without_the_weak


def receive(
    net: Network, gateways: dict[int, Rules], traffic: Callable[[], Iterator[Array]], outcomes_only: bool
) -> Iterator[tuple[int, Array, Array]]:
    pools = {index: idle_pool(net) for index in gateways}
    for index, heard in hear(net, gateways, traffic, outcomes_only):
        receptions = np.zeros(len(heard.frames), RECEPTION)
        serve(net, gateways[index], pools[index], heard, receptions)
        yield index, heard.frames, receptions


def hear(
    net: Network, gateways: dict[int, Rules], traffic: Callable[[], Iterator[Array]], outcomes_only: bool = False
) -> Iterator[tuple[int, Heard]]:
    """For each gateway, what it hears of each block in turn. Gateways share each step that they do alike."""
    soft = [index for index, rules in gateways.items() if rules.decoder == SOFT]
    for heard in hear_softly(net, traffic(), outcomes_only) if soft else ():
        yield from ((index, heard) for index in soft)
    gateways = {index: rules for index, rules in gateways.items() if index not in soft}
    for ratio in {rules.max_interference_ratio for rules in gateways.values()}:
        alike = {index: rules for index, rules in gateways.items() if rules.max_interference_ratio == ratio}
        by_tick = any(rules.tolerance or rules.published or rules.decoder == ERASE_BITS for rules in alike.values())
        for frames, lost, hits in collisions(net, traffic(), ratio, by_tick):
            headers: dict[int, Array] = {}
            verdicts: dict[tuple[int, bool], Array] = {}
            for index, rules in alike.items():
                if rules.tolerance not in headers:
                    headers[rules.tolerance] = np.empty(len(frames), np.int8)
                    count_headers(net, frames, lost, hits, rules.tolerance, headers[rules.tolerance])
                if (decoder := (rules.decoder, rules.published)) not in verdicts:
                    verdicts[decoder] = _decode(net, rules, frames, lost, hits)
                yield index, without_the_weak(net, Heard(frames, lost, headers[rules.tolerance], verdicts[decoder]))


def working_bytes(net: Network, rules: Rules, frames_within: Callable[[float], float]) -> float:
    if rules.decoder == SOFT:
        return stretch_bytes(net, frames_within(6 * net.longest_frame))
    hits = 2 * 8 * min(frames_within(0), BLOCK_FRAMES) * frame_columns(net)
    by_lane = (32 + net.obws[0].nbytes * (net.margin > 0)) * frames_within(net.longest_frame)
    return air_bytes(net, rules.max_interference_ratio > 0) + hits + by_lane


def _decode(net: Network, rules: Rules, frames: Array, lost: Array, hits: Array) -> Array:
    verdicts = np.empty(len(frames), VERDICT)
    if rules.decoder == COUNT:
        decode_by_count(net, frames, lost, hits, rules.published, verdicts)
    else:
        decode_erasures(net, frames, lost, hits, rules.decoder == ERASE_BITS, verdicts)
    return verdicts
