import math

import numpy as np
import pytest

import lrfhss_core as lr
from lrfhss_core import report
from lrfhss_core.report.parameters import check_injected


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("runs", "1e3", 1000),
        ("runs", np.int64(5), 5),
        ("demodulators", 250, [250]),
        ("demodulators", "[1000, 100]", [100, 1000]),
        ("nodes", "(500, 1000)", [500, 1000]),
        ("nodes", "(500,)", [500]),
        ("nodes", (1000, 500), [500, 1000]),
        ("nodes", "100,200,400", [100, 200, 400]),
        ("nodes", "[100,250]", [100, 250]),
        ("data_rates", "('DR8', 'DR9')", ["DR8", "DR9"]),
        ("nodes", "500:1500:500", [500, 1000, 1500]),
        ("nodes", "500 to 1500 by 500", [500, 1000, 1500]),
        ("sync_word", "0x12AD101B", 0x12AD101B),
        ("sample_rate_hz", "500k", 500_000),
        ("data_rates", "dr10", ["DR10"]),
        ("families", "Driver, hash", ["driver", "hash"]),
    ],
)
def test_parameters_are_converted(name, given, meant):
    assert vars(report.parameters(**{name: given})) == {name: meant}


@pytest.mark.parametrize("name", ["seed", "runs", "nodes", "families", "data_rates", "loss_db", "hours", "sync_word"])
def test_what_cannot_be_converted_is_refused_by_name(name):
    for value in [math.nan, "", [], {}, True, "\0", np.array(-2.5), "many", "1:9:0", "1,500"]:
        with pytest.raises((ValueError, TypeError), match=name):
            report.parameters(**{name: value})


def test_a_range_is_left_to_the_library_and_an_unknown_name_passes():
    assert vars(report.parameters(capture_db="-3", label="007")) == {"capture_db": -3, "label": "007"}


def test_a_users_family_is_drawn_beside_the_papers(tmp_path):
    np.savetxt(path := tmp_path / "driver, mine.csv", lr.make_family("hash", length=34).hops[5:9], "%d")
    p = report.parameters(families=str(path), family_unit="position")
    assert [family.name for family in report.families_for(p, lr.Band(280, 8), 34, ["driver"])] == [
        "driver",
        "driver, mine",
    ]


def test_a_file_without_a_unit_asks_for_the_notebooks_parameter(tmp_path):
    np.savetxt(path := tmp_path / "unit.csv", lr.make_family("hash", length=34).hops[5:9], "%d")
    p = report.parameters(families=str(path), family_unit=None)
    with pytest.raises(ValueError, match=r"(?s)/unit\.csv.*family_unit"):
        report.families_for(p, lr.Band(280, 8), 34, [])


@pytest.mark.parametrize("value", ["1.000", "500,2.000", 1.0, [500, 250.000]])
def test_a_point_between_thousands_is_refused(value):
    with pytest.raises(ValueError, match="ambiguous"):
        report.parameters(nodes=value)


@pytest.mark.parametrize("value", ["100,000", "120,500", "1,234,567", "10,000,000", "[5,000, 10,000]"])
def test_a_comma_between_thousands_is_refused(value):
    with pytest.raises(ValueError, match="nodes"):
        report.parameters(nodes=value)


def test_a_folder_that_may_have_lost_its_underscores_is_refused():
    assert report.parameters(output_dir=2026).output_dir.name == "2026"
    with pytest.raises(ValueError, match=r"20261001: write \./"):
        report.parameters(output_dir=2026_10_01)


@pytest.mark.parametrize(
    ("cell", "given", "message"),
    [
        ("# Parameters\ndemodulators = 39010", {"demodulators": 39010}, "YAML reads 10:50:10"),
        ("# Parameters\nnodes = 6610", {"nodes": 6610}, "YAML reads 1:50:10"),
        ("# Parameters\ncolour = 1", {"nodes": 1}, "no parameter 'colour'"),
        ("# Parameters\ndemodulator = 2", {"demodulators": 1}, "did you mean 'demodulators'"),
    ],
)
def test_what_was_misread_on_the_way_stops_the_notebook(cell, given, message):
    with pytest.raises(ValueError, match=message):
        check_injected(cell, given)


def test_papermill_may_add_its_paths():
    check_injected('# Parameters\nPAPERMILL_INPUT_PATH = "a"\nPAPERMILL_OUTPUT_PATH = "b"\nruns = 2', {"runs": 2})


def test_round_numbers_pass():
    for nodes in [*range(100, 250_000, 100), [39010], 1e3]:
        check_injected(f"# Parameters\nnodes = {nodes}", {"nodes": nodes})
        assert report.parameters(nodes=nodes).nodes == np.ravel(nodes).tolist()


def test_the_manual_has_every_public_name(root):
    page = (root / "docs/notebooks.md").read_text("utf-8")
    assert not [name for name in report.__all__ if f"`{name}`" not in page]
