"""A text table or a workbook, as rows of cells that remember their line."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from .._support import checks

NUMBER = r"[-+−]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
is_number = re.compile(NUMBER).fullmatch
_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)"  # not a spreadsheet's mark for a failed or overfull cell
_COMMENT = re.compile(rf'\s*("?)(?:{_HASH}|%|//|```)(.*)')
_NOTE = re.compile(rf"({NUMBER})?\s*{_HASH}")
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    width: int  # with the empty cells at its end, which `cells` leaves out
    comment: str | None = None  # what follows the comment sign, if the line starts with one
    note: str = ""  # what `without_note` has cut off its end

    @property
    def is_data(self) -> bool:
        """Whether it is mostly numbers, unlike a title or a header."""
        return 2 * sum(1 for cell in self.cells if is_number(cell)) > sum(map(bool, self.cells))

    @property
    def may_be_labelled(self) -> bool:
        """Whether its comment sign could be the start of a label, as in "#7"."""
        return self.comment is not None and not self.comment.startswith(" ")

    def uncommented(self) -> "Row":
        """A comment's words as cells, since NumPy writes its header as a comment."""
        words = re.split(r"[\s,;|]+", (self.comment or "").strip().rstrip(",;"))
        return self if self.comment is None else self._replace(cells=words, width=len(words))

    def without_note(self, text_columns: Container[int] = ()) -> "Row":
        """The row up to a "# note" that follows its numbers."""
        for c, cell in enumerate(self.cells if "#" in "".join(self.cells) else ()):
            if c not in text_columns and (note := _NOTE.match(cell)) and (note[1] or any(self.cells[:c])):
                cells = self.cells[:c] + ([note[1]] if note[1] else [])
                return self._replace(cells=cells, width=len(cells), note=" ".join(self.cells[c:])[note.end() - 1 :])
        return self


class Sheet:
    """A file's text, and the doubts that came up in reading it. Rows are made one at a time, to spare memory."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path, self.separator = path, ","
        self.doubts: dict[str, list[int]] = {}  # by cause: the first line, and the number of lines
        self.text = self._workbook_as_csv(raw) if raw.startswith(b"PK\3\4") else decode(raw)
        if "\0" in self.text or raw.startswith(b"\x1f\x8b"):
            raise ValueError(f"{path} is not text; if it is an archive or an old workbook, save it as CSV or .xlsx")
        self.text = self.text.replace("\xa0", " ")

    def fault(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def doubt(self, line: int, cause: str) -> None:
        self.doubts.setdefault(cause, [line, 0])[1] += 1

    def warn(self) -> None:
        for cause, (line, count) in self.doubts.items():
            more = f" ({count} lines are like this)" if count > 1 else ""
            checks.warn(f"{self.fault(line, cause)}{more}")

    def pass_over(self, row: Row, width: int) -> None:
        """Leave out a title or a comment, with a warning if it could be a row of a table of this width."""
        words = row.uncommented().cells
        numbers = sum(1 for word in words if re.match(r'"?[-+]?\.?\d', word))
        if 2 * numbers > width or numbers == len(words) > 1 or (numbers and row.comment and len(row.cells) == width):
            self.doubt(row.line, f"this could be data, but is left out as a {'comment' if row.comment else 'title'}")

    def choose_separator(self, merit: Callable[[], tuple[int, ...]] = tuple) -> None:
        """Take the separator of most merit, or else the one that brings out most numbers in the last lines."""
        last = deque((line for line in self._lines() if not re.match(r"[\s,;|]*($|(#|%|//) )", line)), 20)

        def fit(separator: str) -> tuple[int, ...]:
            self.separator = separator
            rows = (Row(0, [cell.strip() for cell in self._split(iter([line]))], 0).without_note() for line in last)
            return *merit(), sum(1 for row in rows if row.is_data for cell in row.cells if is_number(cell))

        labelled = last and re.fullmatch(rf"\D+ \d+(\t{NUMBER})+\s*", last[-1])  # the 1 of "row 1" is no cell
        self.separator = "\t" if labelled else max(";\t,| ", key=fit)

    def rows(self) -> Iterator[Row]:
        """Each row that has a cell, comments included."""
        lines, number = chain(self._lines(), ["\0"]), 1
        while (line := next(lines)) != "\0":
            comment = _COMMENT.match(line)
            # A quoted cell goes on over line breaks, but a stray quote in a comment does not.
            cells = self._split(iter([line]) if comment and not comment[1] else chain([line], lines))
            if "\0" in cells[-1]:
                raise self.fault(number, "a quote is opened and never closed")
            width, breaks = len(cells), "".join(cells).count("\n") if '"' in line and not comment else 0
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells, width, comment[2] if comment else None)
            number += 1 + breaks

    def of_width(self, rows: Iterable[Row], width: int) -> Iterator[Row]:
        for row in rows:
            if len(row.cells) != width:
                raise self.fault(row.line, f"the rows are ragged: this one has {len(row.cells)} cells, others {width}")
            yield row

    def _lines(self) -> Iterator[str]:
        return (line[0] for line in re.finditer(r".*\n|.+", self.text))

    def _split(self, lines: Iterator[str]) -> list[str]:
        if self.separator == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        try:
            return next(csv.reader(lines, delimiter=self.separator, skipinitialspace=True)) or [""]
        except csv.Error as error:
            raise ValueError(f"{self.path} is not a table, or a quote in it is never closed: {error}") from None

    def _workbook_as_csv(self, raw: bytes) -> str:
        import openpyxl  # not at the top: it would slow the import of the package

        try:
            pages = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
            for page in pages:
                page.reset_dimensions()  # some programs state too few rows
            page = max(pages, key=lambda each: sum(map(len, each.values))) if pages[1:] else pages[0]
            writer, width = csv.writer(text := io.StringIO(), lineterminator="\n"), 0
            for row in page.values:  # a workbook leaves out the empty cells at a row's end
                writer.writerow(row + (None,) * ((width := max(width, len(row))) - len(row)) if row else ())
        except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
            raise ValueError(f"{self.path} is not an .xlsx workbook that can be read; save it as CSV") from error
        if others := [each.title for each in pages if each is not page and any(map(any, each.values))]:
            self.doubt(1, f"only the largest sheet, {page.title!r}, is read, and not {others}")
        return text.getvalue()


def as_path(path: str | PathLike[str]) -> Path:
    return Path(checks.instance("path", path, str, PathLike)).expanduser()


def read_bytes(path: Path, limit_mib: int) -> bytes:
    with path.open("rb") as file:
        size = path.stat().st_size or limit_mib << 20  # a pipe states no size
        if size > limit_mib << 20 or len(raw := file.read(size + 1)) > limit_mib << 20:
            raise ValueError(f"{path} is larger than the limit of {limit_mib} MiB")
    return raw


def decode(raw: bytes) -> str:
    """Text from Unicode or Windows-1252, with one kind of line end."""
    encoding = next((name for mark, name in _BOMS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
