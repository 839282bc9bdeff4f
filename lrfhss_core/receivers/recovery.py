"""Headerless recovery. The search moves along a run, a window of starts at a time, and its candidates ask the pool.

A candidate is explained by a header, or is a real frame without one, or is a ghost. Only the simulator can tell the
last two apart: the pool takes them in one queue, and a policy is shown them alike.

In this file, `found` is what `matching.match` gives: by word and lane, a bit for each start of the window at which
there is a candidate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._records import joined
from .._support.bits import count_ones, lowest_one
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.scene import Scene
from ..gateway import NEVER
from ..plan import Plan
from ..settings import Gateway
from .detector import Detector
from .flat import NO_TRACKS
from .matching import WORD_TICKS, match, window_starts, words_to_read
from .targets import Target


class _Matches(NamedTuple):
    """Some frames of a window, and where in `found` each has its candidate."""

    frames: Array  # their places among the window's tracks
    starts: Array  # counted from the window's first
    lanes: Array

    def only(self, chosen: Array) -> "_Matches":
        return _Matches(self.frames[chosen], self.starts[chosen], self.lanes[chosen])

    @property
    def words(self) -> Array:
        return self.starts // WORD_TICKS

    @property
    def bits(self) -> Array:
        return self.starts % WORD_TICKS

    @property
    def masks(self) -> Array:
        return np.uint64(1) << self.bits.astype(np.uint64)


class Recovery:
    """The search of one gateway in one run. It adds up the ghosts by class in `ghosts`."""

    def __init__(
        self, plan: Plan, scene: Scene, gateway: Gateway, targets: list[Target], seed: int, run: int, ghosts: Array
    ) -> None:
        self._net = scene.net
        self._clock_starts = plan.clock.starts
        self._gateway = gateway
        self._targets = targets
        self._ghosts = ghosts
        self._detector = Detector(scene.net, gateway, plan.clock.granularity, seed, run)
        all_may_be_missing = gateway.missing_hops >= scene.net.classes["hops"].min()
        self._sees_in_silence = gateway.false_alarm_rate > 0 or all_may_be_missing

        self._has_begun = False
        self._first = 0  # the first start of the next window
        self._tracks = NO_TRACKS  # the frames that it, or a later window, can overlap
        self._obws = scene.net.obws[:0]  # by frame and hop

    def feed(self, tracks: Array, obws: Array, horizon: int) -> Iterator[tuple[Array, int]]:
        """Take a stretch of judged frames. Give the frames and ghosts of each window that can now be searched.

        Each window comes with its end, which is the horizon for the pool.
        """
        self._tracks = joined([self._tracks, tracks])
        self._obws = np.concatenate([self._obws, obws], dtype=np.int16)
        starts = np.append(self._tracks["start"], horizon)
        if not self._has_begun:
            self._first = min(0, int(starts[0]))
            self._has_begun = True

        end = self._searchable_until(horizon)
        while True:
            self._skip_silence(starts)
            count = min(window_starts(self._net), end - self._first)
            if count <= 0:
                break
            yield self._search_window(starts, count), self._first + count
            self._first += count

        past = int(starts.searchsorted(self._first - self._net.longest_frame))
        self._tracks = self._tracks[past:]
        self._obws = self._obws[past:]
        if horizon == NEVER:
            yield NO_TRACKS, NEVER

    def _searchable_until(self, horizon: int) -> int:
        """A start can be searched once all the frames that its candidates could overlap are at hand."""
        if horizon < NEVER:
            return int(horizon - self._net.longest_frame)
        last_start = int(self._tracks["start"].max(initial=0))  # replayed traffic may outlast the clock
        return max(self._clock_starts, last_start + 1)

    def _skip_silence(self, starts: Array) -> None:
        """Move on to the next frame, but for the time in which a ghost that starts can still hold a demodulator."""
        if self._sees_in_silence and self._first < self._clock_starts:
            return
        longest = self._net.longest_frame
        next_start = int(starts[starts.searchsorted(self._first - longest)])
        self._first = max(self._first, next_start - 2 * longest)

    def _search_window(self, starts: Array, count: int) -> Array:
        """The tracks of the frames and the ghosts that begin at the next `count` starts."""
        net, first, gateway = self._net, self._first, self._gateway
        within = slice(*starts.searchsorted([first, first + count]))
        around = slice(*starts.searchsorted([first - net.longest_frame, first + count + net.longest_frame]))
        busy = self._detector.occupancy(self._tracks[around], self._obws[around], first, words_to_read(net, count))
        tracks = self._tracks[within]
        ghosts = []
        for target in self._targets:
            found = match(target.pattern, busy, count, gateway.missing_hops)
            matches = self._matches(target, tracks, self._obws[within])
            its_ghosts = self._sort_out(target, found, tracks, matches)
            if gateway.demodulators or callable(gateway.policy):  # otherwise they are in nobody's way
                ghosts.append(its_ghosts)
        return joined([tracks, *ghosts])

    def _matches(self, target: Target, tracks: Array, obws: Array) -> _Matches:
        """The frames that begin with one of the target's sequences, at an offset that is searched."""
        net, pattern = self._net, target.pattern
        all_rows = target.row_of[tracks["device_class"], tracks["sequence"]]
        frames = np.flatnonzero(all_rows >= 0)
        rows = all_rows[frames]
        middle = pattern.obws.shape[1] // 2
        offsets = obws[frames, middle] + net.margin - pattern.obws[rows, middle]
        lanes = (rows * pattern.offsets + offsets) * net.ocws + tracks["ocw"][frames]
        matches = _Matches(frames, tracks["start"][frames] - self._first, lanes)
        return matches.only((offsets >= 0) & (offsets < pattern.offsets))

    def _sort_out(self, target: Target, found: Array, tracks: Array, matches: _Matches) -> Array:
        """Mark the frames that can be played back, and return tracks for all other candidates without a header."""
        matched = tracks.take(matches.frames)
        has_header = (matched["headers_received"] >= matched["headers_needed"]) & ~matched["too_weak"]
        _strike(found, matches.only(has_header))

        headerless = matches.only(~has_header & target.looks_alike[matched["device_class"]])
        sent = _one_for_each_candidate(found, tracks, headerless)
        real = sent.only(~tracks["too_weak"][sent.frames])
        _strike(found, real)
        # All that is left in `found` is served like a ghost. A frame that is too weak is not counted as one, though.
        ghosts = _queue_up(target, found, tracks, real)
        ghosts["start"] += self._first
        too_weak = len(sent.frames) - len(real.frames)
        self._ghosts[target.label] += ghosts["ask_count"].sum() - too_weak
        return ghosts


def _strike(found: Array, matches: _Matches) -> None:
    np.bitwise_and.at(found, (matches.words, matches.lanes), ~matches.masks)


def _one_for_each_candidate(found: Array, tracks: Array, matches: _Matches) -> _Matches:
    """Those that were found, in order of word, lane and bit.

    Frames that make the same candidate ask only once, and the demodulator gets whichever of them can be decoded.
    """
    matches = matches.only((found[matches.words, matches.lanes] & matches.masks) != 0)
    is_weak = tracks["too_weak"][matches.frames]
    is_undecodable = tracks["decode_after"][matches.frames] == 0
    best_first = matches.only(np.lexsort((is_weak, is_undecodable)))
    candidates = (best_first.words * found.shape[1] + best_first.lanes) * WORD_TICKS + best_first.bits
    _, firsts = np.unique(candidates, return_index=True)
    return best_first.only(firsts)


def _queue_up(target: Target, found: Array, tracks: Array, real: _Matches) -> Array:
    """Give the real candidates their ranks among the ghosts in `found`, and return the ghosts' tracks.

    The queue is in order of start, and then of lane. There can be millions of ghosts, so those that have one start, and
    no real candidate between them, share one track. Its start counts from the window's first.
    """
    in_lower_lanes = np.zeros(len(real.frames), np.int64)
    by_start = np.zeros(WORD_TICKS * len(found), np.int64)
    _count_by_start(found, real.words, real.lanes, real.bits, in_lower_lanes, by_start)
    before_start = np.concatenate([[0], by_start.cumsum()])  # how many ghosts are ahead of each start
    before_real = before_start[real.starts] + in_lower_lanes

    tracks["from_memory"][real.frames] = True
    tracks["shown_class"][real.frames] = target.ghost["shown_class"]  # without a header, only its looks tell
    tracks["rank"][real.frames] = _rank(target.label, 2 * before_real) + np.arange(len(real.frames))

    cuts = np.union1d(before_start, before_real)
    before_track = cuts[:-1]
    ghosts = target.ghost.repeat(len(before_track))
    ghosts["ask_count"] = np.diff(cuts)
    ghosts["rank"] = _rank(target.label, 2 * before_track + 1)
    ghosts["start"] = np.searchsorted(before_start, before_track, "right") - 1
    return ghosts


def _rank(label: int, place: Array) -> Array:
    """A rank that goes by class, and then by place in the queue. Its lowest 26 bits are left to settle ties.

    After n ghosts, a real candidate has the place 2n, and the next ghost 2n + 1.
    """
    return (label << 53) + (place << 26)


@kernel
def _count_by_start(
    found: Array, words: Array, lanes: Array, bits: Array, in_lower_lanes: Array, by_start: Array
) -> None:
    """Count the candidates at each start.

    Some places are given, in order of word and lane. For each, also count the candidates in lower lanes at its start.
    """
    given = 0
    for word in range(len(found)):
        counts = by_start[WORD_TICKS * word :]
        counted_lanes = 0
        while given < len(words) and words[given] == word:
            _count_bits(found[word, counted_lanes : lanes[given]], counts)
            counted_lanes = lanes[given]
            in_lower_lanes[given] = counts[bits[given]]
            given += 1
        _count_bits(found[word, counted_lanes:], counts)


@inline
def _count_bits(words: Array, counts: Array) -> None:
    """Add 1 to the count of each bit that is set in one of the words."""
    for place in range(len(words)):
        word = int(np.int64(words[place]))
        for _ in range(count_ones(word)):
            counts[lowest_one(word)] += 1
            word &= word - 1  # clears that bit
