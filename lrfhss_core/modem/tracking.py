"""A frame's carrier is followed from hop to hop.

A hop at time t, counted from the payload's start, with the planned frequency p, is expected at

    p + offset + drift * t + bend * t**2 / 2 + stretch * p

where the stretch comes from Doppler and from the two clocks. A Kalman filter holds the four unknowns. Each hop gives
a likelihood over frequency, which may have several peaks; the filter takes the mean and variance that result.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import BIT_S
from .channels import power
from .sightings import second_harmonic
from .symbols import read_hop

OFFSET, DRIFT, BEND, STRETCH = range(4)
PRESENT = 14.0  # a known hop that stands this far out of the noise is taken to be there

# A spread is a standard deviation.
_FREQUENCY_SPREAD = 2 * BIT_S  # 2 Hz, for the hop with which a track begins
_BEND_SPREAD = 4 * BIT_S**3  # 4 Hz/s², which covers low orbits and a crystal that is warming up
_STRETCH_SPREAD = 20e-6
_JITTER = 0.4 * BIT_S  # the spread of each hop about the curve
_TRIALS = np.linspace(-4, 4, 41)  # standard deviations from where a hop is expected
_PRIOR = np.exp(-(_TRIALS**2) / 2)


class CarrierTrack(NamedTuple):
    """What the Kalman filter believes."""

    state: Array  # the offset, the drift, the bend and the stretch
    covariance: Array


def first_track(hop: np.void, origin: float, drift_spread: float) -> CarrierTrack:
    """The track when one hop's frequency is roughly known, and its drift within a spread."""
    time = hop["start"] + hop["bits"] / 2 - origin
    offset = hop["frequency"] - hop["plan"] - hop["drift"] * time
    state = np.array([offset, hop["drift"], 0, 0])
    # Each column moves the state in a way that changes only one of the things that hold at that hop.
    ways = np.array(
        [
            [1, -time, time**2 / 2, -hop["plan"]],
            [0, 1, -time, 0],
            [0, 0, 1, 0],
            [0, 0, 0, 1],
        ]
    )
    ways *= [_FREQUENCY_SPREAD, drift_spread, _BEND_SPREAD, _STRETCH_SPREAD]
    return CarrierTrack(state, ways @ ways.T)


@kernel(allocates=True, fastmath=True)
def follow(
    bank: Array,
    floors: Array,
    hops: Array,
    signs: Array,
    order: Array,
    amplitude: float,
    origin: float,
    track: CarrierTrack,
) -> CarrierTrack:
    """Update the track with the hops in `order`, and then place all hops by it. Unknown hops have signs of 0."""
    state, covariance = track
    for row in order:
        time = _place(hops[row], origin, state)
        slopes = np.array([1, time, time**2 / 2, hops[row]["plan"]])  # of the hop's frequency, by each unknown
        deviation = math.sqrt(_JITTER**2 + slopes @ covariance @ slopes)

        symbols, weights = read_hop(bank, floors, hops[row], amplitude)
        fits = _fits(symbols, weights, signs[row], amplitude, _TRIALS * deviation)
        top = max(0.0, fits.max())
        chances = _PRIOR * (np.exp(fits - top) + math.exp(-top))  # the hop may not be there at all

        mean = chances @ _TRIALS / chances.sum()
        gains = covariance @ slopes / deviation
        coarseness = (_TRIALS[1] - _TRIALS[0]) ** 2 / 6  # the trials cannot place a hop more finely than this
        variance = chances @ _TRIALS**2 / chances.sum() - mean**2 + coarseness
        state = state + mean * gains
        covariance = covariance - np.outer(gains, (1 - variance) * gains)
    for hop in hops:
        _place(hop, origin, state)
    return CarrierTrack(state, covariance)


@inline
def _place(hop: Any, origin: float, state: Array) -> float:
    """Put a hop where the state expects it, and give its time."""
    time = hop["start"] + hop["bits"] / 2 - origin
    hop["drift"] = state[DRIFT] + state[BEND] * time
    stretched = hop["plan"] * (1 + state[STRETCH])
    drifted = (state[DRIFT] + hop["drift"]) * time / 2
    hop["frequency"] = stretched + state[OFFSET] + drifted
    return time


@kernel(allocates=True, fastmath=True)
def _fits(symbols: Array, weights: Array, signs: Array, amplitude: float, shifts: Array) -> Array:
    """For each shift in frequency, the log-likelihood ratio that the hop is there."""
    is_known = signs[0] != 0
    total_weight = weights.sum() + 1e-300
    sums = np.zeros(len(shifts), np.complex128)
    phases = np.ones(len(shifts), np.complex128)
    harmonic = 1 if is_known else 2  # unknown symbols are squared, which doubles their frequency
    steps = np.exp(-2j * np.pi * harmonic * shifts)
    clutter = 1e-30  # the squared sum that terms of random phase would give
    for symbol in range(len(symbols)):
        weighted = weights[symbol] * symbols[symbol]
        term = weighted * signs[symbol] if is_known else second_harmonic(2 * amplitude * weighted)
        clutter += power(term)
        for trial in range(len(shifts)):
            sums[trial] += term * phases[trial]
            phases[trial] *= steps[trial]

    sizes = np.sqrt(sums.real**2 + sums.imag**2)
    if is_known:
        return sizes**2 / total_weight - 0.6 * PRESENT
    # The lesser of two measures, so that a hop which is drowned or absent says little.
    return np.minimum(sizes - np.log(1 + 2 * np.pi * sizes) / 2, 1.5 * sizes**2 / clutter) - 1
