"""Soft decoding: two trellises that pass their beliefs about each bit back and forth until the CRC holds.

    symbols --> phase trellis --deinterleave--> code trellis --> bits --> CRC
                      ^                              |
                      +---------- interleave --------+

Each trellis hands on only what it has added, never what it was told. When a payload is nearly right, its next
likeliest readings are tried too. A belief about a bit is a log-likelihood ratio, positive for a 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from .code_trellis import CERTAIN, Code, crc_holds, decode_code, encode_bits, search_list
from .phase_trellis import demodulate, log_likelihood

KNOWN = -1  # the place of a bit that is no part of the code, such as a guard bit
_TRUST = 0.9  # the two trellises are not independent, so each discounts the other
# The doubt is the expected share of wrong bits.
_MOST_DOUBT = 0.08  # beyond this the bits are a guess, and would pass the CRC now and then by chance
_HOPELESS_DOUBT = 0.32
_SETTLED = 0.002  # the rounds end when the doubt changes by less than this share
_LEAST_PROOF = 9.0  # the log of the odds against any payload fitting so well by chance


class Wiring(NamedTuple):
    """How a code's output is spread over some hops. `places` and `senses` have a row a hop and a column a bit."""

    lengths: Array  # the bits in each hop
    places: Array  # each bit's place in the code's output, or `KNOWN`
    senses: Array  # -1 for a coded bit that is sent inverted and for a known 0, and otherwise 1


@kernel(allocates=True, fastmath=True)
def decode_hops(code: Code, wiring: Wiring, chances: Array, inputs: Array, rounds: int, bits: Array) -> bool:
    """Decode the hops whose symbols have these `phase_chances` into `bits`, and say whether the CRC holds.

    `inputs` are the beliefs about the code's input that hold beforehand.
    """
    told = np.zeros(wiring.places.shape)  # to the phase trellis
    found = np.zeros(wiring.places.shape)  # by the phase trellis
    coded = np.zeros(len(inputs) * code.width)  # what was found, in the code's order
    coded_after = np.zeros(len(inputs) * code.width)
    inputs_after = np.zeros(len(inputs))
    last_doubt = 0.0
    for _ in range(rounds):
        coded[:] = 0
        for hop, length in enumerate(wiring.lengths):
            _interleave(wiring, hop, coded_after, found, told)
            demodulate(chances[hop], told[hop, :length], found[hop])
            _deinterleave(wiring, hop, found, coded)
        decode_code(code, coded, inputs, coded_after, inputs_after)

        doubt = _decide(inputs_after, bits)
        if doubt < _MOST_DOUBT and crc_holds(code, bits):
            return True
        is_listed = code.tail > 0 and doubt < _HOPELESS_DOUBT and search_list(code, coded, bits)
        if is_listed and _proof(code, wiring, chances, bits) > _LEAST_PROOF:
            return True

        has_settled = abs(doubt - last_doubt) < _SETTLED * doubt
        is_hopeless = min(doubt, last_doubt) > _HOPELESS_DOUBT
        if has_settled or is_hopeless:
            break
        last_doubt = doubt
    return False


@inline
def _interleave(wiring: Wiring, hop: int, coded_after: Array, found: Array, told: Array) -> None:
    """Fill a hop's row of `told` with what the code has added to what the hop's own symbols gave."""
    for bit in range(wiring.lengths[hop]):
        place = wiring.places[hop, bit]
        sense = wiring.senses[hop, bit]
        if place == KNOWN:
            told[hop, bit] = sense * CERTAIN
        else:
            news = _TRUST * (sense * coded_after[place] - found[hop, bit])
            told[hop, bit] = min(max(news, -CERTAIN), CERTAIN)


@inline
def _deinterleave(wiring: Wiring, hop: int, found: Array, coded: Array) -> None:
    """Add what a hop's symbols gave to the beliefs about the coded bits."""
    for bit in range(wiring.lengths[hop]):
        place = wiring.places[hop, bit]
        if place != KNOWN:
            coded[place] += wiring.senses[hop, bit] * found[hop, bit]


@inline
def _decide(beliefs: Array, bits: Array) -> float:
    """Fill `bits` with the likelier value of each, and return the doubt."""
    doubt = 0.0
    for step in range(len(beliefs)):
        bits[step] = beliefs[step] > 0
        chance_of_error = 1 / (1 + math.exp(abs(beliefs[step])))
        doubt += chance_of_error / len(beliefs)
    return doubt


@kernel(allocates=True, fastmath=True)
def _proof(code: Code, wiring: Wiring, chances: Array, bits: Array) -> float:
    """How much better this input explains the symbols than random bits do, less the log of the number of payloads."""
    coded = encode_bits(code, bits)
    payload_bits = len(bits) - code.tail - code.crc_bits
    proof = -math.log(2) * payload_bits
    for hop, length in enumerate(wiring.lengths):
        sent = np.empty(length)  # the chance that each bit is a 1, under this input
        random = np.empty(length)  # and under a random one
        for bit in range(length):
            place = wiring.places[hop, bit]
            value = 1 if place == KNOWN else coded[place]
            sent[bit] = value if wiring.senses[hop, bit] > 0 else 1 - value
            random[bit] = sent[bit] if place == KNOWN else 0.5
        proof += log_likelihood(chances[hop], sent) - log_likelihood(chances[hop], random)
    return proof
