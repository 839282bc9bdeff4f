"""The stages, opened at the table of hops: a user can take it out, change it, and hand it back."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._support import checks
from ._support.checks import Array
from .collisions import collide
from .gateway import ByFrame, decode, serve, without_unused_outcomes
from .hops import lay_hops
from .plan import Plan, goes_through_time, is_papers, plan_of, refuse_own_rules, stage_bytes
from .settings import PLAIN, Gateway, Mix, Scenario
from .sources.edits import edited, own_hits, refuse_judging_again
from .sources.formats import check_format, fits_the_soft_decoder
from .sources.own_hops import CheckedHops, check_hops
from .sources.tables import GivenTable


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

    seed, run, own_rates = checks.seed(seed), checks.integer("run", run, 0), checks.flag("own_rates", own_rates)
    plan, frames = replayed(plan_of(scenario), traffic, PLAIN, own_rates, seed, run)
    table, name = _hops_of(plan, frames, seed, run)
    checked = check_hops(plan_of(scenario), GivenTable(name, table))
    plan, hops, _ = checked
    if plan.has_snr:
        from .receivers.tables import measured

        found = measured(plan, hops, by_signal=fits_the_soft_decoder(checked))
    else:
        found = collide(hops)[["hit"]]
    table = table.reset_index(drop=True).assign(**{name: found[name] for name in found.columns})
    first = ["frame", "kind", "start", "end", "ocw", "obw", "hit"]
    return table[[*first, *table.columns.drop(first)]]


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
        The receiver.
    hit
        Your own count of each row's hit ticks, in place of the collisions. A Series is matched by its index. It is
        refused where the gateway would have to judge a hop again, as under cancellation.
    seed, run
        They pick the errors of a gateway that searches for headerless frames.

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
    checked = check_hops(plan_of(scenario), GivenTable("hops", hops))
    if hit is not None:
        refuse_judging_again(gateway)
        ticks = (checked.hops.end - checked.hops.start).sort_index().to_numpy()
        checked.hops["hit"] = own_hits(checked.given, hit, ticks)[checked.hops.index]
    frames, _ = receive_checked(checked, gateway, checks.seed(seed), checks.integer("run", run, 0))
    return without_unused_outcomes(frames, gateway, checked.plan.has_snr)


def checked_hops(plan: Plan, frames: pd.DataFrame, seed: int, run: int) -> CheckedHops:
    """Stage 2 of a run, ready for `receive_checked`."""
    table, name = _hops_of(plan, frames, seed, run)
    return check_hops(plan_of(plan.scenario), GivenTable(name, table))


def _hops_of(plan: Plan, frames: pd.DataFrame, seed: int, run: int) -> tuple[pd.DataFrame, str]:
    """Stage 2, and then any `edit_hops`: the table as a user sees it, and what to call it in a message."""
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
    return edited(plan, hops, seed, run) if plan.has_edits else (hops, "hops")


def receive_checked(checked: CheckedHops, gateway: Gateway, seed: int, run: int) -> tuple[pd.DataFrame, Array]:
    """Stages 3 and 4, on hops from `checked`: a row for each frame, and the ghosts of any recovery by class."""
    plan, hops, _ = checked
    check_format(checked, gateway)
    if goes_through_time(gateway):
        refuse_own_rules(gateway, "allocate='header', sic_window, a policy or allocation_bound")
    own = slice(0, int((hops.kind != "foreign").sum()))
    if is_papers(plan, gateway):
        if "hit" not in hops:
            hops = collide(hops, first_hit=gateway.rules == "published")
        frames = serve(decode(hops.iloc[own], gateway, plan.clock.granularity), gateway)
        ghosts = np.zeros(len(plan.classes), np.int64)
    else:
        from .receivers.tables import receive_hops

        frames, ghosts = receive_hops(plan, hops, gateway, seed, run)
    by_frame = ByFrame(hops.iloc[own])
    frames.insert(1, "end", by_frame.latest(hops.end.to_numpy()[own]))
    frames.insert(2, "device_class", pd.Index(plan.named(hops.device_class.to_numpy()[by_frame.firsts])))
    return frames, ghosts
