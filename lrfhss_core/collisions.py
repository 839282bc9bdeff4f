"""Stage 3, the collisions: a tick of a hop is hit if another hop is then on the same OBW of the same OCW.

The starts and ends of all hops are put in order, one OBW after another. Between two of these edges the number of hops
on air does not change, so the shared ticks can be summed from edge to edge. A hop is hit for as many ticks as that sum
grows by between its start and its end.

    tick      0         6    10   14
    hop A     |--------------|
    hop B               |---------|
    on air    |    1    |  2 |  1 |
    shared    0         0    4    4      so far; A and B are both hit for 4 ticks

The compiled twin of this stage is `_fast/collisions.py`, and `receivers/hits.py` does its work for the better gateways.
Sweeps and large runs take these, so change them too. `tests/simulator/test_twins.py` fails when they differ.
"""

import numpy as np
import pandas as pd

from ._support.checks import Array
from ._support.sorting import order_by


def collide(hops: pd.DataFrame, *, first_hit: bool = False) -> pd.DataFrame:
    """The hops with `hit`, the number of their ticks that are hit, and on request `first_hit`, the first such tick.

    Where `hit` is 0, `first_hit` means nothing.
    """
    # Each hop has two edges. The starts of all hops come first, and then their ends.
    tick = np.append(hops.start.to_numpy(), hops.end.to_numpy())
    order = order_by(np.tile(_channels_of(hops), 2), tick)
    tick = tick[order]
    shared = _shared_so_far(tick, is_start=order < len(hops))

    # Put the sums back in the order of the hops.
    shared_at_edge = np.empty_like(shared)
    shared_at_edge[order] = shared
    shared_at_start, shared_at_end = np.split(shared_at_edge, 2)

    hops = hops.assign(hit=shared_at_end - shared_at_start)
    if not first_hit:
        return hops
    last_edge_before_growth = np.searchsorted(shared, shared_at_start, side="right") - 1
    return hops.assign(first_hit=tick[last_edge_before_growth])


def _shared_so_far(tick: Array, is_start: Array) -> Array:
    """For edges in order, the ticks up to each one in which two hops or more were on air.

    The air is empty after a channel's last edge, so the step from there to the next channel adds nothing.
    """
    change = 2 * is_start.astype(np.int8) - 1  # a start adds one hop to the air, and an end takes one away
    is_shared = change.cumsum()[:-1] > 1  # for each stretch between two edges
    shared = np.zeros(len(tick), np.int64)
    np.cumsum(np.diff(tick) * is_shared, out=shared[1:])
    return shared


def _channels_of(hops: pd.DataFrame) -> Array:
    """A number for each hop, which two hops share only if they are on the same OBW of the same OCW."""
    ocw = hops.ocw.to_numpy()
    ocws = ocw.max(initial=0) + 1
    return hops.obw.to_numpy() * ocws + ocw
