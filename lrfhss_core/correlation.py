"""The gap and the Hamming correlation of sequences, the measures of a family, and the lower bounds."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks
from ._support.checks import Array
from ._support.compiling import kernel
from .families import Family

_MOST_COMPARISONS = 10**11  # about a minute


def minimum_gap(sequence: ArrayLike) -> int:
    r"""The least distance between successive hops, $\min_i \lvert x_{i+1} - x_i \rvert$ (the paper's equation 1).

    Parameters
    ----------
    sequence
        The channel of each hop. The step from the last hop back to the first counts too.

    Returns
    -------
    int
        The gap, in channels.

    Examples
    --------
    >>> minimum_gap([0, 9, 4, 7])
    3
    """
    hops = checks.integers("sequence", sequence, dimensions=1)
    return int(np.abs(hops - np.roll(hops, 1)).min())


def hamming_correlation(x: ArrayLike, y: ArrayLike | None = None) -> Array:
    r"""The number of hops on which two sequences meet, for each cyclic shift of the second.

    $H_{xy}(\tau)$ is the number of places $i$ at which $x_i = y_{i + \tau}$, with indices taken modulo the length.

    Parameters
    ----------
    x, y
        Two sequences of one length. Without `y`, the result is the autocorrelation of `x`.

    Returns
    -------
    array
        $H_{xy}(\tau)$ for $\tau$ from 0 to the length less one.

    Examples
    --------
    >>> hamming_correlation([0, 1, 2, 3], [3, 0, 1, 3])
    array([1, 3, 0, 0])
    """
    first = checks.integers("x", x, dimensions=1)
    second = first if y is None else checks.integers("y", y, dimensions=1)
    length = checks.integer("the length of x", len(first), 1, 2**17)
    if len(second) != length:
        raise ValueError(f"x and y must have the same length, not {length} and {len(second)}")
    twice = np.tile(second, 2)
    return np.array([np.count_nonzero(first == twice[shift : shift + length]) for shift in range(length)])


def mean_max_correlation(family: Family) -> float:
    r"""How badly two sequences of a family can meet, on average: the measure of the paper's Table V and Figure 7a.

    Each pair gives $\max_\tau H_{xy}(\tau)$, and a sequence is paired with itself too. Shift 0 is left out where the
    two have the same hops.

    Parameters
    ----------
    family
        The family. Positions are all taken to be on one grid; see `Family.pinned` for the alternative.

    Returns
    -------
    float
        The mean over the $M(M+1)/2$ pairs of its $M$ sequences, in hops.

    Examples
    --------
    >>> from lrfhss_core import make_family
    >>> round(mean_max_correlation(make_family("lem-green")), 3)
    0.939
    """
    obws = checks.instance("family", family, Family).obws
    size, length = obws.shape
    uses = np.bincount(obws.ravel())  # by OBW
    comparisons = size**2 * length + np.square(uses, dtype=float).sum()
    if comparisons > _MOST_COMPARISONS:
        raise ValueError(f"{family} takes {comparisons:.0e} comparisons; the limit is {_MOST_COMPARISONS:.0e}")

    # Two hops meet only on one OBW, so all hops are listed by their OBW.
    sequence, hop = np.divmod(np.argsort(obws, axis=None, kind="stable"), length)
    ends = uses.cumsum()
    cursors = ends - uses
    counts = np.zeros(obws.shape, np.int32)  # room for the correlations of one sequence with all others
    total = sum(_sum_of_maxima(obws, row, sequence, hop, cursors, ends, counts) for row in range(size))
    pairs = size * (size + 1) // 2
    return total / pairs


def mean_cross_correlation(family: Family) -> float:
    r"""How often two different sequences of a family meet, on average: the measure of the paper's Figure 7b.

    Parameters
    ----------
    family
        A family of two sequences or more. Positions are all taken to be on one grid.

    Returns
    -------
    float
        The mean of $H_{xy}(\tau)$ over all pairs of distinct sequences and all shifts, in hops.

    Examples
    --------
    >>> mean_cross_correlation(Family("tiny", [[0, 1], [1, 2]], unit="obw"))
    0.5
    """
    obws = checks.instance("family", family, Family).obws
    size, length = obws.shape
    if size < 2:
        raise ValueError(f"a cross-correlation needs two sequences or more, and {family.name!r} has one")
    # Two hops on one OBW meet at exactly one shift, so it is enough to count such pairs.
    uses = np.bincount(obws.ravel())
    sequence_and_obw = family.band.obws * np.arange(size)[:, None] + obws
    _, uses_by_sequence = np.unique(sequence_and_obw, return_counts=True)
    all_pairs = np.square(uses).sum()
    pairs_within_a_sequence = np.square(uses_by_sequence).sum()
    return float(all_pairs - pairs_within_a_sequence) / (size * (size - 1) * length)


def lempel_greenberger_bound(length: int, channels: int) -> int:
    r"""The least peak autocorrelation that any sequence can have (Lempel and Greenberger, 1974).

    Parameters
    ----------
    length
        The number of hops, $L$.
    channels
        The number of channels, $q$.

    Returns
    -------
    int
        $\lceil (L - e)(L + e - q) / (q (L - 1)) \rceil$, where $e$ is $L$ modulo $q$.

    Examples
    --------
    >>> lempel_greenberger_bound(31, 8)
    3
    """
    return _bound(length, channels, matchless_shifts=1)


def wide_gap_bound(length: int, channels: int) -> int:
    r"""The least peak autocorrelation of a sequence that never stays on a channel for two hops.

    Such a sequence cannot match itself at shifts of ±1, so the other shifts have to take more of the matches.

    Parameters
    ----------
    length
        The number of hops, $L$.
    channels
        The number of channels, $q$.

    Returns
    -------
    int
        $\lceil (L - e)(L + e - q) / (q (L - 3)) \rceil$, where $e$ is $L$ modulo $q$.

    Examples
    --------
    >>> wide_gap_bound(562, 281)
    2
    """
    return _bound(length, channels, matchless_shifts=3)


def _bound(length: int, channels: int, matchless_shifts: int) -> int:
    """The fewest matches that a sequence has with itself, shared out among the shifts that can have any."""
    length = checks.integer("length", length, matchless_shifts + 1)
    channels = checks.integer("channels", channels, 1)
    rest = length % channels
    matches = Fraction((length - rest) * (length + rest - channels), channels)
    return math.ceil(matches / (length - matchless_shifts))


@kernel
def _sum_of_maxima(
    obws: Array, row: int, sequence: Array, hop: Array, cursors: Array, ends: Array, counts: Array
) -> int:
    """Sum the peak correlations of sequence `row` with itself and with each later one. Call it for each row in turn.

    `sequence` and `hop` list all hops by OBW. Those of this row and later ones lie between `cursors` and `ends`.
    """
    size, length = obws.shape
    for i in range(length):
        obw = obws[row, i]
        for use in range(cursors[obw], ends[obw]):
            counts[sequence[use], hop[use] - i] += 1  # a negative index wraps, as a cyclic shift does
    for i in range(length):
        cursors[obws[row, i]] += 1
    total = 0
    for other in range(row, size):
        if counts[other, 0] == length:  # the same hops
            counts[other, 0] = 0
        peak = 0
        for shift in range(length):
            peak = max(peak, counts[other, shift])
            counts[other, shift] = 0
        total += peak
    return total
