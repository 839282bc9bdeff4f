"""A sweep's mean curves, with resamples that say how sure they are, and the numbers that are read off them.

A measurement is a Series: its first value comes from all the runs, and each other one from a resample of whole runs.
A curve is a DataFrame with a measurement in each row. Arithmetic on curves and measurements therefore carries their
intervals along, correlations included. A reading is missing where the loads that were run cannot give it.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._columns import ALL_COUNTS
from .._support import checks
from .._support.checks import Array
from .._support.intervals import Groups
from .resamples import RESAMPLES, limits_of, middle_95, resample

Measured: TypeAlias = "pd.Series[float] | float"
NEAR = 1.6  # the largest ratio of two loads between which a value is interpolated
_DENSE = 2.5  # the largest ratio of neighbouring loads in a range that counts as run


class Curves:
    """A sweep's mean curves, each with 1,000 resamples of whole runs.

    Call it with a column and some settings to get a *curve*. That is a table with a row for each load, whose column 0
    is the mean and whose other columns are the resamples. One row of it is a *measurement*. The resamples are stretched
    to fill the interval of `summarize`, which allows for few runs and for rare events.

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
        self._results = results.reset_index(drop=True)
        self._seed = seed
        self._x = x or ("load" if "load" in results else "nodes")
        self._matches: dict[tuple[str, Any], Array] = {}

    def __call__(self, count: str, **settings: Any) -> pd.DataFrame:
        """Give a curve as `get` does, but raise a `ValueError` that names the cause if there is none."""
        curve = self.get(count, **settings)
        if not curve.empty:
            return curve
        for name, value in settings.items():
            if not self._match(name, value).any():
                known = ", ".join(map(str, self._results[name].unique()[:12]))
                raise ValueError(f"no run has {name}={value!r}; the results have {known}")
        raise ValueError(f"no run has all of the settings {settings}")

    def get(self, count: str, **settings: Any) -> pd.DataFrame:
        """Give the curve of one column under some settings.

        Parameters
        ----------
        count
            The column to average, such as "packets".
        **settings
            The values of other columns, such as `family="driver"`. They must leave no more than one curve.

        Returns
        -------
        pandas.DataFrame
            The curve. It is empty if no run has these settings, so that a claim about it is "not in this run".
        """
        for name in (count, self._x, "run", *settings):
            if name not in self._results:
                raise ValueError(checks.refusal("each name", "a column of the results", name))
        table = self._runs_with(settings)
        if table.empty:
            return pd.DataFrame(np.empty((0, 1 + RESAMPLES)))
        self._check_one_curve(table)

        point_of_run, loads = pd.factorize(table[self._x], sort=True)
        values = table[count].to_numpy(float, na_value=np.nan)
        limits = limits_of(table, count, Groups(point_of_run))
        curve_name = f"{count} {sorted(map(str, settings.values()))}"
        rows = [
            resample(values[point_of_run == point], limits[point], self._seed, f"{curve_name} {load}")
            for point, load in enumerate(loads)
        ]
        return pd.DataFrame(np.array(rows), index=list(loads))

    def _runs_with(self, settings: Mapping[str, Any]) -> pd.DataFrame:
        """The rows with these settings, in the order that pairs their resamples with those of other curves."""
        chosen = np.ones(len(self._results), bool)
        for name, value in settings.items():
            chosen &= self._match(name, value)
        order = [name for name in ("seed", "run") if name in self._results]
        return self._results.loc[chosen].sort_values(order, kind="stable")

    def _match(self, name: str, value: Any) -> Array:
        if name == "demodulators" and value is None:
            value = np.inf  # as a table shows an unlimited pool
        if (name, value) not in self._matches:
            self._matches[name, value] = (self._results[name] == value).to_numpy(bool, na_value=False)
        return self._matches[name, value]

    def _check_one_curve(self, table: pd.DataFrame) -> None:
        """Each run may come once, or once a seed if the experiment is the same."""
        run = [self._x, "run"]
        repeated = table[table.duplicated(run, keep=False)]
        if repeated.empty:
            return
        most_values = repeated.groupby(run, observed=True).nunique().max()
        differing = most_values.index[most_values > 1]
        settings = [name for name in differing if name not in ("scenario", "gateway", "seed", *ALL_COUNTS)]
        same_experiment = {"scenario_id", "gateway_id", "device_class"}.isdisjoint(settings)
        once_a_seed = "seed" in differing and not repeated.duplicated([*run, "seed"]).any()
        if not (same_experiment and once_a_seed):
            raise ValueError(f"the settings leave more than one curve; choose among {', '.join(settings) or 'copies'}")


def interval(measured: "Measured | Array") -> tuple[float, float, float]:
    """The value, and the ends of its 95% interval; these are missing if it is missing in over 5% of resamples."""
    values = np.atleast_1d(np.asarray(measured, float))
    if not len(values):
        return np.nan, np.nan, np.nan
    missing = np.isnan(values)
    if missing.mean() > 0.05:
        return values[0], np.nan, np.nan
    low, high = middle_95(values[~missing])
    return values[0], low, high


def same_in_every_run(measured: Measured, low: float, high: float) -> bool:
    """Whether a random measurement came out the same in every run, which leaves no spread to make an interval of."""
    return isinstance(measured, pd.Series) and bool(np.isclose(low, high, rtol=1e-12, atol=1e-12))


def with_band(curve: pd.DataFrame | Mapping[Any, Measured], x: str, y: str) -> pd.DataFrame:
    """Turn a curve into a table of values and their 95% intervals, to be drawn or saved.

    Parameters
    ----------
    curve
        A curve from `Curves`, or measurements by name.
    x, y
        The names for the column of loads or names, and for the column of values.

    Returns
    -------
    pandas.DataFrame
        The columns `x`, `y`, `y_low` and `y_high`. The ends of the interval are missing where the resamples give none.
    """
    measurements = curve.iterrows() if isinstance(curve, pd.DataFrame) else curve.items()
    rows = []
    for place, measured in measurements:
        value, low, high = interval(measured)
        if same_in_every_run(measured, low, high):
            low = high = np.nan
        rows.append((place, value, low, high))
    return pd.DataFrame(rows, columns=[x, y, f"{y}_low", f"{y}_high"])


def at(curve: pd.DataFrame, x: float) -> "pd.Series[float]":
    """Read a curve at one load.

    Parameters
    ----------
    curve
        A curve from `Curves`.
    x
        The load. Between two that were run, the curve is interpolated.

    Returns
    -------
    pandas.Series
        The measurement. It is missing outside the loads, and between two that are over a factor of 1.6 apart.
    """
    if x in curve.index:
        return curve.loc[[x]].iloc[0]
    ends = pd.concat([curve[curve.index < x].tail(1), curve[curve.index > x].head(1)])
    if len(ends) < 2 or ends.index[1] > NEAR * ends.index[0]:
        return pd.Series([np.nan])
    way_along = np.interp(x, ends.index, [0, 1])
    return ends.iloc[0] + (ends.iloc[1] - ends.iloc[0]) * way_along


def between(curve: pd.DataFrame, low: float, high: float) -> pd.DataFrame:
    """Keep a range of a curve's loads, for a claim about all of that range.

    Parameters
    ----------
    curve
        A curve from `Curves`.
    low, high
        The first and the last load of the range.

    Returns
    -------
    pandas.DataFrame
        That part of the curve. It is empty unless the curve reaches both ends, to within 10%, in steps of at most a
        factor of 2.5.
    """
    curve = curve.dropna(how="all")
    part = curve[(curve.index >= low) & (curve.index <= high)]
    if part.empty:
        return part
    reaches_both_ends = curve.index[0] <= 1.1 * low and curve.index[-1] >= high / 1.1
    if reaches_both_ends and _is_dense([low, *part.index, high]):
        return part
    return curve.iloc[:0]


def peak(curve: pd.DataFrame) -> float:
    """Find the load at which a curve is highest.

    Parameters
    ----------
    curve
        A curve from `Curves`.

    Returns
    -------
    float
        The load. It is missing if that is the first or the last one, beyond which the curve may still rise.
    """
    means = curve[0].dropna()
    if len(means) < 3 or means.max() in (means.iloc[0], means.iloc[-1]):
        return np.nan
    return float(means.idxmax())


def highest(curve: pd.DataFrame) -> "pd.Series[float]":
    """Read a curve's height at its `peak`.

    Parameters
    ----------
    curve
        A curve from `Curves`.

    Returns
    -------
    pandas.Series
        The measurement. It is missing without a peak, or if a neighbouring load is over a factor of 2.5 away.
    """
    top = peak(curve)
    if np.isnan(top):
        return pd.Series([np.nan])
    loads = curve[0].dropna().index.to_numpy(float)
    before = loads[loads < top][-1]
    after = loads[loads > top][0]
    if not _is_dense([before, top, after]):
        return pd.Series([np.nan])
    return curve.max()


def crossing(rising: pd.DataFrame, other: pd.DataFrame) -> "pd.Series[float]":
    """Find the load at which one curve overtakes another for good.

    Parameters
    ----------
    rising, other
        The curve that leads in the end, and the one that it overtakes.

    Returns
    -------
    pandas.Series
        The load as a measurement, interpolated on a log scale. It is missing if `rising` does not overtake.
    """
    lead = _up_to_the_widest_lead((rising - other).dropna(subset=[0]))
    log_loads = np.log(lead.index.to_numpy(float))
    return pd.Series([_last_rise_through_zero(leads, log_loads) for leads in lead.to_numpy().T])


def _up_to_the_widest_lead(lead: pd.DataFrame) -> pd.DataFrame:
    """Further on both curves may be near 0, where resamples cross by chance."""
    behind = lead.index[lead[0] < 0]
    if behind.empty:
        return lead
    afterwards = lead[0].loc[behind[-1] :]
    if afterwards.max() > 0:
        return lead.loc[: afterwards.idxmax()]
    return lead


def _last_rise_through_zero(leads: Array, log_loads: Array) -> float:
    behind = np.flatnonzero(leads < 0)
    if not len(behind):
        return np.nan
    last = behind[-1]
    if not (leads[last:] > 0).any():  # to draw level is not to overtake
        return np.nan
    step = slice(last, last + 2)
    return np.exp(np.interp(0, leads[step], log_loads[step]))


def _is_dense(loads: list[float]) -> bool:
    return all(heavier <= _DENSE * lighter for lighter, heavier in pairwise(loads))
