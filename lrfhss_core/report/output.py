"""The folder that a notebook writes its figures and tables to, as PNG, PDF, CSV and LaTeX."""

import io
import os
from base64 import b64encode
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import seaborn.objects as so
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from .._support import checks
from .._support.progress import in_notebook
from . import digests
from .csv_tables import as_csv, split_intervals
from .drawing import set_theme
from .latex_tables import as_latex

_TABLE_DISPLAY = {"max_colwidth": 200, "max_columns": 30, "max_rows": 80, "width": 250}


class Output:
    """A folder for a notebook's figures and tables. Making one creates the folder and sets the figures' theme.

    A notebook stores a hidden digest of each table, and of each figure's numbers and of what it draws. So nbval, which
    ignores pictures and sees only the ends of a long table, fails if any of them changes in its first six digits.

    Parameters
    ----------
    folder
        Its path. If it cannot be written to, an `OSError` says so at once.
    figure_width
        The width in inches of the curves drawn from now on. A journal's page has 7 and its column 3.5.
    """

    def __init__(self, folder: str | os.PathLike[str], figure_width: float = 7) -> None:
        width = checks.number("figure_width", figure_width, 3, 20)
        self._folder = checks.writable_folder(folder)
        plt.rcdefaults()  # the theme sets only some colours, and a matplotlibrc may have set the others
        set_theme(width)
        for option, value in _TABLE_DISPLAY.items():
            pd.set_option(f"display.{option}", value)

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Write a table as CSV, and as a LaTeX `tabular` whose cells are wrapped to fit a page of 7 inches.

        In the CSV, a column of what `describe` gives becomes columns of numbers, such as `gain`, `gain_low` and
        `gain_high`. Text stays text. If a spreadsheet would run it as a formula, it gets an apostrophe before it.

        Parameters
        ----------
        name
            The name of the files, without an ending.
        table
            The table. Its index is written if it has a name.

        Returns
        -------
        pandas.DataFrame
            The same table, so that a cell can end with this call and show it.
        """
        (self._folder / f"{name}.tex").write_text(as_latex(table), "utf-8")
        digest = self._write_csv(name, split_intervals(table))
        if in_notebook():
            # nbval compares the text, while JupyterLab and the site show the HTML.
            display({"text/plain": f"{name}: numbers {digest}", "text/html": "<span hidden></span>"}, raw=True)
        return table

    def figure(self, name: str, figure: Any, numbers: pd.DataFrame, caption: str = "") -> None:
        """Write a figure as PNG and PDF, and the numbers behind it as CSV; then show it.

        Parameters
        ----------
        name
            The name of the files, without an ending.
        figure
            A matplotlib figure or axes, one of seaborn's grids, or a `seaborn.objects.Plot`.
        numbers
            The table that the figure draws.
        caption
            A sentence that says what it shows. The site has it under the picture, and as its alternative text.
        """
        figure = _as_figure(figure)
        digest = f"{name}: numbers {self._write_csv(name, numbers)}, drawn {digests.of_figure(figure)}"
        png = self._folder / f"{name}.png"
        _save(figure, png, self._folder / f"{name}.pdf")
        if in_notebook():
            shown = {"image/png": _at_half_size(png), "text/plain": digest}
            display(shown, raw=True, metadata={"figure": name, "caption": caption})
            plt.close(figure)
        else:
            plt.show()

    def _write_csv(self, name: str, table: pd.DataFrame) -> str:
        """Write a table, and give its digest."""
        text = as_csv(table)
        (self._folder / f"{name}.csv").write_text(text, "utf-8", newline="")
        return digests.of_text(text)


def _as_figure(drawn: Any) -> Figure:
    if isinstance(drawn, so.Plot):
        figure = plt.figure(layout="none")
        drawn.on(figure).plot()
        return figure
    figure = getattr(drawn, "figure", drawn)
    if not isinstance(figure, Figure):
        raise TypeError(checks.refusal("figure", "a figure, axes, a seaborn grid or a seaborn.objects.Plot", drawn))
    return figure


def _save(figure: Figure, png: Path, pdf: Path) -> None:
    """Save without a date or a version, so that a rebuild changes no file."""
    # Without a constrained layout, seaborn's own legend may lie beside the figure.
    box = None if figure.get_constrained_layout() else "tight"
    with plt.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        _freeze_layout(figure)
        figure.savefig(png, dpi=200, bbox_inches=box, metadata={"Software": None})
        figure.savefig(pdf, bbox_inches=box, metadata={"CreationDate": None, "Creator": None, "Producer": None})


def _freeze_layout(figure: Figure) -> None:
    """Work out a constrained layout once, where matplotlib would do so again for each file."""
    if figure.get_constrained_layout():
        if any(ax.get_aspect() != "auto" for ax in figure.axes):
            figure.draw_without_rendering()  # such axes find their size only as they are drawn
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)


def _at_half_size(png: Path) -> str:
    """A saved picture as a notebook stores it. Showing this spares a third drawing."""
    small = io.BytesIO()
    with Image.open(png) as picture:
        picture.convert("RGB").reduce(2).save(small, "png")
    return b64encode(small.getvalue()).decode()
