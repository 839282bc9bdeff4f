"""Constructions of hopping sequences: that of Semtech's driver, which real devices use, and the paper's others."""

import hashlib
import math
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from ._support import checks
from ._support.checks import Array

LONGEST_SEQUENCE = 2**20
Number = TypeVar("Number", int, Array)


class DriverCase(NamedTuple):
    """A column of the paper's Table II."""

    grid_sizes: tuple[int, ...]
    register_bits: int
    masks: tuple[int, ...]
    initial_state: int

    @property
    def sequences(self) -> int:
        """One for each mask and seed."""
        return len(self.masks) * 2**self.register_bits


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
    state = checks.integer("state", state, 1, 2 ** mask.bit_length() - 1)
    length = checks.integer("length", length, 1, LONGEST_SEQUENCE)
    states = []
    for _ in range(length):
        states.append(state)
        state = _next_state(state, mask)
    return np.array(states, np.int64)


def _next_state(state: int, mask: int) -> int:
    bit_out = state & 1
    shifted = state >> 1
    return shifted ^ mask if bit_out else shifted


def driver_case(grid_size: int) -> DriverCase:
    """The registers that the driver takes for grids of this size."""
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
    taps, seed = divmod(sequence_id, 2**case.register_bits)
    states = _driver_states(case, taps)
    candidates = np.where(states == seed, seed, states ^ seed)
    period = candidates[candidates <= grid_size] - 1
    if length is None:
        return period
    return np.resize(period, checks.integer("length", length, 1, LONGEST_SEQUENCE))


@cache
def _driver_states(case: DriverCase, taps: int) -> Array:
    return lfsr_states(case.masks[taps], case.initial_state, 2**case.register_bits)[1:]


def hash_sequence(sequence_id: int, grid_size: int, length: int) -> Array:
    """Positions drawn from the SHA-256 of the id and the hop's number."""
    positions = []
    for hop in range(length):
        key = (sequence_id + 65536 * hop).to_bytes(4, "little")
        digest = hashlib.sha256(key).digest()
        positions.append(int.from_bytes(digest[:4], "little") % grid_size)
    return np.array(positions)


def lempel_greenberger(p: int, k: int, n: int, *, mask: int | None = None) -> Array:
    """Build Lempel and Greenberger's family, whose Hamming correlation is the least possible.

    Hop $j$ of sequence $v$ is $k$ digits of an m-sequence, from digit $j$ on, plus the digits of $v$, modulo $p$. The
    m-sequence is the output of a Galois register over GF($p$) that starts in state 1.

    Parameters
    ----------
    p
        A prime.
    k
        The digits in a hop, from 1 to `n`.
    n
        The digits in the register.
    mask
        The register's taps, as the base-`p` digits of a number. The default is the least that gives the full period.

    Returns
    -------
    array
        $p^k$ sequences, one a row, of $p^n - 1$ hops over $p^k$ channels.

    Examples
    --------
    >>> lempel_greenberger(2, 2, 3)[:2]
    array([[3, 3, 1, 2, 1, 0, 2],
           [2, 2, 0, 3, 0, 1, 3]])
    """
    p = checks.integer("p", p, 2, 2**12)
    n = checks.integer("n", n, 1, 16)
    k = checks.integer("k", k, 1, n)
    if any(p % factor == 0 for factor in range(2, math.isqrt(p) + 1)):
        raise ValueError(checks.refusal("p", "a prime", p))
    if p**n > 2**16 or p ** (n + k) > 2**24:
        raise ValueError(f"p={p}, k={k}, n={n} is too large: p**n may be 2**16 at most, and p**(n + k) 2**24")
    m_sequence = _m_sequence(p, n, mask)
    v = np.arange(p**k)[:, None]
    hops = np.zeros((p**k, len(m_sequence)), np.int64)
    for place in range(k):
        digit = (np.roll(m_sequence, -place) + _digit(v, place, p)) % p
        hops += digit * p**place
    return hops


def _digit(number: Number, place: int, base: int) -> Number:
    """A digit of a number, where place 0 is the lowest."""
    weight: int = base**place
    return number // weight % base


def _m_sequence(p: int, n: int, mask: int | None) -> list[int]:
    """The output of a register with the full period, under this mask or else the least that gives one."""
    masks = range(p ** (n - 1), p**n)
    candidates = masks if mask is None else [checks.integer("mask", mask, masks[0], masks[-1])]
    for candidate in candidates:
        period = list(islice(_register_output(p, n, candidate), p**n))
        if len(period) == p**n - 1:
            return period
    raise ValueError(checks.refusal("mask", f"a primitive polynomial of degree {n} over GF({p})", mask))


def _register_output(p: int, n: int, mask: int) -> Iterator[int]:
    """One period of the digits that fall out of a Galois register over GF(p)."""
    taps = [_digit(mask, place, p) for place in range(n)]
    first_state = [1] + [0] * (n - 1)
    state = first_state
    while True:
        digit_out = state[0]
        yield digit_out
        shifted = [*state[1:], 0]
        state = [(digit + digit_out * tap) % p for digit, tap in zip(shifted, taps, strict=True)]
        if state == first_state:
            return


def li_fan(ell: int, d: int, *, segments: int = 2) -> Array:
    r"""Build Li and Fan's wide-gap sequence, whose successive hops are always far apart.

    Hop $i$ of segment $j$ is on channel $(i (d + j) + j) \bmod \ell$.

    Parameters
    ----------
    ell
        The number of channels, $\ell$. It must be coprime to each step $d + j$.
    d
        The least step.
    segments
        2 for the paper's 2ℓ sequence, or 3 for its 3ℓ sequence.

    Returns
    -------
    array
        The `segments * ell` hops.

    Examples
    --------
    >>> li_fan(7, 2)
    array([0, 2, 4, 6, 1, 3, 5, 1, 4, 0, 3, 6, 2, 5])
    """
    segments = checks.integer("segments", segments, 2, 3)
    ell = checks.integer("ell", ell, 5, LONGEST_SEQUENCE)
    d = checks.integer("d", d, 2, (ell - 1) // 2)
    steps = range(d, d + segments)
    if math.gcd(ell, math.prod(steps)) > 1:
        raise ValueError(checks.refusal("ell", f"coprime to each of the steps {list(steps)}", ell))
    return np.concatenate([(np.arange(ell) * step + j) % ell for j, step in enumerate(steps)])
