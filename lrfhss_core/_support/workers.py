"""Jobs on threads or on a caller's executor, taken a few at a time so that few are in memory at once."""

import os
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import islice
from queue import SimpleQueue
from threading import Event
from typing import TypeVar

from . import checks

Note = TypeVar("Note")
Job = TypeVar("Job")
Result = TypeVar("Result")
Workers = int | Executor | None
Report = Callable[[float], None]  # told how much more of the work is done
_MOMENT_S = 0.2  # between two looks at the progress


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(workers: int | None, size: float) -> int:
    """As many as were asked for, or as there are cores, if their runs fit in memory side by side."""
    if workers is None:
        workers = core_count()
    threads = checks.integer("workers, if not an Executor such as a Dask client's get_executor(),", workers, 1, 4096)
    return threads if threads * size < 2**26 else max(1, min(threads, int(checks.memory_limit() / size)))


def checked(workers: Workers) -> int | Executor:
    return workers if isinstance(workers, Executor) else thread_count(workers, 0)


def finished(
    work: Callable[[Job, Report], Result],
    jobs: Iterator[tuple[Note, Job]],
    workers: int | Executor,
    advance: Report,
    *,
    size: Callable[[Note], float] = lambda note: 1,
    at_once_elsewhere: int | None = 32,
) -> Generator[tuple[Note, Result], None, None]:
    """The result of each job, as it is done, with the note that came with it. Only this thread calls `advance`.

    A job on a caller's executor cannot report its progress, so its `size` is reported when it is done. Such an executor
    does not say how many workers it has, and is given `at_once_elsewhere` jobs at a time, or all of them.
    """
    if isinstance(workers, Executor):
        done = _as_done(jobs, lambda job: workers.submit(work, job, carry_on), at_once_elsewhere)
        with closing(done):
            for results in done:
                yield from results
                advance(sum(size(note) for note, _ in results))
    elif workers == 1:
        yield from ((note, work(job, advance)) for note, job in jobs)
    else:
        yield from _on_threads(work, jobs, workers, advance)


def _on_threads(
    work: Callable[[Job, Report], Result], jobs: Iterator[tuple[Note, Job]], threads: int, advance: Report
) -> Iterator[tuple[Note, Result]]:
    stop = Event()
    shares = SimpleQueue[float]()

    def report(share: float) -> None:
        if stop.is_set():
            raise CancelledError
        shares.put(share)

    executor = ThreadPoolExecutor(threads)
    done = _as_done(jobs, lambda job: executor.submit(work, job, report), threads + 1)
    try:
        for results in done:
            yield from results
            advance(sum(shares.get() for _ in range(shares.qsize())))
    finally:  # also after Ctrl-C
        stop.set()
        done.close()
        executor.shutdown(wait=False)


def _as_done(
    jobs: Iterator[tuple[Note, Job]], submit: Callable[[Job], Future[Result]], at_once: int | None
) -> Generator[list[tuple[Note, Result]], None, None]:
    """A finished job with its note, or no job if none has finished for a moment."""
    pending: dict[Future[Result], Note] = {}
    try:
        while True:
            room = None if at_once is None else at_once - len(pending)
            for note, job in islice(jobs, room):
                pending[submit(job)] = note
            if not pending:
                return
            done = wait(pending, _MOMENT_S, FIRST_COMPLETED).done
            if not done:
                yield []
            for future in done:
                yield [(pending.pop(future), future.result())]
    finally:
        for future in pending:
            future.cancel()


def carry_on(share: float) -> None:
    """Another process can neither report its progress nor be stopped in the middle of a job."""
