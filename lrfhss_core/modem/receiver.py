"""The stages in order, on one bank of channels.

The receiver searches, reads headers, reads payloads, cancels, and searches again wherever something has changed.
To know where that is, it counts the frames that it has cancelled, and uses that count as its clock.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import cache
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import HEADER_BITS
from ..radio.header import MOST_HEADERS
from .cancellation import Replica, put_back, subtract
from .carriers import remove_carriers
from .channels import PER_BIT, channel_of
from .frames import Frame
from .headers import HeaderReader, Reading, pairs
from .noise import WINDOW_BITS, floor_at, lasting_powers, measure_floors, noise_floors, window_powers
from .search import SAME_FREQUENCY, SYNC_MIDDLE, TILE_BITS, Spread, find_peaks
from .sightings import Sighting, sight

_MOST_PASSES = 12
_LEAST_CLARITY = 30.0  # of a header's copies together; noise that passes the CRC by chance has about this much
_SAME_FRAME = 0.5  # OBWs within which two equal headers belong to one frame
_SPUR = 0.15  # a frame's sidelobes, and the spurs that radios add to it, have less than this share of its amplitude
_SPUR_REACH = 3  # bits by which a sidelobe can lie from its frame


def raise_if_stopped(stop: Event) -> None:
    """End a thread whose result nobody waits for any more. Only the main thread hears of an interrupt."""
    if stop.is_set():
        raise CancelledError


class _HeaderPlace(NamedTuple):
    """Where a frame has, or could have, a copy of its header."""

    frame: Frame
    row: int
    frequency: float


class BankReceiver:
    """Decodes the frames in a bank of channels. With `cancel`, it subtracts them from the bank as it goes."""

    def __init__(self, bank: Array, sync_word: int, cancel: bool, spread: Spread, stop: Event) -> None:
        self._bank = bank
        self._floors = remove_carriers(bank)
        self._sync_word = sync_word
        self._cancel = cancel
        self._spread = spread
        self._stop = stop
        self._reader = HeaderReader(sync_word)
        self._frames: list[Frame] = []  # those with a header, whether or not their payload was decoded
        self._headers_at: dict[int, list[_HeaderPlace]] = defaultdict(list)  # by the bit near which they start
        self._replicas: dict[Frame, Replica] = {}
        tiles = bank.shape[1] // (PER_BIT * TILE_BITS) + 1
        self._changed_at = np.zeros((len(bank), tiles), np.int64)  # by channel and tile
        self._visited_at: dict[Frame, int] = {}

    def run(self, until: float = math.inf) -> list[Frame]:
        """Decode the frames whose payloads start before this time, and later ones as far as they stand in the way."""
        tile_starts = np.arange(self._changed_at.shape[1]) * TILE_BITS
        is_wanted = tile_starts < until + MOST_HEADERS * HEADER_BITS
        searched_at = np.full_like(self._changed_at, -1)
        for _ in range(_MOST_PASSES):
            has_failures = any(frame.payload is None and frame.payload_start < until for frame in self._frames)
            if self._cancel and has_failures:
                is_wanted[:] = True
            tiles = is_wanted & (self._changed_at > searched_at)
            if not tiles.any():
                break
            cancelled_before = self._cancelled
            searched_at[tiles] = cancelled_before
            self._search(tiles)
            if self._cancelled > cancelled_before:
                self._revisit()
        return [frame for frame in self._frames if not self._is_spur(frame)]

    def snrs_db(self, frames: list[Frame]) -> Iterator[float]:
        """Each frame against the noise of its own time, since a radio's gain can change during a recording."""
        powers = window_powers(self._bank)

        @cache
        def floors_during(first_window: int, end_window: int) -> Array:
            return noise_floors(lasting_powers(powers[:, :, first_window:end_window]))

        for frame in frames:
            windows = frame.hops["start"] // WINDOW_BITS
            floors = floors_during(max(int(windows[0]), 0), int(windows[-1]) + 2)
            by_hop = [floor_at(self._bank, floors, frequency) for frequency in frame.hops["frequency"]]
            yield 10 * math.log10(frame.amplitude**2 / statistics.median(by_hop))

    @property
    def _cancelled(self) -> int:
        return len(self._replicas)

    def _search(self, tiles: Array) -> None:
        """Take up the frames whose headers lie in these tiles: first from single copies, and then from pairs."""
        peaks = find_peaks(self._bank, self._floors, self._reader.sync, tiles, self._spread)
        unread = []
        for time, frequency, _, _ in peaks.tolist():
            if self._is_known(time - SYNC_MIDDLE, frequency):
                continue
            seen = sight(self._bank, self._floors, time, frequency, self._reader.known)
            if seen is None:
                continue
            reading = self._reader.read(seen)
            if reading is None or not self._admit(reading):
                unread.append(seen)
        self._read_pairs(unread)

    def _read_pairs(self, sightings: list[Sighting]) -> None:
        def is_new(seen: Sighting) -> bool:
            return not self._is_known(seen.start, seen.frequency)

        for pair in pairs([seen for seen in sightings if is_new(seen)]):
            if is_new(pair.first) and is_new(pair.second):  # an earlier pair may have explained either
                reading = self._reader.read_pair(pair)
                if reading is not None:
                    self._admit(reading)

    def _headers_near(self, start: float) -> list[_HeaderPlace]:
        return self._headers_at.get(round(start), [])

    def _is_known(self, start: float, frequency: float) -> bool:
        """Whether a frame that has been taken up has a header at this place."""
        raise_if_stopped(self._stop)
        return any(
            abs(place.frequency - frequency) < SAME_FREQUENCY and place.row >= place.frame.first_hop
            for place in self._headers_near(start)
        )

    def _admit(self, reading: Reading) -> bool:
        """Take up the frame behind a header. Say whether the header was real."""
        for place in self._headers_near(reading.start):
            if place.frame.has_header(reading.header) and abs(place.frequency - reading.frequency) < _SAME_FRAME:
                return True
        frame = Frame(reading, self._sync_word)
        frame.lock(self._bank, self._floors)
        if frame.clarity.sum() < _LEAST_CLARITY:
            return False
        self._remember(frame)
        self._read(frame)
        return frame.payload is not None or frame.headers_seen > 1

    def _remember(self, frame: Frame) -> None:
        self._frames.append(frame)
        headers = frame.hops[["start", "frequency"]][:MOST_HEADERS]
        for row, (start, frequency) in enumerate(headers.tolist()):
            for bit in range(round(start) - 1, round(start) + 2):
                self._headers_at[bit].append(_HeaderPlace(frame, row, frequency))

    def _read(self, frame: Frame) -> None:
        """Try to decode a frame's payload, and then to cancel it."""
        if frame.read_payload(self._bank, self._floors):
            frame.lock(self._bank, self._floors)
            if self._cancel:
                self._replicas[frame] = subtract(self._bank, self._floors, frame)
                _mark_changed(self._changed_at, frame.sent_hops, self._cancelled)
        self._visited_at[frame] = self._cancelled

    def _revisit(self) -> None:
        """Fit the cancelled frames afresh, and try the failed ones again, if others have been taken off them since."""
        self._floors[:] = np.minimum(self._floors, measure_floors(self._bank))
        for frame in sorted(self._frames, key=lambda frame: (frame.payload is None, -frame.amplitude)):
            raise_if_stopped(self._stop)
            if _last_change(self._changed_at, frame.sent_hops) <= self._visited_at[frame]:
                continue
            if frame.payload is None:
                frame.lock(self._bank, self._floors)
                self._read(frame)
            else:
                put_back(self._bank, self._replicas[frame])
                frame.lock(self._bank, self._floors)
                self._replicas[frame] = subtract(self._bank, self._floors, frame)
                self._visited_at[frame] = self._cancelled

    def _is_spur(self, frame: Frame) -> bool:
        """Whether the frame is only a faint image of another that was sent at the same time."""
        last_header = round(frame.hops["start"][MOST_HEADERS - 1])
        for start in range(last_header - _SPUR_REACH, last_header + _SPUR_REACH + 1):
            for place in self._headers_near(start):
                other = place.frame
                is_twin = other.has_header(frame.header) and frame.payload in (None, other.payload)
                if is_twin and frame.amplitude < _SPUR * other.amplitude:
                    return True
        return False


@kernel
def _mark_changed(changed_at: Array, hops: Array, now: int) -> None:
    """Note that the tiles near these hops have changed."""
    for hop in hops:
        for channel in _channels_near(changed_at, hop):
            for tile in _tiles_near(changed_at, hop):
                changed_at[channel, tile] = now


@kernel
def _last_change(changed_at: Array, hops: Array) -> int:
    """When any tile near these hops last changed."""
    latest = 0
    for hop in hops:
        for channel in _channels_near(changed_at, hop):
            for tile in _tiles_near(changed_at, hop):
                latest = max(latest, changed_at[channel, tile])
    return latest


@inline
def _channels_near(changed_at: Array, hop: Any) -> range:
    """The channels in which a header could overlap this hop."""
    first = channel_of(changed_at, hop["frequency"] - 1)
    last = channel_of(changed_at, hop["frequency"] + 1)
    return range(max(first, 0), min(last + 1, len(changed_at)))


@inline
def _tiles_near(changed_at: Array, hop: Any) -> range:
    """The tiles that could hold the middle of a header which overlaps this hop."""
    first = int((hop["start"] - HEADER_BITS / 2) // TILE_BITS)
    last = int((hop["start"] + hop["bits"] + HEADER_BITS / 2) // TILE_BITS)
    return range(max(first, 0), min(last + 1, changed_at.shape[1]))
