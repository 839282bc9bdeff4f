"""The candidates of one window, told apart: those that a header explains, real frames without one, and ghosts.

Only the simulator can tell the last two apart. The pool takes them in one order and shows them alike.
"""

from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ...settings.records import COUNT, ERASE_FRAGMENTS, FRAME, PACKET, TOO_WEAK, Network, Rules
from ..frame_engine import hear
from .asks import GHOST, asks_of
from .search import Pattern, count_by_start, pattern_of


class Target(NamedTuple):
    """What one search looks for: the frames of one class, but for those that look like an earlier class's."""

    label: int
    pattern: Pattern  # with each sequence once, since equal sequences make one and the same candidate
    row_of: Array  # by class and sequence: the place in the pattern of what such a frame begins with, or -1
    own: Array  # by class: whether its frames also end where the pattern does
    ghost: Array  # the ask of a ghost


def targets_of(net: Network, rules: Rules, fall_hz_s: float) -> list[Target]:
    patterns = [pattern_of(net, label, fall_hz_s) for label in range(len(net.classes))]
    targets: list[Target] = []
    for label, pattern in enumerate(patterns):
        covers = np.array([_covers(other, pattern) for other in patterns])
        own = covers & (net.classes["ticks"] == pattern.edges[-1])
        searched = {obws.tobytes() for target in targets if own[target.label] for obws in target.pattern.obws}
        new = {obws.tobytes(): obws for obws in pattern.obws if obws.tobytes() not in searched}
        if not (new and net.classes["headers"][label]):  # a frame that is sent without headers has none to lose
            continue
        places = {key: place for place, key in enumerate(new)}
        row_of = np.full((len(patterns), net.classes["sequences"].max()), -1)
        for other in np.flatnonzero(covers):
            beginnings = patterns[other].obws[:, : pattern.obws.shape[1]]
            row_of[other, : len(beginnings)] = [places.get(obws.tobytes(), -1) for obws in beginnings]
        pattern = pattern._replace(obws=np.array(list(new.values())))
        targets.append(Target(label, pattern, row_of, own, _ghost(net, rules, label)))
    return targets


def _covers(frame: Pattern, part: Pattern) -> bool:
    """Whether a frame would begin with a whole other one, if they hopped alike."""
    hops = part.obws.shape[1]
    return bool(
        frame.offsets == part.offsets
        and frame.obws.shape[1] >= hops
        and np.array_equal(frame.edges[:hops], part.edges[:hops])
        and frame.edges[hops] >= part.edges[hops]
    )


def _ghost(net: Network, rules: Rules, label: int) -> Array:
    """A ghost is served like a frame whose hops are all hit, which is what happens to one of two twins."""
    twins = np.zeros(2, FRAME)
    twins["device_class"] = label
    decoder = COUNT if rules.decoder == COUNT else ERASE_FRAGMENTS
    deaf = rules._replace(tolerance=0, max_interference_ratio=0.0, decoder=decoder)
    ((_, heard),) = hear(net, {0: deaf}, lambda: iter([twins]))
    return asks_of(net, deaf, heard, GHOST, recover=True)[0][:1]


def candidate_asks(
    target: Target, found: Array, starts: Array, lanes: Array, asks: Array, first_time: int
) -> tuple[Array, Array, int]:
    """The asks of the candidates that can be played back, those of all others, and how many of these nobody sent.

    `starts`, `lanes` and `asks` are those of the frames that begin with one of the pattern's sequences. They start in
    the window, whose `pool_time` is `first_time`.
    """
    weak = asks["outcome"] == TOO_WEAK
    has_header = ~(asks["from_memory"] | weak)
    _strike(found, starts[has_header], lanes[has_header])
    sent = np.flatnonzero(target.own[asks["device_class"]] & ~has_header)
    sent = sent[found[starts[sent] >> 6, lanes[sent]] & _bits(starts[sent]) != 0]
    # Frames that make the same candidate ask once, and the demodulator gets whichever can be decoded.
    sent = sent[np.lexsort((weak[sent], asks["outcome"][sent] != PACKET))]
    places = ((starts[sent] >> 6) * found.shape[1] + lanes[sent]) * 64 + (starts[sent] & 63)
    sent = sent[np.unique(places, return_index=True)[1]]
    real = sent[~weak[sent]]  # a frame that is too weak stays in `found`, to be served like a ghost
    starts, lanes = starts[real], lanes[real]
    _strike(found, starts, lanes)

    # Number the ghosts in the order of the queue, and cut them into stretches at each tick and each real candidate.
    ahead, totals = np.zeros(len(real), np.int64), np.zeros(64 * len(found), np.int64)
    count_by_start(found, starts >> 6, lanes, starts & 63, ahead, totals)
    passed = np.concatenate([[0], totals.cumsum()])
    cuts = np.union1d(passed, passed[starts] + ahead)
    frames, ghosts = asks.take(real), target.ghost.repeat(len(cuts) - 1)
    frames["device_class"] = target.label  # without a header, the class is known only by the frame's looks
    frames["rank"] = (target.label << 48) + 2 * (passed[starts] + ahead)
    ghosts["rank"], ghosts["copies"] = (target.label << 48) + 2 * cuts[:-1] + 1, np.diff(cuts)
    ghosts["time"] += first_time + np.searchsorted(passed, cuts[:-1], "right") - 1
    return frames, ghosts, int(passed[-1]) - (len(sent) - len(real))


def _bits(starts: Array) -> Array:
    return np.uint64(1) << (starts & 63).astype(np.uint64)


def _strike(found: Array, starts: Array, lanes: Array) -> None:
    np.bitwise_and.at(found, (starts >> 6, lanes), ~_bits(starts))
