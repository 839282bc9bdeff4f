"""Random traffic, drawn block by block so that a run of any length fits in memory."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.randomness import Streams, binomial, poisson
from ..channel.satellite import place
from .clocks import Airtime
from .hops import unpack
from .records import FRAME, Network
from .scenario import Mix, Scenario, classes_of, expected_frames, shared_part

# The frames in a period of time, on average. It is part of what a seed means: another value gives other draws.
PERIOD_FRAMES = 16_384
BLOCK_FRAMES = 2 * PERIOD_FRAMES  # the most that the engine takes at once
_COUNT, _FRAMES, _PINS, _PLACES = range(4)  # what a class has a stream of words for


class _Period(NamedTuple):
    run: int
    number: int
    first_tick: int
    ticks: int
    counts: list[int]  # frames, by class

    def key(self, label: int, purpose: int) -> tuple[int, int, int]:
        return self.run, 0 if purpose == _PINS else self.number, label << 8 | purpose


def draw(scenario: Scenario | Mix, net: Network, seed: int, runs: range) -> Iterator[Array]:
    """Blocks of frames in order of start.

    Runs are laid end to end with silence between them, so that many small ones cost no more than one large one.
    A frame's `run` counts from the first of `runs`.
    """
    parts, streams = list(classes_of(scenario).values()), Streams(seed)
    spacing = parts[0].clock.starts + net.longest_frame
    for periods in _gathered(_periods(scenario, streams, runs)):
        frames, done = np.empty(sum(sum(period.counts) for period in periods), FRAME), 0
        for period in periods:
            run, count = period.run - runs.start, sum(period.counts)
            _fill(frames[done : done + count], parts, net, streams, period, run, run * spacing + period.first_tick)
            done += count
        yield from in_blocks(frames)


def in_blocks(frames: Array) -> Iterator[Array]:
    return (frames[first : first + BLOCK_FRAMES] for first in range(0, len(frames), BLOCK_FRAMES))


def place_replayed(scenario: Scenario | Mix, frames: Array, seed: int, run: int) -> None:
    """Draw places under the satellite for frames that did not bring theirs."""
    if satellite := shared_part(scenario).satellite:
        place(satellite, frames, Streams(seed).uniform(2 * len(frames), (run, 0, _PLACES)))


def _periods(scenario: Scenario | Mix, streams: Streams, runs: range) -> Iterator[_Period]:
    parts = list(classes_of(scenario).values())
    starts = parts[0].clock.starts
    periods = min(starts, max(1, math.ceil(expected_frames(scenario) / PERIOD_FRAMES)))
    for run in runs:
        unsent = [part.nodes for part in parts]
        for number in range(periods):
            first, end = starts * number // periods, starts * (number + 1) // periods
            period = _Period(run, number, first, end - first, [])
            for label, part in enumerate(parts):
                if isinstance(part.clock, Airtime):
                    chance = streams.uniform(1, period.key(label, _COUNT))[0]
                    count = poisson(chance, part._frames * period.ticks / starts)
                elif end < starts:
                    chance = streams.uniform(1, period.key(label, _COUNT))[0]
                    count = binomial(chance, unsent[label], period.ticks / (starts - first))
                else:
                    count = unsent[label]
                unsent[label] -= count
                period.counts.append(count)
            yield period


def _gathered(periods: Iterator[_Period]) -> Iterator[list[_Period]]:
    gathered, frames = [], 0
    for period in periods:
        gathered.append(period)
        frames += sum(period.counts) + 1  # empty periods must not pile up
        if frames > 0.9 * PERIOD_FRAMES:
            yield gathered
            gathered, frames = [], 0
    yield gathered


def _fill(
    frames: Array, parts: list[Scenario], net: Network, streams: Streams, period: _Period, run: int, first_tick: int
) -> None:
    times, done = [], 0
    for label, (part, count) in enumerate(zip(parts, period.counts, strict=True)):
        own, words = frames[done : done + count], streams.words(2 * count, period.key(label, _FRAMES))
        # A frame's choices do not depend on its start, so it is enough to sort the starts.
        words[:count].sort()
        pinned = part.grid_per == "sequence"
        pins = streams.words(len(part._family.hops), period.key(label, _PINS)) if pinned else words[:0]
        unpack(own, words, pins, net.classes, label, net.ocws, run, first_tick, period.ticks)
        if part.satellite:
            place(part.satellite, own, streams.uniform(2 * count, period.key(label, _PLACES)))
        times.append(words[:count])
        done += count
    if len(parts) > 1:  # by the words, which are finer than ticks, so that no class comes first in a tie
        frames[:] = frames.take(np.argsort(np.concatenate(times), kind="stable"))
