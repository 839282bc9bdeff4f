"""A folder that keeps the finished rows of sweeps, so that they need not be simulated again.

An experiment is one scenario at one gateway. Its stored rows may come from other code than today's: a user's function
may have changed, or anything that it calls or reads, and so may this package. One of their runs is then simulated
again, and they are used only if it agrees. No file is ever changed or removed.
"""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._columns import ALL_COUNTS, TALLIES, Piece, SweepTable, is_ours, named_counts
from .._engine.scheduling import finished_runs
from .._support import checks
from .._support.checks import Array
from .._support.workers import Workers
from ..plan import Plan
from ..settings import Gateway
from .folder_files import KEY, is_by_this_source, new_names, read_calls, write_rows

_LONGEST_PAUSE_S = 60
_LACKING = -1  # in place of a tally


class Stored(NamedTuple):
    """The rows of one experiment that one earlier call of `sweep` left."""

    scenario: int
    gateway: int
    runs: Array
    tallies: Array  # by run, class and tally
    is_doubtful: bool  # whether other code than today's may have made them


class Folder:
    """A folder, opened for one sweep."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        table: SweepTable,
        plans: list[Plan],
        gateways: list[Gateway],
        runs: int,
        workers: Workers,
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(checks.refusal("folder", "the path of a folder", path))
        self._path = checks.writable_folder(path)
        self._table = table
        self._plans = plans
        self._gateways = gateways
        self._runs = runs
        self._workers = workers
        self._names = new_names()
        self._unsaved: list[Piece] = []
        self._opened = self._due = time.monotonic()

    def count_outcomes(self) -> list[Array]:
        """For each scenario, the tallies by gateway, run and class. Those that the folder lacks are added to it."""
        tallies = self._no_tallies()
        for stored in self._trusted():
            tallies[stored.scenario][stored.gateway, stored.runs] = stored.tallies
        missing = np.stack([(each == _LACKING).any((2, 3)) for each in tallies])
        try:
            self._simulate(missing, tallies, self._keep)
        finally:  # also after Ctrl-C
            self._save()
        return tallies

    def _no_tallies(self) -> list[Array]:
        shapes = [(len(self._gateways), self._runs, len(plan.classes), len(TALLIES)) for plan in self._plans]
        return [np.full(shape, _LACKING) for shape in shapes]

    def _trusted(self) -> list[Stored]:
        """The stored rows that today's code would give too, as far as the first run of each doubtful set shows."""
        stored = [each for call, rows in read_calls(self._path).items() for each in self._stored(call, rows)]
        first_runs = np.zeros((len(self._plans), len(self._gateways), self._runs), bool)
        for each in stored:
            first_runs[each.scenario, each.gateway, each.runs[0]] |= each.is_doubtful
        today = self._no_tallies()
        self._simulate(first_runs, today, keep=lambda piece: None)

        def agrees(each: Stored) -> bool:
            again = today[each.scenario][each.gateway, each.runs[0]]
            return np.array_equal(named_counts(again, ALL_COUNTS), named_counts(each.tallies[0], ALL_COUNTS))

        return [each for each in stored if not each.is_doubtful or agrees(each)]

    def _stored(self, call: str, rows: pd.DataFrame) -> Iterator[Stored]:
        """What an earlier call's rows hold of each experiment of this sweep."""
        rows = rows[rows.run.between(0, self._runs - 1)]
        places_by_key = rows.groupby(KEY).indices
        run = rows.run.to_numpy()
        counts = rows[list(TALLIES)].to_numpy()
        for scenario, gateway in product(range(len(self._plans)), range(len(self._gateways))):
            classes = self._table.scenarios[scenario]
            gateway_id = self._table.gateways[gateway]["gateway_id"]
            tallies = np.full((self._runs, len(classes), len(TALLIES)), _LACKING)
            for label, row in enumerate(classes):
                key = str(self._table.seed), row["scenario_id"], row["device_class"], gateway_id
                places = places_by_key.get(key, [])
                tallies[run[places], label] = counts[places]
            whole_runs = np.flatnonzero((tallies != _LACKING).all((1, 2)))
            if len(whole_runs):
                has_function = _has_function(self._gateways[gateway], *self._plans[scenario].given)
                is_doubtful = has_function or not is_by_this_source(call)
                yield Stored(scenario, gateway, whole_runs, tallies[whole_runs], is_doubtful)

    def _simulate(self, wanted: Array, tallies: list[Array], keep: Callable[[Piece], None]) -> None:
        """Fill in the tallies that are `wanted`, which is a truth value for each scenario, gateway and run."""
        alike = defaultdict(list)  # gateways that lack the same runs share the work of drawing them
        for gateway in np.flatnonzero(wanted.any((0, 2))).tolist():
            alike[wanted[:, gateway].tobytes()].append(gateway)
        for places in alike.values():
            gateways = [self._gateways[place] for place in places]
            jobs = _stretches(wanted[:, places[0]])
            finished = finished_runs(self._plans, gateways, jobs, self._table.seed, self._workers, self._save_if_due)
            with closing(finished):
                for scenario, runs, counted in finished:
                    tallies[scenario][places, runs.start : runs.stop] = counted
                    keep((scenario, places, runs, counted))

    def _keep(self, piece: Piece) -> None:
        self._unsaved.append(piece)
        self._save_if_due()

    def _save_if_due(self) -> None:
        """Finished runs are written ever less often, so that a long sweep leaves few files."""
        now = time.monotonic()
        if self._unsaved and now >= self._due:
            self._save()
            pause_s = min(_LONGEST_PAUSE_S, 1 + (now - self._opened) / 20)
            self._due = time.monotonic() + pause_s

    def _save(self) -> None:
        if self._unsaved:
            write_rows(self._table.rows(self._unsaved), self._path / next(self._names))
            self._unsaved = []


def _has_function(*settings: object) -> bool:
    """Whether any of these settings holds a function of the user's."""
    return any(callable(value) and not is_ours(value) for each in settings for value in vars(each).values())


def _stretches(wanted: Array) -> list[tuple[int, range]]:
    """Each scenario with each unbroken range of its wanted runs."""
    scenarios, edges = np.nonzero(np.diff(wanted, prepend=False, append=False))
    ranges = map(range, edges[::2], edges[1::2])
    return list(zip(scenarios[::2].tolist(), ranges, strict=True))
