"""How many nodes a gateway can carry, and how many demodulators a load needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

from .._support import checks
from ..network.settings.gateway import Gateway
from ..network.settings.plan import Plan, plan_of
from ..network.settings.scenario import MOST_NODES, Mix, Scenario
from .sample_size import runs_within, shortened
from .summary import summarize
from .sweep import COUNTS, sweep

_EFFORT, _FEWEST_RUNS = 10**6, 6  # for each value tried
_FRAME_LENGTHS = 500  # a longer run is cut to this; its empty ends then lighten the load by 0.1%
_RESOLUTION = 0.002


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


def capacity(scenario: Scenario | Mix, gateway: Gateway, *, success: float = 0.9, seed: int = 0) -> Capacity:
    """How many nodes the gateway carries before `packets / sent` falls below `success`.

    The scenario's own `nodes` plays no part. The classes of a `Mix` keep their proportions, and are counted together.

    >>> found = capacity(Scenario(nodes=1), Gateway(demodulators=100), success=0.9)
    >>> found.low <= found.nodes <= found.high, round(found.nodes, -1)
    (True, 320)
    """
    success, plan = _target(success), plan_of(scenario)
    if isinstance(scenario, Mix) and not any(part.nodes for part in scenario.classes.values()):
        raise ValueError("the classes of this Mix have no nodes, so there are no proportions to keep")

    @cache
    def measured(nodes: int) -> Any:
        return _success(_with_nodes(plan, nodes), gateway, success, seed)

    nodes = _last(lambda n: not measured(n).success < success, MOST_NODES)  # with no frames, none is lost
    if nodes == 0:
        raise ValueError(f"success={success} cannot be met: a single node reaches about {measured(1).success:.3g}")
    if nodes == MOST_NODES:
        raise ValueError(f"success stays above {success} up to {MOST_NODES:,} nodes, the most that a scenario takes")
    low = _walk(nodes, -1, lambda n: n < 1 or not measured(n).success_low < success)
    high = _walk(nodes + 1, 1, lambda n: n > MOST_NODES or measured(n).success_high < success) - 1
    return Capacity(nodes, max(0, low), high)


def fewest_demodulators(scenario: Scenario | Mix, gateway: Gateway, *, success: float = 0.9, seed: int = 0) -> PoolSize:
    """The smallest pool with which `packets / sent` reaches `success`. The gateway's own pool plays no part.

    >>> round(fewest_demodulators(Scenario(nodes=320), Gateway(), success=0.9).demodulators, -1)
    100
    """
    success, plan = _target(success), plan_of(scenario)
    checks.instance("gateway", gateway, Gateway)

    @cache
    def measured(demodulators: int | None) -> Any:
        return _success(plan, replace(gateway, demodulators=demodulators), success, seed)

    best = measured(None)
    if not best.sent:
        raise ValueError("this scenario sends no frames, so it has no success rate")
    if best.success < success:
        raise ValueError(f"success={success} cannot be met: unlimited demodulators reach about {best.success:.3g}")
    fewest = _last(lambda n: measured(n).success < success, MOST_NODES) + 1
    while measured(fewest).success < success:  # the search stops within its resolution, on the side that fails
        fewest += 1
    low = _walk(fewest - 1, -1, lambda n: n < 1 or measured(n).success_high < success) + 1
    sure = best.success_low >= success
    high = _walk(fewest, 1, lambda n: measured(n).success_low >= success) if sure else math.inf
    return PoolSize(fewest, max(1, low), high)


def _target(success: float) -> float:
    if checks.number("success, a share,", success, 0, 1) > 0.9999:
        raise ValueError(f"success={success} cannot be met for certain: some frames collide; the most is 0.9999")
    return checks.number("success", success, 0.001, 0.9999)


def _with_nodes(plan: Plan, nodes: int) -> Plan:
    parts = [part.settings for part in plan.classes]
    before = [0, *accumulate(part.nodes if len(parts) > 1 else 1 for part in parts)]
    ends = pairwise(round(nodes * count / before[-1]) for count in before)  # so that the classes add up to `nodes`
    return plan.with_classes([replace(part, nodes=end - first) for part, (first, end) in zip(parts, ends, strict=True)])


def _success(plan: Plan, gateway: Gateway, target: float, seed: int) -> Any:
    """The summary of all classes together."""
    checks.instance("gateway", gateway, Gateway)
    # Short runs flatter a load, so one that clearly fails them needs no long ones.
    for share in (0.05, 1):
        trial = shortened(plan, int(share * _FRAME_LENGTHS))
        runs = max(_FEWEST_RUNS, int(runs_within(share * _EFFORT, trial, gateway)))
        results = sweep([trial.scenario], [gateway], runs=runs, seed=seed)
        summary = summarize(results.groupby(["scenario", "gateway", "run"], as_index=False)[COUNTS].sum()).iloc[0]
        if summary.success + 2 * (summary.success_high - summary.success) < target:
            break
    return summary


def _last(holds: Callable[[int], bool], most: int) -> int:
    """The last number at which `holds`, to within the resolution, or 0."""
    low, high = 0, 64
    while holds(high):
        if high == most:
            return most
        low, high = high, min(most, 4 * high)
    while high - low > max(1, _RESOLUTION * low):
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _walk(start: int, direction: int, arrived: Callable[[int], bool]) -> int:
    """The first number that has `arrived`, in steps that grow."""
    number, step = start, max(1.0, _RESOLUTION * start)
    while not arrived(number):
        number, step = number + direction * int(step), 1.5 * step
    return number
