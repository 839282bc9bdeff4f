"""Two-line elements (TLE), as records under the keywords of OMM.

The values are cut from their columns here, because sgp4's fast parser checks nothing: where spaces have been squeezed
out of a line, which leaves its checksum right, it gives another epoch and drag without an error.
"""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
from sgp4.io import compute_checksum

from .._support import checks
from .omm import ElementSet

_LINE = re.compile(r"[12] +[A-Z]?\d*[A-Z]? .*\d\.\d{4}.{20}")
_GAPS = {"1": (17, 32, 52), "2": (7, 16, 25, 33, 42, 51)}  # the spaces between the values that are read
_SHORTEST_LINE = 61
_CATALOGUE_NUMBER = slice(2, 7)
_CHECKSUM = slice(68, 69)
_DAY_S = 86_400


def tle_element_sets(text: str) -> Iterator[ElementSet]:
    name = ""
    numbered = enumerate(text.splitlines(), 1)
    lines = ((number, line.strip()) for number, line in numbered if line.strip())
    for number, first in lines:
        if not _LINE.match(first):
            if not first.startswith(("#", "```")):
                name = first.removeprefix("0 ").strip()
            continue
        second_number, second = next(lines, (number, ""))
        _check_pair(number, first, second_number, second)
        try:
            fields = _fields(first, second)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        yield ElementSet(f"line {number}", fields | {"OBJECT_NAME": name})
        name = ""


def _check_pair(number: int, first: str, second_number: int, second: str) -> None:
    if first[0] == "2":
        raise ValueError(f"line {number}: a TLE's line 2 has no line 1 before it; are the two lines swapped?")
    if not (_LINE.match(second) and second[0] == "2"):
        raise ValueError(f"line {number}: a TLE's line 1 is not followed by its line 2")
    _check_line(number, first)
    _check_line(second_number, second)
    one = first[_CATALOGUE_NUMBER]
    other = second[_CATALOGUE_NUMBER]
    if one != other:
        raise ValueError(f"line {second_number}: line 1 is of satellite {one}, but line 2 of {other}")


def _check_line(number: int, line: str) -> None:
    """The checksum may be left out, as it is by some programs that make up elements."""
    if len(line) < _SHORTEST_LINE or any(line[place] != " " for place in _GAPS[line[0]]):
        raise ValueError(f"line {number}: a TLE's values are not in their columns; its spaces must stay as published")
    stated = line[_CHECKSUM]
    checksum = compute_checksum(line)
    if stated.isdigit() and stated != str(checksum):
        raise ValueError(f"line {number}: the checksum is {stated}, but the line adds up to {checksum}")


def _fields(first: str, second: str) -> dict[str, Any]:
    return {
        "NORAD_CAT_ID": first[_CATALOGUE_NUMBER],
        "EPOCH": _epoch(first[18:20], first[20:32]),
        "BSTAR": _drag(first[53:61]),
        "EPHEMERIS_TYPE": first[62:63],
        "INCLINATION": second[8:16],
        "RA_OF_ASC_NODE": second[17:25],
        "ECCENTRICITY": "." + second[26:33].replace(" ", "0"),
        "ARG_OF_PERICENTER": second[34:42],
        "MEAN_ANOMALY": second[43:51],
        "MEAN_MOTION": second[52:63],
    }


def _epoch(short_year: str, day_of_year: str) -> pd.Timestamp:
    year = 1957 + (int(short_year) - 57) % 100  # two digits stand for 1957 to 2056
    day = checks.number("the epoch's day of the year", float(day_of_year.replace(" ", "0")), 0, 367)
    microseconds = round((day - 1) * _DAY_S * 1e6)
    return pd.Timestamp(year, 1, 1) + pd.Timedelta(microseconds=microseconds)


def _drag(field: str) -> str:
    """The format leaves out the point and the "e", so "-11606-4" is "-.11606e-4"."""
    exponent_at = 5 if field[5] == "-" else 6  # the exponent can have two digits
    mantissa = field[:exponent_at].strip()
    exponent = field[exponent_at:].strip() or "0"
    sign = "-" if mantissa.startswith("-") else ""
    digits = mantissa.lstrip("+-").zfill(5)
    return f"{sign}.{digits}e{exponent}"
