import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrfhss_core as lr
from lrfhss_core import report
from lrfhss_core.report.claims import interval
from lrfhss_core.report.explorer import picture
from lrfhss_core.report.parameters import _CHECKS


def curve(values):
    """A curve from each load's runs."""
    rows = [(load, run, value) for load, runs in values.items() for run, value in enumerate(runs)]
    return report.Curves(pd.DataFrame(rows, columns=["load", "run", "packets"]), seed=0)("packets")


def test_a_resampled_interval_is_about_students():
    runs = np.random.default_rng(0).normal(100, 10, 12)
    value, *ends = interval(curve({1: runs}).iloc[0])
    assert value == pytest.approx(runs.mean())
    assert ends == pytest.approx(stats.ttest_1samp(runs, 0).confidence_interval(), abs=0.7)


def test_runs_that_two_curves_share_cancel_in_their_ratio():
    runs = np.array([1.0, 5, 9, 4])
    assert interval((curve({1: 2 * runs}) / curve({1: runs})).iloc[0]) == pytest.approx((2, 2, 2))


def test_a_crossing_is_the_last_one_on_a_log_scale():
    level = curve({load: [5, 5] for load in (1, 10, 100, 1000)})
    assert report.crossing(curve({1: [4, 4], 10: [6, 6], 100: [4, 4], 1000: [6, 6]}), level)[0] == pytest.approx(
        10**2.5
    )
    assert math.isnan(report.crossing(level - 1, level)[0])


def test_verdicts_follow_the_measurement():
    claims, measured = report.Claims(), curve({1: [99, 101] * 10}).iloc[0]
    for printed in (100, 105, 120):
        claims.value("", printed, measured)
    for level in (90, 100, 110):
        claims.above("", measured, level)
    claims.value("", 1, report.at(curve({1: [1, 2], 100: [1, 2]}), 10))
    assert claims.table().verdict.tolist() == [
        "holds",
        "close",
        "differs",
        "holds",
        "undecided",
        "does not hold",
        "not in this run",
    ]


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("runs", "1e3", 1000),
        ("runs", np.int64(5), 5),
        ("demodulators", 250, [250]),
        ("demodulators", "[1000, 100]", [100, 1000]),
        ("nodes", "500:1500:500", [500, 1000, 1500]),
        ("data_rates", "dr10", ["DR10"]),
        ("families", "Driver, hash", ["driver", "hash"]),
    ],
)
def test_parameters_are_converted(name, given, meant):
    assert vars(report.parameters(**{name: given})) == {name: meant}


@pytest.mark.parametrize("name", _CHECKS)
def test_unusable_parameters_are_refused_by_name(name):
    unusable = [math.nan, "", [], {}, True, -1.5, "\0", np.array(-2.5)]
    for value in unusable if name == "output_dir" else [*unusable, -1, 10**400, "many", "1:9:0", "1,500"]:
        with pytest.raises((ValueError, TypeError), match=name):
            report.parameters(**{name: value})


def test_a_users_family_is_drawn_beside_the_papers(tmp_path):
    np.savetxt(path := tmp_path / "driver, mine.csv", lr.make_family("hash", length=34).hops[5:9], "%d")
    p = report.parameters(families=str(path), family_unit="position")
    assert [family.name for family in report.families_for(p, lr.Band(280, 8), 34, ["driver"])] == [
        "driver",
        "driver, mine",
    ]


def test_a_steady_state_keeps_the_frames_a_second():
    burst = lr.Scenario(nodes=1000)
    scenarios = [burst, report.steady_state(burst), report.steady_state(burst, real_clock=True)]
    results = report.sweep_named(scenarios, {"plain": lr.Gateway()}, runs=1)
    assert results.load.tolist() == [1000] * 3
    assert results.sent.tolist() == pytest.approx([1000] * 3, rel=0.02)


def test_the_explorers_picture_follows_its_settings():
    scenario = lr.Scenario(nodes=8000, payload_bytes=10, ocws=1, clock=lr.Airtime())
    (few, said), (many, _) = (picture(scenario, lr.Gateway(demodulators=size), 20_000, 0) for size in (1, 100))
    assert few.startswith(b"\x89PNG")
    assert few != many
    # One demodulator under 12 erlangs serves a thirteenth of the frames.
    assert float(said.split(": ")[1].split("%")[0]) == pytest.approx(100 / 13, abs=1)


@pytest.mark.parametrize(
    ("change", "yscale", "drawn"),
    [
        ([1, 2], "log", ("log", "log")),
        ([0, -5], "linear", ("log", "linear")),
        ([0, 0], "log", ("linear", "linear")),
        ([math.nan, math.nan], "linear", ("linear", "linear")),
    ],
)
def test_a_log_axis_gives_way_only_when_there_is_nothing_to_draw(change, yscale, drawn):
    table = pd.DataFrame({"family": "driver", "load": [10, 1000], "change": change})
    figure = report.plot_curves(table, ("load", "load"), ("change", "change"), xscale="log", yscale=yscale)
    figure.canvas.draw()
    plt.close(figure)
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == drawn


def pools(count):
    rows = [("driver", size, load, size * load) for size in range(1, count + 1) for load in (1, 2, 3, 4)]
    table = pd.DataFrame(rows, columns=["family", "demodulators", "load", "packets"])
    return report.plot_curves(table, ("load", "load"), ("packets", "packets"), style="demodulators")


def test_each_of_eight_pools_has_its_own_dashes_and_legend_entry():
    figure = pools(8)
    plt.close(figure)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["driver", *"12345678"]
    assert len({str(line._dash_pattern) for line in figure.axes[0].lines}) == 8


def test_more_styles_than_can_be_told_apart_are_refused():
    with pytest.raises(ValueError, match=r"demodulators has 9 values.*at most 8"):
        pools(9)


def test_a_long_legend_stays_on_the_page():
    figure = plt.figure(figsize=(7, 3))
    report.legend(figure, {f"{100 * size} demodulators": {} for size in range(1, 11)}, "lower center")
    plt.close(figure)
    (drawn,) = figure.legends
    assert len(drawn.get_texts()) == 10
    assert drawn.get_window_extent().width <= figure.bbox.width
