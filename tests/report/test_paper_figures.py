"""Figures 7 to 11 draw the numbers that are saved beside them, also after a reader has edited the seaborn call."""

from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import seaborn as sns
from matplotlib.colors import to_hex

import lrfhss_core as lr
from lrfhss_core import report

pytestmark = pytest.mark.filterwarnings("ignore:The figure layout has changed to tight")
ROOT = Path(__file__).parents[2]
FEW = {"runs": 2, "nodes": [790, 1599, 2442], "demodulators": [100]}
OWN = [lr.Family(name, lr.make_family("hash").hops[:size], unit="position") for name, size in {"a": 9, "m": 40}.items()]
SMALL = {
    "02": {"runs": 2},
    "03": {"runs": 2, "nodes": [5000, 9000, 14_000], "data_rates": "DR9", "families": [*OWN, "li-fan-2l-4x"]},
    "04": FEW | {"data_rates": "DR8", "demodulators": [100, 1000]},
    "05": FEW,
}
# For each figure: its x and y, the column that chooses the panel, and the one that chooses the dashes.
COLUMNS = {
    "fig07a": ("length", "mean_max", "band", "family"),
    "fig07b": ("length", "mean_cross", "band", "family"),
    "fig08": ("nodes", "relative", "data_rate", "family"),
    "fig09": ("load", "payloads", "demodulators", "receiver"),
    "fig10": ("sent_kB", "kB", "data_rate", "curve"),
    "fig11": ("sent_kB", "kB", "data_rate", "curve"),
}


@pytest.fixture(scope="module")
def draw(tmp_path_factory):
    """Run a notebook's cell after these edits, and give what it would save. The cells above it run only once."""
    saved = []

    @cache
    def start(number):
        (path,) = ROOT.glob(f"notebooks/{number}_*.ipynb")
        cells = {cell.id: cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"}
        names = {}
        exec(cells.pop("parameters"), names)
        names |= SMALL[number] | {"output_dir": tmp_path_factory.mktemp(number)}
        return cells, names, set()

    def run(number, cell_id, edits):
        cells, names, done = start(number)
        for above in list(cells)[: list(cells).index(cell_id)]:
            if above not in done and "sns.relplot" not in cells[above]:
                exec(cells[above], names)
                done.add(above)
        source = cells[cell_id]
        for old, new in edits.items():
            assert old in source
            source = source.replace(old, new)
        exec(source, names)
        plt.close("all")
        return saved[-1]

    with plt.rc_context(), pd.option_context("display.width", 80), pytest.MonkeyPatch.context() as patch:
        patch.setattr(report.Output, "figure", lambda _, name, grid, table, caption: saved.append((name, grid, table)))
        yield run


def legend_of(grid):
    (legend,) = grid.figure.legends
    return {text.get_text(): sample for text, sample in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def points_of(table, x, y):
    """The finite points, rounded."""
    points = table[[x, y]].to_numpy(float)
    return as_set(points[np.isfinite(points).all(axis=1)])


def as_set(points):
    return set(map(tuple, np.round(np.asarray(points, float), 9)))


def filled_shapes(ax, colour):
    """The corners of each band, and the places of each set of marks, that have this colour."""
    for shape in ax.collections:
        if len(shape.get_facecolor()) and to_hex(shape.get_facecolor()[0]) == colour:
            yield as_set(shape.get_offsets())
            yield as_set([corner for path in shape.get_paths() for corner in path.vertices])


def assert_drawn(grid, numbers, x, y, facets, hue, style):
    """Each curve is in the panel that is titled for it, with line, band and marks as its legend entries say."""
    legend = legend_of(grid)
    assert numbers.authors.count()
    for _, curve in numbers.groupby(list({*facets, hue, style})):
        first = curve.iloc[0]
        wanted = {str(first[name]) for name in facets}
        ax = next(ax for ax in grid.axes.flat if wanted <= set(ax.get_title().replace(" = ", ", ").split(", ")))
        colour = to_hex(legend[first[hue]].get_color())
        dashes = legend[first[style]]._unscaled_dash_pattern
        lines = [line for line in ax.lines if to_hex(line.get_color()) == colour]
        assert points_of(curve, x, y) in [
            as_set(line.get_xydata()) for line in lines if line._unscaled_dash_pattern == dashes
        ]
        bounded = curve[np.isfinite(curve[f"{y}_high"])]
        band = points_of(bounded, x, f"{y}_low") | points_of(bounded, x, f"{y}_high")
        for expected in (band, points_of(curve, x, "authors")):
            assert not expected or expected in filled_shapes(ax, colour)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "cell_id", "start"),
    [
        ("02", "figure-7a", "fig07a"),
        ("02", "figure-7b", "fig07b"),
        ("03", "figure-8", "fig08"),
        ("04", "figure-9", "fig09"),
        ("05", "figure-10", "fig10"),
        ("05", "figure-11", "fig11"),
    ],
)
def test_a_figure_draws_its_numbers(draw, number, cell_id, start):
    name, grid, numbers = draw(number, cell_id, {})
    x, y, panel, style = COLUMNS[start]
    assert name.startswith(start)
    assert_drawn(grid, numbers, x, y, [panel], "family", style)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "cell_id", "start", "facet"),
    [
        ("03", "figure-8", "fig08", {'row="loads"': 'row="family"'}),
        ("04", "figure-9", "fig09", {'col="demodulators"': 'col="demodulators", row="family"'}),
    ],
)
def test_another_palette_and_another_facet_leave_the_figure_true(draw, number, cell_id, start, facet):
    _, grid, numbers = draw(number, cell_id, facet | {"palette=colours": 'palette="Set2"'})
    x, y, panel, style = COLUMNS[start]
    families = numbers.family.unique()
    assert len(grid.axes) == len(families)
    colours = [to_hex(legend_of(grid)[family].get_color()) for family in families]
    assert colours == list(sns.color_palette("Set2", len(families)).as_hex())
    assert_drawn(grid, numbers, x, y, [panel, "family"], "family", style)


@pytest.mark.slow
def test_the_gain_of_figure_9_stays_with_its_curve_when_hue_and_style_are_swapped(draw):
    edits = {'hue="family"': 'hue="receiver"', 'style="receiver"': 'style="family", row="family"'}
    _, grid, numbers = draw("04", "figure-9", edits)
    assert_drawn(grid, numbers, "load", "payloads", ["demodulators", "family"], "receiver", "family")

    (ax,) = (ax for ax in grid.axes.flat if ax.containers)
    assert ax.get_title() == "driver, demodulators = 100"
    (bar,) = ax.containers[0].lines[2]
    ends = numbers.query("family == 'driver' and demodulators == 100 and load == 790").set_index("receiver").payloads
    assert bar.get_segments()[0].tolist() == [[790, ends["plain"]], [790, ends["early rules"]]]
    assert to_hex(bar.get_color()) == to_hex(legend_of(grid)["early rules"].get_color())
    assert f"×{ends['early rules'] / ends['plain']:.1f} for driver" in legend_of(grid)


@pytest.mark.slow
def test_families_of_ones_own_are_solid_and_shift_no_dashes(draw):
    legend = legend_of(draw("03", "figure-8", {})[1])
    assert [legend[name].get_linestyle() for name in ("a", "m", "driver")] == ["-"] * 3
    assert tuple(legend["li-fan-2l-4x"]._unscaled_dash_pattern[1]) == report.FAMILY_DASHES["li-fan-2l-4x"]


@pytest.mark.parametrize("start", COLUMNS)
def test_the_authors_points_lie_on_the_stored_curves(start):
    marked = pd.concat(map(pd.read_csv, ROOT.glob(f"figures/{start}*.csv"))).dropna(subset="authors")
    assert len(marked) >= 16
    assert marked.source.str.fullmatch(r"\S+\.csv@[0-9a-f]{7}").all()
    assert marked[COLUMNS[start][1]].to_numpy() == pytest.approx(marked.authors.to_numpy(), rel=0.1)
