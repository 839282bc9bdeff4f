"""Frames exchanged in both directions with `lrfhss`, an independent modem on PyPI."""

import airwaves
import lrfhss
import numpy as np
import pytest

from lrfhss_core import modem

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("data_rate", [8, 9])]
PAYLOAD = b"from one modem to another"


def test_we_decode_its_frames(data_rate):
    signal, about = lrfhss.encode(PAYLOAD, dr=data_rate, hop_seq_id=123)
    rate = about["fs"]
    samples = airwaves.noise(np.random.default_rng(0), len(signal) / rate + 0.4, rate)
    airwaves.add(samples, signal / np.abs(signal).max(), 0.2, 10, rate=rate)
    assert modem.decode(samples, rate)[["payload", "sequence_id"]].to_numpy().tolist() == [[PAYLOAD, 123]]


def test_it_decodes_ours(data_rate):
    lrfhss.retune_dr(data_rate)
    rate = lrfhss.config.FS
    signal = modem.modulate(PAYLOAD, f"DR{data_rate}", 123, sample_rate_hz=rate)
    samples = airwaves.noise(np.random.default_rng(0), len(signal) / rate + 0.6, rate)
    airwaves.add(samples, signal, 0.3, 20, rate=rate)
    found = lrfhss.decode(None, _preloaded_iq=samples.astype(complex) / 10)
    assert [bytes(frame["bytes"]) for frame in found if frame["crc"]] == [PAYLOAD]
