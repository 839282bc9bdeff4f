"""What a link, a cell and the soft decoder do to a network, in cases whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrfhss_core as lr

pytestmark = pytest.mark.slow
SOFT = lr.Gateway(decoder="soft")
SHORT = lr.Scenario(nodes=9000, payload_bytes=10, ocws=1, clock=lr.Airtime(duration_s=400))
CITY = replace(SHORT, cell=lr.Cell(radius_km=5), link=lr.Link())


def is_like(values, law):
    return stats.kstest(values, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("decoder", ["soft", "count", "erase_bits"])
@pytest.mark.parametrize("data_rate", ["DR8", "DR9"])
def test_a_lone_frame_needs_what_the_budget_says(decoder, data_rate, traffic):
    needed = lr.Link().budget(CITY.cell, data_rate).loc["SNR needed"].iloc[0]
    frames = traffic([0, 5000, 10_000], snr_db=[needed - 0.01, needed + 0.01, -200])
    result = lr.simulate(replace(CITY, data_rate=data_rate), lr.Gateway(decoder=decoder), traffic=frames)
    assert result.outcome.tolist() == ["too_weak", "packet", "too_weak"]
    assert result.acquired.isna().tolist() == [True, False, True]
    assert result.snr_db.tolist() == frames.snr_db.tolist()


def test_devices_fill_the_cell_and_those_beyond_the_range_are_too_weak():
    scenario = replace(CITY, cell=lr.Cell(radius_km=12))
    frames = lr.simulate(scenario, SOFT)
    assert is_like(frames.distance_km**2, stats.uniform(0, 144))
    far = frames[frames.distance_km > 0.1]
    assert far.snr_db.tolist() == pytest.approx(14 + 141.11 - 125.99 - 35.22 * np.log10(far.distance_km), abs=0.02)
    reach = scenario.link.budget(scenario.cell).loc["range"].iloc[0]
    assert ((frames.outcome == "too_weak") != (frames.distance_km > reach)).sum() <= 1


def test_shadowing_and_crystal_error_are_normal_and_leave_the_traffic_alone():
    plain, varied = (
        lr.simulate(replace(CITY, link=link)) for link in (CITY.link, lr.Link(shadowing_db=8, crystal_ppm=2))
    )
    assert is_like(varied.snr_db - plain.snr_db, stats.norm(0, 8))
    assert is_like(varied.offset_hz, stats.norm(0, 2 * 868))
    sent = ["start", "ocw", "sequence", "grid"]
    pd.testing.assert_frame_equal(varied[sent], lr.simulate(replace(SHORT, grid_per="network"))[sent])


def test_a_device_keeps_its_crystal_and_on_the_ground_its_shadow():
    ground = replace(CITY, nodes=500, copies=3, link=lr.Link(shadowing_db=8, crystal_ppm=2))
    by_device = lr.simulate(ground).groupby("device")[["snr_db", "offset_hz", "distance_km"]]
    assert (by_device.nunique() == 1).all(axis=None)
    assert is_like(by_device.first().offset_hz, stats.norm(0, 2 * 868))
    frames = lr.simulate(replace(ground, cell=None, satellite=lr.Satellite()))
    by_device = frames.assign(shadow=(frames.snr_db - frames.power_db).round(3)).groupby("device")
    assert (by_device.offset_hz.nunique() == 1).all()
    assert by_device.shadow.nunique().mean() > 3


@pytest.mark.parametrize(
    ("fading", "elevation_deg", "k"), [("rayleigh", 50, 0), ("rice", 0, 1.24), ("rice", 75, 13.415)]
)
def test_fading_has_its_law_and_is_drawn_for_each_hop(fading, elevation_deg, k, traffic):
    scenario = replace(SHORT, link=lr.Link(fading=fading))
    frames = traffic(np.arange(1500) * 700, snr_db=0, elevation_deg=elevation_deg)
    gain = 10 ** (lr.hop_table(scenario, frames).snr_db / 10)
    assert is_like(gain, stats.ncx2(2, 2 * k, scale=1 / (2 * k + 2)) if k else stats.expon())
    assert abs(gain.autocorr()) < 0.03
    assert abs(gain.corr(10 ** (lr.hop_table(scenario, frames, run=1).snr_db / 10))) < 0.03


def test_capture_on_the_ground_compares_what_each_link_delivers(traffic):
    mix = lr.Mix({"loud": replace(CITY, link=lr.Link(tx_power_dbm=24)), "quiet": CITY})
    frames = traffic([0, 0, 900, 900], device_class=["loud", "quiet"] * 2, distance_km=[2, 2, 4, 1])
    outcomes = lr.simulate(mix, lr.Gateway(capture_db=6), traffic=frames).outcome
    assert outcomes.tolist() == ["packet", "collided", "collided", "packet"]


def test_without_a_link_the_collision_rule_takes_a_tables_frequencies_but_finds_none_too_weak(traffic):
    frames = traffic([0, 0], snr_db=[20, -20], offset_hz=[0, 5000])
    assert lr.simulate(SHORT, traffic=frames).outcome.tolist() == ["packet", "packet"]
    assert lr.simulate(SHORT, traffic=frames.assign(offset_hz=[0, 100])).outcome.tolist() == ["collided", "collided"]
    assert lr.simulate(replace(SHORT, link=lr.Link()), traffic=frames).outcome.tolist() == ["packet", "too_weak"]


def test_hops_lie_where_the_radio_puts_them(traffic):
    scenario = replace(SHORT, data_rate="DR11", ocws=3)
    hops = lr.hop_table(scenario, traffic([0], ocw=2, sequence=317, grid=6, snr_db=9, offset_hz=1000))
    sent = lr.hop_plan(10, "DR11", 317, device_offset=2).offset_hz
    assert hops.offset_hz.tolist() == pytest.approx(sent + 801_000, abs=1)
    assert hops.sinr_db.tolist() == pytest.approx([9] * len(sent))


def test_a_neighbour_half_an_obw_away_leaks_a_third(traffic):
    hops = lr.hop_table(SHORT, traffic([0, 0], snr_db=[50, 60], offset_hz=[0, 244.14]))
    assert hops.groupby("frame").sinr_db.mean().tolist() == pytest.approx([4.9 - 10, 4.9 + 10], abs=0.1)


def test_one_grid_is_that_of_device_offset_0():
    assert set(lr.simulate(replace(SHORT, grid_per="network")).grid) == {4}
    assert set(lr.simulate(replace(SHORT, grid_per="network", data_rate="DR5", copies=2)).grid) == {26}


def test_a_wide_band_covers_the_first_narrow_ocw_but_not_the_third():
    narrow = replace(CITY, nodes=9000, ocws=3, grid_per="frame", clock=lr.Airtime(duration_s=30))
    mix = lr.Mix({"narrow": narrow, "wide": replace(narrow, data_rate="DR10", nodes=500_000, ocws=1)})
    frames = lr.simulate(mix, SOFT).query("device_class == 'narrow'")
    success = (frames.outcome == "packet").groupby(frames.ocw).mean()
    assert success[0] < 0.8
    assert success[2] > 0.97


def test_a_long_run_with_cancellation_is_not_taken_for_a_crowded_one(monkeypatch):
    monkeypatch.setattr("lrfhss_core._support.checks.memory_limit", lambda: 2**30)
    scenario = replace(CITY, nodes=20_000, clock=lr.Airtime())
    assert lr.sweep(scenario, replace(SOFT, sic_window=2), runs=1).packets.sum() > 75_000


def test_no_frames():
    assert lr.simulate(replace(CITY, nodes=0), replace(SOFT, sic_window=1)).empty
    assert lr.hop_table(CITY, lr.simulate(replace(CITY, nodes=0), SOFT)).sinr_db.empty


BANDS = lr.Mix({"narrow": CITY, "wide": replace(CITY, data_rate="DR10")})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lr.simulate(SHORT, SOFT), "needs frames with an SNR"),
        (lambda: lr.simulate(replace(CITY, clock=lr.Slots()), SOFT), "needs clock=Airtime"),
        (lambda: lr.simulate(replace(SHORT, link=lr.Link())), "a link needs a satellite or a cell"),
        (lambda: lr.simulate(lr.Mix({"a": SHORT, "b": replace(SHORT, data_rate="DR10")})), "differ in their band"),
        (lambda: lr.simulate(BANDS, replace(SOFT, allocate="header", recover=True)), "recover"),
        (lambda: lr.simulate(replace(SHORT, ocws=2, ocw_spacing_hz=100e3)), "OCWs overlap"),
        (lambda: lr.simulate(SHORT, SOFT, traffic=pd.DataFrame({"start": [0], "snr_db": np.nan})), "snr_db in traffic"),
        (lambda: replace(SOFT, capture_db=6), "capture_db does not go"),
        (lambda: replace(SOFT, header_tolerance=4), "header_tolerance does not go"),
        (lambda: replace(CITY, satellite=lr.Satellite()), "not both"),
        (lambda: replace(CITY, family="li-fan-2l", grid_per="network"), "on no grid"),
        (lambda: lr.Mix({"a": CITY, "b": replace(CITY, link=None)}), "link"),
        (lambda: lr.Mix({"a": CITY, "b": replace(CITY, cell=lr.Cell(radius_km=1))}), "share their cell"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_classes_of_a_mix_share_the_gateways_noise_figure():
    """Otherwise their SNRs would not be in the ratio of their powers."""
    classes = {str(db): replace(SHORT, cell=lr.Cell(radius_km=1), link=lr.Link(noise_figure_db=db)) for db in (6, 16)}
    with pytest.raises(ValueError, match="must share their noise_figure_db"):
        lr.Mix(classes)


@pytest.mark.parametrize(("data_rate", "carrier_hz"), [("DR8", 868e6), ("DR10", 868e6), ("DR5", 915e6), ("DR7", 915e6)])
def test_the_carrier_and_the_channels_follow_the_data_rate(data_rate, carrier_hz):
    for name, receiver in {"satellite": lr.Satellite(), "cell": lr.Cell(radius_km=3)}.items():
        stated = replace(receiver, frequency_hz=carrier_hz)
        plain = lr.Scenario(nodes=40, data_rate=data_rate, link=lr.Link(crystal_ppm=1), **{name: receiver})
        assert lr.simulate(plain).equals(lr.simulate(replace(plain, ocws=7, **{name: stated})))
        assert lr.Link().budget(receiver, data_rate).equals(lr.Link().budget(stated, data_rate))


def test_a_high_satellite_stands_still_or_is_refused():
    assert not lr.simulate(lr.Scenario(nodes=40, satellite=lr.Satellite(altitude_km=35_786))).doppler_hz.any()
    with pytest.raises(ValueError, match="doppler=False"):
        lr.Satellite(altitude_km=20_000)
