"""95% intervals for what a run's messages show.

A device's messages share its place and its passes, so the devices are the sample, and not the messages. Messages that
are sent at one time share the load as well, which widens the interval of whatever other frames cause.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.checks import Array
from .._support.intervals import clopper_pearson
from ..sources.arrivals import Bursts
from .fleet import Fleet

BY_OTHER_FRAMES = "headerless", "collided", "header_dropped", "preempted", "discarded"
_TAIL = 0.025
_SLICE_S = 30  # far longer than a frame, and far shorter than a pass
_FEWEST_SPELLS = 10


class Interval(NamedTuple):
    """A value, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


UNKNOWN = Interval(np.nan, np.nan, np.nan)


class Sampling(NamedTuple):
    """A way to group messages into units that are independent of one another."""

    units: Array  # each message's
    size: int  # the number of units

    def totals(self, values: "Array | pd.Series[bool] | None" = None) -> Array:
        """Each unit's sum of the messages' values, or its number of messages."""
        return np.bincount(self.units, values, self.size)


def samplings(messages: pd.DataFrame, first_device: int, fleets: Sequence[Fleet], duration_s: float) -> list[Sampling]:
    """The units are the devices. Where devices burst together, spells of time are a second kind of unit."""
    devices = sum(len(fleet.places) for fleet in fleets)
    found = [Sampling(messages.device.to_numpy() - first_device, devices)]
    for fleet in fleets:
        if isinstance(fleet.arrivals, Bursts) and fleet.arrivals.together:
            found.append(_by_spell(messages, fleet.arrivals, duration_s))
    return found


def _by_spell(messages: pd.DataFrame, bursts: Bursts, duration_s: float) -> Sampling:
    cycle_s = bursts.active_s + bursts.silent_s
    spells = int(duration_s / cycle_s)
    if spells < _FEWEST_SPELLS:
        hours = _FEWEST_SPELLS * cycle_s / 3600
        raise ValueError(f"the devices share their bursts, so the results need at least hours={hours:.3g}")
    spell = np.minimum(messages.created_s.to_numpy() * spells / duration_s, spells - 1)
    return Sampling(spell.astype(int), spells)


def widest(intervals: Iterable[Interval]) -> Interval:
    """One value, with the widest of its intervals."""
    values, lows, highs = np.transpose(list(intervals))
    return Interval(values[0], lows.min(), highs.max())


def binomial(share: Array | float, trials: Array | float) -> tuple[Array, Array]:
    """The interval of a share of so many independent trials."""
    share = np.asarray(share)
    return clopper_pearson(share * trials, (1 - share) * trials)


def shared_variance(messages: pd.DataFrame, losses: Sequence[str] = BY_OTHER_FRAMES) -> float:
    """Losses come in clumps of time. This is what the clumps add to the variance of the number of these losses."""
    heard = messages.outcome.isin(["delivered", "stranded", *BY_OTHER_FRAMES]).to_numpy()
    lost = messages.outcome.isin(losses).to_numpy()[heard]
    if not lost.any():
        return 0.0
    surplus = lost - lost.mean()
    slices = (messages.sent_s.to_numpy()[heard] // _SLICE_S).astype(int)
    by_slice = np.bincount(slices, surplus, minlength=3)
    # Second differences leave out the smooth course of a pass, which is the same in every run.
    variance = len(by_slice) * np.square(np.diff(by_slice, 2)).mean() / 6
    variance_if_independent = np.square(surplus).sum()
    return float(max(variance - variance_if_independent, 0))


def _effective_trials(hits: Array, counts: Array, shared: float = 0) -> float:
    """How many independent messages would give as precise a share as these counts by device (Korn and Graubard)."""
    from scipy.special import stdtrit

    devices = np.count_nonzero(counts)
    if devices < 2:  # one device does not show how devices differ
        return 0.0
    total = counts.sum()
    share = hits.sum() / total
    between_devices = np.square(hits - share * counts).sum() * devices / (devices - 1)
    variance = (between_devices + shared) / total**2
    trials = share * (1 - share) / variance if variance and 0 < share < 1 else total
    # The variance is itself an estimate, whose degrees of freedom come from the devices and not from the messages.
    allowance = (stdtrit(total - 1, 1 - _TAIL) / stdtrit(devices - 1, 1 - _TAIL)) ** 2
    return float(min(total, trials * allowance))


def of_share(hits: Array, counts: Array, shared: float = 0) -> Interval:
    """All the units' hits over all their counts. `shared` is from `shared_variance`."""
    if not counts.any():
        return UNKNOWN
    value = hits.sum() / counts.sum()
    low, high = binomial(value, _effective_trials(hits, counts, shared))
    # A rare kind of device, such as one out of reach, may be missing from the sample and so add nothing to its spread.
    least_share_seen = _TAIL ** (1 / np.count_nonzero(counts))
    if_the_rest_fail = value * least_share_seen
    if_the_rest_succeed = 1 - (1 - value) * least_share_seen
    return Interval(float(value), float(min(low, if_the_rest_fail)), float(max(high, if_the_rest_succeed)))


def of_quantile(values: Array, units: Array, level: float) -> Interval:
    """A quantile, and the quantiles at the ends of its level's interval (Woodruff).

    An end is 0 or infinite where there are too few values beyond the quantile to bound it.
    """
    if not len(values):
        return UNKNOWN
    value = np.quantile(values, level)
    trials = _effective_trials(np.bincount(units, values <= value), np.bincount(units))
    low, high = np.quantile(values, binomial(level, trials))
    chance_of_none_below = (1 - level) ** trials
    chance_of_none_above = level**trials
    if chance_of_none_below >= _TAIL:
        low = 0.0
    if chance_of_none_above >= _TAIL:
        high = np.inf
    return Interval(float(value), low, high)


def of_mean(values: Array) -> Interval:
    """The mean over the units, with Student's interval."""
    from scipy.special import stdtrit

    count = len(values)
    value = float(values.mean())
    if count < 2:
        return Interval(value, np.nan, np.nan)
    margin = stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(count)
    return Interval(value, value - margin, value + margin)
