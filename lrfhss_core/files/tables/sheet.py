"""A table's text, split into rows that remember their line."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..text import decode, tidy
from .workbook import is_workbook, workbook_as_csv

is_number = re.compile(r"[-+−]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?").fullmatch

_TOP_ROWS = 1000
_COMMENT_SIGNS = ("#", "%", "//", "```")
_SIGN_AND_SPACE = re.compile(r"[#%/]+( |$)")
_FAILED_CELL = re.compile(r"#N/A|#[A-Z/0]+[!?]|###+")  # as a spreadsheet marks it
_NUMBERS_AND_NOTE = re.compile(r"^([-+\d.,;| \t]*\d)[ \t]*# .*")
_LINE = re.compile(r".*\n|.+")
_DIGIT = re.compile(r"\d")
_OPEN_QUOTE = 'a quote is not closed on this line; if it is a ditto mark ("), write the value out'


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them
    quoted: bool = False  # whether the first cell stands in quotes

    @property
    def has_comment_sign(self) -> bool:
        first = self.cells[0]
        return first.startswith(_COMMENT_SIGNS) and not _FAILED_CELL.fullmatch(first)

    @property
    def is_mostly_numbers(self) -> bool:
        numbers = sum(1 for cell in self.cells if is_number(cell))
        filled = sum(1 for cell in self.cells if cell)
        return numbers > filled / 2

    def fits(self, width: int) -> bool:
        return len(self.cells) <= width <= self.width


class Sheet:
    """The text of a file, or of a workbook's sheet."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path = path
        if is_workbook(raw):
            self.text = tidy(workbook_as_csv(path, raw))
            self.separators = ","
        else:
            self.text = decode(path, raw)
            self.separators = ";\t,| "
        if "\0" in self.text:
            raise ValueError(f"{path} is not text; save it as UTF-8, or as .xlsx if it is an old workbook")

    def fault(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def top_rows(self, separator: str) -> list[Row]:
        """The rows among which a header is looked for."""
        rows = []
        with suppress(ValueError):  # this may be the wrong separator. With the right one, `data_rows` reports the fault
            for row, _ in islice(self._split(separator), _TOP_ROWS):
                rows.append(row)
        return rows

    def data_rows(self, separator: str, first_line: int, width: int, labelled: bool) -> Iterator[Row]:
        """The rows from a line on, without the comments. `labelled` says that the first column holds names."""
        for row, long_cells in self._split(separator):
            if row.line < first_line:
                continue
            # A cell in quotes may run over several lines, but one that holds a row's separators has swallowed a row.
            if long_cells and any(cell.count(separator) >= width - 1 for cell in long_cells):
                raise self.fault(row.line, _OPEN_QUOTE)
            if not row.has_comment_sign or (labelled and self._starts_with_a_name(row, width)):
                yield row

    def _starts_with_a_name(self, row: Row, width: int) -> bool:
        """Whether a row with a comment's sign is data, whose name is something like "#7" or "%low"."""
        has_values = any(_DIGIT.search(cell) for cell in row.cells[1:])
        is_full_row = has_values and row.fits(width)
        if row.quoted or not _SIGN_AND_SPACE.match(row.cells[0]):
            return is_full_row or row.is_mostly_numbers  # a row that is cut short is refused, and not lost
        if is_full_row:
            raise self.fault(row.line, "this may be data or a comment; put its name in quotes, or delete the line")
        return False

    def _split(self, separator: str) -> Iterator[tuple[Row, list[str]]]:
        """Each row that is not empty, with those of its cells that run over several lines."""
        source: list[str] = []  # the lines of the row at hand

        def lines() -> Iterator[str]:
            for found in _LINE.finditer(self.text):
                text = found[0]
                if "#" in text:
                    text = _NUMBERS_AND_NOTE.sub(r"\1", text)
                if separator == " ":
                    text = text.replace("\t", " ").strip() + "\n"
                source.append(text)
                yield text

        line = 1
        try:
            for found in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
                cells = [cell.strip() for cell in found]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    quoted = source[0].lstrip().startswith('"')
                    long_cells = [cell for cell in found if "\n" in cell] if len(source) > 1 else []
                    yield Row(line, cells, len(found), quoted), long_cells
                line += len(source)
                source.clear()
        except csv.Error:
            raise self.fault(line, "a quote is opened and never closed, or a cell is over 128 KiB") from None
