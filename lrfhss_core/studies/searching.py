"""A search by simulation for the number, of nodes or of demodulators, at which success crosses a target."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._columns import UNDECIDED, named_counts
from .._engine.scheduling import count_outcomes
from .._support import checks
from .._support.checks import Array
from .._support.intervals import Estimate, Groups, of_share
from ..plan import Plan
from ..settings import MOST_NODES, Gateway
from .trials import airtimes, frames_by_class, frames_in_a_run, runs_within, shortened, with_rare_classes_raised

_FEWEST_RUNS = 6  # that a number gets in the first round
_EFFORT = 5e5  # the most that is spent on it beyond those runs
_ROUNDS = (1, 2, 4, 8)  # the multiples of those runs that are taken, until the answer is precise enough
_ROUGH_LENGTHS = 25  # the frame durations in a run of the first, rough search
_DELIVERED, _MESSAGES, _WEAK, _SENT = range(4)  # the counts of a run and class. Without devices, a message is a frame


class Crossing(NamedTuple):
    """The last number before success crosses the target, and the ends of its interval."""

    number: int
    low: int
    high: int


class Search:
    """`network(number)` gives the plan and the gateway that are tried for a number."""

    def __init__(
        self,
        network: Callable[[int], tuple[Plan, Gateway]],
        success: float,
        each_class: bool,
        seed: int,
        precision: float,
    ) -> None:
        if checks.number("success, a share,", success, 0, 1) > 0.9999:
            raise ValueError(f"success={success} cannot be met for certain: some frames collide; the most is 0.9999")
        self._network = cache(network)
        self._target = checks.number("success", success, 0.001, 0.9999)
        self._each_class = checks.flag("each_class", each_class)
        self._seed = checks.seed(seed)
        self._precision = precision
        self._round = 1
        self._counts: dict[int, Array] = {}  # for each number that was measured, by run and class

    def last(self, falling: bool) -> Crossing:
        """Find the crossing roughly, and then with ever more runs. `falling` is how success goes with the number."""

        def surplus(measure: Callable[[int], Estimate], end: int, number: int) -> float:
            success = np.nan_to_num(measure(number)[end], nan=1)  # with no frames, none is lost
            above = float(_odds(success) - _odds(self._target) + 1e-9)  # a tie meets the target
            return above if falling else -above

        centre = _crossing(partial(surplus, self._roughly, 0), start=64, gap=0.1)
        gap = 4 * self._precision
        start = max(1, int(centre / (1 + gap / 2)))
        for multiple in _ROUNDS:
            self._round = multiple
            # Where the mean crosses, and where each end of its interval does.
            ends = [_crossing(partial(surplus, self.measure, end), start, gap) for end in range(3)]
            low, high = min(ends), max(ends)
            if high - low <= 2 * self._precision * ends[0] or int(low) == int(high):
                break
        return Crossing(int(ends[0]), int(low), int(high))

    def measure(self, number: int) -> Estimate:
        """The success that is held to the target."""
        plan, gateway = self._network(number)
        # The empty ends of a run lighten its load by half a frame duration, which must stay well within the precision.
        trial = shortened(self._measurable(plan), round(3 / self._precision))
        runs = self._round * max(_FEWEST_RUNS, self._runs(number, trial, self._precision, _EFFORT))
        counts = self._counts.get(number, np.zeros((0, len(plan.classes), 4)))
        if len(counts) < runs:
            more = self._count(plan, trial, gateway, range(len(counts), runs))
            counts = np.concatenate([counts, more])
            self._counts[number] = counts
        return self._judged(counts)

    def added_load(self, number: int) -> float:
        """The share by which the trials at this number are busier than its network, for the sake of rare classes."""
        plan, _ = self._network(number)
        measurable = self._measurable(plan)
        return 0.0 if measurable is plan else airtimes(measurable).sum() / airtimes(plan).sum() - 1

    def check_measured(self, number: int) -> None:
        """Refuse an answer if a class that has to meet the target sent nothing in the trials nearest to it."""
        plan, _ = self._network(number)
        nearest = min(self._counts, key=lambda tried: abs(tried - number))
        messages = self._counts[nearest][..., _MESSAGES].sum(0)
        for name, part, sent in zip(plan.names, plan.given, messages, strict=True):
            if self._each_class and len(plan.classes) > 1 and part.nodes and not sent:
                raise ValueError(
                    f"the class {name!r} sent nothing in any trial, so its success is unknown. "
                    "Give its clock a longer duration_s or a shorter interval_s, or pass each_class=False"
                )

    def classes(self, number: int) -> pd.DataFrame:
        """Each class's success at this number, between the nearest that were measured."""
        plan, _ = self._network(number)
        tried = sorted(self._counts)
        odds = _odds(np.stack([_shares(self._counts[each]) for each in tried], axis=-1))
        between = np.apply_along_axis(partial(np.interp, math.log(number), np.log(tried)), -1, odds)
        mean, low, high = 1 / (1 + np.exp(-between))
        table = pd.DataFrame({"device_class": plan.names, "nodes": [part.nodes for part in plan.given]})
        return table.assign(success=mean, success_low=low, success_high=high)

    def shortfall(self, number: int) -> str:
        """The success at a number that misses the target, and what the links or the queues have to do with it."""
        plan, _ = self._network(number)
        counts = self._counts[number]
        text = f"about {self._judged(counts).mean:.3g}"
        if self._each_class and len(plan.classes) > 1:
            worst = np.nanargmin(_shares(counts).mean)
            text += f" in the class {plan.names[worst]!r}"
            counts = counts[:, [worst]]
        weak = counts[..., _WEAK].sum()
        sent = counts[..., _SENT].sum()
        if weak > sent * (1 - self._target) / 2:
            return f"{text}. About {100 * weak / sent:.3g}% of the frames are too weak even alone; see Link.budget"
        if plan.has_devices:
            return f"{text}. Messages that still wait when the run ends are not delivered; see duration_s"
        return text

    def _roughly(self, number: int) -> Estimate:
        plan, gateway = self._network(number)
        trial = shortened(self._measurable(plan), _ROUGH_LENGTHS)
        runs = max(1, self._runs(number, trial, 0.1, _EFFORT / 25))
        return self._judged(self._count(plan, trial, gateway, range(runs)))

    def _measurable(self, plan: Plan) -> Plan:
        """The plan, with enough frames of every class that is judged by itself."""
        return with_rare_classes_raised(plan, self._precision / 2) if self._each_class else plan

    def _runs(self, number: int, trial: Plan, precision: float, effort: float) -> int:
        """Enough runs to give the log-odds of success this standard error, if frames were independent."""
        _, gateway = self._network(number)
        needed = 1 / (precision**2 * self._target * (1 - self._target))
        in_a_run = frames_in_a_run(trial)
        if self.added_load(number):  # the rarest class then sets the pace
            in_a_run = min(filter(None, frames_by_class(trial)))
        return int(min(needed / (in_a_run or 1), runs_within(effort, trial, gateway)))

    def _count(self, plan: Plan, trial: Plan, gateway: Gateway, runs: range) -> Array:
        tallies = count_outcomes([trial], [gateway], runs, self._seed)[0][0]
        counts = named_counts(tallies, ("delivered", "messages", "too_weak", "sent")).astype(float)
        # A short run ends with as many undecided messages as a long one, so only their due share counts against it.
        undecided = named_counts(tallies, [UNDECIDED])[..., 0]
        counts[..., _MESSAGES] -= undecided * (1 - trial.clock.duration_s / plan.clock.duration_s)
        return counts

    def _judged(self, counts: Array) -> Estimate:
        """The success of the worst class that sent anything, or of all together."""
        shares = _shares(counts if self._each_class else counts.sum(1, keepdims=True))
        return Estimate(*np.fmin.reduce(np.array(shares), axis=1))


def _shares(counts: Array) -> Estimate:
    """The success of each class."""
    runs, classes, _ = counts.shape
    by_class = Groups(np.tile(np.arange(classes), runs))
    return of_share(by_class, counts[..., _DELIVERED].ravel(), counts[..., _MESSAGES].ravel())


def _odds(share: Array | float) -> Array:
    """The log-odds, which are nearly straight in the logarithm of the load."""
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.log(share / (1 - share))


def _crossing(surplus: Callable[[int], float], start: int, gap: float) -> float:
    """Where a falling function passes 0, interpolated between two whole numbers that differ by at most this share.

    It is 0 if the function starts below 0, and `MOST_NODES` if it never gets there.
    """
    surplus = cache(surplus)
    low = high = start
    step = 1 + gap
    while surplus(high) > 0:  # go up in growing steps
        if high == MOST_NODES:
            return high
        low = high
        high = min(MOST_NODES, max(high + 1, int(high * step)))
        step = min(3, step**2)
    while surplus(low) <= 0:  # or down
        if low == 1:
            return 0
        high = low
        low = min(low - 1, math.ceil(low / step))
        step = min(3, step**2)
    while high > max(low + 1, low * (1 + gap)):
        middle = max(low + 1, math.isqrt(low * high))
        if surplus(middle) > 0:
            low = middle
        else:
            high = middle
    part_way = surplus(low) / (surplus(low) - surplus(high))
    return min(high - 0.001, low * math.pow(high / low, part_way))
