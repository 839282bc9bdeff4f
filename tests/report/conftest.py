"""Notebooks that run in the tests' own process, which spares a kernel's start and the loading of compiled code."""

import ast
import io
from contextlib import redirect_stdout
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

from lrfhss_core.report import output


class Notebook:
    """A notebook's code cells by their ids, and what each one showed when it was last run."""

    def __init__(self, path, parameters):
        self.cells = {cell.id: cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"}
        self.shown = {}
        self._parameters = parameters
        self._variables = {"__name__": "__main__"}

    def run(self, *ids):
        """Run these cells, and give the variables."""
        for each in ids:
            cell = self.cells[each]
            with redirect_stdout(io.StringIO()) as printed:
                self._execute(cell.source, each)
            self.shown[each] = printed.getvalue()
            if "parameters" in cell.metadata.get("tags", []):
                assert self._parameters.keys() <= self._variables.keys()
                self._variables |= self._parameters
        return SimpleNamespace(**self._variables)

    def run_up_to(self, last):
        ids = list(self.cells)
        return self.run(*ids[: ids.index(last) + 1])

    def _execute(self, source, name):
        """Run a cell, and print the value of its last line as Jupyter would."""
        code = ast.parse(source)
        last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
        exec(compile(code, name, "exec"), self._variables)
        if last:
            value = eval(compile(ast.Expression(last.value), name, "eval"), self._variables)
            if value is not None:
                print(value)


@pytest.fixture
def notebook(root, tmp_path, monkeypatch):
    """Opens a notebook by its number, with other parameters. A figure shows as its digest, and is not rendered."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "in_notebook", lambda: True)
    monkeypatch.setattr(output, "display", lambda shown, **_: print(shown["text/plain"]))
    monkeypatch.setattr(output, "_save", lambda *_: None)
    monkeypatch.setattr(output, "_at_half_size", lambda _: "")

    def open_notebook(number, **parameters):
        (path,) = root.glob(f"notebooks/{number}_*.ipynb")
        return Notebook(path, parameters)

    with plt.rc_context(), pd.option_context("display.width", 80, "display.max_columns", 0, "display.max_rows", 60):
        yield open_notebook
    plt.close("all")
