"""A hop's *rivals* under the soft decoder: the hops that are on air with it and leak enough power into it to count."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, record
from ..channel.information import INTERFERENCE_WEIGHT, leak_curve
from .flat import at
from .hop_index import HopIndex, foreign_near, foreign_overlap, slabs_around, spots_near, start_of, ticks_after
from .sifting import LANES, lane_orders, sift_eight

NEGLIGIBLE = 2.0**-9  # a rival that leaks less than this share of a hop's own power (-27 dB) is left out
FOREIGN_RIVAL = -1
_RIVAL = record(
    hop="i4",  # its place, or `FOREIGN_RIVAL`
    start="i4",  # in ticks from the start of the hop that it disturbs
    end="i4",
    power="f4",  # what it leaks, as a ratio to the noise
)
# A ratio of powers is looked up by the leading bits of its 32-bit float. That gives four *levels* to each doubling.
_DROPPED_BITS = 21
_LEVELS = 1019  # all the finite ones


class LeakMeter(NamedTuple):
    """What it takes to find a hop's rivals and add up their interference, besides the index."""

    leak: Array  # by the distance in frequency: the share of a hop's power that leaks
    reach: Array  # by the level of a power: the distance beyond which it leaks less than 1
    ceiling: float  # no leak is more than this over the fourth power of its distance
    lane_orders: Array  # for `sift_eight`
    sifted: Array  # scratch: the places of the spots that passed the sieve
    rivals: Array  # scratch: what `find_rivals` found last
    changes: Array  # scratch, by tick: how the interference changes. It is all zero between uses


def leak_meter_for(index: HopIndex) -> LeakMeter:
    room = len(index.spots) + len(index.foreign) + LANES if index.by_frequency else 0
    scratch = np.empty(room, np.int32), np.empty(room, _RIVAL), np.zeros(64, np.int64)
    return LeakMeter(*_tables(), *scratch)


@cache
def _tables() -> tuple[Array, Array, float, Array]:
    """The fields of a `LeakMeter` that never change."""
    leak = np.append(leak_curve(), 0)
    most_from_here_on = np.maximum.accumulate(leak[::-1])[::-1]
    next_levels = np.arange(1, _LEVELS + 1, dtype=np.uint32)
    greatest_ratios = (next_levels << _DROPPED_BITS).view(np.float32).astype(float)
    reach = np.searchsorted(-most_from_here_on, -1 / greatest_ratios, "right")
    distances = np.arange(len(leak), dtype=float)
    ceiling = 1.001 * float((leak * distances**4).max())
    return leak.astype(np.float32), reach, ceiling, lane_orders()


@inline
def leaked(leak: Array, snr: float, distance: int) -> float:
    """The power that a hop of this SNR leaks into one at a distance in frequency."""
    return snr * at(leak, min(abs(distance), len(leak) - 1))


@inline
def find_rivals(meter: LeakMeter, index: HopIndex, h: int, least: float) -> int:
    """Fill `meter.rivals` with hops that leak at least `least` into hop `h`, and foreign ones. Return how many."""
    hop = at(index.hops, h)
    start = start_of(index, hop)
    frequency = hop.frequency
    floor = np.float32(least)
    sifted = _sift_spots(meter, index, hop, least)
    count = 0
    for number in meter.sifted[:sifted]:
        spot = at(index.spots, number)
        power = leaked(meter.leak, spot.snr, spot.place - frequency)
        # It is written in any case and kept by being counted, since a branch here would often be mispredicted.
        rival = at(meter.rivals, count)
        rival.hop = spot.hop
        rival.start = ticks_after(spot.start, start)
        rival.end = ticks_after(spot.end, start)
        rival.power = power
        is_rival = (power >= floor) & (spot.hop != h)
        count += int(is_rival)
    if len(index.foreign):
        count = _add_foreign(index, hop, meter.rivals, count)
    return count


@inline
def _sift_spots(meter: LeakMeter, index: HopIndex, hop: Any, least: float) -> int:
    """Fill `meter.sifted` with all the spots that could be a hop's rivals, and a few others. Return how many."""
    start = start_of(index, hop)
    ticks = hop.end - hop.start
    frequency = hop.frequency
    per_least = np.float32(1.0001 / least)  # a little more, so that rounding loses no rival
    bound = np.float32(meter.ceiling * per_least)
    count = 0
    first_slab, last_slab = slabs_around(index.buckets, start, ticks)
    for slab in range(first_slab, last_slab + 1):
        reach = meter.reach[_level_of(at(index.loudest, slab) * per_least)]
        first, end = spots_near(index, slab, slab, frequency, reach)
        while True:  # most runs take one turn, and trying an empty one costs less than a branch
            count = sift_eight(
                index.spots, meter.lane_orders, meter.sifted, count, first, end, frequency, start, ticks, bound
            )
            first += LANES
            if first >= end:
                break
    return count


@inline
def _level_of(ratio: float) -> int:
    bits = np.int64(np.float32(ratio).view(np.uint32))
    return min(int(bits >> _DROPPED_BITS), _LEVELS - 1)


@inline
def _add_foreign(index: HopIndex, hop: Any, rivals: Array, count: int) -> int:
    """List the foreign hops that cover a hop after its first `count` rivals. Return how many there are then."""
    for number in foreign_near(index, hop.frame):
        other = index.foreign[index.foreign_met[number]]
        first, end = foreign_overlap(index.tracks[hop.frame], hop, other)
        if first < end:
            rival = rivals[count]
            rival.hop = FOREIGN_RIVAL
            rival.start = first
            rival.end = end
            rival.power = other.level / INTERFERENCE_WEIGHT  # it counts as noise, so the weight has to cancel out
            count += 1
    return count
