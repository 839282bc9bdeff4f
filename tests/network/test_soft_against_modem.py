"""The soft decoder's constants still describe the modem. If this fails, run tests/benchmarks/fit_soft.py."""

import pytest

import lrfhss_core as lr


@pytest.mark.slow
def test_the_same_frames_are_delivered():
    from lrfhss_core import modem

    link = lr.Link(gateway_gain_dbi=3, crystal_ppm=2)  # the farthest devices are too weak
    air = {"clock": lr.Airtime(duration_s=3), "satellite": lr.Satellite(doppler=False), "link": link}
    scenario = lr.Scenario(nodes=200_000, data_rate="DR9", payload_bytes=10, ocws=1, **air)
    frames = lr.simulate(scenario, lr.Gateway(decoder="soft"), seed=5)
    samples, sent = modem.synthesize(scenario, frames, sample_rate_hz=156_250, seed=5)
    decoded = sent.payload.isin(modem.decode(samples, 156_250, cancel=False, workers=1).payload)
    predicted = frames.outcome == "packet"
    assert 0.2 < decoded.mean() < 0.8
    assert predicted.mean() == pytest.approx(decoded.mean(), abs=0.05)
    assert (predicted == decoded).mean() > 0.85
