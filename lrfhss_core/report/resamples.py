"""Resamples of a mean over runs, stretched so that 95% of them fill the interval that `summarize` gives."""

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._columns import ALL_COUNTS
from .._support.checks import Array
from .._support.intervals import Groups, of_count
from .._support.randomness import Streams

RESAMPLES = 1000
_NORMAL_QUANTILES = ndtri((np.arange(RESAMPLES) + 0.5) / RESAMPLES)


class Limits(NamedTuple):
    """What is known about the mean at one point of a curve."""

    margin: float  # half the width of Student's interval
    low: float  # the ends of the 95% interval
    high: float
    most: float  # what the mean cannot exceed, such as the frames sent


def limits_of(table: pd.DataFrame, column: str, points: Groups) -> list[Limits]:
    """The limits of a column's mean at each point. A count gets a wider interval than Student's if it is small."""
    values = table[column].to_numpy(float, na_value=np.nan)
    margin = points.margin(points.variance(values)) / points.runs
    one_frame, total = _as_count(table, column, values)
    if one_frame.all():
        low, high, most = _limits_of_count(points, values, one_frame, total)
    else:
        margin[points.runs == 1] = 0  # a lone measure is taken as exact, while a lone count has no interval
        low, high, most = _limits_of_measure(points, values, margin)
    return [Limits(*point) for point in zip(margin, low, high, most, strict=True)]


def _as_count(table: pd.DataFrame, column: str, values: Array) -> tuple[Array, Array]:
    """For each run, what one frame adds to the column, and what all frames would. The first is 0 if it is no count."""
    one_frame = np.ones(len(table))
    if "count_scale" in table:
        one_frame = table["count_scale"].to_numpy(float, na_value=1)
    total = np.full(len(table), np.inf)
    total_column = "messages" if column == "delivered" else "sent"
    if total_column in table:
        total = table[total_column].to_numpy(float)

    no_count = np.zeros(len(table))
    if column in ("sent", "messages") or not (values >= 0).all():
        return no_count, total
    if column in ALL_COUNTS or pd.api.types.is_integer_dtype(table[column]):
        return one_frame, total
    if (values <= 1).all():  # a share of the frames sent is a count too
        return one_frame / np.maximum(total, one_frame), np.ones(len(table))
    return no_count, total


def _limits_of_measure(points: Groups, values: Array, margin: Array) -> tuple[Array, Array, Array]:
    mean = points.total(values) / points.runs
    low = mean - margin
    if (values >= 0).all():
        low = np.maximum(low, 0)
    return low, mean + margin, np.full(len(mean), np.inf)


def _limits_of_count(points: Groups, values: Array, one_frame: Array, total: Array) -> tuple[Array, Array, Array]:
    with np.errstate(invalid="ignore"):
        has_fixed_total = (points.variance(total) < 1e-9) & (values <= total).all()
    most = np.where(has_fixed_total, points.total(total) / points.runs, np.inf)
    step = points.total(one_frame) / points.runs
    _, low, high = of_count(points, values / step[points.numbers], most * points.runs / step)
    return low * step, high * step, most


def resample(values: Array, limits: Limits, seed: int, name: str) -> Array:
    """The mean of some runs, and then its resamples. `name` tells this point from all others with the same seed."""
    mean = values.mean()
    margin, low, high, most = limits
    widest = max(high - mean, mean - low, margin)
    if np.isnan(widest):
        return np.append(mean, np.full(RESAMPLES, np.nan))
    if not widest > 1e-12 * abs(mean):
        return np.full(1 + RESAMPLES, mean)

    tiny = 1e-9 * widest
    moves = (values - mean) @ _weights(len(values), seed)
    if widest > 1.001 * margin:  # the runs show too little of the spread, and the rest is this point's own
        shared = moves * margin / max(moves.std(), tiny)
        own = np.sqrt(widest**2 - margin**2) * _normal_draws(seed, name)
        moves = shared + own
    down, up = np.abs(middle_95(np.append(0, moves))).clip(tiny)
    stretch = np.where(moves > 0, (high - mean) / up, (mean - low) / down)
    resamples = mean + moves * stretch
    resamples[np.abs(resamples) < tiny] = 0  # or a rounding error would give an unbounded ratio a bound
    least = 0 if low >= 0 else None
    return np.append(mean, resamples.clip(least, most))


def middle_95(values: Array) -> Array:
    """The two values between which 95% of them lie."""
    places = np.around(np.array([0.025, 0.975]) * (len(values) - 1))
    return np.sort(values)[places.astype(int)]


def _normal_draws(seed: int, name: str) -> Array:
    """The normal law's quantiles, in an order that is the name's own."""
    stream = zlib.crc32(name.encode()), 0, 80
    order = Streams(seed).uniform(RESAMPLES, stream).argsort()
    return _NORMAL_QUANTILES[order]


@cache
def _weights(runs: int, seed: int) -> Array:
    """The share of each resample that each run makes up, with a row for each run."""
    draws = Streams(seed).uniform(RESAMPLES * runs, (0, 0, 254))
    picked_runs = (draws * runs).astype(int).reshape(RESAMPLES, runs)
    times_picked = np.array([np.bincount(picks, minlength=runs) for picks in picked_runs])
    return times_picked.T / runs
