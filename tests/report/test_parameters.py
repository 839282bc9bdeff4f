import math

import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell

import lrfhss_core as lr
from lrfhss_core import report
from lrfhss_core.report.mistyped import check_cell
from lrfhss_core.report.parameters import _CHECKS


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("runs", "1e3", 1000),
        ("runs", np.int64(5), 5),
        ("demodulators", 250, [250]),
        ("demodulators", "[1000, 100]", [100, 1000]),
        ("nodes", "500:1500:500", [500, 1000, 1500]),
        ("nodes", "500 to 1500 by 500", [500, 1000, 1500]),
        ("sync_word", "0x12AD101B", 0x12AD101B),
        ("data_rates", "dr10", ["DR10"]),
        ("families", "Driver, hash", ["driver", "hash"]),
    ],
)
def test_parameters_are_converted(name, given, meant):
    assert vars(report.parameters(**{name: given})) == {name: meant}


@pytest.mark.parametrize("name", _CHECKS)
def test_unusable_parameters_are_refused_by_name(name):
    unusable = [math.nan, "", [], {}, True, -1e3 - 0.5, "\0", np.array(-2.5)]
    for value in (
        unusable
        if name.endswith(("_dir", "_file", "recording"))
        else [*unusable, -1000, 10**400, "many", "1:9:0", "1,500"]
    ):
        with pytest.raises((ValueError, TypeError), match=name):
            report.parameters(**{name: value})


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
    with pytest.raises(ValueError, match=r"/unit\.csv.*family_unit"):
        report.families_for(p, lr.Band(280, 8), 34, [])


@pytest.mark.parametrize("text", ["1.000", "500,2.000", "1.000.000"])
def test_a_point_between_thousands_is_refused(text):
    with pytest.raises(ValueError, match="ambiguous"):
        report.parameters(nodes=text)


@pytest.mark.parametrize(
    ("cell", "given", "message"),
    [
        ("# Parameters\ndemodulators = 39010", {"demodulators": 39010}, "YAML reads 10:50:10"),
        ("# Parameters\nnodes = 1.0", {"nodes": 1.0}, "write 1 or 1000"),
        ("nodes = [500, 2.000]", {"nodes": [500, 2.0]}, "write 2 or 2000"),
        ("# Parameters\ncolour = 1", {"nodes": 1}, "no parameter 'colour'"),
        ("demodulators = 1\ndemodulator = 2", {"demodulators": 1}, "did you mean 'demodulators'"),
    ],
)
def test_what_was_misread_on_the_way_stops_the_notebook(cell, given, message):
    with pytest.raises(ValueError, match=message):
        check_cell(cell, given)


@pytest.mark.filterwarnings("error")
def test_ordinary_numbers_pass_and_doubtful_ones_warn():
    for nodes in [*range(100, 250_000, 100), [39010], 1e3]:
        check_cell(f"# Parameters\nnodes = {nodes}", {"nodes": nodes})
    with pytest.warns(UserWarning, match="1:49:10"):
        check_cell("# Parameters\nnodes = 6550", {"nodes": 6550})


def test_a_refusal_is_one_sentence_and_a_fault_keeps_its_traceback(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shell = InteractiveShell(colors="nocolor")
    monkeypatch.setattr("lrfhss_core.report.errors.get_ipython", lambda: shell)
    capsys.readouterr()
    assert not shell.run_cell("from lrfhss_core import report; report.parameters(runs='many')").success
    assert capsys.readouterr().out == "TypeError: runs must be a whole number from 2 to 10000, not 'many'\n"
    assert not shell.run_cell("int('many')").success
    assert "Traceback" in capsys.readouterr().out


def test_the_manual_has_every_parameter_and_every_public_name(root):
    page = (root / "docs/notebooks.md").read_text("utf-8")
    assert not [name for name in (*_CHECKS, *report.__all__) if f"`{name}`" not in page]


def test_a_sample_rate_may_be_written_as_for_the_modems_command():
    assert report.parameters(sample_rate_hz="500k").sample_rate_hz == 500_000
    with pytest.raises(ValueError, match="sample_rate_hz"):
        report.parameters(sample_rate_hz="500")
