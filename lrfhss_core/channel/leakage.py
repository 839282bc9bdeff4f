"""How much of a GMSK neighbour gets through the receiver's filter, by its distance in frequency."""

import math
from functools import cache

import numpy as np

from .._support.checks import Array

STEPS = 256  # in an OBW
FARTHEST = 64  # OBWs; a neighbour there leaks -97 dB, and one farther away counts for nothing
_SAMPLES = 512  # in a bit


@cache
def leak_curve() -> Array:
    """The share of its power that a neighbour leaks, at every step from 0 up to `FARTHEST`.

    The power at the filter's output is the Fourier transform of the product of two autocorrelations: that of GMSK
    with random bits, and that of the half-sine filter. The second ends at a lag of two bits.

    >>> (10 * np.log10(leak_curve()[[0, STEPS // 2, STEPS]])).round()
    array([  0.,  -5., -20.])
    """
    lags = np.arange(2 * _SAMPLES)
    bits = lags / _SAMPLES
    half_sine = (1 - bits / 2) * np.cos(np.pi * bits / 2) + np.sin(np.pi * bits / 2) / np.pi
    product = _gmsk_autocorrelation(lags) * half_sine
    power = 2 * np.fft.rfft(product, STEPS * _SAMPLES).real[: FARTHEST * STEPS] - product[0]
    return power / power[0]


def _gmsk_autocorrelation(lags: Array) -> Array:
    """Each bit turns the phase one way or the other, and so contributes the cosine of its turn during the lag."""
    time = (np.arange(-4 * _SAMPLES, 6 * _SAMPLES) + 0.5) / _SAMPLES
    width = math.sqrt(2 * math.log(2)) / (2 * math.pi)  # of the Gaussian filter, at a bandwidth-time product of 1
    pulse = np.array([math.erf((t + 0.5) / width) - math.erf((t - 0.5) / width) for t in time])
    phase = np.pi / 2 * pulse.cumsum() / pulse.sum()
    starts = np.arange(0, 7 * _SAMPLES, 8).reshape(7, -1)  # by bit, and by instant within a bit
    return np.asarray(np.cos(phase[starts + lags[:, None, None]] - phase[starts]).prod(axis=1).mean(axis=1))
