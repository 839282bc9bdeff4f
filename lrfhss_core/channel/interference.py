"""Other radios, as foreign bursts that each cover a whole operating channel (OCW)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._support import checks
from .._support.bits import split_mix, uniform_of
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from .._support.randomness import Streams

BURST = record(start="i8", end="i8", ocw="i8", snr_db="f8")
_BURSTS = 20  # the purpose of the random stream
_LONGEST = 12  # in mean durations. One burst in 160,000 is cut short there
_IN_AN_EPOCH = 2  # bursts, on average. Both numbers are part of what a seed means
_WORDS_OF_A_BURST = 4  # one for the gap before it, one for its length, and two for its power
_LONG_AGO = -(2**62)  # an epoch before all others


@dataclass(frozen=True, kw_only=True)
class Interference:
    """Bursts from other radios. They arrive on each OCW of a gateway as a Poisson process, and cover all of it.

    Under the soft decoder a burst adds to the noise of every bit that it meets. Under the others it hits the ticks in
    which it takes a hop below its sensitivity.

    Parameters
    ----------
    rate_hz
        The mean number of bursts a second on each OCW.
    duration_s
        The mean length of a burst, which is exponential.
    level_db
        The mean of a burst's power in each OBW, in decibels over the noise. That power is normal in decibels.
    spread_db
        The standard deviation of that power.

    Examples
    --------
    >>> bursts = Interference(rate_hz=0.5, duration_s=0.2, level_db=10, spread_db=5)
    >>> round(1 - math.exp(-bursts.rate_hz * bursts.duration_s), 3)  # the share of the time with a burst on air
    0.095
    """

    rate_hz: float
    duration_s: float
    level_db: float
    spread_db: float

    def __post_init__(self) -> None:
        checks.store_numbers(self, rate_hz=(0, 1000), duration_s=(0, 1e6), level_db=(-100, 150), spread_db=(0, 30))
        on_air = self.rate_hz * self.duration_s
        checks.number("rate_hz times duration_s, the bursts on air at once,", on_air, 0, 100)


# Fitted by tests/benchmarks/fit_site.py, behind `Link.commercial()`, to a gateway in Lyon in July 2024. The frames are
# those of "The LR-FHSS frames dataset" by Rojas Mardones et al. (doi 10.18709/perscido.2025.04.ds421, ODbL).
CITY = Interference(rate_hz=0.69, duration_s=0.46, level_db=0.5, spread_db=15)


class _BurstLaw(NamedTuple):
    """An `Interference` as kernels see it. Times are in ticks."""

    gap: float  # the mean time from the start of one burst to that of the next
    duration: float
    level_db: float
    spread_db: float


def as_interference(given: Any) -> Interference | None:
    """The interference that a link's setting names."""
    if given is None or isinstance(given, Interference):
        return given
    name = checks.choice("interference, if no Interference,", given, ("city", "none"))
    return CITY if name == "city" else None


def draw_bursts(law: Interference, start: Array, end: Array, ocws: Array, tick_s: float, seed: int, run: int) -> Array:
    """All the bursts that frames can meet, and few others. The frames are in order of start, each on a range of `ocws`.

    Time is cut into epochs, whose bursts follow from the seed, the run, the OCW and the epoch's number alone. So all
    frames meet the same bursts however they are grouped, and the epochs that no frame comes near cost nothing.
    """
    key = Streams(seed).words(1, (run, 0, _BURSTS))[0]
    if not (law.rate_hz and law.duration_s and len(start)):
        return np.empty(0, BURST)
    in_ticks = _BurstLaw(1 / (law.rate_hz * tick_s), law.duration_s / tick_s, law.level_db, law.spread_db)

    room = 64 + len(start) // 4  # a guess. If there are more, they are counted and then drawn again
    while True:
        bursts = np.empty(room, BURST)
        next_epochs = np.full(ocws.max() + 1, _LONG_AGO)
        count = _draw(in_ticks, start, end, ocws, key, next_epochs, bursts)
        if count <= room:
            return bursts[:count]
        checks.fits_in_memory(f"a table of {count:,} bursts", 400 * count, "take a lower rate_hz, or fewer frames")
        room = count


@kernel
def _draw(law: _BurstLaw, start: Array, end: Array, ocws: Array, key: Any, next_epochs: Array, bursts: Array) -> int:
    """Fill in as many bursts as fit, and count them all. `next_epochs` has each OCW's first that is not drawn yet."""
    epoch_ticks = _IN_AN_EPOCH * law.gap
    count = 0
    for i in range(len(start)):
        earliest_burst = start[i] - _LONGEST * law.duration - 1
        first_epoch = math.floor(earliest_burst / epoch_ticks)
        last_epoch = math.floor(end[i] / epoch_ticks)
        for ocw in range(ocws[i, 0], ocws[i, 1] + 1):
            for epoch in range(max(first_epoch, next_epochs[ocw]), last_epoch + 1):
                count = _draw_epoch(law, key, ocw, epoch, start[i], bursts, count)
            next_epochs[ocw] = max(next_epochs[ocw], last_epoch + 1)
    return count


@inline
def _draw_epoch(law: _BurstLaw, key: Any, ocw: int, epoch: int, after: int, bursts: Array, count: int) -> int:
    """Add an epoch's bursts that end `after` this tick to the `count` so far, and return the new count."""
    epoch_ticks = _IN_AN_EPOCH * law.gap
    stream = split_mix(split_mix(key, ocw), np.int64(epoch))
    place = 0  # of the burst's first word in the stream
    moment = law.gap * _exponential(stream, place)
    while moment < epoch_ticks:
        begins = epoch * epoch_ticks + moment
        length = law.duration * min(_exponential(stream, place + 1), _LONGEST)
        start = round(begins)
        end = round(begins + length)
        if end > max(start, after):
            if count < len(bursts):
                snr_db = law.level_db + law.spread_db * _normal(stream, place + 2)
                burst = bursts[count]
                burst.start = start
                burst.end = end
                burst.ocw = ocw
                burst.snr_db = min(max(snr_db, -300.0), 300.0)
            count += 1
        place += _WORDS_OF_A_BURST
        moment += law.gap * _exponential(stream, place)
    return count


@inline
def _exponential(stream: Any, place: int) -> float:
    """An exponential draw with a mean of 1, from the word at this place."""
    return -math.log1p(-uniform_of(split_mix(stream, place)))


@inline
def _normal(stream: Any, place: int) -> float:
    """A standard normal draw from the two words at this place, by the method of Box and Muller."""
    radius = math.sqrt(2 * _exponential(stream, place))
    turn = uniform_of(split_mix(stream, place + 1))
    return radius * math.cos(2 * math.pi * turn)
