"""What the real code can decode when bits are erased.

The received bits fix the inputs unless some nonzero codeword is 0 on all of them, for such a codeword could be added
to the one that was sent without being seen. That is the rank test over GF(2). It is done here in one walk along the
trellis, which keeps the set of the 64 encoder states that an unseen codeword could be in. The inputs are not fixed if
such a codeword leaves state 0 and comes back to it.

A state holds the last six inputs. Input `i` takes bit `i % 6` of it, in place of the oldest input. So a step either
keeps the state or flips that one bit. A set of the encoder's three outputs is a number with a bit for each.
"""

from typing import Any

import numpy as np

from .._support.bits import ALL_BITS, bit_at, count_ones, low_bits, lowest_one, place_in_word, unsigned, word_of
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import CODED_BITS, TAIL_BITS
from .coding import PAYLOAD_GENERATORS, coded_word

STATES = 2**TAIL_BITS
GENERATORS = len(PAYLOAD_GENERATORS)
OUTPUT_SETS = 2**GENERATORS
_ALL_OUTPUTS = OUTPUT_SETS - 1
_KEEP, _FLIP = range(2)

# The words of 64 frames that are tested at once. Their states just fit the processor's fastest cache, and loops of a
# length that is known when they are compiled take half the time.
MANY_WORDS = 48


def _ones_sent(bit: int, flip: int, state: int) -> int:
    """The set of outputs on which the encoder sends a 1 as it keeps or flips this bit of this state."""
    older = state >> bit
    newer = state << (TAIL_BITS - bit)
    memory = (newer | older) % STATES  # the state, turned so that the oldest input is lowest
    oldest_input = memory & 1
    new_input = oldest_input ^ flip
    register = (new_input << TAIL_BITS) | memory
    return coded_word(register, PAYLOAD_GENERATORS)


def _sent_table() -> Array:
    """`_ones_sent` by bit, flip and state."""
    sent = np.zeros((TAIL_BITS, 2, STATES), np.uint8)
    for bit, flip, state in np.ndindex(sent.shape):
        sent[bit, flip, state] = _ones_sent(bit, flip, state)
    return sent


def _silent_table(sent: Array) -> Array:
    """By bit, set of outputs and flip: the set of states from which the step sends 0 on all of those outputs."""
    silent = np.zeros((TAIL_BITS, OUTPUT_SETS, 2), np.int64)
    for bit, outputs, flip in np.ndindex(silent.shape):
        silent[bit, outputs, flip] = _set_of((sent[bit, flip] & outputs) == 0)
    return silent


def _bit_clear_table() -> Array:
    """By bit: the set of states in which it is 0."""
    states = np.arange(STATES)
    return np.array([_set_of((states & (1 << bit)) == 0) for bit in range(TAIL_BITS)])


def _set_of(chosen: Array) -> np.int64:
    """A word with a bit for each state that is chosen."""
    return np.bitwise_or.reduce(np.int64(1) << np.flatnonzero(chosen))


_SENT = _sent_table()
_SILENT = _silent_table(_SENT)
_BIT_CLEAR = _bit_clear_table()


@kernel
def solvable(heard: Array, places: Array) -> bool:
    """Whether the inputs are fixed.

    `heard` has a word for each fragment, with a bit for each coded bit received. `places` is `coding.output_places`.
    """
    received = 0
    for word in heard:
        received += count_ones(word)
    inputs = len(places) - TAIL_BITS
    if received < inputs:
        return False

    states = 1  # the set of state 0 alone
    bit = 0  # `step % TAIL_BITS`, which is slower to work out than to count
    for step in range(len(places)):
        outputs = _outputs_heard(heard, places, step)
        keeping = states & _silent_states(bit, outputs, _KEEP)
        flipping = states & _silent_states(bit, outputs, _FLIP)
        next_to_zero = 1 << bit
        if bit_at(flipping, next_to_zero):  # a nonzero path is back in state 0, unseen
            return False
        states = keeping | _with_bit_flipped(flipping, bit)
        bit = bit + 1 if bit < TAIL_BITS - 1 else 0
    return True


@inline
def _outputs_heard(heard: Array, places: Array, step: int) -> int:
    """The set of outputs whose bit of this step was received."""
    outputs = 0
    for output in range(GENERATORS):
        place = places[step, output]
        outputs |= bit_at(heard[word_of(place)], place_in_word(place)) << output
    return outputs


@inline
def _silent_states(bit: int, outputs: int, flip: int) -> int:
    """The set of states from which keeping or flipping this bit sends 0 on all these outputs."""
    return _SILENT[unsigned(bit), outputs, flip]


@inline
def _with_bit_flipped(states: int, bit: int) -> int:
    """The set of states that these turn into when this bit of each is flipped."""
    distance = 1 << bit
    bit_clear = _BIT_CLEAR[unsigned(bit)]
    raised = (states & bit_clear) << distance
    lowered = (states >> distance) & bit_clear
    return raised | lowered


@inline
def step_many(step: int, received: Array, states: Array, unseen: Array, ambiguous: Array) -> None:
    """One step of the walk of `solvable` for many frames at once. Each row of words has a bit for each frame.

    `received` has a row for each output: the frames that received this step's bit. `states` has a row for each state:
    the frames in which an unseen codeword can be there. `ambiguous` collects the frames that are not solvable, and
    `unseen` is scratch.
    """
    if step == 0:
        states[:] = 0
        states[0] = ALL_BITS
        unseen[0] = ALL_BITS
        ambiguous[:] = 0
    _find_unseen(received, unseen)

    bit = step % TAIL_BITS
    next_to_zero = 1 << bit
    for word in range(MANY_WORDS):  # a nonzero path is back in state 0, unseen
        ambiguous[word] |= states[next_to_zero, word] & unseen[_ALL_OUTPUTS, word]

    for pair in range(STATES // 2):
        lower_state, upper_state = _pair_of_states(pair, bit)
        lower = states[lower_state]
        upper = states[upper_state]
        # Every generator taps both ends of the register, so the two states of a pair send the same.
        keeps = unseen[_SENT[bit, _KEEP, lower_state]]
        flips = unseen[_SENT[bit, _FLIP, lower_state]]
        for word in range(MANY_WORDS):
            into_lower = (lower[word] & keeps[word]) | (upper[word] & flips[word])
            into_upper = (upper[word] & keeps[word]) | (lower[word] & flips[word])
            lower[word] = into_lower
            upper[word] = into_upper


@inline
def _find_unseen(received: Array, unseen: Array) -> None:
    """For each set of outputs, find the frames that received none of them, so that a 1 on each goes unseen."""
    for outputs in range(1, OUTPUT_SETS):
        without_first = outputs & (outputs - 1)
        first_received = received[lowest_one(outputs)]
        others_unseen = unseen[without_first]
        all_unseen = unseen[outputs]
        for word in range(MANY_WORDS):
            all_unseen[word] = others_unseen[word] & ~first_received[word]


@inline
def _pair_of_states(pair: int, bit: int) -> tuple[int, int]:
    """Two states, as indices, that differ in this bit alone. Their other five bits spell the number `pair`."""
    bits_below = pair & low_bits(bit)
    bits_above = (pair >> bit) << (bit + 1)
    lower = bits_above | bits_below
    upper = lower | (1 << bit)
    return unsigned(lower), unsigned(upper)


@inline
def whole_fragment(kind: Any, fragment: int) -> int:
    """The word of a fragment that is received whole. The last one may be short."""
    bits_left = kind.coded_bits - CODED_BITS * fragment
    return low_bits(min(CODED_BITS, bits_left))
