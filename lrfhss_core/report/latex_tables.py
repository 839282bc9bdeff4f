"""A notebook's tables as LaTeX, with their cells wrapped to fit a journal's page."""

import textwrap
from typing import Any, NamedTuple

import pandas as pd

from .csv_tables import title_of
from .described import Described
from .digests import six_digits

_PAGE_PT = 7 * 72.27
_NO_BREAK = "\N{NO-BREAK SPACE}"
_SYMBOLS = str.maketrans(  # those that pandas leaves as they are
    {"[": "{[}", "*": "{*}"}  # at the start of a row, they would be read as part of its break
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$"}
    | {"ℓ": r"$\ell$", "τ": r"$\tau$", "ρ": r"$\rho$", "γ": r"$\gamma$", _NO_BREAK: "~"}
)
_RULES: Any = [{"selector": rule, "props": ":hline;"} for rule in ("toprule", "midrule", "bottomrule")]


class _Type(NamedTuple):
    """A size of type: how wide its letters are against those at 10 pt, and the space around each column."""

    scale: float
    gap_pt: float


_NORMAL = _Type(1, 12)
_SMALL = _Type(0.85, 6)
_IN_SMALL_TYPE = r"{\footnotesize\setlength{\tabcolsep}{3pt}%"


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package. To fit 7 inches its cells are wrapped, and if need be its type is small."""
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    columns = [[_title(name), *map(_as_text, column)] for name, column in table.items()]
    sides = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in table.dtypes)
    wrapped = _wrapped_to_page(columns, _NORMAL)
    if _fits(wrapped, _NORMAL):
        return _tabular(wrapped, sides)
    small = _tabular(_wrapped_to_page(columns, _SMALL), sides)
    return f"{_IN_SMALL_TYPE}\n{small.rstrip()}}}\n"


def _tabular(columns: list[list[str]], sides: str) -> str:
    """Each column starts with its title."""
    text = pd.DataFrame([column[1:] for column in columns], [column[0] for column in columns]).T
    style = text.style.hide(axis="index").set_table_styles(_RULES)
    style = style.format(_as_cell, escape="latex").format_index(_as_cell, escape="latex", axis="columns")
    return style.to_latex(column_format=sides)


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


def _wrapped_to_page(columns: list[list[str]], size: _Type) -> list[list[str]]:
    """The columns' cells, wrapped to the longest lines with which the table fits, or else to the shortest."""
    for letters in range(100, 0, -2):
        wrapped = [[_wrapped(cell, letters) for cell in column] for column in columns]
        if _fits(wrapped, size):
            break
    return wrapped


def _wrapped(cell: str, letters: int) -> str:
    """A line may end at a space or after an underscore, and so never inside a number."""
    with_breaks = cell.replace("_", "_ ")
    return textwrap.fill(with_breaks, letters, break_long_words=False, break_on_hyphens=False).replace("_ ", "_")


def _fits(columns: list[list[str]], size: _Type) -> bool:
    return sum(size.scale * _longest_line_pt(column) + size.gap_pt for column in columns) <= _PAGE_PT


def _longest_line_pt(cells: list[str]) -> float:
    lines = [line for cell in cells for line in cell.split("\n")]
    return max(sum(map(_letter_pt, line)) for line in lines)


def _letter_pt(letter: str) -> float:
    """About the width of a letter in LaTeX's own font."""
    if letter in f" {_NO_BREAK}.,:;'()-fijlrst":
        return 3.7
    if letter.isupper() or letter in "mw%+=<>−×≥≤":
        return 8
    return 5.2


def _as_cell(escaped: Any) -> str:
    lines = escaped.translate(_SYMBOLS).split("\n")
    if len(lines) == 1:
        return lines[0]
    return r"\begin{tabular}[t]{@{}l@{}}" + r" \\ ".join(lines) + r"\end{tabular}"
