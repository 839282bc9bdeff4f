"""A search, among the families of `shapes.py`, for the one that gives the most packets."""

from collections.abc import Sequence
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
from .shapes import Draw, Shape, hops_of, is_compliant, uneven_families
from .trials import frames_in_a_run, runs_within, shortened

# For each round: how many new families it tries beside the best so far, and the effort spent on each.
_ROUNDS = ((256, 1e5), (96, 2e5), (96, 2e5), (64, 4e5), (64, 4e5), (0, 3e6))
_KEPT = 8
_FIRST_RUNS = 4  # that a family gets before it is judged
_FIRST_FRAMES = 10_000  # likewise
_MOST_FRAMES = 2**18  # that it gets before it is judged again
_ERRORS = 3.5  # on both sides of a gap, so five standard errors of the gap itself: about one chance in three million
_FIRST_RUN = 2**62  # far from the runs of any sweep, so that no sweep judges a design on traffic that it has seen
_DRIVERS_SHAPE = Shape(0.5, 1, 1, 1, 1, 1, 1, 0)  # all hops in one pool, and each sequence in its own order


class _Candidate(NamedTuple):
    shape: Shape
    hops: Array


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
    size = checks.integer("size", size, 1, 512)
    checks.instance("gateway", gateway, Gateway)
    plan = plan_of(scenario)
    trial = _trial(plan)
    draw = _draws(seed)
    airtime = _airtime_by_hop(plan)
    headers = max(part.layout.rate.headers for part in plan.classes)
    positions = plan.band.grid_size

    def offspring(parents: list[_Candidate]) -> _Candidate:
        shape = _new_shape([parent.shape for parent in parents], draw)
        return _Candidate(shape, hops_of(shape, airtime, headers, size, positions, draw))

    def family(candidate: _Candidate) -> Family:
        return Family("designed", candidate.hops, unit="position", band=plan.band)

    seeds = [make_family("driver", band=plan.band, length=len(airtime)).hops[:size]]  # in case nothing beats it
    if gateway.recover:
        seeds += uneven_families(len(airtime), headers, size, positions, draw)
    best = [_Candidate(_DRIVERS_SHAPE, hops) for hops in seeds]
    with progress_bar("design", len(_ROUNDS)) as bar:
        for number, (new, effort) in enumerate(_ROUNDS):
            parents = best if number else []
            tried = best + [offspring(parents) for _ in range(new)]
            field = [each for each in tried if is_compliant(each.hops, airtime, positions)]
            if not field:
                raise ValueError(f"size={size} gave no family that spreads its airtime evenly; take more sequences")
            first = _FIRST_RUN + number * 2**32
            runs = range(first, first + max(1, round(runs_within(effort, trial, gateway))))
            kept = _KEPT if number + 1 < len(_ROUNDS) else 1
            places = leaders(trial, [family(each) for each in field], kept, gateway, runs, seed)
            best = [field[place] for place in places]
            bar.update()
    return family(best[0])


def _trial(plan: Plan) -> Plan:
    if len({part.layout.rate.band for part in plan.classes}) > 1:
        raise ValueError("design_family gives all classes one family, so they must share their band")
    trial = shortened(plan, frame_lengths=30)
    frames = frames_in_a_run(trial)
    if not 0 < frames <= 10**6:
        raise ValueError(f"a design needs up to 1,000,000 frames in a trial, and not 0; this has {frames:,.0f}")
    return trial


def _draws(seed: int) -> Draw:
    """Uniform numbers, from a new stream at each call."""
    streams = Streams(seed)
    calls = count()

    def draw(amount: int) -> Array:
        key = next(calls), 0, 255
        return streams.uniform(amount, key) if amount else np.zeros(0)

    return draw


def _new_shape(parents: list[Shape], draw: Draw) -> Shape:
    """A shape at random, or else a parent's with about a third of its settings moved. The best parents come first."""
    settings = 1.6 * draw(len(Shape._fields)) - 0.3  # the ends of a setting's range are the likeliest to win
    if parents:
        parent = parents[int(draw(1)[0] ** 2 * len(parents))]
        moved = np.add(parent, settings / 2 - 0.25)
        settings = np.where(draw(len(parent)) < 0.35, moved, parent)
    return Shape(*settings.clip(0, 1))


def leaders(trial: Plan, families: Sequence[Family], count: int, gateway: Gateway, runs: range, seed: int) -> list[int]:
    """The places of the `count` families that deliver the most over these runs, best first.

    All meet the same traffic, and a family is given up as soon as it is too far behind to catch up.
    """
    plans = [trial.with_each_class(partial(replace, family=family)) for family in families]
    racing = np.arange(len(plans))
    scores = np.zeros((len(plans), 0), np.int64)  # by racing family and run
    done = 0
    while done < len(runs):
        wanted = max(_FIRST_RUNS, _FIRST_FRAMES / (trial.frames + 300), done / 2)
        allowed = _MOST_FRAMES / (trial.frames + 1)
        some = runs[done : done + max(1, int(min(wanted, allowed)))]
        tallies = np.concatenate(count_outcomes([plans[k] for k in racing], [gateway], some, seed))
        scores = np.hstack([scores, named_counts(tallies, ["delivered"]).sum((2, 3))])
        hopeful = _hopeful(scores, count, len(runs))
        racing = racing[hopeful]
        scores = scores[hopeful]
        done += len(some)
    ranking = np.argsort(-scores.sum(1), kind="stable")
    return racing[ranking[:count]].tolist()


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
