"""With signals, too, the library equals the plain simulator, frame for frame."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import plain
import plain_soft
import pytest

import lrfhss_core as lr
from lrfhss_core._fast import drawing
from lrfhss_core.receivers import stream

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:a node has")]  # a few nodes stand for many


def network(rng, bands=("EU137",)):
    """A few dozen frames on few OBWs, at powers that span 40 dB, and their traffic."""
    seconds = rng.choice([0.5, 2, 6])
    shared = {
        "clock": lr.Airtime(interval_s=seconds, duration_s=seconds, pad_last_fragment=rng.random() < 0.3),
        "ocws": int(rng.integers(1, 3)),
        "ocw_spacing_hz": rng.choice([None, 1000]) if len(bands) > 1 else None,
    }
    shared |= rng.choice([{"satellite": lr.Satellite(frequency_hz=40e6)}, {"cell": lr.Cell(radius_km=3)}])
    parts = {}
    for name in "abc"[: rng.integers(1, 4)]:
        band, headers = rng.choice(bands), int(rng.choice([2, 0, 1, 3, 4]))
        unit, first = ("obw", {"EU137": 138, "EU336": 342}[band]) if rng.random() < 0.6 else ("position", 0)
        own = lr.Family(name, first + rng.integers(5 if unit == "obw" else 2, size=(5, 20)), unit=unit, band=band)
        parts[name] = lr.Scenario(
            nodes=int(rng.integers(4, 14)),
            family="driver" if headers and rng.random() < 0.2 else own,
            data_rate=lr.DataRate(band, rng.choice(list(plain.PUNCTURING)), headers),
            payload_bytes=int(rng.choice([1, 10, 21])),
            link=lr.Link(fading=rng.choice([None, "rice", "rayleigh"]), crystal_ppm=0.4),
            **shared,
        )
    scenario = lr.Mix(parts)
    traffic = lr.simulate(scenario, lr.Gateway(decoder="soft"), seed=int(rng.integers(2**32)))
    traffic = traffic.sample(frac=1, random_state=rng)
    count = len(traffic)
    return scenario, traffic.assign(
        snr_db=rng.uniform(-2, rng.choice([12, 40]), count), drift_hz_s=rng.uniform(-200, 200, count)
    )


def gateway(rng, **options):
    flags = {name: rng.random() < 0.5 for name in ("early_decode", "early_drop", "header_drop")}
    return lr.Gateway(
        demodulators=rng.choice([2, 6, None, None]), allocate=rng.choice(["start", "header"]), **flags, **options
    )


def assert_equal(scenario, receiver, traffic):
    hops = lr.hop_table(scenario, traffic)
    expected = plain_soft.simulate(scenario, receiver, traffic, hops.snr_db)
    assert plain.rows(lr.simulate(scenario, receiver, traffic=traffic)[plain.COLUMNS]) == expected
    assert plain.rows(lr.receive(scenario, hops, receiver)[plain.COLUMNS]) == expected


@pytest.mark.parametrize("windows", [[None], [0, 0.3, 1, math.inf]], ids=["one_pass", "cancellation"])
def test_the_soft_decoder(windows, monkeypatch):
    monkeypatch.setattr(stream, "_STEP_HOPS", 1)  # so that rivals lie in other blocks
    monkeypatch.setattr(drawing, "BLOCK_FRAMES", 5)
    for seed in range(25):
        rng = np.random.default_rng(seed)
        scenario, traffic = network(rng, ("EU137", "EU336"))
        assert_equal(scenario, gateway(rng, decoder="soft", sic_window=rng.choice(windows)), traffic)


def test_the_collision_rule_with_a_link():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        scenario, traffic = network(rng, ("EU137", "EU336")[: 1 + seed % 2])
        receiver = gateway(rng, capture_db=rng.choice([None, 4]), sic_window=rng.choice([None, 1]))
        assert_equal(scenario, receiver, traffic)


def test_the_soft_decoder_with_the_first_header_last_and_two_needed():
    def change(frames):
        for frame in frames:
            if len(frame.headers) > 1:
                moved = frame.hops.pop(0)
                moved.ticks = range(frame.last + 8, frame.last + 122)
                frame.hops, frame.headers = [*frame.hops, moved], [*frame.headers[1:], moved]
                frame.start, frame.last, frame.headers_needed = frame.hops[0].ticks.start, moved.ticks[-1], 2
                frame.fate = None if plain_soft.survives_alone(frame) else "too_weak"

    for seed in range(10):
        rng = np.random.default_rng(seed)
        scenario, traffic = network(rng)
        receiver = replace(gateway(rng, decoder="soft", sic_window=rng.choice([None, 1])), allocate="start")
        hops = lr.hop_table(scenario, traffic)
        several = (hops.kind == "header").groupby(hops.frame).transform("sum") > 1
        shift = (several & ~hops.frame.duplicated()) * (hops.groupby("frame").end.transform("max") + 7 - hops.start)
        moved = hops.assign(start=hops.start + shift, end=hops.end + shift, headers_needed=1 + several)
        expected = plain_soft.simulate(scenario, receiver, traffic, hops.snr_db, change)
        assert plain.rows(lr.receive(scenario, moved, receiver)[plain.COLUMNS]) == expected


def test_the_table_of_hops():
    for seed in range(6):
        scenario, traffic = network(np.random.default_rng(seed), ("EU137", "EU336"))
        table = lr.hop_table(scenario, traffic)
        frames = plain_soft.frames_of(scenario, traffic, table.snr_db)
        receiver = plain_soft.SoftReceiver(frames, lr.Gateway(decoder="soft"))
        hops = [hop for frame in frames for hop in frame.hops]
        sinr_db = [10 * np.log10(hop.snr / (1 + receiver.interference(hop).mean())) for hop in hops]
        assert table.offset_hz.tolist() == pytest.approx([hop.step * 488.28125 / 256 for hop in hops], abs=2)
        assert table.sinr_db.tolist() == pytest.approx(sinr_db, abs=0.1)
        assert table.information.tolist() == pytest.approx([receiver.hit_ticks(h).information for h in hops], abs=1e-4)


def test_unchanged_information_gives_the_soft_decoders_own_results():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        scenario, traffic = network(rng)
        receiver = gateway(rng, decoder="soft", policy=rng.choice([None, "preempt"]))
        hops = lr.hop_table(scenario, traffic)
        given = lr.receive(scenario, hops, replace(receiver, edit_hits=lambda hops, rng: hops))
        pd.testing.assert_frame_equal(given, lr.receive(scenario, hops, receiver))


@pytest.mark.parametrize(
    ("snr_db", "information", "sync_information", "outcome"),
    [(-20, 1, 1, "packet"), (-20, 0.1, 1, "too_weak"), (20, 1, 0, "headerless"), (20, 0.1, 1, "collided")],
)
def test_given_information_decides_a_lone_frame(snr_db, information, sync_information, outcome):
    scenario = lr.Scenario(nodes=1, clock=lr.Airtime())
    hops = lr.hop_table(scenario, pd.DataFrame({"start": [0], "snr_db": snr_db}))

    def edit(hops, rng):
        return hops.assign(information=information, sync_information=sync_information)

    frames = lr.receive(scenario, hops, lr.Gateway(decoder="soft", edit_hits=edit))
    assert frames.outcome.tolist() == [outcome]


def among_foreign_hops(frames, count, obws):
    """Frames that all start at once, and foreign hops in the middle of the band that are on air with all of them."""
    scenario = lr.Scenario(nodes=frames, ocws=1)
    hops = lr.hop_table(scenario, pd.DataFrame({"start": np.zeros(frames, int)}))
    place = {"start": 0, "end": 5, "ocw": 0, "obw": (280 - obws) // 2, "obws": obws}
    foreign = pd.DataFrame(place, range(count)).assign(kind="foreign")
    return lr.receive(scenario, pd.concat([hops, foreign], ignore_index=True), lr.Gateway(sic_window=1))


def test_wide_foreign_hops_take_no_more_memory_than_narrow_ones():
    def peak_bytes(obws):
        tracemalloc.start()
        among_foreign_hops(frames=10, count=5000, obws=obws)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    among_foreign_hops(frames=1, count=1, obws=1)  # loads the kernels
    assert peak_bytes(obws=280) < 1.1 * peak_bytes(obws=1)


def test_too_many_meetings_with_foreign_hops_are_refused(monkeypatch):
    monkeypatch.setattr("lrfhss_core._support.checks.memory_limit", lambda: 10**8)
    with pytest.raises(MemoryError, match="16,000,000 meetings between frames and foreign hops"):
        among_foreign_hops(frames=1000, count=16_000, obws=280)


BUSY = lr.Scenario(
    nodes=250_000,
    payload_bytes=10,
    ocws=1,
    clock=lr.Airtime(duration_s=15),
    cell=lr.Cell(radius_km=5),
    link=lr.Link(fading="rice", shadowing_db=6, crystal_ppm=3),
)


@pytest.mark.parametrize("sic_window", [None, 0.5])
def test_blocks_runs_and_replay_change_nothing(sic_window, monkeypatch):
    receiver = lr.Gateway(decoder="soft", sic_window=sic_window, demodulators=300, early_decode=True, early_drop=True)
    frames = lr.simulate(BUSY, receiver, seed=3, run=2)
    assert {"packet", "collided", "too_weak"} <= set(frames.outcome)
    pd.testing.assert_frame_equal(lr.simulate(BUSY, receiver, seed=3, run=2, traffic=frames), frames)
    row = lr.sweep(BUSY, receiver, runs=4, seed=3).iloc[2]
    assert (row.packets, row.too_weak) == ((frames.outcome == "packet").sum(), (frames.outcome == "too_weak").sum())
    monkeypatch.setattr(stream, "_STEP_HOPS", 10**8)
    monkeypatch.setattr(drawing, "BLOCK_FRAMES", 170)
    pd.testing.assert_frame_equal(lr.simulate(BUSY, receiver, seed=3, run=2), frames)


@pytest.mark.parametrize("decoder", ["soft", "count"])
@pytest.mark.parametrize("allocate", ["start", "header"])
def test_a_policy_that_takes_what_is_free_is_the_plain_pool(decoder, allocate):
    scenario = replace(BUSY, nodes=30_000)
    pool = lr.Gateway(decoder=decoder, demodulators=20, allocate=allocate, early_drop=True)
    expected = lr.simulate(scenario, pool).outcome
    assert {"packet", "discarded", "too_weak"} <= set(expected)
    assert (
        lr.simulate(scenario, replace(pool, policy=lambda new, held: len(held))).outcome.tolist() == expected.tolist()
    )
