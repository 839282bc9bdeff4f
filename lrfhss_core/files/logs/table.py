"""A log as a table of its LR-FHSS uplinks."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ..._support import checks
from ...frames import CODING_RATES, OBW_HZ, OCW_SIZES, Band, DataRate, as_band
from ...radio.transmitter import time_on_air
from ..text import as_path, decode_log, read_bytes
from .counters import Count, count_frames
from .formats import find_uplinks, first_time_s
from .merging import merge_reports
from .records import Faults, json_records
from .timeline import place_in_time
from .uplink import Uplink

_LIMIT_MIB = 512
_COLUMNS: dict[str, Any] = {
    "time_s": float,
    "device": object,
    "counter": "Int64",
    "data_rate": object,
    "payload_bytes": int,
    "airtime_s": float,
    "frequency_hz": float,
    "rssi_dbm": float,
    "snr_db": float,
    "offset_hz": float,
    "drift_hz_s": float,
    "gateways": int,
    "line": int,
    "session": int,
    "repeat": bool,
    "lost": int,
    "other_uplinks": int,
}
_WRAPPER_DATES = ("time", "timestamp", "@timestamp", "receivedat")
_WIDE_OCW_SIZES = OCW_SIZES[-4:]  # these come with 8 grids or with 52
_FAULTS_SHOWN = 5

# From a report's width, coding rate, grids and size to the frame's data rate and its time on air.
RateOf: TypeAlias = Callable[..., tuple[DataRate, float]]


def read_log(path: str | PathLike[str], *, headers: int | Mapping[str, int] | None = None) -> pd.DataFrame:
    """Read the LR-FHSS uplinks in a log of the Semtech packet forwarder, The Things Stack or ChirpStack.

    A frame that several gateways heard gives one row. A line that cannot be read gives a warning with its number.

    Parameters
    ----------
    path
        A file of up to 512 MiB with JSON records: in an array, one a line, or among a program's other output.
    headers
        The number of headers in a frame, which no log states. Give one number, or a number by coding rate such as
        `{"1/3": 4}`. The default is LoRaWAN's: 3 at rate 1/3, and 2 at the other rates.

    Returns
    -------
    pandas.DataFrame
        One frame a row, in order of time, with the columns that docs/files.md lists. `time_s` is the frame's end,
        and `payload_bytes` counts the whole PHY payload. `attrs` counts what was passed over, as `other_modulations`
        and `failed_crc`, and lists the `broken_lines`.
    """
    rate_of = cache(partial(_rate_and_airtime, _headers_by_rate(headers)))
    path = as_path(path)
    text = decode_log(read_bytes(path, _LIMIT_MIB))
    faults: Faults = {}
    try:
        uplinks = _uplinks(text, rate_of, faults)
        place_in_time(uplinks)
    except RecursionError:
        raise ValueError(f"{path} is not a log: its JSON is nested hundreds of levels deep") from None
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None

    frames = merge_reports([uplink for uplink in uplinks if not uplink.corrupt])
    rows = []
    for frame, count in zip(frames, count_frames(frames), strict=True):
        if frame.lr_fhss:
            rate, airtime_s = rate_of(*frame.lr_fhss, frame.payload_bytes)
            rows.append(_row(frame, rate, airtime_s, count))
    if not rows:
        raise _nothing_found(path, uplinks, frames, faults)
    if faults:
        checks.warn(f"{path} is damaged at {_listed(faults)}. An uplink there is left out, and may count as lost")

    log = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    log.attrs = {
        "other_modulations": len(frames) - len(rows),
        "failed_crc": sum(uplink.corrupt for uplink in uplinks),
        "broken_lines": sorted(faults),
    }
    return log


def _uplinks(text: str, rate_of: RateOf, faults: Faults) -> list[Uplink]:
    """Every report that can be read, in the order of the file."""
    uplinks = []
    rough_time_s = math.nan
    for line, date_of_line, record in json_records(text, faults):
        logged_s = first_time_s(*map(record.get, _WRAPPER_DATES), date_of_line)
        status = record["stat"] if isinstance(record.get("stat"), dict) else {}
        rough_time_s = first_time_s(logged_s, status.get("time"), rough_time_s)

        inner_faults: Faults = {}  # of JSON inside a string, whose lines are not the file's
        readers = list(find_uplinks(record, {}, inner_faults))
        if len(readers) > 1 and "rxpk" not in record:  # the date of an export is no frame's
            logged_s = math.nan
        for read in readers:
            try:
                uplink = read()
                if uplink.lr_fhss and not uplink.corrupt:
                    rate_of(*uplink.lr_fhss, uplink.payload_bytes)  # so that a bad rate or size costs only its line
            except KeyError as error:
                faults.setdefault(line, f"the uplink has no {error}")
            except (ValueError, TypeError, AttributeError, OverflowError) as error:
                faults.setdefault(line, str(error))
            else:
                uplink.line = line
                uplink.logged_s = logged_s
                uplink.rough_time_s = rough_time_s
                uplinks.append(uplink)
        for cause in inner_faults.values():
            faults.setdefault(line, cause)
    return uplinks


def _headers_by_rate(headers: int | Mapping[str, int] | None) -> dict[str, int]:
    by_rate = dict.fromkeys(CODING_RATES, 2) | {"1/3": 3}
    if headers is None:
        return by_rate
    if not isinstance(headers, Mapping):
        headers = dict.fromkeys(CODING_RATES, headers)
    for coding_rate, count in headers.items():
        count = checks.integer("headers", count, 1, 4)
        by_rate[_in_lowest_terms(coding_rate)] = count
    return by_rate


def _in_lowest_terms(coding_rate: Any) -> str:
    """A coding rate in any spelling, such as "2/6" or "CR_2_6", as "1/3"."""
    return DataRate("EU137", coding_rate, 0).coding_rate


def _rate_and_airtime(
    headers: dict[str, int], width: Any, coding_rate: Any, grids: Any, size: Any
) -> tuple[DataRate, float]:
    rate = DataRate(_band(width, grids), coding_rate, headers[_in_lowest_terms(coding_rate)])
    return rate, time_on_air(size, rate)


def _band(width: Any, grids: Any) -> Band:
    """The packet forwarder names a width as "M0CW137", and servers give it in hertz."""
    named = re.fullmatch(r"M0CW(\d+)", str(width))
    width_hz = 1000 * int(named[1]) if named else float(width)
    for obws in _WIDE_OCW_SIZES:
        if abs(obws * OBW_HZ - width_hz) < 1000 and grids in (8, 52):
            return Band(obws, grids)
    return as_band(width)


def _row(frame: Uplink, rate: DataRate, airtime_s: float, count: Count) -> tuple[Any, ...]:
    """The frame's values, in the order of the columns."""
    return (
        frame.time_s,
        frame.device,
        frame.counter,
        rate,
        frame.payload_bytes,
        airtime_s,
        frame.frequency_hz,
        frame.rssi_dbm,
        frame.snr_db,
        frame.offset_hz,
        frame.drift_hz / airtime_s,
        max(1, len(frame.gateways)),
        frame.line,
        *count,
    )


def _listed(faults: Faults) -> str:
    shown = [f"line {line}: {faults[line]:.200}" for line in sorted(faults)[:_FAULTS_SHOWN]]
    if len(faults) > _FAULTS_SHOWN:
        shown.append(f"and {len(faults) - _FAULTS_SHOWN} more")
    return "; ".join(shown)


def _nothing_found(path: Path, uplinks: list[Uplink], frames: list[Uplink], faults: Faults) -> ValueError:
    if uplinks:
        return ValueError(f"{path} has no LR-FHSS uplink, and {len(frames)} on other modulations. {_listed(faults)}")
    advice = "It should be JSON from a packet forwarder, The Things Stack or ChirpStack"
    return ValueError(f"{path} has no uplink. {_listed(faults) or advice}")
