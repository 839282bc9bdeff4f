"""A recording's samples, which stay on the disk until they are needed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array

BLOCK = 2**20  # samples that are read at a time


class Samples:
    """A recording's complex samples. A slice reads that part, and `numpy.asarray` reads them all."""

    def __init__(self, count: int, read: Callable[[int, int], Array], name: str = "samples") -> None:
        self._count = count
        self._read = read
        self.name = name
        self.frequency_hz: float | None = None  # of the centre, if the file states it

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, part: slice | int) -> Any:
        places = range(self._count)[part]
        if isinstance(places, int):
            return self._read(places, places + 1)[0]
        if not places:
            return np.empty(0, np.complex64)
        low, high = sorted((places[0], places[-1]))
        return self._read(low, high + 1)[:: places.step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        checks.fits_in_memory(self.name, 16 * self._count, "take a slice of it")
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<{self._count:,} samples of {self.name}>"


def as_samples(samples: Any) -> Samples:
    """What a user has passed as `samples`, checked."""
    if isinstance(samples, Samples):
        return samples
    array = np.asarray(samples)
    if array.dtype.kind not in "iufc":
        advice = "an array of complex numbers (read_recording opens a file)"
        raise TypeError(checks.refusal("samples", advice, samples))
    if not array.size:
        raise ValueError("samples is empty")
    if array.dtype.kind != "c":
        raise ValueError("samples is real-valued, but a recording needs both I and Q: pass I + 1j * Q")
    if array.ndim != 1:
        raise ValueError(f"samples must have one dimension, not the shape {array.shape}")
    return Samples(len(array), lambda first, last: array[first:last])


def check_rate(sample_rate_hz: Any) -> float:
    """A sample rate that the receiver can take."""
    return checks.number("sample_rate_hz (in hertz, not kilohertz or megahertz)", sample_rate_hz, 8000, 64e6)


def peak_of(samples: Samples, first: int, last: int) -> float:
    """The largest I or Q among some samples, which must be finite and not real-valued."""
    largest_i = 0.0
    largest_q = 0.0
    for start in range(first, last, BLOCK):
        block = samples[start : min(start + BLOCK, last)]
        block_i = float(np.abs(block.real).max())
        block_q = float(np.abs(block.imag).max())
        if not np.isfinite([block_i, block_q]).all():
            place = start + int(np.argmin(np.isfinite(block)))
            raise ValueError(f"{samples.name} holds NaN or infinity, first at sample {place:,}")
        largest_i = max(largest_i, block_i)
        largest_q = max(largest_q, block_q)
    if largest_i > 0 and largest_q == 0:
        raise ValueError(f"{samples.name} is real-valued: Q is 0 throughout, but a recording needs both I and Q")
    return max(largest_i, largest_q)


def whole_samples(path: Path, size: int, sample_bytes: int, promised: int = 0) -> int:
    """How many samples `size` bytes hold. Warn if they end within a sample, or before the number that was promised."""
    count, rest = divmod(size, sample_bytes)
    if count and rest:
        checks.warn(f"{path} is truncated: it ends {rest} bytes into a sample of {sample_bytes}")
    elif 0 < count < promised:
        checks.warn(f"{path} is truncated: it ends after {count:,} of its {promised:,} samples")
    return count
