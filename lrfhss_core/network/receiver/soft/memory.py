"""What the tick engine remembers for the soft decoder: each hop's rivals, so that it can be judged again.

Rivals are numbered from 1, hop after hop, and live in a ring. When a hop is first judged, each of its rivals is linked
into a list that starts at the rival frame's `blamed`. Cancelling that frame then finds the hops that gain by it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._support.bits import unsigned
from ...._support.checks import Array
from ...._support.compiling import inline, kernel, record
from ....channel.information import RESIDUE
from ...settings.records import Network
from .air import NEGLIGIBLE, RIVAL, Air, find_rivals
from .decoder import Meter, new_meter

UNLINKED = -1
# As `air.RIVAL`, with the numbers of the rival's frame, of the hop that it disturbs, and of the next in its list.
KEPT = record(frame="i8", victim="i8", next="i8", share="f4", first="i2", end="i2")
RIVALS_OF = record(first="i8", count="i4", noise="f8")


class Memory(NamedTuple):
    hops: Array  # by frame, in a ring as long as the engine's, and by hop: a RIVALS_OF
    kept: Array
    total: Array  # one number: that of the next rival
    rivals: Array  # scratch
    meter: Meter
    residue: float


def new_memory(net: Network) -> Memory:
    hops = np.zeros((1, net.obws.shape[1]), RIVALS_OF)
    return Memory(hops, np.zeros(1, KEPT), np.ones(1, np.int64), np.zeros(1, RIVAL), new_meter(), RESIDUE)


def memory_bytes(net: Network, frames_on_air: float) -> float:
    """For one frame, about. A rival counts within some two OBWs, and during twice a hop's time."""
    rivals = 8 * frames_on_air / (net.ocws * (net.ocw_width - 2 * net.margin))
    return net.obws.shape[1] * (RIVALS_OF.itemsize + rivals * KEPT.itemsize)


def remember(net: Network, memory: Memory, air: Air, ring: int, oldest: int, admitted: int) -> Memory:
    """The memory, with the rivals of the stretch whose first frame is to have the number `admitted`."""
    if len(memory.hops) < ring:  # as in the engine's own rings, each place then holds one of its copies
        memory = memory._replace(hops=np.tile(memory.hops, (ring // len(memory.hops), 1)))
    if len(memory.rivals) < len(air.rivals):
        memory = memory._replace(rivals=np.empty_like(air.rivals))
    needed = memory.hops["first"][oldest % ring, 0] if oldest < admitted else memory.total[0]
    done = air.first
    while (done := _keep(net, air, memory, done, admitted - air.first, needed)) < air.end:
        memory = memory._replace(kept=np.tile(memory.kept, 2))
    return memory


@inline
def rivals_of(memory: Memory, hop: int) -> Any:
    return memory.hops[unsigned(hop >> 6 & (len(memory.hops) - 1)), hop & 63]


@inline
def kept_rival(memory: Memory, number: int) -> Any:
    return memory.kept[unsigned(number & (len(memory.kept) - 1))]


@kernel
def _keep(net: Network, air: Air, memory: Memory, first: int, shift: int, needed: int) -> int:
    """Keep the rivals of the frames from `first` on, while the ring has room; return the frame that is next."""
    for i in range(first, air.end):
        total = memory.total[0]
        for k in range(net.classes[air.frames[i].device_class].hops):
            hop, number = air.hops[i, k], 64 * (i + shift) + k
            count = 0 if air.frames[i].too_weak else find_rivals(net, air, hop, hop.power * NEGLIGIBLE)
            if total + count - needed > len(memory.kept):
                return i
            own = rivals_of(memory, number)
            own.first, own.count, own.noise = total, count, 1 / hop.power
            for rival in air.rivals[:count]:
                kept = kept_rival(memory, total)
                kept.frame, kept.victim, kept.next = rival.frame + shift, number, UNLINKED
                kept.share, kept.first, kept.end = rival.share, rival.first, rival.end
                total += 1
        memory.total[0] = total
    return air.end
