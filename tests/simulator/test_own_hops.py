"""`receive` and `edit_hops` on cases worked out on paper, and what they refuse."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core import deployment as dep

BURST = lr.Scenario(nodes=200, payload_bytes=20, ocws=1, clock=lr.Slots(starts=200))
AIR = lr.Scenario(nodes=100, payload_bytes=10, ocws=1, clock=lr.Airtime(interval_s=5, duration_s=5))
LINKED = replace(AIR, satellite=lr.Satellite(), link=lr.Link(gateway_gain_dbi=12, fading="rice"))
EARLY = lr.Gateway(early_decode=True, early_drop=True, header_drop=True)


def hops_of(scenario):
    return lr.hop_table(scenario, lr.simulate(scenario))


def unchanged(hops, rng):
    return hops


def two_headers(hops, rng):
    return hops.assign(headers_needed=2)


@pytest.mark.parametrize(
    ("hit", "released", "outcome"),
    [
        ([0, 0, 1, 1, 0], 20, "packet"),  # the first header settles it, and one fragment of three is enough
        ([1, 0, 1, 1, 0], 50, "packet"),  # decodable at 20, but Early Decode waits for the header
        ([1, 0, 0, 0, 1], 50, "header_dropped"),
        ([1, 1, 1, 1, 1], 40, "collided"),  # Early Drop does not wait
    ],
)
@pytest.mark.parametrize("policy", [None, "preempt"])
def test_a_frame_whose_second_header_comes_last(hit, released, outcome, policy):
    kinds, start = ["header", "fragment", "fragment", "fragment", "header"], 10 * np.arange(5)
    hops = pd.DataFrame({"frame": 7, "kind": kinds, "start": start, "end": start + 10, "ocw": 0, "obw": 3})
    frames = lr.receive(BURST, hops, replace(EARLY, policy=policy), hit=hit)
    assert frames.loc[7, ["start", "end", "released", "outcome"]].tolist() == [0, 50, released, outcome]


@pytest.mark.parametrize("more", [{}, {"policy": "preempt"}, {"sic_window": 1}], ids=str)
def test_a_frame_that_needs_more_fragments_than_it_has_is_dropped_after_the_first(more):
    kinds, start = ["header", "fragment", "fragment", "fragment"], 10 * np.arange(4)
    hops = pd.DataFrame({"frame": 0, "kind": kinds, "start": start, "end": start + 10, "ocw": 0, "obw": 3, "need": 4})
    frames = lr.receive(BURST, hops, replace(EARLY, **more))
    assert frames.loc[0, ["released", "outcome"]].tolist() == [20, "collided"]


def test_hits_are_matched_to_hops_by_their_index():
    hops = hops_of(BURST)
    assert lr.receive(BURST, hops.sort_values("start"), hit=hops.hit).equals(lr.receive(BURST, hops))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("end", 0, "end in hops row 40 must be after the hop's start"),
        ("obw", 280, "obw in hops row 40 must be a whole number from 0 to 279, not 280"),
        ("ocw", 1, "ocw in hops row 40"),
        ("kind", "pilot", "kind in hops row 40 must be 'header', 'fragment' or 'foreign'"),
        ("start", 1.5, "start in hops row 40"),
        ("frame", None, "frame in hops row 40"),
        ("need", 0, "need in hops row 40"),
        ("obws", 2, "obws in hops row 40 must be 1"),
        ("snr_db", 3, "snr_db in hops row 0"),
    ],
)
def test_a_bad_cell_is_named(column, value, message):
    hops = hops_of(BURST).astype(object)
    hops.loc[40, column] = value
    with pytest.raises(ValueError, match=message):
        lr.receive(BURST, hops)


@pytest.mark.parametrize(
    ("scenario", "change", "gateway", "message"),
    [
        (BURST, lambda h: h[(h.frame != 3) | (h.kind == "header")], EARLY, "frame 3, of hops row 45, .* 'fragment'"),
        (BURST, lambda h: h.assign(need=1 + h.index % 2), EARLY, "differ in need"),
        (BURST, lambda h: h.assign(frame=h.frame // 2), EARLY, "two frames have one number"),
        (BURST, lambda h: lr.simulate(BURST), EARLY, "pass it to hop_table"),
        (BURST, lambda h: h.drop(5), lr.Gateway(decoder="erase_fragments"), "real code.*frame 0"),
        (BURST, lambda h: h.assign(start=-h.end, end=-h.start), lr.Gateway(allocate="header"), "headers first"),
        (BURST, lambda h: h.assign(start=-h.end, end=-h.start), lr.Gateway(rules="published"), "headers first"),
        (BURST, lambda h: h.drop(0), lr.Gateway(allocate="header", recover=True), "scenario's headers"),
        (BURST, lambda h: h, lr.Gateway(capture_db=3), "power_db"),
        (LINKED, lambda h: h.assign(obw=h.obw + 2), EARLY, "obw in hops row 0 must be the OBW that holds"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(scenario, change, gateway, message):
    with pytest.raises(ValueError, match=message):
        lr.receive(scenario, change(hops_of(scenario)), gateway)


@pytest.mark.parametrize("setting", [{"sic_window": 1}, {"decoder": "soft"}, {"capture_db": 3}, {"rules": "published"}])
def test_own_hits_are_refused_where_hops_are_judged_again(setting):
    hops = hops_of(LINKED)
    with pytest.raises(ValueError, match=f"hit does not go with {next(iter(setting))}"):
        lr.receive(LINKED, hops, lr.Gateway(**setting), hit=hops.hit)


def test_hops_are_not_replayed_as_frames():
    with pytest.raises(ValueError, match="pass it to receive"):
        lr.simulate(BURST, traffic=hops_of(BURST))


@pytest.mark.parametrize(
    "scenario", [AIR, replace(LINKED, copies=2), lr.Mix({"a": AIR, "b": replace(AIR, data_rate="DR9")})]
)
@pytest.mark.parametrize(
    "gateway", [EARLY, lr.Gateway(demodulators=20, allocate="header", recover=True, miss_rate=0.01)]
)
@pytest.mark.filterwarnings("ignore:a node has")
def test_an_edit_that_changes_nothing_changes_no_result(scenario, gateway):
    if isinstance(scenario, lr.Mix):
        edited = lr.Mix({**scenario.classes, "b": replace(scenario.classes["b"], edit_hops=unchanged)})
    else:
        edited = replace(scenario, edit_hops=unchanged)
    assert lr.simulate(edited, gateway, seed=4).drop(columns="end").equals(lr.simulate(scenario, gateway, seed=4))
    plain, staged = (
        lr.sweep(each, gateway, runs=2).loc[:, "sent":].select_dtypes("number") for each in (scenario, edited)
    )
    assert plain.equals(staged[plain.columns])


def test_an_edit_is_swept_told_apart_and_rebuilt():
    scenarios = [replace(BURST, edit_hops=edit) for edit in (None, unchanged, two_headers)]
    rows = lr.sweep(pickle.loads(pickle.dumps(scenarios)), EARLY, runs=2)
    assert len(lr.summarize(rows)) == 3
    assert rows.packets[4] == (lr.receive(BURST, two_headers(hops_of(BURST), None), EARLY).outcome == "packet").sum()
    assert rows.packets[4] < rows.packets[0]
    assert lr.rebuild(rows, 4, using=[two_headers])[0].edit_hops is two_headers


def test_an_edit_draws_from_the_seed_and_can_bring_powers():
    scenario = replace(BURST, edit_hops=lambda hops, rng: hops.assign(power_db=rng.normal(0, 9, len(hops))))
    first, again, other = (lr.hop_table(scenario, lr.simulate(BURST), run=run).power_db for run in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    plain, capturing = lr.sweep(scenario, [lr.Gateway(), lr.Gateway(capture_db=3)], runs=1).payloads
    assert capturing > plain


def test_a_message_arrives_when_its_edited_frame_ends():
    def delayed(hops, rng):
        return hops.assign(start=hops.start + 1000, end=hops.end + 1000)

    lone = replace(AIR, nodes=1, clock=lr.Airtime(), arrivals=lr.Periodic())
    later = lr.message_table(replace(lone, edit_hops=delayed)).latency_s - lr.message_table(lone).latency_s
    assert later.tolist() == pytest.approx([2.048] * 4)


@pytest.mark.parametrize(
    ("scenario", "edit", "error", "message"),
    [
        (BURST, lambda hops, rng: 1 / 0, RuntimeError, "edit_hops=<lambda> in run 0 failed: ZeroDivisionError"),
        (BURST, lambda hops, rng: None, TypeError, "result of edit_hops=<lambda> in run 0 must be a DataFrame"),
        (BURST, lambda hops, rng: hops.assign(obw=-1), ValueError, "obw in the result of edit_hops.* run 0, row 0"),
        (LINKED, lambda hops, rng: hops.assign(power_db=0), ValueError, "a hop's power is its snr_db"),
    ],
)
def test_a_faulty_edit_is_named(scenario, edit, error, message):
    with pytest.raises(error, match=message):
        lr.sweep(replace(scenario, edit_hops=edit), EARLY, runs=1)


def test_a_setting_that_only_the_fourth_stage_knows_takes_that_stage(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Extended(lr.Gateway):
        sulks: bool = False

    def nobody(start, released, demodulators):
        return np.zeros(len(start), bool)

    monkeypatch.setattr("lrfhss_core.gateway.first_come_first_served", nobody)
    for decoder in ("count", "soft"):
        rows = lr.sweep(LINKED, [Extended(decoder=decoder), Extended(decoder=decoder, sulks=True)], runs=1)
        assert (rows.packets > 0).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"sulks .* sic_window"):
        lr.simulate(BURST, Extended(sulks=True, sic_window=1))
    fleet = dep.Fleet(
        places=dep.scatter(3, (4, 45, 5, 46)), message_bytes=10, data_rate="DR8", interval_s=900, region="EU868"
    )
    mast = dep.GroundGateway(latitude_deg=45, longitude_deg=4)
    with pytest.raises(ValueError, match=r"sulks .* a deployment"):
        dep.deliver(fleet, mast, Extended(sulks=True), start="2026-01-01", hours=1)


@pytest.mark.parametrize("gateway", [EARLY, lr.Gateway(decoder="soft", sic_window=1), lr.Gateway(policy="preempt")])
def test_no_frames_give_no_rows(gateway):
    silent = replace(LINKED, nodes=0)
    assert lr.receive(silent, hops_of(silent), gateway).empty
    assert list(lr.simulate(silent, gateway)) == list(lr.simulate(LINKED, gateway))
    assert lr.sweep(silent, gateway, runs=1).sent.tolist() == [0]
