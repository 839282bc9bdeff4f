"""How much a GMSK neighbour leaks, how much of a bit gets through at a given SINR, and how much a frame needs.

A header is judged by its mean information. A payload is judged by the scores of its fragments, since a code makes
better use of a few clean fragments than of many poor ones. tests/benchmarks/fit_soft.py fits both to the modem.
"""

import math
from functools import cache

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline
from ..frames import CODED_BITS, Layout
from ..radio.coding import output_places
from ..radio.erasures import solvable

INTERFERENCE_WEIGHT = 1.3  # what a neighbour leaks harms the modem as much as this many times its power in noise
SYNC_THRESHOLD = 0.532  # the mean information that a sync word needs to be found
HEADER_THRESHOLD = 0.615  # the mean information that a header needs alone
PAIR_THRESHOLD = 0.532  # the mean information that two headers need together
# By coding rate: the threshold of a payload of 10 bytes, and its rise each time that the payload's bits double.
PAYLOAD_THRESHOLDS = {"1/3": (0.474, 0.04), "1/2": (0.61, 0.034), "2/3": (0.716, 0.022), "5/6": (0.819, 0.023)}
# By coding rate: the clean coded bits that a payload needs for each bit of its own and of its CRC.
OVERHEADS = {"1/3": 1.057, "1/2": 1.009, "2/3": 1.004, "5/6": 1.01}
RESIDUE = 0.0017  # the share of a frame's power that cancelling leaves, as measured on real captures

ONE_BIT = 2**20  # information is added up in whole parts of a bit, so that the order of a sum does not matter
_POINTS = 1024  # the steps from 0 to 1 of the curves of information and of scores
STEPS = 256  # of the curve of leaks, in an OBW
FARTHEST = 64  # OBWs; a neighbour there leaks -97 dB, and one farther away counts for nothing
_SAMPLES = 512  # of the GMSK signal, in a bit


@cache
def leak_curve() -> Array:
    """The share of its power that a neighbour leaks, at every step from 0 up to `FARTHEST`.

    The power at the filter's output is the Fourier transform of the product of two autocorrelations: that of GMSK
    with random bits, and that of the half-sine filter. The second ends at a lag of two bits.

    >>> (10 * np.log10(leak_curve()[[0, STEPS // 2, STEPS]])).round()
    array([  0.,  -5., -20.])
    """
    lags = np.arange(2 * _SAMPLES)
    lag_bits = lags / _SAMPLES
    angle = np.pi * lag_bits / 2
    half_sine = (1 - lag_bits / 2) * np.cos(angle) + np.sin(angle) / np.pi
    product = _gmsk_autocorrelation(lags) * half_sine
    one_sided = np.fft.rfft(product, STEPS * _SAMPLES).real[: FARTHEST * STEPS]
    power = 2 * one_sided - product[0]  # negative lags mirror the positive ones, and lag 0 counts once
    return power / power[0]


def _gmsk_autocorrelation(lags: Array) -> Array:
    """Each bit turns the phase one way or the other, and so contributes the cosine of its turn during the lag."""
    time = (np.arange(-4 * _SAMPLES, 6 * _SAMPLES) + 0.5) / _SAMPLES
    width = math.sqrt(2 * math.log(2)) / (2 * math.pi)  # of the Gaussian filter, at a bandwidth-time product of 1
    pulse = np.array([math.erf((t + 0.5) / width) - math.erf((t - 0.5) / width) for t in time])
    phase = np.pi / 2 * pulse.cumsum() / pulse.sum()
    starts = np.arange(0, 7 * _SAMPLES, 8).reshape(7, -1)  # by bit, and by instant within a bit
    turn = phase[starts + lags[:, None, None]] - phase[starts]  # by lag, bit and instant
    of_all_bits = np.cos(turn).prod(axis=1)
    return np.asarray(of_all_bits.mean(axis=1))


@cache
def information_curve() -> Array:
    """The mutual information of BPSK, at even steps of SINR / (1 + SINR) from 0 to 1, and one step more."""
    share = np.arange(_POINTS) / _POINTS
    sinr = share / (1 - share)
    mean = 4 * sinr[:, None]  # of the log-likelihood ratio, which is normal with a variance of twice that

    # The doubt that remains about a bit is the mean of log2(1 + exp(-ratio)), here by Gauss-Hermite quadrature.
    points, weights = np.polynomial.hermite.hermgauss(96)
    ratio = mean + 2 * np.sqrt(mean) * points
    doubt = np.logaddexp(0, -ratio) @ weights / (math.sqrt(math.pi) * math.log(2))
    return np.concatenate([np.clip(1 - doubt, 0, 1), [1, 1]])


@inline
def information(curve: Array, inverse_sinr: float) -> float:
    """The information in a bit, given the noise and interference as a share of its own power."""
    return _interpolate(curve, _POINTS / (1 + inverse_sinr))


@inline
def fragment_score(scores: Array, heard: int, bits: int) -> int:
    """The score of a fragment that holds so much information. Both are in parts of a bit."""
    mean_information = heard / bits
    score_of_a_bit = _interpolate(scores, mean_information * (_POINTS / ONE_BIT))
    return int(bits * ONE_BIT * score_of_a_bit)


@inline
def _interpolate(curve: Array, place: float) -> float:
    """A curve's value between two of its steps. An index of 32 bits without a sign suits vector instructions."""
    step = np.uint32(place)
    below = curve[step]
    above = curve[step + np.uint32(1)]
    return below + (place - step) * (above - below)


def score_curve(layout: Layout) -> Array:
    """A fragment's score for each bit, at even steps of its mean information from 0 to 1, and one step more."""
    mean_information = np.arange(_POINTS + 2) / _POINTS
    return mean_information ** payload_power(layout)


def payload_power(layout: Layout) -> float:
    """The exponent with which the scores just reach the need if all fragments lie at the payload's threshold."""
    needed_of_each_bit = payload_needs(layout) / layout.coded_bits
    return math.log(needed_of_each_bit) / math.log(_payload_threshold(layout))


def payload_needs(layout: Layout) -> float:
    """The sum of the scores, in bits, that decodes a payload. A clean frame never reaches it before the real code can.

    >>> from lrfhss_core.frames import lay_out
    >>> math.ceil(payload_needs(lay_out(58, "DR8")) / 48)  # fragments, of 31
    11
    """
    fitted = OVERHEADS[layout.rate.coding_rate] * layout.inputs
    too_few_bits = CODED_BITS * (_fewest_fragments(layout) - 1)
    return max(fitted, too_few_bits + 1)


def sensitivity_db(layout: Layout) -> float:
    """The least SNR at which a lone frame without fading is a packet."""
    needed = max(_payload_threshold(layout), _header_threshold(layout.rate.headers))
    shares = np.arange(_POINTS) / _POINTS  # SINR / (1 + SINR)
    share = float(np.interp(needed, information_curve()[:_POINTS], shares))
    return 10 * math.log10(share / (1 - share))


def _header_threshold(copies: int) -> float:
    """The information that each bit needs in steady noise for a header to be found and read."""
    if copies == 0:
        return 0.0
    to_be_read = HEADER_THRESHOLD if copies == 1 else min(HEADER_THRESHOLD, PAIR_THRESHOLD)
    return max(SYNC_THRESHOLD, to_be_read)


def _payload_threshold(layout: Layout) -> float:
    """The information that each coded bit needs in steady noise. A longer payload has more places to fail at."""
    at_10_bytes, rise = PAYLOAD_THRESHOLDS[layout.rate.coding_rate]
    doublings = math.log2((layout.payload_bytes + 2) / 12)  # the CRC has two bytes
    return at_10_bytes + rise * doublings


@cache
def _fewest_fragments(layout: Layout) -> int:
    """After how many fragments of a clean frame the real code can decode."""
    places = output_places(layout)
    heard = np.zeros(layout.fragments, np.int64)
    for fragment in range(layout.fragments - 1):  # all but the last are full
        heard[fragment] = (1 << CODED_BITS) - 1
        if solvable(heard, places):
            return fragment + 1
    return layout.fragments
