"""A folder that keeps the finished rows of a sweep, so that the sweep can go on after it was stopped."""

import json
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from .._support import checks
from .table import Piece, Table

_FORMAT = 1
_SETTINGS = "sweep.json"
_LONGEST_PAUSE_S = 60


class Folder:
    """It holds `sweep.json`, which says whose rows these are, and the rows in files named `rows-*.csv`."""

    def __init__(self, path: str | os.PathLike[str], table: Table) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(checks.refusal("folder", "the path of a folder", path))
        self._path, self._table = Path(path).expanduser(), table
        self._unsaved: list[Piece] = []
        self._opened = self._due = time.monotonic()
        self._claim()

    def saved(self) -> Iterator[Piece]:
        """Each run of a scenario that the folder holds. A file that is damaged is passed over, with a warning."""
        for file in sorted(self._path.glob("rows-*.csv")):
            try:
                yield from list(self._read(file))
            except (ValueError, KeyError) as error:
                checks.warn(f"{file} is damaged ({error}), so its runs are done again; you can delete it")

    def add(self, piece: Piece) -> None:
        self._unsaved.append(piece)
        self.save_if_due()

    def save_if_due(self) -> None:
        """Finished runs are written ever less often, so that a long sweep leaves few files."""
        if self._unsaved and time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        pieces, self._unsaved = self._unsaved, []
        if pieces:
            self._write(f"rows-{uuid.uuid4().hex[:16]}.csv", self._table.rows(pieces).to_csv(index=False))
        now = time.monotonic()
        self._due = now + min(_LONGEST_PAUSE_S, 1 + (now - self._opened) / 20)

    def _claim(self) -> None:
        table, file = self._table, self._path / _SETTINGS
        settings = {
            "format": _FORMAT,
            "version": table.version,
            "seed": table.seed,
            "scenarios": list({row["scenario"]: row["scenario_id"] for row in table.classes}.values()),
            "gateways": [row["gateway_id"] for row in table.gateways],
        }
        self._path.mkdir(parents=True, exist_ok=True)
        if not file.exists():
            if any(self._path.glob("rows-*.csv")):
                raise ValueError(f"folder {self._path} has rows, but no {_SETTINGS} to say whose; take another folder")
            return self._write(_SETTINGS, json.dumps(settings, indent=1))
        try:
            found = dict(json.loads(file.read_text(encoding="utf-8")))
        except (ValueError, TypeError):
            raise ValueError(f"{file} is not a file that sweep wrote; take another folder") from None
        for name, value in settings.items():
            if found.get(name) != value:
                what = f"other {name}" if isinstance(value, list) else f"{name} {found.get(name)}, not {value}"
                raise ValueError(
                    f"folder {self._path} holds a sweep with {what}. "
                    "Only runs and workers may change when a sweep goes on; take another folder"
                )

    def _read(self, file: Path) -> Iterator[Piece]:
        table = self._table
        rows = pd.read_csv(file, usecols=["scenario", "gateway", "run", *table.counts, "scenario_id", "gateway_id"])
        # Rows were written by gateway, run and class, and a stable sort keeps the classes in order.
        for scenario, own in rows.sort_values(["gateway", "run"], kind="stable").groupby("scenario"):
            classes = [row for row in table.classes if row["scenario"] == scenario]
            runs = np.unique(checks.integers("run", own.run, 1))
            shape = len(table.gateways), len(runs), len(classes)
            gateway, run, _ = np.indices(shape).reshape(3, -1)
            if not (
                classes
                and np.array_equal(own.run, runs[run])
                and (own.scenario_id == classes[0]["scenario_id"]).all()
                and own.gateway_id.tolist() == [table.gateways[place]["gateway_id"] for place in gateway]
            ):
                raise ValueError("it lacks rows, or has those of another sweep")
            counts = checks.integers("the counts", own[table.counts], 2).reshape(*shape, -1)
            for place, number in enumerate(runs.tolist()):
                yield classes[0]["scenario"], range(number, number + 1), counts[:, place : place + 1]

    def _write(self, name: str, text: str) -> None:
        """Write a file whole or not at all, whenever the process is killed."""
        unfinished = self._path / f".{uuid.uuid4().hex}.tmp"
        try:
            with unfinished.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(self._path / name)
        finally:
            unfinished.unlink(missing_ok=True)
