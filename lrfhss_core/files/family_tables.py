"""The hops in a table, told apart from its titles, header, labels and numbering."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from .._support.checks import Array
from .columns import Columns
from .family_arrays import bracketed_columns
from .rows import Row, Sheet, is_number

_SEQUENCE = r"(seq(uence)?|fhs)"
_LABEL = re.compile(
    rf"|#|unnamed.*|index|idx|(.*[ _])?id|row|n[or]\.?|name|label|{_SEQUENCE}[ _-]?(id|no|number|index|#)?"
)
_NUMBERED = re.compile(r"(\D*)(\d+)\D*")
_GLUED = re.compile(r"[^\w#]*\d+[^\w:)]*|.*[:=]\s*\d+")  # a hop with something stuck to it: "7;" or "first: 4"


def table_of_hops(sheet: Sheet, channels: int, stamped: bool) -> tuple[Array, Sequence[int]]:
    """The hops, and the line of each sequence. A stamped table is known to have no numbering."""
    if bracketed := bracketed_columns(sheet):
        return _hops(bracketed[0], range(bracketed[1])), bracketed[0].lines
    sheet.choose_separator()
    names, cells, width = _header_and_cells(sheet)
    columns = _named_hops(cells, names) if names else _unnamed_hops(cells, width)
    hops, lines = _hops(cells, columns), cells.lines
    if not (names or stamped) and _counts_off(sheet, lines[0], hops, channels, "row", "hop"):
        hops, lines = hops[1:], lines[1:]
    elif names and not _names_hops(names) and len(hops) > 1 and _is_numbering(hops[0]):  # the header may be a title
        sheet.doubt(lines[0], "the first row counts up, so it may be hop numbers. It is read as hops")
    starts_with_a_hop = _NUMBERED.fullmatch(names[columns[0]]) if names else stamped
    if not starts_with_a_hop and _counts_off(sheet, lines[0], hops.T, channels, "column", "sequence"):
        hops = hops[:, 1:]
    elif not starts_with_a_hop and len(hops) == 1 and hops[0, 0] == 0:
        sheet.doubt(lines[0], "the only row starts with 0, which may be an index. It is read as a hop")
    return hops, lines


def _hops(cells: Columns, columns: Sequence[int]) -> Array:
    values = (cells.numbers(c, f"hop {k}", whole=True) for k, c in enumerate(columns))
    return np.column_stack([pd.to_numeric(each, downcast="integer") for each in values])


def _header_and_cells(sheet: Sheet) -> tuple[list[str], Columns, int]:
    """The columns' names, if a row gives them, the cells of the sequences, and how many a row has."""
    sample = list(islice((row for row in map(Row.without_note, sheet.rows()) if row.comment is None), 200))
    sample += islice(
        (row for row in sheet.rows() if row.may_be_labelled and row.is_data), 1 if len(sample) < 200 else 0
    )
    indent = min((next((c for c, cell in enumerate(row.cells) if cell), 0) for row in sample), default=0)
    labelled = not any(is_number(row.cells[indent]) for row in sample if row.is_data)

    def rows() -> Iterator[Row]:  # a spreadsheet's table need not start in its first column
        for row in map(Row.without_note, sheet.rows()):
            yield row._replace(cells=row.cells[indent:]) if indent and not any(row.cells[:indent]) else row

    def in_table(row: Row) -> bool:
        return row.comment is None or (labelled and row.may_be_labelled and row.is_data)

    top = list(islice(filter(in_table, rows()), 200))
    if not (widths := Counter(len(row.cells) for row in top if row.is_data)):
        raise ValueError(f"{sheet.path} has no rows of numbers")
    width = widths.most_common(1)[0][0]
    # A full row with a number in it is a sequence, even with a slip in it: passing over it would lose it.
    i = next(
        i for i, row in enumerate(top) if row.is_data or (len(row.cells) == width and any(map(is_number, row.cells)))
    )
    above, commented = top[i - 1].cells if i else [], next((r for r in rows() if r.line >= top[i].line - 1), top[i])
    names, header_line = [], top[i - 1].line
    if top[i + 1 :] and _numbers_the_hops(top[i].cells, top[i + 1].cells):
        names, header_line, i = [cell if cell.isdecimal() else "" for cell in top[i].cells], top[i].line, i + 1
    elif len(above) == width or (_names_hops(above) and len(above) > width / 2):
        names = above
    elif len(above) == 2 and above[1].lower() == "hops":  # one cell above them all
        names = [above[0], *map(str, range(width - 1))]
    elif not in_table(commented) and len(words := commented.uncommented().cells) == width and _names_hops(words):
        names = [] if commented.uncommented().is_data else words

    def sequences() -> Iterator[Row]:
        for row in rows():
            if row.line >= top[i].line and in_table(row):
                yield row
            elif not (names and row.line == header_line):
                sheet.pass_over(row, width)

    cells = Columns(sheet, sheet.of_width(sequences(), width), width)
    if len(names) == width - 1 > 0 and (cells.counts_rows(0) or not any(map(is_number, cells.cells(0)))):
        names = ["", *names]  # R writes no name above its index
    if names and len(names) != width:
        raise sheet.fault(top[i].line, f"the rows are ragged: this one has {width} cells, and the header {len(names)}")
    return [name.lower() for name in names], cells, width


def _numbers_the_hops(cells: list[str], below: list[str]) -> bool:
    """Whether a row numbers the hops and shows that it does, as pandas' ",0,1,2" does by its corner."""
    labels = [cell.lower() for cell in cells if not cell.isdecimal()]
    corner = len(labels) == 1 and not is_number(cells[0]) and is_number(below[0])
    shown = corner or (all(map(_LABEL.fullmatch, labels)) if labels else len(cells) == len(below) - 1)
    return shown and _is_numbering(np.array(sorted(int(cell) for cell in cells if cell.isdecimal())))


def _names_hops(cells: list[str]) -> bool:
    return sum(bool(_NUMBERED.fullmatch(cell)) for cell in cells) >= max(2, len(cells) - 1)


def _unnamed_hops(cells: Columns, width: int) -> range:
    """The columns from the first with a number to the last. Labels may stand beside the hops, but not among them."""
    numeric = [c for c in range(width) if any(map(is_number, cells.cells(c)))]
    for c in (*range(numeric[0]), *range(numeric[-1] + 1, width)):
        digits = np.array([float((re.findall(r"\d+", cell) or ["nan"])[-1]) for cell in cells.cells(c)])
        if not np.isnan(digits).any() and not (c < numeric[0] and _is_numbering(digits)):
            cause = "is neither a number nor clearly a label; separate the hops, or add a header row"
            cells.refuse(c, f"column {c + 1}", map(_GLUED.fullmatch, cells.cells(c)), cause)
            cells.sheet.doubt(cells.lines[0], f"column {c + 1} has digits in it, but is left out as labels")
    return range(numeric[0], numeric[-1] + 1)


def _named_hops(cells: Columns, names: list[str]) -> list[int]:
    """The columns that hold hops, in the order of the hops."""
    sheet, line = cells.sheet, cells.lines[0] - 1
    numbered = {c: found for c, name in enumerate(names) if (found := _NUMBERED.fullmatch(name))}
    columns = [c for c, name in enumerate(names) if not _LABEL.fullmatch(name)]
    columns = [c for c in columns if c in numbered or any(map(is_number, cells.cells(c)))]
    prefixes = Counter(numbered[c][1] for c in columns if c in numbered)
    if not columns:
        raise sheet.fault(line, f"none of the columns {names} holds hops")
    if names.count("hop") == 1 or any(re.fullmatch(rf"{_SEQUENCE}[ _]*", each) for each in prefixes):
        raise sheet.fault(line, "by its header this table has not one sequence a row; transpose or pivot it")
    if prefixes and (strays := [names[c] for c in columns if c not in numbered]):
        raise sheet.fault(line, f"it is not clear whether column {strays[0]!r} holds hops; remove it")
    for c in range(columns[0] + 1, len(names)):
        if not names[c] and any(map(is_number, cells.cells(c))):
            sheet.doubt(line, f"column {c + 1} has numbers but no name, and is left out")
    return sorted(columns, key=lambda c: int(numbered[c][2])) if len(prefixes) == 1 else columns


def _is_numbering(values: Array) -> bool:
    """Whether the values count up by one: from 0 or 1, or for too long to be chance."""
    return len(values) > 1 and (values[0] in (0, 1) or len(values) > 3) and bool((np.diff(values) == 1).all())


def _counts_off(sheet: Sheet, line: int, table: Array, channels: int, part: str, counted: str) -> bool:
    """Whether the table's first row only numbers the columns, as in a file from pandas, which does not say so."""
    if min(table.shape) < 2 or not ((steps := np.diff(table[0])) > 0).all():
        return False
    cause = (
        f"the first {part} counts up from {table[0, 0]}, so it may be {counted} numbers and not hops. "
        "If it is, delete it; if not, put a header row such as 'hop0,hop1,...' above the table"
    )
    others = np.diff(table[1:])
    if _is_numbering(table[0]):
        if table[0, -1] >= channels > table[1:, 1:].max():
            return True
        if ((others != 1).sum(axis=1) > 1).any() or (table[1:] == table[0]).all(axis=1).any():
            raise sheet.fault(line, cause)
        sheet.doubt(line, f"{cause}. It is read as hops")
    elif (steps == 1).all() or (len(steps) > (1 if np.ptp(steps) == 0 else 3) and (others > 0).mean() < 0.75):
        sheet.doubt(line, f"{cause}. It is read as hops")  # it may be what is left of an index after a filter
    return False
