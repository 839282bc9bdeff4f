"""A user's own frames in place of stage 1, checked so that the later stages can trust them."""

from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._records import FRAME
from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..channel.cell import FARTHEST_KM, path_loss_db
from ..channel.link import Link, noise_dbm
from ..channel.satellite import Satellite, max_doppler_hz, orbit_of
from ..channel.signals import draw_signals
from ..plan import Plan, check_gateway
from ..settings import LAST_TICK, Gateway
from .frame_records import draw_choices, frames_table
from .tables import LAST_START, GivenTable, class_labels, with_own_rates

TIME_COLUMNS = ("start", "start_s", "time", "timestamp", "time_s")  # the first that a table has is used
_SIGNALS = {"snr_db": 300, "offset_hz": 1e6, "drift_hz_s": 1e4}  # with the largest size of each
_LEAST_RELATIVE_DB = -50


def replayed(
    plan: Plan, traffic: pd.DataFrame, gateway: Gateway, own_rates: bool, seed: int, run: int
) -> tuple[Plan, pd.DataFrame]:
    """The table's rows as frames, in its order, and a plan that knows of their SNRs, sizes and rates."""
    table = GivenTable("traffic", traffic)
    if all(name in table for name in ("frame", "kind", "end")):
        raise ValueError("traffic must have a row for each frame, but this is a table of hops; pass it to receive")
    checks.instance("gateway", gateway, Gateway)
    plan = replace(plan, has_snr=_brings_snrs(table, gateway) or plan.has_link)
    labels = class_labels(plan, table)
    if own_rates:
        plan, labels = with_own_rates(plan, table, labels)
    brings_powers = "power_db" in table
    check_gateway(plan, gateway, ["power_db"] if brings_powers and not plan.has_edits else None)

    records = np.zeros(len(traffic), FRAME)
    records["device_class"] = labels
    records["start"] = _start_ticks(table, plan.clock.tick_s)
    records["device"] = pd.factorize(table.series("device"))[0] if "device" in table else -1
    _take_choices(plan, table, records)
    draw_choices(plan, records, traffic.columns, seed, run)
    _take_places(plan, table, records)
    _take_signals(plan, table, records, seed, run)

    frames = frames_table(plan, records, own_powers=brings_powers)
    for name in _SIGNALS:
        if name in frames and name in table:  # records hold these to fewer digits
            frames[name] = table.numbers(name, -np.inf, np.inf).astype(float)
    if plan.cell and _has_rssi(plan, table):  # the drawn distance has no bearing on such a frame
        frames = frames.drop(columns="distance_km")
    for name in ("device", "message"):  # as `simulate` numbers them, so that the hops of a replay have them too
        if plan.has_devices and name in table and table.series(name).dtype == np.int64:
            frames[name] = table.series(name).to_numpy()
    return plan, frames


def with_own_columns(frames: pd.DataFrame, traffic: pd.DataFrame) -> pd.DataFrame:
    """A replay's results with the table's other columns and, unless `edit_hops` has changed the frames, its index."""
    own = traffic.loc[:, ~traffic.columns.isin(frames.columns)].reset_index(drop=True)
    if "drawn_frame" in frames:
        own = own.reindex(frames.drawn_frame.fillna(-1).to_numpy(np.int64)).set_axis(frames.index)
        return pd.concat([frames, own], axis="columns")
    return pd.concat([frames, own], axis="columns").set_axis(traffic.index)


def check_relative(power_db: Array) -> None:
    """Where an SNR follows from `power_db`, a receiver's dBm would make every frame too weak."""
    if not len(power_db):
        return
    typical = np.median(power_db)
    if typical < _LEAST_RELATIVE_DB:
        raise ValueError(
            f"power_db is typically {typical:.0f}, which looks like dBm, but here it would be added to an SNR as a "
            "relative power. Name a received power rssi_dbm, or give each frame its snr_db"
        )


def _brings_snrs(table: GivenTable, gateway: Gateway) -> bool:
    if gateway.decoder == "soft":
        return "snr_db" in table or "rssi_dbm" in table
    if "snr_db" not in table:
        return False
    # Unless the decoder needs SNRs, a column with gaps or text may be the user's own notes.
    snr_db = table.series("snr_db")
    return snr_db.dtype.kind in "iuf" and bool(snr_db.notna().all())


def _has_rssi(plan: Plan, table: GivenTable) -> bool:
    """Whether the frames' SNRs follow from a column of received powers."""
    return plan.has_snr and "rssi_dbm" in table and "snr_db" not in table


def _take_choices(plan: Plan, table: GivenTable, records: Array) -> None:
    """Take whichever of the OCW, the sequence and the grid the table gives."""
    options_by_class = {
        "ocw": [part.ocws for part in plan.classes],
        "sequence": [len(part.family.hops) for part in plan.classes],
        "grid": [part.family.band.grids for part in plan.classes],
    }
    for name, options in options_by_class.items():
        if name in table:
            records[name] = table.whole_numbers(name, 0, np.array(options)[records["device_class"]] - 1)
        else:
            _refuse_misspelt(table, name)


def _refuse_misspelt(table: GivenTable, name: str) -> None:
    """A column that is nearly called `name` would otherwise be passed over, and its values drawn at random."""
    for column in table.rows:
        if get_close_matches(str(column).lower().strip(), [name], cutoff=0.8):
            raise ValueError(
                f"traffic has a column {column!r} but no {name!r}. Rename it, or drop it to draw each {name} at random"
            )


def _take_places(plan: Plan, table: GivenTable, records: Array) -> None:
    """Take what the table says of where its frames come from, and of the power that follows from that."""
    if plan.satellite:
        if "elevation_deg" in table or "doppler_hz" in table:
            _take_passes(plan.satellite, table, records)
    elif plan.has_link and not plan.cell and "elevation_deg" in table:  # for Rice fading
        records["elevation_deg"] = table.numbers("elevation_deg", -90, 90)

    if "power_db" in table:
        records["power_db"] = table.numbers("power_db", -1000, 1000)
    elif plan.cell and "distance_km" in table:
        loss_db = path_loss_db(plan.cell, table.numbers("distance_km", 0, FARTHEST_KM))
        records["power_db"] = path_loss_db(plan.cell, plan.cell.radius_km) - loss_db


def _take_passes(satellite: Satellite, table: GivenTable, records: Array) -> None:
    """A frame's elevation and its Doppler shift together fix the whole of its pass."""
    records["elevation_deg"] = table.numbers("elevation_deg", 0, 90)
    table.series("power_db")  # it is required, since the drawn one belongs to another elevation
    orbit = orbit_of(satellite)
    if orbit.horizon_hz:
        room_for_rounding_hz = 0.01 * orbit.horizon_hz
        most_hz = max_doppler_hz(orbit, records["elevation_deg"]) + room_for_rounding_hz
        records["doppler_hz"] = table.numbers("doppler_hz", -most_hz, most_hz)


def _take_signals(plan: Plan, table: GivenTable, records: Array, seed: int, run: int) -> None:
    """Take what the table says of its frames' signals, and draw the rest."""
    known = [name for name in _SIGNALS if plan.has_snr and name in table]
    for name in known:
        records[name] = table.numbers(name, -_SIGNALS[name], _SIGNALS[name])
    if _has_rssi(plan, table):
        links = [part.settings.link or Link() for part in plan.classes]
        floor_dbm = np.array([noise_dbm(link) + link.loss_db for link in links])[records["device_class"]]
        records["snr_db"] = (table.numbers("rssi_dbm", -300, 100) - floor_dbm).clip(-300, 300)
        known.append("snr_db")
    if plan.has_link and "power_db" in table and "snr_db" not in known:
        check_relative(records["power_db"])
    if "power_db" in table or "distance_km" in table:
        known.append("power_db")
    draw_signals(plan, records, Streams(seed), run, given=known)


def _start_ticks(table: GivenTable, tick_s: float) -> Array:
    """Each frame's first tick, from ticks, seconds or timestamps."""
    name = next((name for name in TIME_COLUMNS if name in table), None)
    if name is None:
        columns = list(table.rows.columns)
        raise ValueError(f"traffic needs a column of times, one of {list(TIME_COLUMNS)}, and has {columns}")

    if name in ("time", "timestamp") or _holds_times(table.series(name)):
        seconds = _seconds_of_times(table, name)
    elif name == "start":
        return _given_ticks(table, tick_s)
    elif name == "start_s":
        seconds = table.series(name)
    else:  # seconds on any clock
        time_s = table.numbers(name, -1e12, 1e12).astype(float)
        seconds = pd.Series(time_s - time_s.min(initial=np.inf), table.rows.index)
    start_s = GivenTable(table.name, seconds.to_frame(name)).numbers(name, 0, LAST_TICK * tick_s)
    return np.rint(start_s / tick_s)


def _holds_times(column: "pd.Series[Any]") -> bool:
    """Whether a column has pandas' own type for durations or for timestamps."""
    return column.dtype.kind in "mM"


def _given_ticks(table: GivenTable, tick_s: float) -> Array:
    """The column `start`. Ticks mean nothing without their clock, so `start_s` wins where the two disagree."""
    ticks = table.whole_numbers("start", 0, LAST_START)
    if "start_s" not in table or _holds_times(table.series("start_s")):
        return ticks
    ticks_of_seconds = table.numbers("start_s", 0, LAST_START * tick_s, may_lack=True) / tick_s
    disagree = abs(ticks_of_seconds - ticks) > 1
    return np.where(disagree, np.rint(ticks_of_seconds), ticks)


def _seconds_of_times(table: GivenTable, name: str) -> "pd.Series[Any]":
    """Durations as they are, and timestamps counted from the earliest."""
    times = table.series(name)
    if times.empty:
        return pd.Series(np.zeros(0))
    if times.dtype.kind == "m":
        return pd.to_timedelta(times).dt.total_seconds()
    if times.dtype.kind in "biufc":
        raise ValueError(f"column {name!r} of traffic holds numbers of no known unit; name seconds 'start_s'")
    stamps = pd.to_datetime(times, utc=True, format="ISO8601", errors="coerce")
    table.require(stamps.notna().to_numpy(), name, "a timestamp, such as '2026-03-01T10:00:00Z'")
    return (stamps - stamps.min()).dt.total_seconds()
