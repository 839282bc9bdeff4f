"""The notebooks' parameters. nbval checks their results at the defaults."""

import subprocess
import sys

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import lrfhss_core as lr
from lrfhss_core.__main__ import notebooks

NOTEBOOKS = {path.name[:2]: path for path in notebooks()}


def run(number, folder, **parameters):
    return papermill.execute_notebook(NOTEBOOKS[number], None, parameters, cwd=folder, progress_bar=False)


@pytest.mark.parametrize("path", NOTEBOOKS.values(), ids=NOTEBOOKS)
def test_a_notebook_is_stored_with_outputs_and_checks_all_its_parameters(path):
    code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
    declared = papermill.inspect_notebook(path)
    assert len(declared) == sum(not line.startswith("#") for line in code[0].source.splitlines())
    for name, parameter in declared.items():
        assert parameter["help"]
        assert f"{name}={name}" in code[1].source


@pytest.fixture
def mine(tmp_path):
    """The parameters for a file of 34 sequences, which is small enough to crowd some grids."""
    np.savetxt(tmp_path / "=mine.csv", lr.make_family("hash", length=34).hops[:34], "%d", ";")
    return {"families": "=mine.csv", "family_unit": "position", "output_dir": "here"}


def verdicts(path):
    return pd.read_csv(path, index_col="claim").verdict


@pytest.mark.slow
def test_few_runs_give_no_negative_loss_and_no_best_without_rivals(tmp_path, mine):
    run("03", tmp_path, runs=2, data_rates="DR9", nodes=[300, 1000, 20_000], **mine)
    numbers = pd.read_csv(tmp_path / "here/fig08_collision_rate.csv")
    assert set(numbers.family) == {"driver", "li-fan-2l", "'=mine"}
    assert not (numbers[["lost_low", "relative_low"]] < 0).any(axis=None)
    assert (numbers.lost_low < numbers.lost_high).all()
    assert set(verdicts(tmp_path / "here/claims03_collision_rate.csv").filter(like="least")) == {"not in this run"}


@pytest.mark.slow
def test_a_users_family_gets_what_sweep_gives_it(tmp_path, mine):
    run("04", tmp_path, runs=2, data_rates="DR8", demodulators=100, nodes=2500, **mine)
    numbers = pd.read_csv(tmp_path / "here/fig09a_payloads_cr1.csv").set_index(["family", "receiver"])
    alone = lr.Scenario(nodes=2500, family=lr.read_family(tmp_path / "=mine.csv", unit="position"))
    assert numbers.payloads["'=mine", "unlimited"] == lr.sweep(alone, lr.Gateway(), runs=2).payloads.mean()


@pytest.mark.slow
def test_no_verdict_on_loads_that_were_not_run(tmp_path):
    # Between these loads no curve of the large pool peaks, and no family overtakes the other.
    run("05", tmp_path, runs=2, data_rates="DR8", demodulators=1000, nodes=[200, 300, 400])
    assert set(verdicts(tmp_path / "output/claims05_header_tolerance.csv")) == {"not in this run"}


@pytest.mark.slow
def test_a_second_gateway_with_the_same_devices_adds_nothing(tmp_path):
    run("15", tmp_path, runs=2, duration_s=10, nodes=50_000, payload_bytes=40, spreading_factor=7, shared=1)
    success = pd.read_csv(tmp_path / "output/beyond/nb15_two_gateways.csv").set_index("name").success
    assert 0 < success["one gateway"] == success["either"] == success["combined"] < 1
    known = verdicts(tmp_path / "output/beyond/claims15_your_own_idea.csv").filter(regex="our 3 copies|time on air")
    assert known.tolist() == ["holds"] * 3


@pytest.mark.slow
def test_nbval_fails_when_the_model_changes(tmp_path):
    changed = nbformat.read(NOTEBOOKS["01"], 4)
    parameters, setup, hop_plan = (cell for cell in changed.cells if cell.id in ("parameters", "setup", "lr-hop-plan"))
    setup.source += "\nfrom lrfhss_core import frames\nframes.HEADER_BITS += 1"
    changed.cells = [parameters, setup, hop_plan]
    nbformat.write(changed, tmp_path / "changed.ipynb")
    nbval = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "changed.ipynb"]
    result = subprocess.run(nbval, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Cell outputs differ" in result.stdout
