"""Which compiled code takes which gateway, the memory that it needs, and the counting of what it gives."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._columns import TALLIES
from .._fast import collisions
from .._fast.drawing import BLOCK_FRAMES
from .._fast.gateway import receive_fused
from .._records import FRAME, Received, Traffic, network_of, rules_of
from .._support.checks import Array
from .._support.compiling import kernel
from ..gateway import OUTCOMES
from ..plan import Plan
from ..route import Route, route_of
from ..settings import Gateway

MESSAGES, DELIVERED, WAITING, RECOVERED, GHOSTS, UNFINISHED = range(len(OUTCOMES), len(TALLIES))


class Engine:
    """Some gateways, made ready for any number of runs. Replayed frames may be up to `shift_hz` off their frequency."""

    def __init__(self, plan: Plan, gateways: dict[int, Gateway], shift_hz: float = 0) -> None:
        self._fused = {
            index: rules_of(each, plan) for index, each in gateways.items() if route_of(plan, each) is Route.FUSED
        }
        self._net, self._shifted, self._site = network_of(plan), None, None
        others = {index: each for index, each in gateways.items() if index not in self._fused}
        if gateways and (plan.has_shifts or others):
            from ..channel.scene import scene_of, shifted_obws
            from ..receivers.stream import Site

            scene = scene_of(plan, shift_hz)
            self._net, self._shifted = scene.net, partial(shifted_obws, scene) if plan.has_shifts else None
            self._site = Site(plan, scene, others) if others else None

    def receive(self, traffic: Traffic, seed: int, run: int, ghosts: Array | None = None) -> Received:
        """Each gateway's receptions of all the frames, in the frames' order.

        A caller that wants only counts gives `ghosts`, to be filled in by gateway and class. Hops that cannot change
        an outcome are then not judged.
        """
        yield from receive_fused(self._net, self._fused, traffic, self._shifted)
        yield from self._site.receive(traffic, seed, run, ghosts) if self._site else ()


def working_bytes(plan: Plan, gateway: Gateway, frames: float, starts: int) -> float:
    """About the most memory that an engine takes, for so many frames spread over so many ticks."""

    def frames_within(ticks: float, more: int) -> float:
        return frames if math.isinf(ticks) else min(frames, frames * (ticks + 1) / starts + more)

    at_hand = frames_within(plan.longest_frame, 2 * BLOCK_FRAMES)
    size = 4 * FRAME.itemsize * at_hand + collisions.working_bytes(network_of(plan), at_hand)
    if route_of(plan, gateway) is Route.FUSED:
        return size
    from ..receivers import stream

    return size + stream.working_bytes(plan, gateway, partial(frames_within, more=4096))


def watched(traffic: Traffic, report: Callable[[int], None], numbered: bool) -> Iterator[Array]:
    """The blocks, with a chance to be interrupted at each, and on request with the rows that `simulate` gives them."""
    done = 0
    for block in traffic():
        report(0)
        if numbered:
            block["row"], done = np.arange(done, done + len(block)), done + len(block)
        yield block


@kernel
def tally(receptions: Array, counts: Array) -> None:
    """Add to the counts by run, class and outcome."""
    for i in range(len(receptions)):
        counts[receptions[i].run, receptions[i].device_class, receptions[i].outcome] += 1
