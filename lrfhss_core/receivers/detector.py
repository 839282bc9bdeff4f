"""The detector of a gateway that recovers frames: which OBWs it reports as busy, and how it errs."""

from typing import Any

import numpy as np

from .._records import Network
from .._support.bits import low_bits, split_mix
from .._support.checks import Array
from .._support.compiling import inline, kernel
from .._support.randomness import Streams
from ..settings import Gateway
from .matching import WORD_TICKS

_ERRORS = 48  # the purpose of the detector's stream of random words
_CELLS_A_FRAGMENT = 6  # an error lasts one of the paper's slots, so that a rate means the same on any clock
_HALF_WORD = 2**32


class Detector:
    """The detector of one gateway in one run."""

    def __init__(self, net: Network, gateway: Gateway, fragment_ticks: int, seed: int, run: int) -> None:
        self._net = net
        self._fragment_ticks = fragment_ticks
        self._key = Streams(seed).words(1, (run, 0, _ERRORS))[0]
        self._miss = round(gateway.miss_rate * _HALF_WORD)
        self._false_alarm = round(gateway.false_alarm_rate * _HALF_WORD)

    def occupancy(self, tracks: Array, obws: Array, first: int, words: int) -> Array:
        """By word, OBW and OCW, a bit for each tick from `first` on that is reported as busy."""
        net = self._net
        busy = np.zeros((words, net.ocw_width, net.ocws), np.int64)
        _mark_hops(net, tracks, obws, first, busy)
        if self._miss or self._false_alarm:
            _add_errors(busy.reshape(words, -1), first, self._fragment_ticks, self._key, self._miss, self._false_alarm)
        return busy.view(np.uint64)


@inline
def _bits_from(bit: int, count: int) -> int:
    return low_bits(count) << bit


@kernel
def _mark_hops(net: Network, tracks: Array, obws: Array, first: int, busy: Array) -> None:
    for i in range(len(tracks)):
        track = tracks[i]
        edges = net.edges[track.device_class]
        start = track.start - first
        for k in range(track.hops):
            obw = min(max(obws[i, k] + net.margin, 0), busy.shape[1] - 1)
            tick = max(start + edges[k], 0)
            end = min(start + edges[k + 1], WORD_TICKS * len(busy))
            while tick < end:
                word = tick // WORD_TICKS
                bit = tick % WORD_TICKS
                ticks = min(end - tick, WORD_TICKS - bit)
                busy[word, obw, track.ocw] |= _bits_from(bit, ticks)
                tick += ticks


@kernel
def _add_errors(busy: Array, first: int, fragment_ticks: int, key: Any, miss: int, false_alarm: int) -> None:
    """Time is cut into *cells*, and each cell of each channel has a random word of its own.

    Its upper half decides whether the cell's busy ticks are missed, and its lower half whether its idle ones are seen
    as busy. Windows that overlap therefore see the same errors.
    """
    cells = min(fragment_ticks, _CELLS_A_FRAGMENT)  # in a fragment
    for word in range(len(busy)):
        channels = busy[word]
        word_start = first + WORD_TICKS * word
        bit = 0
        while bit < WORD_TICKS:
            cell = (word_start + bit) * cells // fragment_ticks
            next_cell_start = ((cell + 1) * fragment_ticks + cells - 1) // cells  # rounded up
            end_bit = min(WORD_TICKS, next_cell_start - word_start)
            ticks = _bits_from(bit, end_bit - bit)
            for channel in range(len(channels)):
                upper, lower = _halves(split_mix(key, cell * len(channels) + channel))
                missed = ticks if upper < miss else 0
                imagined = ticks if lower < false_alarm else 0
                truth = channels[channel]
                channels[channel] = (truth & ~missed) | (~truth & imagined)
            bit = end_bit


@inline
def _halves(word: Any) -> tuple[np.int64, np.int64]:
    return np.int64(word // np.uint64(_HALF_WORD)), np.int64(word % np.uint64(_HALF_WORD))
