"""The code trellis: what a convolutional code implies about its bits, and its likeliest inputs in order.

A state is the register without its newest bit, and the newest bit goes on top. A belief about a bit is a
log-likelihood ratio, positive for a 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel

CERTAIN = 25.0
_WARM_UP = 16  # steps taken round a tail-biting code before its start is believed
_LONGEST_LIST = 64
_COSTLIEST = 10.0  # a path is listed only if its log-likelihood is within this of the best one's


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
def _survivors(code: Code, coded: Array) -> tuple[Array, Array]:
    """Viterbi's algorithm. For each step and state: the oldest bit of the better way in, and by how much it wins."""
    steps, states = len(coded) // code.width, len(code.outputs) // 2
    oldest, margins = np.empty((steps, states), np.uint8), np.empty((steps, states))
    before, after, branch = np.full(states, -1e6), np.empty(states), np.zeros(1 << code.width)
    before[0] = 0
    for step in range(steps):
        for place in range(code.width):
            for word in range(1 << place):
                branch[word + (1 << place)] = branch[word] + coded[step * code.width + place]
        for state in range(states):
            by_0 = before[2 * state & states - 1] + branch[code.outputs[2 * state]]
            by_1 = before[2 * state + 1 & states - 1] + branch[code.outputs[2 * state + 1]]
            after[state], oldest[step, state], margins[step, state] = max(by_0, by_1), by_1 > by_0, abs(by_1 - by_0)
        before, after = after, before
    return oldest, margins


@kernel(allocates=True, fastmath=True)
def search_list(code: Code, coded: Array, bits: Array) -> bool:
    """Put in `bits` the likeliest input of a code with a tail whose CRC holds, if it is among the first few.

    Traced from the end, each path follows an earlier one up to some step, takes the worse way there, and the better
    way from then on. So the next path is the cheapest such detour that has not been taken (Soong and Huang).
    """
    oldest, margins = _survivors(code, coded)
    steps, states = oldest.shape
    paths, costs = np.zeros((_LONGEST_LIST, steps), np.int64), np.full((_LONGEST_LIST, steps), _COSTLIEST)
    cheapest = np.full(_LONGEST_LIST, _COSTLIEST)
    parent, detour, cost = 0, steps, 0.0
    for path in range(_LONGEST_LIST):
        state = 0
        for step in range(steps - 1, -1, -1):
            state = paths[parent, step] if step >= detour else state
            paths[path, step], bits[step] = state, 2 * state >= states
            if step < detour:
                costs[path, step] = cost + margins[step, state]
            state = 2 * state + (oldest[step, state] ^ (step == detour)) & states - 1
        if crc_holds(code, bits):
            return True
        cheapest[path], cheapest[parent] = costs[path].min(), costs[parent].min()
        parent = int(cheapest.argmin())
        detour, cost = int(costs[parent].argmin()), cheapest[parent]
        if cost >= _COSTLIEST:
            break
        costs[parent, detour] = _COSTLIEST
    return False
