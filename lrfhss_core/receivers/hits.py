"""The collision rule, with capture: which ticks of a hop are hit.

A tick is hit where the powers of the other hops on its channel add up to more than the hop can bear. Without capture,
it can bear nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.scene import Scene
from .flat import at
from .hop_index import HopIndex, foreign_near, foreign_overlap, slab_of, slabs_around, spots_near, start_of, ticks_after


class HitMeter(NamedTuple):
    """What it takes to count a hop's hit ticks, besides the index."""

    max_interference_ratio: float  # as in `Rules`
    signals: Array  # by class, as in `Scene`
    interference: Array  # scratch, by tick of a hop: the sum of the others' powers
    noise: Array  # scratch, by tick of a hop: the sum of the foreign hops' levels


def hit_meter_for(scene: Scene, index: HopIndex, max_interference_ratio: float) -> HitMeter:
    most_ticks = int(index.tracks["ticks"].max(initial=0))
    return HitMeter(max_interference_ratio, scene.signals, np.empty(most_ticks), np.empty(most_ticks))


@kernel
def count_hit_ticks(meter: HitMeter, index: HopIndex, hit: Array) -> None:
    """Write the number of each hop's hit ticks into `hit`."""
    for h in range(len(hit)):
        ticks = index.hops[h].end - index.hops[h].start
        hit[h] = hit_ticks(meter, index, h, ticks - 1)


@inline
def hit_ticks(meter: HitMeter, index: HopIndex, h: int, allowed: int) -> int:
    """How many ticks of hop `h` are hit, leaving out cancelled hops. Counting stops at more than `allowed`.

    If some ticks are hit, but no more than `allowed`, then `meter.interference` is left with the sum in each tick.

    The hops that it counts get a `victim_reach`. It is safe to stop before the others, because this hop stays lost
    until one of those that were counted is cancelled, and it is then judged again.
    """
    hop = at(index.hops, h)
    start = start_of(index, hop)
    ticks = hop.end - hop.start
    if allowed >= ticks:  # it survives anything, so the crowd around it need not be walked
        return 0
    bearable = hop.power * meter.max_interference_ratio
    sums = meter.interference[:ticks]
    count = 0
    has_sums = False  # most hops are judged without any, so they are cleared only when needed
    if len(index.foreign) > 0 and len(foreign_near(index, hop.frame)) > 0:
        count = _hit_by_foreign(meter, index, hop, bearable)
        has_sums = True

    # In a crowd, a hit is soonest found in the hop's own slab. So the walk starts there, and wraps round.
    first_slab, last_slab = slabs_around(index.buckets, start, ticks)
    low, high = spots_near(index, first_slab, last_slab, hop.channel, 0)
    own_slab, _ = spots_near(index, slab_of(index.buckets, start), last_slab, hop.channel, 0)
    for number in range(own_slab, own_slab + high - low):
        spot = at(index.spots, number if number < high else number - (high - low))
        first = max(ticks_after(spot.start, start), 0)
        end = min(ticks_after(spot.end, start), ticks)
        overlaps = (first < end) & (spot.place == hop.channel) & (spot.hop != h)
        if not overlaps:
            continue
        other = at(index.hops, spot.hop)
        if other.cancelled:
            continue
        other.victim_reach = 1
        if (other.power > bearable) & (end - first > allowed):  # this one is enough by itself
            return end - first
        if not has_sums:
            sums[:] = 0.0
            has_sums = True
        count += _add_power(sums[first:end], other.power, bearable)
        if count > allowed:
            return count
    return count


@inline
def _add_power(sums: Array, power: float, bearable: float) -> int:
    """Add a power to the sums of some ticks. Return how many of them it makes unbearable."""
    count = 0
    for tick in range(len(sums)):
        before = sums[tick]
        sums[tick] = before + power
        if before <= bearable < before + power:
            count += 1
    return count


@inline
def _hit_by_foreign(meter: HitMeter, index: HopIndex, hop: Any, bearable: float) -> int:
    """Start a hop's sums with the foreign hops, and count the ticks that they hit.

    One with a power counts like any other hop. Those with a level add to the noise, and hit the ticks in which they
    take the hop below its sensitivity.
    """
    track = index.tracks[hop.frame]
    sums = meter.interference[: hop.end - hop.start]
    noise = meter.noise[: len(sums)]
    sums[:] = 0.0
    noise[:] = 0.0
    count = 0
    for number in foreign_near(index, hop.frame):
        other = index.foreign[index.foreign_met[number]]
        first, end = foreign_overlap(track, hop, other)
        if first >= end:
            continue
        if not other.level:
            count += _add_power(sums[first:end], other.power, bearable)
            continue
        bearable_noise = hop.power / meter.signals[track.device_class].sensitivity - 1
        for tick in range(first, end):
            noise[tick] += other.level
            if noise[tick] > bearable_noise:
                count += _add_power(sums[tick : tick + 1], np.inf, bearable)
    return count
