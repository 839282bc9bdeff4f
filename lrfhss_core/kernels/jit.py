"""How kernels are compiled, and the bit operations that they share."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime, passing an array costs no reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SOURCES = [Path(__file__).parents[1] / name for name in ("radio.py", "coding.py")]  # they lend constants
_SOURCES += sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile a function that Python calls. It frees the GIL, so threads run it side by side."""
    # numba's cache misses edits to other files than the function's own, so the cached name covers them all.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # no folder that numba could cache in is writable
        return cast(F, numba.njit(function, nogil=True, **_OPTIONS))


def inline(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS))


def _count_ones(_: Any, word: Any) -> Any:
    return numba.int64(numba.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


count_ones: Callable[[int], int] = intrinsic(_count_ones)


@inline
def low_bits(count: int) -> int:
    """A word with its lowest `count` bits set, for 0 to 64."""
    return -1 if count >= 64 else (1 << count) - 1


@inline
def lowest_one(word: int) -> int:
    """The place of the lowest set bit."""
    return count_ones(~word & (word - 1))


@inline
def nth_one(word: int, n: int) -> int:
    """The place of the `n`-th set bit, counted from 1, found by halving."""
    place = 0
    for level in range(6):
        half = 32 >> level
        place += half if count_ones(word & ((1 << place + half) - 1)) < n else 0
    return place
