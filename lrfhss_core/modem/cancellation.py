"""The last stage: a decoded frame is rebuilt and subtracted from the channels, which uncovers the frames below it.

Each hop's complex gain is a cubic in time, fitted by weighted least squares. The higher terms are held back by a prior,
so that they follow a real carrier's wobble where the hop is clear, and do not soak up other frames where it is not.
Throughout, `course` is the frame's phase as `course_of` gives it, and `origin` is the time of its first bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from .channels import PER_BIT, SPACING, centre, channel_of, compiled_response, power, turn
from .frames import Frame
from .symbols import read_hop
from .waveform import course_of, phase_at

# A real radio sends plain carrier before its first bit, and retunes in the middle of each hop's first bit.
_PREAMBLE_BITS = 2.9
_OVERRUN_BITS = 0.4  # for which a hop goes on after its last bit
_LATE_BITS = 0.65  # by which the next one starts late
_SPREADS = np.array([10.0, 0.15, 0.08, 0.03])  # of the gain's Legendre terms, as shares of the amplitude
_TERMS = len(_SPREADS)


class Replica(NamedTuple):
    """What was subtracted, so that it can be put back and fitted afresh."""

    hops: Array
    course: Array
    gains: Array  # for each hop, the weights of the Legendre terms
    has_preamble: bool
    retunes_late: bool


def subtract(bank: Array, floors: Array, frame: Frame) -> Replica:
    """Fit a decoded frame to the channels, and take it out of them."""
    hops = frame.sent_hops.copy()
    signs = frame.signs[frame.first_hop :]
    bits = signs[:, 1:] == signs[:, :-1]
    is_sent = np.arange(bits.shape[1]) < hops["bits"][:, None]  # the rest of each row is padding
    course = course_of(bits[is_sent])

    gains = np.zeros((len(hops), _TERMS), np.complex128)
    has_preamble, retunes_late = _fit(bank, floors, hops, course, frame.amplitude, gains)
    replica = Replica(hops, course, gains, has_preamble, retunes_late)
    _add_replica(bank, replica, -1.0)
    return replica


def put_back(bank: Array, replica: Replica) -> None:
    """Undo `subtract`."""
    _add_replica(bank, replica, 1.0)


@kernel(allocates=True, fastmath=True)
def _fit(bank: Array, floors: Array, hops: Array, course: Array, amplitude: float, gains: Array) -> tuple[bool, bool]:
    """Fill `gains`, and say whether the frame has a preamble and whether it retunes late, as a real radio does."""
    origin = hops[0]["start"]
    for_preamble = 0.0  # the evidence for each
    for_late = 0.0
    for row in range(len(hops)):
        hop = hops[row]
        if not 0 <= channel_of(bank, hop["frequency"]) < len(bank):
            continue
        _, weights = read_hop(bank, floors, hop, amplitude)
        gain = gains[row]
        gain[:] = _fitted_gain(bank, hop, course, origin, weights, amplitude)

        start = hop["start"]
        end = start + hop["bits"]
        if row == 0:
            for_preamble = _presence(bank, hop, course, origin, gain, start - _PREAMBLE_BITS, start)
        else:
            for_late -= weights[1] * _presence(bank, hop, course, origin, gain, start, start + _LATE_BITS)
        for_late += weights[-1] * _presence(bank, hop, course, origin, gain, end, end + _OVERRUN_BITS)
    return for_preamble > 0, for_late > 0


@kernel(allocates=True, fastmath=True)
def _fitted_gain(bank: Array, hop: Any, course: Array, origin: float, weights: Array, amplitude: float) -> Array:
    """The Legendre terms of one hop's gain, from the normal equations of least squares."""
    start = hop["start"]
    target = np.zeros(_TERMS, np.complex128)
    normal = np.diag(1 / (_SPREADS * amplitude) ** 2 + 0j)
    for bit in range(1, hop["bits"]):
        weight = min(weights[bit], weights[bit + 1])
        terms = _legendre(hop, start + bit + 0.5)
        seen = _match(bank, hop, course, origin, start + bit, start + bit + 1)
        for i in range(_TERMS):
            target[i] += weight * terms[i] * seen
            for j in range(_TERMS):
                normal[i, j] += weight * terms[i] * terms[j]
    return np.linalg.solve(normal, target)


@kernel(fastmath=True)
def _presence(bank: Array, hop: Any, course: Array, origin: float, gains: Array, start: float, end: float) -> float:
    """By how much the energy in a short span of time falls if the hop is subtracted there."""
    gain = _gain_at(gains, hop, start)
    seen = _match(bank, hop, course, origin, start, end)
    return 2 * (seen * np.conj(gain)).real - (end - start) * power(gain)


@kernel(fastmath=True)
def _add_replica(bank: Array, replica: Replica, sign: float) -> None:
    """Add each hop, times `sign`, to the two channels that hold it."""
    origin = replica.hops[0]["start"]
    for row in range(len(replica.hops)):
        hop = replica.hops[row]
        channel = channel_of(bank, hop["frequency"])
        if not 0 <= channel < len(bank):
            continue
        start, end = _time_on_air(replica, row)
        carrier = hop["frequency"] - centre(bank, channel)
        neighbour = channel + 1 if carrier > 0 else channel - 1
        share = compiled_response(SPACING - abs(carrier)) if 0 <= neighbour < len(bank) else 0.0
        for sample in _samples_between(bank, start - 0.5 / PER_BIT, end + 0.5 / PER_BIT):
            time = sample / PER_BIT
            inside = min(1.0, PER_BIT * min(time - start, end - time) + 0.5)  # an edge cuts through its sample
            phase = turn(_cycles(hop, replica.course, origin, carrier, time))
            value = sign * inside * _gain_at(replica.gains[row], hop, time) * phase
            bank[channel, sample] += value
            if share:  # the neighbour lies half the sample rate away, which flips every other sample
                bank[neighbour, sample] += value * (-share if sample % 2 else share)


@inline
def _time_on_air(replica: Replica, row: int) -> tuple[float, float]:
    """When the radio starts and stops sending one hop."""
    start = replica.hops[row]["start"]
    end = start + replica.hops[row]["bits"]
    is_first = row == 0
    is_last = row == len(replica.hops) - 1
    if replica.has_preamble and is_first:
        start -= _PREAMBLE_BITS
    if replica.retunes_late and not is_first:
        start += _LATE_BITS
    if replica.retunes_late and not is_last:
        end += _OVERRUN_BITS
    return start, end


@inline
def _match(bank: Array, hop: Any, course: Array, origin: float, start: float, end: float) -> complex:
    """The integral, over a span of time, of the channel times the conjugate of the hop."""
    channel = channel_of(bank, hop["frequency"])
    carrier = hop["frequency"] - centre(bank, channel)
    total = 0j
    for sample in _samples_between(bank, start, end):
        total += bank[channel, sample] * turn(-_cycles(hop, course, origin, carrier, sample / PER_BIT))
    return total / PER_BIT


@inline
def _cycles(hop: Any, course: Array, origin: float, carrier: float, time: float) -> float:
    """The phase of a hop, in a channel whose centre lies `carrier` below it."""
    since_middle = time - hop["start"] - hop["bits"] / 2
    return phase_at(course, time - origin) + carrier * time + hop["drift"] * since_middle * since_middle / 2


@inline
def _legendre(hop: Any, time: float) -> tuple[float, float, float, float]:
    """The first four Legendre polynomials, where the hop lasts from -1 to 1."""
    x = 2 * (time - hop["start"]) / hop["bits"] - 1
    return 1.0, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x


@inline
def _gain_at(gains: Array, hop: Any, time: float) -> complex:
    terms = _legendre(hop, time)
    return gains[0] + gains[1] * terms[1] + gains[2] * terms[2] + gains[3] * terms[3]


@inline
def _samples_between(bank: Array, start: float, end: float) -> range:
    first = max(0, math.ceil(start * PER_BIT))
    last = min(bank.shape[1], math.ceil(end * PER_BIT))
    return range(first, last)
