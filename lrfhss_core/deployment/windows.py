"""A device's *windows*: the spells in which it may start frames, because a satellite is likely to hear them.

They are found in three steps, each of which fills in a table of `Scratch`::

    tracks -> approaches (shared by neighbours) -> passes (of one device) -> windows (with the chance that it asks for)
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline
from .chances import SURE, Outlook, chance_at_satellite
from .sight import RISE, SET, Sky, find_passes, is_within, seen, time_of_row

NEAR_KM = 400.0  # devices within this of one another share their approaches
OPENS, CLOSES = 0, 1  # the columns of the windows
_SATELLITE, _FIRST_ROW, _LAST_ROW = 0, 1, 2  # the columns of the approaches
_PARTS = 32  # a pass is cut into so many, and those that are good at both ends make its windows
_NONE = -1


class Scratch(NamedTuple):
    """The tables that the search fills in, which serve one device after another."""

    approaches: Array  # a row for each time that a satellite comes close
    open_approach: Array  # by satellite: the approach that is under way
    passes: Array
    passed_by: Array  # each pass's satellite
    windows: Array


class PassSearch(NamedTuple):
    """How far the search for a device's passes has come."""

    approaches: int  # that have been searched
    passes: int  # that have been found
    best_chance: float


def scratch_for(sky: Sky) -> Scratch:
    satellites, rows, _ = sky.tracks.shape
    most = satellites * rows // 2 + 1
    return Scratch(
        approaches=np.empty((most, 3), np.int64),
        open_approach=np.empty(satellites, np.int64),
        passes=np.empty((most, 2)),
        passed_by=np.empty(most, np.int64),
        windows=np.empty((most, 2)),
    )


@inline
def find_approaches(sky: Sky, site: Array, scratch: Scratch) -> int:
    """Fill in the approaches in order of time, and give their number. Outside them no nearby device has a pass."""
    count = 0
    for satellite in range(len(sky.tracks)):
        scratch.open_approach[satellite] = _NONE
    for row in range(sky.tracks.shape[1]):
        for satellite in range(len(sky.tracks)):
            if not is_within(sky.tracks[satellite, row], site, sky.reaches[satellite] + NEAR_KM):
                scratch.open_approach[satellite] = _NONE
                continue
            if scratch.open_approach[satellite] == _NONE:
                scratch.open_approach[satellite] = count
                scratch.approaches[count, _SATELLITE] = satellite
                scratch.approaches[count, _FIRST_ROW] = row
                count += 1
            scratch.approaches[scratch.open_approach[satellite], _LAST_ROW] = row
    return count


@inline
def add_passes(
    sky: Sky, outlook: Outlook, site: Array, scratch: Scratch, approaches: int, until_s: float, search: PassSearch
) -> PassSearch:
    """Carry a search on through the approaches that begin before a time."""
    approach, count, best_chance = search
    while approach < approaches and time_of_row(scratch.approaches[approach, _FIRST_ROW]) < until_s:
        satellite = scratch.approaches[approach, _SATELLITE]
        first_row = scratch.approaches[approach, _FIRST_ROW]
        last_row = scratch.approaches[approach, _LAST_ROW]
        new_count = find_passes(sky.tracks[satellite], site, sky.least_sine, first_row, last_row, scratch.passes, count)
        for each_pass in range(count, new_count):
            scratch.passed_by[each_pass] = satellite
            if best_chance * best_chance < SURE:  # beyond that, a better chance changes nothing
                for part in range(0, _PARTS, _PARTS // 4):
                    best_chance = max(best_chance, _chance(sky, outlook, site, scratch, each_pass, part))
        count = new_count
        approach += 1
    return PassSearch(approach, count, best_chance)


@inline
def find_windows(sky: Sky, outlook: Outlook, site: Array, scratch: Scratch, passes: int, needed: float) -> int:
    """Fill in the spells of the passes that have the needed chance, in order of time, and give their number."""
    count = 0
    for each_pass in range(passes):
        is_settled = outlook.settled[scratch.passed_by[each_pass]] >= 0
        step = _PARTS if is_settled else 1
        was_good = False
        for part in range(0, _PARTS + 1, step):
            is_good = _chance(sky, outlook, site, scratch, each_pass, part) >= needed
            if is_good and not was_good:
                scratch.windows[count, OPENS] = _time_of_part(scratch, each_pass, part)
                count += 1
            if is_good:
                scratch.windows[count - 1, CLOSES] = _time_of_part(scratch, each_pass, part)
            was_good = is_good
    _sort(scratch.windows, count)
    return count


@inline
def _time_of_part(scratch: Scratch, each_pass: int, part: int) -> float:
    rise_s = scratch.passes[each_pass, RISE]
    set_s = scratch.passes[each_pass, SET]
    return rise_s + (set_s - rise_s) * part / _PARTS


@inline
def _chance(sky: Sky, outlook: Outlook, site: Array, scratch: Scratch, each_pass: int, part: int) -> float:
    """The chance at the moment when a part of a pass begins."""
    satellite = scratch.passed_by[each_pass]
    if outlook.settled[satellite] >= 0:
        return outlook.settled[satellite]
    time_s = _time_of_part(scratch, each_pass, part)
    elevation_deg, range_km, _, off_axis_deg = seen(sky.tracks[satellite], sky.aims[satellite], site, time_s)
    return chance_at_satellite(outlook, elevation_deg, range_km, off_axis_deg)


@inline
def _sort(windows: Array, count: int) -> None:
    """Sort by insertion, since the windows come nearly in order."""
    for window in range(1, count):
        opens_s = windows[window, OPENS]
        closes_s = windows[window, CLOSES]
        place = window
        while place > 0 and windows[place - 1, OPENS] > opens_s:
            windows[place, OPENS] = windows[place - 1, OPENS]
            windows[place, CLOSES] = windows[place - 1, CLOSES]
            place -= 1
        windows[place, OPENS] = opens_s
        windows[place, CLOSES] = closes_s
