"""The soft decoder's view of a hop: its rivals, the SINR of each bit, and the score that these bits add up to."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .._support.bits import lowest_one, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.information import INTERFERENCE_WEIGHT, ONE_BIT, RESIDUE, STEPS, fragment_score, information, leak_curve
from ..channel.scene import SYNC_BITS, Scene
from ..frames import GUARD_BITS
from ..radio.header import SYNC_START
from .air import Air, after, foreign_on, foreign_overlap, slabs_around, spots_near

NEGLIGIBLE = 2.0**-9  # a rival that leaks less than this share of a hop's own power (-27 dB) is left out
_WHOLE = 2.0**30  # interference is added up in whole parts of a hop's power, so that its order does not matter
_DROWNED = 2.0**16  # a share of interference that leaves no information
_FOREIGN = -1
_COARSE = 21  # the bits of a 32-bit float that `Meter.reach` leaves out
_LANES = 8  # spots are sifted eight at a time. For each set of them as bits, the table has those of the set first
_LANE_ORDERS = np.argsort(~np.arange(256)[:, None] >> np.arange(_LANES) & 1, axis=1, kind="stable").astype(np.int32)


class Meter(NamedTuple):
    leak: Array  # by the distance in frequency
    reach: Array  # by the leading bits of a ratio of powers: the distance beyond which less than 1 leaks
    ceiling: float  # no leak is more than this over the fourth power of its distance
    lane_orders: Array
    sifted: Array  # scratch: the numbers of some spots
    rivals: Array  # scratch, in three rows: each rival's hop, and the ticks of the hop at which it starts and ends
    powers: Array  # scratch: what each rival leaks
    changes: Array  # scratch, by tick: how the interference changes. It is all zero between uses


def meter_for(air: Air) -> Meter:
    room = len(air.spots) + len(air.foreign) + _LANES if air.by_frequency else 0
    scratch = (
        np.empty(room, np.int32),
        np.empty((3, room), np.int32),
        np.empty(room, np.float32),
        np.zeros(64, np.int64),
    )
    return Meter(*_leak_and_reach(), _LANE_ORDERS, *scratch)


@cache
def _leak_and_reach() -> tuple[Array, Array, float]:
    leak = np.append(leak_curve(), 0)
    most_beyond = np.maximum.accumulate(leak[::-1])[::-1]
    greatest = (np.arange(1, 1020, dtype=np.uint32) << _COARSE).view(np.float32).astype(float)
    ceiling = 1.001 * float((leak * np.arange(len(leak), dtype=float) ** 4).max())
    return leak.astype(np.float32), np.searchsorted(-most_beyond, -1 / greatest, "right"), ceiling


@inline
def leaked(meter: Meter, snr: float, distance: int) -> float:
    return snr * meter.leak[unsigned(min(abs(distance), len(meter.leak) - 1))]


def _sift_eight(_: Any, arrays: Any, numbers: Any, bound: Any) -> Any:
    """Of eight spots from `number` on, list those before `stop` that overlap a hop and may be loud enough to count.

    They go after the `sifted` ones in the list, whose new length is returned. A spot may count if its SNR times `bound`
    reaches the fourth power of its distance. numba does not vectorise a loop this short, so it is spelt out for LLVM.
    """
    word = ir.IntType(32)
    words, floats = ir.VectorType(word, _LANES), ir.VectorType(ir.FloatType(), _LANES)

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        spots, orders, listed = (
            context.make_array(kind)(context, b, b.extract_value(args[0], k)) for k, kind in enumerate(arrays)
        )
        number, stop, frequency, start, ticks, sifted = (b.extract_value(args[1], k) for k in range(6))

        def spread(value: Any, kind: Any = words) -> Any:
            first = b.insert_element(kind(ir.Undefined), b.trunc(value, word) if kind is words else value, word(0))
            return b.shuffle_vector(first, first, words(0))

        def at(array: Any, place: Any, kind: Any) -> Any:
            return b.bitcast(b.gep(array.data, [place]), kind.as_pointer())

        fields = b.load(at(spots, number, ir.VectorType(word, 4 * _LANES)), align=4)
        times, place, snr = (b.shuffle_vector(fields, fields, words(list(range(k, 4 * _LANES, 4)))) for k in range(3))
        moment = b.shl(spread(start), words(16))
        first, end = (b.ashr(b.sub(each, moment), words(16)) for each in (b.shl(times, words(16)), times))
        apart = b.sitofp(b.sub(place, spread(frequency)), floats)
        square, loudness = b.fmul(apart, apart), b.fmul(b.bitcast(snr, floats), spread(args[2], floats))
        kept = b.and_(b.icmp_signed("<", first, spread(ticks)), b.icmp_signed(">", end, words(0)))
        kept = b.and_(kept, b.fcmp_ordered(">=", loudness, b.fmul(square, square)))
        kept = b.and_(kept, b.icmp_signed("<", words(list(range(_LANES))), spread(b.sub(stop, number))))
        chosen = b.zext(b.bitcast(kept, ir.IntType(_LANES)), sifted.type)
        order = b.load(at(orders, b.mul(chosen, sifted.type(_LANES)), words), align=4)
        b.store(b.add(order, spread(number)), at(listed, sifted, words), align=4)
        return b.add(sifted, b.ctpop(chosen))

    return numba.int64(arrays, numba.types.UniTuple(numba.int64, 6), numba.float32), generate


_sift: Callable[[tuple[Array, ...], tuple[int, ...], Any], int] = intrinsic(_sift_eight)


@inline
def find_rivals(meter: Meter, air: Air, h: int, least: float) -> int:
    """List the hops that leak at least a power of `least` into hop `h`, and the foreign ones. Return how many."""
    hop, count, floor, per_floor = air.hops[unsigned(h)], 0, np.float32(least), np.float32(1.0001 / least)
    start, ticks, frequency = (
        air.moments[unsigned(hop.frame)] + hop.start,
        hop.end - hop.start,
        int(np.int64(hop.frequency)),
    )
    first_slab, last_slab = slabs_around(air, start, ticks)
    arrays, sifted, bound = (air.spots, meter.lane_orders, meter.sifted), 0, np.float32(meter.ceiling * per_floor)
    for slab in range(first_slab, last_slab + 1):
        ratio: Any = np.float32(air.loudest[unsigned(slab)] * per_floor).view(np.uint32) >> _COARSE
        number, stop = spots_near(air, slab, slab, frequency, meter.reach[min(ratio, unsigned(len(meter.reach) - 1))])
        while True:
            sifted, number = _sift(arrays, (number, stop, frequency, start, ticks, sifted), bound), number + _LANES
            if number >= stop:
                break
    for place in range(unsigned(sifted)):
        spot, row = air.spots[np.uint32(meter.sifted[place])], unsigned(count)
        power = leaked(meter, spot.snr, spot.place - frequency)
        # Written in any case and kept by counting it, since a branch here would be mispredicted.
        meter.rivals[1, row], meter.rivals[2, row] = after(spot.start, start), after(spot.end, start)
        meter.rivals[0, row], meter.powers[row] = spot.hop, power
        count += (power >= floor) & (spot.hop != h)
    if len(air.foreign):
        for number in foreign_on(air, hop.frame):
            other = air.foreign[air.foreign_met[number]]
            first, end = foreign_overlap(air.tracks[unsigned(hop.frame)], hop, other)
            if first < end:  # it counts as noise, so without the weight that a rival is given
                meter.rivals[0, count], meter.rivals[1, count], meter.rivals[2, count] = _FOREIGN, first, end
                meter.powers[count], count = other.level / INTERFERENCE_WEIGHT, count + 1
    return count


@inline
def score_of(scene: Scene, meter: Meter, air: Air, h: int, label: int, cancelling: bool) -> int:
    """A fragment's score, or a header's information if its sync word is found. Both are in parts of a bit."""
    hop = air.hops[unsigned(h)]
    count = find_rivals(meter, air, h, hop.snr * NEGLIGIBLE)
    for number in range(count * cancelling):
        if meter.rivals[0, number] != _FOREIGN:
            other = air.hops[unsigned(meter.rivals[0, number])]
            meter.powers[number] *= RESIDUE if other.cancelled else 1.0
            other.blame = max(other.blame, abs(other.frequency - hop.frequency) // STEPS + 1)
    if not hop.is_header:
        heard = _span(meter, scene.curve, GUARD_BITS, hop.bits, hop.snr, count)
        return fragment_score(scene.scores[label], heard, hop.bits)
    sync = _span(meter, scene.curve, SYNC_START, SYNC_BITS, hop.snr, count)
    return 0 if sync < scene.signals[label].sync_needs else sync + _around_sync(scene, meter, hop.snr, count)


@inline
def is_received(signal: Any, score: int, best_before: int) -> bool:
    """Whether a header is decoded, alone or with the best copy before it."""
    together = (score > 0) & (best_before > 0) & (score + best_before >= signal.pair_needs)
    return (score >= signal.header_needs) | together


@inline
def _around_sync(scene: Scene, meter: Meter, snr: float, count: int) -> int:
    """The information in a header's coded bits, half of which lie on each side of the sync word."""
    half, curve = SYNC_START - GUARD_BITS, scene.curve
    before = _span(meter, curve, GUARD_BITS, half, snr, count)
    return before + _span(meter, curve, SYNC_START + SYNC_BITS, half, snr, count)


@inline
def _span(meter: Meter, curve: Array, first_bit: int, bits: int, snr: float, count: int) -> int:
    """The information in up to 62 successive bits of a hop.

    The SINR changes only where a rival starts or ends, so those ticks are marked in a word and visited in turn.
    """
    changes, marks, noise = meter.changes, 1 << bits, 1 / snr
    for number in range(unsigned(count)):
        share = int(min(meter.powers[number] * noise, _DROWNED) * _WHOLE)
        first = min(max(meter.rivals[1, number] - first_bit, 0), bits)
        end = min(max(meter.rivals[2, number] - first_bit, 0), bits)
        changes[unsigned(first)] += share
        changes[unsigned(end)] -= share
        marks |= 1 << first | 1 << end
    total, at, level, changes[0], marks = 0.0, 0, changes[0], 0, marks & ~1
    while marks:
        tick = lowest_one(marks)
        total += (tick - at) * information(curve, noise + level * (INTERFERENCE_WEIGHT / _WHOLE))
        level, at, marks = level + changes[unsigned(tick)], tick, marks & marks - 1
        changes[unsigned(tick)] = 0
    return int(total * ONE_BIT)


@kernel
def mark_the_weak(scene: Scene, tracks: Array, hops: Array) -> None:
    """Mark the frames that the soft decoder would lose even alone. Under any decoder, nothing is heard of them.

    A hop that already has a score in `heard`, from a user's own third stage, counts with no less than that.
    """
    for track in tracks:
        label, signal = track.device_class, scene.signals[track.device_class]
        headers, best = track.headers_needed, 0
        needs = signal.payload_needs * (track.bits_left / scene.net.classes[label].coded_bits)
        snr, bits, score = 0.0, 0, 0
        for hop in hops[track.first : track.first + track.hops]:
            if hop.is_header and headers:
                each = ONE_BIT * information(scene.curve, 1 / hop.snr)
                found = int(each * hop.bits) * (each * SYNC_BITS >= signal.sync_needs)
                found = max(found, hop.heard)
                headers, best = headers - is_received(signal, found, best), max(best, found)
            elif not hop.is_header:
                if hop.snr != snr or hop.bits != bits:  # without fading, most fragments are alike
                    snr, bits = hop.snr, hop.bits
                    heard = int(ONE_BIT * information(scene.curve, 1 / hop.snr) * bits)
                    score = fragment_score(scene.scores[label], heard, bits)
                needs -= max(score, hop.heard)
            if headers == 0 and needs <= 0:
                break
        track.too_weak = (needs > 0) | ((headers > 0) & (track.headers_needed <= track.headers))


@kernel
def score_given(scene: Scene, tracks: Array, hops: Array, mean: Array, sync_mean: Array) -> None:
    """Give each hop the score of this mean information in its bits and in its sync word. It undoes `measure`."""
    for track in tracks:
        label = track.device_class
        for h in range(track.first, track.first + track.hops):
            hop = hops[h]
            heard = round(mean[h] * hop.bits * ONE_BIT)
            if not hop.is_header:
                hop.heard = fragment_score(scene.scores[label], heard, hop.bits)
            elif round(sync_mean[h] * SYNC_BITS * ONE_BIT) >= scene.signals[label].sync_needs:
                hop.heard = heard


@kernel
def measure(scene: Scene, meter: Meter, air: Air, sinr_db: Array, mean: Array, sync_mean: Array) -> None:
    """For each hop: its SINR, and the mean information in its bits and in its sync word."""
    for h in range(len(air.hops)):
        hop, sync = air.hops[h], np.nan
        count = find_rivals(meter, air, h, hop.snr * NEGLIGIBLE)
        if hop.is_header:
            sync = _span(meter, scene.curve, SYNC_START, SYNC_BITS, hop.snr, count)
            heard = sync + _around_sync(scene, meter, hop.snr, count)
        else:
            heard = _span(meter, scene.curve, GUARD_BITS, hop.bits, hop.snr, count)
        mean[h], sync_mean[h] = heard / (hop.bits * ONE_BIT), sync / (SYNC_BITS * ONE_BIT)
        # A high SINR also turns on rivals that are too faint to cost information.
        noise, ticks, per_signal = 1.0 / hop.snr, hop.end - hop.start, np.float32(1) / hop.snr
        for number in range(find_rivals(meter, air, h, min(hop.snr, 1) * NEGLIGIBLE)):
            other, first, end = meter.rivals[0, number], meter.rivals[1, number], meter.rivals[2, number]
            share = meter.powers[number] * per_signal * (INTERFERENCE_WEIGHT if other == _FOREIGN else 1)
            noise += share * (min(end, ticks) - max(first, 0)) / ticks
        sinr_db[h] = -10 * np.log10(noise)
