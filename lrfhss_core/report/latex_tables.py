"""A notebook's tables as LaTeX, with their cells wrapped to fit a journal's page."""

import textwrap
from typing import Any

import pandas as pd

from .csv_tables import title_of
from .described import Described
from .digests import six_digits

_PAGE_PT = 7 * 72.27
_GAP_PT = 12  # what LaTeX puts around each column
_NO_BREAK = "\N{NO-BREAK SPACE}"
_SYMBOLS = str.maketrans(  # those that pandas leaves as they are
    {"[": "{[}", "*": "{*}"}  # at the start of a row, they would be read as part of its break
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$"}
    | {"ℓ": r"$\ell$", "τ": r"$\tau$", "ρ": r"$\rho$", "γ": r"$\gamma$", _NO_BREAK: "~"}
)
_RULES: Any = [{"selector": rule, "props": ":hline;"} for rule in ("toprule", "midrule", "bottomrule")]


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package. It is at most 7 inches wide at 10 pt, if wrapping its cells can make it so."""
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    columns = [[_title(name), *map(_as_text, column)] for name, column in table.items()]
    columns = _wrapped_to_page(columns)
    text = pd.DataFrame([column[1:] for column in columns], [column[0] for column in columns]).T
    style = text.style.hide(axis="index").set_table_styles(_RULES)
    style = style.format(_as_cell, escape="latex").format_index(_as_cell, escape="latex", axis="columns")
    sides = ["r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes]
    return style.to_latex(column_format="".join(sides))


def _title(column: Any) -> str:
    return title_of(column).strip()


def _as_text(cell: Any) -> str:
    if isinstance(cell, Described):
        return str(cell).replace(" to ", f"{_NO_BREAK}to{_NO_BREAK}")  # an interval stays on one line
    if pd.isna(cell) is True:
        return "--"
    if isinstance(cell, float):
        return f"{six_digits(cell):g}"
    return str(cell)


def _wrapped_to_page(columns: list[list[str]]) -> list[list[str]]:
    """The columns' cells, wrapped to the longest lines with which the table fits."""
    for letters in range(100, 0, -2):
        wrapper = textwrap.TextWrapper(letters, break_long_words=False, break_on_hyphens=False)
        wrapped = [[wrapper.fill(cell) for cell in column] for column in columns]
        if sum(_column_pt(column) for column in wrapped) <= _PAGE_PT:
            break
    return wrapped


def _column_pt(cells: list[str]) -> float:
    lines = [line for cell in cells for line in cell.split("\n")]
    return _GAP_PT + max(sum(map(_letter_pt, line)) for line in lines)


def _letter_pt(letter: str) -> float:
    """About the width of a letter in LaTeX's own font."""
    if letter in f" {_NO_BREAK}.,:;'()-fijlrst":
        return 3.7
    if letter.isupper() or letter in "mw%+=<>−×≥≤":
        return 8
    return 5.2


def _as_cell(escaped: str) -> str:
    lines = escaped.translate(_SYMBOLS).split("\n")
    if len(lines) == 1:
        return lines[0]
    return r"\begin{tabular}[t]{@{}l@{}}" + r" \\ ".join(lines) + r"\end{tabular}"
