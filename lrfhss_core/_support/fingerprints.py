"""Short digests that tell settings apart, users' functions among them, and are the same in every process."""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

_DEEPEST = 100  # well within Python's limit on recursion
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
_AS_COMPILED: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def fingerprint(value: object) -> str:
    """Twelve hexadecimal digits that follow from what a value holds.

    A function holds its code, its defaults, its attributes, and the present values of the outer names that it reads.

    >>> def above(limit):
    ...     return lambda x: x > limit
    >>> fingerprint(above(1)) == fingerprint(above(1)) != fingerprint(above(2))
    True
    """
    return _digest(_spelt(value, {}, 0))[:12]


def check_not_stale(function: object) -> None:
    """Refuse a function if numba has compiled it, or any that it calls, with variables that have changed since."""
    _spelt(function, reached := dict[int, tuple[Any, str]](), 0)
    compiled = [value for value, _ in reached.values() if isinstance(getattr(value, "py_func", None), FunctionType)]
    if stale := [each for each in compiled if _AS_COMPILED.setdefault(each, now := fingerprint(each)) != now]:
        raise ValueError(
            "a variable has changed since numba compiled it into the code, which would go on using the old value. "
            f"Define {' and '.join(repr(each.__name__) for each in reversed(stale))} again"
        )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _spelt(value: Any, seen: dict[int, tuple[Any, str]], depth: int) -> str:
    """Text that stands for a value. `seen` also keeps each value alive, so that no other gets its `id`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | complex | str | bytes | range):
        return repr(value)
    if id(value) not in seen:
        seen[id(value)] = value, f"<{depth}>"  # for a value that holds itself, as a function that calls itself does
        if isinstance(value, set | frozenset):  # whose order changes with the process
            parts = sorted(_spelt(item, seen, depth + 1) for item in value)
        else:
            parts = [_spelt(part, seen, depth + 1) for part in _parts(value)] if depth < _DEEPEST else []
        seen[id(value)] = value, _digest(",".join(parts))
    return seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """What makes a value what it is."""
    if isinstance(value, list | tuple):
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
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, FunctionType | type) and _is_installed(value):
        return [value.__module__, value.__qualname__]
    if isinstance(value, FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), *_outer_values(value)]
    if isinstance(value, type):
        own = {name: each for name, each in vars(value).items() if name == "__call__" or not name.startswith("__")}
        return [value.__name__, value.__bases__, sorted(own.items())]
    if type(value).__module__.startswith(("numba.", "functools")) and hasattr(value, "__wrapped__"):
        return _parts(value.__wrapped__)  # a function that is compiled, or that keeps a cache
    with suppress(Exception):  # any other object is what a copy of it would be made from
        state = value.__reduce_ex__(4)
        return [state] if isinstance(state, str) else [list(x) if isinstance(x, Iterator) else x for x in state]
    return [type(value), getattr(value, "__name__", None)]  # such as a lock or an open file


def _is_installed(value: FunctionType | type) -> bool:
    """Whether a library has this under its name, which then says enough."""
    module = sys.modules.get(value.__module__)
    return module is not None and not _is_own(module) and "<" not in value.__qualname__


def _outer_values(function: FunctionType) -> Iterator[Any]:
    steps, outer = list(_instructions(function.__code__)), function.__globals__
    names = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    attributes = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD"))
    values = [outer[name] for name in names if name in outer]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    opened: set[ModuleType] = set()
    for value in values:  # which grow, as in `study.config.LIMIT`
        yield value
        if isinstance(value, ModuleType) and _is_own(value) and value not in opened:
            opened.add(value)
            values += [vars(value)[name] for name in attributes if name in vars(value)]


def _is_own(module: ModuleType) -> bool:
    """Whether a module is the user's: neither this package, nor Python's, nor a library's."""
    if module.__name__.partition(".")[0] in ("lrfhss_core", *sys.stdlib_module_names):
        return False
    return module.__name__ == "__main__" or not str(getattr(module, "__file__", "")).startswith(_INSTALLED)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
