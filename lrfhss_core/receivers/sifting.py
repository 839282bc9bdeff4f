"""A quick first test of which spots can be a hop's rivals, on eight spots at once.

numba does not vectorise a loop this short, so the test is spelt out for LLVM. In plain Python it would read:

    for number in range(first, min(first + 8, end)):
        spot = spots[number]
        overlaps = ticks_after(spot.start, start) < ticks and ticks_after(spot.end, start) > 0
        may_be_loud = spot.snr * bound >= (spot.place - frequency) ** 4
        if overlaps and may_be_loud:
            sifted[count] = number
            count += 1
    return count
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .._support.checks import Array

LANES = 8
_WORD = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_SPOT_WORDS = 4  # its two times, its place, its SNR and its hop


def lane_orders() -> Array:
    """For each set of lanes, given as the bits of a row's number: the lanes in the set, and then the others."""
    sets = np.arange(2**LANES)[:, None]
    in_set = (sets >> np.arange(LANES)) & 1
    return np.argsort(1 - in_set, axis=1, kind="stable").astype(np.int32)


def _sift_eight(
    _: Any,
    spots: Any,
    orders: Any,
    sifted: Any,
    count: Any,
    first: Any,
    end: Any,
    frequency: Any,
    start: Any,
    ticks: Any,
    bound: Any,
) -> Any:
    """The types of the call, and what writes its code. `orders` is the table of `lane_orders`."""
    whole_numbers = [numba.int64] * 6
    return numba.int64(spots, orders, sifted, *whole_numbers, numba.float32), _write_code


def _write_code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    spots, orders, sifted = (context.make_array(signature.args[k])(context, builder, args[k]) for k in range(3))
    count, first, end, frequency, start, ticks, bound = args[3:]

    times, places, snrs = _load_spots(builder, spots, first)
    overlaps = _overlaps(builder, times, start, ticks)
    may_be_loud = _may_be_loud(builder, places, snrs, frequency, bound)
    spots_left = _in_each_lane(builder, builder.sub(end, first))
    before_end = builder.icmp_signed("<", _WORDS(list(range(LANES))), spots_left)
    kept = builder.and_(builder.and_(overlaps, may_be_loud), before_end)

    # All eight numbers are stored, with the kept ones first. The next call overwrites the others.
    kept_bits = builder.zext(builder.bitcast(kept, ir.IntType(LANES)), count.type)
    row = builder.mul(kept_bits, count.type(LANES))
    lanes = builder.load(_address(builder, orders, row, _WORDS), align=4)
    numbers = builder.add(lanes, _in_each_lane(builder, first))
    builder.store(numbers, _address(builder, sifted, count, _WORDS), align=4)
    return builder.add(count, builder.ctpop(kept_bits))


def _load_spots(builder: Any, spots: Any, first: Any) -> list[Any]:
    """Three vectors: the times, the places and the SNRs of eight spots."""
    size = _SPOT_WORDS * LANES
    words = builder.load(_address(builder, spots, first, ir.VectorType(_WORD, size)), align=4)
    fields = [_WORDS(list(range(field, size, _SPOT_WORDS))) for field in range(3)]
    return [builder.shuffle_vector(words, words, field) for field in fields]


def _overlaps(builder: Any, times: Any, start: Any, ticks: Any) -> Any:
    """A word of `times` has a spot's start in its lower half, and its end in its upper half."""
    half = _WORDS(16)
    hop_start = builder.shl(_in_each_lane(builder, start), half)
    # Subtracting in the upper half wraps round at 2¹⁶, as `ticks_after` does.
    starts_after = builder.ashr(builder.sub(builder.shl(times, half), hop_start), half)
    ends_after = builder.ashr(builder.sub(times, hop_start), half)
    starts_in_time = builder.icmp_signed("<", starts_after, _in_each_lane(builder, ticks))
    ends_in_time = builder.icmp_signed(">", ends_after, _WORDS(0))
    return builder.and_(starts_in_time, ends_in_time)


def _may_be_loud(builder: Any, places: Any, snrs: Any, frequency: Any, bound: Any) -> Any:
    distance = builder.sitofp(builder.sub(places, _in_each_lane(builder, frequency)), _FLOATS)
    square = builder.fmul(distance, distance)
    loudness = builder.fmul(builder.bitcast(snrs, _FLOATS), _repeated(builder, bound, _FLOATS))
    return builder.fcmp_ordered(">=", loudness, builder.fmul(square, square))


def _in_each_lane(builder: Any, whole_number: Any) -> Any:
    return _repeated(builder, builder.trunc(whole_number, _WORD), _WORDS)


def _repeated(builder: Any, value: Any, vector_type: Any) -> Any:
    in_lane_0 = builder.insert_element(vector_type(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(in_lane_0, in_lane_0, _WORDS(0))


def _address(builder: Any, array: Any, place: Any, vector_type: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [place]), vector_type.as_pointer())


sift_eight: Callable[..., int] = intrinsic(_sift_eight)
