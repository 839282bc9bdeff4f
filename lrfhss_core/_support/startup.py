"""A shorter wait for a process's first result."""

import gc
from functools import cache

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


@cache
def load_numba() -> None:
    """Do the loading that numba would do at the first kernel's call.

    It makes so many objects that Python would search them all for garbage again and again. Once is enough.
    """
    if gc.isenabled():
        gc.disable()
        try:
            with global_compiler_lock:  # as numba does: a thread that compiled meanwhile would find it half loaded
                cpu_target.target_context.refresh()
        finally:
            gc.enable()
        gc.collect()
