"""95% intervals for the means of groups of runs. docs/studies.md gives the method and its measured coverage.

Student's interval is right where events are many. Where they are few it is too narrow, and it has no width at all if
the runs happen to agree. There it is widened to take in an exact interval for events that come in clumps.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .checks import Array

DIGITS = 12  # that tell two numbers apart: fewer than a CSV file or a spreadsheet keeps
CLUMP = 2.0  # the frames that one mishap is taken to cost until the runs show otherwise: a collision has two victims
_PRIOR_CLUMPS = 5  # after so many clumps, that assumption has half of its weight left
_MANY_CLUMPS = 100  # from here on, Student's interval needs no help
_TAIL = 0.025


class Estimate(NamedTuple):
    mean: Array
    low: Array
    high: Array


class Groups:
    """The rows of a table, one a run, in groups that are numbered from 0."""

    def __init__(self, numbers: Array) -> None:
        self.numbers = numbers
        self.runs = np.bincount(numbers)

    def __len__(self) -> int:
        return len(self.runs)

    def split(self, *columns: "pd.Series[Any]") -> "Groups":
        """Finer groups, in each of which these columns hold one value. They are numbered as they first appear."""
        numbers = self.numbers
        for codes in map(_codes, columns):
            most = codes.max(initial=0)
            if most:
                numbers = pd.factorize(numbers * (most + 1) + codes)[0]
        return Groups(numbers)

    def firsts(self) -> Array:
        """The first row of each group."""
        return np.unique(self.numbers, return_index=True)[1]

    def total(self, values: Array) -> Array:
        return np.bincount(self.numbers, values, len(self.runs))

    def variance(self, values: Array) -> Array:
        """The variance of each group's total, from the spread between its runs. It is NaN for a single run."""
        residuals = values - (self.total(values) / self.runs)[self.numbers]
        return self.total(residuals**2) * self.runs / np.where(self.runs > 1, self.runs - 1, np.nan)

    def margin(self, variance: Array) -> Array:
        """Half the width of Student's interval for a total."""
        from scipy.special import stdtrit  # not at the top: it would slow the import of the package

        return stdtrit(self.runs - 1, 1 - _TAIL) * np.sqrt(variance)


def _codes(column: "pd.Series[Any]") -> Array:
    """A number for each distinct value. Numbers that a CSV file may have rounded apart are not distinct."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # such as lists
        codes, values = pd.factorize(column.map(repr))
    if column.dtype.kind == "f" and len(values) > 1:
        rounded = [f"{value:.{DIGITS}g}" for value in values.to_numpy(float, na_value=np.nan)]
        return pd.factorize(np.array(rounded, object))[0][codes]
    return codes


def of_measure(groups: Groups, values: Array) -> Estimate:
    """The mean of any measure, over the runs that have it. Runs that agree say nothing of its spread."""
    known = ~np.isnan(values)
    some = Groups(groups.numbers[known])
    some.runs = np.bincount(some.numbers, minlength=len(groups.runs))
    with np.errstate(invalid="ignore"):
        mean = some.total(values[known]) / some.runs
        margin = some.margin(some.variance(values[known])) / some.runs
        margin[margin <= 1e-12 * np.abs(mean)] = np.nan
        return Estimate(mean, mean - margin, mean + margin)


def of_count(groups: Groups, counts: Array, most: Array | float = np.inf, clump: Array | float = CLUMP) -> Estimate:
    """The mean of a count. `most` is the total that a group cannot exceed, where that is fixed beforehand."""
    total = groups.total(counts)
    low, high = _ends(groups, total, groups.variance(counts), most + np.zeros(len(total)), clump)
    return Estimate(total / groups.runs, low / groups.runs, high / groups.runs)


def of_share(groups: Groups, counts: Array, trials: Array, clump: Array | float = CLUMP) -> Estimate:
    """A group's total count over its total trials. It is NaN where there were no trials."""
    total = groups.total(counts)
    most = groups.total(trials)
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = groups.variance(counts - (total / most)[groups.numbers] * trials)  # the delta method for a ratio
        low, high = _ends(groups, total, variance, most, clump)
        return Estimate(total / most, low / most, high / most)


def _ends(groups: Groups, total: Array, variance: Array, most: Array, clump: Array | float) -> tuple[Array, Array]:
    """The ends of the interval for a total."""
    margin = groups.margin(variance)
    low = total - margin
    high = total + margin
    with np.errstate(invalid="ignore", divide="ignore"):
        events = total * (1 - total / most)  # the variance if frames were independent; about the rarer kind's count
        seen = np.where(events > 0, variance / events, 0)
        size = np.maximum(seen, clump / (1 + events / (_PRIOR_CLUMPS * clump)))
        few = (events < _MANY_CLUMPS * size) | (seen < size)
    if few.any():
        exact_low, exact_high = _exact(total[few] / size[few], most[few] / size[few])
        low[few] = np.minimum(low[few], exact_low * size[few])
        high[few] = np.maximum(high[few], exact_high * size[few])
    return np.clip(low, 0, total), np.clip(high, total, np.maximum(most, total))


def clopper_pearson(hits: Array, misses: Array) -> tuple[Array, Array]:
    """The exact interval for the chance of a hit. The counts need not be whole."""
    from scipy.special import betaincinv

    low = np.where(hits <= 0, 0, betaincinv(hits, misses + 1, _TAIL))
    high = np.where(misses <= 0, 1, betaincinv(hits + 1, misses, 1 - _TAIL))
    return low, high


def _exact(events: Array, trials: Array) -> tuple[Array, Array]:
    """Clopper and Pearson's interval for the expected events, or Garwood's where the trials have no limit."""
    from scipy.special import gammaincinv

    limited = np.isfinite(trials)
    trials = np.where(limited, trials, events)
    low, high = clopper_pearson(events, trials - events)
    low = np.where(limited, trials * low, gammaincinv(events, _TAIL))
    high = np.where(limited, trials * high, gammaincinv(events + 1, 1 - _TAIL))
    return np.where(events > 0, low, 0), high
