"""Families as CSV files, one sequence a row."""

import re
import warnings
from collections import Counter
from os import PathLike
from urllib.parse import quote, unquote

import numpy as np

from .._support import checks
from .._support.checks import Array
from ..radio.rates import Band, as_band
from ..sequences.family import UNITS, Family, hop_out_of_band
from .text_tables import Row, Sheet, as_path, is_number, read_sheet, starts_with_index

_FORMAT = "1"
_STAMP = "lrfhss-core family"
_LIMIT_MIB = 16
_SEQUENCE = r"(seq(uence)?|fhs)"
_LABEL = re.compile(
    rf"|#|unnamed.*|index|idx|(.*[ _])?id|row|n[or]\.?|name|label|{_SEQUENCE}[ _-]?(id|no|number|index|#)?"
)
_NUMBERED = re.compile(r"(\D*)(\d+)\D*")


def write_family(family: Family, path: str | PathLike[str]) -> None:
    """Write a family as CSV, under a comment line that states its unit, band, name and the format's version."""
    checks.instance("family", family, Family)
    stamp = f"# {_STAMP} format={_FORMAT} unit={family.unit} band={family.band.name} name={quote(family.name)}"
    text = "\n".join([stamp, *(",".join(map(str, hops)) for hops in family.hops.tolist()), ""])
    if len(text) > _LIMIT_MIB << 20:
        raise ValueError(f"{family} would make a file over the limit of {_LIMIT_MIB} MiB, which could not be read back")
    as_path(path).write_text(text, encoding="ascii", newline="\n")


def read_family(path: str | PathLike[str], *, unit: str | None = None, band: Band | str | None = None) -> Family:
    """Read a family from a table of up to 16 MiB, with one sequence a row and hops numbered from 0.

    A file from `write_family` states its unit and band. For any other, give `unit`; the band defaults to EU137.
    """
    sheet = read_sheet(path, _LIMIT_MIB)
    stated = _stamp(sheet)
    given = {"unit": unit if unit is None else checks.choice("unit", unit, UNITS)}
    given["band"] = band if band is None else as_band(band).name
    for setting, value in given.items():
        if value is not None and stated.get(setting, value) != value:
            raise ValueError(f"{sheet.path} states {setting}={stated[setting]!r}, but {setting}={value!r} was given")
    if not (unit := given["unit"] or stated.get("unit")):
        raise ValueError(f"{sheet.path} does not state its unit: give unit='position' (in a grid) or unit='obw'")
    band = as_band(given["band"] or stated.get("band", "EU137"))

    names, rows = _header_and_rows(sheet)
    columns = _hop_columns(sheet, names, rows)
    hops = np.column_stack([sheet.numbers(rows, c, f"hop {k}", whole=True) for k, c in enumerate(columns)])
    channels = band.grid_size if unit == "position" else band.obws
    if not (names or stated) and _counts_off(sheet, rows[0].line, hops, channels, "row", "hop"):
        rows, hops = rows[1:], hops[1:]
    starts_with_a_hop = _NUMBERED.fullmatch(names[columns[0]]) if names else stated
    if not starts_with_a_hop and _counts_off(sheet, rows[0].line, hops.T, channels, "column", "sequence"):
        hops = hops[:, 1:]
    if fault := hop_out_of_band(hops, unit, band):
        raise sheet.fault(rows[fault[0]].line, fault[1])
    return Family(unquote(stated.get("name", "")) or sheet.path.stem, hops, unit=unit, band=band)


def _stamp(sheet: Sheet) -> dict[str, str]:
    stamps = {line: text for line, text in sheet.comments.items() if _STAMP in text and "format=" in text}
    if len(stamps) > 1:
        raise sheet.fault(max(stamps), "a second family starts here; a file holds one")
    for line, text in stamps.items():
        stated = dict(re.findall(r'(\w+)=([^\s,;"|]+)', text))
        if stated.get("format") != _FORMAT:
            raise sheet.fault(line, f"format {stated.get('format')} needs a newer lrfhss-core; this reads {_FORMAT}")
        return stated
    return {}


def _header_and_rows(sheet: Sheet) -> tuple[list[str] | None, list[Row]]:
    """The columns' names, if a row gives them, and the rows of sequences, all of one width."""
    widths = Counter(len(row.cells) for row in sheet.rows if row.is_data)
    if not widths:
        raise ValueError(f"{sheet.path} has no rows of numbers")
    width = widths.most_common(1)[0][0]
    # A full row with a number in it is a sequence, even with a slip in it: passing over it would lose it.
    first = next(
        i
        for i, row in enumerate(sheet.rows)
        if row.is_data or (len(row.cells) == width and any(map(is_number, row.cells)))
    )
    rows, above = sheet.rows[first:], sheet.rows[first - 1].cells if first else []
    commented = next(
        (row.cells for row in sheet.commented_rows() if row.line == rows[0].line - 1 and not row.is_data), []
    )
    header = None
    if len(rows) > 1 and _numbers_the_hops(rows[0].cells, rows[1].cells):
        header, rows = [cell if cell.isdecimal() else "" for cell in rows[0].cells], rows[1:]
    elif len(above) == width or (_names_hops(above) and len(above) > width / 2):
        header = above
    elif len(commented) == width and _names_hops(commented):
        header = commented
    elif len(above) == 2 and above[1].lower() == "hops":  # one cell above them all
        header = [above[0], *map(str, range(width - 1))]
    if header and len(header) != width and not (len(header) == width - 1 and starts_with_index(rows)):
        raise sheet.fault(
            rows[0].line, f"the rows are ragged: this one has {width} cells, and the header {len(header)}"
        )
    for row in rows:
        if len(row.cells) != width:
            raise sheet.fault(row.line, f"the rows are ragged: this one has {len(row.cells)} cells, most have {width}")
    return header and [name.lower() for name in [""] * (width - len(header)) + header], rows


def _numbers_the_hops(cells: list[str], below: list[str]) -> bool:
    """Whether a row numbers the hops and shows that it does, as pandas' ",0,1,2" does by its corner."""
    labels = [cell.lower() for cell in cells if not cell.isdecimal()]
    corner = len(labels) == 1 and not is_number(cells[0]) and is_number(below[0])
    shown = corner or (all(map(_LABEL.fullmatch, labels)) if labels else len(cells) == len(below) - 1)
    return shown and _is_numbering(np.array(sorted(int(cell) for cell in cells if cell.isdecimal())))


def _names_hops(cells: list[str]) -> bool:
    return sum(bool(_NUMBERED.fullmatch(cell)) for cell in cells) >= max(2, len(cells) - 1)


def _hop_columns(sheet: Sheet, names: list[str] | None, rows: list[Row]) -> list[int]:
    """The columns that hold hops, in the order of the hops."""
    columns = [c for c in range(len(rows[0].cells)) if any(is_number(row.cells[c]) for row in rows)]
    for c in sorted(set(range(columns[0], columns[-1])) - set(columns)) if names is None else ():
        sheet.numbers(rows, c, f"column {c + 1}", whole=True)  # labels may stand beside the hops, but not among them
    if names is None:
        return columns
    numbered = {c: found for c, name in enumerate(names) if (found := _NUMBERED.fullmatch(name))}
    columns = [c for c in sorted({*columns, *numbered}) if not _LABEL.fullmatch(names[c])]
    prefixes = Counter(numbered[c][1] for c in columns if c in numbered)
    if not columns:
        raise sheet.fault(rows[0].line, f"none of the columns {names} holds hops")
    if names.count("hop") == 1 or any(re.fullmatch(rf"{_SEQUENCE}[ _]*", each) for each in prefixes):
        raise sheet.fault(
            rows[0].line - 1, "by its header this table has not one sequence a row; transpose or pivot it"
        )
    if prefixes and (strays := [names[c] for c in columns if c not in numbered]):
        raise sheet.fault(rows[0].line - 1, f"it is not clear whether column {strays[0]!r} holds hops; remove it")
    return sorted(columns, key=lambda c: int(numbered[c][2])) if len(prefixes) == 1 else columns


def _is_numbering(values: Array) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _counts_off(sheet: Sheet, line: int, table: Array, channels: int, part: str, counted: str) -> bool:
    """Whether the table's first row only numbers the columns, as in a file from pandas, which does not say so."""
    if len(table) < 2 or not _is_numbering(table[0]):
        return False
    if table[0, -1] >= channels > table[1:, 1:].max():
        return True
    cause = (
        f"the first {part} counts up from {table[0, 0]}, so it may be {counted} numbers and not hops. "
        "If it is, delete it; if not, put a header row such as 'hop0,hop1,...' above the table"
    )
    others_count_up = ((np.diff(table[1:]) != 1).sum(axis=1) <= 1).all()
    if not others_count_up or (table[1:] == table[0]).all(axis=1).any():
        raise sheet.fault(line, cause)
    warnings.warn(f"{sheet.fault(line, cause)}. The others count up too, so it is read as hops", stacklevel=3)
    return False
