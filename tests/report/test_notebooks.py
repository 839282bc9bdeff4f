"""The notebooks' parameters. nbval checks their results at the defaults."""

import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import lrfhss_core as lr
from lrfhss_core.report.runner import notebooks

NOTEBOOKS = {path.name[:2]: path for path in notebooks()}


def run(number, folder, **parameters):
    return papermill.execute_notebook(NOTEBOOKS[number], None, parameters, cwd=folder, progress_bar=False)


@pytest.mark.parametrize("path", NOTEBOOKS.values(), ids=NOTEBOOKS)
def test_a_notebook_is_stored_with_outputs_and_checks_all_its_parameters(path):
    code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
    declared = papermill.inspect_notebook(path)
    assert len(declared) == len(code[0].source.splitlines())
    for name, parameter in declared.items():
        assert parameter["help"]
        assert f"{name}={name}" in code[1].source


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"demodulator": 250}, "no parameter 'demodulator' .did you mean 'demodulators'"),
        ({"runs": "many"}, "runs must"),
    ],
)
def test_a_wrong_parameter_stops_the_run(tmp_path, parameters, message):
    with pytest.raises(papermill.PapermillExecutionError, match=message):
        run("04", tmp_path, **parameters)


@pytest.mark.parametrize(
    ("number", "figure", "more"),
    [
        ("02", "fig07a_max_correlation", {}),
        ("03", "fig08_collision_rate", {"nodes": 2}),
        ("04", "fig09a_payloads_cr1", {"nodes": 5}),
        ("05", "fig11a_tolerance_100p", {"nodes": "[300, 900]", "header_tolerance": 0}),
    ],
)
def test_a_family_from_a_file_is_drawn_beside_the_papers(tmp_path, number, figure, more):
    np.savetxt(tmp_path / "mine.csv", lr.make_family("hash", length=34).hops[:20], "%d", ";")
    run(number, tmp_path, families="mine.csv", family_unit="position", runs=2, seed=3, output_dir="here", **more)
    assert set(pd.read_csv(tmp_path / f"here/{figure}.csv").family) == {"driver", "li-fan-2l", "mine"}


def test_nbval_fails_when_the_model_changes(tmp_path):
    changed = nbformat.read(NOTEBOOKS["01"], 4)
    changed.cells[2].source += "\nfrom lrfhss_core.radio import frame\nframe.HEADER_BITS += 1"
    nbformat.write(changed, tmp_path / "changed.ipynb")
    nbval = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "changed.ipynb"]
    result = subprocess.run(nbval, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Cell outputs differ" in result.stdout
