"""The size of the trials that a search makes. It is fixed beforehand, so that a result never depends on the machine."""

from dataclasses import replace

from ..network.settings.clocks import Airtime
from ..network.settings.gateway import Gateway
from ..network.settings.plan import Plan
from ..network.settings.scenario import Scenario

# The effort of a run beyond its frames. It is part of what a seed means, so it is not tuned with the scheduler.
_RUN_EFFORT = 300


def shortened(plan: Plan, frame_lengths: int) -> Plan:
    """The same load, lasting no longer than so many of its longest frames."""
    longest, clock = plan.longest_frame, plan.clock
    share = frame_lengths * longest / clock.starts

    def cut(part: Scenario) -> Scenario:
        if isinstance(part.clock, Airtime):
            return replace(part, clock=replace(part.clock, duration_s=part.clock.duration_s * share))
        nodes = round(part.nodes * share)
        return replace(part, nodes=nodes, clock=replace(part.clock, starts=frame_lengths * longest))

    # On the paper's clock nodes are frames, and rounding a small number of them would change the load.
    too_few = not isinstance(clock, Airtime) and plan.frames * share < 1000
    return plan if share >= 1 or too_few else plan.with_each_class(cut)


def runs_within(effort: float, plan: Plan, gateway: Gateway) -> float:
    """How many runs take about as long as `effort` frames do on the paper's clock and gateway."""
    cost = 2.5 if isinstance(plan.clock, Airtime) else 1
    cost *= 1 + 2 * (plan.satellite is not None) + 10 * (gateway.capture_db is not None)
    cost += 20 * (gateway.sic_window is not None) + 35 * (gateway.decoder != "count")
    return effort / (cost * plan.frames + _RUN_EFFORT)
