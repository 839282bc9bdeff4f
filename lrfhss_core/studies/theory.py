"""What to hold the simulator against: the ALOHA closed form, and the best that any allocation can do."""

from bisect import bisect_right, insort
from dataclasses import fields, replace
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd

from .._columns import STANDING
from .._support import checks
from ..plan import Plan, plan_of
from ..settings import DeviceClass, Gateway, Mix, Scenario
from ..simulation import simulate
from ..sources.arrivals import Periodic, Poisson


def aloha_success(scenario: Scenario | Mix) -> float:
    """Give the share of frames that are packets, by the closed form of the literature.

    A hop survives if no other starts on its subchannel (OBW) while the two would overlap, and a frame needs one header
    and enough fragments. The formula assumes the plain gateway, a steady load, and hops that are independent and
    uniform over the OBWs in use. The family therefore plays no part, and any family gets the same answer.
    `predict_steady_state` takes the family and the gateway into account.

    Parameters
    ----------
    scenario
        The network. Settings that the formula does not model, such as Doppler, a link or copies, are refused.

    Returns
    -------
    float
        The share, from 0 to 1.

    Examples
    --------
    >>> from lrfhss_core import Airtime
    >>> round(aloha_success(Scenario(nodes=80_000, payload_bytes=10, ocws=1, clock=Airtime())), 3)
    0.508
    """
    plan = plan_of(scenario)
    _check_closed_form(plan)
    if not plan.frames:
        return 1.0
    packets = sum(_packets(plan, part) for part in plan.classes)
    return float(packets / plan.frames)


def _packets(plan: Plan, part: DeviceClass) -> float:
    """The packets that a class is expected to have in a run."""
    grids = 1 if part.grid_per == "network" else plan.band.grids
    cells = plan.clock.starts * plan.ocws * grids * plan.band.grid_size
    # Hops of a and b ticks overlap at a + b - 1 shifts.
    shifts = [np.add.outer(part.hop_ticks, np.array(rival.hop_ticks) - 1).sum(1) for rival in plan.classes]
    overlaps = sum(rival.frames * its_shifts for rival, its_shifts in zip(plan.classes, shifts, strict=True))
    headers, fragments = np.split(np.exp(-overlaps / cells), [part.layout.rate.headers])  # each one's chance
    has_header = 1 - np.prod(1 - headers) if len(headers) else 1
    law_of_clean = reduce(np.convolve, ([1 - chance, chance] for chance in fragments), np.ones(1))
    return part.frames * has_header * law_of_clean[part.layout.need :].sum()


def _check_closed_form(plan: Plan) -> None:
    if plan.satellite and plan.satellite.doppler:
        raise ValueError("the closed form does not go with a satellite's doppler, which spreads hops past the band")
    if len({(part.layout.rate.band, part.grid_per == "network") for part in plan.classes}) > 1:
        raise ValueError("the closed form needs all classes on the same OBWs, so they must share band and grid_per")
    for part, field in product(plan.classes, fields(Scenario)):
        # A cell only sets powers, which the plain gateway ignores. Any other setting is refused until it is modelled.
        value = getattr(part.settings, field.name)
        if field.name not in (*STANDING, "cell") and value != field.default and type(value) not in (Poisson, Periodic):
            raise ValueError(f"the closed form does not go with {field.name}, which it does not model; use sweep")


def allocation_bound(
    scenario: Scenario | Mix, gateway: Gateway, *, seed: int = 0, run: int = 0, traffic: pd.DataFrame | None = None
) -> int:
    """Give the most packets that the gateway's demodulators could get from one run, under any rule of allocation.

    An oracle picks among the frames that get through, and holds each from its first fragment to its Early Decode.
    That bounds every policy and every choice of `allocate` and of the early rules, so these play no part. If the
    gateway recovers frames without a header, the oracle can pick those too, after their end, and never picks a ghost.

    Parameters
    ----------
    scenario
        The network.
    gateway
        The receiver. Cancellation and the published rules are refused, since the bound does not hold for them.
    seed, run, traffic
        Which frames are sent, as for `simulate`.

    Returns
    -------
    int
        The number of packets. Each copy of a message counts.

    Examples
    --------
    >>> allocation_bound(Scenario(nodes=1200), Gateway(demodulators=100))
    794
    """
    if checks.instance("gateway", gateway, Gateway).sic_window is not None:
        raise ValueError("allocation_bound does not go with sic_window: what is cancelled depends on the allocation")
    if gateway.rules == "published":
        raise ValueError("allocation_bound does not go with rules='published', which decode a fragment before its end")
    ideal = replace(gateway, demodulators=None, allocate="header", early_decode=True, policy=None)
    frames = simulate(scenario, ideal, seed=seed, run=run, traffic=traffic)
    packets = frames[frames.outcome == "packet"].sort_values("acquired")
    # Greedy interval scheduling: when one too many are held, give up the one that would be held longest.
    held: list[int] = []
    given_up = 0
    for acquired, released in zip(packets.acquired.tolist(), packets.released.tolist(), strict=True):
        del held[: bisect_right(held, acquired)]
        insort(held, released)
        if gateway.demodulators is not None and len(held) > gateway.demodulators:
            held.pop()
            given_up += 1
    return len(packets) - given_up
