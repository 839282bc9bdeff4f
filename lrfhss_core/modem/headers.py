"""The fourth stage: a peak of the search becomes a header, alone or together with another copy."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..radio.coding import HEADER_CRC, HEADER_GENERATORS, interleaving, to_bits
from ..radio.frame import BIT_S, GUARD_BITS, HEADER_BITS
from ..radio.header import FIXED_BITS, HEADER_INPUTS, MOST_HEADERS, SYNC_START, Header, header_bits, read_header
from .channels import power, turn
from .code_trellis import CERTAIN, describe_code
from .search import SYNC_SYMBOLS, disturbance
from .symbols import MOST_SYMBOLS, floor_at, read_symbols, signs_of, summit, weigh
from .turbo import iterate

SYNC_MIDDLE = SYNC_START + SYNC_SYMBOLS // 2
DRIFT_STEP = 30 * BIT_S**2
DRIFTS = np.arange(-15, 16) * DRIFT_STEP
_SHIFT_STEP = 1.25 * BIT_S
_SHIFTS = np.arange(-4, 5) * _SHIFT_STEP
_TIMES = np.arange(MOST_SYMBOLS) - HEADER_BITS / 2
_GROUP = 5  # symbols over which no shift turns the phase by much
_CHIRPS = np.exp(-1j * np.pi * np.outer(DRIFTS, _TIMES**2))
_TONES = np.exp(-2j * np.pi * np.outer(_SHIFTS, _TIMES[_GROUP // 2 :: _GROUP]))
_LEAST_SCORE = 12.0
_LEAST_SUPPORT = 9.0  # with less, a header is too faint to decode
_MOST_PARTNERS = 32
_CODE = describe_code(HEADER_GENERATORS, 0, *HEADER_CRC)
_INPUTS = np.array([CERTAIN * (2 * FIXED_BITS.get(place, 0.5) - 1) for place in range(HEADER_INPUTS)])


class Sighting(NamedTuple):
    """What may be a header. `fits` and `shifts` give, for each of the `DRIFTS`, how well and where it fits best."""

    start: float
    frequency: float
    amplitude: float
    support: float
    evidence: Array
    fits: Array
    shifts: Array

    def frequency_at(self, drift: int) -> float:
        return self.frequency + self.shifts[drift]

    def steadied(self, drift: int) -> Array:
        return self.evidence * _CHIRPS[drift] * np.exp(-2j * np.pi * self.shifts[drift] * _TIMES)


class Pair(NamedTuple):
    """Two sightings, with the counts of copies to follow and the drift that would make them copies of one header."""

    first: Sighting
    second: Sighting
    left: int
    later_left: int
    drift: int


class Reading(NamedTuple):
    """A header whose CRC holds, and where it was."""

    header: Header
    start: float
    frequency: float
    drift: float
    amplitude: float


class HeaderReader:
    """Finds and decodes the headers that carry one sync word."""

    def __init__(self, bank: Array, floors: Array, sync_word: int) -> None:
        self._bank, self._floors = bank, floors
        sync = np.array(to_bits(sync_word, 32))
        self.sync = signs_of(sync)
        self._known = np.zeros(MOST_SYMBOLS, np.float32)
        self._known[SYNC_START : SYNC_START + SYNC_SYMBOLS] = self.sync
        order, half = interleaving(2 * HEADER_INPUTS), SYNC_START - GUARD_BITS
        self._places = np.concatenate([[-1] * GUARD_BITS, order[:half], [-1] * len(sync), order[half:]])
        self._senses = np.concatenate([[-1.0] * GUARD_BITS, np.ones(half), 2 * sync - 1, np.ones(half)])

    def sight(self, time: float, frequency: float) -> Sighting | None:
        """Look closely at a peak, and return nothing if no header can be there."""
        fits, shifts, evidence = np.empty(len(DRIFTS)), np.empty(len(DRIFTS)), np.empty(MOST_SYMBOLS, np.complex128)
        found = _sight(self._bank, self._floors, time - SYNC_MIDDLE, frequency, self._known, evidence, fits, shifts)
        seen = Sighting(*found, evidence, fits, shifts)
        return seen if seen.support > 0 else None

    def read(self, seen: Sighting) -> Reading | None:
        """Decode one copy, at each of the drifts that fit it best."""
        for drift in _likely_drifts(seen.fits) if seen.support > _LEAST_SUPPORT else ():
            if header := self._decode([seen.steadied(drift)], [self._senses]):
                return Reading(header, seen.start, seen.frequency_at(drift), DRIFTS[drift], seen.amplitude)
        return None

    def read_pair(self, pair: Pair) -> Reading | None:
        """Decode two copies together."""
        first, second, left, later_left, drift = pair
        senses = [self._senses, self._senses * _differences(left, later_left)]
        header = self._decode([first.steadied(drift), second.steadied(drift)], senses)
        if header and header.left == left:
            return Reading(header, first.start, first.frequency_at(drift), DRIFTS[drift], first.amplitude)
        return None

    def _decode(self, evidence: list[Array], senses: list[Array]) -> Header | None:
        bits, copies = np.empty(HEADER_INPUTS, np.uint8), len(evidence)
        lengths, places = np.array([HEADER_BITS] * copies), np.array([self._places] * copies)
        holds = iterate(_CODE, np.array(evidence), lengths, places, np.array(senses), _INPUTS, 8, bits)
        return read_header(bits) if holds else None


def pairs(sightings: list[Sighting]) -> Iterator[Pair]:
    """The ways in which two sightings could be copies of one header, judged by their times, frequencies and drifts."""
    sightings = sorted(sightings, key=lambda seen: seen.start)
    starts, frequencies, _, supports = np.array([seen[:4] for seen in sightings]).reshape(-1, 4).T
    fits = np.array([seen.fits - seen.fits.max() for seen in sightings]).reshape(-1, len(DRIFTS))
    for later_left, left in combinations(range(MOST_HEADERS), 2):
        apart = (left - later_left) * HEADER_BITS
        low, high = (np.searchsorted(starts, starts + apart + slack) for slack in (-0.4, 0.4))
        first, nth = np.nonzero(np.arange(_MOST_PARTNERS) < (high - low)[:, None])
        second = low[first] + nth
        # Hops lie a multiple of 4 OBWs apart on any grid, and every other header is moved up by half an OBW.
        moved = (frequencies[second] - frequencies[first] - (later_left % 2 - left % 2) / 2 + 2) % 4 - 2
        drift = np.rint(moved / apart / DRIFT_STEP).astype(int) + len(DRIFTS) // 2
        inside = drift.clip(0, len(DRIFTS) - 1)
        misfit = -fits[first, inside] - fits[second, inside]
        support = supports[first] + supports[second] - misfit
        for way in np.flatnonzero((drift == inside) & (misfit < 8) & (support > _LEAST_SUPPORT)):
            yield Pair(sightings[first[way]], sightings[second[way]], left, later_left, drift[way])


def _likely_drifts(fits: Array) -> list[int]:
    """The best drift, and none at all if that fits nearly as well, since most devices and gateways stand still."""
    best, still = int(fits.argmax()), len(DRIFTS) // 2
    return [still, best] if best != still and fits[still] > fits[best] - 5 else [best]


@cache
def _differences(left: int, other_left: int) -> Array:
    """-1 for each bit in which two copies differ. The CRC and the code are linear, so any header shows that."""
    one, other = (np.array(header_bits(Header(0, "1/3", 280, 8, 0, count), 0)) for count in (left, other_left))
    return np.where(one == other, 1.0, -1.0)


@inline
def second_harmonic(evidence: complex) -> complex:
    """The part of an unknown symbol's log-likelihood that varies with twice the phase, which its sign cannot hide."""
    return evidence * evidence / math.sqrt(16 + 5.56 * power(evidence))


@inline
def _correlation(symbols: Array, known: Array, shift: float) -> float:
    total, phase, step = 0j, 1 + 0j, turn(-shift)
    for symbol in range(SYNC_START, SYNC_START + SYNC_SYMBOLS):
        total += symbols[symbol] * known[symbol] * phase
        phase *= step
    return math.sqrt(power(total)) / SYNC_SYMBOLS


@kernel(allocates=True, fastmath=True)
def _sight(
    bank: Array,
    floors: Array,
    start: float,
    frequency: float,
    known: Array,
    evidence: Array,
    fits: Array,
    shifts: Array,
) -> tuple[float, float, float, float]:
    """The start, frequency and amplitude that fit the sync word best, and the support of the other symbols."""
    symbols, reach = read_symbols(bank, start, HEADER_BITS, frequency, 0.0), 4 * BIT_S
    at = _correlation(symbols, known, 0.0)
    shift = reach * summit(_correlation(symbols, known, -reach), at, _correlation(symbols, known, reach))
    early = _correlation(read_symbols(bank, start - 0.3, HEADER_BITS, frequency, 0.0), known, shift)
    late = _correlation(read_symbols(bank, start + 0.3, HEADER_BITS, frequency, 0.0), known, shift)
    start, frequency = start + 0.3 * summit(early, _correlation(symbols, known, shift), late), frequency + shift
    symbols, floor = read_symbols(bank, start, HEADER_BITS, frequency, 0.0), floor_at(bank, floors, frequency)
    amplitude, around = _correlation(symbols, known, 0.0), 0.0
    for symbol in range(SYNC_START, SYNC_START + SYNC_SYMBOLS):
        around += power(symbols[symbol]) / SYNC_SYMBOLS
    if SYNC_SYMBOLS * amplitude**2 < _LEAST_SCORE * disturbance(around, floor):
        return start, frequency, 0.0, 0.0
    weights = weigh(symbols, amplitude, floor)
    for symbol in range(MOST_SYMBOLS):
        evidence[symbol] = 2 * amplitude * weights[symbol] * symbols[symbol]
    align(evidence, known, fits, shifts)
    best = fits.argmax()
    support = _support(evidence, weights * amplitude**2, known, best, shifts[best])
    return start, frequency, amplitude, support


@kernel(allocates=True, fastmath=True)
def align(evidence: Array, known: Array, fits: Array, shifts: Array) -> None:
    """For each drift, find the best shift in frequency and its log-likelihood. Unknown symbols are 0 in `known`."""
    plain, doubled = evidence * known, np.zeros(MOST_SYMBOLS, np.complex128)
    for symbol in range(MOST_SYMBOLS):
        if not known[symbol]:
            doubled[symbol] = second_harmonic(evidence[symbol])
    groups, heights = np.empty((2, _TONES.shape[1]), np.complex128), np.empty(len(_SHIFTS))
    for drift in range(len(DRIFTS)):
        for group in range(groups.shape[1]):
            once = twice = 0j
            for symbol in range(group * _GROUP, (group + 1) * _GROUP):
                once += plain[symbol] * _CHIRPS[drift, symbol]
                twice += doubled[symbol] * _CHIRPS[drift, symbol] * _CHIRPS[drift, symbol]
            groups[0, group], groups[1, group] = once, twice
        for shift in range(len(_SHIFTS)):
            once = twice = 0j
            for group in range(groups.shape[1]):
                once += groups[0, group] * _TONES[shift, group]
                twice += groups[1, group] * _TONES[shift, group] * _TONES[shift, group]
            heights[shift] = math.sqrt(power(once)) + (twice * np.conj(once * once)).real / (power(once) + 1e-30)
        best = min(max(heights.argmax(), 1), len(_SHIFTS) - 2)
        fits[drift] = heights.max()
        shifts[drift] = _SHIFTS[best] + _SHIFT_STEP * summit(heights[best - 1], heights[best], heights[best + 1])


@kernel(allocates=True, fastmath=True)
def _support(evidence: Array, snrs: Array, known: Array, drift: int, shift: float) -> float:
    """The log-likelihood ratio that the signal of the sync word goes on through the rest of the header."""
    steady, sync = np.empty(MOST_SYMBOLS, np.complex128), 0j
    for symbol in range(MOST_SYMBOLS):
        steady[symbol] = evidence[symbol] * _CHIRPS[drift, symbol] * turn(-shift * _TIMES[symbol])
        sync += steady[symbol] * known[symbol]
    total, back = 0.0, np.conj(sync) / (abs(sync) + 1e-30)
    for symbol in range(2, HEADER_BITS):
        if not known[symbol]:
            size = abs((steady[symbol] * back).real)
            total += max(size + math.log((1 + math.exp(-2 * size)) / 2) - snrs[symbol], -2.0)
    return total
