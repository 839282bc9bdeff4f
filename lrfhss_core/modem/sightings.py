"""A close look at a peak of the search gives the time, frequency, drift and amplitude of a header there.

The 33 symbols of the sync word are known, and add up directly. The others are not, but their squares add up too.
Throughout, `known` has a header's signs where they are known, and 0 elsewhere.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import BIT_S, HEADER_BITS
from ..radio.header import SYNC_START
from .channels import power, turn
from .noise import floor_at
from .search import SYNC_MIDDLE, SYNC_SYMBOLS, disturbance
from .symbols import MOST_SYMBOLS, read_symbols, summit, weigh

DRIFT_STEP = 30 * BIT_S**2  # 30 Hz/s
DRIFTS = np.arange(-15, 16) * DRIFT_STEP
NO_DRIFT = len(DRIFTS) // 2  # the place of 0 among them

_SHIFT_STEP = 1.25 * BIT_S  # 1.25 Hz
_SHIFTS = np.arange(-4, 5) * _SHIFT_STEP
_TIMES = np.arange(MOST_SYMBOLS) - HEADER_BITS / 2  # of the symbols, from the header's middle
_CHIRPS = np.exp(-1j * np.pi * np.outer(DRIFTS, _TIMES**2))
_TONES = np.exp(-2j * np.pi * np.outer(_TIMES, _SHIFTS))
_FREQUENCY_REACH = 4 * BIT_S  # how far a peak's frequency may be corrected: 4 Hz
_TIME_REACH = 0.3  # and its time, in bits
_LEAST_SCORE = 12.0
_WORST_SYMBOL = -2.0  # the most that one symbol can count against a header


class Sighting(NamedTuple):
    """What may be a header."""

    start: float
    frequency: float
    amplitude: float
    support: float  # the log-likelihood ratio that the signal goes on beyond the sync word
    evidence: Array  # twice the amplitude times the weighted symbols
    fits: Array  # for each of the `DRIFTS`, the best log-likelihood
    shifts: Array  # and the shift in frequency at which it is reached

    def frequency_at(self, drift: int) -> float:
        """The header's frequency if it has the drift at this place of `DRIFTS`."""
        return self.frequency + self.shifts[drift]

    def steadied(self, drift: int) -> Array:
        """The evidence, with this drift and its shift taken off."""
        return _steadied(self.evidence, self.shifts, drift)


def _steadied(evidence: Array, shifts: Array, drift: int) -> Array:
    return evidence * _CHIRPS[drift] * np.exp(-2j * np.pi * shifts[drift] * _TIMES)


_compiled_steadied = kernel(allocates=True, fastmath=True)(_steadied)


def sight(bank: Array, floors: Array, time: float, frequency: float, known: Array) -> Sighting | None:
    """Look at a peak, and return nothing if no header can be there."""
    fields = _look(bank, floors, time - SYNC_MIDDLE, frequency, known)
    if fields is None:
        return None
    sighting = Sighting(*fields)
    return sighting if sighting.support > 0 else None


@inline
def second_harmonic(evidence: complex) -> complex:
    """The part of an unknown symbol's log-likelihood that varies with twice the phase, which its sign cannot hide."""
    return evidence * evidence / math.sqrt(16 + 5.56 * power(evidence))


@inline
def _sync_amplitude(symbols: Array, known: Array, shift: float) -> float:
    """The amplitude of the sync word among a header's symbols, if it lies this much higher in frequency."""
    total = 0j
    phase = 1 + 0j
    step = turn(-shift)
    for symbol in range(SYNC_START, SYNC_START + SYNC_SYMBOLS):
        total += symbols[symbol] * known[symbol] * phase
        phase *= step
    return math.sqrt(power(total)) / SYNC_SYMBOLS


@kernel(allocates=True, fastmath=True)
def _look(bank: Array, floors: Array, start: float, frequency: float, known: Array) -> tuple[Any, ...] | None:
    """The fields of a `Sighting`, unless the sync word is too faint where it fits best."""
    start, frequency = _refined(bank, start, frequency, known)
    symbols = read_symbols(bank, start, HEADER_BITS, frequency, 0.0)
    floor = floor_at(bank, floors, frequency)
    amplitude = _sync_amplitude(symbols, known, 0.0)
    mean_power = 0.0
    for symbol in range(SYNC_START, SYNC_START + SYNC_SYMBOLS):
        mean_power += power(symbols[symbol]) / SYNC_SYMBOLS
    if SYNC_SYMBOLS * amplitude**2 < _LEAST_SCORE * disturbance(mean_power, floor):
        return None

    weights = weigh(symbols, amplitude, floor)
    evidence = 2 * amplitude * weights * symbols
    fits, shifts = align(evidence, known)
    best = int(fits.argmax())
    steady = _compiled_steadied(evidence, shifts, best)
    support = _support(steady, weights * amplitude**2, known)
    return start, frequency, amplitude, support, evidence, fits, shifts


@kernel(allocates=True, fastmath=True)
def _refined(bank: Array, start: float, frequency: float, known: Array) -> tuple[float, float]:
    """The start and the frequency near these at which the sync word is strongest."""
    symbols = read_symbols(bank, start, HEADER_BITS, frequency, 0.0)
    middle = _sync_amplitude(symbols, known, 0.0)
    lower = _sync_amplitude(symbols, known, -_FREQUENCY_REACH)
    higher = _sync_amplitude(symbols, known, _FREQUENCY_REACH)
    shift = _FREQUENCY_REACH * summit(lower, middle, higher)

    early_symbols = read_symbols(bank, start - _TIME_REACH, HEADER_BITS, frequency, 0.0)
    early = _sync_amplitude(early_symbols, known, shift)
    late_symbols = read_symbols(bank, start + _TIME_REACH, HEADER_BITS, frequency, 0.0)
    late = _sync_amplitude(late_symbols, known, shift)
    on_time = _sync_amplitude(symbols, known, shift)
    delay = _TIME_REACH * summit(early, on_time, late)
    return start + delay, frequency + shift


@kernel(allocates=True, fastmath=True)
def align(evidence: Array, known: Array) -> tuple[Array, Array]:
    """For each of the `DRIFTS`: a header's best log-likelihood, and the shift in frequency that gives it."""
    squares = np.array([0j if known[k] else second_harmonic(evidence[k]) for k in range(MOST_SYMBOLS)])
    # Each of these has a row for each drift and a column for each shift.
    known_sums = (evidence * known * _CHIRPS) @ _TONES
    unknown_sums = (squares * _CHIRPS * _CHIRPS) @ (_TONES * _TONES)
    powers = known_sums.real**2 + known_sums.imag**2 + 1e-30
    # The known symbols fix the phase, and the others count as far as they agree with it.
    likelihoods = np.sqrt(powers) + (unknown_sums * np.conj(known_sums * known_sums)).real / powers

    fits = np.empty(len(DRIFTS))
    shifts = np.empty(len(DRIFTS))
    for drift, by_shift in enumerate(likelihoods):
        best = min(max(int(by_shift.argmax()), 1), len(_SHIFTS) - 2)
        fits[drift] = by_shift.max()
        shifts[drift] = _SHIFTS[best] + _SHIFT_STEP * summit(by_shift[best - 1], by_shift[best], by_shift[best + 1])
    return fits, shifts


@kernel(allocates=True, fastmath=True)
def _support(steady: Array, snrs: Array, known: Array) -> float:
    """The log-likelihood ratio that the signal of the sync word goes on through the rest of the header."""
    sync_phase = cmath.phase((steady * known).sum())
    turn_back = cmath.rect(1.0, -sync_phase)
    total = 0.0
    for symbol in range(2, HEADER_BITS):
        if not known[symbol]:
            size = abs((steady[symbol] * turn_back).real)
            log_cosh = size + math.log((1 + math.exp(-2 * size)) / 2)
            total += max(log_cosh - snrs[symbol], _WORST_SYMBOL)
    return total
