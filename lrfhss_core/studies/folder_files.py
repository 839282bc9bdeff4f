"""The files in which a folder keeps rows of sweeps.

A file is named `rows-SOURCE-CALL-PART.csv`. SOURCE is a digest of this package's source, and CALL stands for one call
of `sweep`, whose rows all come from the same code. A file with any other name `rows-*.csv` is a call of its own.
"""

import hashlib
import os
import uuid
from collections.abc import Hashable, Iterator
from functools import cache
from itertools import count
from pathlib import Path

import pandas as pd

from .._columns import COUNTS, TALLIES
from .._support import checks
from .._support.spreadsheets import as_given, as_text

KEY = ["seed", "scenario_id", "device_class", "gateway_id"]  # with the run, what a row is found by


@cache
def source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def new_names() -> Iterator[str]:
    """The names for the files of one call."""
    call = uuid.uuid4().hex[:12]
    return (f"rows-{source_digest()}-{call}-{part}.csv" for part in count(1))


def is_by_this_source(call: str) -> bool:
    return call.startswith(f"rows-{source_digest()}-")


def write_rows(rows: pd.DataFrame, file: Path) -> None:
    """Write a file whole or not at all, whenever the process is killed."""
    names = {column: rows[column].map(as_text) for column in ("device_class", "family")}
    unfinished = file.with_name(f".{file.stem}.tmp")
    try:
        with unfinished.open("w", encoding="utf-8", newline="") as stream:
            rows.assign(**names).to_csv(stream, index=False)
            stream.flush()
            os.fsync(stream.fileno())
        unfinished.replace(file)
    finally:
        unfinished.unlink(missing_ok=True)


def read_calls(folder: Path) -> dict[str, pd.DataFrame]:
    """For each call that has left files, the `KEY`, the run and the `TALLIES` of its rows."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for file in sorted(folder.glob("rows-*.csv")):
        try:
            rows = _read_rows(file)
        except (ValueError, KeyError) as error:
            checks.warn(f"{file} is damaged ({error}), so its runs are done again; you can delete it")
            continue
        call = "-".join(file.stem.split("-")[:3])
        parts.setdefault(call, []).append(rows)
    return {call: pd.concat(tables, ignore_index=True) for call, tables in parts.items()}


def _read_rows(file: Path) -> pd.DataFrame:
    texts: dict[Hashable, type[str]] = dict.fromkeys([*KEY, "version"], str)
    rows = pd.read_csv(file, dtype=texts, keep_default_na=False, low_memory=False)
    if (rows["version"].fillna("") == "").any():  # the last column
        raise ValueError("a row is cut short")
    optional = rows.filter(sorted({*TALLIES} - {*COUNTS}))
    counts = rows[COUNTS].rename(columns={"packets": "packet"}).join(optional)
    if "messages" not in counts:  # in a sweep without devices, each frame is a message
        counts = counts.assign(messages=counts["sent"], delivered=counts["packet"])
    tallies = checks.integers("the counts", counts.reindex(columns=TALLIES, fill_value=0), 2)
    keys = rows[KEY].assign(device_class=rows.device_class.map(as_given), run=checks.integers("run", rows["run"], 1))
    return keys.join(pd.DataFrame(tallies, columns=TALLIES))
