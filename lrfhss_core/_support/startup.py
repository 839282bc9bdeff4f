"""What a process sets up once, so that kernels start and run faster."""

import gc
from functools import cache

import numpy as np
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


@cache
def keep_freed_memory() -> None:
    """Let kernels reuse the pages of the arrays before them, which saves a third of their time.

    glibc hands freed memory back to the system, unless it is less than twice the largest block that was ever freed.
    """
    np.empty(2**24, np.uint8)
