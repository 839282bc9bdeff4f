"""A folder that keeps the finished rows of sweeps, so that none is simulated twice."""

import os
import time
import uuid
from collections import defaultdict
from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from .._columns import COUNTS, TALLIES, Piece, SweepTable
from .._engine.scheduling import finished_runs
from .._support import checks
from .._support.checks import Array
from .._support.workers import Workers
from ..plan import Plan
from ..settings import Gateway

_KEY = ["seed", "scenario_id", "device_class", "gateway_id"]  # with the run, all that a row depends on
_LONGEST_PAUSE_S = 60


class Folder:
    """It holds parts of tables, in files named `rows-*.csv`. A row is found by its identities, seed and run."""

    def __init__(self, path: str | os.PathLike[str], table: SweepTable) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(checks.refusal("folder", "the path of a folder", path))
        self._path, self._table = checks.writable_folder(path), table
        self._unsaved: list[Piece] = []
        self._opened = self._due = time.monotonic()

    def count_outcomes(self, plans: list[Plan], gateways: list[Gateway], runs: int, workers: Workers) -> list[Array]:
        """For each scenario, the tallies by gateway, run and class. Those that the folder lacks are added to it."""
        tallies = self._saved(runs)
        missing = np.stack([(each < 0).any((2, 3)) for each in tallies], axis=1)  # by gateway, scenario and run
        alike = defaultdict(list)  # gateways that lack the same runs share the work of drawing them
        for gateway, lacking in enumerate(missing):
            alike[lacking.tobytes()].append(gateway)
        try:
            for some in alike.values():
                places, edges = np.nonzero(np.diff(missing[some[0]], prepend=False, append=False))
                wanted = list(zip(places[::2].tolist(), map(range, edges[::2], edges[1::2]), strict=True))
                theirs, seed = [gateways[place] for place in some], self._table.seed
                with closing(finished_runs(plans, theirs, wanted, seed, workers, self._save_if_due)) as finished:
                    for place, done, counted in finished:
                        tallies[place][some, done.start : done.stop] = counted
                        self._unsaved.append((place, some, done, counted))
                        self._save_if_due()
        finally:  # also after Ctrl-C
            self._save()
        return tallies

    def _saved(self, runs: int) -> list[Array]:
        """The tallies that the folder holds, and -1 for the others."""
        table, slots = self._table, defaultdict[object, list[Array]](list)
        tallies = [np.full((len(table.gateways), runs, len(rows), len(TALLIES)), -1) for rows in table.scenarios]
        for rows, counted in zip(table.scenarios, tallies, strict=True):
            for (k, row), gateway in product(enumerate(rows), table.gateways):
                key = str(table.seed), row["scenario_id"], row["device_class"], gateway["gateway_id"]
                slots[key].append(counted[gateway["gateway"], :, k])
        for file in sorted(self._path.glob("rows-*.csv")):
            try:
                keys, run, counts = _read(file)
            except (ValueError, KeyError) as error:
                checks.warn(f"{file} is damaged ({error}), so its runs are done again; you can delete it")
                continue
            for found, places in keys.groupby(_KEY).indices.items():
                wanted = np.asarray(places)[(run[places] >= 0) & (run[places] < runs)]
                for slot in slots.get(found, ()):
                    slot[run[wanted]] = counts[wanted]
        return tallies

    def _save_if_due(self) -> None:
        """Finished runs are written ever less often, so that a long sweep leaves few files."""
        if self._unsaved and (now := time.monotonic()) >= self._due:
            self._save()
            self._due = time.monotonic() + min(_LONGEST_PAUSE_S, 1 + (now - self._opened) / 20)

    def _save(self) -> None:
        """Write a file whole or not at all, whenever the process is killed."""
        if not self._unsaved:
            return
        unfinished = self._path / f".{(name := uuid.uuid4().hex[:16])}.tmp"
        try:
            with unfinished.open("w", encoding="utf-8", newline="") as file:
                self._table.rows(self._unsaved).to_csv(file, index=False)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(self._path / f"rows-{name}.csv")
            self._unsaved = []
        finally:
            unfinished.unlink(missing_ok=True)


def _read(file: Path) -> tuple[pd.DataFrame, Array, Array]:
    """The key, the run and the tallies of each row."""
    rows = pd.read_csv(file, dtype=dict.fromkeys([*_KEY, "version"], str), keep_default_na=False, low_memory=False)
    if (rows["version"].fillna("") == "").any():  # the last column
        raise ValueError("a row is cut short")
    counts = rows[COUNTS].rename(columns={"packets": "packet"}).join(rows.filter(sorted({*TALLIES} - {*COUNTS})))
    if "messages" not in counts:  # in a sweep without devices, each frame is a message
        counts = counts.assign(messages=counts["sent"], delivered=counts["packet"])
    tallies = checks.integers("the counts", counts.reindex(columns=TALLIES, fill_value=0), 2)
    return rows[_KEY], checks.integers("run", rows["run"], 1), tallies
