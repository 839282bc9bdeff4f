"""A sweep's mean curves, with resamples that say how sure they are, and the numbers that are read off them.

A measurement is a Series: its first value comes from all the runs, and each other one from a resample of whole runs.
A curve is a DataFrame with a measurement in each row. Arithmetic on curves and measurements therefore carries their
intervals along, correlations included. A reading is missing where the loads that were run cannot give it.
"""

import zlib
from collections.abc import Mapping
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._columns import ALL_COUNTS
from .._support import checks
from .._support.checks import Array
from .._support.intervals import Groups, of_count
from .._support.randomness import Streams

Measured: TypeAlias = "pd.Series[float] | float"
NEAR = 1.6  # the largest ratio of two loads between which a value is interpolated
_DENSE = 2.5  # the largest ratio of neighbouring loads in a range that counts as run
RESAMPLES = 1000
_NORMAL = ndtri((np.arange(RESAMPLES) + 0.5) / RESAMPLES)


class Curves:
    """A sweep's mean curves, each with 1,000 resamples of whole runs.

    The resamples are stretched to fill the interval of `summarize`, which allows for few runs and for rare events.

    Parameters
    ----------
    results
        A table with a row for each run, as `sweep` and `sweep_named` give.
    seed
        The seed of the resamples. Curves with the same seed and runs are resampled in pairs.
    x
        The column along which a curve runs. By default it is `load`, or else `nodes`.

    Examples
    --------
    >>> results = pd.DataFrame({"nodes": 1000, "run": range(4), "packets": [700, 710, 690, 704]})
    >>> float(Curves(results, seed=0)("packets").loc[1000, 0])
    701.0
    """

    def __init__(self, results: pd.DataFrame, seed: int, x: str | None = None) -> None:
        self._results, self._seed = results.reset_index(drop=True), seed
        self._x = x or ("load" if "load" in results else "nodes")
        self._all: Array = np.ones(len(results), bool)
        self._matches: dict[tuple[str, Any], Array] = {}

    def __call__(self, count: str, **settings: Any) -> pd.DataFrame:
        """The curve of the column `count` under these settings. A `ValueError` names a setting that was not run."""
        if (curve := self.get(count, **settings)).empty:
            for name, value in settings.items():
                if not self._match(name, value).any():
                    known = ", ".join(map(str, self._results[name].unique()[:12]))
                    raise ValueError(f"no run has {name}={value!r}; the results have {known}")
            raise ValueError(f"no run has all of the settings {settings}")
        return curve

    def get(self, count: str, **settings: Any) -> pd.DataFrame:
        """The same, but empty if the sweep has no such curve, so that a claim about it is "not in this run"."""
        if missing := [name for name in (count, self._x, "run", *settings) if name not in self._results]:
            raise ValueError(checks.refusal("each name", "a column of the results", missing[0]))
        table = self._results.loc[reduce(np.logical_and, map(self._match, settings, settings.values()), self._all)]
        if table.empty:
            return pd.DataFrame(np.empty((0, 1 + RESAMPLES)))
        table = table.sort_values([name for name in ("seed", "run") if name in table], kind="stable")
        self._check_one_curve(table)
        numbers, loads = pd.factorize(table[self._x], sort=True)
        values, groups = table[count].to_numpy(float, na_value=np.nan), Groups(numbers)
        ends, name = np.transpose(_intervals(table, count, groups)), f"{count} {sorted(map(str, settings.values()))}"
        rows = [_resample(values[numbers == i], ends[i], self._seed, f"{name} {x}") for i, x in enumerate(loads)]
        return pd.DataFrame(np.array(rows), index=list(loads))

    def _match(self, name: str, value: Any) -> Array:
        if (name, value) not in self._matches:
            shown = np.inf if (name, value) == ("demodulators", None) else value  # as a table shows an unlimited pool
            self._matches[name, value] = (self._results[name] == shown).to_numpy(bool, na_value=False)
        return self._matches[name, value]

    def _check_one_curve(self, table: pd.DataFrame) -> None:
        """Each run may come once, or once a seed if the experiment is the same."""
        repeated = table[table.duplicated([self._x, "run"], keep=False)]
        if len(repeated):
            differing = repeated.groupby([self._x, "run"], observed=True).nunique().max().loc[lambda n: n > 1].index
            apart = [name for name in differing if name not in ("scenario", "gateway", "seed", *ALL_COUNTS)]
            same = "seed" in differing and not {"scenario_id", "gateway_id", "device_class"} & {*apart}
            if not same or repeated.duplicated([self._x, "run", "seed"]).any():
                raise ValueError(f"the settings leave more than one curve; choose among {', '.join(apart) or 'copies'}")


def _intervals(table: pd.DataFrame, count: str, groups: Groups) -> tuple[Array, Array, Array, Array]:
    """For each point, Student's margin, the ends of the 95% interval, and the most that the column can be."""
    values = table[count].to_numpy(float, na_value=np.nan)
    mean, margin = groups.total(values) / groups.runs, groups.margin(groups.variance(values)) / groups.runs
    frame = table["count_scale"].to_numpy(float, na_value=1) if "count_scale" in table else np.ones(len(table))
    totals = table.get("messages" if count == "delivered" else "sent")
    total = np.full(len(table), np.inf) if totals is None else totals.to_numpy(float)
    if count in ("sent", "messages") or not (values >= 0).all():
        frame = 0 * frame
    elif count not in ALL_COUNTS and not pd.api.types.is_integer_dtype(table[count]):
        # A share of the frames sent is a count too. Any other measure has Student's interval.
        frame, total = (values <= 1).all() * frame / np.maximum(total, frame), np.ones(len(table))
    if not frame.all():
        margin[groups.runs == 1] = 0  # a lone measure is taken as exact, while a lone count has no interval
        low = np.maximum(mean - margin, 0) if (values >= 0).all() else mean - margin
        return margin, low, mean + margin, np.full(len(mean), np.inf)
    with np.errstate(invalid="ignore"):
        fixed = (groups.variance(total) < 1e-9) & (values <= total).all()
    step, most = groups.total(frame) / groups.runs, np.where(fixed, groups.total(total) / groups.runs, np.inf)
    _, low, high = of_count(groups, values / step[groups.numbers], most * groups.runs / step)
    return margin, low * step, high * step, most


def _resample(values: Array, ends: Array, seed: int, name: str) -> Array:
    """The mean of some runs, and resamples of which 95% lie in its interval. `ends` is a point of `_intervals`."""
    mean, (margin, low, high, most) = values.mean(), ends
    if not (widest := max(high - mean, mean - low, margin)) > 1e-12 * abs(mean):
        return np.append(mean, np.full(RESAMPLES, mean + 0 * widest))
    moves = (values - mean) @ _weights(len(values), seed)
    if widest > 1.001 * margin:  # the runs show too little of the spread, and the rest is this curve's own
        order = Streams(seed).uniform(RESAMPLES, (zlib.crc32(name.encode()), 0, 80)).argsort()
        moves = moves * margin / max(moves.std(), 1e-9 * widest) + np.sqrt(widest**2 - margin**2) * _NORMAL[order]
    down, up = np.abs(interval(np.append(0, moves))[1:]).clip(1e-9 * widest)
    resamples = mean + moves * np.where(moves > 0, (high - mean) / up, (mean - low) / down)
    resamples[np.abs(resamples) < 1e-9 * widest] = 0  # or a rounding error would give an unbounded ratio a bound
    return np.append(mean, resamples.clip(0 if low >= 0 else None, most))


@cache
def _weights(runs: int, seed: int) -> Array:
    """The share of each resample that each run makes up."""
    picks = (Streams(seed).uniform(RESAMPLES * runs, (0, 0, 254)) * runs).astype(int).reshape(RESAMPLES, runs)
    cells = (picks + runs * np.arange(RESAMPLES)[:, None]).ravel()
    return np.bincount(cells, minlength=cells.size).reshape(RESAMPLES, runs).T / runs


def interval(measured: "Measured | Array") -> tuple[float, float, float]:
    """The value, and the ends of its 95% interval; these are missing if it is missing in over 5% of resamples."""
    values = np.atleast_1d(np.asarray(measured, float))
    if not len(values) or np.isnan(values).mean() > 0.05:
        return values[0] if len(values) else np.nan, np.nan, np.nan
    known = np.sort(values[~np.isnan(values)])
    low, high = known[np.around(np.array([0.025, 0.975]) * (len(known) - 1)).astype(int)]
    return values[0], low, high


def same_in_every_run(measured: Measured, low: float, high: float) -> bool:
    """Whether a random measurement came out the same in every run, which leaves no spread to make an interval of."""
    return isinstance(measured, pd.Series) and bool(np.isclose(low, high, rtol=1e-12, atol=1e-12))


def with_band(curve: pd.DataFrame | Mapping[Any, Measured], x: str, y: str) -> pd.DataFrame:
    """A curve, or measurements by name, as a table with the columns `x`, `y`, `y_low` and `y_high`.

    The ends of the interval are missing where the resamples give none.
    """
    rows = []
    for place, measured in curve.iterrows() if isinstance(curve, pd.DataFrame) else curve.items():
        value, low, high = interval(measured)
        rows.append(
            (place, value, np.nan, np.nan) if same_in_every_run(measured, low, high) else (place, value, low, high)
        )
    return pd.DataFrame(rows, columns=[x, y, f"{y}_low", f"{y}_high"])


def at(curve: pd.DataFrame, x: float) -> "pd.Series[float]":
    """A curve's measurement at `x`. Between points it is interpolated, if they are within a factor of 1.6."""
    if x in curve.index:
        return curve.loc[[x]].iloc[0]
    ends = pd.concat([curve[curve.index < x].tail(1), curve[curve.index > x].head(1)])
    if len(ends) < 2 or ends.index[1] > NEAR * ends.index[0]:
        return pd.Series([np.nan])
    return ends.iloc[0] + (ends.iloc[1] - ends.iloc[0]) * np.interp(x, ends.index, [0, 1])


def between(curve: pd.DataFrame, low: float, high: float) -> pd.DataFrame:
    """The part of a curve from `low` to `high`, for a claim about all of that range.

    It is empty unless the curve reaches both ends, to within 10%, in steps of at most a factor of 2.5.
    """
    curve = curve.dropna(how="all")
    part = curve[(curve.index >= low) & (curve.index <= high)]
    if part.empty or curve.index[0] > 1.1 * low or curve.index[-1] < high / 1.1:
        return curve.iloc[:0]
    return part if _is_dense([low, *part.index, high]) else curve.iloc[:0]


def peak(curve: pd.DataFrame) -> float:
    """The `x` at which a curve is highest. It is missing if that is an end, beyond which the curve may still rise."""
    values = curve[0].dropna()
    if len(values) < 3 or values.max() in (values.iloc[0], values.iloc[-1]):
        return np.nan
    return float(values.idxmax())


def highest(curve: pd.DataFrame) -> "pd.Series[float]":
    """A curve's height at its `peak`. It is missing without a peak, or if a neighbour is over 2.5 times as far out."""
    loads, top = curve[0].dropna().index.to_numpy(float), peak(curve)
    if np.isnan(top) or not _is_dense([loads[loads < top][-1], top, loads[loads > top][0]]):
        return pd.Series([np.nan])
    return curve.max()


def crossing(rising: pd.DataFrame, other: pd.DataFrame) -> "pd.Series[float]":
    """Where a curve overtakes another for good, between points on a log scale; missing where it does not."""
    lead = (rising - other).dropna(subset=[0])
    if (lead[0] < 0).any() and (ahead := lead[0].loc[lead.index[lead[0] < 0][-1] :]).max() > 0:
        lead = lead.loc[: ahead.idxmax()]  # further on both curves may be near 0, where resamples cross by chance
    log_x = np.log(lead.index.to_numpy(float))

    def find(gaps: Array) -> float:
        behind = np.flatnonzero(gaps < 0)
        if not len(behind) or not (gaps[(last := behind[-1]) :] > 0).any():  # to draw level is not to overtake
            return np.nan
        return np.exp(np.interp(0, gaps[last : last + 2], log_x[last : last + 2]))

    return pd.Series([find(gaps) for gaps in lead.to_numpy().T])


def _is_dense(loads: list[float]) -> bool:
    return bool((np.array(loads[1:]) <= _DENSE * np.array(loads[:-1])).all())
