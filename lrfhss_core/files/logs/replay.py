"""A log's frames as traffic to replay, at a multiple of its load."""

import math

import numpy as np
import pandas as pd

from ..._support import checks
from ..._support.checks import Array
from ..._support.randomness import Streams
from .summary import log_duration_s

_SHIFTS, _THINNING = 88, 89  # the purposes of the random streams
_SAME_CHANNEL_HZ = 20_000  # half the width of the narrowest operating channel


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
    duration_s = log_duration_s(log)
    factor = checks.number("factor", factor, 0, 1e6)
    if factor > 1 and math.isnan(duration_s):
        raise ValueError("a log needs frames at two times or more to have a load that can be multiplied")
    shift_s = duration_s if shift_s is None else checks.number("shift_s", shift_s, 1, 1e12)
    copies = math.ceil(factor)
    checks.fits_in_memory("this traffic", 250 * copies * len(log), "lower the factor, or take a part of the log")

    senders = _senders(log)
    originals = int(senders.max(initial=-1)) + 1
    copy = np.repeat(np.arange(copies), len(log))
    row = np.tile(np.arange(len(log)), copies)
    device = copy * originals + senders[row]
    traffic = _frames(log).iloc[row].assign(device=device, log_device=log.device.to_numpy()[row], copy=copy)

    streams = Streams(seed)
    shifts_s = shift_s * streams.uniform(copies * originals, (0, 0, _SHIFTS))
    shifted_s = (traffic.start_s + shifts_s[device]) % duration_s
    traffic["start_s"] = np.where(copy > 0, shifted_s, traffic.start_s)
    lots = streams.uniform(copies * originals, (0, 0, _THINNING))
    kept = copy + lots[device] < factor  # the last copy stays with the chance of the factor's fraction
    return traffic[kept].sort_values("start_s", kind="stable", ignore_index=True)


def _senders(log: pd.DataFrame) -> Array:
    """A number for each frame's device. A frame of no known device has a number to itself."""
    senders, names = pd.factorize(log.device)
    unknown = senders < 0
    senders[unknown] = len(names) + np.arange(unknown.sum())
    return senders


def _frames(log: pd.DataFrame) -> pd.DataFrame:
    """The log's own frames, in the columns of traffic."""
    starts_s = (log.time_s - log.airtime_s).to_numpy()
    frames = pd.DataFrame({"start_s": starts_s - starts_s.min(initial=math.inf)})
    frames["payload_bytes"] = log.payload_bytes.to_numpy()
    rate_names = {rate: rate.name for rate in set(log.data_rate)}
    frames["data_rate"] = log.data_rate.map(rate_names).to_numpy()
    if log.frequency_hz.notna().all():
        frames["ocw"] = _channels(log.frequency_hz.to_numpy())
    if log.rssi_dbm.notna().all():
        frames["rssi_dbm"] = frames["power_db"] = log.rssi_dbm.to_numpy()
    return frames


def _channels(frequencies_hz: Array) -> Array:
    """Each frequency's operating channel, numbered from the lowest."""
    distinct_hz, which = np.unique(frequencies_hz, return_inverse=True)
    starts_a_channel = np.diff(distinct_hz, prepend=distinct_hz[:1]) > _SAME_CHANNEL_HZ
    return np.cumsum(starts_a_channel)[which]
