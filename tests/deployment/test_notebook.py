"""Notebook 13's page for handing on, run again and again in one kernel, and its reading of stations."""

import re

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient


@pytest.fixture
def cells(root):
    notebook = nbformat.read(root / "notebooks/13_plan_a_deployment.ipynb", 4)
    return {cell.id: cell.source for cell in notebook.cells if cell.cell_type == "code"}


@pytest.mark.slow
def test_a_refused_parameter_leaves_the_old_page_under_the_old_title(cells, tmp_path):
    (tmp_path / "dishes.csv").write_text("name,lat,lon\nSite 2,45,-75\n")
    runs = {
        "canada": "area = 'Canada'; inclination_deg = 40; stations_file = 'dishes.csv'",
        "germany": "area = 'Germany'",
        "undated": "area = 'Peru'; start = 'soon'",
        "unreached": "area = 'Canada'; inclination_deg = 0; most_satellites = -1",
    }
    small = "devices = 50; hours = 3; most_satellites = 0"
    only_drawing = {"parameters", "sky-figure", "trials"}
    steps = [source for name, source in cells.items() if name not in only_drawing]
    sources = []
    for name, change in runs.items():
        sources += [f"{cells['parameters']}\n{small}; output_dir = {name!r}; {change}", *steps]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    NotebookClient(notebook, allow_errors=True, resources={"metadata": {"path": tmp_path}}).execute()

    errors = [output.evalue for cell in notebook.cells for output in cell.outputs if output.output_type == "error"]
    causes = "AU915 is not open in Europe", "start must be", "most must be"
    assert all(cause in error for cause, error in zip(causes, errors, strict=True))
    pages = {name: pd.read_csv(tmp_path / name / "beyond/nb13_summary.csv", index_col="item").value for name in runs}
    canada = pages["canada"]
    assert canada["Question"].startswith("50 devices in Canada")
    assert canada["Stations"].startswith("Site 2 (45°, -75°)")
    assert "unsent for lack of any pass" in canada["Not delivered, when held"]
    assert canada["Battery life, radio alone"].endswith("if the unsent messages were sent too")
    assert pages["germany"].equals(canada)
    assert pages["undated"].equals(canada)
    assert pages["unreached"]["Battery life, radio alone"] == "unknown, since nothing was sent"
    assert not pages["unreached"].str.contains(r"\bnan\b").any()


@pytest.fixture
def station_of(cells):
    names = {"re": re}
    exec(cells["stations"], names)
    return names["station_of"]


@pytest.mark.parametrize(
    "text", ["Punta Arenas -52.9 -70.9", " Punta Arenas, -52.9, -70.9 ", "Punta Arenas: -52.9 -70.9"]
)
def test_a_station_is_a_name_and_two_numbers(station_of, text):
    assert station_of(text) == {"name": "Punta Arenas", "latitude_deg": -52.9, "longitude_deg": -70.9}


@pytest.mark.parametrize(
    "text",
    [
        "North 78.2 15.4 0.5",
        "North 78.2 15.4, South -72.0 2.5",
        "South - 72 2.5",
        "Troll 72S 2E",
        "Oslo 59,9 10,7",
        "1 2",
    ],
)
def test_any_other_text_is_no_station(station_of, text):
    with pytest.raises(ValueError, match="write stations as"):
        station_of(text)
