"""A user's file as text."""

import json
import math
import re
import unicodedata
from os import PathLike
from pathlib import Path

from charset_normalizer import from_bytes

from .._support import checks

MIB = 2**20
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252"]  # the first in which the bytes are valid is taken
_JSON_START = re.compile(r"(\s*(//|```).*\n)*\s*(\{|\[\s*[]{])")


def as_path(path: str | PathLike[str]) -> Path:
    checks.instance("path", path, str, PathLike)
    return Path(path).expanduser()


def read_bytes(path: Path, limit_mib: int) -> bytes:
    limit = limit_mib * MIB
    size = path.stat().st_size or limit  # a pipe states no size
    if size <= limit:
        with path.open("rb") as file:
            raw = file.read(size + 1)
        if len(raw) <= limit:
            return raw
    raise ValueError(f"{path} is larger than the limit of {limit_mib} MiB")


def read_text(path: Path, limit_mib: int) -> str:
    return decode(path, read_bytes(path, limit_mib))


def decode(path: Path, raw: bytes) -> str:
    # With no threshold the library only tests whether the bytes are valid, and not whether the text looks likely.
    readings = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    if not readings:
        raise ValueError(f"{path} is not text in a known encoding; unpack it if it is an archive, or save it as UTF-8")
    reading = min(readings, key=lambda each: _ENCODINGS.index(each.encoding))
    return tidy(str(reading))


def decode_log(raw: bytes) -> str:
    """A log is JSON and so Unicode. A program that stops inside a letter spoils only that letter."""
    return tidy(raw.decode(json.detect_encoding(raw), errors="replace"))


def looks_like_json(text: str) -> bool:
    """Whether it is meant as an object or an array of them. A comment above it is a fault that the parser names."""
    return bool(_JSON_START.match(text))


def tidy(text: str) -> str:
    """The text with one kind of line end, of space and of accent."""
    text = unicodedata.normalize("NFC", text)
    text = text.rstrip("\x1a")  # the mark with which DOS ends a file
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{BYTE ORDER MARK}", "")
