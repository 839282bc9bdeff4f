"""Reports of uplinks, put on one clock and merged where they tell of the same frame."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

from .formats import Uplink

_TURN_S = 2**32 / 1e6  # after which a gateway's counter starts again: 71.6 minutes
_OUT_OF_ORDER_S = 10  # how far a report may lag the next frame's
_ROUGH_S = 120  # how old a status report may be
_SAME_FRAME_S = 2  # a device waits longer than this for a downlink before it repeats a frame


def place_in_time(uplinks: list[Uplink]) -> list[int]:
    """Give a time to each uplink that has only its gateway's counter. Returns the lines where that is in doubt."""
    counted = [uplink for uplink in uplinks if not math.isnan(uplink.tmst)]
    if not counted:
        return []
    anchor = next((i for i, uplink in enumerate(counted) if not math.isnan(uplink.time_s)), 0)
    if math.isnan(counted[anchor].time_s):
        if any(not math.isnan(uplink.time_s) for uplink in uplinks):
            raise ValueError(f"line {counted[0].line}: this uplink has only a tmst, which no date in the log goes with")
        counted[0].time_s = counted[0].tmst / 1e6
    doubts = []
    for direction, outwards in ((-1, counted[anchor::-1]), (1, counted[anchor:])):
        for known, unknown in pairwise(outwards):
            if math.isnan(unknown.time_s):
                step, sure = _step(*(known, unknown)[::direction])
                unknown.time_s = known.time_s + direction * step
                doubts += [] if sure else [unknown.line]
    return doubts


def _step(before: Uplink, after: Uplink) -> tuple[float, bool]:
    """The seconds from one report to the next, and whether they are sure."""
    step = ((after.tmst - before.tmst) / 1e6 + _OUT_OF_ORDER_S) % _TURN_S - _OUT_OF_ORDER_S
    rough = after.rough_time_s - before.rough_time_s
    if not rough > 0:
        return step, step < _TURN_S / 2
    step += _TURN_S * round((rough - step) / _TURN_S)
    return (step, True) if abs(step - rough) < _ROUGH_S else (rough, False)


def merge_reports(uplinks: list[Uplink]) -> list[Uplink]:
    """One uplink for each frame, in order of time, with the signal of the gateway that heard it best."""
    frames: list[Uplink] = []
    latest: dict[Any, int] = {}
    for uplink in sorted(uplinks, key=lambda uplink: uplink.time_s):
        sender = (uplink.counter is not None and (uplink.address or uplink.device)) or uplink.content
        key = sender, (uplink.counter or 0) % 2**16, uplink.lr_fhss is None
        if sender and key in latest and uplink.time_s - (first := frames[latest[key]]).time_s < _SAME_FRAME_S:
            best = uplink if uplink.rssi_dbm > first.rssi_dbm or math.isnan(first.rssi_dbm) else first
            signal = {name: getattr(best, name) for name in ("rssi_dbm", "snr_db", "offset_hz", "drift_hz")}
            frames[latest[key]] = replace(first, gateways=first.gateways | uplink.gateways, **signal)
        else:
            latest[key] = len(frames)
            frames.append(uplink)
    return frames
