"""A deployment's settings, checked and worked out once for a run: the devices, the sky, and what gateways share.

Devices are numbered through, fleet after fleet. A fleet's *label* is its number, from 0.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..channel.link import Link
from ..channel.propagation import LIGHT_KM_S, crystal_error_hz
from ..channel.scene import Scene, scene_of
from ..plan import Plan, check_gateway, plan_of, refuse_own_rules
from ..settings import Gateway, Mix
from . import earth
from .earth import Time
from .fleet import Fleet, Fleets, named_fleets, radio_of, scenario_of, stream_key
from .orbits import Orbit, aim_of
from .places import CRYSTALS
from .receivers import GroundGateway, Receivers, link_to, named_receivers
from .sight import Sky, reaches
from .stations import Contacts, GroundStation, Stations, contacts_of, named_stations
from .tracks import tracks_of

RUN_ON_S = 48 * 3600  # the longest that a run goes on for the messages that wait at its end
_LOOK_AHEAD_S = 3600  # past that, for the rest of a pass that is under way then
_MESSAGE_BYTES = 48
_FRAME_BYTES = 20


class Uplinks(NamedTuple):
    """What every gateway of a run has to know of the devices and their radios."""

    plan: Plan
    scene: Scene
    gateway: Gateway
    links: list[Link]  # by fleet
    frequency_hz: float
    sites: Array  # by device, as are the next two
    labels: Array
    crystal_hz: Array
    seed: int


class Deployment(NamedTuple):
    """All that a run starts from."""

    fleets: dict[str, Fleet]
    first_devices: Array  # of each fleet, and then the number of devices
    receivers: dict[str, Orbit | GroundGateway]
    sky: Sky  # of the receivers that are satellites, in their order
    uplinks: Uplinks
    duration_s: float  # in which messages are created
    stations: dict[str, GroundStation]
    contacts: list[Contacts | None]  # by satellite; None in a run without stations

    @property
    def devices(self) -> int:
        return int(self.first_devices[-1])

    def devices_of(self, label: int) -> slice:
        return slice(self.first_devices[label], self.first_devices[label + 1])


def deployment_of(
    fleet: Fleets,
    receivers: Receivers,
    gateway: Gateway,
    *,
    start: Time,
    hours: float,
    stations: Stations,
    min_elevation_deg: float,
    seed: int,
) -> Deployment:
    """Check the arguments of `deliver`, and follow the satellites."""
    fleets = named_fleets(fleet)
    listeners = named_receivers("receivers", receivers)
    dishes = named_stations(stations)
    duration_s = earth.seconds_of(hours)
    min_elevation_deg = earth.least_elevation(min_elevation_deg)
    seed = checks.seed(seed)
    _check_memory(fleets.values(), duration_s)

    longest_s = duration_s + RUN_ON_S + _LOOK_AHEAD_S
    plan = plan_of(Mix({name: scenario_of(each, longest_s) for name, each in fleets.items()}))
    check_gateway(plan, gateway)
    refuse_own_rules(gateway, "a deployment")
    for mast in listeners.values():
        if isinstance(mast, GroundGateway):
            _check_mast(mast, fleets.values())

    orbits = [each for each in listeners.values() if isinstance(each, Orbit)]
    sky = _sky_of(orbits, earth.utc("start", start), longest_s, min_elevation_deg)
    sizes = [len(each.places) for each in fleets.values()]
    return Deployment(
        fleets=fleets,
        first_devices=np.cumsum([0, *sizes]),
        receivers=listeners,
        sky=sky,
        uplinks=_uplinks_of(list(fleets.values()), plan, gateway, sky, seed),
        duration_s=duration_s,
        stations=dishes,
        contacts=[contacts_of(track, dishes.values()) if dishes else None for track in sky.tracks],
    )


def _check_memory(fleets: Iterable[Fleet], duration_s: float) -> None:
    messages = 0.0
    size = 0.0
    for fleet in fleets:
        expected = len(fleet.places) * duration_s / fleet.interval_s
        messages += expected
        size += expected * (_MESSAGE_BYTES + _FRAME_BYTES * fleet.copies)
    checks.fits_in_memory(f"a run of {messages:,.0f} messages", size, "take fewer devices or hours")


def _check_mast(mast: GroundGateway, fleets: Iterable[Fleet]) -> None:
    for fleet in fleets:
        link_to(mast, fleet.link)  # refuses an antenna that a mast cannot have
        checks.number("frequency_hz, for the path loss to a GroundGateway,", radio_of(fleet).frequency_hz, 1e8, 3e9)


def _sky_of(orbits: list[Orbit], start: pd.Timestamp, duration_s: float, min_elevation_deg: float) -> Sky:
    tracks = tracks_of(orbits, start, duration_s)
    return Sky(
        tracks=tracks,
        aims=np.array([aim_of(orbit) for orbit in orbits]).reshape(-1, 3),
        reaches=reaches(tracks, min_elevation_deg),
        least_sine=math.sin(math.radians(min_elevation_deg)),
    )


def _uplinks_of(fleets: list[Fleet], plan: Plan, gateway: Gateway, sky: Sky, seed: int) -> Uplinks:
    frequency_hz = radio_of(fleets[0]).frequency_hz
    sites = []
    labels = []
    errors_hz = []
    for label, fleet in enumerate(fleets):
        places = fleet.places
        sites.append(earth.sites(places.latitude_deg.to_numpy(), places.longitude_deg.to_numpy()))
        labels.append(np.full(len(places), label, np.uint16))
        uniform = Streams(seed).uniform(len(places), stream_key(CRYSTALS, label))
        errors_hz.append(crystal_error_hz(uniform, fleet.link.crystal_ppm, frequency_hz))
    crystal_hz = np.concatenate(errors_hz)
    doppler_hz, drift_hz_s = _doppler_bounds(sky.tracks, frequency_hz)
    largest_offset_hz = np.abs(crystal_hz).max() + 1.01 * doppler_hz
    return Uplinks(
        plan=plan,
        scene=scene_of(plan, largest_offset_hz, drift_hz_s),
        gateway=gateway,
        links=[fleet.link for fleet in fleets],
        frequency_hz=frequency_hz,
        sites=np.concatenate(sites),
        labels=np.concatenate(labels),
        crystal_hz=crystal_hz,
        seed=seed,
    )


def _doppler_bounds(tracks: Array, frequency_hz: float) -> tuple[float, float]:
    """The largest Doppler shift that any frame can have, and the fastest that it can change."""
    fastest_km_s = max((np.linalg.norm(track[:, 3:], axis=1).max() for track in tracks), default=0)
    lowest_km = np.linalg.norm(tracks[:, :, :3], axis=2).min(initial=np.inf) - earth.EQUATOR_KM
    doppler_hz = fastest_km_s / LIGHT_KM_S * frequency_hz
    # The shift falls no faster than in a straight flight overhead, at the least height.
    drift_hz_s = doppler_hz * fastest_km_s / lowest_km
    return doppler_hz, float(drift_hz_s)
