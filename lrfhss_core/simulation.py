"""One run, as four stages that each give a table: frames → hops → collisions → gateway.

A setting past the paper swaps a stage for one from a subfolder, and large runs take compiled code with the same
results. `route.py` decides which code a run takes.
"""

import pandas as pd

from ._support import checks
from .collisions import collide
from .gateway import decode, serve, without_unused_outcomes
from .hops import lay_hops
from .plan import Plan, check_gateway, plan_of
from .route import Route, route_of
from .settings import PLAIN, Gateway, Mix, Scenario
from .traffic import draw_frames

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
        `acquired` up to, but not including, `released`; both are missing if it held none for a whole tick. An
        `outcome` of "packet" means that both a header and the payload were received. `headers_received` and
        `clean_fragments` count all of a frame's hops, whether or not it held a demodulator.

        Every table has `start`, `ocw`, `sequence`, `grid`, `start_s`, `device_class`, `headers_received`,
        `clean_fragments`, `acquired`, `released` and `outcome`. Settings add to these:

        - A satellite adds `elevation_deg`, `power_db` and `doppler_hz`.
        - A cell adds `distance_km` and `power_db`.
        - A link adds `snr_db` and `offset_hz`.
        - `arrivals`, `copies` or `duty_cycle` add `device`, `message` and `created_s`.
        - `recover` adds `recovered`.

        With `edit_hops`, the column `end` is where the edited frame ends. If the frame has kept its number, `start` is
        still the tick that was drawn, so that the table can be replayed. If the edit has renumbered, added or removed
        frames, the index holds their new numbers, and `drawn_frame` the number of the frame that each came from.

    Examples
    --------
    >>> two = pd.DataFrame({"start": [0, 5], "ocw": [0, 1], "sequence": 0, "grid": 0})
    >>> simulate(Scenario(nodes=2), Gateway(demodulators=1), traffic=two)[["acquired", "released", "outcome"]]
       acquired  released    outcome
    0         0       228     packet
    1      <NA>      <NA>  discarded
    """
    plan = plan_of(scenario)
    seed = checks.seed(seed)
    run = checks.integer("run", run, 0)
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
    route = route_of(plan, gateway, frames=len(frames))
    if route.uses_table:
        return _through_the_table(plan, frames, gateway, seed, run)
    if route is Route.STAGES:
        hops = lay_hops(plan, frames)
        hops = collide(hops, first_hit=gateway.rules == "published")
        hops = decode(hops, gateway, plan.clock.granularity)
        results = serve(hops, gateway)
    else:
        from ._engine.runs import receive_frames

        results = receive_frames(plan, frames, gateway, seed, run)
    frames = frames.assign(device_class=plan.named(frames.device_class.to_numpy()))
    return _side_by_side(plan, frames, without_unused_outcomes(results, gateway, plan.has_snr))


def _through_the_table(plan: Plan, frames: pd.DataFrame, gateway: Gateway, seed: int, run: int) -> pd.DataFrame:
    from .hop_tables import checked_hops, receive_checked

    hops = checked_hops(plan, frames, seed, run)
    results, _ = receive_checked(hops, gateway, seed, run)
    if plan.has_edits:
        from .sources.edited_frames import edited_frames

        frames = edited_frames(plan, frames, hops)
    else:
        results = results.drop(columns="end")  # it follows from the start
    frames = frames.assign(device_class=results.pop("device_class").array)
    has_snr = plan.has_snr or hops.plan.has_snr  # an edit may have added one
    return _side_by_side(plan, frames, without_unused_outcomes(results, gateway, has_snr))


def _side_by_side(plan: Plan, frames: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """One table: how each frame was sent, what became of it, and whose it is."""
    owners = [name for name in frames if name in ("device", "message", "created_s", "drawn_frame")]
    hidden = [name for name in frames if str(name).startswith("_")]
    sent = frames.drop(columns=[*owners, *hidden])
    sent.insert(4, "start_s", sent.start * plan.clock.tick_s)
    results = results.drop(columns="start").set_axis(frames.index)
    return pd.concat([sent, results, frames[owners]], axis="columns")
