"""What each device's frame counter tells of the frames that a log lacks."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from .uplink import Uplink

_LARGEST_GAP = 16_384  # LoRaWAN 1.0's MAX_FCNT_GAP
_LATE_S = 60  # how long after a later frame an earlier one may still be reported
_SPARE_COUNTS = 16  # how far a counter may step in no time


class Count(NamedTuple):
    """An LR-FHSS uplink's place in its device's count. `lost` and `other_uplinks` are since the last such uplink."""

    session: int = 0
    repeat: bool = False
    lost: int = 0
    other_uplinks: int = 0


class _Position(NamedTuple):
    session: int  # the number of resets so far
    value: int  # the counter as if it never rolled over


def count_frames(uplinks: list[Uplink]) -> list[Count]:
    """The count of each uplink. They come in order of time, and on all modulations."""
    by_device = defaultdict(list)
    for row, uplink in enumerate(uplinks):
        if uplink.device is not None and uplink.counter is not None:
            by_device[uplink.device].append(row)

    counts = [Count()] * len(uplinks)
    for rows in by_device.values():
        positions = list(_positions([uplinks[row] for row in rows]))
        heard = sorted(set(positions))
        last = None
        for position, row in sorted(zip(positions, rows, strict=True)):
            if uplinks[row].lr_fhss is not None:
                counts[row] = _count_since(last, position, heard)
                last = position
    return counts


def _count_since(last: _Position | None, position: _Position, heard: list[_Position]) -> Count:
    if last is None or last.session != position.session:
        return Count(position.session)
    if last == position:
        return Count(position.session, repeat=True)
    between = position.value - last.value - 1
    heard_between = bisect_left(heard, position) - bisect_left(heard, last) - 1
    return Count(position.session, lost=between - heard_between, other_uplinks=heard_between)


def _positions(uplinks: list[Uplink]) -> Iterator[_Position]:
    """The position of each of one device's uplinks."""
    pace_s = _usual_pace_s(uplinks)
    resets = 0
    session = _Session(uplinks[0])
    for uplink in uplinks:
        value = session.value_of(uplink, pace_s)
        if value is None:
            resets += 1
            session = _Session(uplink)
            value = session.first_value
        session.add(uplink, value)
        yield _Position(resets, value)


def _usual_pace_s(uplinks: list[Uplink]) -> float:
    """The median time for one step of the counter, but at least a second."""
    paces_s = []
    for earlier, later in pairwise(uplinks):
        steps = (later.counter or 0) - (earlier.counter or 0)
        if steps > 0:
            paces_s.append((later.time_s - earlier.time_s) / steps)
    return max(median(paces_s), 1) if paces_s else math.inf


class _Session:
    """A device's count from one reset to the next."""

    def __init__(self, first: Uplink) -> None:
        self.first_value = first.counter or 0
        self.top = first  # the uplink with the highest value so far
        self.top_value = self.first_value
        self.contents = {self.first_value: first.content}

    def add(self, uplink: Uplink, value: int) -> None:
        self.contents[value] = uplink.content
        if value >= self.top_value:
            self.top = uplink
            self.top_value = value

    def value_of(self, uplink: Uplink, pace_s: float) -> int | None:
        """The uplink's value in this session, or None if it starts a new one."""
        if uplink.address != self.top.address:
            return None
        counter = uplink.counter or 0
        top_counter = self.top.counter or 0
        modulus = 2**16 if max(counter, top_counter) < 2**16 else 2**32
        waited_s = uplink.time_s - self.top.time_s

        ahead = (counter - top_counter) % modulus
        if ahead and _can_advance(ahead, counter > top_counter, waited_s, pace_s):
            return self.top_value + ahead

        behind = (top_counter - counter) % modulus
        value = self.top_value - behind
        is_late = waited_s < _LATE_S and counter > 0 and value >= self.first_value
        is_same_frame = self.contents.get(value) in (None, uplink.content)
        if (is_late or not behind) and is_same_frame:
            return value
        return None


def _can_advance(steps: int, has_risen: bool, waited_s: float, pace_s: float) -> bool:
    """Whether the device can have sent so many frames. If not, the counter was reset or is another device's."""
    at_usual_pace = steps <= _SPARE_COUNTS + 4 * waited_s / pace_s
    if not has_risen:  # so it would have rolled over
        return at_usual_pace and steps <= _LARGEST_GAP
    at_top_speed = steps <= _SPARE_COUNTS + 2 * waited_s  # no device sends twice a second
    return at_usual_pace or (at_top_speed and steps <= _LARGEST_GAP)
