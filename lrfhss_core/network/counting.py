"""Many runs, as counts."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._support.checks import Array
from .._support.compiling import kernel
from .receiver.engine import receive
from .settings.gateway import Gateway
from .settings.plan import Plan, network_of, rules_of
from .settings.records import OUTCOMES
from .traffic.draw import draw

TALLIES = OUTCOMES  # what is counted


def optional_tallies(plan: Plan, gateway: Gateway) -> list[str]:
    """The tallies that a table shows only where a setting brings them about."""
    return []


def count_runs(plan: Plan, gateways: Sequence[Gateway], runs: range, seed: int, report: Callable[[int], None]) -> Array:
    """The counts by gateway, run, class and tally. `report` is told how many more frames a gateway has received."""
    net = network_of(plan)

    def traffic() -> Iterator[Array]:
        for block in draw(plan, net, seed, runs):
            report(0)
            yield block

    counts = np.zeros((len(gateways), len(runs), len(plan.classes), len(TALLIES)), np.int64)
    rules = [rules_of(gateway, plan) for gateway in gateways]
    for index, frames, receptions in receive(net, rules, traffic, outcomes_only=True):
        _tally(frames, receptions, counts[index])
        report(len(frames))
    return counts


@kernel
def _tally(frames: Array, receptions: Array, counts: Array) -> None:
    """Add to the counts by run, class and outcome."""
    for i in range(len(frames)):
        counts[frames[i].run, frames[i].device_class, receptions[i].outcome] += 1
