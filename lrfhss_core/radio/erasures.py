"""What the real code can decode when bits are erased.

The received bits fix the inputs unless some nonzero codeword is 0 on all of them. That is the rank test over GF(2),
done in one walk along the trellis: a word holds the set of the 64 encoder states that such a codeword could be in.
"""

from typing import Any

import numpy as np

from .._support.bits import count_ones, low_bits, unsigned
from .._support.checks import Array
from .._support.compiling import inline, kernel
from .coding import PAYLOAD_GENERATORS
from .frame import CODED_BITS, TAIL_BITS


def _trellis() -> tuple[Array, Array]:
    """The sets of states that the walk needs.

    Input `i` takes bit `i % 6` of the state, in place of the oldest input. So a step either keeps the state or flips
    that one bit. `silent[bit, outputs, flip]` are the states from which this sends 0 on the given set of outputs.
    """
    silent = np.zeros((TAIL_BITS, 8, 2), np.uint64)
    for bit, flip, state in np.ndindex(TAIL_BITS, 2, 64):
        memory = (state >> bit | state << TAIL_BITS - bit) & 63  # oldest input lowest
        register = (memory & 1 ^ flip) << TAIL_BITS | memory
        sent = sum(((register & generator).bit_count() & 1) << g for g, generator in enumerate(PAYLOAD_GENERATORS))
        silent[bit, np.arange(8) & sent == 0, flip] |= np.uint64(1 << state)
    bit_clear = [sum(1 << state for state in range(64) if not state >> bit & 1) for bit in range(TAIL_BITS)]
    return silent.view(np.int64), np.array(bit_clear, np.int64)


_SILENT, _BIT_CLEAR = _trellis()


@kernel
def solvable(heard: Array, places: Array) -> bool:
    """Whether the inputs are fixed. `heard` has a word for each fragment, with a bit for each coded bit received."""
    received = 0
    for word in heard:
        received += count_ones(word)
    if received < len(places) - TAIL_BITS:
        return False
    states, bit = 1, 0
    for step in range(len(places)):
        outputs = 0
        for g in range(3):
            place = places[step, g]
            outputs |= (heard[unsigned(place >> 6)] >> (place & 63) & 1) << g
        flipped, clear, distance = states & _SILENT[bit, outputs, 1], _BIT_CLEAR[bit], 1 << bit
        if flipped >> distance & 1:  # a nonzero path is back in state 0, unseen
            return False
        states = states & _SILENT[bit, outputs, 0] | (flipped & clear) << distance | flipped >> distance & clear
        bit = bit + 1 if bit < TAIL_BITS - 1 else 0
    return True


@inline
def whole_fragment(kind: Any, fragment: int) -> int:
    """The word of a fragment that is received whole."""
    return low_bits(min(CODED_BITS, kind.coded_bits - CODED_BITS * fragment))
