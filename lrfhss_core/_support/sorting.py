"""A faster `np.lexsort` for two keys of whole numbers."""

import numpy as np

from .checks import Array


def order_by(first: Array, second: Array) -> Array:
    """The places of the entries, in order of `first` and then of `second`.

    >>> order_by(np.array([1, 0, 0]), np.array([5, 9, 7])).tolist()
    [2, 1, 0]
    """
    # NumPy sorts numbers many times faster than it finds their order. So each entry becomes one number, which holds
    # both keys and, in its lowest bits, its place.
    places = 2 ** len(first).bit_length()
    first_span = int(np.abs(first).max(initial=0)) + 1
    second_span = int(second.max(initial=0)) - int(second.min(initial=0)) + 1
    if first_span * second_span * places >= 2**62:
        return np.lexsort((second, first))
    packed: Array = (first * second_span + second) * places + np.arange(len(first))
    packed.sort()
    packed &= places - 1
    return packed
