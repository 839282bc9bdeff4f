"""A satellite as seen from a site: its direction and range at any time, and when it rises and sets.

`earth` defines a site, and `tracks` a track. A cubic through two rows of a track gives the time between them, to about
a metre in low orbit. An *aim* is the point at which the axis of a satellite's antenna points. `least_sine` is the sine
of the least elevation at which a satellite counts as in view.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.propagation import LIGHT_KM_S
from ..frames import BIT_S
from .earth import CENTRE, POLE_KM
from .tracks import LEAD_STEPS, STEP_S

EDGE_S = 5e-4  # rises and sets are found to this
RISE, SET = 0, 1  # the columns of a table of passes
_GOLDEN = (math.sqrt(5) - 1) / 2


class Sky(NamedTuple):
    """The satellites of a run."""

    tracks: Array
    aims: Array
    reaches: Array  # see `reaches`
    least_sine: float


def reaches(tracks: Array, min_elevation_deg: float) -> Array:
    """For each satellite, a distance beyond which a site cannot see it, even within one step of its track."""
    radius = np.array([np.linalg.norm(track[:, :3], axis=1).max() + 10 for track in tracks])
    speed = np.array([np.linalg.norm(track[:, 3:], axis=1).max() for track in tracks])
    elevation = math.radians(min_elevation_deg - 0.2)  # the vertical misses the Earth's centre by up to this
    slant = np.sqrt(radius**2 - (POLE_KM * math.cos(elevation)) ** 2) - POLE_KM * math.sin(elevation)
    return slant + 1.01 * speed * STEP_S


@inline
def time_of_row(row: int) -> float:
    return (row - LEAD_STEPS) * STEP_S


@inline
def _interpolate(track: Array, row: int, axis: int, part: float) -> tuple[float, float]:
    """One coordinate and its rate, this part of the way from a row to the next, by Hermite's cubic."""
    first = track[row, axis]
    change = track[row + 1, axis] - first
    first_slope = STEP_S * track[row, axis + 3]
    last_slope = STEP_S * track[row + 1, axis + 3]
    quadratic = 3 * change - 2 * first_slope - last_slope
    cubic = first_slope + last_slope - 2 * change
    value = first + part * (first_slope + part * (quadratic + part * cubic))
    rate = (first_slope + part * (2 * quadratic + 3 * part * cubic)) * (1 / STEP_S)
    return value, rate


@inline
def _line_of_sight(track: Array, site: Array, time_s: float) -> tuple[float, float, float, float]:
    """The line from site to satellite along the three axes, and its dot product with the velocity."""
    steps = time_s * (1 / STEP_S) + LEAD_STEPS
    row = max(0, min(int(steps), len(track) - 2))
    x, x_rate = _interpolate(track, row, 0, steps - row)
    y, y_rate = _interpolate(track, row, 1, steps - row)
    z, z_rate = _interpolate(track, row, 2, steps - row)
    x -= site[0]
    y -= site[1]
    z -= site[2]
    return x, y, z, x * x_rate + y * y_rate + z * z_rate


@inline
def _length(x: float, y: float, z: float) -> float:
    return math.sqrt(x * x + y * y + z * z)


@inline
def _height_over(site: Array, x: float, y: float, z: float) -> float:
    """How far a line from the site rises above the site's horizon."""
    return x * site[3] + y * site[4] + z * site[5]


@inline
def _within_one(value: float) -> float:
    """Rounding can take a sine or a cosine just past 1."""
    return max(-1.0, min(1.0, value))


@inline
def seen(track: Array, aim: Array, site: Array, time_s: float) -> tuple[float, float, float, float]:
    """A satellite's elevation, its range and how fast that grows, and the site's angle off its antenna's axis."""
    x, y, z, receding = _line_of_sight(track, site, time_s)
    range_km = _length(x, y, z)
    elevation = math.asin(_within_one(_height_over(site, x, y, z) / range_km))
    axis_x = x + site[0] - aim[0]
    axis_y = y + site[1] - aim[1]
    axis_z = z + site[2] - aim[2]
    along_axis = x * axis_x + y * axis_y + z * axis_z
    off_axis = math.acos(_within_one(along_axis / (range_km * _length(axis_x, axis_y, axis_z))))
    return math.degrees(elevation), range_km, receding / range_km, math.degrees(off_axis)


@inline
def _clearance(track: Array, site: Array, time_s: float, least_sine: float) -> float:
    """A smooth measure that is positive just when the satellite is in view."""
    x, y, z, _ = _line_of_sight(track, site, time_s)
    return _height_over(site, x, y, z) - least_sine * _length(x, y, z)


@inline
def _clearance_at_row(track: Array, site: Array, row: int, least_sine: float) -> float:
    x = track[row, 0] - site[0]
    y = track[row, 1] - site[1]
    z = track[row, 2] - site[2]
    return _height_over(site, x, y, z) - least_sine * _length(x, y, z)


@inline
def is_within(point: Array, site: Array, distance: float) -> bool:
    return (point[0] - site[0]) ** 2 + (point[1] - site[1]) ** 2 + (point[2] - site[2]) ** 2 < distance**2


@inline
def _crossing(
    track: Array, site: Array, least_sine: float, older: tuple[float, float], newer: tuple[float, float]
) -> float:
    """When the clearance is 0, by Anderson and Björck's method.

    `older` and `newer` are the first two guesses. Each is a time and its clearance, and their signs differ.
    """
    older_s, older_value = older
    newer_s, newer_value = newer
    time_s = newer_s
    for _ in range(60):
        time_s = newer_s - newer_value * (newer_s - older_s) / (newer_value - older_value)
        if abs(time_s - newer_s) < EDGE_S / 4 and abs(newer_value) < 1e-4:
            break
        value = _clearance(track, site, time_s, least_sine)
        if (value > 0) != (newer_value > 0):
            older_s, older_value = newer_s, newer_value
        elif abs(value) < abs(newer_value):
            older_value *= 1 - value / newer_value
        else:
            older_value *= 0.5
        newer_s, newer_value = time_s, value
    return time_s


@inline
def _peak(track: Array, site: Array, least_sine: float, early: float, late: float) -> float:
    """When the clearance is greatest between two times, by golden section."""
    while late - early > 0.01:
        left = late - _GOLDEN * (late - early)
        right = early + _GOLDEN * (late - early)
        if _clearance(track, site, left, least_sine) < _clearance(track, site, right, least_sine):
            early = left
        else:
            late = right
    return (early + late) / 2


@inline
def _may_hide_a_pass(previous: float, current: float, following: float) -> bool:
    """Whether a short pass may lie beside a row that is out of view, going by the clearance at three rows."""
    is_highest = previous <= current <= 0 and current > following
    # The clearance is concave there, which bounds its peak.
    return is_highest and 2 * current > min(previous, following)


@kernel
def find_passes(track: Array, site: Array, least_sine: float, first: int, last: int, passes: Array, count: int) -> int:
    """Add the passes between two rows of the track to the `count` that `passes` has, and give the new count."""
    current = _clearance_at_row(track, site, first, least_sine)
    previous = current
    passes[count, RISE] = time_of_row(first)  # in case a pass is under way
    for row in range(first, last):
        now_s = time_of_row(row)
        next_s = now_s + STEP_S
        following = _clearance_at_row(track, site, row + 1, least_sine)
        if (current > 0) != (following > 0):
            crossing_s = _crossing(track, site, least_sine, (now_s, current), (next_s, following))
            if current > 0:
                passes[count, SET] = crossing_s
                count += 1
            else:
                passes[count, RISE] = crossing_s
        elif _may_hide_a_pass(previous, current, following):
            previous_s = time_of_row(max(first, row - 1))
            peak_s = _peak(track, site, least_sine, previous_s, next_s)
            peak = _clearance(track, site, peak_s, least_sine)
            if peak > 0:
                passes[count, RISE] = _crossing(track, site, least_sine, (previous_s, previous), (peak_s, peak))
                passes[count, SET] = _crossing(track, site, least_sine, (peak_s, peak), (next_s, following))
                count += 1
        previous, current = current, following
    if current > 0:
        passes[count, SET] = time_of_row(last)
        count += 1
    return count


def passes_over(track: Array, site: Array, min_elevation_deg: float) -> Array:
    """The rise and the set of each pass in the whole track."""
    passes = np.empty((len(track), 2))
    least_sine = math.sin(math.radians(min_elevation_deg))
    count = find_passes(track, site, least_sine, 0, len(track) - 1, passes, 0)
    return passes[:count]


@kernel
def find_in_view(
    track: Array, reach: float, least_sine: float, sites: Array, first_frames: Array, starts: Array, found: Array
) -> int:
    """Put in `found` the frames that start in view, and give their number. An unsent frame has a negative start."""
    count = 0
    for device in range(len(sites)):
        for frame in range(first_frames[device], first_frames[device + 1]):
            if starts[frame] < 0:
                continue
            time_s = starts[frame] * BIT_S
            row = int(time_s * (1 / STEP_S)) + LEAD_STEPS
            is_close = is_within(track[row], sites[device], reach)  # a cheap test that rules out most frames
            if is_close and _clearance(track, sites[device], time_s, least_sine) > 0:
                found[count] = frame
                count += 1
    return count


@kernel
def _describe(track: Array, aim: Array, sites: Array, site_of: Array, times_s: Array, found: Array) -> None:
    for i in range(len(times_s)):
        found[0, i], found[1, i], found[2, i], found[3, i] = seen(track, aim, sites[site_of[i]], times_s[i])


class View:
    """A satellite as seen at some times, each from the site that `site_of` names."""

    def __init__(self, track: Array, sites: Array, site_of: Array | int, times_s: Array, aim: Array = CENTRE) -> None:
        found = np.empty((4, len(times_s)))
        _describe(track, aim, sites, np.full(len(times_s), site_of, np.int32), times_s, found)
        self.elevation_deg, self.range_km, self._receding, self.off_axis_deg = found

    def doppler_hz(self, frequency_hz: float) -> Array:
        """The shift, which is positive on approach."""
        return -self._receding * (frequency_hz / LIGHT_KM_S)
