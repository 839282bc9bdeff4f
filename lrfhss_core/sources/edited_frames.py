"""The frames of a run once `edit_hops` has had them. It may have moved, renumbered, repeated, added or removed some."""

from typing import Any

import numpy as np
import pandas as pd

from .._support.checks import Array
from ..gateway import ByFrame
from ..plan import Plan
from .devices import ticks_between_starts
from .own_hops import CheckedHops


def edited_frames(plan: Plan, drawn: pd.DataFrame, checked: CheckedHops) -> pd.DataFrame:
    """The table of stage 1, with a row for each frame of the edited hops.

    A row has what was drawn for the frame that it came from, and the `device` and `message` that its hops carry. If
    the edit has changed which frames there are, the column `drawn_frame` tells where each came from.
    """
    own = checked.own
    by_frame = ByFrame(own)
    start = pd.Series(by_frame.earliest(own.start.to_numpy()), by_frame.index)
    source = _carried(checked, "drawn_frame")
    source = source.where(source.isin(drawn.index)).astype("Int64")
    keeps_number = (source == source.index).fillna(False).astype(bool)

    frames = _rows_of(drawn, source)
    frames["start"] = frames.start.where(keeps_number, start).astype(np.int64)
    frames["device_class"] = np.array(checked.plan.origins)[own.device_class.to_numpy()[by_frame.firsts]]
    for column in ("device", "message"):
        if column in drawn:
            frames[column] = _owners(checked, by_frame, drawn[column])
    if len(frames) == len(drawn) and keeps_number.all():
        frames.index = drawn.index
    else:
        frames["drawn_frame"] = source

    if "created_s" in drawn:  # the frames come from devices, and not from a replay
        frames["created_s"] = frames.message.map(drawn.groupby("message").created_s.first()).astype(float)
        times = pd.DataFrame({"start": start, "end": by_frame.latest(own.end.to_numpy())})
        times["airtime"] = by_frame.count((own.end - own.start).to_numpy())
        _check_causality(plan, frames, times, checked.given.name)
        _check_turns(plan, frames, times, checked.given.name)
    return frames


def _carried(checked: CheckedHops, column: str) -> "pd.Series[Any]":
    """For each frame, the first value that its hops have in a column of the user's table."""
    own = checked.own
    values = checked.given.series(column).iloc[own.index]
    return values.groupby(own.frame.to_numpy()).first().rename_axis("frame")


def _rows_of(drawn: pd.DataFrame, source: "pd.Series[Any]") -> pd.DataFrame:
    """The drawn frame behind each edited one. A frame that an edit has made up has missing values."""
    if source.isna().any():
        drawn = drawn.astype(dict.fromkeys(drawn.select_dtypes("integer"), "Int64"))
    return drawn.reindex(source.fillna(-1).to_numpy(np.int64)).set_axis(source.index)


def _owners(checked: CheckedHops, by_frame: ByFrame, drawn: "pd.Series[Any]") -> Array | pd.arrays.IntegerArray:
    """Each frame's device or message, which is missing for a frame whose hops name none."""
    column = str(drawn.name)
    given, own = checked.given, checked.own
    values = given.series(column)
    is_foreign = (given.series("kind") == "foreign").to_numpy()
    is_known = (values.isin(drawn) | values.isna()).to_numpy()
    given.require(is_known | is_foreign, column, f"the number of a {column} that was sent, or missing")

    values = values.iloc[own.index]
    is_stated = values.notna().to_numpy()
    numbers = values.to_numpy(np.int64, na_value=0)
    owners = by_frame.latest(numbers, is_stated)
    differs = by_frame.earliest(numbers, is_stated) < owners
    if differs.any():
        frame = by_frame.index[differs][0]
        raise ValueError(
            f"frame {frame}, of {given.name} has hops that differ in {column}. Do two frames have one number?"
        )
    has_none = by_frame.count(is_stated) == 0
    return pd.arrays.IntegerArray(owners, mask=has_none) if has_none.any() else owners


def _check_causality(plan: Plan, frames: pd.DataFrame, times: pd.DataFrame, name: str) -> None:
    too_early = times.end * plan.clock.tick_s < frames.created_s
    if too_early.any():
        raise ValueError(f"frame {too_early.idxmax()}, of {name} ends before its message is created")


def _check_turns(plan: Plan, frames: pd.DataFrame, times: pd.DataFrame, name: str) -> None:
    """Devices took their turns before the edit, by the scenario's frames. Refuse frames that no longer keep to them."""
    for label, part in enumerate(plan.classes):
        settings = part.settings
        if settings.duty_cycle is None and settings.copies == 1:
            continue
        own = times.assign(device=frames.device)[frames.device_class == label].dropna().sort_values(["device", "start"])
        wait = ticks_between_starts(own.airtime.to_numpy(), settings.duty_cycle or 1)
        next_allowed = np.maximum(own.end, own.start + wait)
        too_soon = own.groupby("device").start.shift(-1) < next_allowed
        if too_soon.any():
            rule = f"duty_cycle={settings.duty_cycle:g}" if settings.duty_cycle else f"copies={settings.copies}"
            raise ValueError(
                f"frame {too_soon.idxmax()}, of {name} is followed by its device's next frame sooner than {rule} "
                "allows. Devices take their turns before the edit, so it cannot lengthen, repeat or crowd their "
                "frames. Leave out duty_cycle and copies, and space or repeat the frames in the edit itself"
            )
