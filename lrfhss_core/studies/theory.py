"""What to hold the simulator against: the ALOHA closed form, and the best that any allocation can do."""

from bisect import bisect_right, insort
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from .._support import checks
from ..network.settings.gateway import Gateway
from ..network.settings.plan import plan_of
from ..network.settings.scenario import Mix, Scenario
from ..network.simulation import simulate


def aloha_success(scenario: Scenario | Mix) -> float:
    """The share of frames that are packets, by the closed form of the literature.

    A hop survives if no other starts on its OBW while the two would overlap, and a frame needs one header and enough
    fragments. That takes the plain gateway, the steady state, and hops that are independent and uniform over the
    band: the family plays no part.

    >>> from lrfhss_core import Airtime
    >>> round(aloha_success(Scenario(nodes=80_000, payload_bytes=10, ocws=1, clock=Airtime())), 3)
    0.508
    """
    plan = plan_of(scenario)
    parts, band = plan.classes, plan.band
    if plan.satellite and plan.satellite.doppler:
        raise ValueError("the closed form does not go with a satellite's doppler, which spreads hops past the band")
    if not plan.frames:
        return 1.0
    cells = plan.clock.starts * plan.ocws * band.grids * band.grid_size
    lengths = [np.array(part.hop_ticks) for part in parts]
    success = 0.0
    for part, own in zip(parts, lengths, strict=True):
        rivals = sum(
            rival.frames * np.add.outer(own, its - 1).sum(1) for rival, its in zip(parts, lengths, strict=True)
        )
        headers, fragments = np.split(np.exp(-rivals / cells), [part.layout.rate.headers])
        clean = reduce(np.convolve, ([1 - chance, chance] for chance in fragments), np.ones(1))
        success += part.frames * (1 - np.prod(1 - headers) if len(headers) else 1) * clean[part.layout.need :].sum()
    return float(success / plan.frames)


def allocation_bound(
    scenario: Scenario | Mix, gateway: Gateway, *, seed: int = 0, run: int = 0, traffic: pd.DataFrame | None = None
) -> int:
    """The most packets that the gateway's demodulators could get from one run, under any rule of allocation.

    An oracle picks among the frames that get through, and takes each from its first fragment to its Early Decode.
    That bounds every choice of `allocate` and of the early rules, so these play no part.

    >>> allocation_bound(Scenario(nodes=1200), Gateway(demodulators=100))
    794
    """
    if checks.instance("gateway", gateway, Gateway).sic_window is not None:
        raise ValueError("allocation_bound does not go with sic_window: what is cancelled depends on the allocation")
    if gateway.rules == "published":
        raise ValueError("allocation_bound does not go with rules='published', which decode a fragment before its end")
    ideal = replace(gateway, demodulators=None, allocate="header", early_decode=True)
    frames = simulate(scenario, ideal, seed=seed, run=run, traffic=traffic)
    packets = frames[frames.outcome == "packet"].sort_values("acquired")
    # Greedy interval scheduling: when one too many are held, give up the one that would be held longest.
    held: list[int] = []
    given_up = 0
    for acquired, released in zip(packets.acquired.tolist(), packets.released.tolist(), strict=True):
        del held[: bisect_right(held, acquired)]
        insort(held, released)
        if len(held) - 1 == gateway.demodulators:
            held.pop()
            given_up += 1
    return len(packets) - given_up
