"""Families as files, one sequence a row."""

import io
import json
import re
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from .._support import checks
from .._support.checks import Array
from ..families import UNITS, Family, hop_out_of_band
from ..frames import Band, as_band
from .family_lists import hops_in_brackets
from .family_tables import hops_in_table
from .tables import Sheet
from .text import MIB, as_path, read_bytes

_FORMAT = "1"
_STAMP = "lrfhss-core family"
_LIMIT_MIB = 16
_NPY = b"\x93NUMPY"
_JSON_OBJECT = re.compile(r'[\s\[]*\{\s*"')


def write_family(family: Family, path: str | PathLike[str]) -> None:
    """Write a family as CSV, under a comment line that states its unit, its band, its name and the format's version.

    Parameters
    ----------
    family
        The family to write. Each sequence becomes a row.
    path
        The file to write. An existing file is replaced.
    """
    checks.instance("family", family, Family)
    stamp = f"# {_STAMP} format={_FORMAT} unit={family.unit} band={family.band.name} name={quote(family.name)}"
    rows = [",".join(map(str, hops)) for hops in family.hops.tolist()]
    text = "\n".join([stamp, *rows]) + "\n"
    if len(text) > _LIMIT_MIB * MIB:
        raise ValueError(f"{family} would make a file over the limit of {_LIMIT_MIB} MiB, which could not be read back")
    as_path(path).write_text(text, encoding="ascii", newline="\n")


def read_family(path: str | PathLike[str], *, unit: str | None = None, band: Band | str | None = None) -> Family:
    """Read a family of hopping sequences, with one sequence a row and hops numbered from 0.

    Parameters
    ----------
    path
        A file of up to 16 MiB: a text table, rows in brackets, a JSON array, a .npy array or an .xlsx workbook.
    unit
        "position" if a hop is a place in a grid, or "obw" if it is a subchannel of the whole operating channel.
        You must give it unless the file comes from `write_family`.
    band
        The band that the hops lie in. The default is the band that the file states, or else EU137.

    Returns
    -------
    Family
        The sequences, under the name that the file states or else under the file's own name.
    """
    path = as_path(path)
    raw = read_bytes(path, _LIMIT_MIB)
    if raw.startswith(_NPY):
        stated: dict[str, str] = {}
        unit, band = _unit_and_band(path, stated, unit, band)
        hops = _npy_hops(path, raw)
    else:
        sheet = Sheet(path, raw)
        stated = _stamp(sheet)
        unit, band = _unit_and_band(path, stated, unit, band)
        hops = _json_hops(sheet) if _JSON_OBJECT.match(sheet.text) else _text_hops(sheet, unit, band, bool(stated))
    name = unquote(stated.get("name", "")) or path.stem
    try:
        return Family(name, hops, unit=unit, band=band)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _stamp(sheet: Sheet) -> dict[str, str]:
    """What the comment line of `write_family` states, if there is one."""
    stated: dict[str, str] = {}
    for stamp in re.finditer(rf"{_STAMP}.*format=.*", sheet.text):
        line = sheet.text.count("\n", 0, stamp.start()) + 1
        if stated:
            raise sheet.fault(line, "a second family starts here; a file holds one")
        stated = dict(re.findall(r'(\w+)=([^\s,;"|]+)', stamp[0]))
        if stated.get("format") != _FORMAT:
            raise sheet.fault(line, f"format {stated.get('format')} needs a newer lrfhss-core; this reads {_FORMAT}")
    return stated


def _unit_and_band(path: Path, stated: dict[str, str], unit: str | None, band: Band | str | None) -> tuple[str, Band]:
    """What the file states and what the caller gave, which must agree."""
    given = {}
    if unit is not None:
        given["unit"] = checks.choice("unit", unit, UNITS)
    if band is not None:
        given["band"] = as_band(band).name
    for setting, value in given.items():
        if stated.get(setting, value) != value:
            raise ValueError(f"{path} states {setting}={stated[setting]!r}, but {setting}={value!r} was given")
    settings = stated | given
    if "unit" not in settings:
        raise ValueError(f"{path} does not state its unit: give unit='position' (in a grid) or unit='obw'")
    return settings["unit"], as_band(settings.get("band", "EU137"))


def _npy_hops(path: Path, raw: bytes) -> Array:
    try:
        return np.atleast_2d(np.load(io.BytesIO(raw), allow_pickle=False))
    except (ValueError, TypeError, MemoryError, RecursionError) as error:
        raise ValueError(f"{path} is not a NumPy array of numbers") from error


def _json_hops(sheet: Sheet) -> Any:
    try:
        return json.loads(sheet.text)["hops"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        expected = "JSON with an array of sequences, alone or under the key 'hops'"
        raise ValueError(f"{sheet.path} is not {expected}") from error


def _text_hops(sheet: Sheet, unit: str, band: Band, stamped: bool) -> Array:
    channels = band.grid_size if unit == "position" else band.obws
    hops, lines = hops_in_brackets(sheet) or hops_in_table(sheet, channels, stamped)
    if hops.shape[1] == 1 and not stamped:
        raise sheet.fault(lines[0], "this sequence has only one hop; write each sequence as a row")
    fault = hop_out_of_band(hops, unit, band)
    if fault:
        sequence, cause = fault
        raise sheet.fault(lines[sequence], cause)
    return hops
