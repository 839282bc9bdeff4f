"""The frames of `traffic.draw_frames` as blocks of records, so that a run of any length fits in memory."""

from collections.abc import Iterator

import numpy as np

from .._records import BARE_FRAME, FRAME
from .._support.bits import uniform_of
from .._support.checks import Array
from .._support.compiling import kernel
from .._support.randomness import Streams
from ..plan import Plan
from ..traffic import FRAMES, PERIOD_FRAMES, PINS, PLACES, Period, periods

BLOCK_FRAMES = 2 * PERIOD_FRAMES  # the most that a gateway is given at once


def draw(plan: Plan, seed: int, runs: range, bare: bool = False) -> Iterator[Array]:
    """Blocks of frames in order of start. `bare` leaves out the fields that the paper's frames do not need.

    Runs are laid end to end with silence between them, so that many small ones cost no more than one large one.
    A frame's `run` counts from the first of `runs`.
    """
    streams, spacing = Streams(seed), plan.clock.starts + plan.longest_frame
    fields = BARE_FRAME if bare and not (plan.satellite or plan.cell or plan.has_snr) else FRAME
    for some in _gathered(period for run in runs for period in periods(plan, streams, run)):
        frames, done = np.zeros(sum(sum(period.counts) for period in some), fields), 0
        for period in some:
            run, count = period.run - runs.start, sum(period.counts)
            _fill(frames[done : done + count], plan, streams, period, run, run * spacing)
            done += count
        yield from in_blocks(frames)


def in_blocks(frames: Array) -> Iterator[Array]:
    return (frames[first : first + BLOCK_FRAMES] for first in range(0, len(frames), BLOCK_FRAMES))


def _gathered(each: Iterator[Period]) -> Iterator[list[Period]]:
    gathered, frames = [], 0
    for period in each:
        gathered.append(period)
        frames += sum(period.counts) + 1  # empty periods must not pile up
        if frames > 0.9 * PERIOD_FRAMES:
            yield gathered
            gathered, frames = [], 0
    yield gathered


def _fill(frames: Array, plan: Plan, streams: Streams, period: Period, run: int, origin: int) -> None:
    times, done = [], 0
    for label, (part, count) in enumerate(zip(plan.classes, period.counts, strict=True)):
        own, words = frames[done : done + count], streams.words(2 * count, period.key(label, FRAMES))
        words[:count].sort()
        size, pinned = len(part.family.hops), part.settings.grid_per == "sequence"
        pins = streams.words(size, period.key(label, PINS)) if pinned else words[:0]
        _unpack(own, words, pins, label, part.ocws, size, part.grids, run, origin + period.first_tick, period.ticks)
        if part.settings.grid_per == "network":
            own["grid"] = part.grids // 2
        if plan.satellite:
            from ..channel.satellite import place

            place(plan.satellite, own, streams.uniform(2 * count, period.key(label, PLACES)))
        times.append(words[:count])
        done += count
    if len(plan.classes) > 1:
        frames[:] = frames.take(np.argsort(np.concatenate(times), kind="stable"))
    if plan.cell or plan.has_snr:
        from ..channel.signals import draw_signals

        frames["device"] = -1
        draw_signals(plan, frames, streams, period.run, period.number)


@kernel
def _unpack(
    frames: Array, words: Array, pins: Array, label: int, ocws: int, sequences: int, grids: int,
    run: int, first: int, ticks: int,
) -> None:  # fmt: skip
    """Fill in frames from two words each. `pins` has a word for each sequence if that sets the grid, or is empty."""
    for i in range(len(frames)):
        frame = frames[i]
        frame.start = first + int(uniform_of(words[i]) * ticks)
        frame.run, frame.device_class = run, label
        rest = uniform_of(words[len(frames) + i]) * ocws
        frame.ocw = ocw = int(rest)
        rest = (rest - ocw) * sequences
        frame.sequence = sequence = int(rest)
        frame.grid = int((uniform_of(pins[sequence]) if len(pins) else rest - sequence) * grids)
