"""Errors that a notebook shows in one sentence."""

import traceback
from pathlib import Path
from types import TracebackType
from typing import Any

from IPython.core.getipython import get_ipython

_PACKAGE = Path(__file__).parents[1]


def shorten_refusals() -> None:
    """In this IPython session, show what the library refuses without a traceback. Any other error keeps its own."""
    if (shell := get_ipython()) and not shell.custom_exceptions:
        shell.set_custom_exc((ValueError, TypeError, OSError), _show)


def _show(shell: Any, kind: type, error: Any, trace: TracebackType, tb_offset: int | None = None) -> None:
    origin = traceback.extract_tb(trace)[-1]
    if Path(origin.filename).is_relative_to(_PACKAGE) and (origin.line or "").startswith("raise "):
        error._render_traceback_ = lambda: [f"{kind.__name__}: {error}"]
    shell.showtraceback((kind, error, trace), tb_offset=tb_offset)
