"""The size of the trials that a search makes. It is fixed beforehand, so that a result never depends on the machine."""

import math
from dataclasses import replace

import numpy as np

from .._support.checks import Array
from .._support.randomness import Streams
from ..plan import Plan
from ..route import route_of
from ..settings import MOST_NODES, Airtime, DeviceClass, Gateway, Scenario
from ..sources.arrivals import Bursts, Periodic, Poisson, messages_of

# The effort of a run beyond its frames. It is part of what a seed means, so it is not tuned with the scheduler.
_RUN_EFFORT = 300
_RUN_EFFORT_WITH_DEVICES = 3000
_RUN_EFFORT_BY_STAGES = 60_000


def shortened(plan: Plan, frame_lengths: int) -> Plan:
    """The same load, lasting no longer than so many of its longest frames.

    With copies or a duty cycle, the unit is the time for which a message keeps its device busy, divided by the share of
    the time for which the device is free. A run that may have a course in time, from a storm or a user's function, is
    left whole, and so is one whose queues may keep growing. The sparse load of a few nodes is given the time for 300
    frames, since a search would otherwise spend its time on starting runs.
    """
    busy = max(map(_busy, plan.classes)) if plan.has_devices else 0
    if not all(is_steady(part) for part in plan.classes) or busy > 0.9:
        return plan
    longest = plan.longest_frame
    clock = plan.clock
    turns = max(part.settings.copies / (part.settings.duty_cycle or 1) for part in plan.classes)
    share = frame_lengths * longest * turns / (1 - busy) / clock.starts  # busier devices' queues fill more slowly
    if share >= 1:
        return plan
    if isinstance(clock, Airtime) and not plan.has_devices and plan.frames:
        share = max(share, min(300 / plan.frames, 1e9 / clock.duration_s))

    def cut(part: Scenario) -> Scenario:
        if isinstance(part.clock, Airtime):
            return replace(part, clock=replace(part.clock, duration_s=part.clock.duration_s * share))
        nodes = round(part.nodes * share)
        return replace(part, nodes=nodes, clock=replace(part.clock, starts=frame_lengths * longest))

    # On the paper's clock nodes are frames, and rounding a small number of them would change the load.
    too_few = not isinstance(clock, Airtime) and plan.frames * share < 1000
    return plan if too_few else plan.with_each_class(cut)


def with_rare_classes_raised(plan: Plan, share: float) -> Plan:
    """The plan with more nodes in each class that has less than this share of the airtime, so that it can be measured.

    Together these classes then have about that share. Their frames meet the traffic that they met before, and seldom
    one another. That holds only where devices send independently, so any other class is left as it is.
    """
    if len(plan.classes) == 1:
        return plan
    airtime = airtimes(plan)
    room = share * airtime.sum()
    rare = [label for label, part in enumerate(plan.classes) if 0 < airtime[label] < room and _is_independent(part)]
    if not rare:
        return plan
    parts = plan.given
    for label in rare:
        factor = max(1, room / len(rare) / airtime[label])
        nodes = min(MOST_NODES, math.ceil(factor * parts[label].nodes))
        parts[label] = replace(parts[label], nodes=nodes)
    return plan.with_classes(parts)


def _is_independent(part: DeviceClass) -> bool:
    """Whether each device is known to send without regard to the others."""
    law = part.settings.arrivals or Poisson()
    return isinstance(law, Poisson | Periodic) or (isinstance(law, Bursts) and not law.together)


def airtimes(plan: Plan) -> Array:
    """About how many ticks each class is on air in a run."""
    return np.multiply(frames_by_class(plan), [sum(part.hop_ticks) for part in plan.classes])


def frames_in_a_run(plan: Plan) -> float:
    return sum(frames_by_class(plan))


def frames_by_class(plan: Plan) -> list[float]:
    """About how many frames each class has in a run. Only a trial can tell that for a law that adds to the rate."""
    return [
        part.frames if part.settings.arrivals is None or is_steady(part) else max(part.frames, _drawn(part))
        for part in plan.classes
    ]


def runs_within(effort: float, plan: Plan, gateway: Gateway) -> float:
    """How many runs take about as long as `effort` frames do on the paper's clock and gateway."""
    frame_cost = _hearing_cost(plan, gateway) + (_traffic_cost(plan) + _allocation_cost(plan, gateway))
    run_cost = _RUN_EFFORT_WITH_DEVICES if plan.has_devices else _RUN_EFFORT
    if route_of(plan, gateway).uses_table:
        frame_cost += 60
        run_cost = _RUN_EFFORT_BY_STAGES
    return effort / (frame_cost * frames_in_a_run(plan) + run_cost)


def _hearing_cost(plan: Plan, gateway: Gateway) -> float:
    """What it costs to find a frame's collisions and to decode it."""
    factor = 1
    if plan.satellite:
        factor += 2
    if gateway.capture_db is not None:
        factor += 10
    cost = factor * (2.5 if isinstance(plan.clock, Airtime) else 1)
    if gateway.decoder != "count":
        cost += 35
    if gateway.sic_window is not None:
        cost += 70 if gateway.decoder == "soft" else 20
    return cost


def _traffic_cost(plan: Plan) -> float:
    """What devices and signals add to the cost of a frame."""
    cost = 3 if plan.has_devices else 0
    if plan.has_link or plan.cell:
        cost += 2
    return cost


def _allocation_cost(plan: Plan, gateway: Gateway) -> float:
    """What a policy and the search for frames without a header add to the cost of a frame."""
    cost = 0.0
    if gateway.policy is not None:
        compiled = isinstance(gateway.policy, str) or hasattr(gateway.policy, "py_func")
        cost += 3 * max(1, min(gateway.demodulators or 0, 1000) / 100) if compiled else 50
    if gateway.recover:
        search = 9 * (4 if isinstance(plan.clock, Airtime) else 1) * (1 + gateway.missing_hops)
        cost += search * (5 if plan.satellite and plan.satellite.doppler else 1)
    return cost


def is_steady(part: DeviceClass) -> bool:
    """Whether the class's load is known to be the same at all times."""
    return all(type(each) in (Poisson, Periodic) for each in vars(part.settings).values() if callable(each))


def _busy(part: DeviceClass) -> float:
    """The share of the time for which a device sends, or waits out its duty cycle."""
    settings = part.settings
    sending_s = settings.copies * sum(part.hop_ticks) * settings.clock.tick_s
    return sending_s / (settings.duty_cycle or 1) / settings.clock.interval_s


def _drawn(part: DeviceClass) -> int:
    """The frames of one draw of the class's law."""
    settings = part.settings
    law = settings.arrivals or Poisson()
    rng = Streams(0).generator((0, 0, 0))
    devices, _ = messages_of(law, rng, settings.nodes, settings.clock.interval_s, settings.clock.duration_s)
    return settings.copies * len(devices)
