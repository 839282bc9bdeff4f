"""The third stage: a hop becomes one symbol a bit, and each symbol gets a weight.

GMSK turns the phase by a quarter turn a bit. The matched filter is read at each boundary between bits, and the result
is turned back by a quarter turn a bit. What is left is BPSK at an unknown phase, in which a 0 flips the sign:

    bits       0   0   1   1   0
    symbols  +   -   +   +   +   -

A symbol's weight is one over the noise and interference that it met.
"""

import math
from typing import Any

import numpy as np

from .._support.bits import unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..frames import HEADER_BITS
from .channels import PER_BIT, centre, channel_of, power, turn
from .noise import floor_at

# `frequency` holds at the hop's middle, and `plan` is what it would be with no offset. `drift` is in OBWs a bit.
HOP = record(start="f8", bits="i8", plan="f8", frequency="f8", drift="f8")
MOST_SYMBOLS = HEADER_BITS + 1

_SETTLING_BITS = 0.7  # a real radio is still retuning for this long
_ENVELOPE = 1.09  # the mean size of a clean symbol, to which its neighbours add at right angles
_OWN_SPREAD = 0.04  # they also make its size vary, as noise of this share of its power would
_SQUARED_MEAN = 0.8  # and they leave this as the mean of its square
_LEVELS = 10  # of interference
_LEVEL_STEP = 2.5  # the ratio of each level's power to that of the one below
_CHANGE = 0.012  # the chance at each bit that the interference changes its level
_FADED, _BOOSTED = 0.7, 1.4  # a hop beyond these shares of its frame's amplitude is weighed by its own
_LATENESS_REACH = 0.25  # bits


def signs_of(bits: Array) -> Array:
    """The symbols that these bits give, along the last axis. There is one more than there are bits."""
    flips = 2 * bits.astype(np.float32) - 1
    signs = np.ones((*bits.shape[:-1], bits.shape[-1] + 1), np.float32)
    np.cumprod(flips, axis=-1, out=signs[..., 1:])
    return signs


@kernel(allocates=True, fastmath=True)
def read_symbols(bank: Array, start: float, bits: int, frequency: float, drift: float) -> Array:
    """The symbols of a hop. Those that lie outside the recording are 0."""
    symbols = np.zeros(bits + 1, np.complex128)
    channel = channel_of(bank, frequency)
    if not 0 <= channel < len(bank):
        return symbols
    frequency -= centre(bank, channel)

    first = math.ceil((start - 1) * PER_BIT)  # the sample under the first symbol's first tap
    taps = np.empty(2 * PER_BIT, np.complex64)
    for tap in range(len(taps)):
        lag = (first + tap) / PER_BIT - start
        taps[tap] = math.cos(math.pi * lag / 2) / PER_BIT * turn(-frequency * lag)

    low = max(0, math.ceil((start + _SETTLING_BITS) * PER_BIT))  # only the hop's own samples are read
    high = min(bank.shape[1], math.ceil((start + bits) * PER_BIT))
    phase = 1 + 0j
    step = turn(-(frequency + 0.25 + drift * (1 - bits) / 2))
    bend = turn(-drift)
    for symbol in range(bits + 1):
        at = first + symbol * PER_BIT
        filtered = np.complex64(0)
        for tap in range(max(0, low - at), min(len(taps), high - at)):
            filtered += taps[unsigned(tap)] * bank[channel, unsigned(at + tap)]  # twice as fast as with signs
        symbols[symbol] = filtered * phase
        phase *= step
        step *= bend
    return symbols


@kernel(allocates=True, fastmath=True)
def weigh(symbols: Array, amplitude: float, floor: float) -> Array:
    """The weight of each symbol of a hop that arrives with this amplitude.

    Interference comes and goes with other hops, so its level is taken to be a hidden Markov chain. Given the level,
    a symbol's size follows Rice's law, which needs neither the phase nor the bits. A pass forwards and a pass backwards
    give the chance of each level at each symbol.
    """
    count = len(symbols)
    clean_size = _ENVELOPE * amplitude
    level_weights = 1 / (floor + _OWN_SPREAD * amplitude**2) / _LEVEL_STEP ** np.arange(_LEVELS)
    chances = np.ones((count, _LEVELS))  # of each symbol's size, under each level
    forward = np.empty((count, _LEVELS))

    belief = np.full(_LEVELS, 0.5 / _LEVELS)
    belief[0] += 0.5  # half of all hops are taken to start clean
    for symbol in range(count):
        if 1 < symbol < count - 1:  # the filter sees only a part of the others
            size = math.sqrt(power(symbols[symbol]))
            for level in range(_LEVELS):
                weight = level_weights[level]
                height = weight / math.sqrt(1 + 4 * math.pi * clean_size * size * weight)
                falling = 1 / (1 + (size - clean_size) ** 2 * weight / 16) ** 16  # exp(-x), with a heavier tail
                chances[symbol, level] = height * (falling + 1e-30)
        for level in range(_LEVELS):
            forward[symbol, level] = belief[level]
        _advance(belief, chances[symbol])

    weights = np.zeros(count)
    belief[:] = 1
    for symbol in range(count - 1, 0, -1):
        total = 0.0
        weighted = 0.0
        for level in range(_LEVELS):
            share = forward[symbol, level] * chances[symbol, level] * belief[level]
            total += share
            weighted += share * level_weights[level]
        weights[symbol] = weighted / total if symbols[symbol] != 0 else 0.0
        _advance(belief, chances[symbol])
    return weights


@inline
def _advance(belief: Array, chances: Array) -> None:
    """Weigh a belief about the level by one symbol, and let the level change."""
    total = 0.0
    for level in range(_LEVELS):
        belief[level] *= chances[level]
        total += belief[level]
    for level in range(_LEVELS):
        belief[level] = belief[level] * ((1 - _CHANGE) / total) + _CHANGE / _LEVELS


@kernel(allocates=True)
def read_hop(bank: Array, floors: Array, hop: Any, amplitude: float) -> tuple[Array, Array]:
    """The symbols of a hop that arrives with this amplitude, and their weights."""
    symbols = read_symbols(bank, hop["start"], hop["bits"], hop["frequency"], hop["drift"])
    floor = floor_at(bank, floors, hop["frequency"])
    return symbols, weigh(symbols, amplitude, floor)


def read_hops(bank: Array, floors: Array, hops: Array, amplitudes: Array) -> tuple[Array, Array]:
    """The symbols and the weights of several hops, one hop a row, padded with zeros."""
    symbols = np.zeros((len(hops), MOST_SYMBOLS), np.complex128)
    weights = np.zeros((len(hops), MOST_SYMBOLS))
    for row, count in enumerate(hops["bits"] + 1):
        symbols[row, :count], weights[row, :count] = read_hop(bank, floors, hops[row], amplitudes[row])
    return symbols, weights


def correlate_hops(bank: Array, floors: Array, hops: Array, signs: Array, amplitude: float) -> tuple[Array, ...]:
    """For hops whose signs are known: the weights, the size of each weighted correlation, and each sum of weights."""
    symbols, weights = read_hops(bank, floors, hops, np.full(len(hops), amplitude))
    sums, totals = _weighted_sums(symbols, weights, signs)
    own = sums / totals
    differs = (own <= _FADED * amplitude) | (own >= _BOOSTED * amplitude)  # such a hop has faded, or is not there
    _, weights[differs] = read_hops(bank, floors, hops[differs], own[differs])
    sums, totals = _weighted_sums(symbols, weights, signs)
    return weights, sums, totals


def _weighted_sums(symbols: Array, weights: Array, signs: Array) -> tuple[Array, Array]:
    sums = np.abs((weights * signs * symbols).sum(axis=1))
    totals = weights.sum(axis=1) + 1e-300
    return sums, totals


def own_amplitudes(symbols: Array, lengths: Array) -> Array:
    """The amplitude of each hop, from its squared symbols, which add up only at the hop's own frequency."""
    squares = np.abs((symbols**2).sum(axis=1))
    return np.sqrt(squares / (_SQUARED_MEAN * (lengths - 1))) + 1e-30


@kernel
def summit(before: float, at: float, after: float) -> float:
    """Where a parabola through three equally spaced values is highest, from -1 to 1."""
    bend = 2 * at - before - after
    if bend <= 0:  # there is no summit, so the higher end is taken
        if after > before:
            return 1.0
        if after < before:
            return -1.0
        return 0.0
    return min(max((after - before) / (2 * bend), -1.0), 1.0)


@kernel(allocates=True, fastmath=True)
def lateness(bank: Array, hops: Array, weighted_signs: Array) -> float:
    """By how many bits these hops, whose signs are known, start later than was thought."""
    heights = np.zeros(3)  # if they start early, on time and late
    for row, trial in np.ndindex(len(hops), 3):
        hop: Any = hops[row]
        start = hop["start"] + _LATENESS_REACH * (trial - 1)
        symbols = read_symbols(bank, start, hop["bits"], hop["frequency"], hop["drift"])
        heights[trial] += abs((symbols[2:-1] * weighted_signs[row, 2 : hop["bits"]]).sum())
    return _LATENESS_REACH * summit(heights[0], heights[1], heights[2])
