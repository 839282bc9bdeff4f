"""Soft decoding: two trellises that pass their beliefs about each bit back and forth until the CRC holds.

    symbols --> phase trellis --deinterleave--> code trellis --> bits --> CRC
                      ^                              |
                      +---------- interleave --------+

Both run the algorithm of Bahl, Cocke, Jelinek and Raviv (BCJR). A belief is a log-likelihood ratio, positive for a 1.
Each trellis hands on only what it has added, never what it was told.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from .channels import power

CERTAIN = 25.0
PHASES = 16
_HALF = PHASES // 2
_ROTATIONS = np.exp(-2j * np.pi * np.arange(_HALF) / PHASES)
_WANDER = 0.005  # the chance at each bit that the carrier moves to the next phase, either way
_SUREST_SYMBOL = 6.0
_TRUST = 0.85  # the two trellises are not independent, so each discounts the other
_WARM_UP = 16  # steps taken round a tail-biting code before its start is believed


class Code(NamedTuple):
    """A convolutional code, and the CRC that ends its input."""

    outputs: Array  # for each content of the register, newest bit on top: the coded bits, the first one lowest
    width: int  # coded bits for each input
    tail: int  # zeros after the CRC; with none, the code is tail-biting
    crc_polynomial: int
    crc_bits: int


def describe_code(generators: tuple[int, ...], tail: int, crc_polynomial: int, crc_bits: int) -> Code:
    registers = range(1 << max(generators).bit_length())
    outputs = [sum((register & g).bit_count() % 2 << i for i, g in enumerate(generators)) for register in registers]
    return Code(np.array(outputs, np.uint64), len(generators), tail, crc_polynomial, crc_bits)


@kernel(allocates=True, fastmath=True)
def phase_chances(evidence: Array) -> Array:
    """How likely each symbol is under each phase. `evidence` is twice the amplitude times the weighted symbols."""
    chances = np.ones((evidence.shape[0], evidence.shape[1], PHASES))
    for hop in range(evidence.shape[0]):
        for symbol in range(evidence.shape[1]):
            value = evidence[hop, symbol]
            if value != 0:
                value *= min(1.0, _SUREST_SYMBOL / math.sqrt(power(value)))
                for phase in range(_HALF):
                    chance = math.exp((value * _ROTATIONS[phase]).real)
                    chances[hop, symbol, phase], chances[hop, symbol, phase + _HALF] = chance, 1 / chance
    return chances


@inline
def _observe(belief: Array, chances: Array, ring: Array, result: Array) -> None:
    """Weigh a belief about the phase by one symbol, and let the phase wander."""
    total = 0.0
    for phase in range(PHASES):
        ring[phase + 1] = belief[phase] * chances[phase]
        total += ring[phase + 1]
    ring[0], ring[PHASES + 1] = ring[PHASES], ring[1]
    stay, move = (1 - 2 * _WANDER) / total, _WANDER / total
    for phase in range(PHASES):
        result[phase] = stay * ring[phase + 1] + move * (ring[phase] + ring[phase + 2]) + 1e-12


@inline
def _cross_bit(before: Array, one: float, after: Array) -> None:
    """A 1 keeps the phase, and a 0 moves it half way round."""
    for phase in range(_HALF):
        a, b = before[phase], before[phase + _HALF]
        after[phase], after[phase + _HALF] = b + one * (a - b), a + one * (b - a)


@kernel(allocates=True, fastmath=True)
def demodulate(chances: Array, told: Array, found: Array) -> None:
    """Fill `found` with what one hop's symbols say about each bit, given what was `told` about the others."""
    bits = len(told)
    forward, ones = np.empty((bits, PHASES)), np.empty(bits)
    belief, backward, ring = np.ones(PHASES), np.empty(PHASES), np.empty(PHASES + 2)
    for bit in range(bits):
        ones[bit] = 1 / (1 + math.exp(-told[bit]))
        _observe(belief, chances[bit], ring, forward[bit])
        _cross_bit(forward[bit], ones[bit], belief)
    belief[:] = 1
    for bit in range(bits - 1, -1, -1):
        _observe(belief, chances[bit + 1], ring, backward)
        kept = flipped = 0.0
        for phase in range(PHASES):
            kept += forward[bit, phase] * backward[phase]
            flipped += forward[bit, phase] * backward[phase ^ _HALF]
        found[bit] = math.log(kept / flipped)
        _cross_bit(backward, ones[bit], belief)


@kernel(allocates=True, fastmath=True)
def decode_code(code: Code, coded: Array, inputs: Array, coded_after: Array, inputs_after: Array) -> None:
    """From beliefs about the coded bits and the inputs, find the beliefs about both that the code implies."""
    steps, states, words = len(inputs), len(code.outputs) // 2, 1 << code.width
    branches, odds = np.ones((steps, words)), np.exp(inputs)
    for step in range(steps):
        for place in range(code.width):
            ratio = math.exp(min(max(coded[step * code.width + place], -CERTAIN), CERTAIN))
            for word in range(1 << place):
                branches[step, word + (1 << place)] = branches[step, word] * ratio
    lead = 0 if code.tail else _WARM_UP
    forward = np.full((steps + lead + 1, states), 0.0 if code.tail else 1.0)
    forward[0, 0] = 1
    for row in range(steps + lead):
        step, total = (row - lead) % steps, 0.0
        before, after, branch = forward[row], forward[row + 1], branches[step]
        for state in range(states):
            register = np.uint64(2 * state)
            reached = before[register % np.uint64(states)] * branch[code.outputs[register]]
            reached += before[(register + np.uint64(1)) & np.uint64(states - 1)] * branch[code.outputs[2 * state + 1]]
            after[state] = reached * odds[step] if 2 * state >= states else reached
            total += after[state]
        for state in range(states):
            after[state] *= 1 / total
    later, earlier, by_word = np.ones(states), np.empty(states), np.empty(words)
    for row in range(steps + lead - 1, -1, -1):
        step = row % steps
        before, branch = forward[step + lead], branches[step]
        by_word[:] = 0
        zero = one = total = 0.0
        for state in range(states):
            word_0, word_1 = code.outputs[state], code.outputs[state + states]
            on_0 = branch[word_0] * later[state >> 1]
            on_1 = branch[word_1] * later[(state + states) >> 1] * odds[step]
            earlier[state] = on_0 + on_1
            total += on_0 + on_1
            by_word[word_0] += before[state] * on_0
            by_word[word_1] += before[state] * on_1
            zero, one = zero + before[state] * on_0, one + before[state] * on_1
        for state in range(states):
            later[state] = earlier[state] * (1 / total)
        if row < steps:
            inputs_after[step] = _log_ratio(one, zero)
            for place in range(code.width):
                zero = one = 0.0
                for word in range(words):
                    one += by_word[word] * (word >> place & 1)
                    zero += by_word[word] * (~word >> place & 1)
                coded_after[step * code.width + place] = _log_ratio(one, zero)


@inline
def _log_ratio(one: float, zero: float) -> float:
    least = 1e-40 * (one + zero) + 1e-300
    return math.log((one + least) / (zero + least))


@inline
def crc_holds(code: Code, bits: Array) -> bool:
    register = ones = (1 << code.crc_bits) - 1
    for place in range(len(bits) - code.tail):
        register = register << 1 & ones ^ (code.crc_polynomial if register >> code.crc_bits - 1 != bits[place] else 0)
    return register == 0


@kernel(allocates=True, fastmath=True)
def iterate(
    code: Code, evidence: Array, lengths: Array, places: Array, senses: Array, inputs: Array, rounds: int, bits: Array
) -> bool:
    """Decode the hops whose symbols give this `evidence` into `bits`, and say whether the CRC holds.

    `places` has, for each bit of each hop, its place in the code's output, or -1 if it is known. `senses` is then 1
    for a 1 and -1 for a 0. For a coded bit it is -1 if this hop sends it inverted. `inputs` are the beliefs about the
    code's input that hold beforehand.
    """
    chances = phase_chances(evidence)
    coded, coded_after = np.zeros(len(inputs) * code.width), np.zeros(len(inputs) * code.width)
    told, found, inputs_after = np.zeros(places.shape), np.zeros(places.shape), np.zeros(len(inputs))
    least_doubt, stalled = 1e9, 0
    for _ in range(rounds):
        coded[:] = 0
        for hop in range(len(places)):
            for bit in range(lengths[hop]):
                place, sense = places[hop, bit], senses[hop, bit]
                news = sense * CERTAIN if place < 0 else _TRUST * (sense * coded_after[place] - found[hop, bit])
                told[hop, bit] = min(max(news, -CERTAIN), CERTAIN)
            demodulate(chances[hop], told[hop, : lengths[hop]], found[hop])
            for bit in range(lengths[hop]):
                if places[hop, bit] >= 0:
                    coded[places[hop, bit]] += senses[hop, bit] * found[hop, bit]
        decode_code(code, coded, inputs, coded_after, inputs_after)
        doubt = 0.0  # the expected share of wrong bits
        for step in range(len(inputs)):
            bits[step] = inputs_after[step] > 0
            doubt += 1 / (1 + math.exp(abs(inputs_after[step]))) / len(inputs)
        if doubt < 0.08 and crc_holds(code, bits):  # a guess would pass the CRC now and then by chance
            return True
        stalled = stalled + 1 if doubt > 0.9 * least_doubt else 0
        least_doubt = min(least_doubt, doubt)
        if stalled == (1 if doubt > 0.2 else 3):
            break
    return False
