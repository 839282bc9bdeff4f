"""A table whose header names its columns. The reader says which columns it knows, and the others are the user's."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .cells import Cells, counts_rows
from .sheet import Row, Sheet, is_number

_NO_NAME = re.compile(r"|Unnamed: [\d.]+")  # pandas gives such a name to an index that it has read as a column
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:[.,](?P<decimals>[0-9]+))?(?:[eE][-+][0-9]+)?")

Needed: TypeAlias = Sequence[Sequence[str]]  # each entry lists columns of which the table must have one


class Column(NamedTuple):
    """What a named column holds."""

    kind: Literal["number", "whole", "text", "time", "any"] = "number"
    low: float = -math.inf
    high: float = math.inf
    aliases: tuple[str, ...] = ()  # other names, as `plain_name` spells them
    spare: bool = False  # unless it is needed, it may have gaps, or be a user's own column of that name


_OWN = Column("any", spare=True)


class HeaderRow(NamedTuple):
    row: Row
    separator: str
    names: list[str]  # with the proper name of each known column


def plain_name(name: str) -> str:
    """A column's name in lower case with "_" between its words, so that "Start (s)" is "start_s"."""
    return re.sub(r"\W+", "_", name.lower()).strip("_")


def read_table(sheet: Sheet, known: Mapping[str, Column], needed: Needed) -> pd.DataFrame:
    """Read a table. Known columns are checked, get their proper names and come first. The others are kept.

    An error names the file, the line and the cause.
    """
    header = _find_header(sheet, known, needed)
    strict = _strict_names(sheet, header, known, needed)
    cells, names = _cells_below(sheet, header, known, strict)
    columns = [known.get(name, _OWN) for name in names]
    mark = cells.decimal_mark(place for place, column in enumerate(columns) if column.kind in ("number", "whole"))

    table: dict[str, Any] = {}
    for place, name in enumerate(names):
        if _is_index_or_empty(name, cells.columns[place]):
            continue
        if name in strict:
            values = _known_values(cells, place, name, columns[place], mark, gaps=False)
        else:
            values = _spare_values(cells, place, name, columns[place], mark)
        if name in table or not name:
            name = f"{name or 'Unnamed'}: {place}"
        table[name] = values
    return pd.DataFrame({name: table[name] for name in (*known, *table) if name in table}, copy=False)


def _find_header(sheet: Sheet, known: Mapping[str, Column], needed: Needed) -> HeaderRow:
    """The row near the top, and the separator, that bring out most of the known columns."""
    proper = {alias: name for name, column in known.items() for alias in (name.lower(), *column.aliases)}

    def as_header(row: Row, separator: str) -> HeaderRow:
        cells = row.cells
        if separator == " " and cells[0] == "#":  # NumPy writes its header as a comment
            cells = cells[1:]
        return HeaderRow(row, separator, [proper.get(plain_name(cell), cell) for cell in cells])

    def needs_met(header: HeaderRow) -> int:
        return sum(1 for choices in needed if not set(choices).isdisjoint(header.names))

    def merit(header: HeaderRow) -> tuple[int, bool, bool, int, int]:
        is_no_comment = not header.row.has_comment_sign
        is_no_sentence = header.separator != " "
        known_names = len(known.keys() & set(header.names))
        words = sum(1 for name in header.names if name[:1].isalpha())  # "Time,12:00" is a detail of the export
        return needs_met(header), is_no_comment, is_no_sentence, known_names, words

    tops = {separator: sheet.top_rows(separator) for separator in sheet.separators}
    candidates = [as_header(row, separator) for separator, rows in tops.items() for row in rows]
    if not candidates:
        raise ValueError(f"{sheet.path} has no rows")
    header = max(candidates, key=merit)
    if needs_met(header) < len(needed):
        wanted = " and ".join(" or ".join(choices) for choices in needed)
        cause = f"a header with {wanted} is needed, and this row has {header.row.cells!s:.200}"
        raise sheet.fault(header.row.line, cause)
    _refuse_data_above(sheet, header, tops[header.separator])
    return header


def _refuse_data_above(sheet: Sheet, header: HeaderRow, rows: list[Row]) -> None:
    """Sorting a sheet can move its header down, and the rows above it would then be lost as titles."""
    line = header.row.line
    for row in rows:
        if row.line < line and len(row.cells) > 2 and row.is_mostly_numbers and not row.has_comment_sign:
            raise sheet.fault(row.line, f"this row of numbers comes before the header, which is on line {line}")


def _strict_names(sheet: Sheet, header: HeaderRow, known: Mapping[str, Column], needed: Needed) -> set[str]:
    """The columns in which every cell has to be right."""
    strict = {name for name in header.names if name in known and not known[name].spare}
    for choices in needed:
        strict.add(next(name for name in choices if name in header.names))
    for name in header.names:
        if name in strict and header.names.count(name) > 1:
            raise sheet.fault(header.row.line, f"there are two columns {name!r}")
    return strict


def _cells_below(
    sheet: Sheet, header: HeaderRow, known: Mapping[str, Column], strict: set[str]
) -> tuple[Cells, list[str]]:
    """The table's data, and a name for each of its columns."""
    names = header.names
    first_line = header.row.line + 1
    first = next(sheet.data_rows(header.separator, first_line, len(names), labelled=False), header.row)
    # R writes no name above its index. Between commas, one cell too many is rather a decimal comma.
    has_bare_index = len(first.cells) == len(names) + 1 and first is not header.row and header.separator != ","
    if has_bare_index:
        names = ["", *names]

    labelled = known.get(names[0], _OWN).kind in ("text", "any")
    rows = sheet.data_rows(header.separator, first_line, len(names), labelled)
    if header.separator == ",":
        rows = _without_decimal_commas(sheet, header, rows, last_may_be_empty=names[-1] not in strict)
    cells = Cells(sheet, header.separator, rows, len(names))

    index = cells.columns[0]
    if has_bare_index and not counts_rows(index) and any(map(is_number, index)):
        raise sheet.fault(first.line, f"the rows are ragged: this one has {len(names)} cells, and the header one less")
    return cells, names


def _without_decimal_commas(
    sheet: Sheet, header: HeaderRow, rows: Iterable[Row], last_may_be_empty: bool
) -> Iterator[Row]:
    """A decimal comma between commas makes a row too long, if only by the empty cell that it pushes out."""
    for row in rows:
        too_long = len(row.cells) > len(header.names)
        pushed_out = last_may_be_empty and row.width > header.row.width
        if too_long or pushed_out:
            cause = f"the rows are ragged: this one has {row.width} cells, and the header {len(header.names)}"
            raise sheet.fault(row.line, f"{cause}; a decimal comma needs quotes or another separator")
        yield row


def _is_index_or_empty(name: str, texts: Sequence[str]) -> bool:
    return bool(_NO_NAME.fullmatch(name)) and (not any(texts) or counts_rows(texts))


def _known_values(cells: Cells, place: int, name: str, column: Column, mark: str, gaps: bool) -> Any:
    if column.kind == "time":
        return cells.times(place, name)
    if column.kind == "text":
        return pd.Series(cells.columns[place].tolist(), dtype=str)
    if column.kind == "any":
        return _own_values(cells, place, name, mark)
    has_no_thousands = column.low > -1000 and column.high < 1000
    decimal_marks = ".," if has_no_thousands else mark
    values = cells.numbers(place, name, column.kind == "whole", gaps, decimal_marks)
    cells.refuse(place, name, values < column.low, f"is below {column.low:g}")
    cells.refuse(place, name, values > column.high, f"is above {column.high:g}")
    return values


def _spare_values(cells: Cells, place: int, name: str, column: Column, mark: str) -> Any:
    """A column that is not needed is the user's own if it does not hold what its name suggests."""
    try:
        return _known_values(cells, place, name, column, mark, gaps=True)
    except ValueError:
        return _own_values(cells, place, name, mark)


def _own_values(cells: Cells, place: int, name: str, mark: str) -> Any:
    """A user's column as truth values or numbers if nothing is lost by that, and otherwise as text."""
    texts = cells.columns[place]
    if len(texts) and all(text.lower() in ("true", "false") for text in texts):
        return np.array([text.lower() == "true" for text in texts])
    if _are_plain_numbers(texts):
        whole = all(text.lstrip("-").isdecimal() for text in texts if text)
        with suppress(ValueError):
            return cells.numbers(place, name, whole, gaps=True, decimal_marks=mark or cells.decimal_mark([place]))
    return pd.Series(texts.tolist(), dtype=str)


def _are_plain_numbers(texts: Iterable[str]) -> bool:
    """Whether a program would write numbers so. Names such as 007, 260112E3, or 1.10 beside 1.1 are not numbers."""
    lengths = set()
    padded = False
    for text in filter(None, texts):
        number = _PLAIN_NUMBER.fullmatch(text)
        if not number:
            return False
        decimals = number["decimals"] or ""
        lengths.add(len(decimals))
        padded = padded or decimals[1:].endswith("0")
    return len(lengths) <= 1 or not padded
