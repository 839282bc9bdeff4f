"""Stage 1, the frames: when each one starts, on which operating channel (OCW), sequence and grid.

A run is cut into periods of time, so that a long run can be drawn piece by piece. Each period first draws how many
frames start in it, and then the frames. The paper's burst is a single period, up to 16,384 frames.

The compiled twin of this stage is `draw` in `_fast/drawing.py`. Sweeps take the twin, and so do runs with a satellite
or a cell, so change both. `tests/simulator/test_twins.py` fails when they differ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._support.checks import Array
from ._support.randomness import Streams, binomial, poisson
from .plan import Plan
from .settings import Airtime, DeviceClass

PERIOD_FRAMES = 16_384  # on average. It is part of what a seed means: another value gives other draws
MIDDLE_GRID = 0.5  # as a share of the grids. Real devices all use this one

# Each purpose has a random stream of its own, so that drawing more for one leaves the others as they were.
COUNTS, FRAMES, PINS, PLACES, CHOICES, ARRIVALS, HOP_EDITS, HIT_EDITS = range(8)
_PURPOSES = 256  # the room that each class of device has for them


class Period(NamedTuple):
    """A stretch of a run."""

    run: int
    number: int
    first_tick: int
    ticks: int
    counts: list[int]  # the frames that start in it, by class of device

    def key(self, label: int, purpose: int) -> tuple[int, int, int]:
        """The name of a class's random stream in this period."""
        if purpose == PINS:  # the grids that sequences are pinned to hold for the whole run
            return stream_key(self.run, label, purpose)
        return stream_key(self.run, label, purpose, self.number)


def stream_key(run: int, label: int, purpose: int, period: int = 0) -> tuple[int, int, int]:
    """The name of a random stream. A `label` is the place of a class of device in the plan."""
    return run, period, label * _PURPOSES + purpose


def draw_frames(plan: Plan, seed: int, run: int) -> pd.DataFrame:
    """A row for each frame, in order of start. `device_class` is the place of its class in the plan."""
    streams = Streams(seed)
    tables = []
    for period in periods(plan, streams, run):
        by_class = [_frames_of_class(part, label, period, streams) for label, part in enumerate(plan.classes)]
        tables.append(pd.concat(by_class).sort_index(kind="stable"))
    return pd.concat(tables, ignore_index=True)


def _frames_of_class(part: DeviceClass, label: int, period: Period, streams: Streams) -> pd.DataFrame:
    """The frames of one class in one period, indexed by their exact moment, so that no class comes first in a tie."""
    count = period.counts[label]
    sequences = len(part.family.hops)
    uniform = streams.uniform(2 * count, period.key(label, FRAMES))  # two numbers in [0, 1) for each frame

    # The first number gives the start.
    moment = np.sort(uniform[:count])
    start = period.first_tick + (moment * period.ticks).astype(np.int64)

    # The second makes all three choices.
    ocw, rest = _choose(uniform[count:], part.ocws)
    sequence, rest = _choose(rest, sequences)
    if part.grid_per == "sequence":
        rest = streams.uniform(sequences, period.key(label, PINS))[sequence]
    elif part.grid_per == "network":
        rest = np.full(count, MIDDLE_GRID)
    grid, _ = _choose(rest, part.grids)

    columns = {"start": start, "ocw": ocw, "sequence": sequence, "grid": grid, "device_class": label}
    return pd.DataFrame(columns, index=moment)


def _choose(uniform: Array, options: int) -> tuple[Array, Array]:
    """Turn numbers in [0, 1) into choices among so many options. What is left of each is again uniform in [0, 1).

    >>> _choose(np.array([0.625]), 4)
    (array([2]), array([0.5]))
    """
    rest, choice = np.modf(uniform * options)
    return choice.astype(np.int64), rest


def periods(plan: Plan, streams: Streams, run: int) -> Iterator[Period]:
    """The periods of a run, each with the number of frames that start in it."""
    ticks = plan.clock.starts
    count = min(ticks, max(1, math.ceil(plan.frames / PERIOD_FRAMES)))
    sent = [0] * len(plan.classes)
    for number in range(count):
        first_tick = ticks * number // count
        end = ticks * (number + 1) // count
        period = Period(run, number, first_tick, end - first_tick, counts=[])
        for label, part in enumerate(plan.classes):
            period.counts.append(_frame_count(part, label, sent[label], period, streams))
            sent[label] += period.counts[label]
        yield period


def _frame_count(part: DeviceClass, label: int, sent: int, period: Period, streams: Streams) -> int:
    """How many frames a class starts in a period, when it has started `sent` before."""

    def uniform() -> float:
        return float(streams.uniform(1, period.key(label, COUNTS))[0])

    clock = part.settings.clock
    if isinstance(clock, Airtime):
        return poisson(uniform(), mean=part.frames * period.ticks / clock.starts)

    # In the paper's burst each node sends exactly once, at any of the ticks that are left.
    unsent = part.settings.nodes - sent
    ticks_left = clock.starts - period.first_tick
    if period.ticks == ticks_left:
        return unsent
    return binomial(uniform(), trials=unsent, chance=period.ticks / ticks_left)
