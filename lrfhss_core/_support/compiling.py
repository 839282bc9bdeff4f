"""How kernels are compiled and cached.

A kernel is a loop over plain arrays that numba turns into machine code. It checks nothing and, as a rule, allocates
nothing: its caller does both.

Two private parts of numba are used here, because nothing public does their work. No result depends on either, and a
numba that lacks them still runs every kernel.

- The option `_nrt` leaves out numba's runtime, which counts the references to each array that a function is handed.
  Kernels hand arrays to small functions in their innermost loops, where that counting would cost more than the work.
- A compiled function's `_cache` is wrapped in `_OptionalCache`. With `cache=True` alone, a full disk or a damaged
  file raises an error from the call of a kernel, and numba has no hook by which to catch it.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np

from .progress import notice

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # a division does not test for zero
    "no_cfunc_wrapper": True,  # no C code calls a kernel, so that entry point need not be compiled
}
# The dots, the module and the names of a statement such as `from ..radio.coding import (a, b)`.
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _without_runtime() -> dict[str, Any]:
    """The option that leaves out numba's runtime, if this numba has it."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


_NO_RUNTIME = _without_runtime()


@overload
def kernel(function: F) -> F: ...
@overload
def kernel(*, allocates: bool = False, fastmath: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, *, allocates: bool = False, fastmath: bool = False) -> Any:
    """Compile a function that Python calls. It frees the GIL, so threads run it side by side.

    A kernel that makes arrays must say that it `allocates`. With `fastmath` its sums may be taken in any order.
    """
    if function is not None:
        return _compile(function, _NO_RUNTIME)
    options = {"fastmath": fastmath}
    if not allocates:
        options |= _NO_RUNTIME
    return partial(_compile, options=options)


def inline(function: F) -> F:
    """Compile a function that only kernels call. It becomes a part of each caller, and Python cannot call it."""
    compiled = numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS, **_NO_RUNTIME)
    return cast(F, compiled)


def record(**fields: str) -> np.dtype[np.void]:
    """The type of an array whose elements have named fields."""
    return np.dtype(list(fields.items()), align=True)


def _compile(function: Any, options: dict[str, Any]) -> Any:
    # numba's cache misses edits to other files than the function's own, so the cached name covers all that it imports.
    function.__qualname__ += "_" + source_digest(Path(inspect.getfile(function)))
    jit = partial(numba.njit, function, nogil=True, **_OPTIONS, **options)
    try:
        compiled = jit(cache=True)
    except RuntimeError:  # no folder is writable
        return jit()
    if hasattr(compiled, "_cache"):
        compiled._cache = _OptionalCache(compiled._cache)
    return compiled


class _OptionalCache:
    """numba's cache, made harmless: when the disk is full or a file is damaged, a run only takes longer to start."""

    def __init__(self, stored: Any) -> None:
        self._stored = stored

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stored, name)

    def load_overload(self, types: Any, context: Any) -> Any:
        """The stored kernel for arguments of these types, or None if it has to be compiled."""
        try:
            found = self._stored.load_overload(types, context)
            # Two processes that save a kernel for different types at once can end up with each other's file.
            if found and _argument_types(found.signature) == _argument_types(types):
                return found
        except Exception:  # unpickling a damaged file can raise nearly anything
            with suppress(OSError):
                self._stored.flush()
        notice("Compiling a part of lrfhss-core for this machine. This takes some seconds, the first time only.")
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            self._stored.save_overload(*arguments)


def _argument_types(signature: Any) -> tuple[Any, ...]:
    """numba gives either a signature or just the types of its arguments."""
    return tuple(getattr(signature, "args", signature))


@cache
def source_digest(module: Path) -> str:
    """A digest of a module's source and of all that it imports from its package, directly or not."""
    digest = hashlib.sha256()
    sources = [module]
    for source in sources:  # the list grows as imports are found
        digest.update(source.read_bytes())
        sources += [path for path in _imported_by(source) if path not in sources]
    return digest.hexdigest()[:8]


@cache
def _imported_by(module: Path) -> list[Path]:
    """The files that a module's relative imports name, each once. Imports inside functions do not count."""
    files = []
    for dots, dotted_name, names in _RELATIVE_IMPORT.findall(module.read_text("utf-8")):
        package = module.parents[len(dots) - 1]
        source = package.joinpath(*dotted_name.split("."))
        if source.is_dir():  # what is imported from a folder are its modules
            files += [source / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            files.append(source.with_suffix(".py"))
    return [file for file in dict.fromkeys(files) if file.is_file()]
