"""How many nodes a gateway can carry, and how many demodulators a load needs."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._support import checks
from ..plan import Plan, plan_of
from ..settings import MOST_NODES, Gateway, Mix, Scenario
from .searching import Search

_PRECISION = 0.01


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
        Whether every class of a `Mix` must reach the target, however seldom it sends, and with at least one node. If
        not, they are counted together.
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
    plan = plan_of(scenario)
    checks.instance("gateway", gateway, Gateway)
    precision = checks.number("precision, a share,", _PRECISION if precision is None else precision, 0.005, 0.2)

    def loaded(nodes: int) -> tuple[Plan, Gateway]:
        counts = _divided(plan, nodes, each_class)
        classes = [replace(part, nodes=count) for part, count in zip(plan.given, counts, strict=True)]
        return plan.with_classes(classes), gateway

    search = Search(loaded, success, each_class, seed, precision)
    found = search.last(falling=True)
    if found.number == 0:
        raise ValueError(f"success={success} cannot be met: a single node reaches {search.shortfall(1)}")
    if found.number == MOST_NODES:
        raise ValueError(f"success stays above {success} up to {MOST_NODES:,} nodes, the most that a scenario takes")
    search.check_measured(found.number)
    nodes, low, high = (sum(_divided(plan, number, each_class)) if number else 0 for number in found)
    low -= int(low * precision / 6)  # by so much, at most, do the empty ends of a cut run flatter the load
    high += int(high * search.added_load(found.number))
    if isinstance(scenario, Mix):
        return MixCapacity(nodes, low, high, search.classes(found.number))
    return Capacity(nodes, low, high)


def _divided(plan: Plan, nodes: int, each_class: bool) -> list[int]:
    """So many nodes, shared out among the classes in their proportions."""
    if len(plan.given) == 1:
        return [nodes]
    shares = np.array([part.nodes for part in plan.given], float)
    if not shares.any():
        raise ValueError("the classes of this Mix have no nodes, so there are no proportions to keep")
    counts = np.diff(np.rint(nodes * shares.cumsum() / shares.sum()), prepend=0)
    if each_class:  # a class without a node could not be held to the target
        counts[(counts == 0) & (shares > 0)] = 1
    return counts.astype(int).tolist()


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
    plan = plan_of(scenario)
    checks.instance("gateway", gateway, Gateway)
    search = Search(lambda size: (plan, replace(gateway, demodulators=size)), success, each_class, seed, _PRECISION)
    unlimited = search.measure(MOST_NODES).mean
    if math.isnan(unlimited):
        raise ValueError("this scenario sends no frames, so it has no success rate")
    too_small = search.last(falling=False) if unlimited >= success else None
    if too_small is None or too_small.number == MOST_NODES:
        reached = search.shortfall(MOST_NODES)
        raise ValueError(f"success={success} cannot be met: unlimited demodulators reach {reached}")
    fewest = too_small.number + 1
    search.check_measured(fewest)
    low = too_small.low + 1
    low -= int(low * search.added_load(fewest))
    high = too_small.high + 1 if too_small.high < MOST_NODES else math.inf
    if isinstance(scenario, Mix):
        return MixPoolSize(fewest, low, high, search.classes(fewest))
    return PoolSize(fewest, low, high)
