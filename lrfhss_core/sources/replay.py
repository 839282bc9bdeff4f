"""A user's own frames in place of stage 1, checked so that the later stages can trust them."""

from collections.abc import Collection
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._records import FRAME
from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..channel.cell import FARTHEST_KM, distances_at, path_loss_db
from ..channel.link import Link, noise_dbm
from ..channel.satellite import max_doppler_hz, orbit_of, place
from ..channel.signals import draw_signals
from ..plan import Plan, check_gateway
from ..settings import LAST_TICK, Gateway
from ..traffic import CHOICES, PINS, PLACES
from .own_hops import LAST_START
from .tables import GivenTable, class_labels, with_own_rates

_TIMES = ("start", "start_s", "time", "timestamp", "time_s")  # the first that a table has is used
_SIGNALS = {"snr_db": 300, "offset_hz": 1e6, "drift_hz_s": 1e4}  # with the largest size of each
_LEAST_RELATIVE_DB = -50


def replayed(
    plan: Plan, traffic: pd.DataFrame, gateway: Gateway, own_rates: bool, seed: int, run: int
) -> tuple[Plan, pd.DataFrame]:
    """The table's rows as frames, in its order, and a plan that knows of their SNRs, sizes and rates."""
    table = GivenTable("traffic", traffic)
    if all(name in table for name in ("frame", "kind", "end")):
        raise ValueError("traffic must have a row for each frame, but this is a table of hops; pass it to receive")
    is_soft = checks.instance("gateway", gateway, Gateway).decoder == "soft"
    # Unless the decoder needs SNRs, a column snr_db with gaps or text may be the user's own notes.
    complete_snrs = "snr_db" in table and table.series("snr_db").dtype.kind in "iuf" and traffic.snr_db.notna().all()
    own_snrs = bool(complete_snrs or (is_soft and ("snr_db" in table or "rssi_dbm" in table)))
    plan, labels = replace(plan, has_snr=plan.has_link or own_snrs), class_labels(plan, table)
    if own_rates:
        plan, labels = with_own_rates(plan, table, labels)
    check_gateway(plan, gateway, ["power_db"] if "power_db" in table and not plan.has_edits else None)

    frames = np.zeros(len(traffic), FRAME)
    frames["device_class"], frames["start"] = labels, _starts(plan, table)
    frames["device"] = pd.factorize(table.series("device"))[0] if "device" in table else -1
    limits = np.array([(part.ocws, len(part.family.hops), part.family.band.grids) for part in plan.classes])[labels].T
    for name, limit in zip(("ocw", "sequence", "grid"), limits, strict=True):
        if name in table:
            frames[name] = table.whole_numbers(name, 0, limit - 1)
        elif near := [each for each in traffic if get_close_matches(str(each).lower().strip(), [name], cutoff=0.8)]:
            raise ValueError(
                f"traffic has a column {near[0]!r} but no {name!r}. Rename it, or drop it to draw each {name} at random"
            )
    complete(plan, frames, traffic.columns, seed, run)
    _take_places(plan, table, frames)
    _take_signals(plan, table, frames, seed, run)
    own = frames_table(plan, frames, own_powers="power_db" in table)
    for name in (name for name in _SIGNALS if name in own and name in table):  # records hold these to fewer digits
        own[name] = table.numbers(name, -np.inf, np.inf).astype(float)
    return plan, own.drop(columns="distance_km") if plan.cell and _has_rssi(plan, table) else own


def frames_table(plan: Plan, frames: Array, own_powers: bool = False) -> pd.DataFrame:
    """Records as the table of stage 1, with the columns that their settings bring."""
    columns = {name: frames[name].astype(np.int64) for name in ("start", "ocw", "sequence", "grid", "device_class")}
    if plan.satellite:
        columns |= {name: frames[name] for name in ("elevation_deg", "power_db", "doppler_hz")}
    elif plan.cell:
        columns |= {"distance_km": distances_at(plan.cell, frames["power_db"]), "power_db": frames["power_db"]}
    elif own_powers:
        columns["power_db"] = frames["power_db"]
    if plan.has_snr:
        columns |= {name: frames[name].astype(float) for name in ("snr_db", "offset_hz")}
        columns |= {f"_{name}": frames[name] for name in ("drift_hz_s", "fading_key", "elevation_deg")}
    return pd.DataFrame(columns)


def with_own_columns(frames: pd.DataFrame, traffic: pd.DataFrame) -> pd.DataFrame:
    """A replay's results with the table's other columns and, unless `edit_hops` has changed the frames, its index."""
    own = traffic.loc[:, ~traffic.columns.isin(frames.columns)].reset_index(drop=True)
    if not frames.index.equals(own.index):
        return frames.join(own)
    return pd.concat([frames, own], axis="columns").set_axis(traffic.index)


def complete(plan: Plan, frames: Array, given: Collection[str], seed: int, run: int) -> None:
    """Draw the rest of frames that have their start, their class and the fields `given`."""
    streams, labels = Streams(seed), frames["device_class"]
    ocw, sequence, grid = streams.uniform(3 * len(frames), (run, 0, CHOICES)).reshape(-1, 3).T
    ocws, sequences, grids = np.array([(c.ocws, len(c.family.hops), c.grids) for c in plan.classes])[labels].T
    if "ocw" not in given:
        frames["ocw"] = ocw * ocws
    if "sequence" not in given:
        frames["sequence"] = sequence * sequences
    if "grid" not in given:
        for label, part in enumerate(plan.classes):
            if part.settings.grid_per == "sequence":
                pins = streams.uniform(len(part.family.hops), (run, 0, label << 8 | PINS))
                grid[labels == label] = pins[frames["sequence"][labels == label]]
            elif part.settings.grid_per == "network":
                grid[labels == label] = 0.5  # the middle grid has a device offset of 0
        frames["grid"] = grid * grids
    if plan.satellite:
        place(plan.satellite, frames, streams.uniform(2 * len(frames), (run, 0, PLACES)))


def check_relative(power_db: Array) -> None:
    """Where an SNR follows from `power_db`, a receiver's dBm would make every frame too weak."""
    if len(power_db) and (typical := np.median(power_db)) < _LEAST_RELATIVE_DB:
        raise ValueError(
            f"power_db is typically {typical:.0f}, which looks like dBm, but here it would be added to an SNR as a "
            "relative power. Name a received power rssi_dbm, or give each frame its snr_db"
        )


def _take_places(plan: Plan, table: GivenTable, frames: Array) -> None:
    if plan.satellite and ("elevation_deg" in table or "doppler_hz" in table):
        # A frame's elevation and its Doppler shift together fix the whole of its pass.
        frames["elevation_deg"], orbit = table.numbers("elevation_deg", 0, 90), orbit_of(plan.satellite)
        table.series("power_db")
        if orbit.horizon_hz:
            most = max_doppler_hz(orbit, frames["elevation_deg"]) + 0.01 * orbit.horizon_hz  # room for rounded values
            frames["doppler_hz"] = table.numbers("doppler_hz", -most, most)
    elif plan.has_link and not (plan.satellite or plan.cell) and "elevation_deg" in table:  # for Rice fading
        frames["elevation_deg"] = table.numbers("elevation_deg", -90, 90)
    if "power_db" in table:
        frames["power_db"] = table.numbers("power_db", -1000, 1000)
    elif plan.cell and "distance_km" in table:
        loss = path_loss_db(plan.cell, table.numbers("distance_km", 0, FARTHEST_KM))
        frames["power_db"] = path_loss_db(plan.cell, plan.cell.radius_km) - loss


def _has_rssi(plan: Plan, table: GivenTable) -> bool:
    return plan.has_snr and "rssi_dbm" in table and "snr_db" not in table


def _take_signals(plan: Plan, table: GivenTable, frames: Array, seed: int, run: int) -> None:
    """Take what the table says of its frames' signals, and draw the rest."""
    known = [name for name in _SIGNALS if plan.has_snr and name in table]
    for name in known:
        frames[name] = table.numbers(name, -_SIGNALS[name], _SIGNALS[name])
    if _has_rssi(plan, table):
        links = [part.settings.link or Link() for part in plan.classes]
        floor_dbm = np.array([noise_dbm(link) + link.loss_db for link in links])[frames["device_class"]]
        frames["snr_db"] = (table.numbers("rssi_dbm", -300, 100) - floor_dbm).clip(-300, 300)
        known.append("snr_db")
    if plan.has_link and "power_db" in table and "snr_db" not in known:
        check_relative(frames["power_db"])
    known += ["power_db"] * ("power_db" in table or "distance_km" in table)
    draw_signals(plan, frames, Streams(seed), run, given=known)


def _starts(plan: Plan, table: GivenTable) -> Array:
    """Each frame's first tick, from ticks, seconds or timestamps."""
    tick_s, name = plan.clock.tick_s, next((name for name in _TIMES if name in table), None)
    if name is None:
        raise ValueError(f"traffic needs a column of times, one of {list(_TIMES)}, and has {list(table.rows.columns)}")
    if name in ("time", "timestamp") or table.series(name).dtype.kind in "mM":
        table = GivenTable(table.name, _seconds(table, name).to_frame(name))
    elif name == "start":
        ticks = table.whole_numbers(name, 0, LAST_START)
        if "start_s" not in table or table.series("start_s").dtype.kind in "mM":
            return ticks
        seconds = table.numbers("start_s", 0, LAST_START * tick_s, may_lack=True)
        # Ticks mean nothing without their clock, so the seconds win where the two disagree.
        return np.where(abs(seconds / tick_s - ticks) > 1, np.rint(seconds / tick_s), ticks)
    elif name == "time_s":
        seconds = table.numbers(name, -1e12, 1e12).astype(float)
        table = GivenTable(table.name, pd.DataFrame({name: seconds - seconds.min(initial=np.inf)}, table.rows.index))
    return np.rint(table.numbers(name, 0, LAST_TICK * tick_s) / tick_s)


def _seconds(table: GivenTable, name: str) -> "pd.Series[Any]":
    """Durations as they are, and timestamps counted from the earliest."""
    times = table.series(name)
    if times.dtype.kind == "m":
        return pd.to_timedelta(times).dt.total_seconds()
    if times.dtype.kind in "biufc" and len(times):
        raise ValueError(f"column {name!r} of traffic holds numbers of no known unit; name seconds 'start_s'")
    stamps = pd.to_datetime(times, utc=True, format="ISO8601", errors="coerce")
    table.require(stamps.notna().to_numpy(), name, "a timestamp, such as '2026-03-01T10:00:00Z'")
    return (stamps - stamps.min()).dt.total_seconds() if len(stamps) else pd.Series(np.zeros(0))
