"""Reports of uplinks, put on one clock."""

import math
from collections import defaultdict
from itertools import pairwise

from .uplink import Uplink

_TURN_S = 2**32 / 1e6  # after which a gateway's counter starts again: 71.6 minutes
_OUT_OF_ORDER_S = 10  # how far a report may lag the next frame's
_ROUGH_S = 120  # how old a status report may be
_YEAR_S = 365 * 86_400


def place_in_time(uplinks: list[Uplink]) -> None:
    """Give a time to each uplink that has no date: by its gateway's counter, its wrapper's date or its neighbours."""
    _forget_lone_dates(uplinks)
    clocks = _by_clock(uplinks)
    for uplink in uplinks:
        if not _has_time(uplink) and (math.isnan(uplink.tmst) or len(clocks) > 1):
            uplink.time_s = uplink.logged_s

    dated = any(map(_has_time, uplinks))
    if len(clocks) == 1 and not dated:
        _start_clock(clocks[0])
    for counted in clocks:
        _follow_counter(counted)

    heard = [uplink for uplink in uplinks if not uplink.corrupt]
    for place, uplink in enumerate(heard):
        if not _has_time(uplink) and dated and len(heard) > 2:  # leaving it out would count it as lost
            uplink.time_s = _time_by_neighbours(heard, place)
        if not _has_time(uplink):
            raise _no_time(uplink, len(clocks))


def _has_time(uplink: Uplink) -> bool:
    return not math.isnan(uplink.time_s)


def _forget_lone_dates(uplinks: list[Uplink]) -> None:
    """A date that is a year from all others is wrong, unless all dates are that far apart."""
    dates = sorted(uplink.time_s for uplink in uplinks if _has_time(uplink))
    padded = [-math.inf, *dates, math.inf]
    lone = set()
    for before, date, after in zip(padded, dates, padded[2:], strict=False):
        if date - before > _YEAR_S and after - date > _YEAR_S:
            lone.add(date)
    if len(lone) == len(dates):
        return
    for uplink in uplinks:
        if uplink.time_s in lone:
            uplink.time_s = uplink.logged_s = uplink.rough_time_s = math.nan


def _by_clock(uplinks: list[Uplink]) -> list[list[Uplink]]:
    """For each gateway, the uplinks that its counter has stamped."""
    clocks = defaultdict(list)
    for uplink in uplinks:
        if not math.isnan(uplink.tmst):
            clocks[uplink.clock].append(uplink)
    return list(clocks.values())


def _start_clock(counted: list[Uplink]) -> None:
    """Give one uplink a time, for the others to follow: a status report's date, or else the counter's own value."""
    for uplink in counted:
        if not math.isnan(uplink.rough_time_s):
            uplink.time_s = uplink.rough_time_s
            return
    counted[0].time_s = counted[0].tmst / 1e6


def _follow_counter(counted: list[Uplink]) -> None:
    """Carry the known times forwards along one gateway's counter, and then backwards."""
    for earlier, later in pairwise(counted):
        if not _has_time(later):
            later.time_s = earlier.time_s + _step_s(earlier, later)
    for later, earlier in pairwise(reversed(counted)):
        if not _has_time(earlier):
            earlier.time_s = later.time_s - _step_s(earlier, later)


def _step_s(earlier: Uplink, later: Uplink) -> float:
    """The seconds from one report to the next, or NaN if the gateway may have restarted."""
    counted_s = (later.tmst - earlier.tmst) / 1e6
    step_s = (counted_s + _OUT_OF_ORDER_S) % _TURN_S - _OUT_OF_ORDER_S
    rough_s = later.rough_time_s - earlier.rough_time_s
    if math.isnan(rough_s) or rough_s == 0:
        return step_s if step_s < _TURN_S / 2 else math.nan
    whole_turns = round((rough_s - step_s) / _TURN_S)
    step_s += _TURN_S * whole_turns
    return step_s if abs(step_s - rough_s) < _ROUGH_S else rough_s


def _time_by_neighbours(uplinks: list[Uplink], place: int) -> float:
    """The time on the straight line through the two nearest uplinks."""
    if place == 0:
        one, other = 1, 2
    elif place == len(uplinks) - 1:
        one = place - 1
        other = place - 2
    else:
        one = place - 1
        other = place + 1
    apart_s = uplinks[other].time_s - uplinks[one].time_s
    return uplinks[one].time_s + apart_s * (place - one) / (other - one)


def _no_time(uplink: Uplink, clocks: int) -> ValueError:
    if math.isnan(uplink.tmst):
        cause = "it has no tmst"
    elif clocks > 1:
        cause = "the log has several gateways, whose counters differ"
    else:
        cause = "tmst jumps"
    advice = "Log the dates too, or split the file by gateway and at each restart or long silence"
    return ValueError(f"line {uplink.line}: this uplink has no time, since it has no date and {cause}. {advice}")
