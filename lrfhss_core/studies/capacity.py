"""How many nodes a gateway can carry, and how many demodulators a load needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from .._columns import UNDECIDED, named_counts
from .._engine.scheduling import count_outcomes
from .._support import checks
from .._support.checks import Array
from .._support.intervals import Groups, of_share
from ..plan import Plan, plan_of
from ..settings import MOST_NODES, Gateway, Mix, Scenario
from .trials import frames_in_a_run, runs_within, shortened

_Network = Callable[[int], tuple[Plan, Gateway]]
_PRECISION = 0.01
_FEWEST_RUNS, _EFFORT = 6, 5e5  # at first, a value gets at least so many runs, and beyond them at most this effort
_ROUNDS = (1, 2, 4, 8)  # the multiples of those runs that are taken, until the answer is precise enough
_ROUGH_LENGTHS = 25  # the frame durations in a run of the first, rough search


@dataclass(frozen=True)
class Capacity:
    """The most nodes that reach a success rate, and a 95% interval for that number."""

    nodes: int
    low: int
    high: int


@dataclass(frozen=True)
class PoolSize:
    """The fewest demodulators that reach a success rate, and a 95% interval; `high` is `inf` if none is sure to."""

    demodulators: int
    low: int
    high: float


@dataclass(frozen=True)
class MixCapacity(Capacity):
    """The capacity for a mix. `classes` has each class's `nodes` and `success` at that load."""

    classes: pd.DataFrame = field(compare=False)

    def __repr__(self) -> str:
        return f"{Capacity(self.nodes, self.low, self.high)}\n{self.classes.round(4)}"


@dataclass(frozen=True)
class MixPoolSize(PoolSize):
    """The pool for a mix. `classes` has each class's `nodes` and `success` with that pool."""

    classes: pd.DataFrame = field(compare=False)

    def __repr__(self) -> str:
        return f"{PoolSize(self.demodulators, self.low, self.high)}\n{self.classes.round(4)}"


def capacity(
    scenario: Scenario | Mix,
    gateway: Gateway,
    *,
    success: float = 0.9,
    seed: int = 0,
    each_class: bool = True,
    precision: float | None = None,
) -> Capacity:
    """Find how many nodes the gateway can carry before its success falls below a target.

    Success is the share of frames that are packets. Where the scenario has `arrivals`, `copies` or a `duty_cycle`,
    it is the share of messages that are delivered.

    Parameters
    ----------
    scenario
        The network. Its own `nodes` plays no part, except that the classes of a `Mix` keep their proportions.
    gateway
        The receiver.
    success
        The target, from 0.001 to 0.9999.
    seed
        The number from which all random draws follow.
    each_class
        Whether every class of a `Mix` must reach the target, with at least one node. If not, they are counted together.
    precision
        The half-width of the interval that will do, as a share from 0.005 to 0.2. The default is 0.01.

    Returns
    -------
    Capacity
        The most `nodes`, with a 95% interval from `low` to `high`. For a `Mix`, `classes` is a table of each class's
        nodes and success at that load.

    Examples
    --------
    >>> found = capacity(Scenario(nodes=1), Gateway(demodulators=100), success=0.9)
    >>> found.low <= found.nodes <= found.high, round(found.nodes, -1)
    (True, 320)
    """
    plan, gateway = plan_of(scenario), checks.instance("gateway", gateway, Gateway)
    parts = [part.settings for part in plan.classes]
    shares = np.array([part.nodes if len(parts) > 1 else 1 for part in parts], float)
    if not shares.any():
        raise ValueError("the classes of this Mix have no nodes, so there are no proportions to keep")

    def divided(nodes: int) -> list[int]:
        counts = np.diff(np.rint(nodes * shares.cumsum() / shares.sum()), prepend=0)
        return list(map(int, np.maximum(counts, each_class & (shares > 0))))  # a class without a node has no say

    def loaded(nodes: int) -> tuple[Plan, Gateway]:
        classes = [replace(part, nodes=count) for part, count in zip(parts, divided(nodes), strict=True)]
        return plan.with_classes(classes), gateway

    precision = checks.number("precision, a share,", _PRECISION if precision is None else precision, 0.005, 0.2)
    search = _Search(loaded, success, each_class, seed, precision)
    found = search.last(falling=True)
    if found[0] == 0:
        raise ValueError(f"success={success} cannot be met: a single node reaches {search.shortfall(1)}")
    if found[0] == MOST_NODES:
        raise ValueError(f"success stays above {success} up to {MOST_NODES:,} nodes, the most that a scenario takes")
    nodes, low, high = (n and sum(divided(n)) for n in found)
    low -= int(low * precision / 6)  # by so much, at most, do the empty ends of a cut run flatter the load
    is_mix = isinstance(scenario, Mix)
    return MixCapacity(nodes, low, high, search.classes(found[0])) if is_mix else Capacity(nodes, low, high)


def fewest_demodulators(
    scenario: Scenario | Mix, gateway: Gateway, *, success: float = 0.9, seed: int = 0, each_class: bool = True
) -> PoolSize:
    """Find the smallest pool of demodulators with which a network reaches a target of success.

    Parameters
    ----------
    scenario
        The network.
    gateway
        The receiver. Its own `demodulators` plays no part.
    success, seed, each_class
        As for `capacity`.

    Returns
    -------
    PoolSize
        The fewest `demodulators`, with a 95% interval from `low` to `high`. `high` is `inf` if no pool is sure to
        reach the target. For a `Mix`, `classes` is a table of each class's success with that pool.

    Examples
    --------
    >>> round(fewest_demodulators(Scenario(nodes=320), Gateway(), success=0.9).demodulators, -1)
    100
    """
    plan, gateway = plan_of(scenario), checks.instance("gateway", gateway, Gateway)
    search = _Search(lambda size: (plan, replace(gateway, demodulators=size)), success, each_class, seed, _PRECISION)
    if math.isnan(best := search.measure(MOST_NODES)[0]):
        raise ValueError("this scenario sends no frames, so it has no success rate")
    # The search gives the largest pools that are too small.
    fewest, low, high = (n + 1 for n in (search.last(falling=False) if best >= success else [MOST_NODES] * 3))
    if fewest > MOST_NODES:
        reached = search.shortfall(MOST_NODES)
        raise ValueError(f"success={success} cannot be met: unlimited demodulators reach {reached}")
    found = fewest, low, high if high <= MOST_NODES else math.inf
    return MixPoolSize(*found, search.classes(fewest)) if isinstance(scenario, Mix) else PoolSize(*found)


class _Search:
    """A search for the number, of nodes or demodulators, at which the success of `network(number)` meets a target."""

    def __init__(self, network: _Network, success: float, each_class: bool, seed: int, precision: float) -> None:
        if checks.number("success, a share,", success, 0, 1) > 0.9999:
            raise ValueError(f"success={success} cannot be met for certain: some frames collide; the most is 0.9999")
        self._network, self._target = cache(network), checks.number("success", success, 0.001, 0.9999)
        self._each_class, self._seed = checks.flag("each_class", each_class), checks.seed(seed)
        self._precision, self._round = precision, 1
        self._counts: dict[int, Array] = {}  # for each number that was measured, what `_count` gave

    def last(self, falling: bool) -> tuple[int, int, int]:
        """The last number before success crosses the target, and the ends of its interval."""

        def surplus(measure: Callable[[int], Array], end: int, number: int) -> float:
            success = np.nan_to_num(measure(number)[end], nan=1)  # with no frames, none is lost
            return float(_odds(success) - _odds(self._target) + 1e-9) * (1 if falling else -1)  # a tie meets it

        centre, gap = _crossing(partial(surplus, self._roughly, 0), 64, 0.1), 4 * self._precision
        start = max(1, int(centre / (1 + gap / 2)))
        for self._round in _ROUNDS:
            ends = [_crossing(partial(surplus, self.measure, end), start, gap) for end in range(3)]
            if max(ends) - min(ends) <= 2 * self._precision * ends[0] or int(min(ends)) == int(max(ends)):
                break
        return int(ends[0]), int(min(ends)), int(max(ends))

    def measure(self, number: int) -> Array:
        """The success that is held to the target, and the ends of its interval."""
        plan, gateway = self._network(number)
        # The empty ends of a run lighten its load by half a frame duration, which must stay well within the precision.
        trial = shortened(plan, round(3 / self._precision))
        runs = self._round * max(_FEWEST_RUNS, self._runs(trial, gateway, self._precision, _EFFORT))
        counts = self._counts.get(number, np.zeros((0, len(plan.classes), 4)))
        if more := range(len(counts), runs):
            self._counts[number] = counts = np.concatenate([counts, self._count(plan, trial, gateway, more)])
        return self._judged(counts)

    def classes(self, number: int) -> pd.DataFrame:
        """Each class's success at this number, between the nearest that were measured."""
        plan, tried = self._network(number)[0], sorted(self._counts)
        odds = _odds(np.stack([_shares(self._counts[n]) for n in tried], axis=-1))
        between = np.apply_along_axis(partial(np.interp, math.log(number), np.log(tried)), -1, odds)
        mean, low, high = 1 / (1 + np.exp(-between))
        table = pd.DataFrame({"device_class": plan.names, "nodes": [part.settings.nodes for part in plan.classes]})
        return table.assign(success=mean, success_low=low, success_high=high)

    def shortfall(self, number: int) -> str:
        """The success at a number that misses the target, and what the links or the queues have to do with it."""
        plan, counts = self._network(number)[0], self._counts[number]
        text = f"about {self._judged(counts)[0]:.3g}"
        if self._each_class and len(plan.classes) > 1:
            worst = np.nanargmin(_shares(counts)[0])
            text, counts = f"{text} in the class {plan.names[worst]!r}", counts[:, [worst]]
        weak, sent = counts.sum((0, 1))[2:]
        if weak > sent * (1 - self._target) / 2:
            return f"{text}. About {100 * weak / sent:.3g}% of the frames are too weak even alone; see Link.budget"
        queues = ". Messages that still wait when the run ends are not delivered; see duration_s"
        return text + queues if plan.has_devices else text

    def _roughly(self, number: int) -> Array:
        plan, gateway = self._network(number)
        trial = shortened(plan, _ROUGH_LENGTHS)
        runs = range(max(1, self._runs(trial, gateway, 0.1, _EFFORT / 25)))
        return self._judged(self._count(plan, trial, gateway, runs))

    def _runs(self, trial: Plan, gateway: Gateway, precision: float, effort: float) -> int:
        """Enough runs to give the log-odds of success this standard error, if frames were independent."""
        frames = 1 / (precision**2 * self._target * (1 - self._target))
        return int(min(frames / (frames_in_a_run(trial) or 1), runs_within(effort, trial, gateway)))

    def _count(self, plan: Plan, trial: Plan, gateway: Gateway, runs: range) -> Array:
        """Delivered and all messages, and weak and all frames, by run and class. Without devices, the two are alike."""
        tallies = count_outcomes([trial], [gateway], runs, self._seed)[0][0]
        counts = named_counts(tallies, ("delivered", "messages", "too_weak", "sent", UNDECIDED)).astype(float)
        # A short run ends with as many undecided messages as a long one, so only their due share counts against it.
        counts[..., 1] -= counts[..., 4] * (1 - trial.clock.duration_s / plan.clock.duration_s)
        return counts[..., :4]

    def _judged(self, counts: Array) -> Array:
        shares = _shares(counts if self._each_class else counts.sum(1, keepdims=True))
        return np.asarray(np.fmin.reduce(shares, axis=1))  # a class that sent nothing has no say


def _shares(counts: Array) -> Array:
    """The success of each class, and the low and high ends of its interval."""
    runs, classes, _ = counts.shape
    return np.array(of_share(Groups(np.tile(np.arange(classes), runs)), counts[..., 0].ravel(), counts[..., 1].ravel()))


def _odds(share: Array | float) -> Array:
    """The log-odds, which are nearly straight in the logarithm of the load."""
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.log(share / (1 - share))


def _crossing(surplus: Callable[[int], float], start: int, gap: float) -> float:
    """Where a falling function passes 0, interpolated between two whole numbers that differ by at most this share.

    It is 0 if the function starts below 0, and `MOST_NODES` if it never gets there.
    """
    surplus, low, high, step = cache(surplus), start, start, 1 + gap
    while surplus(high) > 0:
        if high == MOST_NODES:
            return high
        low, high, step = high, min(MOST_NODES, max(high + 1, int(high * step))), min(3, step**2)
    while surplus(low) <= 0:
        if low == 1:
            return 0
        low, high, step = min(low - 1, math.ceil(low / step)), low, min(3, step**2)
    while high > max(low + 1, low * (1 + gap)):
        middle = max(low + 1, math.isqrt(low * high))
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return min(high - 0.001, low * math.pow(high / low, surplus(low) / (surplus(low) - surplus(high))))
