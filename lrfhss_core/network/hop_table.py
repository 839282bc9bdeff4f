"""One run, hop by hop."""

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.compiling import kernel
from .receiver.cells import count_hits
from .receiver.collisions import collisions
from .receiver.hops import first_channel, obw_row, received_obws
from .settings.plan import network_of, plan_of, rules_of
from .settings.records import Network
from .settings.scenario import Mix, Scenario
from .simulation import PLAIN, check_memory
from .traffic.draw import in_blocks
from .traffic.replay import replay


def hop_table(scenario: Scenario | Mix, traffic: pd.DataFrame, *, seed: int = 0, run: int = 0) -> pd.DataFrame:
    """One row for each hop of the traffic, which may be what `simulate` gave.

    `frame` is the frame's place in `traffic`, from 0. The hop lasts from `start` up to, but not including, `end`.
    `hit` counts the ticks that it shares with other hops, before any capture or cancellation.
    `seed` and `run` matter only under a satellite, for traffic that does not say where it came from.

    >>> two = pd.DataFrame({"start": [0, 10], "ocw": 0, "sequence": 0, "grid": 0})
    >>> hop_table(Scenario(nodes=2), two).iloc[2:4]
       frame      kind  start  end  ocw  obw  hit
    2      0    header     28   42    0  120    4
    3      0  fragment     42   48    0   56    0
    """
    net = network_of(plan := plan_of(scenario))
    frames = replay(plan, net, traffic, checks.seed(seed), checks.integer("run", run, 0))
    check_memory(net, rules_of(PLAIN, plan), len(frames), 1, rows_each=net.obws.shape[1] / 2)
    order = np.argsort(frames["start"], kind="stable")
    channels, hit = np.zeros((2, len(frames), net.obws.shape[1]), np.int64)
    for rows, (block, _, hits) in zip(in_blocks(order), collisions(net, in_blocks(frames[order])), strict=True):
        described = np.zeros((2, len(block), net.obws.shape[1]), np.int64)
        _describe_hops(net, block, received_obws(net, block), hits, *described)
        channels[rows], hit[rows] = described
    kinds: Array = net.classes[frames["device_class"]]
    frame, hop = np.nonzero(np.arange(net.obws.shape[1]) < kinds["hops"][:, None])
    labels, starts = frames["device_class"][frame], frames["start"][frame]
    ocw, obw = np.divmod(channels[frame, hop], net.ocw_width)
    columns = {
        "frame": frame,
        "kind": pd.Categorical.from_codes(1 * (hop >= kinds["headers"][frame]), pd.Index(["header", "fragment"])),
        "start": starts + net.edges[labels, hop],
        "end": starts + net.edges[labels, hop + 1],
        "ocw": ocw,
        "obw": obw - net.margin,
        "hit": hit[frame, hop],
    }
    return pd.DataFrame(columns)


@kernel
def _describe_hops(
    net: Network, frames: Array, received: Array, hits: Array, channels: Array, hit_ticks: Array
) -> None:
    """For each frame and hop, write its channel and how many of its ticks are hit."""
    for i in range(len(frames)):
        first, obws = first_channel(net, frames[i]), received[obw_row(net, frames, i)]
        phase, edges = frames[i].start & 63, net.edges[frames[i].device_class]
        for k in range(net.classes[frames[i].device_class].hops):
            channels[i, k] = first + obws[k]
            hit_ticks[i, k] = count_hits(hits[i], phase + edges[k], phase + edges[k + 1])
