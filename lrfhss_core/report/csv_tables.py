"""A notebook's tables as CSV."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._support.spreadsheets import as_text
from .described import Described
from .digests import rounded, six_digits

_SIGNED_NUMBER = re.compile(r"[+-][\d.,]*%?")  # a spreadsheet does not run this


def as_csv(table: pd.DataFrame) -> str:
    """The table with its numbers to six digits, and with an apostrophe before text that would run as a formula."""
    safe = table.rename(index=_as_cell, columns=_as_cell)
    for place, kind in enumerate(safe.dtypes):
        column = safe.iloc[:, place]
        if pd.api.types.is_float_dtype(kind):
            safe.isetitem(place, np.array(rounded(column.to_numpy(float, na_value=np.nan))))
        elif not pd.api.types.is_numeric_dtype(kind):
            safe.isetitem(place, pd.array([_as_cell(cell) for cell in column], dtype=object))
    return safe.to_csv(index=any(table.index.names), float_format="%.6g", lineterminator="\n")


def _as_cell(cell: Any) -> Any:
    if isinstance(cell, float):
        return six_digits(cell)
    if isinstance(cell, str) and not _SIGNED_NUMBER.fullmatch(cell):
        return as_text(cell)
    return cell


def title_of(column: Any) -> str:
    """A column's name, with its levels joined."""
    return " ".join(map(str, column)) if isinstance(column, tuple) else str(column)


def split_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each column of described measurements as columns of numbers."""
    parts = []
    for name, column in table.items():
        if any(isinstance(cell, Described) for cell in column):
            parts.append(_split(column, title_of(name).removesuffix(" (95% interval)")))
        else:
            parts.append(column.to_frame(title_of(name)))
    return pd.concat(parts, axis="columns") if parts else table


def _split(column: "pd.Series[Any]", title: str) -> pd.DataFrame:
    """The column of the values, and those of the other parts that some cell has."""
    endings = ["_is", "", "_low", "_high", "_note", "_at"]
    parts = pd.DataFrame([_parts(cell) for cell in column], column.index, endings)
    in_use = [ending for ending in endings if ending == "" or parts[ending].notna().any()]
    return parts[in_use].add_prefix(title)


def _parts(cell: Any) -> dict[str, Any]:
    """A cell's parts, by the endings of the columns that they go to."""
    if isinstance(cell, Real):
        return {"": cell}
    if not isinstance(cell, Described):
        return {"_note": cell}
    return {
        "_is": cell.relation,
        "": _as_shown(cell.value, cell.form),
        "_low": _as_shown(cell.low, cell.form),
        "_high": _as_shown(cell.high, cell.form),
        "_note": cell.note,
        "_at": cell.at,
    }


def _as_shown(number: float, form: str) -> float:
    """A number, rounded as the reader sees it."""
    if not math.isfinite(number):
        return number
    digits = format(number, form).replace(",", "")
    if form.endswith("%"):
        return float(digits.removesuffix("%")) / 100
    return float(digits)
