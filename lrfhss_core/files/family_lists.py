"""A family's hops in brackets, as Python, NumPy, C and MATLAB write them."""

import re
from collections.abc import Iterator, Sequence

from .._support.checks import Array
from .family_tables import whole_hops
from .tables.cells import Cells
from .tables.sheet import Row, Sheet

_COMMENT = re.compile(r"(?s:/\*.*?(\*/|\Z))|(#(?!\d)|%|//).*")
_ARRAY_SIZE = re.compile(r"(?<=\w)(\[\d+\])+")  # as in C's "hops[2][4]"
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.\w+\(([^][()]*)\)")  # as in "np.int64(4)"
_LIST = re.compile(r"[\[{(]([^][{}()\d]*\d[^][{}()]*)[]})]")  # innermost brackets with a digit in them
_NUMBER = re.compile(r"\b\d+\b")
_STRAY_NUMBERS = re.compile(r"\d[ ,;\t]+\d|[\[{(]\s*\d")
_MATRIX_ROW = re.compile(r"[^;\s][^;\n]*")
_WHOLE_LIST = re.compile(r"(?s).+")


def hops_in_brackets(sheet: Sheet) -> tuple[Array, Sequence[int]] | None:
    """The hops, and the line of each sequence, if most of the file's numbers stand in brackets."""
    text = _COMMENT.sub(_line_breaks, sheet.text)
    text = _ARRAY_SIZE.sub("", text)
    text = _NUMPY_SCALAR.sub(r"\1", text)
    outside, lists = _LIST.subn(lambda found: "()" + _line_breaks(found), text)
    if not lists or _count_numbers(outside) >= _count_numbers(text) / 2:
        return None

    stray = _STRAY_NUMBERS.search(outside)
    if stray:
        line = outside.count("\n", 0, stray.start()) + 1
        raise sheet.fault(line, "these numbers are not in a pair of brackets")

    # One pair of brackets around all is a matrix, whose rows end at semicolons or line breaks.
    rows = list(_rows(text, _MATRIX_ROW if lists == 1 else _WHOLE_LIST))
    width = rows[0].width
    cells = Cells(sheet, ",", rows, width)
    return whole_hops(cells, range(width)), cells.lines


def _line_breaks(found: re.Match[str]) -> str:
    """What stands in for text that is cut out, so that the later lines keep their numbers."""
    return "\n" * found[0].count("\n")


def _count_numbers(text: str) -> int:
    return sum(1 for _ in _NUMBER.finditer(text))


def _rows(text: str, sequence_pattern: re.Pattern[str]) -> Iterator[Row]:
    line = 1
    counted_to = 0
    for found in _LIST.finditer(text):
        for sequence in sequence_pattern.finditer(text, *found.span(1)):
            line += text.count("\n", counted_to, sequence.start())
            counted_to = sequence.start()
            on_one_line = " ".join(sequence[0].split()).rstrip(",;")
            cells = [cell.strip("'\"") for cell in re.split(r" ?[,;] ?| ", on_one_line)]
            yield Row(line, cells, len(cells))
