"""Each plain stage equals its compiled twin. These tests are quick, so a change to only one of the two soon shows."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core._engine.runs import receive_frames
from lrfhss_core._fast.drawing import draw
from lrfhss_core.collisions import collide
from lrfhss_core.gateway import decode, serve
from lrfhss_core.hops import lay_hops
from lrfhss_core.plan import plan_of
from lrfhss_core.route import FEW_FRAMES, Route, route_of
from lrfhss_core.traffic import PERIOD_FRAMES, draw_frames

DIFFERS = "a stage and its compiled twin differ; the stage's docstring names the twin"
CLOCKS = {"slots": lr.Slots(starts=300), "airtime": lr.Airtime(interval_s=5, duration_s=5)}
FLAGS = [False, True]


def crowd(clock):
    """So many frames that every outcome occurs, in classes with and without headers and grids."""
    one = lr.Scenario(nodes=250, payload_bytes=20, ocws=2, clock=clock)
    classes = {
        "DR8": replace(one, grid_per="network"),
        "DR9": replace(one, nodes=500, data_rate="DR9"),
        "no grid": replace(one, nodes=400, family="li-fan-2l"),
        "no header": replace(one, nodes=100, data_rate=lr.DataRate("EU137", "1/2", 0)),
    }
    return plan_of(lr.Mix(classes))


def by_the_stages(plan, frames, gateway):
    hops = collide(lay_hops(plan, frames), first_hit=True)
    return serve(decode(hops, gateway, plan.clock.granularity), gateway).reset_index(drop=True)


@pytest.mark.parametrize("clock", [lr.Slots(starts=5000), lr.Airtime(interval_s=60, duration_s=70)], ids=CLOCKS)
@pytest.mark.parametrize("grid_per", ["frame", "sequence", "network"])
def test_stage_1_equals_its_twin(clock, grid_per):
    on_grids = lr.Scenario(nodes=20_000, clock=clock, grid_per=grid_per)
    plan = plan_of(lr.Mix({"a": on_grids, "b": lr.Scenario(nodes=9000, clock=clock, family="li-fan-2l")}))
    frames = draw_frames(plan, seed=5, run=2)
    records = np.concatenate(list(draw(plan, 5, range(2, 3))))
    assert len(frames) > PERIOD_FRAMES
    assert frames.equals(pd.DataFrame(records)[frames.columns].astype(np.int64)), DIFFERS


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize(("rules", "tolerance"), [("causal", 0), ("causal", 4), ("published", 0), ("published", 4)])
def test_stages_2_to_4_equal_their_twins(clock, rules, tolerance):
    plan = crowd(clock)
    frames = draw_frames(plan, seed=1, run=0)
    outcomes = set()
    for early_decode, early_drop, header_drop in product(FLAGS, repeat=3):
        early = {"early_decode": early_decode, "early_drop": early_drop, "header_drop": header_drop}
        gateway = lr.Gateway(demodulators=300, rules=rules, header_tolerance=tolerance, **early)
        assert route_of(plan, gateway) is Route.FUSED
        plain = by_the_stages(plan, frames, gateway)
        assert plain.equals(receive_frames(plan, frames, gateway, seed=1, run=0)), DIFFERS
        outcomes |= set(plain.outcome)
    assert outcomes == {"packet", "headerless", "collided", "header_dropped", "discarded"}


@pytest.mark.parametrize("early", FLAGS)
def test_stage_4_equals_the_receiver_that_goes_through_time(early):
    """A policy that takes any free demodulator, and never another frame's, is the paper's own."""
    plan = crowd(CLOCKS["slots"])
    frames = draw_frames(plan, seed=1, run=0)
    gateway = lr.Gateway(demodulators=300, early_decode=early, early_drop=early, header_drop=early)
    in_time = replace(gateway, policy=lambda new, held: len(held) if len(held) < 300 else -1)
    assert route_of(plan, in_time) is Route.STREAMED
    assert by_the_stages(plan, frames, gateway).equals(receive_frames(plan, frames, in_time, seed=1, run=0)), DIFFERS


def unchanged(hops, rng):
    return hops


PAPER = lr.Scenario(nodes=100)
LINKED = replace(PAPER, clock=lr.Airtime(), satellite=lr.Satellite(), link=lr.Link())
EDITED = replace(PAPER, edit_hops=unchanged)


@pytest.mark.parametrize(
    ("scenario", "gateway", "frames", "route"),
    [
        (PAPER, {}, FEW_FRAMES, Route.STAGES),
        (PAPER, {}, FEW_FRAMES + 1, Route.FUSED),
        (replace(PAPER, satellite=lr.Satellite()), {}, 100, Route.FUSED),
        (PAPER, {"decoder": "erase_fragments", "allocate": "header"}, 100, Route.FUSED),
        (PAPER, {"sic_window": 1}, 100, Route.STREAMED),
        (PAPER, {"allocate": "header", "recover": True}, 100, Route.STREAMED),
        (LINKED, {}, 100, Route.STREAMED),
        (EDITED, {}, 10**6, Route.TABLE_PLAIN),
        (PAPER, {"edit_hits": unchanged}, 100, Route.TABLE_PLAIN),
        (LINKED, {"edit_hits": unchanged}, 100, Route.TABLE_DECODER),
        (EDITED, {"policy": "preempt"}, 100, Route.TABLE_TIMELINE),
    ],
)
def test_each_setting_takes_its_route(scenario, gateway, frames, route):
    assert route_of(plan_of(scenario), lr.Gateway(**gateway), frames=frames) is route
