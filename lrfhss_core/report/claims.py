"""Claims, held against measurements with intervals.

A measurement is a Series: its first value comes from all the runs, and each other one from a resample of whole runs.
Arithmetic on curves and measurements therefore carries their intervals along, correlations included.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from .._support.checks import Array
from .._support.randomness import Streams

Measured: TypeAlias = "pd.Series[float] | float"
_RESAMPLES = 1000


class Curves:
    """A sweep's mean curves, resampled."""

    def __init__(self, results: pd.DataFrame, seed: int, x: str = "load") -> None:
        self._results, self._seed, self._x = results, seed, x

    def __call__(self, count: str, **settings: Any) -> pd.DataFrame:
        """The curve with these settings: a measurement in each row. It is empty if the sweep has no such curve."""
        rows = self._results
        for name, value in settings.items():
            rows = rows[rows[name] == value]
        if rows.duplicated([self._x, "run"]).any():
            raise ValueError(f"the settings {settings} leave more than one curve")
        means = {x: runs.to_numpy() @ _weights(len(runs), self._seed) for x, runs in rows.groupby(self._x)[count]}
        return pd.DataFrame(means, index=range(1 + _RESAMPLES), dtype=float).T


@cache
def _weights(runs: int, seed: int) -> Array:
    picks = (Streams(seed).uniform(_RESAMPLES * runs, (0, 0, 254)) * runs).astype(int).reshape(_RESAMPLES, runs)
    counts = np.column_stack([np.ones(runs), *(np.bincount(some, minlength=runs) for some in picks)])
    # Resampling few runs gives too narrow an interval, so stretch it to the width of Student's.
    stretch = np.sqrt(runs / (runs - 1)) * stdtrit(runs - 1, 0.975) / ndtri(0.975) if runs > 1 else 1
    return (1 + stretch * (counts - 1)) / runs


def crossing(rising: pd.DataFrame, other: pd.DataFrame) -> "pd.Series[float]":
    """Where a curve overtakes another for good, between points on a log scale; missing where it does not."""
    lead = (rising - other).dropna()
    if (lead[0] < 0).any() and (ahead := lead[0].loc[lead.index[lead[0] < 0][-1] :]).max() > 0:
        lead = lead.loc[: ahead.idxmax()]  # further on both curves may be near 0, where resamples cross by chance
    log_x = np.log(lead.index.to_numpy(float))

    def find(gaps: Array) -> float:
        behind = np.flatnonzero(gaps < 0)
        if not len(behind) or (last := behind[-1]) == len(gaps) - 1:
            return np.nan
        return np.exp(np.interp(0, gaps[last : last + 2], log_x[last : last + 2]))

    return pd.Series([find(gaps) for gaps in lead.to_numpy().T])


def interval(measured: Measured) -> tuple[float, float, float]:
    """The value, and the ends of its 95% interval; these are missing if it is missing in over 5% of resamples."""
    values = np.atleast_1d(np.asarray(measured, float))
    if not len(values) or np.isnan(values).mean() > 0.05:
        return values[0] if len(values) else np.nan, np.nan, np.nan
    low, high = np.nanquantile(values, [0.025, 0.975], method="nearest")
    return values[0], low, high


class Claims:
    """A table of claims, each with the printed value, the measured one, and a verdict that is computed from them."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, str, str, str]] = []

    def value(self, claim: str, printed: float, measured: Measured, form: str = ".0f") -> None:
        """A number holds if it is in the interval, as rounded. It is close if it is within 10% of the measurement."""
        value, low, high = interval(measured)
        shown = {format(each, form) for each in (low, high)}
        close = abs(value - printed) <= 0.1 * abs(printed) and isinstance(measured, pd.Series)
        verdict = (
            "holds" if low <= printed <= high or format(printed, form) in shown else "close" if close else "differs"
        )
        self._add(claim, format(printed, form), measured, form, verdict)

    def above(self, claim: str, measured: Measured, level: float = 0, form: str = ".2f") -> None:
        """A comparison holds if all of the interval is above the level, and is undecided if a part is."""
        _, low, high = interval(measured)
        verdict = "holds" if low > level else "does not hold" if high <= level else "undecided"
        self._add(claim, f"above {level:{form}}", measured, form, verdict)

    def _add(self, claim: str, printed: str, measured: Measured, form: str, verdict: str) -> None:
        value = interval(measured)[0]
        self._rows.append((claim, printed, describe(measured, form), "not in this run" if np.isnan(value) else verdict))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=["claim", "printed", "measured (95% interval)", "verdict"])


def describe(measured: Measured, form: str) -> str:
    """A measurement as text, with its interval if it is random."""
    value, low, high = interval(measured)
    if np.isnan(value):
        return "-"
    ends = "unsure" if np.isnan(low) else f"{low:{form}} to {high:{form}}"
    return f"{value:{form}} ({ends})" if isinstance(measured, pd.Series) else f"{value:{form}}"


def with_band(curve: pd.DataFrame | Mapping[Any, Measured], x: str, y: str) -> pd.DataFrame:
    """A curve, or measurements by name, as a table to plot."""
    named = curve.iterrows() if isinstance(curve, pd.DataFrame) else curve.items()
    rows = [(place, *interval(measured)) for place, measured in named]
    return pd.DataFrame(rows, columns=[x, y, f"{y}_low", f"{y}_high"])


def at(curve: pd.DataFrame, x: float) -> "pd.Series[float]":
    """A curve's measurement at `x`. Between points it is interpolated, if they are within a factor of 1.6."""
    if x in curve.index:
        return curve.loc[[x]].iloc[0]
    ends = pd.concat([curve[curve.index < x].tail(1), curve[curve.index > x].head(1)])
    if len(ends) < 2 or ends.index[1] > 1.6 * ends.index[0]:
        return pd.Series([np.nan])
    return ends.iloc[0] + (ends.iloc[1] - ends.iloc[0]) * np.interp(x, ends.index, [0, 1])


def peak(curve: pd.DataFrame) -> float:
    """The `x` at which a curve is highest."""
    values = curve[0].dropna()
    return float(values.idxmax()) if len(values) else np.nan
