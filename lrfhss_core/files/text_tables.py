"""Text tables as people save them, read into rows of cells that remember their line."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousands mark, or three decimals
_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)"  # not a spreadsheet's mark for a failed or overfull cell
_COMMENT = re.compile(rf'\s*"?({_HASH}|%|//|```)')
_TRAILING_COMMENT = re.compile(rf"(?:^|[\s,;])[-+\d.]*\d[\s,;]*({_HASH}.*)")
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    width: int  # with the empty cells at its end, which `cells` leaves out

    @property
    def is_data(self) -> bool:
        """Whether it is mostly numbers, unlike a title or a header."""
        return 2 * sum(map(is_number, self.cells)) > sum(map(bool, self.cells))


@dataclass(frozen=True)
class Sheet:
    """A file's rows, without those that are empty, and apart from them its comments."""

    path: Path
    rows: list[Row]
    comments: dict[int, str]
    separator: str

    def fault(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def commented_rows(self) -> list[Row]:
        """The comments as rows, last first, since NumPy writes its header as one."""
        split = ((line, re.split(r"[\s,;|]+", text.strip())) for line, text in reversed(self.comments.items()))
        return [Row(line, cells, len(cells)) for line, cells in split]

    def numbers(self, rows: list[Row], column: int, name: str, whole: bool) -> Array:
        """A column's values. A comma is a decimal mark, unless it might separate thousands."""
        cells = [row.cells[column] for row in rows]
        for row, cell in zip(rows, cells, strict=True):
            if not is_number(cell):
                raise self.fault(row.line, f"{name} is {cell!r}, which is not a number" if cell else f"{name} is empty")
        all_marked = all("." in cell or "," in cell for cell in cells)
        for row, cell in zip(rows, cells, strict=True):
            if _GROUPED.fullmatch(cell) and not self._is_decimal(cell[-4], whole, all_marked):
                raise self.fault(row.line, f"{name} is {cell!r}, which is ambiguous: leave out thousands marks")
        values = np.array([float(cell.replace(",", ".").replace("−", "-")) for cell in cells])
        bad = (np.abs(values) >= 2**53) | (whole & (values != np.round(values)))
        if bad.any():
            cause = "too large" if abs(values[bad][0]) >= 2**53 else "not a whole number"
            raise self.fault(rows[bad.argmax()].line, f"{name} is {cells[bad.argmax()]!r}, which is {cause}")
        return values.astype(np.int64) if whole else values

    def _is_decimal(self, mark: str, whole: bool, in_every_cell: bool) -> bool:
        """Whether this mark, before three digits, is a decimal one."""
        if whole:
            return in_every_cell and self._decimal_marks == {mark}
        return mark in (self._decimal_marks or (".," if self.separator == ";" else "."))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that are in every number of the file, or in one where they cannot separate thousands."""
        numbers = [cell for row in self.rows for cell in row.cells if is_number(cell)]
        plain = "".join(cell for cell in numbers if not _GROUPED.fullmatch(cell))
        return {mark for mark in ".," if mark in plain or all(mark in cell for cell in numbers)}


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def starts_with_index(rows: list[Row]) -> bool:
    """Whether the first column could be an index, which R writes with no cell above it."""
    cells = [row.cells[0] for row in rows]
    return not any(map(is_number, cells)) or cells in ([str(i + first) for i in range(len(rows))] for first in (0, 1))


def as_path(path: str | PathLike[str]) -> Path:
    return Path(checks.instance("path", path, str, PathLike)).expanduser()


def read_sheet(path: str | PathLike[str], limit_mib: int) -> Sheet:
    path = as_path(path)
    lines, comments = re.split(r"\r\n|\r|\n", _text(path, limit_mib)), {}
    # Where no row starts with a number, "#1," is a label, and not a row that was commented out.
    labelled = not any(re.match(r'[\s,;"]*[-+.\d]+"?[\s,;|]', line) for line in lines)
    for index, line in enumerate(lines):
        if labelled and re.match(r'"?#\d+"?[\t,;|]', line):
            continue
        if comment := _COMMENT.match(line):
            comments[index + 1], lines[index] = line[comment.end() :], ""
        elif "#" in line and '"' not in line and (comment := _TRAILING_COMMENT.search(line)):
            lines[index] = line[: comment.start(1)]
    try:
        # Titles come first, so the last lines show best what separates the cells.
        sample = [line for line in lines if line.strip(" \t,;|")][-20:]
        separator = max(";\t,| ", key=lambda mark: _fit(list(_rows(sample, mark)), mark))
        *rows, last = _rows([*lines, "end"], separator)
    except csv.Error as error:
        raise ValueError(f"{path} is not a table: {error}") from None
    if last.line <= len(lines):  # it has swallowed the end
        raise ValueError(f"{path}, line {last.line}: a quote is opened and never closed")
    # A spreadsheet's table need not start in its first column.
    indent = min((row.cells.index(next(filter(None, row.cells))) for row in rows), default=0)
    return Sheet(
        path,
        [Row(line, cells[indent:], width - indent) for line, cells, width in rows] if indent else rows,
        comments,
        separator,
    )


def _fit(rows: list[Row], separator: str) -> tuple[int, int]:
    """How many numbers a separator brings out or, failing any, how many cells."""
    cells = [cell for row in rows for cell in row.cells]
    numbers = sum(map(is_number, cells))
    return numbers, 0 if numbers or separator == " " else len(cells)


def _text(path: Path, limit_mib: int) -> str:
    with path.open("rb") as file:
        if path.stat().st_size > limit_mib << 20 or len(raw := file.read((limit_mib << 20) + 1)) > limit_mib << 20:
            raise ValueError(f"{path} is larger than the limit of {limit_mib} MiB")
    encoding = next((name for mark, name in _BOMS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    if "\0" in text or raw.startswith((b"PK\3\4", b"\x1f\x8b")):
        raise ValueError(f"{path} is not text; if it is a workbook or an archive, save the table in it as CSV")
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Each row that has a cell, without the empty cells at its end."""
    spaced = (line.replace("\t", " ").strip() if separator == " " else line for line in lines)
    reader, line = csv.reader(spaced, delimiter=separator, skipinitialspace=True), 1
    for cells in reader:
        cells, width = [cell.strip() for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells, width)
        line = reader.line_num + 1
