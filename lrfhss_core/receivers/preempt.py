"""The built-in policy "preempt". It is written as a user's policy would be, and sees no more."""

import math
from typing import Any

from .._support.checks import Array
from .._support.compiling import inline
from ..frames import FRAGMENT_BITS, HEADER_BITS

_HEADER_LENGTH = HEADER_BITS / FRAGMENT_BITS  # in fragments
_LOGISTIC_SLOPE = 1.7  # with this slope, the logistic curve is nearest to the normal law
_TINY = 1e-9  # keeps a divisor above 0


@inline
def preempt(new: Any, held: Array) -> int:
    """Take a free demodulator, or else that of the frame with the least promise, if the new frame has more."""
    if len(held) < new.demodulators:
        return len(held)
    survival = _share_of_clean_fragments(held)
    # A hop is hit by any that overlaps it, so its risk grows with its own length plus a fragment's.
    header_loss = 1 - survival ** ((_HEADER_LENGTH + 1) / 2)
    answer = -1
    least = _promise(new, survival, header_loss)
    for place in range(len(held)):
        promise = _promise(held[place], survival, header_loss)
        if promise < least:
            answer = place
            least = promise
    return answer


@inline
def _share_of_clean_fragments(held: Array) -> float:
    """Both counts start at 1, so that the share is never 0 or 1."""
    clean = 1
    lost = 1
    for place in range(len(held)):
        clean += held[place].clean_fragments
        lost += held[place].lost_fragments
    return clean / (clean + lost)


@inline
def _promise(frame: Any, survival: float, header_loss: float) -> float:
    """The chance that a frame becomes a packet, per fragment of further work, if fragments survive at this rate."""
    wanted = frame.need - frame.clean_fragments
    left = frame.fragments - frame.clean_fragments - frame.lost_fragments

    # The binomial chance of enough clean fragments, by way of the normal law.
    deviation = math.sqrt(left * survival * (1 - survival) + _TINY)
    surplus = (left * survival - wanted + 0.5) / deviation
    payload_chance = 1.0 if wanted <= 0 else 1 / (1 + math.exp(-_LOGISTIC_SLOPE * surplus))

    header_chance = 1.0
    if frame.headers_received == 0 and not frame.from_memory and frame.headers:
        header_chance = 1 - header_loss**frame.headers_left

    payload_work = max(min(wanted / survival, left), 0.1)
    work = frame.headers_left * _HEADER_LENGTH + header_chance * payload_work
    return header_chance * payload_chance / (work + _TINY)
