"""Further families for a design to try when the gateway recovers, and so has no need to protect headers.

Under heavy load an average frame has too few clean fragments. It then pays to make collisions uneven, so that two
frames meet on many hops or on none, and some frames keep enough.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._support.checks import Array

_MOST_SLOPES, _TRIES = 12, 6


def uneven_families(
    hops: int, headers: int, size: int, positions: int, draw: Callable[[int], Array]
) -> Iterator[Array]:
    """Tables of positions by sequence and hop. Not all of them spread their airtime evenly."""
    for slopes in range(1, min(_MOST_SLOPES, positions - 1) + 1):
        for _ in range(_TRIES):
            yield _ramps(1 + draw(positions - 1).argsort()[:slopes], hops, size, positions)
    fragments = hops - headers
    for width in range(2, fragments // 2 + 1):
        for groups in range(max(2, fragments // width - 1), fragments // width + 1):
            for lanes in range(max(2, groups - 1), min(groups + 1, (positions - 2) // width) + 1):
                table = _ramps(np.arange(1, positions - lanes * width), hops, size, positions - lanes * width)
                table += lanes * width
                table[:, headers : headers + groups * width] = _blocks(width, groups, lanes, size, draw)
                yield table


def _ramps(slopes: Array, hops: int, size: int, positions: int) -> Array:
    """Each sequence climbs the grid at one of a few slopes. Frames on the same slope meet throughout or never."""
    turn, slope = np.divmod(np.arange(size), len(slopes))
    first = turn * positions // min(positions, turn[-1] + 1) + slope
    return (first[:, None] + slopes[slope, None] * np.arange(hops)) % positions


def _blocks(width: int, groups: int, lanes: int, size: int, draw: Callable[[int], Array]) -> Array:
    """Each group of `width` fragments climbs one of a few lanes of positions, and is hit whole or not at all."""
    lane = draw(size * groups).reshape(size, groups).argsort(axis=0) % lanes
    return (width * lane[:, :, None] + np.arange(width)).reshape(size, -1)
