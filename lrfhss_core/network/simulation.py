"""One run, frame by frame or hop by hop."""

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .air import NO_FRAMES, collisions
from .collisions import describe_hops
from .engine import receive, working_bytes
from .gateway import Gateway
from .plan import network_of, rules_of
from .records import OUTCOMES, RECEPTION, Network, Rules
from .replay import replay
from .scenario import Mix, Scenario, classes_of, expected_frames, shared_part
from .traffic import draw, in_blocks

PLAIN = Gateway()
_ROW_BYTES = 300  # with the copies made on the way


def simulate(
    scenario: Scenario | Mix,
    gateway: Gateway = PLAIN,
    *,
    seed: int = 0,
    run: int = 0,
    traffic: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """One row for each frame of a run: when and where it was sent, and what the gateway made of it.

    Times without `_s` are in ticks. A frame holds its demodulator from `acquired` up to, but not including,
    `released`; both are missing if it had none. `traffic` replaces the random draw, and its rows keep their order.

    >>> two = pd.DataFrame({"start": [0, 5], "ocw": [0, 1], "sequence": 0, "grid": 0})
    >>> simulate(Scenario(nodes=2), Gateway(demodulators=1), traffic=two)[["acquired", "released", "outcome"]]
       acquired  released    outcome
    0         0       228     packet
    1      <NA>      <NA>  discarded
    """
    net, shared = network_of(scenario), shared_part(scenario)
    seed, run = checks.seed(seed), checks.integer("run", run, 0)
    own_powers = isinstance(traffic, pd.DataFrame) and "power_db" in traffic
    rules = rules_of(gateway, scenario, own_powers=own_powers)
    if traffic is None:
        _check_memory(net, rules, expected_frames(scenario), shared.clock.starts, rows_each=1)
        frames = np.concatenate([NO_FRAMES, *draw(scenario, net, seed, range(run, run + 1))])
    else:
        frames = replay(scenario, net, traffic, seed, run)
        _check_memory(net, rules, len(frames), frames["start"].max(initial=1), rows_each=1)
    order = np.argsort(frames["start"], kind="stable")
    blocks = receive(net, [rules], lambda: in_blocks(frames.take(order)))
    receptions = np.zeros(len(frames), RECEPTION)
    receptions[order] = np.concatenate([receptions[:0], *(block for _, _, block in blocks)])

    labels, held = frames["device_class"], receptions["held"]
    acquired = frames["start"] + rules.on_header * net.edges[labels, net.classes["headers"][labels]]
    signal = ["elevation_deg", "power_db", "doppler_hz"] if shared.satellite else ["power_db"] * own_powers
    columns = {
        **{name: frames[name].astype(np.int64) for name in ("start", "ocw", "sequence", "grid")},
        "start_s": frames["start"] * shared.clock.tick_s,
        "device_class": pd.Categorical.from_codes(labels, pd.Index(list(classes_of(scenario)))),
        **{name: frames[name] for name in signal},
        **{name: receptions[name].astype(np.int64) for name in ("headers_received", "clean_fragments")},
        "acquired": pd.arrays.IntegerArray(acquired, held == 0),
        "released": pd.arrays.IntegerArray(acquired + held, held == 0),
        "outcome": pd.Categorical.from_codes(receptions["outcome"], pd.Index(OUTCOMES)),
    }
    return pd.DataFrame(columns, index=None if traffic is None else traffic.index)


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
    net = network_of(scenario)
    frames = replay(scenario, net, traffic, checks.seed(seed), checks.integer("run", run, 0))
    _check_memory(net, rules_of(PLAIN, scenario), len(frames), 1, rows_each=net.obws.shape[1] / 2)
    order = np.argsort(frames["start"], kind="stable")
    channels, hit = np.zeros((2, len(frames), net.obws.shape[1]), np.int64)
    for rows, (block, _, hits) in zip(in_blocks(order), collisions(net, in_blocks(frames[order])), strict=True):
        described = np.zeros((2, len(block), net.obws.shape[1]), np.int64)
        describe_hops(net, block, hits, *described)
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


def _check_memory(net: Network, rules: Rules, frames: float, starts: int, rows_each: float) -> None:
    size = frames * rows_each * _ROW_BYTES + working_bytes(net, [rules], frames, starts)
    checks.fits_in_memory(
        f"a table for {frames:,.0f} frames", size, "take fewer, or use sweep, which keeps only counts"
    )
