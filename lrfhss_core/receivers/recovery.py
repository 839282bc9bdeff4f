"""Headerless recovery. The search moves along a run, a window of starts at a time, and its candidates ask the pool.

A candidate is explained by a header, or is a real frame without one, or is a ghost. Only the simulator can tell the
last two apart: the pool takes them in one order, and a policy is shown them alike.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._records import COUNT, ERASE_FRAGMENTS, Network, Rules, joined
from .._support.bits import low_bits, split_mix, unsigned
from .._support.checks import Array
from .._support.compiling import kernel
from .._support.randomness import Streams
from ..channel.scene import Scene
from ..gateway import NEVER
from ..plan import Plan
from ..settings import Gateway
from .flat import NOTHING, Sent, outlines_of
from .hearing import hear_hits
from .search import Pattern, count_by_start, pattern_of, search, window_words, words_after

_ERRORS = 48  # the purpose of the detector's stream of random words
_CELLS_A_FRAGMENT = 6  # an error lasts one of the paper's slots, so that a rate means the same on any clock


class Target(NamedTuple):
    """What one search looks for: the frames of one class, but for those that look like an earlier class's."""

    label: int
    pattern: Pattern  # with each sequence once, since equal sequences make one and the same candidate
    row_of: Array  # by class and sequence: the place in the pattern of what such a frame begins with, or -1
    own: Array  # by class: whether its frames also end where the pattern does
    ghost: Array  # its track


class Recovery:
    def __init__(
        self, plan: Plan, scene: Scene, gateway: Gateway, targets: list[Target], seed: int, run: int, ghosts: Array
    ) -> None:
        """The ghosts are added up in `ghosts`, by class."""
        self._net, self._clock, self._gateway = scene.net, plan.clock, gateway
        self._targets, self._ghosts = targets, ghosts
        self._errors = Streams(seed).words(1, (run, 0, _ERRORS))[0]
        self._sees_in_silence = gateway.false_alarm_rate > 0 or gateway.missing_hops >= scene.net.classes["hops"].min()
        self._searched = False
        # The frames that the next window can overlap, and its first start.
        self._tracks, self._obws, self._first = NOTHING.tracks, scene.net.obws[:0], 0

    def feed(self, tracks: Array, obws: Array, horizon: int) -> Iterator[tuple[Array, int]]:
        """The frames and ghosts of each window that can be searched, when no later frame starts before `horizon`."""
        self._tracks, self._obws = joined([self._tracks, tracks]), np.concatenate([self._obws, obws], dtype=np.int16)
        starts, longest = np.append(self._tracks["start"], horizon), self._net.longest_frame
        if not self._searched:
            self._first, self._searched = min(0, int(starts[0])), True
        # Replayed traffic may go on past the clock's last start.
        end = horizon - longest if horizon < NEVER else max(self._clock.starts, starts[:-1].max(initial=0) + 1)
        while True:
            if not (self._sees_in_silence and self._first < self._clock.starts):
                # Skip the silence, but for the time in which a ghost that starts can still hold a demodulator.
                upcoming = starts[starts.searchsorted(self._first - longest)]
                self._first = max(self._first, int(upcoming) - 2 * longest)
            if (count := min(64 * window_words(self._net), int(end) - self._first)) <= 0:
                break
            yield self._search(starts, count), self._first + count
            self._first += count
        past = int(starts.searchsorted(self._first - longest))
        self._tracks, self._obws = self._tracks[past:], self._obws[past:]
        if horizon == NEVER:
            yield NOTHING.tracks, NEVER

    def _search(self, starts: Array, count: int) -> Array:
        net, first, gateway = self._net, self._first, self._gateway
        edges = first + np.array([-net.longest_frame, 0, count, count + net.longest_frame])
        before, begin, end, after = starts.searchsorted(edges)
        busy = self._occupancy(slice(before, after), -(-count // 64) + words_after(net))
        tracks, obws, ghosts = self._tracks[begin:end], self._obws[begin:end], []
        for target in self._targets:
            pattern = target.pattern
            found = search(pattern, busy, count, gateway.missing_hops)
            rows, middle = target.row_of[tracks["device_class"], tracks["sequence"]], pattern.obws.shape[1] // 2
            alike = np.flatnonzero(rows >= 0)
            offsets = obws[alike, middle] + net.margin - pattern.obws[rows[alike], middle]
            lanes = (rows[alike] * pattern.offsets + offsets) * net.ocws + tracks["ocw"][alike]
            searched = (offsets >= 0) & (offsets < pattern.offsets)
            more = self._sort_out(target, found, tracks, alike[searched], lanes[searched])
            if gateway.demodulators or callable(gateway.policy):  # otherwise they are in nobody's way
                ghosts.append(more)
        return joined([tracks, *ghosts])

    def _occupancy(self, around: slice, words: int) -> Array:
        """By word, OBW and OCW, a bit for each tick of the window that the detector reports as busy."""
        net, gateway, granularity = self._net, self._gateway, self._clock.granularity
        busy = np.zeros((words, net.ocw_width, net.ocws), np.int64)
        _mark(net, self._tracks[around], self._obws[around], self._first, busy)
        if gateway.miss_rate or gateway.false_alarm_rate:
            limits = round(gateway.miss_rate * 2**32), round(gateway.false_alarm_rate * 2**32)
            cells = min(granularity, _CELLS_A_FRAGMENT)
            _err(busy.reshape(words, -1), self._first, granularity, cells, self._errors, *limits)
        return busy.view(np.uint64)

    def _sort_out(self, target: Target, found: Array, tracks: Array, alike: Array, lanes: Array) -> Array:
        """Mark the frames that can be played back, and return the tracks of all other candidates without a header.

        `alike` and `lanes` are the places and lanes of the frames that begin with one of the pattern's sequences.
        """
        own, starts = tracks.take(alike), tracks["start"][alike] - self._first
        weak, has_header = own["too_weak"], own["headers_received"] >= own["headers_needed"]
        has_header &= ~weak
        _strike(found, starts[has_header], lanes[has_header])
        sent = np.flatnonzero(target.own[own["device_class"]] & ~has_header)
        sent = sent[found[starts[sent] >> 6, lanes[sent]] & _bits(starts[sent]) != 0]
        # Frames that make the same candidate ask once, and the demodulator gets whichever can be decoded.
        sent = sent[np.lexsort((weak[sent], own["decode_after"][sent] == 0))]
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
        # Without a header, the class is known only by the frame's looks.
        real, ghosts, rank = alike[real], target.ghost.repeat(len(cuts) - 1), target.label << 53
        tracks["from_memory"][real], tracks["shown_class"][real] = True, target.ghost["shown_class"]
        tracks["rank"][real] = rank + (2 * (passed[starts] + ahead) << 26) + np.arange(len(real))  # in order of lane
        ghosts["rank"], ghosts["copies"] = rank + (2 * cuts[:-1] + 1 << 26), np.diff(cuts)
        ghosts["start"] = self._first + np.searchsorted(passed, cuts[:-1], "right") - 1
        self._ghosts[target.label] += passed[-1] - (len(sent) - len(real))
        return ghosts


def targets_of(scene: Scene, rules: Rules) -> list[Target]:
    net, patterns = scene.net, [pattern_of(scene, label) for label in range(len(scene.net.classes))]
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
        targets.append(Target(label, pattern, row_of, own, _ghost(scene, rules, label)))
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


def _ghost(scene: Scene, rules: Rules, label: int) -> Array:
    """A ghost is served like a frame whose hops are all hit."""
    ghosts = outlines_of(scene)
    deaf = rules._replace(tolerance=0, decoder=COUNT if rules.decoder == COUNT else ERASE_FRAGMENTS)
    hear_hits(scene, deaf, ghosts, np.ones(len(ghosts.hops)))
    ghosts.tracks[["is_ghost", "from_memory", "lost"]] = True, True, -1
    return ghosts.tracks[label : label + 1]


def obws_of(scene: Scene, sent: Sent) -> Array:
    """By frame and hop, the OBWs of frames in their scenario's format."""
    return sent.hops["obw"].take(sent.tracks["first"][:, None] + np.arange(scene.net.obws.shape[1]), mode="clip")


def _bits(starts: Array) -> Array:
    return np.uint64(1) << (starts & 63).astype(np.uint64)


def _strike(found: Array, starts: Array, lanes: Array) -> None:
    np.bitwise_and.at(found, (starts >> 6, lanes), ~_bits(starts))


@kernel
def _mark(net: Network, tracks: Array, obws: Array, first: int, busy: Array) -> None:
    for i in range(len(tracks)):
        edges, start, ocw = net.edges[tracks[i].device_class], tracks[i].start - first, tracks[i].ocw
        for k in range(tracks[i].hops):
            tick, end = max(start + edges[k], 0), min(start + edges[k + 1], 64 * len(busy))
            obw = min(max(obws[i, k] + net.margin, 0), busy.shape[1] - 1)
            while tick < end:
                ticks = min(end - tick, 64 - (tick & 63))
                busy[unsigned(tick >> 6), unsigned(obw), unsigned(ocw)] |= low_bits(ticks) << (tick & 63)
                tick += ticks


@kernel
def _err(busy: Array, first: int, granularity: int, cells: int, key: Any, miss: int, false_alarm: int) -> None:
    """Each cell has a random word of its own: its halves decide if busy ticks are missed, and if idle ones are seen."""
    for word in range(len(busy)):
        row, bit = busy[word], 0
        while bit < 64:
            cell = (first + 64 * word + bit) * cells // granularity
            end = min(64, -(-(cell + 1) * granularity // cells) - first - 64 * word)
            ticks = low_bits(end - bit) << bit
            for channel in range(len(row)):
                random = split_mix(key, cell * len(row) + channel)  # windows that overlap see the same errors
                missed = ticks if np.int64(random >> unsigned(32)) < miss else 0
                imagined = ticks if np.int64(random & unsigned(2**32 - 1)) < false_alarm else 0
                row[channel] = row[channel] & ~missed | ~row[channel] & imagined
            bit = end
