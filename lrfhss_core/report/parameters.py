"""A notebook's parameters, checked and converted. papermill itself only warns of a wrong one."""

import ast
import difflib
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from IPython.core.getipython import get_ipython

from .._support import checks
from ..files.families import read_family
from ..network.gateway import RULES
from ..radio.rates import DATA_RATES, Band
from ..radio.regions import REGIONS
from ..sequences.family import FAMILY_NAMES, UNITS, Family, make_family

Check = Callable[[str, Any], Any]


def _numeric(check: Callable[..., Any], low: float, high: float) -> Check:
    def convert(name: str, value: Any) -> Any:
        if isinstance(value, str):
            with suppress(ValueError):
                value = int(value) if value.isdecimal() else float(value)
        return check(name, value, low, high)

    return convert


def _list_of(check: Check, most: int, ordered: bool = False) -> Check:
    """A list, a single value, or text: "a,b", "[1, 2]", or "500:5000:500" for from, to and step."""

    def convert(name: str, value: Any) -> list[Any]:
        if isinstance(value, str) and re.fullmatch(r"\d{1,2},\d{3}", value):
            raise ValueError(f"{name}={value!r} is ambiguous: write {value.replace(',', '')}, or '[{value}]' for two")
        if isinstance(value, str) and (ends := re.fullmatch(r"(\d{1,12}):(\d{1,12}):([1-9]\d{0,11})", value)):
            value = range(int(ends[1]), int(ends[2]) + 1, int(ends[3]))
        elif isinstance(value, str) and not os.path.isfile(value):
            value = [item.strip(" '\"") for item in value.strip("[] ").split(",")]
        elif isinstance(value, str) or not np.iterable(value):
            value = [value]
        checks.integer(f"the number of {name}", len(value), 1, most)
        values = list(dict.fromkeys(check(name, item) for item in value))
        return sorted(values) if ordered else values

    return convert


def _optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _path(name: str, value: Any) -> Path:
    value = str(value) if type(value) is int else value  # papermill reads a folder called 2026 as a number
    text = os.fspath(checks.instance(name, value, str, os.PathLike))
    if not text.strip() or "\0" in text:
        raise ValueError(checks.refusal(name, "a path", value))
    return Path(value).expanduser()


def _family(name: str, value: Any) -> str | Path | Family:
    if isinstance(value, Family):
        return value
    if isinstance(value, str) and value.lower() in FAMILY_NAMES:
        return value.lower()
    if isinstance(value, str | os.PathLike) and os.path.isfile(os.path.expanduser(value)):
        return Path(value).expanduser()
    allowed = f"one of {', '.join(FAMILY_NAMES)}, or the path of a CSV file that exists"
    raise ValueError(f"each of {name} must be {allowed}, not {value!r}")


_whole, _number = partial(_numeric, checks.integer), partial(_numeric, checks.number)
_CHECKS: dict[str, Check] = {
    "output_dir": _path,
    "seed": _whole(0, 2**64),
    "runs": _whole(2, 10_000),  # an interval needs two
    "families": _list_of(_family, 12),
    "family_unit": _optional(partial(checks.choice, known=UNITS)),
    "data_rates": _list_of(partial(checks.choice, known=DATA_RATES), 7),
    "demodulators": _list_of(_whole(1, 10**9), 8, ordered=True),
    "nodes": _optional(_list_of(_whole(1, 10**6), 500, ordered=True)),
    "header_tolerance": _whole(0, 14),
    "rules": partial(checks.choice, known=RULES),
    "sequence_id": _whole(0, 511),
    "payload_bytes": _whole(1, 255),
    "sic_window": _number(0, float("inf")),
    "capture_db": _number(0, 100),
    "altitude_km": _number(100, 50_000),
    "min_elevation_deg": _number(0, 89),
    "ocws": _whole(1, 64),
    "region": partial(checks.choice, known=REGIONS),
    "messages_per_hour": _number(0.001, 3600),
    "success": _number(0.001, 0.9999),
    "gateway_site": partial(checks.choice, known=("orbit", "ground")),
}


def parameters(**given: Any) -> SimpleNamespace:
    """The given parameters in their proper types. Stops on one that is unusable, or that papermill set in vain."""
    for name in _injected():
        if name not in given:
            hint = "".join(f" (did you mean {near!r}?)" for near in difflib.get_close_matches(name, given, 1))
            raise ValueError(f"this notebook has no parameter {name!r}{hint}; it has {', '.join(given)}")
    # A parameter that a user has added to a notebook passes as it is.
    return SimpleNamespace(**given | {name: _CHECKS[name](name, given[name]) for name in given if name in _CHECKS})


def _injected() -> list[str]:
    """The names that the cell before this one set, if it is papermill's."""
    cells = shell.user_ns.get("In", []) if (shell := get_ipython()) else []
    if len(cells) < 2 or not cells[-2].startswith("# Parameters\n"):
        return []
    return [ast.unparse(line.targets[0]) for line in ast.parse(cells[-2]).body if isinstance(line, ast.Assign)]


def families_for(p: SimpleNamespace, band: Band, length: int, beside: Sequence[str]) -> list[Family]:
    """The families that the parameters name. If all are the user's own, the paper's in `beside` join them."""
    named = p.families if any(isinstance(each, str) for each in p.families) else [*beside, *p.families]
    families: list[Family] = []
    for each in named:
        if not isinstance(each, str):
            own = each if isinstance(each, Family) else read_family(each, unit=p.family_unit, band=band)
            name = own.name
            while name in (*FAMILY_NAMES, *(family.name for family in families)):  # curves are told apart by name
                name += "*"
            families.append(Family(name, own.hops, unit=own.unit, band=own.band))
        elif each.endswith("4x") and band.name != "EU137" and len(named) > 1:
            print(f"{each} is left out on {band.name}: it is defined on EU137 only")
        else:
            families.append(make_family(each, band=band, length=length))
    return families
