"""Headerless recovery over a stream of frames: the search moves along each run, a window of starts at a time."""

from collections.abc import Iterator

import numpy as np

from ...._support.checks import Array
from ...settings.allocation import Search
from ...settings.records import NO_FRAMES, Network, Rules, joined
from ..hops import received_obws
from .asks import NO_ASKS, pool_time
from .candidates import candidate_asks, targets_of
from .occupancy import occupancy
from .search import search, window_words, words_after


class Recovery:
    def __init__(self, net: Network, rules: Rules, settings: Search, ghosts: Array, serves_ghosts: bool) -> None:
        self._net, self._settings, self._ghosts, self._serves_ghosts = net, settings, ghosts, serves_ghosts
        self._targets = targets_of(net, rules, settings.fall_hz_s)
        self._sees_in_silence = settings.false_alarm_rate > 0 or settings.missing >= net.classes["hops"].min()
        self._run, self._first = 0, 0  # the next window: its run, and its first start within the run
        # The frames that this window or a later one can overlap.
        self._frames, self._asks, self._obws = NO_FRAMES, NO_ASKS, net.obws[:0]
        self._starts = np.zeros(0, np.int64)

    @property
    def searched_until(self) -> int:
        """The `pool_time` up to which all candidates have been given."""
        return pool_time(self._net, self._run * self._settings.run_spacing + self._first, self._run)

    def add(self, frames: Array, asks: Array) -> None:
        net, kinds = self._net, self._net.classes
        labels = frames["device_class"]
        obws = received_obws(net, frames) if net.margin else net.obws[kinds["first_row"][labels] + frames["sequence"]]
        obws += (net.margin + frames["grid"] * (kinds["grids"][labels] > 1)).astype(obws.dtype)[:, None]
        past = np.searchsorted(self._starts, self._run * self._settings.run_spacing + self._first - net.longest_frame)
        self._frames, self._asks = joined([self._frames[past:], frames]), joined([self._asks[past:], asks])
        self._obws = np.concatenate([self._obws[past:], obws])
        self._starts = np.ascontiguousarray(self._frames["start"])

    def windows(self, traffic_has_ended: bool) -> Iterator[Array]:
        """The asks from each window whose frames are all at hand."""
        net, settings = self._net, self._settings
        while self._run < len(settings.runs):
            origin, is_last = self._run * settings.run_spacing, self._run == len(settings.runs) - 1
            # Replayed traffic is one run, and may go on past the clock's last start.
            until = len(self._starts) if is_last else np.searchsorted(self._starts, origin + settings.run_spacing)
            starts, is_whole = self._starts[:until], traffic_has_ended or until < len(self._starts)
            latest = int(starts[-1]) - origin if len(starts) else -1
            end = max(settings.starts, latest + 1)
            if not (self._sees_in_silence and self._first < settings.starts):  # skip the silence
                upcoming = starts[np.searchsorted(starts, origin + self._first - net.longest_frame) :]
                if not len(upcoming) and not is_whole:
                    return
                ahead = 2 * net.longest_frame  # a ghost that starts so early can still hold a demodulator
                self._first = max(self._first, int(upcoming[0]) - origin - ahead if len(upcoming) else end)
            count = min(64 * window_words(net), end - self._first)
            if not is_whole and latest < self._first + count + net.longest_frame:
                return
            if count > 0:
                asks = self._search(origin + self._first, count)
                self._first += count
                yield asks
            else:
                self._run, self._first = self._run + 1, 0

    def _search(self, first: int, count: int) -> Array:
        net, longest = self._net, self._net.longest_frame
        before, begin, end, after = np.searchsorted(
            self._starts, first + np.array([-longest, 0, count, count + longest])
        )
        around, words = slice(before, after), -(-count // 64) + words_after(net)
        busy = occupancy(net, self._settings, self._frames[around], self._obws[around], self._run, self._first, words)
        frames, asks = self._frames[begin:end], [NO_ASKS]
        for target in self._targets:
            pattern = target.pattern
            found = search(pattern, busy, count, self._settings.missing)
            rows = target.row_of[frames["device_class"], frames["sequence"]]
            alike, middle = np.flatnonzero(rows >= 0), pattern.obws.shape[1] // 2
            offsets = self._obws[begin + alike, middle] - pattern.obws[rows[alike], middle]
            lanes = (rows[alike] * pattern.offsets + offsets) * net.ocws + frames["ocw"][alike]
            own = frames["start"][alike] - first, lanes, self._asks.take(begin + alike)
            real, ghosts, unsent = candidate_asks(target, found, *own, pool_time(net, first, self._run))
            self._ghosts[self._run, target.label] += unsent
            asks += [real, ghosts] if self._serves_ghosts else [real]
        return joined(asks)
