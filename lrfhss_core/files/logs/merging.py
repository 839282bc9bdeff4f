"""Reports of uplinks, given their device's name, and merged where they tell of the same frame."""

import math
from bisect import bisect
from collections import defaultdict
from dataclasses import replace
from typing import Any

from .uplink import Uplink

_SAME_FRAME_S = 2  # a device waits longer than this for a downlink before it repeats a frame
_SENT_COUNTS = 2**16  # a frame carries only the low 16 bits of its counter


def merge_reports(uplinks: list[Uplink]) -> list[Uplink]:
    """One uplink for each frame, in order of time, with the signal of the gateway that heard it best."""
    uplinks = sorted(uplinks, key=lambda uplink: uplink.time_s)
    _name_devices(uplinks)
    frames: list[Uplink] = []
    latest: dict[Any, int] = {}  # the place of the last frame with each key
    for uplink in uplinks:
        key = _frame_key(uplink)
        place = latest.get(key) if key else None
        if place is not None and uplink.time_s - frames[place].time_s < _SAME_FRAME_S:
            frames[place] = _merged(frames[place], uplink)
        else:
            latest[key] = len(frames)
            frames.append(uplink)
    return frames


def _frame_key(uplink: Uplink) -> tuple[Any, int, bool] | None:
    """What the reports of one frame have in common, or None if nothing tells this frame from others."""
    is_numbered = uplink.device and uplink.counter is not None
    sender = uplink.device if is_numbered else uplink.content
    if not sender:
        return None
    return sender, (uplink.counter or 0) % _SENT_COUNTS, uplink.lr_fhss is None


def _merged(first: Uplink, later: Uplink) -> Uplink:
    loudest = later if later.rssi_dbm > first.rssi_dbm or math.isnan(first.rssi_dbm) else first
    fullest = later if later.whole and not first.whole else first
    return replace(
        fullest,
        time_s=first.time_s,
        gateways=first.gateways | later.gateways,
        rssi_dbm=loudest.rssi_dbm,
        snr_db=loudest.snr_db,
        offset_hz=loudest.offset_hz,
        drift_hz=loudest.drift_hz,
    )


def _name_devices(uplinks: list[Uplink]) -> None:
    """A gateway knows only an address and 16 bits of a counter. The nearest report of a server gives the rest."""
    _add_applications(uplinks)
    named = defaultdict(list)
    for uplink in uplinks:
        if uplink.device and uplink.address and uplink.counter is not None:
            named[uplink.address].append(uplink)
    for uplink in uplinks:
        if uplink.device:
            continue
        if uplink.address and uplink.address in named:
            _take_name(uplink, named[uplink.address])
        else:
            uplink.device = uplink.address


def _add_applications(uplinks: list[Uplink]) -> None:
    """Put the application before a device's name where several applications use that name."""
    applications = defaultdict(set)
    for uplink in uplinks:
        if uplink.application is not None:
            applications[uplink.device].add(uplink.application)
    for uplink in uplinks:
        if uplink.application and len(applications[uplink.device]) > 1:
            uplink.device = f"{uplink.application}/{uplink.device}"


def _take_name(uplink: Uplink, reports: list[Uplink]) -> None:
    """Devices can share an address, so the counter decides among the server's reports of about that time."""
    place = bisect(reports, uplink.time_s, key=lambda report: report.time_s)
    near = reports[max(0, place - 2) : place + 2]
    nearest = min(near, key=lambda report: abs(_counts_ahead(uplink, report)))
    whole_counter = (nearest.counter or 0) + _counts_ahead(uplink, nearest)
    uplink.device = nearest.device
    uplink.counter = max(uplink.counter or 0, whole_counter)


def _counts_ahead(uplink: Uplink, other: Uplink) -> int:
    """How far one counter is ahead of another, or behind it, going by their low 16 bits."""
    difference = (uplink.counter or 0) - (other.counter or 0)
    half = _SENT_COUNTS // 2
    return (difference + half) % _SENT_COUNTS - half
