"""Tables with a header, as users save them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from os import PathLike
from typing import Any, Literal, NamedTuple

import pandas as pd

from .columns import Columns
from .rows import Row, Sheet, as_path, is_number, read_bytes


class Column(NamedTuple):
    """What a named column holds."""

    kind: Literal["number", "whole", "text", "time", "any"] = "number"
    low: float = -math.inf
    high: float = math.inf
    aliases: tuple[str, ...] = ()  # other names, in lower case with "_" between words
    lenient: bool = False  # unless it is needed, it may have gaps, and stays text with a warning if it is faulty


def read_table(
    path: str | PathLike[str], known: Mapping[str, Column], needed: Sequence[Sequence[str]], limit_mib: int = 128
) -> pd.DataFrame:
    """Read a text table or a workbook. Known columns are checked and get their proper names, and the others are kept.

    The known columns come first. Each entry of `needed` lists columns of which one must be there.
    An error names the file, the line and the cause.
    """
    sheet = Sheet(path := as_path(path), read_bytes(path, limit_mib))
    header, names = _header(sheet, known, needed)
    essential = {next(name for name in choices if name in names) for choices in needed}
    strict = essential | {name for name in names if name in known and not known[name].lenient}
    if twice := [name for name in strict if names.count(name) > 1]:
        raise sheet.fault(header.line, f"there are two columns {twice[0]!r}")

    # R writes no name above its index. A decimal comma also adds a cell, so there must be no room for one.
    only_whole = all(name in known and known[name].kind == "whole" for name in names)
    first = next((row for row in sheet.rows() if row.line > header.line and row.comment is None), header)
    indexed = len(first.without_note().cells) == len(names) + 1 and (only_whole or sheet.separator != ",")
    names = [""] * indexed + names
    numeric = {c for c, name in enumerate(names) if name in known and known[name].kind in ("number", "whole", "time")}
    has_labels = 0 not in numeric and bool(names[0] or first is header or re.match(r"\D", first.cells[0]))
    cells = Columns(sheet, _data(sheet, header, names, numeric, strict, has_labels), len(names))
    if indexed and not cells.counts_rows(0) and any(map(is_number, cells.cells(0))):
        raise sheet.fault(first.line, f"the rows are ragged: this one has {len(names)} cells, and the header one less")

    table: dict[str, Any] = {}
    for c, name in enumerate(names):
        if re.fullmatch(r"|Unnamed: [\d.]+", name) and (cells.counts_rows(c) or not any(cells.cells(c))):
            continue
        values = _values(cells, c, name, known.get(name, Column("any")), name in strict)
        table[f"{name or 'Unnamed'}: {c}" if name in table or not name else name] = values
    sheet.warn()
    return pd.DataFrame({name: table[name] for name in (*known, *table) if name in table}, copy=False)


def _header(sheet: Sheet, known: Mapping[str, Column], needed: Sequence[Sequence[str]]) -> tuple[Row, list[str]]:
    """The row near the top that names most known columns, and its names. This also settles the separator."""
    proper = {alias: name for name, column in known.items() for alias in (name, *column.aliases)}

    def names(row: Row) -> list[str]:
        return [proper.get(re.sub(r"\W+", "_", cell.lower()).strip("_"), cell) for cell in row.cells]

    def rank(row: Row) -> tuple[int, bool, int, int]:
        found = set(names(row)) & set(known)
        return sum(not found.isdisjoint(choices) for choices in needed), row.comment is None, len(found), row.width

    def top() -> list[Row]:
        rows: list[Row] = []
        with suppress(ValueError):  # a wrong separator can leave a quote open; a true fault comes up again later
            rows.extend(islice((row for row in sheet.rows() if row.comment is None), 100))
        return rows

    def merit() -> tuple[int, int, int]:
        """The known names that a separator brings out, the rows that it makes as wide as theirs, and that width."""
        rows = top()
        if best := max((row for row in rows if rank(row)[0] == len(needed)), key=rank, default=None):
            return rank(best)[2], sum(row.without_note().width == best.width for row in rows), best.width
        return 0, 0, 0

    sheet.choose_separator(merit)
    comments = [row for row in islice(sheet.rows(), 1000) if row.comment is not None]
    header = max([*top(), *(row.uncommented() for row in comments)], key=rank, default=None)
    if header is None:
        raise ValueError(f"{sheet.path} has no rows")
    if rank(header)[0] < len(needed):
        wanted = " and ".join(" or ".join(choices) for choices in needed)
        raise sheet.fault(header.line, f"a header with {wanted} is needed, and this row has {header.cells[:12]}")
    if header.width == 1:  # nothing is separated, so a comma is part of its cell
        sheet.separator = "\t"
    return header, names(header)


def _data(
    sheet: Sheet, header: Row, names: list[str], numeric: set[int], strict: set[str], has_labels: bool
) -> Iterator[Row]:
    """The rows of data, each checked against the header."""
    width, text = len(names), set(range(len(names))) - numeric
    for row in sheet.rows():
        # In a row that is too long, the last column's "5 # a note, here" is no text.
        row = row.without_note(text - {width - 1} if len(row.cells) > width else text)
        labelled = has_labels and row.may_be_labelled and row.width >= width >= len(row.cells)
        if row.line < header.line and row.comment is None and row.is_data and len(row.cells) > 2:
            raise sheet.fault(row.line, f"this row of numbers comes before the header, which is on line {header.line}")
        if row.line == header.line:
            continue
        if row.line < header.line or (row.comment is not None and not (labelled and re.search(r"\d", row.comment))):
            sheet.pass_over(row, width)
        elif row.width < width:
            raise sheet.fault(row.line, f"the rows are ragged: this one has no value for {names[row.width]!r}")
        elif len(row.cells) > width or (
            sheet.separator == "," and row.width > max(width, header.width) and names[-1] not in strict
        ):
            cause = f"the rows are ragged: this one has {row.width} cells, and the header {width}"
            raise sheet.fault(row.line, f"{cause}; a decimal comma needs quotes or another separator")
        else:
            yield row


def _values(cells: Columns, c: int, name: str, column: Column, strict: bool) -> Any:
    try:
        if column.kind in ("text", "any"):
            return cells.text(c) if column.kind == "text" else cells.own(c)
        if column.kind == "time":
            return cells.times(c, name)
        small = max(-column.low, column.high) < 1000
        values = cells.numbers(c, name, column.kind == "whole", gaps=not strict, small=small)
        cells.refuse(c, name, values < column.low, f"is below {column.low:g}")
        cells.refuse(c, name, values > column.high, f"is above {column.high:g}")
        return values
    except ValueError as error:
        if strict:
            raise
        line, _, cause = str(error).removeprefix(f"{cells.sheet.path}, line ").partition(": ")
        cells.sheet.doubt(int(line), f"{cause}. The column is kept as it is")
        return cells.own(c)
