"""A progress bar that shows only to someone who is waiting for it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Event, Thread
from typing import Any

_IN_A_BAR = ContextVar("in_a_bar", default=False)


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Any]:
    """A bar that appears after a second, in a terminal or a live notebook, and is wiped when it closes.

    One that is opened inside another stays hidden, so that only the overall progress shows.

    Parameters
    ----------
    label
        The word before the bar.
    total
        The amount of work, in any unit.

    Yields
    ------
    tqdm.tqdm
        The bar. Its `update` takes the amount of work that has just been done.
    """
    from tqdm import tqdm  # not at the top: it would slow the import of the package

    bar = tqdm(
        desc=label,
        total=total,
        disable=_IN_A_BAR.get() or not _someone_is_waiting(),
        file=sys.stdout if in_notebook() else sys.stderr,  # a notebook paints stderr red
        bar_format="{l_bar}{bar:30}| {elapsed}, {remaining} to go",
        delay=1,
        leave=False,
        miniters=0,
        smoothing=0,  # the time to go comes from the mean speed so far
    )
    token = _IN_A_BAR.set(True)
    try:
        with bar, _ticking(bar):
            yield bar
    finally:
        _IN_A_BAR.reset(token)


@contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """Keep a bar's clock going through a long step, since tqdm draws only when it is updated."""
    if bar.disable:
        yield
        return
    done = Event()

    def tick() -> None:
        while not done.wait(1):
            bar.update(0)

    clock = Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        done.set()
        clock.join()


@cache
def notice(text: str) -> None:
    """Explain a wait, once, to someone at a terminal or a live notebook."""
    if _someone_is_waiting():
        print(text, file=sys.stderr, flush=True)


def in_notebook() -> bool:
    """Whether this program is a notebook's kernel."""
    return _kernel() is not None


def in_live_notebook() -> bool:
    """Whether someone is at the notebook. papermill and nbval, whose output is stored, say that nobody can answer."""
    if not in_notebook():
        return False
    request = _kernel().get_parent("shell").get("content", {})
    return request.get("allow_stdin", False)


def _someone_is_waiting() -> bool:
    if in_notebook():
        return in_live_notebook()
    return sys.stderr is not None and sys.stderr.isatty()


def _kernel() -> Any:
    if "IPython" not in sys.modules:  # importing it would take longer than a small simulation
        return None
    return getattr(sys.modules["IPython"].get_ipython(), "kernel", None)
