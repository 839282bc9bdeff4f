"""A log as a table of its LR-FHSS uplinks, the load and the losses in it, and its frames as traffic to replay."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..._support import checks
from ..._support.intervals import clopper_pearson
from ..._support.randomness import Streams
from ...frames import CODING_RATES, OBW_HZ, OCW_SIZES, Band, DataRate, as_band
from ...radio.transmitter import time_on_air
from ..text import as_path, decode_log, read_bytes
from .formats import Uplink, find_uplinks, json_records, seconds
from .timeline import Count, count_frames, merge_reports, place_in_time

_LIMIT_MIB = 512
_COLUMNS = {
    "time_s": float, "device": object, "counter": "Int64", "data_rate": object, "payload_bytes": int,
    "airtime_s": float, "frequency_hz": float, "rssi_dbm": float, "snr_db": float, "offset_hz": float,
    "drift_hz_s": float, "gateways": int, "line": int, **Count.__annotations__,
}  # fmt: skip
_SHIFTS, _THINNING = 88, 89  # the purposes of the random streams
_SAME_CHANNEL_HZ = 20_000  # half the width of the narrowest operating channel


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
    frame_of = cache(partial(_frame, _headers_by_rate(headers)))
    path = as_path(path)
    text = decode_log(read_bytes(path, _LIMIT_MIB))
    broken: dict[int, str] = {}
    try:
        uplinks = _uplinks(text, frame_of, broken)
        place_in_time(uplinks)
    except RecursionError:
        raise ValueError(f"{path} is not a log: its JSON is nested hundreds of levels deep") from None
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None

    frames = merge_reports([uplink for uplink in uplinks if not uplink.corrupt])
    rows = [
        (*_row(uplink, *frame_of(*uplink.lr_fhss, uplink.payload_bytes)), *count)
        for uplink, count in zip(frames, count_frames(frames), strict=True)
        if uplink.lr_fhss
    ]
    faults = "; ".join(f"line {line}: {broken[line]:.200}" for line in sorted(broken)[:5])
    faults += f"; and {len(broken) - 5} more" * (len(broken) > 5)
    if not rows:
        found = f"no LR-FHSS uplink, and {len(frames)} on other modulations" if uplinks else "no uplink"
        advice = "" if uplinks else "It should be JSON from a packet forwarder, The Things Stack or ChirpStack"
        raise ValueError(f"{path} has {found}. {faults or advice}")
    if broken:
        checks.warn(f"{path} is damaged at {faults}. An uplink there is left out, and may count as lost")
    log = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    failed = sum(uplink.corrupt for uplink in uplinks)
    log.attrs = {"other_modulations": len(frames) - len(rows), "failed_crc": failed, "broken_lines": sorted(broken)}
    return log


def _uplinks(text: str, frame_of: Callable[..., object], broken: dict[int, str]) -> list[Uplink]:
    uplinks, rough_time_s = [], math.nan
    for line, stamp, record in json_records(text, broken):
        logged_s = seconds(*map(record.get, ("time", "timestamp", "@timestamp", "receivedat")), stamp)
        status = record["stat"] if isinstance(record.get("stat"), dict) else {}
        rough_time_s, wrapped = seconds(logged_s, status.get("time"), rough_time_s), dict[int, str]()
        found = list(find_uplinks(record, {}, wrapped))
        if len(found) > 1 and "rxpk" not in record:  # the date of an export is no frame's
            logged_s = math.nan
        for read in found:
            try:
                uplink = read()
                uplink.line, uplink.logged_s, uplink.rough_time_s = line, logged_s, rough_time_s
                if uplink.lr_fhss and not uplink.corrupt:
                    frame_of(*uplink.lr_fhss, uplink.payload_bytes)
                uplinks.append(uplink)
            except (KeyError, ValueError, TypeError, AttributeError, OverflowError) as error:
                broken.setdefault(line, f"the uplink has no {error}" if isinstance(error, KeyError) else str(error))
        for cause in wrapped.values():
            broken.setdefault(line, cause)
    return uplinks


def _headers_by_rate(headers: int | Mapping[str, int] | None) -> dict[str, int]:
    if headers is not None and not isinstance(headers, Mapping):
        headers = dict.fromkeys(CODING_RATES, headers)
    given = (DataRate("EU137", rate, checks.integer("headers", count, 1, 4)) for rate, count in (headers or {}).items())
    return dict.fromkeys(CODING_RATES, 2) | {"1/3": 3} | {rate.coding_rate: rate.headers for rate in given}


def _frame(headers: dict[str, int], width: Any, coding_rate: Any, grids: Any, size: Any) -> tuple[DataRate, float]:
    """A frame's data rate and its time on air."""
    hertz = 1000 * int(found[1]) if (found := re.fullmatch(r"M0CW(\d+)", str(width))) else float(width)
    wide = [obws for obws in OCW_SIZES[-4:] if abs(obws * OBW_HZ - hertz) < 1000]  # these have 8 or 52 grids
    band = Band(wide[0], grids) if wide and grids in (8, 52) else as_band(width)
    rate = DataRate(band, coding_rate, headers[DataRate(band, coding_rate, 0).coding_rate])
    return rate, time_on_air(size, rate)


def _row(uplink: Uplink, rate: DataRate, airtime_s: float) -> tuple[Any, ...]:
    frame = uplink.time_s, uplink.device, uplink.counter, rate, uplink.payload_bytes, airtime_s, uplink.frequency_hz
    signal = uplink.rssi_dbm, uplink.snr_db, uplink.offset_hz, uplink.drift_hz / airtime_s
    return *frame, *signal, max(1, len(uplink.gateways)), uplink.line


def summarize_log(log: pd.DataFrame, *, by_device: bool = False) -> pd.DataFrame:
    """Give the load that a log shows, and the frames that its devices' counters show to be missing.

    Parameters
    ----------
    log
        A table from `read_log`, or some of its rows.
    by_device
        Whether to give a row for each device, and not one row for all.

    Returns
    -------
    pandas.DataFrame
        `frames` counts the rows of the log, and `load` is the mean number of those frames on air at once. `loss` is
        `lost / (lost + received)`, where `received` counts the values of the counter that were heard on any
        modulation. `loss_low` and `loss_high` are its 95% Clopper-Pearson interval, which takes losses to be
        independent. docs/files.md defines the other columns.
    """
    duration_s = _duration_s(log)
    counted = log.device.notna() & log.counter.notna()
    resets = log.session.where(counted).groupby(log.device).diff().fillna(0)
    parts = log.assign(frames=1, repeats=log["repeat"], resets=resets.astype(int))
    parts["received"] = (counted & ~log["repeat"]) + log.other_uplinks
    parts = parts[["frames", "airtime_s", "repeats", "resets", "other_uplinks", "received", "lost"]]
    devices = parts.groupby(log.device, dropna=False).sum()
    # After a reset a counter starts anew, but that of a second device at the same address has gone on.
    fallen = log[(resets > 0) & (log.counter.astype(float).groupby(log.device).diff() < 0)]
    gone_on = (fallen.counter.astype(float).groupby(fallen.device).diff() > 0).astype(int).groupby(fallen.device)
    if shared := gone_on.sum().index[(gone_on.sum() > 1) & (5 * gone_on.sum() > 3 * gone_on.size())].tolist():
        raise ValueError(
            f"several devices seem to share an address, {shared[:5]}, so their losses cannot be counted. "
            "Leave them out, as in log[~log.device.isin([...])], or read the application's log, which has their EUIs"
        )
    if checks.flag("by_device", by_device):
        table = devices.reset_index()
    else:
        table = pd.DataFrame(
            [{"devices": log.device.nunique(), "duration_s": duration_s} | {name: parts[name].sum() for name in parts}]
        )
    table.insert(table.columns.tolist().index("frames") + 1, "frames_per_s", table.frames / duration_s)
    table = table.assign(airtime_s=table.airtime_s / duration_s).rename(columns={"airtime_s": "load"})
    lost, received = (table[name].where(table.received > 0).to_numpy(float) for name in ("lost", "received"))
    low, high = clopper_pearson(lost, received)
    return table.assign(loss=lost / (lost + received), loss_low=low, loss_high=high)


def traffic_from_log(
    log: pd.DataFrame, factor: float = 1, *, shift_s: float | None = None, seed: int = 0
) -> pd.DataFrame:
    """Turn a log into traffic for `simulate(..., traffic=...)`, at a multiple of its load.

    The log's own frames keep their times. More load comes from copies of its devices. Each copy sends the frames of
    its original later by a random time, and what passes the end of the log starts again at its beginning.

    Parameters
    ----------
    log
        A table from `read_log`, or some of its rows.
    factor
        How many devices stand for each device of the log. With 2.5, each has one copy, and a second with chance 0.5.
    shift_s
        The longest shift of a copy. The default is the log's duration, which evens out its busy hours. A shift that
        is short beside them, but not shorter than the time between a device's frames, keeps them.
    seed
        The seed of the shifts.

    Returns
    -------
    pandas.DataFrame
        One frame a row, in order of `start_s`, with `payload_bytes`, `data_rate`, a number for each `device`, its
        name in the log as `log_device`, and its `copy`, which is 0 for the original. If the log has them for every
        frame, `ocw` numbers the frequencies from the lowest, and `rssi_dbm` is the received level, from which a link
        takes the SNR. `power_db` repeats it, for capture.
    """
    duration_s, factor = _duration_s(log), checks.number("factor", factor, 0, 1e6)
    if factor > 1 and math.isnan(duration_s):
        raise ValueError("a log needs frames at two times or more to have a load that can be multiplied")
    shift_s = duration_s if shift_s is None else checks.number("shift_s", shift_s, 1, 1e12)
    copies = math.ceil(factor)
    checks.fits_in_memory("this traffic", 250 * copies * len(log), "lower the factor, or take a part of the log")
    starts = (log.time_s - log.airtime_s).to_numpy()
    frames = pd.DataFrame({"start_s": starts - starts.min(initial=math.inf)})
    frames["payload_bytes"] = log.payload_bytes.to_numpy()
    frames["data_rate"] = log.data_rate.map({rate: rate.name for rate in set(log.data_rate)}).to_numpy()
    if log.frequency_hz.notna().all():
        frequencies, which = np.unique(log.frequency_hz, return_inverse=True)
        frames["ocw"] = np.cumsum(np.diff(frequencies, prepend=frequencies[:1]) > _SAME_CHANNEL_HZ)[which]
    if log.rssi_dbm.notna().all():
        frames["rssi_dbm"] = frames["power_db"] = log.rssi_dbm.to_numpy()
    senders, names = pd.factorize(log.device)
    senders[senders < 0] = len(names) + np.arange((senders < 0).sum())  # a frame of no known device stands alone
    count = int(senders.max(initial=-1)) + 1

    copy, row = np.divmod(np.arange(copies * len(log)), max(1, len(log)))
    device, streams = copy * count + senders[row], Streams(seed)
    shifts = shift_s * streams.uniform(copies * count, (0, 0, _SHIFTS))[device]
    kept = copy + streams.uniform(copies * count, (0, 0, _THINNING))[device] < factor
    traffic = frames.iloc[row].assign(device=device, log_device=log.device.to_numpy()[row], copy=copy)
    traffic["start_s"] = np.where(copy > 0, (traffic.start_s + shifts) % duration_s, traffic.start_s)
    return traffic[kept].sort_values("start_s", kind="stable", ignore_index=True)


def _duration_s(log: pd.DataFrame) -> float:
    """The time from the first frame to the last and one mean gap more, since n frames have only n - 1 between them."""
    if lacking := {"time_s", "airtime_s", "device", "lost"} - set(checks.instance("log", log, pd.DataFrame).columns):
        raise ValueError(f"log must be a table from read_log, and this one lacks {sorted(lacking)}")
    span = float(log.time_s.max() - log.time_s.min())
    return span * len(log) / (len(log) - 1) if span > 0 else math.nan
