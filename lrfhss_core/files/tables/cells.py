"""A table's cells, read a column at a time as numbers or as times."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._support.checks import Array
from .sheet import Row, Sheet, is_number

_may_be_thousands = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}").fullmatch
_LARGEST_EXACT = 2**53
_TOTALS = ("total", "sum", "mean", "average")
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AP]M)? ?(?:Z|UTC|GMT|[+-]\d\d:?\d\d)?"
_DATE_AND_CLOCK = rf"(?i)^(?P<date>.{{6,}}?)(?:[ T,]{{1,3}}(?P<clock>{_CLOCK}))?$"
_DATE_FORMATS = (
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y",
    "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y",
)  # fmt: skip


class Cells:
    """Rows of equal width. `columns[c]` has the text of a column, and `lines` has each row's line in the file."""

    def __init__(self, sheet: Sheet, separator: str, rows: Iterable[Row], width: int) -> None:
        self.sheet = sheet
        self.separator = separator
        self.lines = array("i")
        # One array of text, since a Python string for each cell would take 30 times the file's size.
        flat = np.fromiter(self._padded(rows, width), np.dtypes.StringDType())
        self.columns: Any = flat.reshape(-1, width).T
        if len(self.lines) > 1 and self.columns[0, -1].lower() in _TOTALS:
            raise sheet.fault(self.lines[-1], "this looks like a row of totals; delete it, or give it another label")

    def _padded(self, rows: Iterable[Row], width: int) -> Iterator[str]:
        for row in rows:
            if not row.fits(width):
                raise self.sheet.fault(row.line, f"the rows are ragged: this one has {row.width} cells, not {width}")
            self.lines.append(row.line)
            yield from row.cells + [""] * (width - len(row.cells))

    def refuse(self, column: int, name: str, bad: Iterable[object], cause: str) -> None:
        """Raise an error for the first cell that is marked as bad, if there is one."""
        marks = np.fromiter(bad, bool)
        if marks.any():
            row = int(marks.argmax())
            cell = self.columns[column, row][:60]
            message = f"{name} is {cell!r}, which {cause}" if cell else f"{name} is empty"
            raise self.sheet.fault(self.lines[row], message)

    def numbers(self, column: int, name: str, whole: bool, gaps: bool = False, decimal_marks: str = "") -> Array:
        """A column's values. With `gaps`, an empty cell is NaN. `decimal_marks` are known not to mark thousands."""
        cells = self.columns[column].tolist()
        usable = (is_number(cell) if cell else gaps for cell in cells)
        self.refuse(column, name, (not each for each in usable), "is not a number")

        ambiguous = self._ambiguous(cells, whole, decimal_marks)
        if ambiguous:
            cause = "is ambiguous: leave out thousands marks, or add a decimal place"
            self.refuse(column, name, (cell in ambiguous for cell in cells), cause)

        plain = (cell.replace(",", ".").replace("−", "-") or "nan" for cell in cells)
        values = np.fromiter(map(float, plain), float)
        self.refuse(column, name, np.abs(values) >= _LARGEST_EXACT, "is too large")
        if not whole:
            return values
        self.refuse(column, name, values % 1 > 0, "is not a whole number")
        return values if np.isnan(values).any() else values.astype(np.int64)

    def _ambiguous(self, cells: list[str], whole: bool, decimal_marks: str) -> set[str]:
        """The cells such as 1.250, whose mark may stand for thousands or for decimals."""
        doubtful = set(filter(_may_be_thousands, set(cells)))
        # No program pads 1.25 to 1.250 and leaves 950 bare, so that pair speaks for thousands.
        padded = any(cell.endswith("0") for cell in doubtful)
        looks_like_thousands = padded and any(cell.lstrip("-").isdecimal() for cell in cells)
        # Where the comma is the decimal mark, programs separate cells by semicolons or tabs.
        point_is_usual = self.separator in ", " or len(self.columns) == 1
        if looks_like_thousands and whole:
            return doubtful
        if not decimal_marks and point_is_usual and not looks_like_thousands:
            decimal_marks = "."
        return {cell for cell in doubtful if cell[-4] not in decimal_marks}

    def decimal_mark(self, columns: Iterable[int]) -> str:
        """The mark that numbers such as 0.5 show to be the decimal one in these columns, or "" if they do not."""
        cells = (cell for column in columns for cell in self.columns[column] if "." in cell or "," in cell)
        telling = (cell for cell in cells if is_number(cell) and not _may_be_thousands(cell))
        marks = {"." if "." in cell else "," for cell in telling}
        return marks.pop() if len(marks) == 1 else ""

    def times(self, column: int, name: str) -> "pd.Series[pd.Timestamp]":
        """A column of dates with times of day, in UTC."""
        text = pd.Series(self.columns[column].tolist(), dtype=str)
        self.refuse(column, name, map(is_number, text), "is a plain number of no known unit, not a date and time")
        dates = text.where(text.str.match(r"\d"))  # pandas would take "now" for a date
        times = pd.to_datetime(dates, format="ISO8601", utc=True, errors="coerce")
        if times.isna().any():
            parts = text.str.extract(_DATE_AND_CLOCK)
            days = self._days(column, name, parts["date"]).dt.strftime("%Y-%m-%d ")
            clocks = parts["clock"].fillna("00:00").astype(str).str.replace(",", ".")
            times = pd.to_datetime(days + clocks, format="mixed", utc=True, errors="coerce")
        self.refuse(column, name, times.isna(), "is not a date and time such as 2026-03-01 10:00:00.5")
        return times

    def _days(self, column: int, name: str, dates: "pd.Series[str]") -> "pd.Series[pd.Timestamp]":
        """The dates in the one format that fits them all. Left to itself, pandas would guess the month's place."""
        readings = [pd.to_datetime(dates, format=form, errors="coerce") for form in _DATE_FORMATS]
        days = max(readings, key=lambda reading: reading.count())
        for other in readings:
            if other.notna().all():
                self.refuse(column, name, other != days, "may have its day or its month first; write it as 2026-03-01")
        return days


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column only numbers the rows, from 0 or from 1."""
    from_zero = all(cell == str(number) for number, cell in enumerate(cells))
    from_one = all(cell == str(number) for number, cell in enumerate(cells, 1))
    return from_zero or from_one
