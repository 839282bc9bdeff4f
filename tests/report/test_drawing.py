import math
from itertools import pairwise

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import seaborn as sns
from matplotlib.colors import to_hex, to_rgb

from lrfhss_core import report

AXES = ("load", "load"), ("packets", "packets")


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    with plt.rc_context(), pd.option_context("display.width", 80, "display.max_columns", 0, "display.max_colwidth", 50):
        yield report.Output(str(tmp_path))
    plt.close("all")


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


def curves_in(ax):
    return [line for line in ax.lines if len(line.get_xdata())]


def pools(count):
    rows = [("driver", size, load, size * load) for size in range(1, count + 1) for load in (1, 2, 3, 4)]
    table = pd.DataFrame(rows, columns=["family", "demodulators", "load", "packets"])
    return report.plot_curves(table, ("load", "load"), ("packets", "packets"), style="demodulators")


def test_each_of_eight_pools_has_its_own_dashes_and_legend_entry():
    figure = pools(8)
    pool_labels = [f"demodulators = {size}" for size in range(1, 9)]
    plt.close(figure)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["driver", *pool_labels]
    assert len({str(line._dash_pattern) for line in curves_in(figure.axes[0])}) == 8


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


@pytest.mark.parametrize("scale", ["log", "linear"])
@pytest.mark.parametrize("loads", [range(500, 5001, 500), [1000, 1100, 1200], [10, 10**5], range(10**5, 10**6, 10**5)])
def test_tick_labels_do_not_touch(scale, loads):
    table = pd.DataFrame(
        [("driver", pool, load, 1) for pool in "abc" for load in loads], columns=["family", "pool", "load", "packets"]
    )
    figure = report.plot_curves(table, *AXES, panels=("pool", "{}"), xscale=scale)
    figure.draw_without_rendering()
    low, high = (ax := figure.axes[0]).get_xlim()
    labels = [
        each for each in ax.get_xticklabels(which="both") if each.get_text() and low <= each.get_position()[0] <= high
    ]
    boxes = sorted((label.get_window_extent() for label in labels), key=lambda box: box.x0)
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize("style", [None, "family"])
def test_curves_that_coincide_have_their_own_markers_in_their_own_places(style):
    table = pd.DataFrame(
        [(name, load, load) for name in report.FAMILY_NAMES for load in range(20)],
        columns=["family", "load", "packets"],
    )
    figure = report.plot_curves(table, *AXES, style=style)
    lines = curves_in(figure.axes[0])
    assert len({line.get_marker() for line in lines}) == len({line.get_markevery() for line in lines}) == 8
    assert len({str(line._dash_pattern) for line in lines}) == 8
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(report.FAMILY_NAMES)


@pytest.mark.slow
def test_a_users_text_is_drawn_as_it_is(out):
    names = ["US$ 5% to US$ 10%", "_mine"]
    table = pd.DataFrame({"family": names, "load": 1, "packets": 1, "packets_low": 0, "packets_high": 2})
    figure = report.plot_curves(table, *AXES, panels=("family", "{}"))
    out.figure("curves", figure, table)
    report.plot_intervals(table, "family", AXES[1], "family").draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names


def two_families():
    rows = [
        (pool, family, load, pool + size * load)
        for pool in (100, 1000)
        for family, size in {"driver": 1, "hash": 3}.items()
        for load in (50, 10, 20, 40, 30)
    ]
    table = pd.DataFrame(rows, columns=["pool", "family", "load", "packets"])
    return table.eval("packets_low = packets - 2").eval("packets_high = packets + 1")


def test_each_curve_and_band_is_drawn_in_its_panel_and_colour():
    figure = report.plot_curves(two_families(), *AXES, panels=("pool", "{} demodulators"))
    for ax, pool in zip(figure.axes, (100, 1000), strict=True):
        assert ax.get_title() == f"{pool} demodulators"
        expected = [("#0072b2", 1), ("#56b4e9", 3)]
        for line, band, (colour, size) in zip(curves_in(ax), ax.collections, expected, strict=True):
            points = [(load, pool + size * load) for load in (10, 20, 30, 40, 50)]
            assert list(map(tuple, line.get_xydata())) == points
            assert set(map(tuple, band.get_paths()[0].vertices)) == {(x, y + d) for x, y in points for d in (-2, 1)}
            assert to_hex(line.get_color()) == to_hex(band.get_facecolor()[0]) == colour


def test_a_measurement_is_drawn_in_its_row_with_its_interval():
    (ax,) = report.plot_intervals(two_families().query("load == 10 and pool == 100"), "family", AXES[1], "pool").axes
    bars, points = ax.collections
    assert [label.get_text() for label in ax.get_yticklabels()] == ["driver", "hash"]
    assert points.get_offsets().tolist() == [[110, 0], [130, 1]]
    assert [bar.tolist() for bar in bars.get_segments()] == [[[108, 0], [111, 0]], [[128, 1], [131, 1]]]


def test_a_figure_of_one_column_has_its_panels_one_above_another(tmp_path):
    out = report.Output(tmp_path, figure_width=3.5)
    out.figure("narrow", figure := report.plot_curves(two_families(), *AXES, panels=("pool", "{}")), two_families())
    upper, lower = (ax.get_position() for ax in figure.axes)
    assert upper.y0 > lower.y1
    assert upper.width > 0.7
    assert plt.imread(tmp_path / "narrow.png").shape[1] == 3.5 * 200


def twins():
    """Four curves whose points are all the same, so that only their intervals and marks tell them apart."""
    widths = {("hash", 1000): 1, ("hash", 50): 2, ("driver", 1000): 3, ("driver", 50): 4}
    table = pd.DataFrame(
        {"family": family, "pool": pool, "load": load, "packets": load, "width": width}
        for (family, pool), width in widths.items()
        for load in (50, 10, 20, 40, 30)
    )
    table["packets_low"] = table.packets - table.width
    table["packets_high"] = table.packets + table.width
    table["authors"] = (100 * table.width).where(table.load == 20)
    return table


def legend_colours(figure):
    (legend,) = figure.legends
    samples = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): to_hex(sample.get_color()) for text, sample in samples if hasattr(sample, "get_color")}


BY_FAMILY = {1: "hash", 2: "hash", 3: "driver", 4: "driver"}
BY_POOL = {1: "pool = 1000", 2: "pool = 50", 3: "pool = 1000", 4: "pool = 50"}


@pytest.mark.parametrize(
    ("call", "entries", "titles", "widths"),
    [
        ({"hue": "family", "style": "pool", "palette": "Set2"}, BY_FAMILY, None, [1, 2, 3, 4]),
        ({"hue": "pool", "size": "family", "hue_norm": (0, 2000)}, BY_POOL, None, [1, 2, 3, 4]),
        ({"hue": "pool", "style": "pool", "row": "family"}, BY_POOL, BY_FAMILY, [1, 2, 3, 4]),
        ({"hue": "family", "hue_order": ["driver"], "col": "pool", "col_wrap": 1}, BY_FAMILY, BY_POOL, [3, 4]),
    ],
)
def test_bands_and_marks_follow_the_seaborn_call(call, entries, titles, widths):
    grid = sns.relplot(twins(), kind="line", x="load", y="packets", estimator=None, **call)
    grid.refline(y=1, label="one")
    report.add_bands(grid)
    report.fit_to_page(grid)

    colours = legend_colours(grid.figure)
    assert "one" in colours
    found = []
    for ax in grid.axes.flat:
        shapes = [each for each in ax.collections if not each.get_label().startswith("the authors")]
        for band, mark in zip(shapes[::2], shapes[1::2], strict=True):
            width = band.get_paths()[0].vertices[:, 1].max() - 50
            found.append(width)
            assert mark.get_offsets().tolist() == [[20, 100 * width]]
            assert to_hex(band.get_facecolor()[0]) == to_hex(mark.get_facecolor()[0]) == colours[entries[width]]
            assert ax.get_title() == (titles[width] if titles else "")
    assert sorted(found) == widths


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"hue": "family"}, "rows that differ in pool"),
        ({"hue": "family", "style": "pool", "legend": False}, "keep seaborn's legend"),
        ({"hue": "width", "legend": "brief"}, "legend='full'"),
    ],
)
def test_a_line_that_is_no_curve_of_the_table_gets_no_band(call, message):
    table = twins().replace({"width": {4: 37}})
    grid = sns.relplot(table, kind="line", x="load", y="packets", errorbar=None, **call)
    with pytest.raises(ValueError, match=message):
        report.add_bands(grid)


def test_families_of_ones_own_take_no_colour_that_is_near_a_papers():
    colours = report.palette(["mine", *report.FAMILY_NAMES, "yours"])
    assert report.palette(report.FAMILY_NAMES).items() <= colours.items()
    for own in ("mine", "yours"):
        distances = [math.dist(to_rgb(colours[own]), to_rgb(colours[name])) for name in colours if name != own]
        assert min(distances) > 0.45
