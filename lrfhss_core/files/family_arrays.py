"""Families as programs write them: NumPy's files, JSON, and rows in brackets."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .columns import Columns
from .rows import Row, Sheet

_COMMENT = re.compile(r"/\*.*?\*/|(?:#(?!\d)|%|//)[^\n]*", re.DOTALL)
_GROUP = re.compile(r"[\[{(]([^][{}()]*\d[^][{}()]*)[]})]")
_SIZES = re.compile(r"(?<=\w)(\[\d+\])+")  # as in C's "hops[2][4]"
_NUMBER = re.compile(r"\b\d+\b")


def stored_array(path: Path, raw: bytes) -> Any:
    """The array in a .npy or JSON file, or None if the file is neither."""
    if raw.startswith(b"\x93NUMPY"):
        try:
            return np.atleast_2d(np.load(io.BytesIO(raw), allow_pickle=False))
        except (ValueError, MemoryError) as error:
            raise ValueError(f"{path} is not a NumPy array of numbers that can be read: {error}") from None
    try:
        value = json.loads(raw)
    except (ValueError, RecursionError):
        return None
    hops = value.get("hops", value) if isinstance(value, dict) else value
    if isinstance(hops, dict):
        raise ValueError(f"{path} must hold an array of sequences, alone or under the key 'hops'")
    if not isinstance(hops, list) or (hops is value and b'"' in raw and b"{" not in raw):  # numbers in quotes are text
        return None
    return hops if hops and isinstance(hops[0], list) else [hops]


def bracketed_columns(sheet: Sheet) -> tuple[Columns, int] | None:
    """The hops and their number, if most of the file's numbers stand in brackets as in Python, C or MATLAB."""
    text = _SIZES.sub("", _COMMENT.sub(_line_breaks, sheet.text))
    outside, groups = _GROUP.subn(_line_breaks, text)
    if not groups or 2 * _NUMBER.subn("", outside)[1] >= _NUMBER.subn("", text)[1]:
        return None
    width = len(next(_rows(text, groups)).cells)
    for number, (line, whole_line) in enumerate(zip(outside.split("\n"), sheet.text.split("\n"), strict=True), 1):
        if _NUMBER.search(line):
            sheet.doubt(number, "a number outside the brackets is left out")
        elif (comment := _COMMENT.search(whole_line)) and len(_NUMBER.findall(comment[0])) >= width:
            sheet.doubt(number, "this could be data, but is left out as a comment")
    return Columns(sheet, sheet.of_width(_rows(text, groups), width), width), width


def _line_breaks(found: re.Match[str]) -> str:
    return " " + "\n" * found[0].count("\n")


def _rows(text: str, groups: int) -> Iterator[Row]:
    line, position = 1, 0
    for group in _GROUP.finditer(text):
        # One pair of brackets around all is a matrix, whose rows end at semicolons or line breaks.
        for part in re.compile(r"[^;\s][^;\n]*" if groups == 1 else r"(?s).+").finditer(text, *group.span(1)):
            line, position = line + text.count("\n", position, part.start()), part.start()
            cells = re.split(r"\s*[,;]\s*|\s+", part[0].strip().rstrip(",;"))
            yield Row(line, [cell.strip("'\"") for cell in cells], len(cells))
