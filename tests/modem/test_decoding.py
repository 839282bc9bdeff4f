import airwaves
import numpy as np
import pandas as pd
import pytest
from airwaves import FAST, NARROW, RATE, ROBUST, add, frame, noise, one_frame

import lrfhss_core as lr
from lrfhss_core import modem
from lrfhss_core.modem import pieces

pytestmark = pytest.mark.slow


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def payloads(samples, rate=RATE, **options):
    return modem.decode(samples, rate, **options).payload.tolist()


@pytest.mark.parametrize(
    ("coding_rate", "headers", "size", "offset_hz", "drift_hz_s"),
    [("1/3", 4, 0, 0, 0), ("1/2", 1, 30, 25_000, -400), ("2/3", 2, 1, -25_000, 400), ("5/6", 3, 160, 123, 35)],
)
def test_all_is_found_blind(rng, coding_rate, headers, size, offset_hz, drift_hz_s):
    payload, rate = rng.bytes(size), 2 * RATE
    signal = frame(payload, lr.DataRate(NARROW, coding_rate, headers), 300, per_bit=192)
    samples = add(noise(rng, len(signal) / rate + 0.6, rate), signal, 0.3, 10, offset_hz, drift_hz_s, rate=rate)
    [found] = modem.decode(samples, rate, failed=True).itertuples()
    assert (found.payload, found.payload_bytes, found.sequence_id) == (payload, size, 300)
    assert (found.band, found.coding_rate, found.headers) == ("80/8", coding_rate, headers)
    assert found.payload_start_s == pytest.approx(0.3 + headers * 0.233472, abs=1e-4)
    assert found.offset_hz == pytest.approx(offset_hz + drift_hz_s * headers * 0.233472, abs=1)
    assert found.drift_hz_s == pytest.approx(drift_hz_s, abs=2)
    assert found.snr_db == pytest.approx(10, abs=0.7)


def test_the_widest_band_with_a_clock_that_is_off(rng):
    rate = 3328 * airwaves.BIT_HZ
    samples = add(noise(rng, 0.9, rate), frame(b"far", "DR6", 5, per_bit=3328), 0.1, 6, rate=rate)
    assert payloads(samples, rate * (1 + 25e-6)) == [b"far"]


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e200])
def test_the_scale_does_not_matter(scale):
    assert payloads(one_frame().astype(complex) * scale) == [b"hello"]


def test_a_frame_with_no_noise_and_no_margin():
    assert payloads(frame(b"bare", FAST, 1), failed=True) == [b"bare"]


def test_another_sync_word_has_to_be_named():
    samples = one_frame(sync_word=0x12AD101B)
    assert payloads(samples) == []
    assert payloads(samples, sync_word=bytes.fromhex("12AD101B")) == [b"hello"]


@pytest.mark.parametrize(("data_rate", "snr_db"), [(ROBUST, -1), (FAST, 2)])
def test_sensitivity(rng, data_rate, snr_db):
    samples, sent = noise(rng, 16), [rng.bytes(10) for _ in range(30)]
    for i, payload in enumerate(sent):
        signal = frame(payload, data_rate, 11 * i, device_offset=3 * (i % 3) - 3, late_bits=0.55)
        add(samples, signal, 1.5 * (i // 3) + rng.uniform(0, 0.1), snr_db, rng.uniform(-99, 99), rng.uniform(-200, 200))
    found = payloads(samples)
    assert set(found) <= set(sent)
    assert len(found) >= 26


def test_copies_of_a_header_are_combined(rng):
    """Each copy has lost the bits on one side of its sync word, which leaves too few to decode it alone."""
    signal = frame(b"halves", FAST, 7)
    signal[: 42 * 96] = signal[(114 + 74) * 96 : 228 * 96] = 0
    assert payloads(add(noise(rng, 1.1), signal, 0.1, 4)) == [b"halves"]


def test_a_long_frame_whose_drift_changes(rng):
    payload = rng.bytes(60)
    assert payloads(add(noise(rng, 4.4), frame(payload, ROBUST, 2), 0.1, 1, 0, -150, 6)) == [payload]


def test_hops_that_fade(rng):
    signal = frame(bytes(20), FAST, 3, gains=[1, 1, 0.1, 0.12, 0.1])
    assert payloads(add(noise(rng, 1.3), signal, 0.1, 30), failed=True) == [bytes(20)]


def test_a_strong_carrier_on_every_hop_and_a_spike():
    samples = one_frame(snr_db=8) + 300
    for offset_hz in lr.hop_plan(5, FAST, 7).offset_hz:
        samples += 100 * np.exp(2j * np.pi * (offset_hz + 37) * np.arange(len(samples)) / RATE)
    assert payloads(samples) == [b"hello"]


def test_a_frame_that_lies_wholly_under_another_needs_cancelling(rng):
    samples = add(noise(rng, 1.3), frame(b"loud", ROBUST, 7), 0.1, 30)
    add(samples, frame(b"soft", ROBUST, 7), 0.104, 12, 20)
    assert payloads(samples, cancel=False) == [b"loud"]
    assert payloads(samples) == [b"loud", b"soft"]


def test_busy_air(rng):
    """70 frames a second on 80 OBWs, where the collision rule delivers next to nothing."""
    samples, sent = noise(rng, 3.2), [rng.bytes(10) for _ in range(126)]
    for payload in sent:
        signal = frame(payload, ROBUST, rng.integers(384), device_offset=rng.integers(-4, 4))
        add(samples, signal, rng.uniform(0, 1.8), rng.uniform(12, 22), rng.uniform(-2000, 2000))
    assert sorted(payloads(samples)) == sorted(sent)


def test_a_spur_is_no_second_frame(rng):
    signal = frame(b"once", FAST, 7)
    samples = add(add(noise(rng, 1), signal, 0.1, 60), signal, 0.1, 15, 1500)
    assert payloads(samples, failed=True) == [b"once"]


def test_a_very_clean_frame_is_listed_once_and_with_its_own_headers():
    for sequence_id in range(20):
        silence = np.zeros(20_000 + 137 * sequence_id, np.complex64)
        signal = modem.modulate(b"hello", "DR8", sequence_id, sample_rate_hz=156_250)
        [found] = modem.decode(np.r_[silence, silence, silence, signal, silence], 156_250).itertuples()
        assert found.headers == 3
        assert found.payload_start_s == pytest.approx(3 * len(silence) / 156_250 + 3 * 0.233472, abs=1e-4)


@pytest.mark.parametrize(("snr_db", "obws_apart"), [(38, 5), (18, 1)])
def test_frames_with_the_same_header_and_start_are_both_listed(rng, snr_db, obws_apart):
    for _ in range(8):
        samples = add(noise(rng, 1), frame(b"one", FAST, 7), 0.1, snr_db)
        add(samples, frame(b"two", FAST, 7), 0.1, 18, obws_apart * airwaves.BIT_HZ)
        assert sorted(payloads(samples)) == [b"one", b"two"]


@pytest.mark.parametrize("change", [lambda x: x / 2, lambda x: x / 10, lambda x: 0 * x + 0.5 + 0.5j])
def test_a_quieter_stretch_elsewhere_does_not_change_a_frames_snr(rng, change):
    samples = add(noise(rng, 5), frame(b"hello", ROBUST, 7), 3, 15)
    samples[: int(2 * RATE)] = change(samples[: int(2 * RATE)])
    assert modem.decode(samples, RATE).snr_db.tolist() == pytest.approx([15], abs=0.5)


def test_a_frame_whose_payload_is_cut_off_is_listed_on_request():
    samples = one_frame()[: int(0.6 * RATE)]
    assert payloads(samples) == []
    [found] = modem.decode(samples, RATE, failed=True).itertuples()
    assert (found.payload, found.payload_bytes, found.sequence_id) == (None, 5, 7)


def test_no_frame_is_lost_or_doubled_at_a_seam(rng, monkeypatch):
    monkeypatch.setattr(pieces, "LONGEST_PIECE_S", 3)
    samples, sent = noise(rng, 10), []
    seam_s = pieces.cut(10, 12)[0][0].own_s[1]
    for i, late_s in enumerate([-0.3, -0.008, -0.001, 0, 0.001, 0.008, 0.3]):
        sent.append(rng.bytes(60))
        add(samples, frame(sent[-1], ROBUST, 40 * i, device_offset=i - 4), seam_s + late_s - 3 * 0.233472, 12)
    one, three = (modem.decode(samples, RATE, failed=True, workers=workers) for workers in (1, 3))
    assert one.payload.tolist() == sent
    pd.testing.assert_frame_equal(one, three)


def test_a_wide_recording_is_cut_by_frequency(rng, monkeypatch):
    monkeypatch.setattr(pieces, "_WIDEST_SIDE", 24)
    monkeypatch.setattr(pieces, "_OCW_SIDE", 12)
    rate, offsets_hz = 4 * RATE, [-60_000, -23_437.5, 0, 41_000]  # the second is on a seam
    samples = noise(rng, 1, rate)
    for i, offset_hz in enumerate(offsets_hz):
        add(samples, frame(bytes([i]), FAST, i, per_bit=384), 0.1 + 0.01 * i, 12, offset_hz, rate=rate)
    assert modem.decode(samples, rate, failed=True).offset_hz.tolist() == pytest.approx(offsets_hz, abs=1)


def test_noise_silence_and_scraps_hold_no_frame(rng):
    gapped = np.r_[noise(rng, 1), np.zeros(int(RATE))]
    for samples in (noise(rng, 20), gapped, np.zeros(50_000, complex), np.full(50_000, 1 + 1j), noise(rng, 0.24), [1j]):
        found = modem.decode(samples, RATE, failed=True)
        assert found.empty
        assert found.snr_db.dtype == float


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [
        ([], RATE, "empty"),
        (np.ones(9), RATE, "real-valued"),
        (np.ones(9, complex), RATE, "real-valued"),
        ([1j, 1j, np.nan], RATE, "NaN or infinity, first at sample 2"),
        (np.full((9, 2), 1j), RATE, "one dimension"),
        ("capture.cs16", RATE, "read_recording"),
        ([1j], 2.4, "in hertz"),
        ([1j], None, "sample_rate_hz"),
    ],
)
def test_bad_input_is_refused_by_name(samples, rate, message):
    with pytest.raises((TypeError, ValueError), match=message):
        modem.decode(samples, rate)
