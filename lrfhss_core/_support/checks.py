"""Checks of a caller's values. Each message names the setting, the value and what is allowed."""

import inspect
import os
import reprlib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from numbers import Real
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NoReturn, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array: TypeAlias = NDArray[Any]
_MOST_ITEMS = 10**6  # in a list of settings


class TooLargeError(MemoryError, ValueError):
    """A request that would not fit in memory."""


class FrozenDict(dict[str, T]):
    """A dict that cannot be changed after its checks. Unlike a mapping proxy, it can be copied and pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("settings cannot be changed once they are made; make new ones from a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(("lrfhss_core.", "dataclasses")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def _is_plain_number(value: object) -> bool:
    # NumPy counts a timedelta64 as an integer, whatever its unit.
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def refusal(name: str, allowed: str, value: object) -> str:
    shown = value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value
    return f"{name} must be {allowed}, not {reprlib.repr(shown)}"


def integer(name: str, value: Any, low: int, high: int = 2**63 - 1) -> int:
    """A whole number from `low` to `high`. A float such as 1e3 counts as one."""
    allowed = f"a whole number from {low} to {high}"
    if high == 2**63 - 1:
        allowed = f"a whole number of at least {low}, within 64 bits"
    if not _is_plain_number(value):
        raise TypeError(refusal(name, allowed, value))
    with suppress(OverflowError, ValueError):  # infinity and NaN
        whole = int(cast(int, value))
        if low <= whole <= high and whole == value:
            return whole
    raise ValueError(refusal(name, allowed, value))


def number(name: str, value: Any, low: float, high: float) -> float:
    """A real number from `low` to `high`; never NaN."""
    allowed = f"a number from {low:g} to {high:g}"
    if not _is_plain_number(value):
        raise TypeError(refusal(name, allowed, value))
    with suppress(OverflowError):
        if low <= float(value) <= high:
            return float(value)
    raise ValueError(refusal(name, allowed, value))


def seed(value: Any) -> int:
    return integer("seed", value, 0, 2**128 - 1)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(refusal(name, "True or False", value))
    return bool(value)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of the known names, in any letter case."""
    names = {option.lower(): option for option in known}
    if isinstance(value, str) and value.strip().lower() in names:
        return names[value.strip().lower()]
    error = ValueError if isinstance(value, str) else TypeError
    raise error(refusal(name, "one of " + ", ".join(map(repr, names.values())), value))


def instance(name: str, value: T, *kinds: type) -> T:
    if not isinstance(value, kinds):
        raise TypeError(refusal(name, " or ".join(f"a {kind.__name__}" for kind in kinds), value))
    return value


def listed(name: str, given: Any, *kinds: type) -> list[Any]:
    """One value of these kinds, or any iterable of them, as a list."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    items = list(islice(given, _MOST_ITEMS + 1)) if is_several else [given]
    integer(f"the number of {name}", len(items), 1, _MOST_ITEMS)
    return [instance(f"each of {name}", item, *kinds) for item in items]


def integers(name: str, values: Any, dimensions: int) -> Array:
    """A copy of a non-empty array of whole numbers."""
    allowed = "a non-empty " + ("list of whole numbers" if dimensions == 1 else "table of whole numbers, in equal rows")
    try:
        array = np.asarray(values)
        array = np.array(array.tolist()) if array.dtype == object else array
    except ValueError:
        raise ValueError(refusal(name, allowed, values)) from None
    if array.ndim != dimensions or not array.size or array.dtype.kind not in "iuf":
        raise ValueError(refusal(name, allowed, values))
    whole = (array > -(2.0**62)) & (array < 2.0**62) & (array == np.round(array))
    if not whole.all():
        raise ValueError(refusal(f"each value of {name}", "a whole number", array[~whole][0]))
    return np.array(array, np.int64, order="C")


def hertz(text: str) -> float:
    """A frequency, which may have a prefix and a unit.

    >>> hertz("500k"), hertz("2.4 MHz"), hertz("250000")
    (500000.0, 2400000.0, 250000.0)
    """
    text = text.strip().lower().removesuffix("hz").strip()
    scale = {"k": 1e3, "m": 1e6}.get(text[-1:])
    return float(text[:-1]) * scale if scale else float(text)


def writable_folder(folder: str | os.PathLike[str]) -> Path:
    """Create a folder if need be, and try writing to it."""
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=path):
            return path
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise type(error)(f"the output folder {path.absolute()} cannot be written to: {cause}") from None


def store(settings: object, **values: object) -> None:
    """Put checked values into a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(settings, name, value)


def store_numbers(settings: object, **limits: tuple[float, float]) -> None:
    """Check that these fields of a frozen dataclass are numbers within their limits, and keep them as floats."""
    store(settings, **{name: number(name, getattr(settings, name), *ends) for name, ends in limits.items()})


def memory_limit() -> int:
    """The bytes that a request may take: most of what the machine, or its container, has free."""
    import psutil  # not at the top: it would slow the import of the package

    free = psutil.virtual_memory().available
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()))
    return int(0.8 * free)


def fits_in_memory(what: str, size: float, advice: str) -> None:
    if size <= 2**26:  # asking the system takes longer than a small simulation does
        return
    limit = memory_limit()
    if size > limit:
        raise TooLargeError(
            f"{what} needs about {size / 2**30:,.1f} GiB of memory, and the limit here is {limit / 2**30:,.1f} GiB; "
            + advice
        )
