"""The random draws have the distributions that the model asks for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lrfhss_core as lr
from lrfhss_core._support.randomness import binomial, poisson


def test_choices_are_uniform_and_independent():
    frames = lr.simulate(lr.Scenario(nodes=300_000))  # in many periods
    assert len(frames) == 300_000
    assert frames.start.is_monotonic_increasing
    for columns, cells in [(["start"], 684), (["ocw", "sequence", "grid"], 7 * 384 * 8), (["start", "ocw"], 684 * 7)]:
        counts = frames.value_counts(columns)
        assert len(counts) == cells
        assert 0.001 < stats.chisquare(counts).pvalue < 0.999


def test_airtime_is_a_poisson_process():
    scenario = lr.Scenario(nodes=100, clock=lr.Airtime(interval_s=200, duration_s=100_000))
    starts = lr.simulate(scenario).start_s
    assert starts.max() < 100_000
    assert stats.kstest(np.diff(starts), stats.expon(scale=2).cdf).pvalue > 0.001
    sent = lr.sweep(replace(scenario, clock=lr.Airtime(interval_s=200, duration_s=60)), lr.Gateway(), runs=4000).sent
    assert (sent.mean(), sent.var()) == (pytest.approx(30, abs=0.3), pytest.approx(30, abs=2.2))


@pytest.mark.parametrize("uniform", [1e-9, 0.03, 0.5, 0.97, 1 - 1e-9])
def test_counts_are_scipys_quantiles(uniform):
    for mean in (0.01, 3, 16_000):
        assert poisson(uniform, mean) == stats.poisson.ppf(uniform, mean)
    for trials, chance in [(0, 0.5), (7, 0.3), (10**7, 0.002)]:
        assert binomial(uniform, trials, chance) == stats.binom.ppf(uniform, trials, chance)


def test_a_grid_for_each_sequence_holds_for_one_run():
    scenario = lr.Scenario(nodes=50_000, grid_per="sequence")
    first, second = (lr.simulate(scenario, run=run).groupby("sequence").grid for run in (0, 1))
    assert (first.nunique() == 1).all()
    assert (first.first() == second.first()).mean() == pytest.approx(1 / 8, abs=0.05)


def test_no_class_of_a_mix_comes_first_in_a_tie():
    part = lr.Scenario(nodes=3000, clock=lr.Slots(starts=1))
    served = lr.sweep(lr.Mix({"a": part, "b": part}), lr.Gateway(demodulators=1000), runs=20).eval(
        "served = sent - discarded"
    )
    assert served.groupby("device_class").served.mean().tolist() == pytest.approx([500, 500], abs=12)


def test_each_class_has_its_own_rate():
    def part(interval_s):
        return lr.Scenario(nodes=1000, clock=lr.Airtime(interval_s=interval_s))

    sent = lr.sweep(lr.Mix({"often": part(60), "seldom": part(600)}), lr.Gateway(), runs=1).sent
    assert sent.tolist() == pytest.approx([60_000, 6000], rel=0.04)


def test_the_footprint():
    """By hand, for 780 km and 10°: the range is 2,325 km at most, and the orbit's 7.466 km/s give 18.97 kHz."""
    frames = lr.simulate(lr.Scenario(nodes=100_000, satellite=lr.Satellite()))
    assert frames.power_db.min() == pytest.approx(-20 * np.log10(2325 / 780), abs=0.01)
    assert frames.doppler_hz.abs().max() == pytest.approx(7.466 / 299_792 * 868e6 * 6371 / 7151 * 0.9848, rel=0.002)
    # The cap above 30° reaches 9.51° from the point below, and the whole footprint 18.67°.
    share = (1 - np.cos(np.radians(9.51))) / (1 - np.cos(np.radians(18.67)))
    assert (frames.elevation_deg > 30).mean() == pytest.approx(share, abs=0.005)


def test_a_satellite_leaves_the_other_draws_as_they_were():
    ground = lr.simulate(lr.Scenario(nodes=2000))
    assert lr.simulate(lr.Scenario(nodes=2000, satellite=lr.Satellite(doppler=False)))[ground.columns].equals(ground)


@pytest.mark.parametrize(
    ("site", "grids"),
    [
        ({}, 8),
        ({"satellite": lr.Satellite()}, 8),
        ({"satellite": lr.Satellite(doppler=False)}, 8),
        ({"satellite": lr.Satellite(altitude_km=35_786)}, 1),
        ({"cell": lr.Cell(radius_km=1)}, 1),
    ],
)
def test_devices_that_stand_still_to_their_gateway_share_one_grid(site, grids):
    scenario = replace(lr.Scenario(nodes=200), **site)
    assert lr.simulate(scenario).grid.nunique() == grids
    assert lr.simulate(replace(scenario, cell=None, satellite=None)).grid.nunique() == 8
    assert lr.simulate(replace(scenario, grid_per="frame")).grid.nunique() == 8
    assert len(lr.simulate(replace(scenario, family="li-fan-2l"))) == 200
