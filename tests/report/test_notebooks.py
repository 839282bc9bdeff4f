"""The notebooks at small parameters, with each cell run again. nbval checks their results at the defaults."""

from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import lrfhss_core as lr
from lrfhss_core.__main__ import notebooks
from lrfhss_core.settings import resolve

NOTEBOOKS = {path.name[:2]: path for path in notebooks()}
TESTED_BELOW = ("03", "04", "05", "15")
SMALL = {
    "01": {},
    "02": {"runs": 2, "families": "li-fan-2l"},
    "06": {"runs": 2, "payload_bytes": 58, "sequence_id": 5},
    "07": {"runs": 2, "data_rates": "DR9", "demodulators": 50, "nodes": [300, 1200]},
    "08": {"runs": 2, "nodes": [1000, 2500], "devices": 1000},
    "09": {"runs": 2, "data_rates": "DR9", "nodes": None, "header_tolerance": 0},
    "10": {"success": 0.8, "precision": 0.2, "data_rates": "DR9", "decoder": "count", "demodulators": 10},
    "11": {"runs": 2, "data_rates": "DR9", "snrs_db": 6, "nodes": 5000},
    "12": {"runs": 2, "data_rates": "DR9", "nodes": 5000, "demodulators": 14},
    "13": {"devices": 40, "hours": 3, "extra_hours": 1, "most_satellites": 1},
    "14": {"runs": 2, "data_rates": "DR9", "families": "driver", "demodulators": 50, "nodes": 300},
    "16": {
        "runs": 2,
        "data_rates": "DR9",
        "families": "li-fan-2l",
        "demodulators": 100,
        "nodes": [500, 1000],
        "bursts": 2,
    },
    "17": {"runs": 2, "duration_s": 20},
}


def any_family(scenario, gateway, **_):
    """Stands in for the search, which takes longer than all other cells together, and which no parameter shortens."""
    drivers = resolve(replace(scenario, family="driver")).family
    return lr.Family("designed", drivers.hops[:100], unit="position", band=drivers.band)


def run_twice(notebook):
    """Run all cells, and then each one again from the last to the first. Each has to show what it showed before."""
    notebook.run(*notebook.cells)
    first = dict(notebook.shown)
    notebook.run(*reversed(notebook.cells))
    assert notebook.shown == first


@pytest.mark.parametrize("path", NOTEBOOKS.values(), ids=NOTEBOOKS)
def test_a_notebook_is_stored_with_outputs_and_checks_all_its_parameters(path):
    notebook = nbformat.read(path, 4)
    assert notebook.metadata.language_info.file_extension == ".py"
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    figures = [output for cell in code for output in cell.outputs if "figure" in output.get("metadata", {})]
    assert figures
    assert all(figure.metadata.caption for figure in figures)
    declared = papermill.inspect_notebook(path)
    assert len(declared) == sum(not line.startswith("#") for line in code[0].source.splitlines())
    for name, parameter in declared.items():
        assert parameter["help"]
        assert f"{name}={name}" in code[1].source


@pytest.mark.slow
@pytest.mark.parametrize("number", [number for number in NOTEBOOKS if number not in TESTED_BELOW])
def test_any_cell_can_be_run_again(notebook, number, monkeypatch):
    monkeypatch.setattr(lr, "design_family", any_family)
    run_twice(notebook(number, **SMALL[number]))


@pytest.fixture
def mine(tmp_path):
    """The parameters for a file of 34 sequences, which is small enough to crowd some grids."""
    np.savetxt(tmp_path / "=mine.csv", lr.make_family("hash", length=34).hops[:34], "%d", ";")
    return {"families": "=mine.csv", "family_unit": "position", "output_dir": "here"}


def verdicts(path):
    return pd.read_csv(path, index_col="claim").verdict


@pytest.mark.slow
def test_few_runs_give_no_negative_loss_and_no_best_without_rivals(notebook, mine):
    run_twice(notebook("03", runs=2, data_rates="DR9", nodes=[300, 1000, 20_000], **mine))
    numbers = pd.read_csv("here/fig08_collision_rate.csv")
    assert set(numbers.family) == {"driver", "li-fan-2l", "'=mine"}
    assert not (numbers[["lost_low", "relative_low"]] < 0).any(axis=None)
    assert (numbers.lost_low < numbers.lost_high).all()
    assert set(verdicts("here/claims03_collision_rate.csv").filter(like="least")) == {"not in this run"}


@pytest.mark.slow
def test_a_users_family_gets_what_sweep_gives_it(notebook, mine):
    run_twice(notebook("04", runs=2, data_rates="DR8", demodulators=100, nodes=2500, **mine))
    numbers = pd.read_csv("here/fig09a_payloads_cr1.csv").set_index(["family", "receiver"])
    alone = lr.Scenario(nodes=2500, family=lr.read_family("=mine.csv", unit="position"))
    assert numbers.payloads["'=mine", "unlimited"] == lr.sweep(alone, lr.Gateway(), runs=2).payloads.mean()


@pytest.mark.slow
def test_no_verdict_on_loads_that_were_not_run(notebook):
    # Between these loads no curve of the large pool peaks, and no family overtakes the other.
    run_twice(notebook("05", runs=2, data_rates="DR8", demodulators=1000, nodes=[200, 300, 400]))
    assert set(verdicts("output/claims05_header_tolerance.csv")) == {"not in this run"}


@pytest.mark.slow
def test_a_readers_formats_replace_ours_and_a_second_gateway_with_the_same_devices_adds_nothing(notebook):
    idea = notebook("15", runs=2, duration_s=5, nodes=50_000, payload_bytes=40, spreading_factor=7, shared=1)
    run_twice(idea)
    success = pd.read_csv("output/beyond/nb15_two_gateways.csv").set_index("name").success
    assert 0 < success["one gateway"] == success["either"] == success["combined"] < 1

    formats = idea.cells["formats"]
    formats.source = formats.source.replace('"3 copies, spread"', '"mine"').replace("spread=True", "fragment_bits=10")
    idea.run("formats", "cell-12", "cell-14", "cell-26")
    fragments = pd.read_csv("output/beyond/nb15_formats.csv").query("kind == 'fragment'").name.value_counts()
    # 40 bytes and a CRC, with 6 bits to end the code, are 1,026 coded bits: 22 fragments, with 2 guard bits each.
    assert fragments[["3 copies", "mine"]].tolist() == [22, 107]
    found = verdicts("output/beyond/claims15_your_own_idea.csv")
    assert found.filter(regex="our 3 copies|time on air").tolist() == ["holds"] * 3
    assert (len(found.filter(like="mine")), len(found.filter(like="spread"))) == (2, 0)
