"""Fleets and gateways in, one row a message out.

`run` checks the settings and follows the satellites. The devices send first (`sending`), since they never hear whether
a frame arrived. Then each gateway receives, on its own, the frames that reach it (`reception`). A message takes the
best fate of any of its copies (`tally`).
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support import checks, workers as pools
from .._support.checks import Array
from .._support.progress import progress_bar
from ..settings import Gateway
from .earth import Time
from .energy import MEASURED_DBM
from .fleet import Fleets, radio_of
from .receivers import GroundGateway, Receivers, distances_km
from .reception import Beam, Incoming, hear
from .run import Deployment, deployment_of
from .sending import outbox_of
from .sight import find_in_view
from .stations import Contacts, Stations
from .tally import Tally

_SENDING_SHARE = 0.2  # of the time, for the progress bar
_INCOMING_BYTES = 70  # for each frame at a gateway


class _Note(NamedTuple):
    """What it takes to record a gateway's frames once they have been received."""

    gateway: int
    contacts: Contacts | None  # None if it needs no station
    messages: list[Array]  # by fleet: the message of each frame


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
    deployment = deployment_of(
        fleet,
        receivers,
        gateway,
        start=start,
        hours=hours,
        stations=stations,
        min_elevation_deg=min_elevation_deg,
        seed=seed,
    )
    _warn_of_unknown_energy(deployment)
    messages = messages_of(deployment, workers)
    _warn_of_overload(deployment, messages)
    return messages


def _warn_of_unknown_energy(deployment: Deployment) -> None:
    for name, fleet in deployment.fleets.items():
        if np.isnan(radio_of(fleet).energy_j):
            checks.warn(
                f"the energy of the fleet {name!r} is left missing: the default current is for {MEASURED_DBM} dBm, not "
                f"{fleet.link.tx_power_dbm:g} dBm. Give the radio's current, as in battery=Battery(tx_ma=118)"
            )


def _warn_of_overload(deployment: Deployment, messages: pd.DataFrame) -> None:
    waiting = messages.loc[messages.outcome == "waiting", ["device", "created_s"]]
    if len(waiting):
        checks.warn(
            f"{waiting.device.nunique():,} of the {deployment.devices:,} devices have more messages than their passes "
            f"and their duty cycle can carry. The run ends with {len(waiting):,} messages waiting, of which the oldest "
            f"was created after {waiting.created_s.min() / 3600:.3g} of its {deployment.duration_s / 3600:g} hours"
        )


def messages_of(deployment: Deployment, workers: int | Executor) -> pd.DataFrame:
    """The table that `deliver` gives."""
    with progress_bar("deliver", 1) as bar:

        def advance(weight: float, share: float) -> None:
            bar.update(min(share * weight, 1 - bar.n))

        tallies = []
        for label, fleet in enumerate(deployment.fleets.values()):
            report = partial(advance, _SENDING_SHARE * len(fleet.places) / deployment.devices)
            tallies.append(Tally(deployment, label, outbox_of(deployment, label, fleet, workers, report)))
        report = partial(advance, (1 - _SENDING_SHARE) / len(deployment.receivers))
        _receive(deployment, tallies, workers, report)
    tables = [tally.finish() for tally in tallies]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    table.attrs["hours"] = deployment.duration_s / 3600
    return table


def _receive(deployment: Deployment, tallies: list[Tally], workers: int | Executor, report: pools.Report) -> None:
    """Have each gateway receive its frames, and record them in the tallies."""
    jobs = _jobs(deployment, tallies, report)
    with closing(pools.finished(hear, jobs, workers, report)) as done:
        for note, (outcomes, ends) in done:
            first = 0
            for tally, messages in zip(tallies, note.messages, strict=True):
                own = slice(first, first + len(messages))
                tally.record(note.gateway, note.contacts, messages, outcomes[own], ends[own])
                first = own.stop


def _jobs(deployment: Deployment, tallies: list[Tally], report: pools.Report) -> Iterator[tuple[_Note, Incoming]]:
    """The frames of each gateway that has any, fleet after fleet."""
    sky = deployment.sky
    satellite = 0
    for number, (name, receiver) in enumerate(deployment.receivers.items()):
        antenna: GroundGateway | Beam
        if isinstance(receiver, GroundGateway):
            antenna = receiver
            contacts = None
            frames = [_within_horizon(tally, receiver) for tally in tallies]
        else:
            antenna = Beam(sky.tracks[satellite], sky.aims[satellite])
            contacts = deployment.contacts[satellite]
            frames = [_in_view(tally, satellite) for tally in tallies]
            satellite += 1
        count = sum(map(len, frames))
        if not count:
            report(1)
            continue
        what = f"receiving {count:,} frames at {name}"
        checks.fits_in_memory(what, _INCOMING_BYTES * count, "take fewer devices or hours")
        messages = [own // tally.fleet.copies for tally, own in zip(tallies, frames, strict=True)]
        incoming = Incoming(
            uplinks=deployment.uplinks,
            number=number,
            antenna=antenna,
            devices=_gathered([tally.devices for tally in tallies], messages),
            starts=_gathered([tally.outbox.starts for tally in tallies], frames),
            choices=_gathered([tally.outbox.choices for tally in tallies], frames),
        )
        yield _Note(number, contacts, messages), incoming


def _gathered(values: list[Array], picks: list[Array]) -> Array:
    """The picked values of each fleet, in one array."""
    return np.concatenate([own[picked] for own, picked in zip(values, picks, strict=True)])


def _sites_of(tally: Tally) -> Array:
    return tally.deployment.uplinks.sites[tally.deployment.devices_of(tally.label)]


def _within_horizon(tally: Tally, mast: GroundGateway) -> Array:
    """The frames of a fleet that reach a mast."""
    is_near = distances_km(mast, _sites_of(tally)) <= mast.horizon_km
    frames_by_device = tally.outbox.counts * tally.fleet.copies
    is_sent = tally.outbox.starts >= 0
    return np.flatnonzero(is_near.repeat(frames_by_device) & is_sent)


def _in_view(tally: Tally, satellite: int) -> Array:
    """The frames of a fleet that reach a satellite."""
    sky = tally.deployment.sky
    starts = tally.outbox.starts
    first_frames = np.append(0, tally.outbox.counts.cumsum()) * tally.fleet.copies
    found = np.empty(len(starts), int)
    count = find_in_view(
        sky.tracks[satellite], sky.reaches[satellite], sky.least_sine, _sites_of(tally), first_frames, starts, found
    )
    return found[:count]
