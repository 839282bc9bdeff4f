"""The kit in a real kernel."""

import subprocess
import sys
from xml.etree import ElementTree

import nbformat
import papermill
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow
SETUP = """import matplotlib.pyplot as plt, pandas as pd
from lrfhss_core import report
p = report.parameters(runs=runs)
out = report.Output("output")"""
NUMBERS = "numbers = pd.DataFrame({'packets': range(200)})"
TABLE = "out.table('long', numbers)"
FIGURE = "out.figure('small', plt.figure(figsize=(1, 1)).subplots(), numbers, 'Empty axes.')"


def notebook(*sources):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(source) for source in ("runs = 2", SETUP, *sources)]
    cells[0].metadata.tags = ["parameters"]
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A notebook after a run in which matplotlib was told to show nothing, and whose last cells have errors."""
    errors = ["numbers['mine'] = [1, 2]", "p = report.parameters(runs='many')", "print(len(numbers), p.runs)"]
    run = notebook(NUMBERS, TABLE, FIGURE, *errors)
    client = NotebookClient(run, allow_errors=True, resources={"metadata": {"path": tmp_path_factory.mktemp("run")}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPLBACKEND", "Agg")
        return client.execute()


def test_an_error_deletes_nothing(stored):
    *_, slip, refusal, after = (cell.outputs for cell in stored.cells)
    assert slip[0].ename == refusal[0].ename == "ValueError"
    assert after[0].text == "200 2\n"


def test_a_figure_is_shown_with_its_caption_whatever_the_backend(stored):
    (shown,) = stored.cells[4].outputs
    assert "image/png" in shown.data
    assert shown.metadata.caption == "Empty axes."


def test_nbval_notices_a_number_that_the_reader_is_not_shown(stored, tmp_path):
    digest, _ = stored.cells[3].outputs
    assert digest.data["text/html"] == "<span hidden></span>"
    # Row 100 lies in the part of the table that pandas leaves out.
    change = nbformat.v4.new_code_cell("numbers.loc[100, 'packets'] = 101")
    cells = [*stored.cells[:5], change, *(cell | {"id": f"again-{cell.id}"} for cell in stored.cells[3:5])]
    nbformat.write(nbformat.from_dict(stored | {"cells": cells}), tmp_path / "changed.ipynb")
    # pytest words its console output differently in CI, so read its report.
    nbval = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "--junitxml=report.xml", "changed.ipynb"]
    subprocess.run(nbval, cwd=tmp_path, capture_output=True)
    failed = ElementTree.parse(tmp_path / "report.xml").findall(".//testcase[failure]")
    assert [cell.get("name") for cell in failed] == ["Cell 6", "Cell 7"]
    assert all("mismatch 'text/plain'" in cell.findtext("failure") for cell in failed)


def test_a_parameter_under_a_wrong_name_stops_papermill(tmp_path):
    nbformat.write(notebook(), tmp_path / "a.ipynb")
    with pytest.raises(papermill.PapermillExecutionError, match="did you mean 'runs'"):
        papermill.execute_notebook(tmp_path / "a.ipynb", None, {"run": 3}, cwd=tmp_path, progress_bar=False)
