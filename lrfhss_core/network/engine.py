"""Traffic in, receptions out: the one path behind `simulate` and `sweep`, on both clocks."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._support.checks import Array
from . import cancellation
from .air import NO_FRAMES, air_bytes, collisions, power_of_two
from .decoders import VERDICT, count_headers, decode_by_count, decode_erasures
from .demodulators import Pool, serve
from .records import COUNT, ERASE_BITS, FRAME, MOST_HOPS, RECEPTION, Network, Rules
from .traffic import BLOCK_FRAMES


def receive(
    net: Network, gateways: Sequence[Rules], traffic: Callable[[], Iterator[Array]], outcomes_only: bool = False
) -> Iterator[tuple[int, Array, Array]]:
    """For each gateway's place in the list, each block of frames in turn, with its receptions.

    Every call of `traffic` must give the same blocks. Gateways that see the same collisions share the work.
    With `outcomes_only`, a frame's counts of clean hops may stop short once they no longer matter.
    """
    sharing: dict[float, dict[int, Rules]] = {}
    for index, rules in enumerate(gateways):
        if _goes_by_tick(net, rules):
            yield from ((index, *block) for block in _by_tick(net, rules, traffic(), outcomes_only))
        else:
            sharing.setdefault(rules.bearable, {})[index] = rules
    for bearable, group in sharing.items():
        by_tick = any(rules.tolerance or rules.published or rules.decoder == ERASE_BITS for rules in group.values())
        yield from _by_frame(net, group, collisions(net, traffic(), bearable, by_tick))


def working_bytes(net: Network, gateways: Sequence[Rules], frames: float, starts: int) -> float:
    """About the most memory that `receive` takes, for so many frames spread over so many ticks."""

    def frames_within(ticks: float) -> float:
        return min(frames, frames * (ticks + 1) / starts + 2 * BLOCK_FRAMES)

    def size(rules: Rules) -> float:
        if not _goes_by_tick(net, rules):
            return air_bytes(net, min(frames, BLOCK_FRAMES), rules.bearable > 0)
        each = FRAME.itemsize + cancellation.TRACK.itemsize + net.obws.shape[1] * cancellation.HOP.itemsize
        return 3 * each * frames_within(_memory_ticks(net, rules))  # the ring doubles, by copying

    drawing = 3 * FRAME.itemsize * frames_within(0)
    return drawing + FRAME.itemsize * frames_within(net.longest_frame) + max(map(size, gateways))


def _goes_by_tick(net: Network, rules: Rules) -> bool:
    """Whether a frame's fate can turn on one that starts later, other than by being hit."""
    return rules.sic_window >= 0 or (rules.on_header and len(set(net.classes["headers"])) > 1)


def _by_frame(
    net: Network, gateways: dict[int, Rules], blocks: Iterator[tuple[Array, Array, Array]]
) -> Iterator[tuple[int, Array, Array]]:
    ring = power_of_two(net.longest_frame + 1)
    pools = {index: Pool(np.zeros(ring, np.int64), np.zeros(2, np.int64)) for index in gateways}
    for frames, lost, hits in blocks:
        headers: dict[int, Array] = {}
        verdicts: dict[tuple[int, bool], Array] = {}
        for index, rules in gateways.items():
            if rules.tolerance not in headers:
                headers[rules.tolerance] = np.empty(len(frames), np.int8)
                count_headers(net, frames, lost, hits, rules.tolerance, headers[rules.tolerance])
            if (decoder := (rules.decoder, rules.published)) not in verdicts:
                verdicts[decoder] = _decode(net, rules, frames, lost, hits)
            receptions = np.empty(len(frames), RECEPTION)
            serve(net, rules, pools[index], frames, lost, headers[rules.tolerance], verdicts[decoder], receptions)
            yield index, frames, receptions


def _decode(net: Network, rules: Rules, frames: Array, lost: Array, hits: Array) -> Array:
    verdicts = np.empty(len(frames), VERDICT)
    if rules.decoder == COUNT:
        decode_by_count(net, frames, lost, hits, rules.published, verdicts)
    else:
        scratch = np.zeros((2, MOST_HOPS), np.int64)
        decode_erasures(net, frames, lost, hits, rules.decoder == ERASE_BITS, scratch, verdicts)
    return verdicts


def _memory_ticks(net: Network, rules: Rules) -> float:
    """For how long after its start a frame can still change, or hit a hop that can."""
    return net.longest_frame * (1 + max(0, rules.sic_window)) + 2 * net.longest_hop


def _by_tick(net: Network, rules: Rules, blocks: Iterator[Array], outcomes_only: bool) -> Iterator[tuple[Array, Array]]:
    state = np.zeros(1, cancellation.STATE)
    state["to_cancel"] = cancellation.NOBODY
    rx = cancellation.Receiver(
        net,
        rules,
        outcomes_only,
        state,
        tracks=np.zeros(1, cancellation.TRACK),
        hops=np.zeros((1, net.obws.shape[1]), cancellation.HOP),
        latest=np.full(net.ocws * net.ocw_width, cancellation.NOBODY, np.int64),
        calendar=np.full((power_of_two(net.longest_hop + 1), 2), cancellation.NOBODY, np.int64),
        noise=np.zeros(net.longest_hop),
        scratch=np.zeros(MOST_HOPS, np.int64),
    )
    unsettled: deque[Array] = deque()

    def settled(by: float, run: float) -> Iterator[tuple[Array, Array]]:
        while unsettled and (unsettled[0]["start"][-1] < by or unsettled[0]["run"][-1] < run):
            frames = unsettled.popleft()
            tracks = rx.tracks.take((state["oldest"] + np.arange(len(frames))) % len(rx.tracks))
            state["oldest"] += len(frames)
            yield frames, tracks[list(RECEPTION.names or ())].astype(RECEPTION)

    for block in blocks:
        for first in range(0, len(block), 2048):  # small steps keep the ring in the cache
            unsettled.append(frames := block[first : first + 2048])
            while (state["admitted"] - state["oldest"])[0] + len(frames) > len(rx.tracks):
                # Each frame's place in a ring of twice the size holds one of its two copies.
                rx = rx._replace(tracks=np.tile(rx.tracks, 2), hops=np.tile(rx.hops, (2, 1)))
            cancellation.receive(rx, frames)
            yield from settled(by=state["now"][0] - _memory_ticks(net, rules), run=frames["run"][-1])
    cancellation.receive(rx, NO_FRAMES)
    yield from settled(by=math.inf, run=math.inf)
