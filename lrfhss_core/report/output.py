"""The folder that a notebook writes its figures and tables to."""

import os
import re
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from .drawing import set_theme

# A spreadsheet runs a cell that starts with one of these signs. A signed number, with its interval, is left as it is.
_FORMULA = re.compile(r"(?![+-]([\d.,]+%?|inf)?( \([\w .,%+-]*\))?( at [\d.]+)?\Z)\s*[=+@-]")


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
        figure.savefig(self._folder / f"{name}.png", dpi=200, metadata={"Software": None})
        figure.set_layout_engine("none")  # it is laid out now, and doing so again would take as long as drawing it
        figure.savefig(self._folder / f"{name}.pdf", metadata=dict.fromkeys(["CreationDate", "Creator", "Producer"]))
        self.table(name, numbers)
        plt.show()


def writable_folder(folder: str | os.PathLike[str]) -> Path:
    """Create a folder if need be, and try writing to it."""
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=path):
            return path
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise type(error)(f"the output folder {path.absolute()} cannot be written to: {cause}") from None


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
