"""The fourth stage: a sighting becomes a header, alone or together with another copy."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ..frames import GUARD_BITS, HEADER_BITS
from ..radio.coding import HEADER_CRC, HEADER_GENERATORS, interleaving, to_bits
from ..radio.header import (
    FIXED_BITS,
    HEADER_INPUTS,
    MOST_HEADERS,
    SYNC_BITS,
    SYNC_START,
    Header,
    header_bits,
    read_header,
)
from .code_trellis import CERTAIN, describe_code
from .phase_trellis import phase_chances
from .search import SYNC_SYMBOLS
from .sightings import DRIFT_STEP, DRIFTS, NO_DRIFT, Sighting
from .symbols import MOST_SYMBOLS, signs_of
from .turbo import KNOWN, Wiring, decode_hops

_LEAST_SUPPORT = 9.0  # with less, a header is too faint to decode
_ROUNDS = 8
_NEARLY_AS_GOOD = 5  # a fit whose log-likelihood is within this of the best one's
_MOST_PARTNERS = 32  # that are tried for one sighting
_TIME_SLACK = 0.4  # bits by which two copies may be out of step
_WORST_MISFIT = 8  # the log-likelihood that two copies may lose by sharing a drift
_CODE = describe_code(HEADER_GENERATORS, 0, *HEADER_CRC)
_CHANCES_OF_ONE = np.array([FIXED_BITS.get(place, 0.5) for place in range(HEADER_INPUTS)])
_INPUTS = CERTAIN * (2 * _CHANCES_OF_ONE - 1)  # some bits are the same in every header


class Reading(NamedTuple):
    """A header whose CRC holds, and where it was."""

    header: Header
    start: float
    frequency: float
    drift: float
    amplitude: float


class HeaderPair(NamedTuple):
    """Two sightings that could be copies of one header."""

    first: Sighting
    second: Sighting
    first_left: int  # how many copies would follow each
    second_left: int
    drift: int  # the place in `DRIFTS` of the drift that they would share


class HeaderReader:
    """Decodes the headers that carry one sync word."""

    def __init__(self, sync_word: int) -> None:
        sync_bits = np.array(to_bits(sync_word, SYNC_BITS))
        self.sync = signs_of(sync_bits)
        self.known = np.zeros(MOST_SYMBOLS, np.float32)
        self.known[SYNC_START : SYNC_START + SYNC_SYMBOLS] = self.sync

        # A header is its guard bits, half of its coded bits, the sync word, and the other half.
        order = interleaving(2 * HEADER_INPUTS)
        half = SYNC_START - GUARD_BITS
        self._places = np.concatenate([[KNOWN] * GUARD_BITS, order[:half], [KNOWN] * len(sync_bits), order[half:]])
        self._senses = np.concatenate([[-1.0] * GUARD_BITS, np.ones(half), 2 * sync_bits - 1, np.ones(half)])

    def read(self, seen: Sighting) -> Reading | None:
        """Decode one copy, at each of the drifts that fit it best."""
        if seen.support <= _LEAST_SUPPORT:
            return None
        for drift in _likely_drifts(seen.fits):
            header = self._decode([seen.steadied(drift)], [self._senses])
            if header:
                return _reading(header, seen, drift)
        return None

    def read_pair(self, pair: HeaderPair) -> Reading | None:
        """Decode two copies together. The reading is that of the first."""
        evidence = [pair.first.steadied(pair.drift), pair.second.steadied(pair.drift)]
        second_senses = self._senses * _differences(pair.first_left, pair.second_left)
        header = self._decode(evidence, [self._senses, second_senses])
        if header and header.left == pair.first_left:
            return _reading(header, pair.first, pair.drift)
        return None

    def _decode(self, evidence: list[Array], senses: list[Array]) -> Header | None:
        copies = len(evidence)
        wiring = Wiring(np.array([HEADER_BITS] * copies), np.array([self._places] * copies), np.array(senses))
        chances = phase_chances(np.array(evidence))
        bits = np.empty(HEADER_INPUTS, np.uint8)
        crc_holds = decode_hops(_CODE, wiring, chances, _INPUTS, _ROUNDS, bits)
        return read_header(bits) if crc_holds else None


def _reading(header: Header, seen: Sighting, drift: int) -> Reading:
    return Reading(header, seen.start, seen.frequency_at(drift), DRIFTS[drift], seen.amplitude)


def pairs(sightings: list[Sighting]) -> Iterator[HeaderPair]:
    """The ways in which two sightings could be copies of one header, judged by their times, frequencies and drifts."""
    sightings = sorted(sightings, key=lambda seen: seen.start)
    starts = np.array([seen.start for seen in sightings])
    frequencies = np.array([seen.frequency for seen in sightings])
    supports = np.array([seen.support for seen in sightings])
    misfits = np.array([seen.fits.max() - seen.fits for seen in sightings]).reshape(-1, len(DRIFTS))
    for second_left, first_left in combinations(range(MOST_HEADERS), 2):
        bits_apart = (first_left - second_left) * HEADER_BITS
        first, second = _lying_apart(starts, bits_apart)
        moved = _off_the_grid(frequencies[second] - frequencies[first], first_left, second_left)
        drift = np.rint(moved / bits_apart / DRIFT_STEP).astype(int) + NO_DRIFT
        nearest_drift = drift.clip(0, len(DRIFTS) - 1)
        misfit = misfits[first, nearest_drift] + misfits[second, nearest_drift]
        support = supports[first] + supports[second] - misfit
        is_plausible = (drift == nearest_drift) & (misfit < _WORST_MISFIT) & (support > _LEAST_SUPPORT)
        for way in np.flatnonzero(is_plausible):
            yield HeaderPair(sightings[first[way]], sightings[second[way]], first_left, second_left, drift[way])


def _lying_apart(starts: Array, bits_apart: int) -> tuple[Array, Array]:
    """The places of the earlier and of the later one, for each two of these sorted starts that lie so far apart."""
    low = np.searchsorted(starts, starts + bits_apart - _TIME_SLACK)
    high = np.searchsorted(starts, starts + bits_apart + _TIME_SLACK)
    partners = high - low
    first, nth_partner = np.nonzero(np.arange(_MOST_PARTNERS) < partners[:, None])
    return first, low[first] + nth_partner


def _off_the_grid(rise: Array, first_left: int, second_left: int) -> Array:
    """The part of a rise in frequency from one copy to another that hopping cannot explain, from -2 to 2 OBWs.

    Hops lie a multiple of 4 OBWs apart on any grid, and every other header is moved up by half an OBW.
    """
    planned = (second_left % 2 - first_left % 2) / 2
    return (rise - planned + 2) % 4 - 2


def _likely_drifts(fits: Array) -> list[int]:
    """The best drift, and before it no drift if that fits nearly as well, since most radios stand still."""
    best = int(fits.argmax())
    if best != NO_DRIFT and fits[NO_DRIFT] > fits[best] - _NEARLY_AS_GOOD:
        return [NO_DRIFT, best]
    return [best]


@cache
def _differences(left: int, other_left: int) -> Array:
    """-1 for each bit in which two copies differ. The CRC and the code are linear, so any header shows that."""
    one = np.array(header_bits(Header(0, "1/3", 280, 8, 0, left), 0))
    other = np.array(header_bits(Header(0, "1/3", 280, 8, 0, other_left), 0))
    return np.where(one == other, 1.0, -1.0)
