"""The two compiled routes behind one door, the memory that they need, and the counting of what they give."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from ..receivers.stream import Site

# The places in `TALLIES` of what is counted besides the outcomes.
MESSAGES, DELIVERED, WAITING, RECOVERED, GHOSTS, UNFINISHED = range(len(OUTCOMES), len(TALLIES))


class Engine:
    """Some gateways, made ready for any number of runs. Replayed frames may be up to `shift_hz` off their frequency."""

    def __init__(self, plan: Plan, gateways: dict[int, Gateway], shift_hz: float = 0) -> None:
        fused = {index: each for index, each in gateways.items() if route_of(plan, each) is Route.FUSED}
        streamed = {index: each for index, each in gateways.items() if index not in fused}
        self._fused = {index: rules_of(each, plan) for index, each in fused.items()}
        self._net = network_of(plan)
        self._shifted: Callable[[Array], Array] | None = None
        self._site: Site | None = None
        if streamed or (fused and plan.has_shifts):
            self._load_channel(plan, streamed, shift_hz)

    def _load_channel(self, plan: Plan, streamed: dict[int, Gateway], shift_hz: float) -> None:
        """Set up what the paper's model does without."""
        from ..channel.scene import scene_of, shifted_obws
        from ..receivers.stream import Site

        scene = scene_of(plan, shift_hz)
        self._net = scene.net
        if plan.has_shifts:
            self._shifted = partial(shifted_obws, scene)
        if streamed:
            self._site = Site(plan, scene, streamed)

    def receive(self, traffic: Traffic, seed: int, run: int, ghosts: Array | None = None) -> Received:
        """Each gateway's receptions of all the frames, in the frames' order.

        A caller that wants only counts gives `ghosts`, to be filled in by gateway and class. Hops that cannot change
        an outcome are then not judged.
        """
        yield from receive_fused(self._net, self._fused, traffic, self._shifted)
        if self._site:
            yield from self._site.receive(traffic, seed, run, ghosts)


def working_bytes(plan: Plan, gateway: Gateway, frames: float, starts: int) -> float:
    """About the most memory that an engine takes, for so many frames spread over so many ticks."""

    def frames_within(ticks: float, more: int) -> float:
        if math.isinf(ticks):
            return frames
        return min(frames, frames * (ticks + 1) / starts + more)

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
            block["row"] = np.arange(done, done + len(block))
        done += len(block)
        yield block


@kernel
def tally(receptions: Array, counts: Array) -> None:
    """Add to the counts by run, class and outcome."""
    for i in range(len(receptions)):
        counts[receptions[i].run, receptions[i].device_class, receptions[i].outcome] += 1
