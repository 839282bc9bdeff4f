from dataclasses import replace

import airwaves
import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core import modem

pytestmark = pytest.mark.slow
SHORT = lr.Scenario(nodes=9000, ocws=1, data_rate=airwaves.ROBUST, payload_bytes=4, clock=lr.Airtime(duration_s=1))
ONE = pd.DataFrame({"start": [50], "sequence": 3, "grid": 4})


def test_each_hop_is_gmsk_on_its_planned_frequency():
    ours = modem.modulate(b"abc", airwaves.ROBUST, 77, sample_rate_hz=airwaves.RATE, device_offset=-2)
    expected = airwaves.frame(b"abc", airwaves.ROBUST, 77, device_offset=-2)
    assert np.abs(ours) == pytest.approx(1, abs=1e-5)
    edges = lr.hop_plan(3, airwaves.ROBUST, 77).bits.cumsum()[:-1] * airwaves.PER_BIT
    for ratio in np.split(ours / expected, edges):
        assert np.abs(np.angle(ratio / ratio.mean())).max() < 0.03


def test_a_frame_lasts_its_time_on_air_at_any_rate():
    assert len(modem.modulate(b"", "DR9", 0, sample_rate_hz=200_001)) == round(lr.time_on_air(0, "DR9") * 200_001)


def test_a_rate_that_would_fold_a_hop_is_refused():
    with pytest.raises(ValueError, match="to hold every hop"):
        modem.modulate(bytes(40), "DR8", 0, sample_rate_hz=100_000)


def test_noise_and_frames_have_their_stated_power():
    samples, _ = modem.synthesize(SHORT, ONE.assign(start=500, snr_db=30), sample_rate_hz=airwaves.RATE)
    power = np.abs(samples) ** 2
    assert power[: 500 * 96].mean() == pytest.approx(96, rel=0.02)
    assert power[500 * 96 : 1000 * 96].mean() == pytest.approx(1000 + 96, rel=0.02)


def test_a_seed_and_a_run_fix_a_recording():
    one, same, *others = (
        modem.synthesize(SHORT, ONE, sample_rate_hz=airwaves.RATE, seed=seed, run=run)
        for seed, run in [(1, 0), (1, 0), (2, 0), (1, 1)]
    )
    assert np.array_equal(one[0], same[0])
    for samples, sent in others:
        assert samples[0] != one[0][0]
        assert sent.payload[0] != one[1].payload[0]


def test_the_receiver_finds_what_a_mix_sent():
    fast = lr.Scenario(nodes=9000, ocws=1, data_rate=airwaves.FAST, payload_bytes=9, clock=SHORT.clock)
    mix = lr.Mix({"robust": SHORT, "fast": fast})
    frames = lr.simulate(mix).assign(offset_hz=700, drift_hz_s=-90)
    samples, sent = modem.synthesize(mix, frames, sample_rate_hz=airwaves.RATE)
    both = sent.merge(modem.decode(samples, airwaves.RATE), on=["payload", "coding_rate", "headers", "sequence_id"])
    assert len(both) == len(frames) > 10
    lead_s = both.headers * 0.233472
    assert np.allclose(both.payload_start_s_y, both.start_s + lead_s, atol=1e-4)
    assert np.allclose(both.offset_hz_y, 700 - 90 * lead_s - (both.grid - 4) * 488.28125, atol=1)
    assert np.allclose(both.offset_hz_y, both.total_offset_hz, atol=1)


def test_hops_fade_and_drift_as_the_simulator_says():
    link = lr.Link(gateway_gain_dbi=60, fading="rayleigh")
    scenario = lr.Scenario(nodes=1, payload_bytes=10, ocws=2, clock=SHORT.clock, satellite=lr.Satellite(), link=link)
    frames = lr.simulate(scenario, lr.Gateway(decoder="soft"), seed=4, run=2, traffic=ONE.assign(ocw=1))
    samples, sent = modem.synthesize(scenario, frames, sample_rate_hz=400 * 488.28125, ocw=1, seed=4, run=2)
    hops = lr.hop_table(scenario, frames, seed=4, run=2)
    powers = [np.mean(np.abs(samples[400 * hop.start : 400 * hop.end]) ** 2) - 400 for hop in hops.itertuples()]
    assert hops.snr_db.std() > 2
    assert np.allclose(10 * np.log10(powers), hops.snr_db, atol=0.2)
    assert np.allclose(modem.locate_hops(sent).offset_hz, hops.offset_hz - 200e3, atol=3)


@pytest.mark.parametrize("link", [None, lr.Link(fading="rayleigh")])
def test_devices_in_a_cell_send_each_copy_on_the_one_grid(link):
    scenario = replace(
        SHORT, nodes=2000, cell=lr.Cell(radius_km=1), link=link, copies=2, clock=lr.Airtime(duration_s=3)
    )
    frames = lr.simulate(scenario, seed=1)
    samples, sent = modem.synthesize(scenario, frames, sample_rate_hz=airwaves.RATE, seed=1)
    assert sent[["device", "message"]].equals(frames[["device", "message"]])
    assert sent.duplicated(["device", "message"]).any()
    assert np.allclose(sent.snr_db, frames.snr_db if link else 20 + frames.power_db)

    hops = lr.hop_table(scenario, frames.assign(snr_db=sent.snr_db), seed=1)
    located = modem.locate_hops(sent)
    assert np.allclose(located.start_s, hops.start / airwaves.BIT_HZ)
    assert np.allclose(located.offset_hz, hops.offset_hz, atol=3)

    found = sent.merge(modem.decode(samples, airwaves.RATE), on="payload", suffixes=("", "_found"))
    assert len(found) == len(frames) > 5
    assert np.allclose(found.offset_hz_found if link else found.offset_hz, found.total_offset_hz, atol=2)
    assert np.allclose(found.total_offset_hz, frames.get("offset_hz", 0), atol=3)  # no grid's offset is added


@pytest.mark.parametrize(
    ("scenario", "frames", "message"),
    [
        (lr.Scenario(nodes=1, family="hash"), ONE, "needs the family 'driver'"),
        (SHORT, ONE.drop(columns="grid"), "column 'grid'"),
        (SHORT, ONE.assign(snr_db=np.nan), "each snr_db must be a finite number"),
        (SHORT, ONE.assign(start=-1), "earliest start_s"),
        (SHORT, ONE.assign(offset_hz=30e3), "to hold every hop"),
        (SHORT, ONE.assign(start=10**13), "memory"),
        (lr.Mix({"a": SHORT, "b": SHORT}), ONE, "device_class"),
    ],
)
def test_what_cannot_be_recorded_is_refused(scenario, frames, message):
    with pytest.raises(ValueError, match=message):
        modem.synthesize(scenario, frames, sample_rate_hz=airwaves.RATE)
