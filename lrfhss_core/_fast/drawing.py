"""The frames as blocks of records, so that a run of any length fits in memory.

This is the compiled twin of stage 1, `traffic.draw_frames`. It reads the same random words in the same way.
"""

from collections.abc import Iterator

import numpy as np

from .._records import BARE_FRAME, FRAME
from .._support.bits import uniform_of
from .._support.checks import Array
from .._support.compiling import inline, kernel
from .._support.randomness import Streams
from ..plan import Plan
from ..traffic import FRAMES, PERIOD_FRAMES, PINS, PLACES, Period, periods

BLOCK_FRAMES = 2 * PERIOD_FRAMES  # the most that a gateway is given at once
_ENOUGH_FRAMES = 0.9 * PERIOD_FRAMES  # a period of the usual size makes a block alone, and smaller ones are joined


def draw(plan: Plan, seed: int, runs: range, bare: bool = False) -> Iterator[Array]:
    """Blocks of frames in order of start. `bare` leaves out the fields that the paper's frames do not need.

    Runs are laid end to end with silence between them, so that many small ones cost no more than one large one.
    A frame's `run` counts from the first of `runs`.
    """
    streams = Streams(seed)
    run_ticks = plan.clock.starts + plan.longest_frame
    has_signals = plan.satellite or plan.cell or plan.has_snr
    fields = BARE_FRAME if bare and not has_signals else FRAME

    all_periods = (period for run in runs for period in periods(plan, streams, run))
    for group in _in_groups(all_periods):
        frames = np.zeros(sum(sum(period.counts) for period in group), fields)
        first = 0
        for period in group:
            run = period.run - runs.start
            end = first + sum(period.counts)
            _draw_period(plan, streams, period, run, run * run_ticks, frames[first:end])
            first = end
        yield from in_blocks(frames)


def in_blocks(frames: Array) -> Iterator[Array]:
    """The frames in parts of at most `BLOCK_FRAMES`."""
    for first in range(0, len(frames), BLOCK_FRAMES):
        yield frames[first : first + BLOCK_FRAMES]


def _in_groups(all_periods: Iterator[Period]) -> Iterator[list[Period]]:
    """Successive periods that together have enough frames for a block."""
    group = []
    frames = 0
    for period in all_periods:
        group.append(period)
        frames += sum(period.counts) + 1  # empty periods must not pile up
        if frames > _ENOUGH_FRAMES:
            yield group
            group = []
            frames = 0
    yield group


def _draw_period(plan: Plan, streams: Streams, period: Period, run: int, run_start: int, frames: Array) -> None:
    """Fill in the frames of all classes in one period, in order of start. Their run begins at `run_start`."""
    moments = []
    first = 0
    for label, count in enumerate(period.counts):
        of_class = frames[first : first + count]
        moments.append(_draw_class(plan, label, streams, period, run, run_start, of_class))
        first += count
    if len(plan.classes) > 1:
        order = np.argsort(np.concatenate(moments), kind="stable")
        frames[:] = frames.take(order)

    if plan.cell or plan.has_snr:
        from ..channel.signals import draw_signals

        frames["device"] = -1
        draw_signals(plan, frames, streams, period.run, period.number)


def _draw_class(
    plan: Plan, label: int, streams: Streams, period: Period, run: int, run_start: int, frames: Array
) -> Array:
    """Fill in the frames of one class in one period. Return the random words that give their exact moments."""
    part = plan.classes[label]
    count = len(frames)
    sequences = len(part.family.hops)
    words = streams.words(2 * count, period.key(label, FRAMES))
    moments = words[:count]
    moments.sort()
    choices = words[count:]
    pins = words[:0]
    if part.grid_per == "sequence":
        pins = streams.words(sequences, period.key(label, PINS))

    first_tick = run_start + period.first_tick
    _fill(frames, moments, choices, pins, label, part.ocws, sequences, part.grids, run, first_tick, period.ticks)
    if part.grid_per == "network":
        frames["grid"] = part.grids // 2
    if plan.satellite:
        from ..channel.satellite import place

        place(plan.satellite, frames, streams.uniform(2 * count, period.key(label, PLACES)))
    return moments


@kernel
def _fill(
    frames: Array,
    moments: Array,
    choices: Array,
    pins: Array,
    label: int,
    ocws: int,
    sequences: int,
    grids: int,
    run: int,
    first_tick: int,
    ticks: int,
) -> None:
    """Fill in frames from two words each. `pins` has a word for each sequence if that sets the grid, or is empty."""
    for i in range(len(frames)):
        ocw, rest = _choose(uniform_of(choices[i]), ocws)
        sequence, rest = _choose(rest, sequences)
        if len(pins):
            rest = uniform_of(pins[sequence])
        grid, _ = _choose(rest, grids)

        frame = frames[i]
        frame.start = first_tick + int(uniform_of(moments[i]) * ticks)
        frame.run = run
        frame.device_class = label
        frame.ocw = ocw
        frame.sequence = sequence
        frame.grid = grid


@inline
def _choose(uniform: float, options: int) -> tuple[int, float]:
    """Turn a number in [0, 1) into a choice among so many options. What is left of it is again uniform in [0, 1)."""
    scaled = uniform * options
    choice = int(scaled)
    return choice, scaled - choice
