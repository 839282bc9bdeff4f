"""From what papermill passes, which is often text, to the type that a parameter has.

Each conversion takes the parameter's name, for its messages, and the value.
"""

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._support import checks
from ..channel.interference import Interference
from ..families import FAMILY_NAMES, Family

Conversion = Callable[[str, Any], Any]
_LONGEST_LIST = 500
_RANGE = re.compile(r"\s*(\d{1,12})\s*(?::|to)\s*(\d{1,12})\s*(?::|by)\s*([1-9]\d{0,11})\s*")
_THOUSANDS = re.compile(r"\s*(\d{1,3}|\d,\d{3}),\d{3}\s*")  # how a number below ten million may be written
_LEADING_ZERO = re.compile(r"\s*0\d+\s*")
_SYNC_WORD = re.compile(r"\s*(0x)?[0-9a-f]{8}\s*", re.IGNORECASE)


def number(name: str, value: Any) -> float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = checks.hertz(value) if name.endswith("_hz") else float(value)
    return checks.number(name, value, -math.inf, math.inf)


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, str):
        with suppress(ValueError):
            value = int(value) if value.strip().isdecimal() else float(value)
    is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not is_number or value % 1 != 0:
        raise ValueError(checks.refusal(name, "a whole number", value))
    return int(value)


def runs(name: str, value: Any) -> int:
    return checks.integer(name, whole_number(name, value), 2)  # an interval needs two


def count(name: str, value: Any) -> int:
    """A whole number that may be in the thousands, whose digits must not be grouped."""
    whole = whole_number(name, value)
    # Python, papermill and YAML all read 2.000, which is two thousand in much of the world, as 2.0.
    if 0 < whole < 1000 and "." in str(value):
        raise ValueError(f"{name}={value} is ambiguous: write {whole} or {1000 * whole}, without a point")
    if isinstance(value, str) and _LEADING_ZERO.fullmatch(value):
        raise ValueError(f"{name} has the value {value}: write each number without commas or leading zeros")
    return whole


def word(name: str, value: Any) -> str:
    return checks.instance(name, value, str).strip().lower()


def sync_word(name: str, value: Any) -> int:
    """papermill passes 0x12AD101B on as text."""
    if isinstance(value, str) and _SYNC_WORD.fullmatch(value):
        return int(value, 16)
    return whole_number(name, value)


def path(name: str, value: Any) -> Path:
    if type(value) is int:
        if value > 9999:  # papermill reads 2026_10_01 as a number, and drops its underscores
            raise ValueError(f"{name} arrived as the number {value}: write ./ before a path that is made of digits")
        value = str(value)
    text = os.fspath(checks.instance(name, value, str, os.PathLike))
    if not text.strip() or "\0" in text:
        raise ValueError(checks.refusal(name, "a path", value))
    return Path(text).expanduser()


def family(name: str, value: Any) -> str | Path | Family:
    if isinstance(value, Family):
        return value
    if isinstance(value, str) and value.lower() in FAMILY_NAMES:
        return value.lower()
    if isinstance(value, str | os.PathLike) and os.path.isfile(os.path.expanduser(value)):
        return Path(value).expanduser()
    allowed = f"one of {', '.join(FAMILY_NAMES)}, or the path of a file that exists"
    raise ValueError(f"each of {name} must be {allowed}, not {value!r}")


def interference(name: str, value: Any) -> Any:
    return Interference(**value) if isinstance(value, dict) else value


def list_of(convert: Conversion, *, ordered: bool = False) -> Conversion:
    """The conversion of a list whose items `convert` converts. An item that comes twice is kept once."""

    def convert_all(name: str, value: Any) -> list[Any]:
        items = _items(name, value)
        checks.integer(f"the number of {name}", len(items), 1, _LONGEST_LIST)
        values = list(dict.fromkeys(convert(name, item) for item in items))
        return sorted(values) if ordered else values

    return convert_all


def _items(name: str, value: Any) -> Any:
    """The items of a list, a single value, or text: "a,b", "[1, 2]", "(1, 2)", "5 to 50 by 5" or "5:50:5"."""
    if not isinstance(value, str):
        return value if np.iterable(value) else [value]
    if os.path.isfile(value):
        return [value]
    if _THOUSANDS.fullmatch(value):
        one_number = value.replace(",", "")
        raise ValueError(f"{name}={value!r} is ambiguous: write {one_number} for one number, or a list in brackets")
    if as_range := _RANGE.fullmatch(value):
        first, last, step = map(int, as_range.groups())
        return range(first, last + 1, step)
    inside = value.strip("[]() ").removesuffix(",")  # a tuple of one item ends in a comma
    return [item.strip(" '\"") for item in inside.split(",")]
