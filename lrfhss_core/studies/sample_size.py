"""The size of the trials that a search makes. It is fixed beforehand, so that a result never depends on the machine."""

from collections.abc import Callable
from dataclasses import replace

from ..network.clocks import Airtime, hop_ticks
from ..network.gateway import Gateway
from ..network.scenario import Mix, Scenario, classes_of, expected_frames, shared_part

# The effort of a run beyond its frames. It is part of what a seed means, so it is not tuned with the scheduler.
_RUN_EFFORT = 300


def with_each_class(scenario: Scenario | Mix, change: Callable[[Scenario], Scenario]) -> Scenario | Mix:
    if isinstance(scenario, Scenario):
        return change(scenario)
    return Mix({name: change(part) for name, part in scenario.classes.items()})


def shortened(scenario: Scenario | Mix, frame_lengths: int) -> Scenario | Mix:
    """The same load, lasting no longer than so many of its longest frames."""
    longest = max(sum(hop_ticks(part.clock, part._layout)) for part in classes_of(scenario).values())
    clock = shared_part(scenario).clock
    share = frame_lengths * longest / clock.starts

    def cut(part: Scenario) -> Scenario:
        if isinstance(part.clock, Airtime):
            return replace(part, clock=replace(part.clock, duration_s=part.clock.duration_s * share))
        nodes = round(part.nodes * share)
        return replace(part, nodes=nodes, clock=replace(part.clock, starts=frame_lengths * longest))

    # On the paper's clock nodes are frames, and rounding a small number of them would change the load.
    too_few = not isinstance(clock, Airtime) and expected_frames(scenario) * share < 1000
    return scenario if share >= 1 or too_few else with_each_class(scenario, cut)


def runs_within(effort: float, scenario: Scenario | Mix, gateway: Gateway) -> float:
    """How many runs take about as long as `effort` frames do on the paper's clock and gateway."""
    shared = shared_part(scenario)
    cost = 2.5 if isinstance(shared.clock, Airtime) else 1
    cost *= 1 + 2 * (shared.satellite is not None) + 10 * (gateway.capture_db is not None)
    cost += 20 * (gateway.sic_window is not None) + 35 * (gateway.decoder != "count")
    return effort / (cost * expected_frames(scenario) + _RUN_EFFORT)
