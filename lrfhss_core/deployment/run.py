"""A deployment, resolved once: the devices, the sky, and what the gateways share.

Each gateway then gets the signal of each frame that reaches it, and receives them on its own.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from .._records import FRAME
from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from .._support.workers import Report
from ..channel.link import Link, noise_dbm, snr_db
from ..channel.propagation import LIGHT_KM_S, crystal_error_hz, free_space_db, hata_db, normal
from ..channel.scene import Scene, scene_of
from ..channel.signals import key_fading
from ..frames import BIT_S
from ..plan import Plan, check_gateway, plan_of, refuse_own_rules
from ..receivers.stream import Site
from ..settings import Gateway, Mix
from . import earth, receivers
from .earth import Sky, Time, View, reaches
from .fleet import Fleet, Fleets, named, radio_of, scenario_of
from .orbits import Orbit, aim_of, tracks_of
from .places import CRYSTALS, SHADOWING, TIES
from .receivers import GroundGateway, GroundStation, Receiver, Receivers, Stations, contacts_of, distances_km, link_to

_BLOCK_FRAMES = 2**15  # it is part of what a seed means
RUN_ON_S = 48 * 3600  # the longest that a run goes on for the messages that wait at its end
_LOOK_AHEAD_S = 3600  # past that, for the rest of a pass that is under way then
_MESSAGE_BYTES, _FRAME_BYTES = 48, 20


class Air(NamedTuple):
    """What all the gateways of a run share. Devices are numbered through, fleet after fleet."""

    plan: Plan
    scene: Scene
    gateway: Gateway
    links: list[Link]  # by fleet
    frequency_hz: float
    sites: Array  # by device, as are the next two
    labels: Array  # its fleet
    crystal_hz: Array
    seed: int


class Heard(NamedTuple):
    """The frames that reach one gateway, in any order."""

    air: Air
    number: int  # the gateway's, which picks its random streams
    receiver: GroundGateway | Array  # a mast, or a satellite's track
    aim: Array  # of a satellite's antenna
    devices: Array
    starts: Array  # in ticks, at the device
    choices: Array


def hear(heard: Heard, report: Report) -> tuple[Array, Array]:
    """Each frame's outcome, and the tick at which it ends at the gateway."""
    air, count = heard.air, len(heard.starts)
    arrivals = heard.starts.copy()
    for first in range(0, count, _BLOCK_FRAMES):
        some = slice(first, first + _BLOCK_FRAMES)
        arrivals[some] += np.rint(_ranges_km(heard, some) / (LIGHT_KM_S * BIT_S)).astype(np.int64)
    # Frames that start in the same tick ask for a demodulator in random order, so that no device is favoured.
    keys = Streams(air.seed).words(count, (heard.number, 0, TIES))
    keys >>= 41
    keys |= arrivals.view(np.uint64) << 23
    order = np.argsort(keys, kind="stable")
    del keys

    outcomes, done = np.empty(count, np.uint8), 0
    blocks, ghosts = partial(_blocks, heard, arrivals, order), np.zeros((1, len(air.links)), np.int64)
    for _, frames in Site(air.plan, air.scene, {0: air.gateway}).receive(blocks, air.seed, heard.number, ghosts):
        outcomes[order[done : done + len(frames)]] = frames["outcome"]
        done += len(frames)
        report(len(frames) / count)
    arrivals += air.scene.net.classes["ticks"][air.labels[heard.devices]]
    return outcomes, arrivals


def ground_snr_db(air: Air, number: int, mast: GroundGateway) -> Array:
    """Each device's SNR at a mast, with the shadowing that is fixed for the two; -inf beyond the radio horizon."""
    distances, snr = distances_km(mast, air.sites), np.full(len(air.sites), -np.inf)
    uniform = Streams(air.seed).uniform(len(snr), (number, 0, SHADOWING))
    for label, link in enumerate(air.links):
        own = (air.labels == label) & (distances <= mast.horizon_km)
        loss = hata_db(distances[own], air.frequency_hz, mast.mast_m, mast.device_m, mast.environment)
        snr[own] = snr_db(link_to(mast, link), loss + normal(uniform[own], link.shadowing_db))
    return snr


def _ranges_km(heard: Heard, some: slice) -> Array:
    if isinstance(heard.receiver, GroundGateway):
        return distances_km(heard.receiver, heard.air.sites[heard.devices[some]])
    return View(heard.receiver, heard.air.sites, heard.devices[some], heard.starts[some] * BIT_S).range_km


def _blocks(heard: Heard, arrivals: Array, order: Array) -> Iterator[Array]:
    air, receiver, streams = heard.air, heard.receiver, Streams(heard.air.seed)
    on_ground = ground_snr_db(air, heard.number, receiver) if isinstance(receiver, GroundGateway) else np.zeros(0)
    for block, first in enumerate(range(0, len(order), _BLOCK_FRAMES)):
        some = order[first : first + _BLOCK_FRAMES]
        devices, frames = heard.devices[some], np.zeros(len(some), FRAME)
        labels = air.labels[devices]
        frames["start"], frames["device"], frames["device_class"] = arrivals[some], devices, labels
        rest, frames["ocw"] = np.modf(heard.choices[some] * (air.scene.net.classes["ocws"] / 2**32)[labels])
        frames["sequence"] = rest * air.scene.net.classes["sequences"][labels]
        frames["grid"] = air.scene.net.classes["grids"][labels] // 2  # device offset 0
        if isinstance(receiver, GroundGateway):
            frames["snr_db"] = on_ground[devices]
        else:
            uniform = streams.uniform(len(some), (heard.number, block, SHADOWING))
            _to_satellite(air, receiver, heard.aim, frames, heard.starts[some] * BIT_S, uniform)
        frames["offset_hz"] += air.crystal_hz[devices]
        frames["power_db"] = frames["snr_db"] + np.array(list(map(noise_dbm, air.links)))[labels]
        frames["row"] = first + np.arange(len(some))
        key_fading(frames, streams, heard.number)
        yield frames


def _to_satellite(air: Air, track: Array, aim: Array, frames: Array, start_s: Array, uniform: Array) -> None:
    """Give frames their elevation, their SNR, and the straight line that joins their first and last Doppler shift."""
    labels = frames["device_class"]
    length_s = air.scene.net.classes["ticks"][labels] * BIT_S
    first, last = (View(track, air.sites, frames["device"], time_s, aim) for time_s in (start_s, start_s + length_s))
    frames["elevation_deg"], frames["offset_hz"] = first.elevation_deg, first.doppler_hz(air.frequency_hz)
    frames["drift_hz_s"] = (last.doppler_hz(air.frequency_hz) - frames["offset_hz"]) / length_s
    loss, angle = free_space_db(first.range_km, air.frequency_hz), first.off_axis_deg
    for label, link in enumerate(air.links):
        own = labels == label
        frames["snr_db"][own] = snr_db(link, loss[own] + normal(uniform[own], link.shadowing_db), angle[own])


class Run(NamedTuple):
    fleets: dict[str, Fleet]
    firsts: Array  # each fleet's first device, and then the number of devices
    receivers: dict[str, Receiver]
    sky: Sky  # of the receivers that are satellites, in their order
    air: Air
    duration_s: float  # in which messages are created
    stations: dict[str, GroundStation]
    contacts: list[Array]  # by satellite, if there are stations; see `contacts_of`

    def devices_of(self, label: int) -> slice:
        return slice(self.firsts[label], self.firsts[label + 1])


def run_of(
    given: Fleets, listening: Receivers, stations: Stations, gateway: Gateway, start: Time, hours: float,
    min_elevation_deg: float, seed: int,
) -> Run:  # fmt: skip
    """Check a deployment's settings, and follow its satellites."""
    fleets, gateways = named(given), receivers.named("receivers", listening)
    dishes = receivers.named_stations(stations)
    duration_s, least, seed = earth.seconds_of(hours), earth.least_elevation(min_elevation_deg), checks.seed(seed)
    messages = np.array([len(each.places) * duration_s / each.interval_s for each in fleets.values()])
    size = float(messages @ [_MESSAGE_BYTES + _FRAME_BYTES * each.copies for each in fleets.values()])
    checks.fits_in_memory(f"a run of {messages.sum():,.0f} messages", size, "take fewer devices or hours")
    whole_s, frequency_hz = duration_s + RUN_ON_S + _LOOK_AHEAD_S, radio_of(next(iter(fleets.values()))).frequency_hz
    plan = plan_of(Mix({name: scenario_of(each, whole_s) for name, each in fleets.items()}))
    check_gateway(plan, gateway)
    refuse_own_rules(gateway, "a deployment")
    links = [each.link for each in fleets.values()]
    for mast, link in product(gateways.values(), links):
        if isinstance(mast, GroundGateway):
            link_to(mast, link)  # refuses an antenna that a mast cannot have, before any work is done
            checks.number("frequency_hz, for the path loss to a GroundGateway,", frequency_hz, 1e8, 3e9)

    orbits = [each for each in gateways.values() if isinstance(each, Orbit)]
    tracks = tracks_of(orbits, earth.utc("start", start), whole_s)
    aims = np.array([aim_of(each) for each in orbits]).reshape(-1, 3)
    contacts = [contacts_of(track, dishes.values()) for track in tracks]
    sky = Sky(tracks, aims, reaches(tracks, least), math.sin(math.radians(least)))

    places = [each.places for each in fleets.values()]
    sites = np.concatenate(
        [earth.sites(each.latitude_deg.to_numpy(), each.longitude_deg.to_numpy()) for each in places]
    )
    sizes = list(map(len, places))
    errors = [
        crystal_error_hz(Streams(seed).uniform(size, (0, 0, label << 8 | CRYSTALS)), link.crystal_ppm, frequency_hz)
        for label, (size, link) in enumerate(zip(sizes, links, strict=True))
    ]
    crystal_hz = np.concatenate(errors)
    fastest = max((np.linalg.norm(track[:, 3:], axis=1).max() for track in tracks), default=0)
    # The shift falls no faster than in a straight flight overhead, at the least height.
    height = np.linalg.norm(tracks[:, :, :3], axis=2).min(initial=np.inf) - earth.EQUATOR_KM
    doppler_hz = fastest / LIGHT_KM_S * frequency_hz
    scene = scene_of(plan, np.abs(crystal_hz).max() + 1.01 * doppler_hz, float(doppler_hz * fastest / height))
    labels = np.arange(len(sizes), dtype=np.uint16).repeat(sizes)
    air = Air(plan, scene, gateway, links, frequency_hz, sites, labels, crystal_hz, seed)
    return Run(fleets, np.cumsum([0, *sizes]), gateways, sky, air, duration_s, dishes, contacts)
