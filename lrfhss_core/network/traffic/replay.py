"""A caller's own traffic, checked so that kernels can trust it."""

import numpy as np
import pandas as pd

from ..._support import checks
from ..._support.checks import Array
from ...channel.satellite import max_doppler_hz
from ..settings.clocks import LAST_TICK
from ..settings.plan import Plan
from ..settings.records import FRAME, Network
from ..settings.scenario import Scenario
from .draw import place_replayed


def replay(plan: Plan, net: Network, traffic: pd.DataFrame, seed: int, run: int) -> Array:
    """The table's rows as frames, in the table's order."""
    checks.instance("traffic", traffic, pd.DataFrame)
    frames = np.zeros(len(traffic), FRAME)
    frames["row"] = np.arange(len(frames))
    frames["device_class"] = labels = _labels(plan, traffic)
    if "start" not in traffic and "start_s" in traffic:
        tick_s = plan.clock.tick_s
        frames["start"] = np.rint(_column(traffic, "start_s", 0, LAST_TICK * tick_s, whole=False) / tick_s)
    else:
        frames["start"] = _column(traffic, "start", 0, 2**53 - 1)
        _warn_of_unused_seconds(traffic, frames["start"] * plan.clock.tick_s, plan.clock.tick_s)
    frames["ocw"] = _column(traffic, "ocw", 0, net.ocws - 1)
    frames["sequence"] = _column(traffic, "sequence", 0, net.classes["sequences"][labels] - 1)
    if "grid" in traffic or (net.classes["grids"] > 1).any():
        frames["grid"] = _column(traffic, "grid", 0, plan.band.grids - 1)
    place_replayed(plan, frames, seed, run)
    if plan.satellite and ("elevation_deg" in traffic or "doppler_hz" in traffic):
        _own_places(net, traffic, frames)
    if "power_db" in traffic:
        frames["power_db"] = _column(traffic, "power_db", -1000, 1000, whole=False)
    return frames


def _warn_of_unused_seconds(traffic: pd.DataFrame, start_s: Array, tick_s: float) -> None:
    if "start_s" in traffic and (abs(pd.to_numeric(_series(traffic, "start_s"), "coerce") - start_s) > tick_s).any():
        cause = "traffic's start_s disagrees with its start, which is used. If it is from another clock, drop start"
        checks.warn(cause)


def _own_places(net: Network, traffic: pd.DataFrame, frames: Array) -> None:
    """A frame's elevation and its Doppler shift together fix the whole of its pass."""
    frames["elevation_deg"] = elevation = _column(traffic, "elevation_deg", 0, 90, whole=False)
    frames["power_db"] = _column(traffic, "power_db", -1000, 1000, whole=False)
    if net.orbit.horizon_hz:
        most = max_doppler_hz(net.orbit, elevation) + 0.01 * net.orbit.horizon_hz  # with room for rounded values
        frames["doppler_hz"] = _column(traffic, "doppler_hz", -most, most, whole=False)


def _labels(plan: Plan, traffic: pd.DataFrame) -> Array:
    names = plan.names
    if isinstance(plan.scenario, Scenario) or (len(names) == 1 and "device_class" not in traffic):
        if "device_class" in traffic and _series(traffic, "device_class").nunique() > 1:
            checks.warn("traffic has several device classes, but the scenario is no Mix: all are alike")
        return np.zeros(len(traffic), int)
    given = _series(traffic, "device_class")
    labels = pd.Index(names).get_indexer(pd.Index(given.astype(str)))
    if (labels < 0).any():
        row = int(labels.argmin())
        raise ValueError(checks.refusal(f"device_class in traffic row {row}", f"one of {names}", given.iloc[row]))
    return labels


def _series(traffic: pd.DataFrame, name: str) -> "pd.Series[float]":
    if (found := list(traffic.columns).count(name)) != 1:
        raise ValueError(f"traffic needs one column {name!r} here, and has {found} among {list(traffic.columns)}")
    return traffic[name]


def _column(traffic: pd.DataFrame, name: str, low: float | Array, high: float | Array, whole: bool = True) -> Array:
    given = _series(traffic, name)
    if given.dtype.kind in "mMc":
        raise TypeError(f"column {name!r} of traffic must hold plain numbers, not {given.dtype}")
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    good = (low <= values) & (values <= high) & (values == np.round(values) if whole else True)
    if not good.all():
        row = int(good.argmin())
        first, last = (np.broadcast_to(end, len(values))[row] for end in (low, high))
        allowed = f"a {'whole ' if whole else ''}number from {first:.0f} to {last:.0f}"
        raise ValueError(checks.refusal(f"{name} in traffic row {row}", allowed, given.iloc[row]))
    return values
