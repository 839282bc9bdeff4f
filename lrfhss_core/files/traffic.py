"""Traffic as a CSV file, one frame a row."""

import re
from os import PathLike

import pandas as pd

from .text_tables import Row, Sheet, read_sheet, starts_with_index

_LIMIT_MIB = 128
_WHOLE = ("start", "ocw", "sequence", "grid")
_COLUMNS = (*_WHOLE, "start_s", "device_class", "elevation_deg", "power_db", "doppler_hz")


def read_traffic(path: str | PathLike[str]) -> pd.DataFrame:
    """Read frames for `simulate(..., traffic=...)` from a table of up to 128 MiB, under `simulate`'s column names.

    It needs `start` (or `start_s`), `ocw` and `sequence`. It also takes `grid`, `device_class`, `elevation_deg`,
    `power_db` and `doppler_hz`, and passes over other columns. `simulate` checks the values against its scenario.
    """
    sheet = read_sheet(path, _LIMIT_MIB)
    header, names = _header(sheet)
    line = header.line
    rows = [row for row in sheet.rows if row.line > line]
    if early := next((row for row in sheet.rows if row.line < line and row.is_data and len(row.cells) > 2), None):
        raise sheet.fault(early.line, f"this row of numbers comes before the header, which is on line {line}")
    may_be_split = sheet.separator == "," and not set(names) <= set(_WHOLE)  # a decimal comma also adds a cell
    if rows and all(len(row.cells) == len(names) + 1 for row in rows) and starts_with_index(rows) and not may_be_split:
        names = ["", *names]
    used = {name: names.index(name) for name in _COLUMNS if name in names}
    if twice := [name for name in used if names.count(name) > 1]:
        raise sheet.fault(line, f"there are two columns {twice[0]!r}")
    for row in rows:
        if row.width < len(names) or len(row.cells) <= max(used.values()):
            cause = f"the rows are ragged: this one has no value for {names[len(row.cells)]!r}"
            raise sheet.fault(row.line, cause)
        if len(row.cells) > len(names) or (may_be_split and row.width > header.width and names[-1] not in used):
            cause = f"the rows are ragged: this one has {row.width} cells, and the header {len(names)}"
            raise sheet.fault(row.line, f"{cause}; a decimal comma needs quotes or another separator")
    return pd.DataFrame({name: _column(sheet, rows, column, name) for name, column in used.items()})


def _header(sheet: Sheet) -> tuple[Row, list[str]]:
    for row in (*sheet.rows[:100], *sheet.commented_rows()):
        names = [re.sub(r"\W+", "_", cell.lower()).strip("_") for cell in row.cells]
        plain = row.line not in sheet.comments or set(names) <= {"", *_COLUMNS}
        if plain and {"ocw", "sequence"} <= set(names) and {"start", "start_s"} & set(names):
            return row, names
    if not sheet.rows:
        raise ValueError(f"{sheet.path} has no rows")
    nearest = max(sheet.rows[:100], key=lambda row: sum(cell.lower() in _COLUMNS for cell in row.cells))
    cause = f"a header with start (or start_s), ocw and sequence is needed, and this row has {nearest.cells[:12]}"
    raise sheet.fault(nearest.line, cause)


def _column(sheet: Sheet, rows: list[Row], column: int, name: str) -> "pd.Series[float] | pd.Series[str]":
    if name == "device_class":
        return pd.Series([row.cells[column] for row in rows], dtype=str)
    values = sheet.numbers(rows, column, name, whole=name in _WHOLE)
    if name not in ("power_db", "doppler_hz") and (negative := values < 0).any():
        raise sheet.fault(rows[negative.argmax()].line, f"{name} is {values[negative][0]}, which is below 0")
    return pd.Series(values)
