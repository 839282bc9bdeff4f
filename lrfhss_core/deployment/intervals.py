"""95% intervals from one run. A device's messages share its place and its passes, so devices are the sample."""

import numpy as np

from .._support.checks import Array
from ..studies.intervals import clopper_pearson


def binomial(share: Array | float, trials: Array | float) -> tuple[Array, Array]:
    """The interval of a share of so many independent trials."""
    return clopper_pearson(np.multiply(share, trials), np.multiply(np.subtract(1, share), trials))


def effective_trials(hits: Array, counts: Array) -> float:
    """How many independent messages would give as precise a share as these counts by device (Korn and Graubard)."""
    devices, total = np.count_nonzero(counts), counts.sum()
    share = hits.sum() / total
    spread = np.square(hits - share * counts).sum() * devices / max(1, devices - 1) / total**2
    return float(min(total, share * (1 - share) / spread) if spread else total)


def share(hits: Array, counts: Array) -> tuple[float, float, float]:
    """All the hits over all the counts, and its interval."""
    if not counts.any():
        return np.nan, np.nan, np.nan
    value = hits.sum() / counts.sum()
    low, high = binomial(value, effective_trials(hits, counts))
    # A rare kind of device, such as one out of reach, may be missing from the sample and so add nothing to its spread.
    seen = 0.025 ** (1 / np.count_nonzero(counts))
    return float(value), float(min(low, value * seen)), float(max(high, 1 - (1 - value) * seen))


def quantile(values: Array, devices: Array, level: float) -> tuple[float, float, float]:
    """A quantile, and the quantiles at the ends of its level's interval (Woodruff).

    An end is 0 or infinite where there are too few values beyond the quantile to bound it.
    """
    if not len(values):
        return np.nan, np.nan, np.nan
    value = np.quantile(values, level)
    trials = effective_trials(np.bincount(devices, values <= value), np.bincount(devices))
    low, high = np.quantile(values, binomial(level, trials))
    return float(value), low if (1 - level) ** trials < 0.025 else 0.0, high if level**trials < 0.025 else np.inf


def mean(values: Array) -> tuple[float, float, float]:
    """The mean over devices, and Student's interval."""
    from scipy.special import stdtrit

    count, value = len(values), float(values.mean())
    margin = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return value, value - margin, value + margin
