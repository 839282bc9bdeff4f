"""What recovery searches for. It knows a frame only by its looks, so frames that look alike make one candidate."""

from typing import NamedTuple

import numpy as np

from .._records import COUNT, ERASE_FRAGMENTS, Rules
from .._support.checks import Array
from ..channel.scene import Scene
from .layout import outlines_of
from .matching import Pattern, pattern_of
from .verdicts import verdicts_from_hits


class Target(NamedTuple):
    """What one search looks for: the frames of one class, but for those that look like an earlier class's."""

    label: int
    pattern: Pattern  # with each different sequence once
    row_of: Array  # by class and sequence: the sequence of the pattern with which such a frame begins, or -1
    looks_alike: Array  # by class: whether its frames have the pattern's hops in time, and no more
    ghost: Array  # the track of a ghost


def targets_of(scene: Scene, rules: Rules) -> list[Target]:
    classes = scene.net.classes
    patterns = [pattern_of(scene, label) for label in range(len(classes))]
    targets: list[Target] = []
    for label, pattern in enumerate(patterns):
        if classes["headers"][label] == 0:  # a frame that is sent without headers has none to lose
            continue
        begins_alike = np.array([_begins_with(other, pattern) for other in patterns])
        looks_alike = begins_alike & (classes["ticks"] == pattern.edges[-1])
        searched = {obws.tobytes() for target in targets if looks_alike[target.label] for obws in target.pattern.obws}
        new = {obws.tobytes(): obws for obws in pattern.obws if obws.tobytes() not in searched}
        if not new:
            continue
        rows = {key: row for row, key in enumerate(new)}
        row_of = np.full((len(patterns), classes["sequences"].max()), -1)
        for other in np.flatnonzero(begins_alike):
            beginnings = patterns[other].obws[:, : pattern.obws.shape[1]]
            row_of[other, : len(beginnings)] = [rows.get(obws.tobytes(), -1) for obws in beginnings]
        distinct = pattern._replace(obws=np.array(list(new.values())))
        targets.append(Target(label, distinct, row_of, looks_alike, _ghost(scene, rules, label)))
    return targets


def _begins_with(frame: Pattern, part: Pattern) -> bool:
    """Whether a frame would begin with the whole of another, if they hopped alike."""
    hops = part.obws.shape[1]
    return bool(
        frame.offsets == part.offsets
        and frame.obws.shape[1] >= hops
        and np.array_equal(frame.edges[:hops], part.edges[:hops])
        and frame.edges[hops] >= part.edges[hops]
    )


def _ghost(scene: Scene, rules: Rules, label: int) -> Array:
    """A ghost is served like a frame whose hops are all hit."""
    outlines = outlines_of(scene)
    decoder = COUNT if rules.decoder == COUNT else ERASE_FRAGMENTS  # the others need more than a count of hit ticks
    all_hit = np.ones(len(outlines.hops), np.int64)
    verdicts_from_hits(scene, rules._replace(tolerance=0, decoder=decoder), outlines, all_hit)
    ghost = outlines.tracks[label : label + 1]
    ghost["is_ghost"] = True
    ghost["from_memory"] = True
    ghost["lost"] = -1  # every bit
    return ghost
