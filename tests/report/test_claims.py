"""Intervals cover the truth, and each kind of verdict comes out negative where it must."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrfhss_core as lr
from lrfhss_core import report
from lrfhss_core.report.curves import interval

NOT_RUN = "not in this run"


def curve(values, sent=None, name=""):
    """A curve from each load's runs."""
    rows = [(name, load, run, value) for load, runs in values.items() for run, value in enumerate(runs)]
    table = pd.DataFrame(rows, columns=["name", "load", "run", "packets"])
    return report.Curves(table.assign(sent=sent) if sent else table, seed=0).get("packets", name=name)


def line(*heights, loads=(100, 150, 200, 300)):
    """A curve through these heights, each known to within about 1."""
    return curve({load: height + np.array([-1, 1] * 5) for load, height in zip(loads, heights, strict=True)})


def verdict(kind, *arguments, **options):
    claims = report.Claims()
    getattr(claims, kind)("", *arguments, **options)
    return claims.table().verdict.item()


def test_a_resampled_interval_is_students():
    runs = np.random.default_rng(0).normal(100, 10, 12)
    value, *ends = interval(curve({1: runs}).iloc[0])
    assert value == pytest.approx(runs.mean())
    assert ends == pytest.approx(stats.ttest_1samp(runs, 0).confidence_interval())


def test_runs_that_two_curves_share_cancel_in_their_ratio():
    runs = np.array([100.0, 105, 109, 104])
    ratio = curve({1: 2 * runs}) / curve({1: runs})
    assert str(report.describe(ratio.iloc[0], ".2f")) == "2.00 (in every run)"
    assert report.with_band(ratio, "load", "ratio").ratio_low.isna().all()


def test_no_loss_in_any_run_gives_the_poisson_bound_for_pairs():
    value, low, high = interval(curve({1: [20] * 10}, sent=20).iloc[0])
    assert (value, high) == (20, 20)
    assert 20 - low == pytest.approx(2 * -math.log(0.025) / 10, rel=0.03)


@pytest.mark.parametrize(("pairs", "runs"), [(0.02, 10), (0.3, 5), (3, 2), (4, 10), (30, 3)])
def test_intervals_of_losses_and_their_ratios_cover_and_are_never_negative(pairs, runs):
    lost = 2 * np.random.default_rng(1).poisson([[[pairs]], [[2 * pairs]]], (2, 300, runs))
    few, many = (1000 - curve(dict(enumerate(1000 - each)), 1000, name) for name, each in zip("ab", lost, strict=True))
    band, ratio = (report.with_band(each, "load", "y") for each in (few, many / few))
    assert ((band.y_low >= 0) & (band.y_low < band.y_high)).all()
    assert ((band.y_low <= 2 * pairs) & (2 * pairs <= band.y_high)).mean() > 0.9
    assert not (ratio.y_low < 0).any()
    assert ((ratio.y_low > 2) | (ratio.y_high < 2)).mean() < 0.1


def test_a_ratio_to_what_may_be_nothing_has_no_upper_end():
    uncertain = curve({load: [load, 2 * load, 9 * load] for load in np.linspace(1.1, 9, 50)})
    assert (report.with_band(1 / uncertain, "load", "y").y_high == np.inf).all()


def test_a_share_of_the_frames_sent_has_the_interval_of_its_count():
    table = pd.DataFrame({"load": 1, "run": range(5), "sent": 100, "collided": [0, 2, 0, 0, 0]})
    curves = report.Curves(table.eval("lost = collided / sent"), 0)
    assert interval(100 * curves("lost").iloc[0]) == pytest.approx(interval(curves("collided").iloc[0]))


@pytest.mark.parametrize("clock", [lr.Slots(), lr.Airtime(interval_s=12, duration_s=12)])
def test_curves_of_sweeps_have_the_intervals_of_their_summary(clock):
    scenarios = [lr.Scenario(nodes=nodes, clock=clock) for nodes in (5, 300, 3000)]
    results = pd.concat(lr.sweep(scenarios, lr.Gateway(), runs=4, seed=seed) for seed in (0, 1))
    for count in ("packets", "collided"):
        band = report.with_band(report.Curves(results, 0)(count, family="driver", demodulators=None), "nodes", count)
        assert band.to_numpy() == pytest.approx(lr.summarize(results)[band.columns].to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    ("count", "settings", "message"),
    [
        ("packets", {"family": "drvier"}, "no run has family='drvier'; the results have driver, hash"),
        ("packets", {"famly": "driver"}, "famly"),
        ("pakets", {"family": "driver"}, "pakets"),
        ("packets", {"family": "driver", "ocws": 2}, "no run has all of"),
        ("packets", {}, "more than one curve; choose among family, ocws"),
    ],
)
def test_curves_name_a_mistake(count, settings, message):
    scenarios = [lr.Scenario(nodes=5), lr.Scenario(nodes=5, family="hash", ocws=2)]
    results = pd.concat(lr.sweep(each, lr.Gateway(), runs=2, seed=seed) for seed, each in enumerate(scenarios))
    with pytest.raises(ValueError, match=message):
        report.Curves(results, 0)(count, **settings)


def test_a_crossing_is_the_last_one_on_a_log_scale():
    level = curve({load: [5, 5] for load in (1, 10, 100, 1000)})
    wavy = curve({1: [4, 4], 10: [6, 6], 100: [4, 4], 1000: [6, 6]})
    assert report.crossing(wavy, level)[0] == pytest.approx(10**2.5)
    assert math.isnan(report.crossing(level - 1, level)[0])
    assert math.isnan(report.crossing(line(10, 20, 30, 50), line(50, 50, 50, 50))[0])


def test_a_peak_is_never_an_end_of_the_range():
    assert report.peak(line(10, 30, 40, 20)) == 200
    assert report.highest(line(10, 30, 40, 20))[0] == pytest.approx(40)
    for heights in [(10, 20, 30, 40), (40, 30, 20, 10)]:
        assert math.isnan(report.peak(line(*heights)))
        assert verdict("value", 40, report.highest(line(*heights))) == NOT_RUN
    assert verdict("value", 40, report.highest(line(10, 40, 20, loads=(10, 1000, 10_000)))) == NOT_RUN


def test_a_range_counts_only_if_it_was_run():
    assert report.between(line(10, 20, 30, 40), 150, 310).index.tolist() == [150, 200, 300]
    assert report.between(line(10, 20, 30, 40), 150, 400).empty
    assert report.between(line(10, 20, 30, 40), 50, 300).empty
    assert report.between(line(10, 40, loads=(10, 1000)), 10, 1000).empty


def test_a_value():
    measured = line(100, loads=[1]).iloc[0]
    assert [verdict("value", printed, measured) for printed in (100, 105, 120)] == ["holds", "close", "differs"]
    assert verdict("value", 100, 101) == "differs"
    assert verdict("value", 100, curve({1: [60, 140]}).iloc[0]) == "undecided"
    assert verdict("value", 100, curve({1: [50]}).iloc[0]) == "undecided"
    assert verdict("value", 10, report.at(line(10, 10, loads=(1, 100)), 10)) == NOT_RUN


def test_a_claim_replaces_its_earlier_self():
    claims = report.Claims()
    for text, measured in [("a", 2), ("b", 2), ("a", 0)]:
        claims.above(text, measured, 1)
    assert claims.table()[["claim", "verdict"]].to_numpy().tolist() == [["a", "does not hold"], ["b", "holds"]]


def test_a_topic_that_is_started_again_keeps_its_place_and_loses_its_claims():
    claims = report.Claims()
    claims.about("formats").above("gone", 2)
    claims.above("last", 2)
    claims.about("formats").above("new", 2)
    assert claims.table().claim.tolist() == ["new", "last"]


def test_a_comparison():
    measured = line(100, loads=[1]).iloc[0]
    assert [verdict("above", measured, level) for level in (90, 100, 110)] == ["holds", "undecided", "does not hold"]


def test_the_best_needs_all_its_rivals():
    low, middle, high, _ = (row for _, row in line(10, 20, 30, 40).iterrows())
    absent = report.at(curve({}), 100)
    assert verdict("best", high, [low, middle]) == verdict("best", low, [middle, high], lowest=True) == "holds"
    assert verdict("best", middle, [low, high]) == verdict("best", middle, [low, high], lowest=True) == "does not hold"
    assert verdict("best", high, [low, absent]) == verdict("best", high, []) == NOT_RUN


def test_somewhere_and_everywhere():
    rising = line(10, 20, 30, 40)
    somewhere, everywhere = (
        [verdict(kind, rising, level, runs=10) for level in (5, 10, 25, 40, 45)] for kind in ("somewhere", "everywhere")
    )
    assert somewhere == ["holds", "holds", "holds", "undecided", "does not hold"]
    assert everywhere == ["holds", "undecided", "does not hold", "does not hold", "does not hold"]
    assert verdict("somewhere", rising.iloc[:0], runs=10) == verdict("everywhere", rising.iloc[:0], runs=10) == NOT_RUN


@pytest.mark.slow
@pytest.mark.parametrize("runs", [3, 30])
def test_noise_alone_does_not_lead(runs):
    noise = np.random.default_rng(2).normal(1000, 10, (40, 2, 30, runs))
    pairs = [[curve(dict(enumerate(each, 1))) for each in pair] for pair in noise]
    assert sum(verdict("somewhere", one - other, runs=runs) == "holds" for one, other in pairs) <= 4
    assert sum(verdict("overtakes", one, other, runs=runs) == "holds" for one, other in pairs) <= 4


@pytest.mark.parametrize(
    ("heights", "printed", "expected"),
    [
        ((10, 20, 40, 50), None, "holds"),
        ((40, 40, 40, 50), None, "holds"),
        ((10, 10, 20, 20), None, "does not hold"),
        ((50, 40, 20, 10), None, "does not hold"),
        ((30, 30, 30, 30), None, "does not hold"),
        ((10, 20, 20, 30.1), None, "undecided"),
        ((10, 20, 40, 50), 173, "holds"),
        ((10, 20, 40, 50), 250, "differs"),
        ((10, 10, 20, 20), 173, "differs"),
        ((10, 10, 20, 20), 1000, NOT_RUN),
    ],
)
def test_overtaking(heights, printed, expected):
    other = line(30, 30, 30, 30) if heights[0] == 30 else 30 + 0 * line(30, 30, 30, 30)
    assert verdict("overtakes", line(*heights), other, printed, runs=10) == expected


def test_the_runs_may_be_given_once_and_are_needed():
    claims = report.Claims(runs=10)
    claims.everywhere("", line(10, 20, 30, 40), 5)
    assert claims.table().verdict.item() == "holds"
    with pytest.raises(ValueError, match="runs=0"):
        verdict("everywhere", line(10, 20, 30, 40), 5)


def test_a_crossing_between_distant_loads_is_not_judged():
    rising, level = (line(*heights, loads=(100, 1000)) for heights in [(10, 50), (30, 30)])
    assert verdict("overtakes", rising, level, 150, runs=10) == NOT_RUN
    assert verdict("overtakes", rising, curve({}), runs=10) == NOT_RUN
