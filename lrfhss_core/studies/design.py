"""A search for the grid-compliant family that gives the most packets.

Lay the grid's positions on a line, the headers' first, and give each hop of the frame a stretch as wide as its share
of the airtime. If each hop keeps to its own stretch, two frames meet only if they start together, and then on every
hop: collisions fall on few frames. Hops that pool their stretches and visit them in many orders spread collisions
thinly instead, as the driver does.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from .._columns import named_counts
from .._engine.scheduling import count_outcomes
from .._support import checks
from .._support.checks import Array
from .._support.progress import progress_bar
from .._support.randomness import Streams
from ..families import Family, make_family
from ..plan import Plan, plan_of
from ..settings import Gateway, Mix, Scenario
from .trials import frames_in_a_run, runs_within, shortened

# For each round: how many new families it tries beside the best so far, and the effort spent on each.
_ROUNDS = ((256, 1e5), (96, 2e5), (96, 2e5), (64, 4e5), (64, 4e5), (0, 3e6))
_KEPT = 8
_FIRST_RUNS, _FIRST_FRAMES, _MOST_FRAMES = 4, 10_000, 2**18  # that a family gets before it is judged, and judged again
_ERRORS = 3.5  # on both sides of a gap, so five standard errors of the gap itself: about one chance in three million
_FIRST_RUN = 2**62  # far from the runs of any sweep, so that no sweep judges a design on traffic that it has seen
EVENNESS = 0.2  # how far a position's airtime may be from the mean
_MOST_SLOPES, _TRIES = 12, 6
Draw = Callable[[int], Array]  # gives so many uniform numbers


def design_family(scenario: Scenario | Mix, gateway: Gateway, *, size: int = 384, seed: int = 0) -> Family:
    """Search for the family of hopping sequences that gives a network the most packets at a gateway.

    The search evolves a few settings of the family's shape, and simulates some 600 families. Each is grid-compliant:
    no sequence stays on a position, and every position of the grid gets the mean airtime to within 20%.

    Parameters
    ----------
    scenario
        The network, at the load that matters. Its own family plays no part, and the classes of a `Mix` get one family
        between them. Where messages are counted, the search is for the most that are delivered.
    gateway
        The receiver.
    size
        The number of sequences, up to 512. They need not all differ.
    seed
        The number from which all random draws follow. No sweep sees the traffic that the search has used.

    Returns
    -------
    Family
        The best family found, with unit "position" and the name "designed".
    """
    size, streams, keys = checks.integer("size", size, 1, 512), Streams(seed), count()
    checks.instance("gateway", gateway, Gateway)
    plan = plan_of(scenario)
    if len({part.layout.rate.band for part in plan.classes}) > 1:
        raise ValueError("design_family gives all classes one family, so they must share their band")
    trial, band = shortened(plan, frame_lengths=30), plan.band
    if not 0 < (frames := frames_in_a_run(trial)) <= 10**6:
        raise ValueError(f"a design needs up to 1,000,000 frames in a trial, and not 0; this has {frames:,.0f}")
    airtime = _airtime_by_hop(plan)
    headers = max(part.layout.rate.headers for part in plan.classes)

    def draw(amount: int) -> Array:
        key = next(keys), 0, 255
        return streams.uniform(amount, key) if amount else np.zeros(0)

    def offspring(parents: list[_Candidate]) -> _Candidate:
        settings = 1.6 * draw(len(Shape._fields)) - 0.3  # the ends of a setting's range are the likeliest to win
        if parents:
            parent = parents[int(draw(1)[0] ** 2 * len(parents))].shape
            settings = np.where(draw(len(parent)) < 0.35, np.add(parent, settings / 2 - 0.25), parent)
        shape = Shape(*settings.clip(0, 1))
        return _Candidate(shape, hops_of(shape, airtime, headers, size, band.grid_size, draw))

    def family(candidate: _Candidate) -> Family:
        return Family("designed", candidate.hops, unit="position", band=band)

    driver = make_family("driver", band=band, length=len(airtime)).hops[:size]
    best = [_Candidate(Shape(0.5, 1, 1, 1, 1, 1, 1, 0), driver)]  # in case nothing beats it
    if gateway.recover:
        uneven = uneven_families(len(airtime), headers, size, band.grid_size, draw)
        best += [best[0]._replace(hops=hops) for hops in uneven]
    with progress_bar("design", len(_ROUNDS)) as bar:
        for number, (new, effort) in enumerate(_ROUNDS):
            tried = best + [offspring(best if number else []) for _ in range(new)]
            field = [each for each in tried if is_compliant(each.hops, airtime, band.grid_size)]
            if not field:
                raise ValueError(f"size={size} gave no family that spreads its airtime evenly; take more sequences")
            first = _FIRST_RUN + (number << 32)
            runs = range(first, first + max(1, round(runs_within(effort, trial, gateway))))
            kept = _KEPT if number + 1 < len(_ROUNDS) else 1
            best = [field[place] for place in leaders(trial, list(map(family, field)), kept, gateway, runs, seed)]
            bar.update()
    return family(best[0])


def leaders(trial: Plan, families: Sequence[Family], count: int, gateway: Gateway, runs: range, seed: int) -> list[int]:
    """The places of the `count` families that deliver the most over these runs, best first.

    All meet the same traffic, and a family is given up as soon as it is too far behind to catch up.
    """
    plans = [trial.with_each_class(partial(replace, family=family)) for family in families]
    racing, scores = np.arange(len(plans)), np.zeros((len(plans), 0), np.int64)
    while (done := scores.shape[1]) < len(runs):
        wanted = max(_FIRST_RUNS, _FIRST_FRAMES / (trial.frames + 300), done / 2)
        some = runs[done : done + max(1, int(min(wanted, _MOST_FRAMES / (trial.frames + 1))))]
        tallies = np.concatenate(count_outcomes([plans[k] for k in racing], [gateway], some, seed))
        scores = np.hstack([scores, named_counts(tallies, ["delivered"]).sum((2, 3))])
        hopeful = _hopeful(scores, count, len(runs))
        racing, scores = racing[hopeful], scores[hopeful]
    return racing[np.argsort(-scores.sum(1), kind="stable")[:count]].tolist()


def _hopeful(scores: Array, count: int, runs: int) -> Array:
    """Which rows of scores, a column for each run so far, may still be among the best `count` after all the runs."""
    families, done = scores.shape
    if families <= count or done < _FIRST_RUNS or families * done < 100:  # too few to know the spread
        return np.ones(families, bool)
    # What a run does to all families alike decides nothing. A few runs can understate one family's spread.
    variance = (scores - scores.mean(0)).var(1, ddof=1) * families / (families - 1)
    reach = _ERRORS * np.sqrt((np.maximum(variance, variance.mean()) + 1) * (1 / done - 1 / runs))
    return scores.mean(1) + reach >= np.sort(scores.mean(1) - reach)[-count]


def _airtime_by_hop(plan: Plan) -> Array:
    airtime = np.zeros(max(len(part.hop_ticks) for part in plan.classes))
    for part in plan.classes:
        airtime[: len(part.hop_ticks)] += np.multiply(part.hop_ticks, part.frames / plan.frames)
    return airtime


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


class _Candidate(NamedTuple):
    shape: Shape
    hops: Array


def hops_of(shape: Shape, airtime: Array, headers: int, size: int, positions: int, draw: Draw) -> Array:
    """`size` sequences of this shape, as near to compliant as a few repairs get them."""
    share = positions * airtime[:headers].sum() / airtime.sum()
    fewest = max(share / (1 + EVENNESS), positions - (positions - share) / (1 - EVENNESS))
    most = min(share / (1 - EVENNESS), positions - (positions - share) / (1 + EVENNESS))
    room = fewest + shape.header_room * (most - fewest)
    room = round(room) if fewest <= round(room) <= most else room  # whole positions keep fragments off the headers
    head = _places(_widths(airtime[:headers], room, 0), size, draw, *shape[1:4])
    payload = room + _places(_widths(airtime[headers:], positions - room, shape.favoured), size, draw, *shape[4:7])
    hops = np.minimum(np.hstack([head, payload]).astype(int), positions - 1)
    _move_on(hops, positions, int(np.ceil(room)), draw)
    _even_out(hops, airtime, positions, draw)
    return hops


def is_compliant(hops: Array, airtime: Array, positions: int) -> bool:
    """Whether no sequence stays on a position, and the airtime is even."""
    return bool(np.diff(hops).all() and np.abs(_loads(hops, airtime, positions) - 1).max() < EVENNESS)


def _loads(hops: Array, airtime: Array, positions: int) -> Array:
    loads = np.bincount(hops.ravel(), np.tile(airtime, len(hops)), positions)
    return loads / loads.mean()


def _widths(airtime: Array, room: float, favoured: float) -> Array:
    widths = room * airtime / (airtime.sum() or 1)
    first, rest = np.split(widths, [int(favoured * (len(widths) - 1))])
    if (whole := np.round(1.1 * first)).all() and whole.sum() < room:
        return np.concatenate([whole, rest * (room - whole.sum()) / (rest.sum() or 1)])
    return widths


def _places(widths: Array, size: int, draw: Draw, pooling: float, orders: float, scatter: float) -> Array:
    """Each sequence's place on the line, at each of these hops."""
    count, first = len(widths), 0.0
    places, lanes = np.zeros((size, count)), (np.arange(size) + 0.5) / size
    if not count:
        return places
    # Whole stretches come first, to start on a position's edge. Successive hops get stretches far apart.
    line = np.lexsort([np.arange(count) % 2, widths % 1 > 0])
    for pool in np.array_split(line, round(count ** (1 - pooling))):
        width, kinds = widths[pool].sum(), round(size**orders)
        turns = draw(kinds * len(pool)).reshape(kinds, -1).argsort() / len(pool)
        turns[0].sort()
        lane = lanes[draw(size).argsort()] if draw(1)[0] < scatter else lanes
        places[:, pool] = first + (lane[:, None] + turns[np.arange(size) % kinds]) % 1 * width
        first += width
    return places


def _move_on(hops: Array, positions: int, first_of_payload: int, draw: Draw) -> None:
    """Move each hop that stays on its position elsewhere, and a fragment not among the headers."""
    for k in range(1, hops.shape[1]):
        rows = np.flatnonzero(hops[:, k] == hops[:, k - 1])
        if len(chances := draw(len(rows))):
            stuck = hops[rows, k]
            low = first_of_payload * ((stuck >= first_of_payload) & (positions - first_of_payload > 1))
            steps = 1 + (chances * (positions - low - 1)).astype(int)
            hops[rows, k] = low + (stuck - low + steps) % (positions - low)


def _even_out(hops: Array, airtime: Array, positions: int, draw: Draw) -> None:
    """Move single hops from the busiest position to the idlest, while that is needed and helps."""
    loads, weights = _loads(hops, airtime, positions), airtime * positions / airtime.sum() / len(hops)
    for chance in draw(2 * positions + 100):
        busiest, idlest = loads.argmax(), loads.argmin()
        if max(loads[busiest] - 1, 1 - loads[idlest]) < EVENNESS - 1e-9:
            return
        movable = (hops == busiest) & (weights < loads[busiest] - loads[idlest])
        movable[:, 1:] &= hops[:, :-1] != idlest
        movable[:, :-1] &= hops[:, 1:] != idlest
        if not len(choices := np.flatnonzero(movable)):
            return
        row, k = divmod(choices[int(chance * len(choices))], hops.shape[1])
        hops[row, k] = idlest
        loads[[busiest, idlest]] += -weights[k], weights[k]


def uneven_families(hops: int, headers: int, size: int, positions: int, draw: Draw) -> Iterator[Array]:
    """Further families, not all compliant, for a gateway that recovers frames and so need not protect headers.

    Under heavy load an average frame has too few clean fragments. It then pays to make collisions uneven, so that two
    frames meet on many hops or on none, and some frames keep enough.
    """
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


def _blocks(width: int, groups: int, lanes: int, size: int, draw: Draw) -> Array:
    """Each group of `width` fragments climbs one of a few lanes of positions, and is hit whole or not at all."""
    lane = draw(size * groups).reshape(size, groups).argsort(axis=0) % lanes
    return (width * lane[:, :, None] + np.arange(width)).reshape(size, -1)
