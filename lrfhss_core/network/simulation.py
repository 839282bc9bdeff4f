"""One run, frame by frame."""

import numpy as np
import pandas as pd

from .._support import checks
from .receiver.engine import receive, working_bytes
from .settings.gateway import Gateway
from .settings.plan import network_of, plan_of, rules_of
from .settings.records import NO_FRAMES, OUTCOMES, RECEPTION, Network, Rules
from .settings.scenario import Mix, Scenario
from .traffic.draw import draw, in_blocks
from .traffic.replay import replay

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
    net = network_of(plan := plan_of(scenario))
    seed, run = checks.seed(seed), checks.integer("run", run, 0)
    own_powers = isinstance(traffic, pd.DataFrame) and "power_db" in traffic
    rules = rules_of(gateway, plan, own_powers=own_powers)
    if traffic is None:
        check_memory(net, rules, plan.frames, plan.clock.starts, rows_each=1)
        frames = np.concatenate([NO_FRAMES, *draw(plan, net, seed, range(run, run + 1))])
    else:
        frames = replay(plan, net, traffic, seed, run)
        check_memory(net, rules, len(frames), frames["start"].max(initial=1), rows_each=1)
    order = np.argsort(frames["start"], kind="stable")
    blocks = receive(net, [rules], lambda: in_blocks(frames.take(order)))
    receptions = np.zeros(len(frames), RECEPTION)
    receptions[order] = np.concatenate([receptions[:0], *(block for _, _, block in blocks)])

    labels, held = frames["device_class"], receptions["held"]
    acquired = frames["start"] + rules.on_header * net.edges[labels, net.classes["headers"][labels]]
    signal = ["elevation_deg", "power_db", "doppler_hz"] if plan.satellite else ["power_db"] * own_powers
    columns = {
        **{name: frames[name].astype(np.int64) for name in ("start", "ocw", "sequence", "grid")},
        "start_s": frames["start"] * plan.clock.tick_s,
        "device_class": pd.Categorical.from_codes(labels, pd.Index(plan.names)),
        **{name: frames[name] for name in signal},
        **{name: receptions[name].astype(np.int64) for name in ("headers_received", "clean_fragments")},
        "acquired": pd.arrays.IntegerArray(acquired, held == 0),
        "released": pd.arrays.IntegerArray(acquired + held, held == 0),
        "outcome": pd.Categorical.from_codes(receptions["outcome"], pd.Index(OUTCOMES)),
    }
    return pd.DataFrame(columns, index=None if traffic is None else traffic.index)


def check_memory(net: Network, rules: Rules, frames: float, starts: int, rows_each: float) -> None:
    size = frames * rows_each * _ROW_BYTES + working_bytes(net, [rules], frames, starts)
    checks.fits_in_memory(
        f"a table for {frames:,.0f} frames", size, "take fewer, or use sweep, which keeps only counts"
    )


def __getattr__(name: str) -> object:
    """The old path of `hop_table`, until `report` imports it from its own module."""
    if name != "hop_table":
        raise AttributeError(name)
    from .hop_table import hop_table

    return hop_table
