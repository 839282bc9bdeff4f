"""One step of a search: the success of a network, measured as closely as the question needs."""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ..network.settings.gateway import Gateway
from ..network.settings.plan import Plan
from .intervals import Estimate, Groups, of_share, share_variance
from .sample_size import runs_within, shortened
from .scheduling import count_outcomes
from .table import named_counts

FRAME_LENGTHS = 500  # a longer run is cut to this; its empty ends then lighten the load by 0.1%
FEWEST_RUNS = 6
_PILOT = 0.05  # the share of the effort, and of a run's length, that a first look takes


class Success(NamedTuple):
    """The share of frames that are packets, or of messages that are delivered where those are counted."""

    mean: float  # what is held to the target: the share of all classes together, or that of the worst
    low: float
    high: float
    classes: Array  # the mean, low and high of each class


class Goal(NamedTuple):
    success: float
    each_class: bool
    seed: int

    def measure(self, plan: Plan, gateway: Gateway, effort: float) -> Success:
        """Short runs flatter a load, so one that clearly fails them needs no long ones."""
        # A short run would cut off the last copies of many messages, which does not flatter it.
        pilot = shortened(plan, FRAME_LENGTHS if plan.has_devices else int(_PILOT * FRAME_LENGTHS))
        runs = max(FEWEST_RUNS, int(runs_within(_PILOT * effort, pilot, gateway)))
        counts = self._counts(pilot, gateway, range(runs))
        if self._clearly_fails(counts):
            return self._success(counts)
        trial = shortened(plan, FRAME_LENGTHS)
        runs = max(FEWEST_RUNS, int(runs_within(effort, trial, gateway)))
        done = counts[: runs if trial.scenario == pilot.scenario else 0]
        return self._success(np.concatenate([done, self._counts(trial, gateway, range(len(done), runs))]))

    def sample(self, plan: Plan, gateway: Gateway, runs: int) -> Success:
        return self._success(self._counts(plan, gateway, range(runs)))

    def _counts(self, plan: Plan, gateway: Gateway, runs: range) -> Array:
        """Successes and tries, by run and class."""
        names = ("delivered", "messages") if plan.has_devices else ("packets", "sent")
        return named_counts(count_outcomes([plan], [gateway], runs, self.seed)[0][0], names)

    def _judged(self, counts: Array) -> Array:
        return counts if self.each_class else counts.sum(1, keepdims=True)

    def _success(self, counts: Array) -> Success:
        judged = _shares(self._judged(counts))
        mean, low, high = (float(np.fmin.reduce(each)) for each in judged)  # a class that sent nothing has no say
        return Success(mean, low, high, np.array(_shares(counts) if counts.shape[1] > 1 else judged))

    def _clearly_fails(self, counts: Array) -> bool:
        """Whether success is short by twice Student's margin. This rule is part of what a seed means."""
        groups, successes, tries = _by_class(self._judged(counts))
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = groups.total(successes) / (total := groups.total(tries))
            margin = groups.margin(share_variance(groups, successes, tries)) / total
            margin += (mean == 0) * (1 - 0.025 ** (1 / total))  # the binomial bound, where there is no spread
        return bool((mean + 2 * margin < self.success).any())


def _by_class(counts: Array) -> tuple[Groups, Array, Array]:
    runs, classes, _ = counts.shape
    return Groups(np.tile(np.arange(classes), runs)), counts[..., 0].ravel(), counts[..., 1].ravel()


def _shares(counts: Array) -> Estimate:
    groups, successes, tries = _by_class(counts)
    _, low, high = of_share(groups, successes, tries)
    with np.errstate(invalid="ignore"):  # a ratio of means, whose rounding settles a tie with the target
        return Estimate((groups.total(successes) / groups.runs) / (groups.total(tries) / groups.runs), low, high)
