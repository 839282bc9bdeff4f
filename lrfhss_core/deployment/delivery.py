"""Fleets and gateways in, one row a message out.

The devices send first (`sending`), since they never hear whether a frame arrived. Then each gateway receives, on its
own, the frames that reach it (`run.hear`). A message takes the best fate of any of its copies.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support import checks, workers as pools
from .._support.checks import Array
from .._support.progress import progress_bar
from ..frames import BIT_S
from ..gateway import OUTCOMES
from ..settings import Gateway
from .earth import CENTRE, Time, find_in_view
from .fleet import MEASURED_DBM, Fleets, radio_of
from .receivers import GroundGateway, Receiver, Receivers, Stations, distances_km
from .run import Heard, Run, hear, run_of
from .sending import NO_PASS, UNSENT, Outbox, outbox_of

# From the furthest that a message can get to the least far.
FATES = (
    "delivered", "stranded", "headerless", "collided", "header_dropped", "preempted", "discarded", "too_weak",
    "out_of_view", "waiting", "no_pass",
)  # fmt: skip
_CODES = {name: np.int8(code) for code, name in enumerate(FATES)}
_FATE_OF = np.array([_CODES["stranded" if name == "packet" else name] for name in OUTCOMES])  # until it is handed over
_NEVER = np.iinfo(np.int64).max
_SENDING_SHARE = 0.2  # of the time, for the progress bar
_HEARD_BYTES = 70
_ROWS_AT_ONCE = 2**20


class _Tally(NamedTuple):
    """A fleet's messages, and the best that the gateways so far have made of each."""

    outbox: Outbox
    devices: Array  # numbered through all fleets
    fates: Array
    arrivals: Array  # the tick of the first arrival, its gateway and its station, as one number; see `_ways`
    uplinks_s: Array  # when the first packet ends; empty if there are no stations


def deliver(
    fleet: Fleets,
    receivers: Receivers,
    gateway: Gateway,
    *,
    start: Time,
    hours: float,
    stations: Stations = None,
    min_elevation_deg: float = 10,
    seed: int = 0,
    workers: int | Executor | None = None,
) -> pd.DataFrame:
    """Run a deployment, and tell what became of each message.

    Each gateway has its own powers, Doppler shifts, delays, collisions and demodulators, and receives with the same
    engine as `simulate`. A message is delivered if any copy is a packet at any gateway, and gets on to the ground.

    Parameters
    ----------
    fleet
        A `Fleet`, or several that share the air, as a dictionary by name or a list.
    receivers
        Satellites from `read_orbits`, `walker` or `geostationary`, and any `GroundGateway`, in one list.
    gateway
        The receiver that each of them carries.
    start, hours
        When the run begins, as a datetime or ISO text in UTC, and for how long the devices create messages. The queues
        are empty at first. The run then goes on for up to 48 hours, so that the last messages get their pass.
    stations
        A `GroundStation`, a list of them, or a table from `read_places`. A table's columns `name` and
        `min_elevation_deg` are used if it has them. Without stations, a message counts as delivered once a satellite
        has it.
    min_elevation_deg
        A satellite hears a frame that starts while the device sees it above this angle.
    seed
        For everything that is random.
    workers
        A number of threads, by default one a core, or any executor, such as Dask's. The rows do not depend on it.

    Returns
    -------
    DataFrame
        One row for each message, by device and then by time. `device` is the row of the fleet's places, counted on
        from fleet to fleet, and `device_class` is the fleet's name. `created_s` and `sent_s`, the start of the first
        of its `frames`, count from `start`. `latency_s` runs from creation to the first arrival, through the gateway
        named in `receiver`. With stations it runs on to the one named in `station`, and `uplink_latency_s` ends with
        the first copy that is a packet at any gateway. `energy_j` leaves sleep out. `outcome` is "delivered";
        "stranded" if no satellite that had it met a station; the best of `simulate`'s outcomes among its copies;
        "out_of_view" if no gateway was there to hear it; "waiting" if it was still unsent at the very end; or
        "no_pass" if its device never had a pass to send in.

    Examples
    --------
    >>> from lrfhss_core import Link, Periodic
    >>> from lrfhss_core.deployment import Fleet, walker
    >>> buoy = Fleet(
    ...     pd.DataFrame({"latitude_deg": [0], "longitude_deg": [90]}), region="EU868", data_rate="DR8",
    ...     message_bytes=4, interval_s=3600, arrivals=Periodic(), link=Link(gateway_gain_dbi=10),
    ... )
    >>> one = walker(satellites=1, planes=1, altitude_km=550, inclination_deg=0)
    >>> deliver(buoy, one, Gateway(), start="2026-03-20", hours=3).outcome.tolist()
    ['delivered', 'delivered', 'delivered']
    """
    workers = pools.checked(workers)
    run = run_of(fleet, receivers, stations, gateway, start, hours, min_elevation_deg, seed)
    for name, each in run.fleets.items():
        if np.isnan(radio_of(each).energy_j):
            checks.warn(
                f"the energy of the fleet {name!r} is left missing: the default current is for {MEASURED_DBM} dBm, not "
                f"{each.link.tx_power_dbm:g} dBm. Give the radio's current, as in battery=Battery(tx_ma=118)"
            )
    messages = messages_of(run, workers)
    waiting = messages.loc[messages.outcome == "waiting", ["device", "created_s"]]
    if len(waiting):
        checks.warn(
            f"{waiting.device.nunique():,} of the {run.firsts[-1]:,} devices have more messages than their passes and "
            f"their duty cycle can carry. The run ends with {len(waiting):,} messages waiting, of which the oldest was "
            f"created after {waiting.created_s.min() / 3600:.3g} of its {run.duration_s / 3600:g} hours"
        )
    return messages


def messages_of(run: Run, workers: int | Executor) -> pd.DataFrame:
    with progress_bar("deliver", 1) as bar:

        def advance(by: float) -> pools.Report:
            return lambda share: bar.update(min(share * by, 1 - bar.n))

        tallies = []
        for label, fleet in enumerate(run.fleets.values()):
            report = advance(_SENDING_SHARE * len(fleet.places) / run.firsts[-1])
            tallies.append(_tally_of(run, label, outbox_of(run, label, fleet, workers, report), fleet.copies))
        report = advance((1 - _SENDING_SHARE) / len(run.receivers))
        with closing(pools.finished(hear, _jobs(run, tallies, report), workers, report)) as done:
            for note, (outcomes, ends) in done:
                _record(run, tallies, *note, _FATE_OF[outcomes], ends)
    tables = [_table_of(run, label, tallies) for label in range(len(tallies))]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    table.attrs["hours"] = run.duration_s / 3600
    return table


def _tally_of(run: Run, label: int, outbox: Outbox, copies: int) -> _Tally:
    starts, own = outbox.starts[::copies], run.devices_of(label)
    fates = np.full(len(starts), _CODES["out_of_view"])
    fates[starts == UNSENT], fates[starts == NO_PASS] = _CODES["waiting"], _CODES["no_pass"]
    devices = np.arange(own.start, own.stop, dtype=np.int32).repeat(outbox.counts)
    return _Tally(outbox, devices, fates, np.full(len(fates), _NEVER), np.full(len(fates) * bool(run.stations), np.nan))


def _jobs(
    run: Run, tallies: list[_Tally], skip: pools.Report
) -> Iterator[tuple[tuple[int, Array | None, list[Array]], Heard]]:
    """For each gateway that hears anything: its number, its contacts and each fleet's messages; and their frames."""
    satellite = -1
    for number, (name, receiver) in enumerate(run.receivers.items()):
        satellite += not isinstance(receiver, GroundGateway)
        messages: list[Array] = []
        parts: list[tuple[Array, ...]] = []
        for label, (fleet, tally) in enumerate(zip(run.fleets.values(), tallies, strict=True)):
            frames = _reaching(run, receiver, satellite, label, tally.outbox, fleet.copies)
            what = f"receiving {len(frames):,} frames at {name}"
            checks.fits_in_memory(what, _HEARD_BYTES * len(frames), "take fewer devices or hours")
            messages.append(frames // fleet.copies)
            parts.append((tally.devices[messages[-1]], tally.outbox.starts[frames], tally.outbox.choices[frames]))
        parts = [tuple(map(np.concatenate, zip(*parts, strict=True)))]  # frees the pieces
        if not any(map(len, messages)):
            skip(1)
        elif isinstance(receiver, GroundGateway):
            yield (number, None, messages), Heard(run.air, number, receiver, CENTRE, *parts[0])
        else:
            beam, contacts = (run.sky.tracks[satellite], run.sky.aims[satellite]), run.contacts[satellite]
            heard = Heard(run.air, number, *beam, *parts[0])
            yield (number, contacts if run.stations else None, messages), heard


def _reaching(run: Run, receiver: Receiver, satellite: int, label: int, outbox: Outbox, copies: int) -> Array:
    """The frames of a fleet that reach a gateway."""
    sites = run.air.sites[run.devices_of(label)]
    if isinstance(receiver, GroundGateway):
        is_near = distances_km(receiver, sites) <= receiver.horizon_km
        return np.flatnonzero(is_near.repeat(outbox.counts * copies) & (outbox.starts >= 0))
    sky, found, firsts = run.sky, np.empty(len(outbox.starts), int), np.append(0, outbox.counts.cumsum()) * copies
    track, reach = sky.tracks[satellite], sky.reaches[satellite]
    return found[: find_in_view(track, reach, sky.least_sine, sites, firsts, outbox.starts, found)]


def _ways(run: Run) -> tuple[int, int]:
    """How many gateways and stations an arrival can name. Station 0 is none."""
    return len(run.receivers), len(run.stations) + 1


def _record(
    run: Run, tallies: list[_Tally], number: int, contacts: Array | None, messages: list[Array], fates: Array,
    ends: Array,
) -> None:  # fmt: skip
    """Keep the best fate and the first arrival, which do not depend on the order in which gateways finish."""
    (gateways, stations), cuts = _ways(run), np.cumsum(list(map(len, messages)))[:-1]
    for tally, own, fate, end in zip(tallies, messages, np.split(fates, cuts), np.split(ends, cuts), strict=True):
        np.minimum.at(tally.fates, own, fate)
        own, end, station = own[fate == _CODES["stranded"]], end[fate == _CODES["stranded"]], 0
        if run.stations:
            np.fmin.at(tally.uplinks_s, own, end * BIT_S)
        if contacts is not None:
            rises, sets, numbers = contacts
            own, end = own[end <= sets.max(initial=-1)], end[end <= sets.max(initial=-1)]
            contact = np.searchsorted(sets, end)
            end, station = np.maximum(end, rises[contact]), numbers[contact] + 1
        tally.fates[own] = _CODES["delivered"]
        np.minimum.at(tally.arrivals, own, (end * gateways + number) * stations + station)


def _table_of(run: Run, label: int, tallies: list[_Tally]) -> pd.DataFrame:
    """The rows of the first of the tallies, which is taken off the list and freed step by step."""
    (_, created_s, starts, _), devices, fates, arrivals, uplinks_s = tallies.pop(0)
    fleet, delivered, ways = list(run.fleets.values())[label], fates == _CODES["delivered"], _ways(run)
    frames = (starts >= 0).reshape(-1, fleet.copies).sum(axis=1, dtype=np.int16)
    sent_s = starts[:: fleet.copies] * BIT_S
    del starts
    latency_s, (receiver, station) = np.empty(len(fates)), np.empty((2, len(fates)), np.min_scalar_type(-max(ways)))
    for first in range(0, len(fates), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        end, way = np.divmod(arrivals[some], ways[0] * ways[1])
        receiver[some], station[some] = np.divmod(way, ways[1])
        latency_s[some] = end * BIT_S - created_s[some]
    del arrivals
    sent_s[frames == 0], latency_s[~delivered], receiver[~delivered], station[~delivered] = np.nan, np.nan, -1, 0
    labels = np.full(len(fates), label, np.min_scalar_type(-len(run.fleets)))
    columns = {
        "device": devices,
        "device_class": pd.Categorical.from_codes(labels, pd.Index(list(run.fleets))),
        "created_s": created_s,
        "sent_s": sent_s,
        "frames": frames,
        "delivered": delivered,
        "latency_s": latency_s,
        "energy_j": frames * radio_of(fleet).energy_j,
        "outcome": pd.Categorical.from_codes(fates, pd.Index(FATES)),
        "receiver": pd.Categorical.from_codes(receiver, pd.Index(list(run.receivers))),
    }
    if run.stations:
        columns["uplink_latency_s"] = np.subtract(uplinks_s, created_s, out=uplinks_s)
        columns["station"] = pd.Categorical.from_codes(station - 1, pd.Index(list(run.stations)))
    return pd.DataFrame(columns, copy=False)
