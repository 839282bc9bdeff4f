"""The folder that a notebook writes its figures and tables to."""

import io
import os
import re
from base64 import b64encode
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
from fontTools.subset import Options
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from .._support.folders import writable_folder
from .drawing import set_theme

# A spreadsheet runs a cell that starts with one of these signs. A signed number, with its interval, is left as it is.
_FORMULA = re.compile(r"(?![+-]([\d.,]+%?|inf)?( \([\w .,%+-]*\))?( at [\d.]+)?\Z)\s*[=+@-]")
# A PDF has no use for a font's rules of typesetting, and to cut them down to its letters takes half the time of saving.
# The list that leaves them out is private to fontTools, and only saves time.
_UNUSED_TABLES = [*Options().drop_tables, "GDEF", "GPOS", "GSUB", "MATH", "kern"]


class Output:
    """A folder for a notebook's figures and tables. Making one creates the folder and sets the figures' theme.

    Parameters
    ----------
    folder
        Its path. If it cannot be written to, an `OSError` says so at once.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = writable_folder(folder)
        set_theme()
        for option, value in {"max_colwidth": 200, "max_columns": 30, "width": 250}.items():
            pd.set_option(f"display.{option}", value)

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Write a table as CSV, and give it back to be shown.

        Text that a spreadsheet would run as a formula is written with an apostrophe before it.
        """
        safe = table.rename(index=_as_text, columns=_as_text)
        for place, kind in enumerate(safe.dtypes):
            if not pd.api.types.is_numeric_dtype(kind):
                safe.isetitem(place, safe.iloc[:, place].astype(object).map(_as_text).astype(object).array)
        named = any(table.index.names)
        safe.to_csv(self._folder / f"{name}.csv", index=named, float_format="%.6g", lineterminator="\n")
        return table

    def figure(self, name: str, figure: Figure, numbers: pd.DataFrame) -> None:
        """Write a figure as PNG and PDF, and the numbers behind it as CSV; then show it."""
        png, undated = self._folder / f"{name}.png", dict.fromkeys(["CreationDate", "Creator", "Producer"])
        with plt.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
            _lay_out(figure)
            figure.savefig(png, dpi=200, metadata={"Software": None})
            with patch.object(Options, "_drop_tables_default", _UNUSED_TABLES, create=True):
                figure.savefig(self._folder / f"{name}.pdf", metadata=undated)
        self.table(name, numbers)
        if "inline" in plt.get_backend():  # show the saved picture at half its size, and spare a third drawing
            with Image.open(png) as picture:
                picture.convert("RGB").reduce(2).save(small := io.BytesIO(), "png")
            display({"image/png": b64encode(small.getvalue()).decode(), "text/plain": repr(figure)}, raw=True)
            plt.close(figure)
        else:
            plt.show()


def _lay_out(figure: Figure) -> None:
    """Fix a figure's layout, which matplotlib would otherwise work out again for each file."""
    if engine := figure.get_layout_engine():
        if any(ax.get_aspect() != "auto" for ax in figure.axes):
            figure.draw_without_rendering()  # such axes find their size only as they are drawn
        engine.execute(figure)
    figure.set_layout_engine(None)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
