"""Runs, cut into batches and counted on threads or on a caller's executor."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from .._columns import TALLIES
from .._fast.drawing import draw
from .._support import checks
from .._support.checks import Array
from .._support.progress import progress_bar
from .._support.workers import Report, Workers, carry_on, finished, thread_count
from ..gateway import OUTCOMES, PACKET
from ..plan import Plan, check_gateway, stage_bytes
from ..route import Route, route_of
from ..settings import Gateway
from .engine import DELIVERED, MESSAGES, Engine, tally, watched, working_bytes

RUN_COST = 300  # what a run costs beyond its frames, in frames
_MOST_FRAMES = 10**11  # in one run: hours on one core


class Job(NamedTuple):
    """Some runs of one scenario."""

    place: int  # in the list of scenarios
    plan: Plan
    runs: range


def count_outcomes(
    plans: list[Plan], gateways: list[Gateway], runs: range, seed: int, workers: Workers = None
) -> list[Array]:
    """For each scenario, the number of frames by gateway, run, class and tally."""
    counts = [np.zeros((len(gateways), len(runs), len(plan.classes), len(TALLIES)), np.int64) for plan in plans]
    wanted = [(index, runs) for index in range(len(plans))]
    with closing(finished_runs(plans, gateways, wanted, seed, workers)) as done:
        for index, some, counted in done:
            counts[index][:, some.start - runs.start : some.stop - runs.start] = counted
    return counts


def finished_runs(
    plans: Sequence[Plan],
    gateways: Sequence[Gateway],
    wanted: list[tuple[int, range]],
    seed: int,
    workers: Workers,
    meanwhile: Callable[[], None] | None = None,
) -> Generator[tuple[int, range, Array], None, None]:
    """A scenario's place, some of its `wanted` runs, and their counts, in the order in which they are done.

    While it waits for them, this thread calls `meanwhile` a few times a second.
    """
    is_here = not isinstance(workers, Executor)
    sizes = [check_run(plan, gateways, here=is_here) for plan in plans]
    if not isinstance(workers, Executor):
        workers = thread_count(workers, max(sizes))
    frames = sum(len(runs) * plans[index].frames for index, runs in wanted)
    # The largest first, so that no worker is left alone with it in the end.
    largest_first = sorted(wanted, key=lambda job: sizes[job[0]], reverse=True)
    jobs = (Job(index, plans[index], runs) for index, runs in largest_first)
    batches = _batches(jobs, _batch_cost(frames, workers, is_saved=meanwhile is not None))
    count = partial(_count, gateways=gateways, seed=seed)
    total = frames * len(gateways)

    with progress_bar("sweep", total) as bar:

        def advance(more: float) -> None:
            bar.update(min(more, total - bar.n))
            if meanwhile:
                meanwhile()

        def size(batch: list[Job]) -> float:
            return len(gateways) * sum(len(job.runs) * job.plan.frames for job in batch)

        tasks = ((batch, batch) for batch in batches)  # a batch is its own name
        with closing(finished(count, tasks, workers, advance, size=size, at_once_elsewhere=None)) as done:
            for batch, results in done:
                for job, counted in zip(batch, results, strict=True):
                    yield job.place, job.runs, counted


def _batch_cost(frames: float, workers: int | Executor, is_saved: bool) -> float:
    """About how many frames a batch should have.

    Each batch costs some setting up. Small ones help to share the work out evenly, and to save it as it is done.
    """
    if isinstance(workers, Executor):
        return float(np.clip(frames / 256, 2**18, 2**22))
    least = 2**13 if workers > 1 or is_saved else 2**17
    return float(np.clip(frames / workers / 8, least, 2**19))


def _count(batch: list[Job], report: Report, gateways: Sequence[Gateway], seed: int) -> list[Array]:
    is_on_executor = report is carry_on
    if is_on_executor:  # memory is a matter for the machine that does the work
        for job in batch:
            check_run(job.plan, gateways, here=True)
    return [count_runs(job.plan, gateways, job.runs, seed, report) for job in batch]


def _batches(jobs: Iterator[Job], batch_cost: float) -> Iterator[list[Job]]:
    """Small jobs put together, and large ones cut up."""
    batch: list[Job] = []
    room = batch_cost
    for place, plan, runs in jobs:
        run_cost = plan.frames + RUN_COST
        while runs:
            taken = runs[: int(room / run_cost) + 1]
            batch.append(Job(place, plan, taken))
            runs = runs[len(taken) :]
            room -= len(taken) * run_cost
            if room <= 0:
                yield batch
                batch = []
                room = batch_cost
    if batch:
        yield batch


def check_run(plan: Plan, gateways: Sequence[Gateway], here: bool) -> float:
    """Refuse a run that cannot be done, or not on this machine if it is to be done `here`. Return its bytes."""
    frames = plan.frames
    for gateway in gateways:
        check_gateway(plan, gateway)
    size = _run_bytes(plan, gateways)
    if here:
        checks.fits_in_memory(f"a run of {frames:,.0f} frames", size, "take fewer nodes or OCWs, or a shorter window")
    if frames > _MOST_FRAMES:
        raise ValueError(f"a run of {frames:,.0f} frames is over the limit of {_MOST_FRAMES:,}; take shorter runs")
    return size


def _run_bytes(plan: Plan, gateways: Sequence[Gateway]) -> float:
    """About the most memory that one run takes at any of the gateways."""
    size = 0.0
    has_fused = False
    for gateway in gateways:
        route = route_of(plan, gateway)
        if route.uses_table:
            size = max(size, stage_bytes(plan, plan.frames))
        elif route is Route.STREAMED or not has_fused:  # all fused gateways take the same
            size = max(size, working_bytes(plan, gateway, plan.frames, plan.clock.starts))
        has_fused |= route is Route.FUSED
    return size


def count_runs(plan: Plan, gateways: Sequence[Gateway], runs: range, seed: int, report: Report) -> Array:
    """The counts by gateway, run, class and tally. `report` is told how many more frames a gateway has received."""
    counts = np.zeros((len(gateways), len(runs), len(plan.classes), len(TALLIES)), np.int64)
    in_one_go = {}
    one_by_one = {}
    for index, gateway in enumerate(gateways):
        if route_of(plan, gateway) is Route.FUSED and not plan.has_devices:
            in_one_go[index] = gateway
        else:
            one_by_one[index] = gateway

    if in_one_go:
        blocks = partial(draw, plan, seed, runs, bare=True)
        traffic = partial(watched, blocks, report, numbered=False)
        for index, receptions in Engine(plan, in_one_go).receive(traffic, seed, runs.start):
            tally(receptions, counts[index])
            report(len(receptions))
    if one_by_one:
        from .runs import count_one_by_one

        count_one_by_one(plan, one_by_one, runs, seed, report, counts)

    if not plan.has_devices:  # each frame is a message of its own, for a table that also has rows with devices
        counts[..., MESSAGES] = counts[..., : len(OUTCOMES)].sum(axis=-1)
        counts[..., DELIVERED] = counts[..., PACKET]
    return counts
