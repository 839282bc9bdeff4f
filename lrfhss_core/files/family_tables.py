"""A family's hops in a table, told apart from its titles, its header, its labels and its numbering."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from .tables.cells import Cells, counts_rows
from .tables.sheet import Row, Sheet, is_number

_SEQUENCE = r"(seq(uence)?|fhs)"
_LABEL_NAME = re.compile(
    rf"|#|unnamed.*|index|idx|(.*[ _])?id|row|n[or]\.?|name|label|{_SEQUENCE}[ _-]?(id|no|number|index|#)?"
)
_NUMBERED_NAME = re.compile(r"(?P<word>\D*)(?P<number>\d+)\D*")
# A hop with something stuck to it, such as "7;" or "first: 4", or a spreadsheet's mark for a failed cell.
_SPOILT_HOP = re.compile(r"[^\w#]*\d+[^\w:)]*|.*[:=]\s*\d+|0x\w+|#(N/A|#+|.*[!?])")
_COMMENT = re.compile(r"(#|%|//)( |$)")


def hops_in_table(sheet: Sheet, channels: int, stamped: bool) -> tuple[Array, Sequence[int]]:
    """The hops, and the line of each sequence. A stamped table is known to have no numbering."""
    cells, names = _cells_and_names(sheet)
    columns = _named_hops(cells, names) if names else _unnamed_hops(cells)
    hops = whole_hops(cells, columns)
    lines = cells.lines

    first_row_is_hops = stamped or _names_hops(names)
    if not first_row_is_hops and _starts_with_numbering(cells, hops, channels, "row", "hop"):
        hops = hops[1:]
        lines = lines[1:]
    first_column_is_hops = _NUMBERED_NAME.fullmatch(names[columns[0]]) if names else stamped
    if not first_column_is_hops and _starts_with_numbering(cells, hops.T, channels, "column", "sequence"):
        hops = hops[:, 1:]
    return hops, lines


def whole_hops(cells: Cells, columns: Sequence[int]) -> Array:
    return np.column_stack([cells.numbers(column, f"hop {hop}", whole=True) for hop, column in enumerate(columns)])


def _cells_and_names(sheet: Sheet) -> tuple[Cells, list[str]]:
    """The sequences' cells, and the names of their columns if the row above them is a header."""
    separator, top = _choose_separator(sheet)
    samples = _rows_of_numbers(top)
    if not samples:
        raise ValueError(f"{sheet.path} has no rows of numbers")
    widths = Counter(len(row.cells) for row in reversed(samples))  # in a tie, the first row may be a header
    width = max(widths, key=widths.__getitem__)
    labelled = not is_number(samples[-1].cells[0])

    first = next(row for row in top if row is samples[0] or _may_be_a_sequence(row, width, labelled))
    below = next((row for row in samples if row.line > first.line), None)
    if below and _numbers_the_hops(first, below):
        names = [cell if cell.isdecimal() else "" for cell in first.cells]
        first_line = first.line + 1
    else:
        names = _names_above(top[: top.index(first)], separator, width)
        first_line = first.line

    cells = Cells(sheet, separator, sheet.data_rows(separator, first_line, width, labelled), width)
    if not cells.lines:
        raise ValueError(f"{sheet.path} has no rows of numbers")
    return cells, _fitted(cells, names, labelled)


def _choose_separator(sheet: Sheet) -> tuple[str, list[Row]]:
    """The separator that gives most rows of several numbers, and the first rows as it splits them."""
    tops = {separator: sheet.top_rows(separator) for separator in sheet.separators}

    def merit(separator: str) -> tuple[bool, int]:
        rows = _rows_of_numbers(tops[separator])
        return any(len(row.cells) > 1 for row in rows), len(rows)

    best = max(tops, key=merit)  # in a tie spaces come last, since the 1 of "row 1" is no cell
    return best, tops[best]


def _rows_of_numbers(rows: list[Row]) -> list[Row]:
    """The rows that are plainly sequences. A "#" before half of them or more is a label's, as in "#1"."""
    numeric = [row for row in rows if row.is_mostly_numbers and not _COMMENT.match(row.cells[0])]
    unsigned = [row for row in numeric if not row.has_comment_sign]
    return unsigned if len(unsigned) > len(numeric) / 2 else numeric


def _may_be_a_sequence(row: Row, width: int, labelled: bool) -> bool:
    """A full row with a number in it is a sequence, even with a slip in it. As a title it would be lost."""
    is_comment = row.has_comment_sign and not labelled
    return not is_comment and len(row.cells) == width and any(map(is_number, row.cells))


def _numbers_the_hops(row: Row, below: Row) -> bool:
    """Whether a row is a header of consecutive numbers and shows that it is, as ",0,1,2" does by its empty corner."""
    numbers = sorted(int(cell) for cell in row.cells if cell.isdecimal())
    if set(np.diff(numbers)) != {1}:
        return False
    words = [cell.lower() for cell in row.cells if not cell.isdecimal()]
    if not words:
        return len(row.cells) == len(below.cells) - 1  # the index below has no name
    has_corner = not is_number(row.cells[0]) and bool(is_number(below.cells[0]))
    return has_corner or all(map(_LABEL_NAME.fullmatch, words))


def _names_above(rows: list[Row], separator: str, width: int) -> list[str]:
    """The nearest row that names the hops, or else the row just above the sequences."""
    nearest_first = [_names(row, separator) for row in reversed(rows)]
    for names in nearest_first:
        if len(names) == width and _names_hops(names):
            return names
    return nearest_first[0] if rows else []


def _names(row: Row, separator: str) -> list[str]:
    """A row's cells as names, in lower case. A comment counts only if it names hops, as NumPy's header does."""
    names = [cell.lower().removeprefix("# ") for cell in row.cells]
    if not row.has_comment_sign:
        return names
    if row.is_mostly_numbers or not _names_hops(names):
        return []
    return names[1:] if separator == " " else names


def _names_hops(names: list[str]) -> bool:
    """Whether all names but at most one are numbered, as in "id,hop0,hop1"."""
    numbered = sum(1 for name in names if _NUMBERED_NAME.fullmatch(name))
    filled = sum(1 for name in names if name)
    return numbered >= max(2, filled - 1)


def _fitted(cells: Cells, names: list[str], labelled: bool) -> list[str]:
    """A name for each column, or no names if the row that they come from is a title."""
    width = len(cells.columns)
    if len(names) == width:
        return names
    if names[1:] == ["hops"]:  # one cell stands above them all
        return [names[0], *map(str, range(width - 1))]
    names_most_hops = _names_hops(names) and len(names) > width / 2
    if names_most_hops and len(names) == width - 1 and (labelled or counts_rows(cells.columns[0])):
        return ["", *names]  # R writes no name above its index
    if names_most_hops:
        cause = f"the rows are ragged: this one has {width} cells, and the header {len(names)}"
        raise cells.sheet.fault(cells.lines[0], cause)
    return []


def _columns_with_numbers(cells: Cells) -> list[int]:
    return [column for column, texts in enumerate(cells.columns) if any(map(is_number, texts))]


def _unnamed_hops(cells: Cells) -> range:
    """The columns from the first with a number to the last. Labels may stand beside the hops, but not among them."""
    numeric = _columns_with_numbers(cells)
    hops = range(numeric[0], numeric[-1] + 1)
    cause = "is neither a number nor clearly a label; separate the hops, or add a header row"
    for column, texts in enumerate(cells.columns):
        if column not in hops:
            cells.refuse(column, f"column {column + 1}", map(_SPOILT_HOP.fullmatch, texts), cause)
    return hops


def _named_hops(cells: Cells, names: list[str]) -> list[int]:
    """The columns that hold hops, in the order of the numbers in their names."""
    line = cells.lines[0] - 1
    numeric = set(_columns_with_numbers(cells))
    unlabelled = [column for column, name in enumerate(names) if not _LABEL_NAME.fullmatch(name)]
    matches = {column: _NUMBERED_NAME.fullmatch(names[column]) for column in unlabelled}
    numbered = {column: found for column, found in matches.items() if found}
    hops = list(numbered) or [column for column in unlabelled if column in numeric]
    if not hops:
        raise cells.sheet.fault(line, f"none of the columns {names!s:.200} holds hops")

    words = {found["word"] for found in numbered.values()}
    if names.count("hop") == 1 or any(re.fullmatch(rf"{_SEQUENCE}[ _]*", word) for word in words):
        raise cells.sheet.fault(line, "by its header this table has not one sequence a row; transpose or pivot it")

    for column in sorted(numeric - set(hops)):
        is_label = _LABEL_NAME.fullmatch(names[column]) if names[column] else column < hops[0]
        if not is_label:
            name = repr(names[column]) if names[column] else column + 1
            raise cells.sheet.fault(line, f"it is not clear whether column {name} holds hops; remove it")

    if len(words) == 1:
        hops.sort(key=lambda column: int(numbered[column]["number"]))
    return hops


def _counts_up(numbers: Array) -> bool:
    """Whether numbers rise as an index does, or what a slice or a filter has left of one. A few may rise by chance."""
    steps = set(np.diff(numbers))
    if min(steps) <= 0:
        return False
    if len(steps) > 1:
        return len(numbers) >= 5
    return steps == {1} or len(numbers) >= 3


def _starts_with_numbering(cells: Cells, table: Array, channels: int, part: str, counted: str) -> bool:
    """Whether the first row only numbers the columns. That is sure only if it alone runs past the band's channels."""
    if min(table.shape) < 2 or not _counts_up(table[0]):
        return False
    is_consecutive = (np.diff(table[0]) == 1).all()
    if is_consecutive and table[0, -1] >= channels > table[1:, 1:].max():
        return True
    raise cells.sheet.fault(
        cells.lines[0],
        f"the first {part} counts up from {table[0, 0]}, so it may be {counted} numbers and not hops. "
        "If it is, delete it; if not, put a header row such as 'hop0,hop1,...' above the table",
    )
