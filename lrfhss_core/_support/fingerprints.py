"""Short digests that tell a user's functions apart in a table, and are the same in every process.

A digest does not prove that a function is unchanged, for it sees no file, class body or other module. Only running
the function again can show that, as `studies/folder.py` does.
"""

import dis
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

_DEEPEST = 100  # well within Python's limit on recursion
_AS_COMPILED: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def fingerprint(value: object) -> str:
    """Twelve hexadecimal digits that follow from what a value holds.

    A function holds its code, its defaults, and the present values of the outer variables that it names.

    >>> def above(limit):
    ...     return lambda x: x > limit
    >>> fingerprint(above(1)) == fingerprint(above(1)) != fingerprint(above(2))
    True
    """
    return _digest(_Speller(value).spell(value))[:12]


def check_not_stale(function: object) -> None:
    """Refuse a function if numba has compiled it, or any that it calls, with variables that have changed since."""
    speller = _Speller(function)
    speller.spell(function)
    stale = [repr(value.__name__) for value in reversed(speller.reached) if _is_stale(value)]
    if stale:
        raise ValueError(
            "a variable has changed since numba compiled it into the code, which would go on using the old value. "
            f"Define {' and '.join(stale)} again"
        )


def _is_stale(value: Any) -> bool:
    is_compiled = isinstance(getattr(value, "py_func", None), FunctionType)
    if not is_compiled:
        return False
    now = fingerprint(value)
    return _AS_COMPILED.setdefault(value, now) != now


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


class _Speller:
    """It turns a value, and all that the value holds, into text."""

    def __init__(self, root: object) -> None:
        self._home = getattr(root.func if isinstance(root, partial) else root, "__module__", None)
        self._spelt: dict[int, str] = {}
        self.reached: list[Any] = []  # this also keeps each value alive, so that no other gets its `id`

    def spell(self, value: Any, depth: int = 0) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | float | complex | str | bytes | range):
            return repr(value)
        if id(value) not in self._spelt:
            self.reached.append(value)
            self._spelt[id(value)] = f"<{depth}>"  # for a value that holds itself, as a recursive function does
            parts = self._parts(value) if depth < _DEEPEST else []
            texts = [self.spell(part, depth + 1) for part in parts]
            if isinstance(value, set | frozenset):  # whose order changes with the process
                texts.sort()
            self._spelt[id(value)] = _digest(",".join(texts))
        return self._spelt[id(value)]

    def _parts(self, value: Any) -> list[Any]:
        """What makes a value what it is."""
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, np.ndarray):
            held = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
            return [str(value.dtype), value.shape, held]
        if isinstance(value, pd.Series | pd.DataFrame):
            return [value.to_csv()]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType) and (value.__module__ == self._home or "<" in value.__qualname__):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), *_outer_values(value)]
        if isinstance(value, FunctionType | type):
            return [value.__module__, value.__qualname__]
        if type(value).__module__.startswith(("numba.", "functools")) and hasattr(value, "__wrapped__"):
            return self._parts(value.__wrapped__)  # a function that is compiled, or that keeps a cache
        return _state(value)


def _state(value: Any) -> list[Any]:
    """What a copy of an object would be made from."""
    try:
        state = value.__reduce_ex__(4)
    except Exception:  # such as a lock or an open file
        return [type(value), getattr(value, "__name__", None)]
    if isinstance(state, str):
        return [state]
    return [list(part) if isinstance(part, Iterator) else part for part in state]


def _outer_values(function: FunctionType) -> Iterator[Any]:
    for name in dict.fromkeys(_global_names(function.__code__)):
        if name in function.__globals__:
            yield function.__globals__[name]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            yield cell.cell_contents


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)
