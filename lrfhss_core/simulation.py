"""One run, as four stages that each give a table: frames → hops → collisions → gateway.

A setting past the paper swaps a stage for one from a subfolder. Large runs take compiled code with the same results.
"""

import numpy as np
import pandas as pd

from ._support import checks
from .collisions import collide
from .gateway import decode, serve, without_unused_outcomes
from .hops import lay_hops
from .plan import Plan, check_gateway, is_papers, needs_stages, plan_of
from .settings import PLAIN, Gateway, Mix, Scenario
from .traffic import draw_frames

_FEW_FRAMES = 20_000  # up to here the plain stages take less time than it takes to load the compiled ones
_FRAME_BYTES = 400  # in a table, with the copies made on the way


def simulate(
    scenario: Scenario | Mix,
    gateway: Gateway = PLAIN,
    *,
    seed: int = 0,
    run: int = 0,
    traffic: pd.DataFrame | None = None,
    own_rates: bool = True,
) -> pd.DataFrame:
    """Run a network once, and tell for each frame when and where it was sent and what the gateway made of it.

    Parameters
    ----------
    scenario
        Who sends what.
    gateway
        The receiver. By default it has unlimited demodulators and no early rules.
    seed, run
        They pick the random draw. The same two numbers give the frames behind that row of a `sweep`.
    traffic
        A table of frames to replay in place of the random draw. It needs only their times: `start` in ticks,
        `start_s` in seconds, or timestamps in `time`. Whatever else it does not say is drawn. Its rows keep their
        order, and its other columns come back at the end of the result.
    own_rates
        Whether a row's own `payload_bytes` and `data_rate` take the place of the scenario's.

    Returns
    -------
    DataFrame
        One row for each frame. Times without `_s` are in ticks of the clock. A frame holds its demodulator from
        `acquired` up to, but not including, `released`; both are missing if it had none. An `outcome` of "packet"
        means that both a header and the payload were received. With `edit_hops`, `start` is still the tick that was
        drawn, so that the table can be replayed, and `end` is where the edited frame ends.

    Examples
    --------
    >>> two = pd.DataFrame({"start": [0, 5], "ocw": [0, 1], "sequence": 0, "grid": 0})
    >>> simulate(Scenario(nodes=2), Gateway(demodulators=1), traffic=two)[["acquired", "released", "outcome"]]
       acquired  released    outcome
    0         0       228     packet
    1      <NA>      <NA>  discarded
    """
    plan, seed, run = plan_of(scenario), checks.seed(seed), checks.integer("run", run, 0)
    own_rates = checks.flag("own_rates", own_rates)
    if traffic is None:
        check_gateway(plan, gateway)
        return run_frames(plan, drawn_frames(plan, seed, run), gateway, seed, run)
    from .sources.replay import replayed, with_own_columns

    plan, frames = replayed(plan, traffic, gateway, own_rates, seed, run)
    return with_own_columns(run_frames(plan, frames, gateway, seed, run), traffic)


def drawn_frames(plan: Plan, seed: int, run: int) -> pd.DataFrame:
    """Stage 1."""
    advice = "take fewer, or use sweep, which keeps only counts"
    checks.fits_in_memory(f"a table of {plan.frames:,.0f} frames", plan.frames * _FRAME_BYTES, advice)
    if not (plan.satellite or plan.cell or plan.has_snr or plan.has_devices):
        return draw_frames(plan, seed, run)
    from .sources.devices import draw_run

    return draw_run(plan, seed, run).table(plan)


def run_frames(plan: Plan, frames: pd.DataFrame, gateway: Gateway, seed: int, run: int) -> pd.DataFrame:
    """Stages 2 to 4: the frames with what the gateway made of them, as `simulate` gives them."""
    if is_papers(plan, gateway) and not (plan.has_shifts or plan.has_edits) and len(frames) <= _FEW_FRAMES:
        hops = lay_hops(plan, frames)
        hops = collide(hops, first_hit=gateway.rules == "published")
        results = serve(decode(hops, gateway, plan.clock.granularity), gateway)
    elif needs_stages(plan, gateway) or frames.empty:
        from .hop_tables import checked_hops, receive_checked

        results, _ = receive_checked(checked_hops(plan, frames, seed, run), gateway, seed, run)
    else:
        from ._engine.runs import receive_frames

        results = receive_frames(plan, frames, gateway, seed, run)
    return _side_by_side(plan, frames, without_unused_outcomes(results, gateway, plan.has_snr))


def _side_by_side(plan: Plan, frames: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    table = frames.assign(device_class=plan.named(frames.device_class.to_numpy()))
    if not table.index.equals(results.index):  # `edit_hops` has added or removed frames
        table = table.convert_dtypes(convert_floating=False).reindex(results.index)
        table["start"], table["device_class"] = table.start.fillna(results.start).astype(np.int64), results.device_class
    table.insert(4, "start_s", table.start * plan.clock.tick_s)
    last = table.columns.intersection(["device", "message", "created_s"], sort=False)
    known = ["start", "device_class"] + ["end"] * (not plan.has_edits)
    results = results.drop(columns=known, errors="ignore").set_axis(table.index)
    hidden = table.columns[table.columns.str.startswith("_")]
    return pd.concat([table.drop(columns=[*last, *hidden]), results, table[last]], axis="columns")
