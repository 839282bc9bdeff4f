"""The stages, opened at the table of hops: a user can take it out, change it, and hand it back."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._support import checks
from ._support.checks import Array
from .gateway import ByFrame, decode, serve, without_unused_outcomes
from .hops import lay_hops
from .plan import Plan, plan_of, refuse_own_rules, stage_bytes
from .route import Route, route_of
from .settings import PLAIN, Gateway, Mix, Scenario
from .sources.edits import edited_hits, edited_hops, given_hits
from .sources.formats import check_format, fits_the_soft_decoder
from .sources.own_hops import CheckedHops, check_hops
from .sources.tables import GivenTable
from .sources.wide_hops import collide_with_wide_hops


def hop_table(
    scenario: Scenario | Mix, traffic: pd.DataFrame, *, seed: int = 0, run: int = 0, own_rates: bool = True
) -> pd.DataFrame:
    """List each hop of some frames, with what disturbs it before any capture or cancellation.

    Parameters
    ----------
    scenario
        Who sends what. Its `edit_hops` is applied to these frames, and its link's `interference` adds foreign hops.
    traffic
        A table of frames, such as `simulate` takes or gives.
    seed, run, own_rates
        As you gave them to `simulate`. The first two pick the fading, the bursts, and whatever the traffic leaves open.

    Returns
    -------
    DataFrame
        One row for each hop, frame after frame. `frame` is the frame's place in `traffic`, from 0. The hop lasts
        from the tick `start` up to, but not including, `end`, and `hit` counts the ticks that it shares with others.
        For a foreign hop `hit` is 0, unless it is one OBW wide and the frames have no SNR. Where frames belong to
        devices, the hops have their `device` and `message`.

        Frames with an SNR also get `offset_hz`, the hop's frequency above the centre of OCW 0, and `snr_db`, which
        includes any `fading_db`. On the Airtime clock, `sinr_db` compares the hop with the noise and the mean
        interference, and `information` and `sync_information` are the mean over its bits and over its sync word.

    Examples
    --------
    >>> two = pd.DataFrame({"start": [0, 10], "ocw": 0, "sequence": 0, "grid": 0})
    >>> hop_table(Scenario(nodes=2), two).iloc[2:4]
       frame      kind  start  end  ocw  obw  hit device_class  sequence
    2      0    header     28   42    0  120    4          all         0
    3      0  fragment     42   48    0   56    0          all         0
    """
    from .sources.replay import replayed

    seed = checks.seed(seed)
    run = checks.integer("run", run, 0)
    own_rates = checks.flag("own_rates", own_rates)
    plan, frames = replayed(plan_of(scenario), traffic, PLAIN, own_rates, seed, run)
    return _with_hits(checked_hops(plan, frames, seed, run))


def receive(
    scenario: Scenario | Mix,
    hops: pd.DataFrame,
    gateway: Gateway = PLAIN,
    *,
    hit: ArrayLike | None = None,
    seed: int = 0,
    run: int = 0,
) -> pd.DataFrame:
    """Find the collisions in any table of hops, and tell what a gateway makes of each frame.

    Parameters
    ----------
    scenario
        It gives the clock, the band and the code. Its `edit_hops` and `interference` are not applied again.
    hops
        A row for each hop, in any order, with `frame`, `kind`, `start`, `end`, `ocw` and `obw`. The kind is "header",
        "fragment" or "foreign". A foreign hop only hits others, on `obws` OBWs from its own up. A frame needs
        `headers_needed` headers, by default 1, and `need` clean fragments, by default the coding rate's share.
        docs/model.md lists the columns. A column `hit` is ignored.
    gateway
        The receiver. Its `edit_hits` gets these hops, with what `hop_table` would add to them.
    hit
        Your own count of each row's hit ticks, in place of the collisions. A Series is matched by its index. It is
        refused where the gateway would have to judge a hop again, as under cancellation.
    seed, run
        They pick the draws of an `edit_hits`, and the errors of a gateway that searches for headerless frames.

    Returns
    -------
    DataFrame
        One row for each frame, indexed by `frame`, with its `start` and `end`, and the results that `simulate` gives.

    Examples
    --------
    >>> from lrfhss_core import simulate
    >>> scenario = Scenario(nodes=1000)
    >>> hops = hop_table(scenario, simulate(scenario))
    >>> [sum(receive(scenario, hops.assign(headers_needed=n)).outcome == "packet") for n in (1, 2, 3)]
    [945, 719, 345]
    """
    seed = checks.seed(seed)
    run = checks.integer("run", run, 0)
    checked = check_hops(plan_of(scenario), GivenTable("hops", hops))
    frames, _ = receive_checked(checked, gateway, seed, run, hit)
    return without_unused_outcomes(frames, gateway, checked.plan.has_snr)


def checked_hops(plan: Plan, frames: pd.DataFrame, seed: int, run: int) -> CheckedHops:
    """Stage 2 of a run, and then any `edit_hops`."""
    hops = _users_table(plan, frames, seed, run)
    table = edited_hops(plan, hops, seed, run) if plan.has_edits else GivenTable("hops", hops)
    return check_hops(plan_of(plan.scenario), table)


def _users_table(plan: Plan, frames: pd.DataFrame, seed: int, run: int) -> pd.DataFrame:
    """The hops of some frames as a user sees them: with names for the classes, and without what follows from them."""
    checks.fits_in_memory(f"a hop table of {len(frames):,} frames", stage_bytes(plan, len(frames)), "take fewer")
    if plan.has_shifts:
        from .receivers.tables import lay_shifted_hops

        hops = lay_shifted_hops(plan, frames, seed, run)
    else:
        hops = lay_hops(plan, frames).drop(columns=["need", "headers_needed"])  # they follow from the edited hops

    labels = hops.device_class.to_numpy()
    hops["device_class"] = plan.named(labels)
    if plan.has_own_rates:
        hops["payload_bytes"] = np.array([part.layout.payload_bytes for part in plan.classes])[labels]
        hops["data_rate"] = np.array([part.layout.rate.name for part in plan.classes])[labels]
    for name in ("device", "message"):
        if name in frames:
            hops[name] = frames[name].reindex(hops.frame, fill_value=-1).to_numpy()  # -1 for a foreign hop
    return hops


def _with_hits(checked: CheckedHops) -> pd.DataFrame:
    """The user's table with what stage 3 finds, as `hop_table` gives it."""
    if checked.plan.has_snr:
        from .receivers.tables import measured

        found = measured(checked.plan, checked.hops, by_signal=fits_the_soft_decoder(checked))
    else:
        found = collide_with_wide_hops(checked.hops)[["hit"]].reindex(checked.hops.index, fill_value=0)
    table = checked.given.rows.reset_index(drop=True).drop(columns="drawn_frame", errors="ignore")
    table = table.assign(**{name: found[name] for name in found.columns})
    first = ["frame", "kind", "start", "end", "ocw", "obw", "hit"]
    return table[[*first, *table.columns.drop(first)]]


def receive_checked(
    checked: CheckedHops, gateway: Gateway, seed: int, run: int, hit: ArrayLike | None = None
) -> tuple[pd.DataFrame, Array]:
    """Stages 3 and 4: a row for each frame, and the ghosts of any recovery by class."""
    plan = checked.plan
    check_format(checked, gateway)
    route = route_of(plan, gateway, has_table=True)
    if route is Route.TABLE_TIMELINE:
        rules = replace(gateway, edit_hits=None)
        refuse_own_rules(rules, "allocate='header', sic_window, a policy or allocation_bound")
    checked = _with_own_hits(checked, gateway, hit, seed, run)

    if route is Route.TABLE_PLAIN:
        hops = checked.hops
        if "hit" not in hops:
            hops = collide_with_wide_hops(hops, first_hit=gateway.rules == "published")
        frames = serve(decode(hops.iloc[: checked.own_count], gateway, plan.clock.granularity), gateway)
        ghosts = np.zeros(len(plan.classes), np.int64)
    else:
        from .receivers.tables import receive_hops

        frames, ghosts = receive_hops(plan, checked.hops, gateway, seed, run)

    own = checked.own
    by_frame = ByFrame(own)
    frames.insert(1, "end", by_frame.latest(own.end.to_numpy()))
    frames.insert(2, "device_class", pd.Index(plan.named(own.device_class.to_numpy()[by_frame.firsts])))
    return frames, ghosts


def _with_own_hits(checked: CheckedHops, gateway: Gateway, hit: ArrayLike | None, seed: int, run: int) -> CheckedHops:
    """The hops with whatever the user puts in the place of stage 3: first `hit`, and then the gateway's `edit_hits`."""
    columns = {}
    if hit is not None:
        columns["hit"] = given_hits(checked, hit, gateway)
    if gateway.edit_hits is not None:
        columns = edited_hits(gateway, _with_hits(checked).assign(**columns), seed, run)
    if not columns:
        return checked
    places = checked.hops.index
    return checked._replace(hops=checked.hops.assign(**{name: values[places] for name, values in columns.items()}))
