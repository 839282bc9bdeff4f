"""Families that keep to the grid, made from a few settings of their shape. `design_family` searches among them.

Lay the grid's positions on a line, the headers' first, and give each hop of the frame a stretch as wide as its share
of the airtime. If each hop keeps to its own stretch, two frames meet only if they start together, and then on every
hop: collisions fall on few frames. Hops that pool their stretches and visit them in many orders spread collisions
thinly instead, as the driver does.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._support.checks import Array

EVENNESS = 0.2  # how far a position's airtime may be from the mean
_MOST_SLOPES = 12
_TRIES = 6  # for each number of slopes
Draw = Callable[[int], Array]  # gives so many uniform numbers


class Shape(NamedTuple):
    """Each setting runs from 0 to 1."""

    header_room: float  # from the fewest positions that keep the airtime even, to the most
    header_pooling: float  # from each hop on its own stretch, to all in one pool
    header_orders: float  # from one order of visiting a pool, to one for each sequence
    header_scatter: float  # the share of pools in which a sequence's place is unrelated to its place in the others
    payload_pooling: float
    payload_orders: float
    payload_scatter: float
    favoured: float  # the share of fragments, from the first on, whose stretches are whole positions


def hops_of(shape: Shape, airtime: Array, headers: int, size: int, positions: int, draw: Draw) -> Array:
    """`size` sequences of this shape, as near to compliant as a few repairs get them."""
    room = _header_room(shape, airtime, headers, positions)
    header_widths = _widths(airtime[:headers], room, favoured=0)
    head = _places(header_widths, size, draw, shape.header_pooling, shape.header_orders, shape.header_scatter)
    payload_widths = _widths(airtime[headers:], positions - room, shape.favoured)
    payload = _places(payload_widths, size, draw, shape.payload_pooling, shape.payload_orders, shape.payload_scatter)
    hops = np.minimum(np.hstack([head, room + payload]).astype(int), positions - 1)
    _move_on(hops, positions, int(np.ceil(room)), draw)
    _even_out(hops, airtime, positions, draw)
    return hops


def is_compliant(hops: Array, airtime: Array, positions: int) -> bool:
    """Whether no sequence stays on a position, and the airtime is even."""
    always_moves = np.diff(hops).all()
    return bool(always_moves and np.abs(_loads(hops, airtime, positions) - 1).max() < EVENNESS)


def _loads(hops: Array, airtime: Array, positions: int) -> Array:
    """Each position's airtime, as a multiple of the mean."""
    loads = np.bincount(hops.ravel(), np.tile(airtime, len(hops)), positions)
    return loads / loads.mean()


def _header_room(shape: Shape, airtime: Array, headers: int, positions: int) -> float:
    """How much of the line the headers get."""
    share = positions * airtime[:headers].sum() / airtime.sum()
    fewest = max(share / (1 + EVENNESS), positions - (positions - share) / (1 - EVENNESS))
    most = min(share / (1 - EVENNESS), positions - (positions - share) / (1 + EVENNESS))
    room = fewest + shape.header_room * (most - fewest)
    return round(room) if fewest <= round(room) <= most else room  # whole positions keep fragments off the headers


def _widths(airtime: Array, room: float, favoured: float) -> Array:
    """The width of each hop's stretch. The favoured hops get whole positions, if those fit."""
    widths = room * airtime / (airtime.sum() or 1)
    first, rest = np.split(widths, [int(favoured * (len(widths) - 1))])
    whole = np.round(1.1 * first)
    if whole.all() and whole.sum() < room:
        return np.concatenate([whole, rest * (room - whole.sum()) / (rest.sum() or 1)])
    return widths


def _places(widths: Array, size: int, draw: Draw, pooling: float, orders: float, scatter: float) -> Array:
    """Each sequence's place on the line, at each of these hops."""
    hops = len(widths)
    places = np.zeros((size, hops))
    if not hops:
        return places
    lanes = (np.arange(size) + 0.5) / size
    kinds = round(size**orders)  # of order in which to visit a pool
    # Whole stretches come first, to start on a position's edge. Successive hops get stretches far apart.
    line = np.lexsort([np.arange(hops) % 2, widths % 1 > 0])
    pool_start = 0.0
    for pool in np.array_split(line, round(hops ** (1 - pooling))):
        turns = draw(kinds * len(pool)).reshape(kinds, -1).argsort() / len(pool)
        turns[0].sort()
        lane = lanes[draw(size).argsort()] if draw(1)[0] < scatter else lanes
        within_pool = (lane[:, None] + turns[np.arange(size) % kinds]) % 1
        width = widths[pool].sum()
        places[:, pool] = pool_start + within_pool * width
        pool_start += width
    return places


def _move_on(hops: Array, positions: int, first_of_payload: int, draw: Draw) -> None:
    """Move each hop that stays on its position elsewhere, and a fragment not among the headers."""
    payload_has_room = positions - first_of_payload > 1
    for k in range(1, hops.shape[1]):
        rows = np.flatnonzero(hops[:, k] == hops[:, k - 1])
        stuck = hops[rows, k]
        lowest = np.where((stuck >= first_of_payload) & payload_has_room, first_of_payload, 0)
        choices = positions - lowest
        steps = 1 + (draw(len(rows)) * (choices - 1)).astype(int)
        hops[rows, k] = lowest + (stuck - lowest + steps) % choices


def _even_out(hops: Array, airtime: Array, positions: int, draw: Draw) -> None:
    """Move single hops from the busiest position to the idlest, while that is needed and helps."""
    loads = _loads(hops, airtime, positions)
    weights = airtime * positions / airtime.sum() / len(hops)  # what one hop adds to a load
    for chance in draw(2 * positions + 100):
        busiest = loads.argmax()
        idlest = loads.argmin()
        if max(loads[busiest] - 1, 1 - loads[idlest]) < EVENNESS - 1e-9:
            return
        movable = (hops == busiest) & (weights < loads[busiest] - loads[idlest])
        movable[:, 1:] &= hops[:, :-1] != idlest
        movable[:, :-1] &= hops[:, 1:] != idlest
        choices = np.flatnonzero(movable)
        if not len(choices):
            return
        row, k = divmod(choices[int(chance * len(choices))], hops.shape[1])
        hops[row, k] = idlest
        loads[busiest] -= weights[k]
        loads[idlest] += weights[k]


def uneven_families(hops: int, headers: int, size: int, positions: int, draw: Draw) -> Iterator[Array]:
    """Further families, not all compliant, for a gateway that recovers frames and so need not protect headers.

    Under heavy load an average frame has too few clean fragments. It then pays to make collisions uneven, so that two
    frames meet on many hops or on none, and some frames keep enough.
    """
    for slopes in range(1, min(_MOST_SLOPES, positions - 1) + 1):
        for _ in range(_TRIES):
            yield _ramps(1 + draw(positions - 1).argsort()[:slopes], hops, size, positions)
    for width, groups, lanes in _block_layouts(hops - headers, positions):
        reserved = lanes * width  # the lowest positions, which only the blocks use
        table = reserved + _ramps(np.arange(1, positions - reserved), hops, size, positions - reserved)
        table[:, headers : headers + groups * width] = _blocks(width, groups, lanes, size, draw)
        yield table


def _block_layouts(fragments: int, positions: int) -> Iterator[tuple[int, int, int]]:
    """Each width, number of groups and number of lanes that is tried for `_blocks`."""
    for width in range(2, fragments // 2 + 1):
        most_groups = fragments // width
        for groups in range(max(2, most_groups - 1), most_groups + 1):
            most_lanes = min(groups + 1, (positions - 2) // width)
            for lanes in range(max(2, groups - 1), most_lanes + 1):
                yield width, groups, lanes


def _ramps(slopes: Array, hops: int, size: int, positions: int) -> Array:
    """Each sequence climbs the grid at one of a few slopes. Frames on the same slope meet throughout or never."""
    turn, slope = np.divmod(np.arange(size), len(slopes))
    first = turn * positions // min(positions, turn[-1] + 1) + slope
    return (first[:, None] + slopes[slope, None] * np.arange(hops)) % positions


def _blocks(width: int, groups: int, lanes: int, size: int, draw: Draw) -> Array:
    """Each group of `width` fragments climbs one of a few lanes of positions, and is hit whole or not at all."""
    lane = draw(size * groups).reshape(size, groups).argsort(axis=0) % lanes
    return (width * lane[:, :, None] + np.arange(width)).reshape(size, -1)
