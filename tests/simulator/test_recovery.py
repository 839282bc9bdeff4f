"""The search for frames in the occupancy, and a gateway that recovers. test_policies.py has the whole engine's test."""

import math
import tracemalloc
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import plain
import plain_allocation
import pytest

import lrfhss_core as lr
from lrfhss_core.receivers.detector import Detector

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:a node has")]
RECOVERING = lr.Gateway(early_decode=True, early_drop=True, allocate="header", recover=True)
SMALL = lr.Scenario(nodes=500, ocws=1)
WINDOW = "lrfhss_core.receivers.matching._MOST_WORDS"


def busy_map(scenario, frames, side=0):
    hops = lr.hop_table(scenario, frames)
    busy = np.zeros((scenario.ocws, 280 + 2 * side, hops.end.max()), bool)
    for hop in hops.itertuples():
        busy[hop.ocw, hop.obw + side, hop.start : hop.end] = True
    return busy


def counts(scenario, gateway, **options):
    return lr.sweep(scenario, gateway, workers=1, **{"runs": 2} | options)


@pytest.mark.parametrize("missing", [0, 1, 9])
@pytest.mark.parametrize(
    ("clock", "satellite"),
    [
        (lr.Slots(granularity=2, starts=70), None),
        (lr.Airtime(interval_s=0.3, duration_s=0.3), None),
        (lr.Slots(granularity=1, starts=12), lr.Satellite(frequency_hz=60e6)),
    ],
    ids=["slots", "airtime", "doppler"],
)
def test_the_search_equals_trying_every_candidate(clock, satellite, missing):
    family = lr.Family(
        "few", np.random.default_rng(1).integers(4, size=(3, 5)), unit="obw" if satellite else "position"
    )
    settings = {"family": family, "data_rate": lr.DataRate("EU137", "1/3", 2), "payload_bytes": 3}
    scenario = lr.Scenario(nodes=80, ocws=2, clock=clock, satellite=satellite, **settings)
    side = 3 * (satellite is not None)
    busy = busy_map(scenario, lr.simulate(scenario), side)
    cells = {(ocw, obw - side, tick) for ocw, obw, tick in np.argwhere(busy).tolist()}
    starts = range(busy.shape[2] - plain_allocation.template(scenario, 0).last)
    with patch(WINDOW, 1):
        found = lr.find_frames(busy, scenario, missing=missing)
    found["grid"] += found.get("shift", 0)
    right = plain_allocation.candidates(scenario, cells, starts, missing)
    assert len(right) > 80
    assert list(map(tuple, found[["start", "sequence", "grid", "ocw"]].to_numpy().tolist())) == right


@pytest.mark.parametrize(
    "changes",
    [
        {"clock": lr.Airtime(interval_s=12, duration_s=20)},
        {"satellite": lr.Satellite()},
        {"satellite": lr.Satellite(altitude_km=300, frequency_hz=2e9), "nodes": 600, "clock": lr.Slots(starts=200)},
        {"data_rate": "DR5", "nodes": 4000, "clock": lr.Slots(starts=200)},
    ],
    ids=["airtime", "doppler", "steep doppler", "another band"],
)
def test_with_a_perfect_detector_and_enough_demodulators_every_payload_is_a_packet(changes):
    scenario = replace(SMALL, **changes)
    payloads, frames = (lr.simulate(scenario, gateway) for gateway in (lr.Gateway(), RECOVERING))
    assert frames.recovered.sum() > 10
    assert frames.recovered.equals(payloads.outcome == "headerless")
    assert (frames.outcome == "packet").equals(payloads.outcome.isin(["packet", "headerless"]))


def test_a_recovered_frame_asks_after_its_end_and_behind_a_frame_with_a_header(traffic):
    """Frames 0 and 1 share only their header, of 14 slots, and then have 3 fragments of 6, of which 1 is needed."""
    family = lr.Family("two", [[0, 1, 2, 3], [0, 4, 5, 6], [7, 8, 9, 10]], unit="obw")
    scenario = lr.Scenario(nodes=3, family=family, data_rate=lr.DataRate("EU137", "1/3", 1), payload_bytes=3)
    sent = traffic([0, 0, 18], sequence=[0, 1, 2])
    frames = lr.simulate(scenario, replace(RECOVERING, demodulators=2), traffic=sent)
    assert frames.outcome.tolist() == ["packet", "header_dropped", "packet"]
    assert frames.recovered.tolist() == [True, False, False]
    assert frames.loc[[0, 2], ["acquired", "released"]].to_numpy().tolist() == [[32, 38], [32, 38]]


def test_a_frame_that_is_too_weak_takes_a_demodulator_like_a_ghost_but_is_none(traffic):
    """The weak frame ends at 32, and a ghost is dropped after 3 fragments, at 50. The others ask at 34 and at 54."""
    family = lr.Family("three", np.arange(12).reshape(3, 4), unit="obw")
    scenario = lr.Scenario(nodes=3, family=family, data_rate=lr.DataRate("EU137", "1/3", 1), payload_bytes=3)
    sent = traffic([0, 20, 40], sequence=[0, 1, 2]).assign(snr_db=[-40, 20, 20])
    frames = lr.simulate(replace(scenario, link=lr.Link()), replace(RECOVERING, demodulators=1), traffic=sent)
    assert frames.outcome.tolist() == ["too_weak", "discarded", "packet"]
    far = replace(SMALL, nodes=50, cell=lr.Cell(radius_km=1), link=lr.Link(loss_db=200))
    assert counts(far, RECOVERING)[["too_weak", "ghosts"]].to_numpy().tolist() == [[50, 0]] * 2


def test_a_policy_cannot_tell_a_ghost_by_its_class():
    shown = set()

    def policy(new, held):
        shown.add((bool(new.from_memory), int(new.device_class)))
        return len(held)

    frames = lr.simulate(lr.Mix({"a": replace(SMALL, nodes=200), "b": SMALL}), replace(RECOVERING, policy=policy))
    assert frames.query("device_class == 'b'").recovered.any()
    assert shown == {(False, 0), (False, 1), (True, 0)}


def test_a_replayed_run_with_crystal_errors_meets_the_same_errors_of_the_detector():
    scenario = replace(SMALL, cell=lr.Cell(radius_km=1), link=lr.Link(crystal_ppm=2))
    frames = lr.simulate(scenario, gateway := replace(RECOVERING, miss_rate=0.005))
    assert frames.recovered.sum() > 10
    assert lr.simulate(scenario, gateway, traffic=frames).outcome.equals(frames.outcome)


def test_a_class_that_repeats_some_of_anothers_sequences_adds_no_candidates():
    half = lr.Family("half", lr.make_family("driver", length=34).hops[191::-1], unit="position")
    gateway, columns = replace(RECOVERING, demodulators=20), ["packets", "recovered", "ghosts"]
    both = counts(lr.Mix({"all": SMALL, "half": replace(SMALL, nodes=0, family=half)}), gateway)
    assert both.groupby("run")[columns].sum().equals(counts(SMALL, gateway).groupby("run")[columns].sum())


def test_a_row_depends_on_neither_the_other_runs_nor_the_windows():
    mix = lr.Mix({"long": SMALL, "short": replace(SMALL, nodes=100, payload_bytes=10)})
    gateway = replace(RECOVERING, demodulators=40, missing_hops=2, miss_rate=0.005, false_alarm_rate=0.1)
    table = counts(mix, gateway, runs=3, seed=5)
    with patch(WINDOW, 2):
        pd.testing.assert_frame_equal(counts(mix, gateway, runs=3, seed=5), table)
    for run, rows in table.groupby("run"):
        frames = lr.simulate(mix, gateway, seed=5, run=run)
        assert frames.groupby("device_class", observed=True).recovered.sum().tolist() == rows.recovered.tolist()
        assert (frames.outcome == "collided").sum() == rows.collided.sum()
        assert lr.simulate(mix, gateway, seed=5, run=run, traffic=frames).outcome.equals(frames.outcome)


@pytest.mark.parametrize("clock", [lr.Slots(), lr.Airtime(interval_s=11.67, duration_s=11.67, pad_last_fragment=True)])
def test_a_frame_is_found_only_if_none_of_its_cells_is_missed(clock):
    """A frame covers 228 cells of 17 ms on either clock, and on Airtime it touches about one more with each hop."""
    scenario, rate = replace(SMALL, clock=clock), 0.003
    perfect, erring = (
        counts(scenario, replace(RECOVERING, miss_rate=each), runs=8).recovered.sum() for each in (0, rate)
    )
    chance = (1 - rate) ** (228 if isinstance(clock, lr.Slots) else 227 + 30)
    assert abs(erring - chance * perfect) < 3.5 * math.sqrt(perfect * chance * (1 - chance))


def test_false_alarms_make_ghosts_in_empty_air():
    """A frame has 3 + 3 cells here, and each start, grid and different sequence can be a candidate."""
    rate = lr.DataRate("EU137", "1/3", 1)
    scenario = replace(SMALL, nodes=0, data_rate=rate, payload_bytes=3, clock=lr.Slots(granularity=1, starts=2000))
    ghosts = counts(scenario, replace(RECOVERING, false_alarm_rate=0.5)).ghosts
    different = len(np.unique(lr.make_family("driver", length=4).hops, axis=0))
    assert ghosts.tolist() == pytest.approx([2000 * different * 8 * 0.5**6] * 2, rel=0.03)
    assert ghosts.nunique() == 2


def test_the_engine_equals_the_plain_one_on_an_erring_detectors_map():
    family = lr.Family("few", np.random.default_rng(2).integers(9, size=(4, 9)), unit="obw")
    settings = {"family": family, "data_rate": lr.DataRate("EU137", "1/3", 1), "payload_bytes": 6}
    scenario = lr.Scenario(nodes=40, ocws=1, clock=lr.Slots(granularity=2, starts=100), **settings)
    gateway = replace(RECOVERING, demodulators=6, missing_hops=1, miss_rate=0.1, false_alarm_rate=0.2)
    occupancy = Detector.occupancy
    busy = set()

    def noted(self, tracks, obws, first, words):
        reported = occupancy(self, tracks, obws, first, words)
        bits = np.argwhere(reported[..., None] >> np.arange(64, dtype=np.uint64) & 1).tolist()
        busy.update((ocw, obw, first + 64 * word + bit) for word, obw, ocw, bit in bits)
        return reported

    with patch.object(Detector, "occupancy", noted):
        frames = lr.simulate(scenario, gateway)
    right, _ = plain_allocation.simulate(scenario, gateway, frames, busy)
    assert frames[plain.COLUMNS].astype(object).where(frames.notna(), None).to_numpy().tolist() == right


def peak_bytes(scenario, gateway):
    tracemalloc.start()
    try:
        return counts(scenario, gateway, runs=1), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_is_bounded_where_everything_is_busy():
    gateway = replace(RECOVERING, demodulators=100, false_alarm_rate=1)
    counts(SMALL, gateway)  # compiles
    table, peak = peak_bytes(replace(SMALL, clock=lr.Slots(starts=40_000)), gateway)
    assert table.ghosts[0] == 40_000 * 384 * 8 - 500
    assert peak < 40e6


def test_memory_does_not_grow_with_the_duration():
    family, gateway = lr.make_family("li-fan-2l", length=10), replace(RECOVERING, demodulators=50, policy="preempt")
    runs = [
        replace(SMALL, family=family, payload_bytes=10, nodes=n, clock=lr.Slots(starts=n))
        for n in (1, 10**5, 4 * 10**5)
    ]
    _, short, long = (peak_bytes(scenario, gateway)[1] for scenario in runs)
    assert long < 1.2 * short


def test_frames_that_are_years_apart_are_searched_without_the_silence(traffic):
    frames = lr.simulate(SMALL, replace(RECOVERING, false_alarm_rate=0.01), traffic=traffic([0, 2**45, 2**45]))
    assert frames.outcome.tolist() == ["packet", "collided", "header_dropped"]  # twins make one candidate


def test_ghosts_hold_demodulators_ahead_of_frames_that_come_after_the_clocks_last_start(traffic):
    gateway = replace(RECOVERING, demodulators=1, early_drop=False, false_alarm_rate=0.94)
    sent = traffic(range(2000, 202_000, 2000))
    short, long = (
        (lr.simulate(replace(SMALL, clock=lr.Slots(starts=starts)), gateway, traffic=sent).outcome == "packet").sum()
        for starts in (684, 202_000)
    )
    assert long < 90
    assert short == pytest.approx(long, abs=6)  # a ghost that is earlier still can keep a later one out


def test_each_class_of_a_mix_is_searched_for_and_a_short_map_has_no_candidates(traffic):
    mix = lr.Mix({"long": SMALL, "short": replace(SMALL, payload_bytes=10)})
    busy = busy_map(SMALL, traffic([4]))
    assert lr.find_frames(busy.astype(int), mix)[["start", "device_class"]].to_numpy().tolist() == [
        [4, "long"],
        [4, "short"],
    ]
    assert lr.find_frames(np.asfortranarray(busy), SMALL).start.tolist() == [4]
    assert lr.find_frames(busy[:, :, :-1], SMALL).empty
    assert lr.find_frames(busy[:, :, :0], SMALL).empty


@pytest.mark.parametrize(
    ("busy", "missing", "message"),
    [
        (np.zeros((280, 300), bool), 0, r"1 OCWs of 280 OBWs.* shape \(280, 300\)"),
        (np.zeros((1, 300, 280), bool), 0, "by OCW, OBW and tick"),
        (np.full((1, 280, 300), 0.3), 0, "threshold"),
        (np.zeros((1, 280, 300), bool), -1, "missing must be"),
    ],
)
def test_an_unusable_map_is_refused(busy, missing, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lr.find_frames(busy, SMALL, missing=missing)


def test_a_table_of_candidates_that_would_not_fit_is_refused():
    with (
        patch("lrfhss_core._support.checks.memory_limit", return_value=10**8),
        pytest.raises(MemoryError, match="shorter"),
    ):
        lr.find_frames(np.ones((1, 280, 5000), bool), SMALL)
