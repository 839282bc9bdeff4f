"""Random numbers from raw generator words: NumPy keeps those stable across versions, but not its distributions."""

import math
from bisect import bisect_left
from collections.abc import Callable
from copy import copy

import numpy as np

from . import checks
from .checks import Array


class Streams:
    """A seed's independent streams of random words, each named by a key of up to three numbers."""

    def __init__(self, seed: int) -> None:
        self._generator = np.random.Philox(checks.seed(seed))
        self._start = self._generator.state

    def words(self, count: int, key: tuple[int, int, int] = (0, 0, 0)) -> Array:
        """The first words of a stream, of 64 bits each."""
        self._rewind(key)
        return self._generator.random_raw(count)

    def uniform(self, count: int, key: tuple[int, int, int] = (0, 0, 0)) -> Array:
        """The first words of a stream, as numbers in [0, 1)."""
        return _uniforms(self.words(count, key))

    def generator(self, key: tuple[int, int, int]) -> np.random.Generator:
        """A NumPy generator of its own for one stream, to hand to a user's function."""
        self._rewind(key)
        return np.random.Generator(copy(self._generator))

    def _rewind(self, key: tuple[int, int, int]) -> None:
        """Go to the start of a stream. Philox counts in four numbers: the place in the stream, and then the key."""
        self._start["state"]["counter"][1:] = key
        self._generator.state = self._start


def uniform_from(rng: np.random.Generator, *shape: int) -> Array:
    """Numbers in [0, 1) from the raw words of a 64-bit generator."""
    return _uniforms(rng.bit_generator.random_raw(shape))


def _uniforms(words: Array) -> Array:
    top_53_bits = words >> 11  # as many as a float holds
    return top_53_bits * 2.0**-53


def poisson(uniform: float, mean: float) -> int:
    """The Poisson count that a uniform number stands for."""
    from scipy.special import pdtr  # not at the top: it would slow the import of the package

    if not mean:
        return 0

    def chance_of_at_most(count: int) -> float:
        return pdtr(count, mean)

    return _quantile(uniform, chance_of_at_most, mean, most=math.inf)


def binomial(uniform: float, trials: int, chance: float) -> int:
    """The binomial count that a uniform number stands for."""
    from scipy.special import betainc

    def chance_of_at_most(count: int) -> float:
        return betainc(trials - count, count + 1, 1 - chance)

    return _quantile(uniform, chance_of_at_most, mean=trials * chance, most=trials)


def _quantile(uniform: float, chance_of_at_most: Callable[[int], float], mean: float, most: float) -> int:
    """The least count at which the distribution function reaches `uniform`."""
    reach = 10 * math.sqrt(mean) + 30  # the tails beyond hold less than 2⁻⁵³
    low = int(max(0, mean - reach))
    high = int(min(most, mean + reach))
    return low + bisect_left(range(low, high), uniform, key=chance_of_at_most)
