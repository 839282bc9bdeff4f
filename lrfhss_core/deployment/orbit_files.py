"""Reads orbits as they are published: two-line elements (TLE), and orbit mean-elements messages (OMM)."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from sgp4.alpha5 import from_alpha5
from sgp4.io import compute_checksum

from .._support import checks
from ..files.tables import Column, Sheet, read_table
from ..files.text import as_path, read_bytes
from . import earth
from .orbits import Orbit

_LIMIT_MIB = 256
# OMM's keyword for each element, with the values that it can have.
_ELEMENTS = {
    "MEAN_MOTION": ("turns_per_day", 0.01, 20),
    "ECCENTRICITY": ("eccentricity", 0, 0.9999999),
    "INCLINATION": ("inclination_deg", 0, 180),
    "RA_OF_ASC_NODE": ("node_deg", -360, 360),
    "ARG_OF_PERICENTER": ("perigee_deg", -360, 360),
    "MEAN_ANOMALY": ("anomaly_deg", -360, 360),
    "BSTAR": ("drag", -100, 100),
}
_LABELS = "OBJECT_NAME", "NORAD_CAT_ID", "MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE"
_TLE_LINE = re.compile(r"[12] +[A-Z]?\d*[A-Z]? .*\d\.\d{4}.{20}")
_TLE_GAPS = {"1": (17, 32, 52), "2": (7, 16, 25, 33, 42, 51)}  # the spaces between the values that are read

Record = tuple[str, Mapping[str, Any]]  # where in the file it is, and its values under OMM's keywords


def read_orbits(path: str | PathLike[str]) -> list[Orbit]:
    """The satellites in a file of element sets.

    Parameters
    ----------
    path
        Two-line elements, with or without a line for each name, or OMM as JSON, XML, KVN or CSV. The content shows
        which it is. If the file has element sets of several dates for one satellite, the newest is taken.

    Returns
    -------
    list
        The satellites in the file's order, for `passes`, `look` and `deliver`.
    """
    sheet = Sheet(path := as_path(path), read_bytes(path, _LIMIT_MIB))
    with _located(f"{path}"):
        records = None if _is_table(sheet.text) else list(_records(sheet.text))
    found: list[tuple[str, Orbit]] = []
    for where, fields in _table_records(sheet) if records is None else records:
        with _located(f"{path}, {where}"):
            found.append((str(fields.get("NORAD_CAT_ID") or "").strip(), _orbit(fields, len(found) + 1)))
    if not found:
        raise ValueError(f"{path} has no element sets: it should hold two-line elements (TLE) or OMM")
    return _one_each(found)


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, ElementTree.ParseError, RecursionError) as error:
        raise ValueError(f"{where}{', ' if str(error).startswith('line ') else ': '}{error}") from None


def _is_table(text: str) -> bool:
    header = re.search(r"^(?=.*MEAN.MOTION).*ECCENTRICITY", text[:100_000], re.MULTILINE | re.IGNORECASE)
    return header is not None and not text.lstrip().startswith(("[", "{", "<"))


def _records(text: str) -> Iterator[Record]:
    if re.match(r'\s*(\[\s*[]{]|\{\s*")', text):
        return _json_records(text.strip())
    if text.lstrip().startswith("<"):
        return _xml_records(text.strip())
    return (
        _kvn_records(text) if re.search(r"^[ \t]*(EPOCH|MEAN_MOTION)\s*=", text, re.MULTILINE) else _tle_records(text)
    )


def _json_records(text: str) -> Iterator[Record]:
    items: list[Any] = []
    decoder, end = json.JSONDecoder(), 0
    while following := re.compile(r"\S").search(text, end):  # one document, or one a line
        document, end = decoder.raw_decode(text, following.start())
        items += document if isinstance(document, list) else [document]
    for number, item in enumerate(items, 1):
        fields = {key.upper(): value for key, value in item.items()} if isinstance(item, dict) else {}
        yield f"element set {number}", fields


def _xml_records(text: str) -> Iterator[Record]:
    for number, segment in enumerate(ElementTree.fromstring(text).iterfind(".//{*}segment"), 1):
        yield f"element set {number}", {field.tag.rpartition("}")[2]: field.text for field in segment.iter()}


def _kvn_records(text: str) -> Iterator[Record]:
    fields: dict[str, str] = {}
    first = 0
    for number, line in enumerate(text.splitlines(), 1):
        if pair := re.fullmatch(r"([A-Z_0-9]+)\s*=\s*(.*)", line.strip()):
            if pair[1] in fields:  # the next message has begun
                yield f"element set at line {first}", fields
                fields = {}
            first = first if fields else number
            fields[pair[1]] = pair[2].partition("[")[0] if pair[1] in _ELEMENTS else pair[2]  # without units
    yield f"element set at line {first}", fields


def _table_records(sheet: Sheet) -> Iterator[Record]:
    known = {key: Column("number", low, high) for key, (_, low, high) in _ELEMENTS.items()} | {"EPOCH": Column("time")}
    table = read_table(sheet, known | dict.fromkeys(_LABELS, Column("text")), needed=[[key] for key in known])
    for number, row in enumerate(table.to_dict("records"), 1):
        yield f"element set {number}", {str(key): value for key, value in row.items()}


def _tle_records(text: str) -> Iterator[Record]:
    name = ""
    lines = ((number, line.strip()) for number, line in enumerate(text.splitlines(), 1) if line.strip())
    for number, first in lines:
        if not _TLE_LINE.match(first):
            name = name if first.startswith(("#", "```")) else first.removeprefix("0 ").strip()
            continue
        if first[0] == "2":
            raise ValueError(f"line {number}: a TLE's line 2 has no line 1 before it; are the two lines swapped?")
        second_number, second = next(lines, (number, ""))
        if not (_TLE_LINE.match(second) and second[0] == "2"):
            raise ValueError(f"line {number}: a TLE's line 1 is not followed by its line 2")
        _check_line(number, first)
        _check_line(second_number, second)
        if first[2:7] != second[2:7]:
            raise ValueError(f"line {second_number}: line 1 is of satellite {first[2:7]}, but line 2 of {second[2:7]}")
        with _located(f"line {number}"):
            fields = _tle_fields(first, second)
        yield f"line {number}", fields | {"OBJECT_NAME": name}
        name = ""


def _check_line(number: int, line: str) -> None:
    """The checksum may be left out, as it is by some programs that make up elements."""
    if len(line) < 61 or any(line[place] != " " for place in _TLE_GAPS[line[0]]):
        raise ValueError(f"line {number}: a TLE's values are not in their columns; its spaces must stay as published")
    if line[68:69].isdigit() and line[68] != str(checksum := compute_checksum(line)):
        raise ValueError(f"line {number}: the checksum is {line[68]}, but the line adds up to {checksum}")


def _tle_fields(first: str, second: str) -> dict[str, Any]:
    year = 1957 + (int(first[18:20]) - 57) % 100
    day = checks.number("the epoch's day of the year", float(first[20:32].replace(" ", "0")), 0, 367)
    split = 58 if first[58] == "-" else 59  # the drag's exponent can have two digits
    digits, power = first[53:split].strip(), first[split:61]
    return {
        "NORAD_CAT_ID": first[2:7],
        "EPOCH": pd.Timestamp(year, 1, 1) + pd.Timedelta(microseconds=round((day - 1) * earth.DAY_S * 1e6)),
        "BSTAR": f"{'-' * digits.startswith('-')}.{digits.lstrip('+-').zfill(5)}e{power.strip() or 0}",
        "EPHEMERIS_TYPE": first[62:63],
        "INCLINATION": second[8:16],
        "RA_OF_ASC_NODE": second[17:25],
        "ECCENTRICITY": "." + second[26:33].replace(" ", "0"),
        "ARG_OF_PERICENTER": second[34:42],
        "MEAN_ANOMALY": second[43:51],
        "MEAN_MOTION": second[52:63],
    }


def _orbit(fields: Mapping[str, Any], place: int) -> Orbit:
    theory = str(fields.get("MEAN_ELEMENT_THEORY") or "SGP4").strip().upper()
    if str(fields.get("EPHEMERIS_TYPE")).strip() == "4":
        theory = "SGP4-XP"
    if theory not in ("SGP4", "SGP/SGP4", "SDP4", "TLE"):
        raise ValueError(f"these elements are for the theory {theory}, and only those for SGP4 can be used")
    if missing := [key for key in ("EPOCH", *_ELEMENTS) if fields.get(key) in (None, "")]:
        raise ValueError(f"the element set lacks {', '.join(missing)}")
    name = str(fields.get("OBJECT_NAME") or fields.get("NORAD_CAT_ID") or f"satellite {place}").strip()
    elements: dict[str, Any] = {own: _number(key, fields[key], *ends) for key, (own, *ends) in _ELEMENTS.items()}
    return Orbit(name=name, epoch=_epoch(fields["EPOCH"]), measured=True, **elements)


def _number(name: str, value: Any, low: float, high: float) -> float:
    with suppress(ValueError):
        return checks.number(name, float(str(value)), low, high)
    raise ValueError(checks.refusal(name, f"a number from {low:g} to {high:g}", value))


def _epoch(value: Any) -> pd.Timestamp:
    if isinstance(value, pd.Timestamp):
        return earth.utc("EPOCH", value)
    if by_day := re.fullmatch(r"(\d{4})-(\d{3})(T.*)", str(value).strip()):  # OMM may count the days of the year
        return earth.utc("EPOCH", f"{by_day[1]}-01-01{by_day[3]}") + pd.Timedelta(days=int(by_day[2]) - 1)
    return earth.utc("EPOCH", str(value))


def _one_each(found: list[tuple[str, Orbit]]) -> list[Orbit]:
    """Each satellite once. Planned ones often share a made-up number, but then they share their epoch too."""

    def identity(number: str, orbit: Orbit) -> int | tuple[str, str]:  # a catalogued satellite may have been renamed
        value = from_alpha5(number) if re.fullmatch(r"[A-Z]?[0-9]+", number) else 0
        return (number, orbit.name) if value < 100 or 70_000 <= value < 100_000 else value

    newest = {identity(*each): each[1].epoch for each in sorted(found, key=lambda each: each[1].epoch or 0)}
    kept = [(number, orbit) for number, orbit in dict.fromkeys(found) if orbit.epoch == newest[identity(number, orbit)]]
    uses = Counter(orbit.name for _, orbit in kept)
    return [
        replace(orbit, name=f"{orbit.name} {number}") if uses[orbit.name] > 1 and number not in orbit.name else orbit
        for number, orbit in kept
    ]
