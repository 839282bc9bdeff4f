"""Jobs on threads or on a caller's executor, taken a few at a time so that few are in memory at once."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from queue import SimpleQueue
from threading import Event
from typing import Any, TypeVar

from ..studies.scheduling import thread_count

Note = TypeVar("Note")
Job = TypeVar("Job")
Result = TypeVar("Result")
Report = Callable[[float], None]  # told what further share of a job is done
_AT_ONCE_ELSEWHERE = 32  # an executor does not say how many workers it has


def checked(workers: int | Executor | None) -> int | Executor:
    return workers if isinstance(workers, Executor) else thread_count(workers, 0)


def finished(
    work: Callable[[Job, Report], Result], jobs: Iterator[tuple[Note, Job]], workers: int | Executor, advance: Report
) -> Generator[tuple[Note, Result], None, None]:
    """The result of each job, as it is done, with the note that came with it. Only this thread calls `advance`."""
    if workers == 1:
        yield from ((note, work(job, advance)) for note, job in jobs)
        return
    stop, shares = Event(), SimpleQueue[float]()

    def report(share: float) -> None:
        if stop.is_set():
            raise CancelledError
        shares.put(share)

    executor = workers if isinstance(workers, Executor) else ThreadPoolExecutor(workers)
    at_once = _AT_ONCE_ELSEWHERE if isinstance(workers, Executor) else workers + 1
    pending: dict[Future[Any], Note] = {}
    try:
        while True:
            for note, job in islice(jobs, at_once - len(pending)):
                pending[executor.submit(work, job, _carry_on if executor is workers else report)] = note
            if not pending:
                return
            for future in wait(pending, 0.2, FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
                shares.put(executor is workers)
            advance(sum(shares.get() for _ in range(shares.qsize())))
    finally:  # also after Ctrl-C
        stop.set()
        for future in pending:
            future.cancel()
        if executor is not workers:
            executor.shutdown(wait=False)


def _carry_on(share: float) -> None:
    """Another process can neither report its progress nor be stopped in the middle of a job."""
