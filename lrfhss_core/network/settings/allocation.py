"""A gateway's policy and its recovery of headerless frames: the checks of these settings, and their resolved form."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..._support import checks
from ..._support.checks import Array
from ..._support.fingerprints import check_not_stale

if TYPE_CHECKING:
    from .gateway import Gateway
    from .plan import Plan
    from .records import Rules

Policy: TypeAlias = Callable[[Any, Any], int]
POLICIES = ("preempt",)
RECOVERY_TALLIES = ("recovered", "ghosts")


class Search(NamedTuple):
    """The occupancy detector, and the stretches of time that it watches."""

    missing: int
    miss_rate: float
    false_alarm_rate: float
    granularity: int
    starts: int  # the ticks of a run at which a frame can start
    run_spacing: int
    seed: int
    runs: range
    fall_hz_s: float = 0.0  # the fastest fall of a shift that frames bring as their own drift, besides the orbit's


class Allocation(NamedTuple):
    policy: Policy | str | None
    search: Search | None
    runs: range
    tallies: dict[str, Array]  # by run and class. The engine fills them in, since a ghost has no reception to count


def check_allocation(gateway: "Gateway") -> None:
    if gateway.policy is not None and not callable(gateway.policy):
        checks.store(gateway, policy=checks.choice("policy, if not a function,", gateway.policy, POLICIES))
    search = {
        "missing_hops": checks.integer("missing_hops", gateway.missing_hops, 0, 64),
        "miss_rate": checks.number("miss_rate", gateway.miss_rate, 0, 1),
        "false_alarm_rate": checks.number("false_alarm_rate", gateway.false_alarm_rate, 0, 1),
    }
    checks.store(gateway, recover=checks.flag("recover", gateway.recover), **search)
    for name, value in search.items():
        if value and not gateway.recover:
            raise ValueError(f"{name}={value} describes the search for headerless frames, so it needs recover=True")
    if gateway.recover and gateway.allocate != "header":
        raise ValueError("recover=True needs allocate='header': it serves the frames that the header detector missed")
    if gateway.sic_window is not None and gateway.recover:
        raise ValueError(
            "recover=True does not go with sic_window: a cancelled frame would change what the search has already "
            "seen, and the model has no rule for searching again"
        )
    if gateway.sic_window is not None and gateway.policy is not None:
        raise ValueError(
            "a policy does not go with sic_window: a policy takes a lost fragment as final, and under cancellation "
            "it can turn clean"
        )


def allocation_of(gateway: "Gateway", plan: "Plan", seed: int, runs: range) -> Allocation | None:
    if hasattr(gateway.policy, "py_func"):
        check_not_stale(gateway.policy)
    if not gateway.recover:
        return None if gateway.policy is None else Allocation(gateway.policy, None, runs, {})
    errors, clock = (gateway.miss_rate, gateway.false_alarm_rate), plan.clock
    search = Search(gateway.missing_hops, *errors, clock.granularity, clock.starts, plan.run_spacing, seed, runs)
    tallies = {name: np.zeros((len(runs), len(plan.classes)), np.int64) for name in RECOVERY_TALLIES}
    return Allocation(gateway.policy, search, runs, tallies)


def following_drift(rules: "Rules", fall_hz_s: float) -> "Rules":
    """The rules with a search, if they have one, that finds frames whose frequency falls at up to this rate."""
    if not (rules.allocation and rules.allocation.search):
        return rules
    search = rules.allocation.search._replace(fall_hz_s=fall_hz_s)
    return rules._replace(allocation=rules.allocation._replace(search=search))
