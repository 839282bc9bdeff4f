"""Families of hopping sequences: a user's own, and the paper's eight."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks
from ._support.checks import Array
from ._support.randomness import Streams
from .frames import BANDS, Band, as_band
from .sequences import driver_case, driver_sequence, hash_sequence, lempel_greenberger, li_fan

FAMILY_NAMES = (
    "lem-green", "lem-green-2x", "li-fan-2l", "li-fan-2l-4x", "li-fan-3l", "li-fan-3l-4x", "hash", "driver",
)  # fmt: skip
UNITS = ("position", "obw")
_HASH_SEQUENCES = 384  # as many as the driver has


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Family:
    """A set of hopping sequences, from which each frame picks one at random.

    Parameters
    ----------
    name
        The name that tables and figures show.
    hops
        A table of whole numbers with one sequence a row. Channels are counted from 0.
    unit
        "position" if a hop is a place in a grid, which each frame draws. "obw" if it is a subchannel of the whole
        operating channel. There is no default, because the wrong unit would run and give nonsense.
    band
        The band that the sequences are for.

    Examples
    --------
    >>> Family("tiny", [[0, 1, 2], [2, 0, 1]], unit="position").obws
    array([[ 0,  8, 16],
           [16,  0,  8]])
    """

    name: str
    hops: Array
    unit: str
    band: Band

    def __init__(self, name: str, hops: ArrayLike, *, unit: str, band: Band | str = "EU137") -> None:
        if not checks.instance("name", name, str).strip():
            raise ValueError(checks.refusal("name", "a word or more", name))
        unit = checks.choice("unit", unit, UNITS)
        band = as_band(band)
        table = checks.integers("hops", hops, dimensions=2)
        fault = hop_out_of_band(table, unit, band)
        if fault:
            sequence, reason = fault
            raise ValueError(f"sequence {sequence} of {name!r}: {reason}")
        table.flags.writeable = False
        checks.store(self, name=name, hops=table, unit=unit, band=band)

    @property
    def obws(self) -> Array:
        """Each hop's OBW, taking grid 0 for a family of positions."""
        return self.hops * (self.band.grids if self.unit == "position" else 1)

    def pinned(self, seed: int) -> "Family":
        """Give every sequence a random grid of its own to keep.

        Parameters
        ----------
        seed
            The seed of the grids.

        Returns
        -------
        Family
            A family with unit "obw".
        """
        if self.unit != "position":
            raise ValueError(f"only a family with unit 'position' can be pinned to grids; {self.name!r} has unit 'obw'")
        grids = (Streams(seed).uniform(len(self.hops)) * self.band.grids).astype(int)
        return Family(f"{self.name}-pinned", self.obws + grids[:, None], unit="obw", band=self.band)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the checks again, so that a copy's hops are read-only too.
        return partial(Family, unit=self.unit, band=self.band), (self.name, self.hops)

    def _key(self) -> tuple[Any, ...]:
        return self.name, self.unit, self.band, self.hops.shape, self.hops.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        size, length = self.hops.shape
        return f"<Family {self.name!r}: {size} sequences of {length} hops, unit {self.unit!r}, band {self.band.name}>"


def hop_out_of_band(hops: Array, unit: str, band: Band) -> tuple[int, str] | None:
    """The first sequence with a hop that the band lacks, and what is wrong with it."""
    channels = band.grid_size if unit == "position" else band.obws
    outside = np.argwhere((hops < 0) | (hops >= channels))
    if not len(outside):
        return None
    row, hop = outside[0]
    message = f"hop {hop} is {hops[row, hop]}, but with unit {unit!r} on {band.name} hops run from 0 to {channels - 1}"
    if hops.min() >= 1 and hops.max() == channels:
        message += "; the family looks numbered from 1, so subtract 1 from every hop"
    elif hops.min() >= 0 and hops.max() < band.obws:
        message += "; if these are OBWs of the whole OCW, use unit 'obw'"
    return int(row), message


def make_family(name: str, *, band: Band | str = "EU137", length: int = 31) -> Family:
    """Build one of the eight families of the paper's Table V.

    Parameters
    ----------
    name
        "driver" is what real devices use. The others are "hash", "lem-green", "lem-green-2x", "li-fan-2l",
        "li-fan-2l-4x", "li-fan-3l" and "li-fan-3l-4x".
    band
        The band. The two families that end in "4x" exist on EU137 only.
    length
        The hops in a sequence. Li-Fan families are cut from one long sequence, so a greater length leaves fewer.

    Returns
    -------
    Family
        A family with unit "obw" if it is Li and Fan's, and "position" otherwise.

    Examples
    --------
    >>> make_family("li-fan-2l")
    <Family 'li-fan-2l': 18 sequences of 31 hops, unit 'obw', band EU137>
    """
    name = checks.choice("family", name, FAMILY_NAMES)
    return _build(name, as_band(band), checks.integer("length", length, 1, 10_000))


@lru_cache(maxsize=256)
def _build(name: str, band: Band, length: int) -> Family:
    if name.startswith("li-fan"):
        return Family(name, _li_fan_pieces(name, band, length), unit="obw", band=band)
    periods = _periods(name, band, length)
    repeated = np.arange(length) % periods.shape[1]
    return Family(name, periods[:, repeated], unit="position", band=band)


def _periods(name: str, band: Band, length: int) -> Array:
    """One period of each sequence of a family of positions."""
    size = band.grid_size
    if name == "driver":
        return np.array([driver_sequence(i, grid_size=size) for i in range(driver_case(size).sequences)])
    if name == "hash":
        return np.array([hash_sequence(i, size, length) for i in range(_HASH_SEQUENCES)])
    if size < 32:
        raise ValueError(f"family {name!r} needs grids of 32 positions or more, and band {band.name} has {size}")
    masks = (0x12, 0x14) if name == "lem-green-2x" else (0x12,)
    return np.vstack([lempel_greenberger(2, 5, 5, mask=mask) for mask in masks])


def _li_fan_pieces(name: str, band: Band, length: int) -> Array:
    """Li and Fan's long sequences, without the hops that the band lacks, and cut into pieces of one length."""
    segments = 3 if "3l" in name else 2
    sequences = [li_fan(ell, band.grids, segments=segments) for ell in _li_fan_channels(name, band, segments)]
    in_band = [sequence[sequence < band.obws] for sequence in sequences]
    checks.integer(f"length of {name!r}", length, 1, min(map(len, in_band)))
    pieces = []
    for obws in in_band:
        whole_pieces = len(obws) // length
        pieces.append(obws[: whole_pieces * length].reshape(whole_pieces, length))
    return np.vstack(pieces)


def _li_fan_channels(name: str, band: Band, segments: int) -> list[int]:
    """The number of channels, ℓ, of each long sequence that a family is cut from."""
    if name.endswith("4x"):
        if band != BANDS["EU137"]:
            raise ValueError(f"family {name!r} is defined on band EU137 only, not on {band.name}")
        return [277, 281, 283, 287]
    # The least number above the band's OBWs that is coprime to all the steps.
    steps = math.prod(range(band.grids, band.grids + segments))
    return [next(ell for ell in count(band.obws + 1) if math.gcd(ell, steps) == 1)]
