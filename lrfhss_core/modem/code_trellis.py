"""What a convolutional code implies about its bits, and which inputs are likeliest.

At each step the encoder's register holds the newest input bit on top of the state, and gives one word of coded bits.
The register then loses its oldest bit, which leaves the next state:

                 newest                oldest
    register     [ in |      state before     ]
                 [      state after     | out ]

A belief about a bit is a log-likelihood ratio, positive for a 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.bits import bit_at
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..radio.coding import coded_word

CERTAIN = 25.0  # the strongest belief
_WARM_UP = 16  # steps taken round a tail-biting code before its start is believed
_LONGEST_LIST = 64
_COSTLIEST = 10.0  # a path is listed only if its log-likelihood is within this of the best one's


class Code(NamedTuple):
    """A convolutional code, and the CRC that ends its input."""

    words: Array  # for each content of the register, its coded bits as one number, with the first bit lowest
    width: int  # coded bits in a word
    word_bits: Array  # for each such number, a row of its bits
    tail: int  # zeros after the CRC; with none, the code is tail-biting, and ends in the state in which it began
    crc_polynomial: int
    crc_bits: int


def describe_code(generators: tuple[int, ...], tail: int, crc_polynomial: int, crc_bits: int) -> Code:
    """The tables of the code that has these generator polynomials."""
    width = len(generators)
    registers = 2 ** max(generators).bit_length()
    words = np.array([coded_word(register, generators) for register in range(registers)], np.uint64)
    word_bits = np.array([[(word >> place) & 1 for place in range(width)] for word in range(2**width)], float)
    return Code(words, width, word_bits, tail, crc_polynomial, crc_bits)


@inline
def _state_count(code: Code) -> int:
    return len(code.words) // 2


@inline
def _register_from(state: int, newest: int, states: int) -> int:
    """The register when this input bit meets this state."""
    return newest * states + state


@inline
def _register_into(state: int, oldest: int) -> int:
    """The register that leaves this state when it loses this bit."""
    return 2 * state + oldest


@inline
def _state_before(register: int, states: int) -> int:
    """The register without its newest bit."""
    return register & (states - 1)


@inline
def _state_after(register: int) -> int:
    """The register without its oldest bit."""
    return register >> 1


@inline
def _follows_a_one(state: int, states: int) -> bool:
    """Whether the input that led to this state was a 1."""
    return 2 * state >= states


@kernel(allocates=True)
def encode_bits(code: Code, bits: Array) -> Array:
    """The coded bits of an input, for a code with a tail."""
    states = _state_count(code)
    coded = np.empty(len(bits) * code.width, np.int64)
    state = 0
    for step in range(len(bits)):
        register = _register_from(state, int(bits[step]), states)
        for place in range(code.width):
            coded[step * code.width + place] = code.word_bits[code.words[register], place]
        state = _state_after(register)
    return coded


@inline
def crc_holds(code: Code, bits: Array) -> bool:
    """Whether an input ends, before its tail, with the CRC of what comes before."""
    all_ones = (1 << code.crc_bits) - 1
    remainder = all_ones
    for place in range(len(bits) - code.tail):
        top_bit = bit_at(remainder, code.crc_bits - 1)
        remainder = (remainder << 1) & all_ones
        remainder ^= code.crc_polynomial if top_bit != bits[place] else 0
    return remainder == 0


@kernel(allocates=True, fastmath=True)
def decode_code(code: Code, coded: Array, inputs: Array, coded_after: Array, inputs_after: Array) -> None:
    """From beliefs about the coded bits and the inputs, find the beliefs about both that the code implies.

    This is the algorithm of Bahl, Cocke, Jelinek and Raviv (BCJR), which sums over all paths through the states.
    """
    by_step = coded.clip(-CERTAIN, CERTAIN).reshape(len(inputs), -1)
    word_odds = np.exp(by_step @ code.word_bits.T)
    input_odds = np.exp(inputs)
    forward = _pass_forwards(code, word_odds, input_odds)
    word_chances = _pass_backwards(code, word_odds, input_odds, forward, inputs_after)

    ones = (word_chances @ code.word_bits).ravel()
    zeros = (word_chances @ (1 - code.word_bits)).ravel()
    for place in range(len(coded)):
        coded_after[place] = _log_ratio(ones[place], zeros[place])


@inline
def _warm_up_steps(code: Code) -> int:
    return 0 if code.tail else _WARM_UP


@kernel(allocates=True, fastmath=True)
def _pass_forwards(code: Code, word_odds: Array, input_odds: Array) -> Array:
    """The chance of each state before each step, given the steps before it."""
    steps = len(input_odds)
    states = _state_count(code)
    warm_up = _warm_up_steps(code)
    forward = np.full((warm_up + steps + 1, states), 0.0 if code.tail else 1.0)
    forward[0, 0] = 1
    for row in range(warm_up + steps):
        step = (row - warm_up) % steps
        before = forward[row]
        after = forward[row + 1]
        odds = word_odds[step]
        total = 0.0
        for state in range(states):
            register_0 = _register_into(state, 0)
            register_1 = _register_into(state, 1)
            reached = before[_state_before(register_0, states)] * odds[code.words[register_0]]
            reached += before[_state_before(register_1, states)] * odds[code.words[register_1]]
            after[state] = reached * input_odds[step] if _follows_a_one(state, states) else reached
            total += after[state]
        for state in range(states):
            after[state] *= 1 / total
    return forward[warm_up:]


@kernel(allocates=True, fastmath=True)
def _pass_backwards(code: Code, word_odds: Array, input_odds: Array, forward: Array, inputs_after: Array) -> Array:
    """Fill `inputs_after`, and return the chance of each word at each step, up to a factor for each step."""
    steps = len(input_odds)
    states = _state_count(code)
    word_chances = np.empty(word_odds.shape)
    later = np.ones(states)  # how well each state explains the steps that follow
    earlier = np.empty(states)
    for row in range(steps + _warm_up_steps(code) - 1, -1, -1):
        step = row % steps
        before = forward[step]
        odds = word_odds[step]
        by_word = word_chances[step]
        by_word[:] = 0
        zero = 0.0
        one = 0.0
        total = 0.0
        for state in range(states):
            register_0 = _register_from(state, 0, states)
            register_1 = _register_from(state, 1, states)
            word_0 = code.words[register_0]
            word_1 = code.words[register_1]
            on_0 = odds[word_0] * later[_state_after(register_0)]
            on_1 = odds[word_1] * later[_state_after(register_1)] * input_odds[step]
            earlier[state] = on_0 + on_1
            total += on_0 + on_1
            by_word[word_0] += before[state] * on_0
            by_word[word_1] += before[state] * on_1
            zero += before[state] * on_0
            one += before[state] * on_1
        for state in range(states):
            later[state] = earlier[state] * (1 / total)
        inputs_after[step] = _log_ratio(one, zero)
    return word_chances


@inline
def _log_ratio(one: float, zero: float) -> float:
    least = 1e-40 * (one + zero) + 1e-300
    return math.log((one + least) / (zero + least))


@kernel(allocates=True, fastmath=True)
def search_list(code: Code, coded: Array, bits: Array) -> bool:
    """Put in `bits` the likeliest input of a code with a tail whose CRC holds, if it is among the first few.

    Traced from the end, each path follows an earlier one up to some step, takes the worse way there, and the better
    way from then on. So the next path is the cheapest such detour that has not been taken (Soong and Huang).
    """
    better_ways, margins = _survivors(code, coded)
    steps, states = better_ways.shape
    paths = np.zeros((_LONGEST_LIST, steps), np.int64)  # the state after each step
    costs = np.full((_LONGEST_LIST, steps), _COSTLIEST)  # of a detour from each path at each step
    cheapest = np.full(_LONGEST_LIST, _COSTLIEST)  # of the detours from each path
    parent = 0
    detour = steps  # the first path takes none
    cost = 0.0
    for path in range(_LONGEST_LIST):
        state = 0
        for step in range(steps - 1, -1, -1):
            if step >= detour:
                state = paths[parent, step]
            else:
                costs[path, step] = cost + margins[step, state]
            paths[path, step] = state
            bits[step] = _follows_a_one(state, states)
            oldest = int(better_ways[step, state])
            if step == detour:
                oldest = 1 - oldest
            state = _state_before(_register_into(state, oldest), states)
        if crc_holds(code, bits):
            return True

        cheapest[path] = costs[path].min()
        cheapest[parent] = costs[parent].min()
        parent = int(cheapest.argmin())
        detour = int(costs[parent].argmin())
        cost = cheapest[parent]
        if cost >= _COSTLIEST:
            break
        costs[parent, detour] = _COSTLIEST
    return False


@kernel(allocates=True, fastmath=True)
def _survivors(code: Code, coded: Array) -> tuple[Array, Array]:
    """Viterbi's algorithm. For each step and state: the oldest bit of the better way in, and by how much it wins."""
    steps = len(coded) // code.width
    states = _state_count(code)
    word_scores = coded.reshape(steps, -1) @ code.word_bits.T
    better_ways = np.empty((steps, states), np.uint8)
    margins = np.empty((steps, states))
    before = np.full(states, -1e6)
    before[0] = 0
    after = np.empty(states)
    for step, scores in enumerate(word_scores):
        for state in range(states):
            register_0 = _register_into(state, 0)
            register_1 = _register_into(state, 1)
            by_0 = before[_state_before(register_0, states)] + scores[code.words[register_0]]
            by_1 = before[_state_before(register_1, states)] + scores[code.words[register_1]]
            after[state] = max(by_0, by_1)
            better_ways[step, state] = by_1 > by_0
            margins[step, state] = abs(by_1 - by_0)
        before, after = after, before
    return better_ways, margins
