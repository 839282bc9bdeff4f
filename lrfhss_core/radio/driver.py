"""The hopping sequences that Semtech's driver generates, and that real devices therefore use."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array

LONGEST_SEQUENCE = 2**20


class DriverCase(NamedTuple):
    """A column of the paper's Table II."""

    grid_sizes: tuple[int, ...]
    register_bits: int
    masks: tuple[int, ...]
    initial_state: int

    @property
    def sequences(self) -> int:
        return len(self.masks) << self.register_bits


DRIVER_CASES = (
    DriverCase((10, 22, 28, 30, 35, 47), 6, (33, 45, 48, 51, 54, 57), 6),
    DriverCase((60, 62), 6, (33, 45, 48, 51, 54, 57), 56),
    DriverCase((86, 99), 7, (65, 68, 71, 72), 6),
    DriverCase((185, 198), 8, (142, 149), 6),
    DriverCase((390, 403), 9, (264,), 6),
)


def lfsr_states(mask: int, state: int, length: int) -> Array:
    """Run a binary linear-feedback shift register (LFSR) of the Galois kind.

    A step shifts the state right by one bit, and XORs it with the mask if the bit that fell out was 1.

    Parameters
    ----------
    mask
        The register's taps.
    state
        The first state, which is not 0.
    length
        The number of states to give.

    Returns
    -------
    array
        The states. The register's output is the lowest bit of each.

    Examples
    --------
    >>> lfsr_states(0b110, 1, 8)
    array([1, 6, 3, 7, 5, 4, 2, 1])
    """
    mask = checks.integer("mask", mask, 1, 2**62)
    state = checks.integer("state", state, 1, (1 << mask.bit_length()) - 1)
    states = [state]
    for _ in range(checks.integer("length", length, 1, LONGEST_SEQUENCE) - 1):
        states.append(state := state >> 1 ^ (mask if state & 1 else 0))
    return np.array(states, np.int64)


def driver_case(grid_size: int) -> DriverCase:
    grid_size = checks.integer("grid_size", grid_size, 1)
    for case in DRIVER_CASES:
        if grid_size in case.grid_sizes:
            return case
    known = sorted(size for case in DRIVER_CASES for size in case.grid_sizes)
    raise ValueError(checks.refusal("grid_size", f"one of {known}", grid_size))


def driver_sequence(sequence_id: int, *, grid_size: int = 35, length: int | None = None) -> Array:
    """Give the hopping sequence that a real device uses, exactly as Semtech's driver generates it.

    The id's low bits are a seed, and its high bits pick the taps of a shift register. Each state, XORed with the seed,
    is a position counted from 1, and those outside the grid are skipped. The paper's Table II lists the registers.

    Parameters
    ----------
    sequence_id
        The id that the frame's header carries: 0 to 383 for grids of up to 62 positions, and 0 to 511 for larger ones.
    grid_size
        The number of positions in a grid.
    length
        The number of hops. The default is one period, which visits each position once.

    Returns
    -------
    array
        The positions, counted from 0.

    Examples
    --------
    >>> driver_sequence(77, length=6)
    array([13, 32, 26,  5, 24,  6])
    """
    case = driver_case(grid_size)
    sequence_id = checks.integer("sequence_id", sequence_id, 0, case.sequences - 1)
    taps, seed = divmod(sequence_id, 1 << case.register_bits)
    states = _driver_states(case, taps)
    candidates = np.where(states == seed, seed, states ^ seed)
    period = candidates[candidates <= grid_size] - 1
    return period if length is None else np.resize(period, checks.integer("length", length, 1, LONGEST_SEQUENCE))


@cache
def _driver_states(case: DriverCase, taps: int) -> Array:
    return lfsr_states(case.masks[taps], case.initial_state, 1 << case.register_bits)[1:]
