"""A sweep's mean curves, with resamples that say how sure they are.

A measurement is a Series: its first value comes from all the runs, and each other one from a resample of whole runs.
A curve is a DataFrame with a measurement in each row. Arithmetic on curves and measurements therefore carries their
intervals along, correlations included.
"""

import zlib
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri, stdtrit

from .._support.checks import Array
from .._support.randomness import Streams
from ..studies.columns import ALL_COUNTS

RESAMPLES = 1000
_RARE = 50  # with fewer events than this in all runs together, resampling the runs covers the truth too seldom
_TOTALS = ("sent", "messages")


class Curves:
    """A sweep's mean curves, each with 1,000 resamples of whole runs.

    Parameters
    ----------
    results
        A table with a row for each run, as `sweep` and `sweep_named` give.
    seed
        The seed of the resamples. Curves with the same seed and runs are resampled in pairs.
    x
        The column along which a curve runs.

    Examples
    --------
    >>> results = pd.DataFrame({"load": 10, "run": range(4), "packets": [700, 710, 690, 704]})
    >>> float(Curves(results, seed=0)("packets").loc[10, 0])
    701.0
    """

    def __init__(self, results: pd.DataFrame, seed: int, x: str = "load") -> None:
        self._results, self._seed, self._x = results.reset_index(drop=True), seed, x
        self._matches: dict[tuple[str, Any], Array] = {}

    def __call__(self, count: str, **settings: Any) -> pd.DataFrame:
        """The curve of the column `count` under these settings. It is empty if the sweep has no such curve."""
        chosen = np.ones(len(self._results), bool)
        for setting in settings.items():
            if setting not in self._matches:
                self._matches[setting] = (self._results[setting[0]] == setting[1]).to_numpy(bool, na_value=False)
            chosen &= self._matches[setting]
        places = self._results.loc[chosen, [self._x, "run"]]
        if places.duplicated().any():
            raise ValueError(f"the settings {settings} leave more than one curve")
        values, (step, ceiling) = self._results[count].to_numpy(float), self._limits(count)
        places, means = places.sort_values("run"), {}
        for x, runs in places.groupby(self._x, observed=True).indices.items():
            rows, name = places.index.to_numpy()[runs], f"{count} {x} {sorted(map(str, settings.values()))}"
            means[x] = _resample(values[rows], step[rows].mean(), ceiling[rows], self._seed, name)
        table = np.reshape(list(means.values()), (len(means), 1 + RESAMPLES))
        return pd.DataFrame(table, index=list(means))

    def _limits(self, count: str) -> tuple[Array, Array]:
        """For each row, what one frame adds to the column (0 if it counts no frames), and the most it can be."""
        table, ones = self._results, np.ones(len(self._results))
        column, total = table[count], table.get("messages" if count == "delivered" else "sent")
        frame = table["count_scale"].to_numpy(float, na_value=1) if "count_scale" in table else ones
        if count in _TOTALS or (column < 0).any():
            return 0 * ones, np.inf * ones
        if count in ALL_COUNTS or pd.api.types.is_integer_dtype(column):
            return frame, total.to_numpy(float) if total is not None and (column <= total).all() else np.inf * ones
        if total is not None and (column.dropna() <= 1).all():  # a share of the frames sent
            return frame / np.maximum(total.to_numpy(float), frame), ones
        return 0 * ones, np.inf * ones


def _resample(values: Array, step: float, ceiling: Array, seed: int, name: str) -> Array:
    """The mean of some runs and its resamples, which stay between 0 and the ceiling."""
    if len(values) == 1:  # one count says nothing of its spread; any other single value is taken as exact
        return np.append(values, np.full(RESAMPLES, np.nan if step else values[0]))
    means = _means(values, seed)
    if (values < 0).any() or np.isnan(means[0]):
        return means
    # Near the ceiling it is the losses that are rare.
    mirrored = ceiling.mean() < 2 * means[0]
    events = ceiling - values if mirrored else values
    most = np.maximum(_means(ceiling, seed), 0) if np.isfinite(ceiling).all() else np.inf
    if step and (events.sum() < _RARE * step or np.ptp(events) == 0):
        resampled = step * _poisson_means(events / step, seed, name)
    elif (resampled := _means(events, seed)).min() < resampled[0] / 2:  # too near 0 for a symmetric interval
        resampled = resampled[0] * np.exp(resampled / resampled[0] - 1)
    else:
        return means
    return np.append(means[0], np.clip(most - resampled if mirrored else resampled, 0, most)[1:])


def _means(values: Array, seed: int) -> Array:
    mean = values.mean()  # taken out first, so that runs that agree give their value without a rounding error
    return np.append(mean, mean + (values - mean) @ _weights(len(values), seed))


@cache
def _weights(runs: int, seed: int) -> Array:
    picks = (Streams(seed).uniform(RESAMPLES * runs, (0, 0, 254)) * runs).astype(int).reshape(RESAMPLES, runs)
    cells = (picks + runs * np.arange(RESAMPLES)[:, None]).ravel()
    counts = np.bincount(cells, minlength=cells.size).reshape(RESAMPLES, runs).T
    # Resampling few runs gives too narrow an interval, so stretch it to the width of Student's.
    stretch = np.sqrt(runs / (runs - 1)) * stdtrit(runs - 1, 0.975) / ndtri(0.975)
    return (1 + stretch * (counts - 1)) / runs


def _poisson_means(events: Array, seed: int, name: str) -> Array:
    """Means that could have given so few events, spread as in Garwood's exact interval for a Poisson count.

    Events come in clumps, since a collision takes two frames. Each `name` has its own order of the draws.
    """
    clump = max(2, events.var(ddof=1) / events.mean()) if events.any() else 2
    order = Streams(seed).uniform(RESAMPLES, (zlib.crc32(name.encode()), 0, 80)).argsort()
    totals = clump * _garwood(round(events.sum() / clump, 9))[order]
    return np.append(events.sum(), totals) / len(events)


@cache
def _garwood(count: float) -> Array:
    levels = (np.arange(RESAMPLES) + 0.5) / RESAMPLES
    means = gammaincinv(count + levels, levels)  # the shape is `count` at the low end, and one more at the high end
    return np.where(means < 1e-3, 0, means)
