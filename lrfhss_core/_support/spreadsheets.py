"""Users' text in CSV files. A spreadsheet runs a cell such as `=1+1` as a formula, unless an apostrophe leads."""

import re

_LIKE_A_FORMULA = re.compile(r"'*\s*[=+@-]")


def as_text(text: str) -> str:
    """The cell that a spreadsheet takes for text.

    >>> as_text("=1+1"), as_text("meters")
    ("'=1+1", 'meters')
    """
    return "'" + text if _LIKE_A_FORMULA.match(text) else text


def as_given(cell: str) -> str:
    """The text that `as_text` made this cell of."""
    return cell.removeprefix("'") if _LIKE_A_FORMULA.match(cell) else cell
