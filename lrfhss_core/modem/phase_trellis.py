"""What a hop's symbols say about its bits, while the carrier's phase is unknown and wanders.

The state is one of 16 phases. A pass forwards and a pass backwards sum over all paths through them, which is the
algorithm of Bahl, Cocke, Jelinek and Raviv (BCJR). A belief about a bit is a log-likelihood ratio, positive for a 1.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel

_PHASES = 16
_HALF_TURN = _PHASES // 2
_ROTATIONS = np.exp(-2j * np.pi * np.arange(_PHASES) / _PHASES)
_WANDER = 0.005  # the chance at each bit that the carrier moves to the next phase, either way
_SUREST_SYMBOL = 6.0


def phase_chances(evidence: Array) -> Array:
    """How likely each symbol is under each phase. `evidence` is twice the amplitude times the weighted symbols."""
    capped = evidence / np.maximum(1, np.abs(evidence) / _SUREST_SYMBOL)
    return np.exp((capped[..., None] * _ROTATIONS).real)


@kernel(allocates=True, fastmath=True)
def demodulate(chances: Array, told: Array, found: Array) -> None:
    """Fill `found` with what one hop's symbols say about each bit, given what was `told` about the others."""
    bits = len(told)
    chances_of_one = np.empty(bits)
    forward = np.empty((bits, _PHASES))
    backward = np.empty(_PHASES)
    ring = np.empty(_PHASES + 2)

    belief = np.ones(_PHASES)
    for bit in range(bits):
        chances_of_one[bit] = 1 / (1 + math.exp(-told[bit]))
        _observe(belief, chances[bit], ring, forward[bit])
        _cross_bit(forward[bit], chances_of_one[bit], belief)

    belief[:] = 1
    for bit in range(bits - 1, -1, -1):
        _observe(belief, chances[bit + 1], ring, backward)
        kept = 0.0
        flipped = 0.0
        for phase in range(_PHASES):
            kept += forward[bit, phase] * backward[phase]
            flipped += forward[bit, phase] * backward[_opposite(phase)]
        found[bit] = math.log(kept / flipped)
        _cross_bit(backward, chances_of_one[bit], belief)


@kernel(allocates=True, fastmath=True)
def log_likelihood(chances: Array, chances_of_one: Array) -> float:
    """The log-likelihood of one hop's symbols, up to a constant, if each bit is a 1 with the chance given."""
    bits = len(chances_of_one)
    belief = np.ones(_PHASES)
    observed = np.empty(_PHASES)
    ring = np.empty(_PHASES + 2)
    total = 0.0
    for bit in range(bits):
        total += math.log(_observe(belief, chances[bit], ring, observed))
        _cross_bit(observed, chances_of_one[bit], belief)
    return total + math.log(_observe(belief, chances[bits], ring, observed))


@inline
def _opposite(phase: int) -> int:
    """The phase that lies half a turn away."""
    return phase ^ _HALF_TURN


@inline
def _observe(belief: Array, chances: Array, ring: Array, result: Array) -> float:
    """Weigh a belief about the phase by one symbol, and let the phase wander. Return how likely the symbol was.

    `ring` is room for the phases with one more at either end, so that each has two neighbours.
    """
    total = 0.0
    for phase in range(_PHASES):
        ring[phase + 1] = belief[phase] * chances[phase]
        total += ring[phase + 1]
    ring[0] = ring[_PHASES]
    ring[_PHASES + 1] = ring[1]

    stay = (1 - 2 * _WANDER) / total
    move = _WANDER / total
    for phase in range(_PHASES):
        result[phase] = stay * ring[phase + 1] + move * (ring[phase] + ring[phase + 2]) + 1e-12
    return total


@inline
def _cross_bit(before: Array, chance_of_one: float, after: Array) -> None:
    """Carry a belief about the phase over one bit. A 1 keeps the phase, and a 0 moves it half way round."""
    for phase in range(_HALF_TURN):
        here = before[phase]
        opposite = before[phase + _HALF_TURN]
        after[phase] = opposite + chance_of_one * (here - opposite)
        after[phase + _HALF_TURN] = here + chance_of_one * (opposite - here)
