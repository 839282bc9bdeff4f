"""The phase of GMSK, which the transmitter and the canceller share.

A 1 turns the phase forward by a quarter turn and a 0 turns it back. A Gaussian filter, whose bandwidth times the
length of a bit is 1, rounds the corners. It spreads each turn over less than half a bit on either side.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline

_SPREAD = math.sqrt(math.log(2)) / (2 * math.pi)  # the filter's standard deviation, in bits
_POINTS = 512


def _rounding(distance: float) -> float:
    """By how much a unit ramp, once filtered, lies above the ramp itself at this distance from its corner."""
    x = distance / _SPREAD
    return _SPREAD * (math.exp(-x * x / 2) / math.sqrt(2 * math.pi) - x * math.erfc(x / math.sqrt(2)) / 2)


_ROUNDING = np.array([_rounding(point / _POINTS) for point in range(_POINTS + 1)])


def course_of(bits: Array) -> Array:
    """The phase in cycles at each boundary between bits, before the corners are rounded."""
    return np.concatenate([[0], np.cumsum(bits / 2 - 0.25)])


@inline
def phase_at(course: Array, time: float) -> float:
    """The phase in cycles at a time in bits. Before the first bit and after the last, the carrier is plain."""
    last = len(course) - 1
    corner = min(max(math.floor(time + 0.5), 0), last)
    before = course[corner] - course[max(corner - 1, 0)]
    after = course[min(corner + 1, last)] - course[corner]
    distance = time - corner
    rounding = _ROUNDING[min(int(abs(distance) * _POINTS + 0.5), _POINTS)]
    return course[corner] + distance * (after if distance > 0 else before) + (after - before) * rounding
