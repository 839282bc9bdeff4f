"""The stages and the compiled code equal the plain simulator, frame for frame, under every mix of options."""

import math
import os
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import plain
import pytest
from hypothesis import HealthCheck, Phase, given, settings, strategies as st
from plain import rows

import lrfhss_core as lr
from lrfhss_core.plan import plan_of
from lrfhss_core.route import Route, route_of

pytestmark = pytest.mark.filterwarnings("ignore:a node has")  # a few nodes stand for many
EXAMPLES = int(os.environ.get("LRFHSS_EXAMPLES", "60"))
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@st.composite
def networks(draw, clocks=("slots", "airtime")):
    """A few dozen frames on few OBWs, so that every rule has something to do, and their traffic."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    satellite = draw(st.sampled_from([None, lr.Satellite(doppler=False), lr.Satellite(frequency_hz=40e6)]))
    spread = rng.choice([0.1, 1, 3, 8])  # seconds
    if draw(st.sampled_from(clocks)) == "slots":
        granularity = draw(st.sampled_from([6, 1, 2, 29, 70]))
        clock = lr.Slots(granularity=granularity, starts=1 + int(spread * granularity / 0.1024))
    else:
        clock = lr.Airtime(interval_s=spread, duration_s=spread, pad_last_fragment=draw(st.booleans()))
    parts, count, ocws = {}, draw(st.integers(1, 3)), int(rng.integers(1, 3))
    for name in "abc"[:count]:
        hops = rng.integers(rng.choice([2, 4, 9]), size=(5, 41))
        parts[name] = lr.Scenario(
            nodes=int(rng.integers(2, 36 // count)),
            family=lr.Family(name, hops, unit=rng.choice(["obw", "obw", "position"])),
            data_rate=lr.DataRate("EU137", rng.choice(list(plain.PUNCTURING)), draw(st.sampled_from([2, 0, 1, 3, 4]))),
            payload_bytes=int(rng.choice([1, 6, 10, 21, 40])),
            ocws=ocws,
            clock=clock,
            satellite=satellite,
        )
    scenario = lr.Mix(parts) if count > 1 else parts["a"]
    traffic = lr.simulate(scenario, seed=int(rng.integers(2**32))).sample(frac=1, random_state=rng)
    if not satellite:
        traffic["power_db"] = rng.choice([0, 3, 6, 12.5, -20], len(traffic))  # with exact ties
    return scenario, traffic


def gateways(**options):
    basics = {
        "demodulators": st.sampled_from([3, 1, 2, 6, 12, None]),
        "early_decode": st.booleans(),
        "early_drop": st.booleans(),
        "header_drop": st.booleans(),
        "header_tolerance": st.sampled_from([0, 0, 1, 4, 9, 14]),
    }
    return st.builds(lr.Gateway, **basics, **{name: st.sampled_from(values) for name, values in options.items()})


def fussy(new, held):
    """A policy whose answer turns on all that it is shown."""
    fields = (
        "age",
        "headers",
        "headers_received",
        "headers_left",
        "fragments",
        "clean_fragments",
        "lost_fragments",
        "need",
    )
    total = sum(k * int(getattr(each, name)) for each in [new, *held] for k, name in enumerate(fields, 1))
    return len(held) if total % 3 else total // 3 % (len(held) + 2) - 1


CODES, WINDOWS = ["erase_fragments", "erase_bits"], [1, 0, 0.3, 2, math.inf]
OPTIONS = {
    "paper": {"rules": ["causal", "published"]},
    "real_code": {"decoder": CODES},
    "on_header": {"allocate": ["header"]},
    "capture": {"capture_db": [3, 0, 6], "rules": ["causal", "published"]},
    "cancellation": {"sic_window": WINDOWS},
    "cancellation_and_capture": {"sic_window": WINDOWS, "capture_db": [3, 0, 6]},
    "policy_and_cancellation": {"policy": [fussy], "sic_window": [*WINDOWS, None], "allocate": ["start", "header"]},
    "everything": {
        "decoder": [*CODES, "count"],
        "allocate": ["header", "start"],
        "sic_window": [*WINDOWS, None, None],
        "capture_db": [3, 0, 6, None, None],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@seeded
@given(data=st.data())
def test_the_engine_equals_the_plain_simulator(options, data):
    gateway = data.draw(gateways(**options))
    scenario, traffic = data.draw(networks(["airtime"] if gateway.decoder == "erase_bits" else ["slots", "airtime"]))
    expected = plain.simulate(scenario, gateway, traffic)
    # Tiny blocks make the compiled code wrap, forget and carry over, as it does in a long run.
    with (
        patch("lrfhss_core.route.FEW_FRAMES", 0),
        patch("lrfhss_core._fast.drawing.BLOCK_FRAMES", data.draw(st.sampled_from([2, 1, 7, 1000]))),
        patch.multiple("lrfhss_core.receivers.stream", _STEP_HOPS=1, _SPANS=data.draw(st.sampled_from([0.01, 4]))),
    ):
        assert rows(lr.simulate(scenario, gateway, traffic=traffic)[plain.COLUMNS]) == expected
    assert rows(lr.receive(scenario, lr.hop_table(scenario, traffic), gateway)[plain.COLUMNS]) == expected


def reformatted(hops, gateway, rng):
    """The frames in a random format, as far as the gateway allows one, and with some foreign hops among them."""
    by_frame = hops.frame.to_numpy()
    frames, lengths = by_frame.max() + 1, (hops.end - hops.start).to_numpy()
    hops = hops.assign(
        headers_needed=rng.integers(1, 3, frames)[by_frame],
        ticks=lengths,
        first=hops.groupby("frame").start.transform("min"),
    )
    if gateway.decoder == "count":
        hops = hops.assign(ticks=rng.integers(1, 2 * lengths + 1))[
            (rng.random(len(hops)) < 0.8) | ~hops.frame.duplicated(keep="last")
        ]
        if rng.random() < 0.5:
            hops["need"] = np.minimum(
                1 + hops.frame % 3, (hops.kind == "fragment").groupby(hops.frame).transform("sum")
            )
    if gateway.allocate == "start" and gateway.rules == "causal":  # the headers go anywhere among the fragments
        place = np.where(hops.kind == "header", rng.uniform(0, 12, len(hops)), hops.groupby("frame").cumcount())
        hops = hops.iloc[np.lexsort((place, hops.frame))]
    pauses = rng.integers(4, size=len(hops)) * (gateway.rules == "causal")
    end = hops["first"] + (hops.ticks + pauses).groupby(hops.frame).cumsum()
    hops = hops.assign(start=end - hops.ticks, end=end, frame=7 * hops.frame - 20)
    foreign = hops.sample(3, replace=True, random_state=rng)[["start", "ocw"]].assign(kind="foreign", obw=0)
    foreign = foreign.assign(end=foreign.start + 3 * lengths.max(), obws=[1, 5, 30], power_db=[np.nan, -5, 2])
    return pd.concat([hops.astype({"kind": str}), foreign]).sample(frac=1, random_state=rng)


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@settings(seeded, max_examples=EXAMPLES // 2)
@given(data=st.data())
def test_any_format_equals_the_plain_simulator(options, data):
    gateway = data.draw(gateways(**options))
    scenario, traffic = data.draw(networks(["airtime"] if gateway.decoder == "erase_bits" else ["slots", "airtime"]))
    if len(traffic):
        hops = reformatted(lr.hop_table(scenario, traffic), gateway, np.random.default_rng(len(traffic)))
        assert rows(lr.receive(scenario, hops, gateway)[plain.COLUMNS]) == plain.receive(scenario, hops, gateway)


@pytest.mark.slow
@seeded
@given(networks())
def test_the_hop_table_equals_the_plain_one(network):
    assert rows(lr.hop_table(*network).loc[:, :"hit"]) == plain.hop_table(*network)


@pytest.mark.parametrize("rules", ["causal", "published"])
def test_a_crowd_of_the_papers_frames(rules):
    scenario = lr.Scenario(nodes=400, data_rate=lr.DataRate("EU137", "1/3", 3), payload_bytes=58, ocws=1)
    gateway = lr.Gateway(demodulators=50, early_decode=True, early_drop=True, header_drop=True, rules=rules)
    frames = lr.simulate(scenario, gateway, seed=3)
    assert frames.outcome.nunique() == 4
    assert rows(frames[plain.COLUMNS]) == plain.simulate(scenario, gateway, frames)


@pytest.mark.parametrize("early_decode", [False, True])
def test_unbounded_cancellation_is_peeling(early_decode):
    scenario = lr.Scenario(nodes=3000, data_rate="DR9", payload_bytes=20, ocws=1, clock=lr.Slots(starts=2000))
    frames = lr.simulate(scenario, lr.Gateway(sic_window=math.inf, early_decode=early_decode))
    left, rounds = frames, 0
    while (packets := lr.simulate(scenario, traffic=left).outcome == "packet").any():
        left, rounds = left[~packets], rounds + 1
    assert rounds > 3
    assert left.index.equals(frames.index[frames.outcome != "packet"])


@pytest.mark.parametrize("capture_db", [0, 3])
def test_capture_in_a_crowd(capture_db):
    family = lr.Family("two", np.random.default_rng(0).integers(2, size=(9, 5)), unit="obw")
    rate, clock = lr.DataRate("EU137", "1/3", 1), lr.Slots(granularity=1, starts=100)
    scenario = lr.Scenario(nodes=120, family=family, data_rate=rate, payload_bytes=3, ocws=1, clock=clock)
    traffic = lr.simulate(scenario).assign(power_db=np.random.default_rng(1).uniform(0, 30, 120))
    gateway = lr.Gateway(capture_db=capture_db)
    frames = lr.simulate(scenario, gateway, traffic=traffic)
    assert 3 < (frames.outcome == "packet").sum() < 100
    assert rows(frames[plain.COLUMNS]) == plain.simulate(scenario, gateway, traffic)


def test_the_fused_kernels_and_the_receiver_agree_on_a_long_run():
    """A second class with other headers, though it sends nothing, moves a run to the receiver."""
    busy = lr.Scenario(nodes=60_000, payload_bytes=20, ocws=1, clock=lr.Airtime(), satellite=lr.Satellite())
    mix = lr.Mix({"busy": busy, "silent": replace(busy, nodes=0, data_rate="DR9")})
    gateway = lr.Gateway(demodulators=40, early_decode=True, early_drop=True, allocate="header")
    assert [route_of(plan_of(each), gateway) for each in (mix, busy)] == [Route.STREAMED, Route.FUSED]
    assert lr.simulate(mix, gateway)[plain.COLUMNS].equals(lr.simulate(busy, gateway)[plain.COLUMNS])


@pytest.mark.parametrize("headers", [(2, 3), (3, 2), (0, 1), (1, 0)])
def test_a_tie_for_a_demodulator_goes_to_the_earlier_row(traffic, headers):
    mix = lr.Mix({f"{n}": lr.Scenario(nodes=1, data_rate=lr.DataRate("EU137", "1/3", n)) for n in headers})
    tied = traffic([50 - 14 * n for n in headers], ocw=[0, 1], device_class=list(mix.classes))
    frames = lr.simulate(mix, lr.Gateway(demodulators=1, allocate="header"), traffic=tied)
    assert frames.outcome.tolist() == ["packet", "discarded"]
