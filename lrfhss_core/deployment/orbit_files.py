"""Reads orbits as they are published: two-line elements (TLE), and orbit mean-elements messages (OMM)."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import pandas as pd
from sgp4.alpha5 import from_alpha5

from .._support import checks
from ..files.omm import ELEMENTS, ElementSet, omm_element_sets
from ..files.tables import Sheet
from ..files.text import as_path, read_bytes
from ..files.tle import tle_element_sets
from . import earth
from .orbits import Orbit

_LIMIT_MIB = 256
_SGP4_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "TLE")
_DAY_OF_YEAR = re.compile(r"(?P<year>\d{4})-(?P<day>\d{3})(?P<clock>T.*)")


class _Entry(NamedTuple):
    catalogue_number: str
    orbit: Orbit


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
    path = as_path(path)
    sheet = Sheet(path, read_bytes(path, _LIMIT_MIB))
    entries = []
    for place, (where, fields) in enumerate(_element_sets(sheet), 1):
        try:
            orbit = _orbit(fields, place)
        except ValueError as error:
            raise ValueError(f"{path}, {where}: {error}") from None
        entries.append(_Entry(_text(fields, "NORAD_CAT_ID"), orbit))
    if not entries:
        raise ValueError(f"{path} has no element sets: it should hold two-line elements (TLE) or OMM")
    return _with_distinct_names(_newest(entries))


def _element_sets(sheet: Sheet) -> list[ElementSet]:
    messages = omm_element_sets(sheet)
    if messages is not None:
        return messages
    try:
        return list(tle_element_sets(sheet.text))
    except ValueError as error:
        raise ValueError(f"{sheet.path}, {error}") from None


def _orbit(fields: Mapping[str, Any], place: int) -> Orbit:
    theory = _text(fields, "MEAN_ELEMENT_THEORY").upper() or "SGP4"
    if _text(fields, "EPHEMERIS_TYPE") == "4":
        theory = "SGP4-XP"
    if theory not in _SGP4_THEORIES:
        raise ValueError(f"these elements are for the theory {theory}, and only those for SGP4 can be used")
    missing = [keyword for keyword in ("EPOCH", *ELEMENTS) if fields.get(keyword) in (None, "")]
    if missing:
        raise ValueError(f"the element set lacks {', '.join(missing)}")
    return Orbit(
        name=_text(fields, "OBJECT_NAME") or _text(fields, "NORAD_CAT_ID") or f"satellite {place}",
        turns_per_day=_element(fields, "MEAN_MOTION"),
        eccentricity=_element(fields, "ECCENTRICITY"),
        inclination_deg=_element(fields, "INCLINATION"),
        node_deg=_element(fields, "RA_OF_ASC_NODE"),
        perigee_deg=_element(fields, "ARG_OF_PERICENTER"),
        anomaly_deg=_element(fields, "MEAN_ANOMALY"),
        drag=_element(fields, "BSTAR"),
        epoch=_epoch(fields["EPOCH"]),
        measured=True,
    )


def _text(fields: Mapping[str, Any], keyword: str) -> str:
    return str(fields.get(keyword) or "").strip()


def _element(fields: Mapping[str, Any], keyword: str) -> float:
    value = fields[keyword]
    limits = ELEMENTS[keyword]
    try:
        return checks.number(keyword, float(str(value)), limits.low, limits.high)
    except ValueError:
        raise ValueError(checks.refusal(keyword, f"a number from {limits.low:g} to {limits.high:g}", value)) from None


def _epoch(value: Any) -> pd.Timestamp:
    if isinstance(value, pd.Timestamp):
        return earth.utc("EPOCH", value)
    by_day = _DAY_OF_YEAR.fullmatch(str(value).strip())
    if not by_day:
        return earth.utc("EPOCH", str(value))
    on_new_years_day = earth.utc("EPOCH", f"{by_day['year']}-01-01{by_day['clock']}")
    return on_new_years_day + pd.Timedelta(days=int(by_day["day"]) - 1)


def _satellite(entry: _Entry) -> int | tuple[str, str]:
    """What tells a satellite from the others. A catalogued one may be renamed, but planned ones share a number."""
    is_number = re.fullmatch(r"[A-Z]?[0-9]+", entry.catalogue_number)
    number = from_alpha5(entry.catalogue_number) if is_number else 0
    is_made_up = number < 100 or 70_000 <= number < 100_000
    return (entry.catalogue_number, entry.orbit.name) if is_made_up else number


def _newest(entries: list[_Entry]) -> list[_Entry]:
    """Each satellite's newest elements. Different sets of one epoch are planned satellites, and all of them stay."""
    oldest_first = sorted(entries, key=lambda entry: entry.orbit.epoch or 0)
    newest_epoch = {_satellite(entry): entry.orbit.epoch for entry in oldest_first}
    distinct = dict.fromkeys(entries)
    return [entry for entry in distinct if entry.orbit.epoch == newest_epoch[_satellite(entry)]]


def _with_distinct_names(entries: list[_Entry]) -> list[Orbit]:
    uses = Counter(entry.orbit.name for entry in entries)
    orbits = []
    for number, orbit in entries:
        if uses[orbit.name] > 1 and number not in orbit.name:
            orbit = replace(orbit, name=f"{orbit.name} {number}")
        orbits.append(orbit)
    return orbits
