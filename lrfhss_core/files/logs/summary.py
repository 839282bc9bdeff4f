"""The load and the losses in a log."""

import math

import pandas as pd

from ..._support import checks
from ..._support.intervals import clopper_pearson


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
    duration_s = log_duration_s(log)
    counts = _counts(log)
    _refuse_shared_addresses(log, counts.resets)
    if checks.flag("by_device", by_device):
        table = counts.groupby(log.device, dropna=False).sum().reset_index()
    else:
        totals = {name: counts[name].sum() for name in counts}
        table = pd.DataFrame([{"devices": log.device.nunique(), "duration_s": duration_s} | totals])

    after_frames = list(table).index("frames") + 1
    table.insert(after_frames, "frames_per_s", table.frames / duration_s)
    table = table.rename(columns={"airtime_s": "load"})
    table["load"] = table["load"] / duration_s

    has_counter = table.received > 0
    lost = table.lost.where(has_counter).to_numpy(float)
    received = table.received.where(has_counter).to_numpy(float)
    low, high = clopper_pearson(lost, received)
    return table.assign(loss=lost / (lost + received), loss_low=low, loss_high=high)


def log_duration_s(log: pd.DataFrame) -> float:
    """The time from the first frame to the last and one mean gap more, since n frames have only n - 1 between them."""
    checks.instance("log", log, pd.DataFrame)
    lacking = {"time_s", "airtime_s", "device", "lost"} - set(log.columns)
    if lacking:
        raise ValueError(f"log must be a table from read_log, and this one lacks {sorted(lacking)}")
    span_s = float(log.time_s.max() - log.time_s.min())
    return span_s * len(log) / (len(log) - 1) if span_s > 0 else math.nan


def _counts(log: pd.DataFrame) -> pd.DataFrame:
    """What each row adds to the totals."""
    counted = log.device.notna() & log.counter.notna()
    resets = log.session.where(counted).groupby(log.device).diff().fillna(0)
    is_new = counted & ~log["repeat"]
    counts = log.assign(
        frames=1,
        repeats=log["repeat"],
        resets=resets.astype(int),
        received=is_new.astype(int) + log.other_uplinks,
    )
    return counts[["frames", "airtime_s", "repeats", "resets", "other_uplinks", "received", "lost"]]


def _refuse_shared_addresses(log: pd.DataFrame, resets: "pd.Series[int]") -> None:
    """After a reset a counter starts anew, but that of a second device at the same address goes on where it was."""
    after_falls = log[(resets > 0) & (_counter_steps(log) < 0)]
    went_on = (_counter_steps(after_falls) > 0).astype(int).groupby(after_falls.device)
    times = went_on.sum()
    shared = times.index[(times > 1) & (times / went_on.size() > 0.6)].tolist()
    if shared:
        raise ValueError(
            f"several devices seem to share an address, {shared[:5]}, so their losses cannot be counted. "
            "Leave them out, as in log[~log.device.isin([...])], or read the application's log, which has their EUIs"
        )


def _counter_steps(log: pd.DataFrame) -> "pd.Series[float]":
    return log.counter.astype(float).groupby(log.device).diff()
