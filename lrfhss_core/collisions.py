"""Stage 3, the collisions: a tick of a hop is hit if another hop is then on the same OBW of the same OCW.

The starts and ends of all hops are put in order, one OBW after another. Between two of these edges the number of hops
on air does not change, so the shared ticks can be summed from edge to edge. A hop is hit for as many ticks as that sum
grows by between its start and its end.

    tick      0         6    10   14
    hop A     |--------------|
    hop B               |---------|
    on air    |    1    |  2 |  1 |
    shared    0         0    4    4      A and B are both hit for 4 ticks

The compiled twin of this stage is `_fast/collisions.py`, and frames with an SNR are judged in `receivers/` instead.
Sweeps and large runs take the twin, so change both. `tests/simulator/test_twins.py` fails when they differ.
"""

import numpy as np
import pandas as pd

from ._support.checks import Array
from ._support.sorting import order_by


def collide(hops: pd.DataFrame, *, first_hit: bool = False) -> pd.DataFrame:
    """The hops with `hit`, the number of their ticks that are hit, and on request `first_hit`, the first such tick."""
    count = len(hops)
    channel = _channels_of(hops)

    # Each hop has two edges. Edge i is the start of hop i, and edge count + i is its end.
    tick = np.append(hops.start.to_numpy(), hops.end.to_numpy())
    order = order_by(np.append(channel, channel), tick)
    tick = tick[order]

    # Walk along the edges. The air is empty after a channel's last edge, so nothing is shared between channels.
    change = np.where(order < count, 1, -1)  # a start adds a hop to the air, and an end takes one away
    on_air = change.cumsum()
    is_shared = on_air[:-1] > 1  # for each stretch between two edges
    shared = np.zeros(2 * count, np.int64)
    shared[1:] = np.where(is_shared, np.diff(tick), 0).cumsum()

    # Put the sums back in the order of the hops.
    shared_at_edge = np.empty_like(shared)
    shared_at_edge[order] = shared
    shared_at_start = shared_at_edge[:count]
    shared_at_end = shared_at_edge[count:]

    hops = hops.assign(hit=shared_at_end - shared_at_start)
    if not first_hit:
        return hops
    last_edge_before_growth = np.searchsorted(shared, shared_at_start, side="right") - 1
    return hops.assign(first_hit=tick[last_edge_before_growth])


def _channels_of(hops: pd.DataFrame) -> Array:
    """A number for each hop, which two hops share only if they are on the same OBW of the same OCW."""
    ocw = hops.ocw.to_numpy()
    ocws = ocw.max(initial=0) + 1
    return hops.obw.to_numpy() * ocws + ocw
