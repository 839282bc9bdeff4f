"""The cells of a table, by column, as numbers, times or text."""

import re
import sys
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format  # type: ignore[attr-defined]

from .._support.checks import Array
from .rows import Row, Sheet, is_number

_is_grouped = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}").fullmatch  # a thousands mark, or three decimals


class Columns:
    """A sheet's rows of data. The cells are kept joined, since a string each would take 30 times the file's size."""

    def __init__(self, sheet: Sheet, rows: Iterable[Row], width: int) -> None:
        self.sheet, self.lines = sheet, array("i")
        self._blocks: list[list[str]] = [[] for _ in range(width)]
        rows = iter(rows)
        while block := list(islice(rows, 1 + 20_000 // width)):
            self.lines.extend(row.line for row in block)
            padded = (row.cells + [""] * (width - len(row.cells)) for row in block)
            for joined, cells in zip(self._blocks, zip(*padded, strict=True), strict=True):
                joined.append("\0".join(cells))
            for row in block:
                if row.comment is not None:
                    sheet.doubt(row.line, "this starts like a comment, but is read as data; delete it if it is not")
                elif row.note and re.fullmatch(r"#[\d\s#]+", row.note):
                    sheet.doubt(row.line, "what follows a '#' could be data, but is left out as a comment")
                elif row is block[-1] and row.cells[0].lower() in ("total", "sum", "mean", "average"):
                    sheet.doubt(row.line, "this looks like a row of totals, but is read as data")

    def cells(self, column: int) -> Iterator[str]:
        return chain.from_iterable(block.split("\0") for block in self._blocks[column])

    def refuse(self, column: int, name: str, bad: Iterable[object], cause: str) -> None:
        """Raise an error for the first cell that is marked as bad, if there is one."""
        if (marks := np.fromiter(bad, bool)).any():
            cell = next(islice(self.cells(column), row := int(marks.argmax()), None))
            raise self.sheet.fault(
                self.lines[row], f"{name} is {cell!r}, which {cause}" if cell else f"{name} is empty"
            )

    def text(self, column: int) -> "pd.Series[str]":
        return pd.Series(list(map(sys.intern, self.cells(column))), dtype=str)

    def numbers(self, column: int, name: str, whole: bool, gaps: bool = False, small: bool = False) -> Array:
        """A column's values. With `gaps`, an empty cell is NaN. `small` ones are known to have no thousands."""
        good: Callable[[str], object] = (lambda cell: not cell or is_number(cell)) if gaps else is_number
        self.refuse(column, name, (not good(cell) for cell in self.cells(column)), "is not a number")
        for mark in (mark for mark in ".," if not small and any(mark in block for block in self._blocks[column])):
            self._check_mark(column, name, whole, mark)
        plain = (cell.replace(",", ".").replace("−", "-") or "nan" for cell in self.cells(column))
        values = np.fromiter(map(float, plain), float, len(self.lines))
        self.refuse(column, name, np.abs(values) >= 2**53, "is too large")
        if whole:
            self.refuse(column, name, values % 1 > 0, "is not a whole number")
        return values.astype(np.int64) if whole and not np.isnan(values).any() else values

    def _check_mark(self, column: int, name: str, whole: bool, mark: str) -> None:
        """Make sure that "1.250" or "1,250" has a decimal mark, and not one that separates thousands."""
        grouped = np.fromiter((mark in cell and _is_grouped(cell) for cell in self.cells(column)), bool)
        if not grouped.any():
            return
        shown, separator = self._decimal_marks, self.sheet.separator
        if whole:  # then it is a decimal mark only if the numbers around it have one too
            around = self.cells(column) if shown == {mark} else self._all_numbers()
            likely = all(mark in cell for cell in around)
        elif shown:
            likely = mark in shown
        else:
            likely = mark == "." if separator != ";" else mark == "," or bool(grouped.all())
        if not likely:
            self.refuse(column, name, grouped, "is ambiguous: leave out thousands marks, or add a decimal place")
        if shown != {mark} and not (mark == "." and separator in ", "):
            cause = f"{mark!r} before three digits is read as a decimal mark; leave it out if it separates thousands"
            self.sheet.doubt(self.lines[grouped.argmax()], cause)

    def _all_numbers(self) -> Iterator[str]:
        return filter(is_number, chain.from_iterable(map(self.cells, range(len(self._blocks)))))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that stand somewhere in the table where they cannot separate thousands."""
        return {mark for cell in self._all_numbers() for mark in ".," if mark in cell and not _is_grouped(cell)}

    def times(self, column: int, name: str) -> "pd.Series[pd.Timestamp]":
        """A column of dates with times of day, in UTC. The order of day and month is never guessed."""
        text = self.text(column)
        self.refuse(column, name, map(is_number, text), "is a plain number, not a date and time")
        times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if len(text) and pd.isna(times[0]):
            with warnings.catch_warnings(action="ignore"):  # pandas remarks on each order that does not fit
                orders = (True,) if re.match(r"\d+\.", text[0]) else (True, False)  # 31.01.2026 has one reading
                forms = [guess_datetime_format(text[0], dayfirst=order) or "ISO8601" for order in orders]
            readings = [pd.to_datetime(text, format=form, utc=True, errors="coerce") for form in forms]
            times = max(readings, key=lambda reading: reading.count())
            if all(reading.notna().all() for reading in readings):
                cause = "may have its day or its month first; write dates as 2026-03-01"
                self.refuse(column, name, readings[0] != readings[-1], cause)
        self.refuse(column, name, times.isna(), "is not a date and time such as 2026-03-01 10:00:00.5")
        return times

    def own(self, column: int) -> "pd.Series[str] | Array":
        """A column of unknown meaning: numbers or truth values if all are plainly so, and otherwise its text."""
        if self.lines and all(cell.lower() in ("true", "false") for cell in self.cells(column)):
            return np.array([cell.lower() == "true" for cell in self.cells(column)])
        if any(re.search(r"(^|\0)(0\d|\+\d{8})", block) for block in self._blocks[column]):  # a code, such as 007
            return self.text(column)
        try:
            whole = not any(re.search("[.,eE]", block) for block in self._blocks[column])
            return self.numbers(column, "", whole, gaps=True)
        except ValueError:
            return self.text(column)

    def counts_rows(self, column: int) -> bool:
        """Whether a column only numbers the rows, from 0 or from 1."""
        return any(all(cell == str(i) for i, cell in enumerate(self.cells(column), first)) for first in (0, 1))
