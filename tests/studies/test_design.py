from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core.plan import plan_of
from lrfhss_core.studies.design import leaders
from lrfhss_core.studies.shapes import uneven_families

EARLY = lr.Gateway(demodulators=1000, early_decode=True, early_drop=True, header_drop=True)
REAL = lr.Scenario(nodes=90_000, payload_bytes=12, ocws=1, clock=lr.Airtime())


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr("lrfhss_core.studies.design._ROUNDS", ((24, 1e3), (8, 1e3)))


def assert_compliant(family, scenario):
    scenario = replace(scenario, family=family)
    every = pd.DataFrame({"sequence": range(len(family.hops))}).assign(start=0, ocw=0, grid=0)
    hops = lr.hop_table(scenario, every).eval("ticks = end - start")
    airtime = hops.groupby("obw").ticks.sum()
    assert family.unit == "position"
    assert len(airtime) == family.band.grid_size
    assert np.abs(airtime / airtime.mean() - 1).max() <= 0.2
    assert (hops.groupby("frame").obw.diff() != 0).all()


@pytest.mark.slow
def test_a_design_beats_both_of_the_papers_on_other_seeds():
    scenario = lr.Scenario(nodes=2000, data_rate="DR9")
    family = lr.design_family(scenario, EARLY)
    assert_compliant(family, scenario)
    results = lr.sweep(
        [replace(scenario, family=each) for each in (family, "driver", "li-fan-2l")], EARLY, runs=50, seed=9
    )
    ours, *theirs = lr.summarize(results).packets
    assert ours > 1.2 * max(theirs)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("clock", [lr.Slots(), lr.Airtime(interval_s=10, duration_s=20)], ids=["slots", "airtime"])
@pytest.mark.parametrize(
    ("obws", "grids", "headers", "payload_bytes", "size"),
    [
        (80, 8, 3, 58, 384),
        (280, 8, 0, 20, 64),
        (688, 8, 2, 10, 512),
        (3120, 52, 3, 1, 384),
        (3224, 8, 4, 30, 384),
        (280, 8, 1, 58, 20),
    ],
)
def test_a_design_is_compliant_in_any_band(obws, grids, headers, payload_bytes, size, clock):
    rate = lr.DataRate(lr.Band(obws, grids), "1/3", headers)
    scenario = lr.Scenario(nodes=1500, data_rate=rate, payload_bytes=payload_bytes, clock=clock)
    family = lr.design_family(scenario, EARLY, size=size)
    assert len(family.hops) == size
    assert_compliant(family, scenario)


@pytest.mark.usefixtures("short_search")
def test_a_seed_fixes_the_design_of_a_mix_too():
    mix = lr.Mix({"slow": REAL, "fast": replace(REAL, data_rate="DR9")})
    first, again, other = (lr.design_family(mix, EARLY, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.usefixtures("short_search")
def test_too_few_sequences_to_be_even_are_refused():
    with pytest.raises(ValueError, match="more sequences"):
        lr.design_family(lr.Scenario(nodes=100), EARLY, size=1)


@pytest.mark.parametrize("copies", [1, 2])
def test_giving_up_hopeless_families_leaves_the_ranking_of_a_full_sweep(copies):
    scenario = replace(REAL, nodes=40_000, copies=copies, clock=lr.Airtime(duration_s=10))
    rng, widths = np.random.default_rng(0), [*range(8, 36, 2), 35, 35, 35]
    families = [lr.Family("any", rng.integers(width, size=(60 + width % 2, 12)), unit="position") for width in widths]
    results = lr.sweep([replace(scenario, family=each) for each in families], EARLY, runs=24, seed=3)
    totals = results.groupby("scenario")["packets" if copies == 1 else "delivered"].sum()
    expected = totals.sort_values(ascending=False, kind="stable").index[:3].tolist()
    assert leaders(plan_of(scenario), families, 3, EARLY, range(24), seed=3) == expected


@pytest.mark.parametrize(("hops", "headers", "size", "positions"), [(34, 3, 384, 35), (2, 0, 1, 3), (41, 4, 512, 86)])
def test_every_family_fits_the_frame_and_the_grid_and_never_stays(hops, headers, size, positions):
    tables = np.array(list(uneven_families(hops, headers, size, positions, np.random.default_rng(0).random)))
    assert tables.shape[1:] == (size, hops)
    assert 0 <= tables.min() <= tables.max() < positions
    assert np.diff(tables).all()


@pytest.mark.slow
def test_under_heavy_load_a_design_for_recovery_beats_the_driver():
    """Only the first round of the search, with no family of the evolved kind."""
    scenario, gateway = lr.Scenario(nodes=900, ocws=1), lr.Gateway(allocate="header", recover=True)
    with patch("lrfhss_core.studies.design._ROUNDS", [(0, 1)]):
        family = lr.design_family(scenario, gateway)
    results = lr.sweep([scenario, lr.Scenario(nodes=900, ocws=1, family=family)], gateway, runs=5, workers=1)
    driver, designed = results.groupby("scenario").packets.mean()
    assert designed > 2 * driver
