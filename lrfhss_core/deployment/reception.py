"""What one gateway makes of the frames that reach it: each gets its delay and its signal, and is then received."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._records import FRAME
from .._support.checks import Array
from .._support.randomness import Streams
from .._support.workers import Report
from ..channel.link import noise_dbm, snr_db
from ..channel.propagation import LIGHT_KM_S, free_space_db, hata_db, normal
from ..channel.signals import key_fading
from ..frames import BIT_S
from ..receivers.stream import Site
from .places import SHADOWING, TIES
from .receivers import GroundGateway, distances_km, link_to
from .run import Uplinks
from .sight import View

_BLOCK_FRAMES = 2**15  # it is part of what a seed means
_TIE_BITS = 23


class Beam(NamedTuple):
    """A satellite's track, and the point at which its antenna is aimed."""

    track: Array
    aim: Array


class Incoming(NamedTuple):
    """The frames that reach one gateway, in any order."""

    uplinks: Uplinks
    number: int  # the gateway's, which picks its random streams
    antenna: GroundGateway | Beam
    devices: Array  # by frame, as are the next two
    starts: Array  # in ticks, at the device
    choices: Array  # 32 random bits that pick the OCW and the sequence


def hear(incoming: Incoming, report: Report) -> tuple[Array, Array]:
    """Each frame's outcome, and the tick at which it ends at the gateway."""
    uplinks = incoming.uplinks
    arrivals = _arrivals(incoming)
    order = _order_of_arrival(incoming, arrivals)
    blocks = partial(_blocks, incoming, arrivals, order)
    no_ghosts = np.zeros((1, len(uplinks.links)), np.int64)
    site = Site(uplinks.plan, uplinks.scene, {0: uplinks.gateway})

    outcomes = np.empty(len(order), np.uint8)
    done = 0
    for _, frames in site.receive(blocks, uplinks.seed, incoming.number, no_ghosts):
        outcomes[order[done : done + len(frames)]] = frames["outcome"]
        done += len(frames)
        report(len(frames) / len(order))
    ends = arrivals  # in place, which saves memory
    ends += uplinks.scene.net.classes["ticks"][uplinks.labels[incoming.devices]]
    return outcomes, ends


def ground_snr_db(uplinks: Uplinks, number: int, mast: GroundGateway) -> Array:
    """Each device's SNR at a mast, with the shadowing that is fixed for the two; -inf beyond the radio horizon."""
    distances = distances_km(mast, uplinks.sites)
    uniform = Streams(uplinks.seed).uniform(len(distances), (number, 0, SHADOWING))
    snrs_db = np.full(len(distances), -np.inf)
    for label, link in enumerate(uplinks.links):
        own = (uplinks.labels == label) & (distances <= mast.horizon_km)
        loss_db = hata_db(distances[own], uplinks.frequency_hz, mast.mast_m, mast.device_m, mast.environment)
        shadowing_db = normal(uniform[own], link.shadowing_db)
        snrs_db[own] = snr_db(link_to(mast, link), loss_db + shadowing_db)
    return snrs_db


def _arrivals(incoming: Incoming) -> Array:
    """The tick at which each frame starts at the gateway."""
    sites = incoming.uplinks.sites
    arrivals = incoming.starts.copy()
    for first in range(0, len(arrivals), _BLOCK_FRAMES):
        some = slice(first, first + _BLOCK_FRAMES)
        devices = incoming.devices[some]
        if isinstance(incoming.antenna, GroundGateway):
            range_km = distances_km(incoming.antenna, sites[devices])
        else:
            range_km = View(incoming.antenna.track, sites, devices, incoming.starts[some] * BIT_S).range_km
        arrivals[some] += np.rint(range_km / (LIGHT_KM_S * BIT_S)).astype(np.int64)
    return arrivals


def _order_of_arrival(incoming: Incoming, arrivals: Array) -> Array:
    """Frames that start in the same tick come in random order, so that no device is favoured.

    The key to sort by has the tick in its upper bits, and random ones below.
    """
    keys = Streams(incoming.uplinks.seed).words(len(arrivals), (incoming.number, 0, TIES))
    keys >>= 64 - _TIE_BITS
    keys |= arrivals.view(np.uint64) << _TIE_BITS
    return np.argsort(keys, kind="stable")


def _blocks(incoming: Incoming, arrivals: Array, order: Array) -> Iterator[Array]:
    """The frames as the gateway's engine takes them: in order of arrival, a block at a time."""
    uplinks = incoming.uplinks
    antenna = incoming.antenna
    streams = Streams(uplinks.seed)
    noise_by_fleet_dbm = np.array([noise_dbm(link) for link in uplinks.links])
    if isinstance(antenna, GroundGateway):
        snr_by_device_db = ground_snr_db(uplinks, incoming.number, antenna)
    for block, first in enumerate(range(0, len(order), _BLOCK_FRAMES)):
        some = order[first : first + _BLOCK_FRAMES]
        devices = incoming.devices[some]
        labels = uplinks.labels[devices]
        frames = np.zeros(len(some), FRAME)
        frames["row"] = first + np.arange(len(some))
        frames["start"] = arrivals[some]
        frames["device"] = devices
        frames["device_class"] = labels
        _set_hopping(frames, uplinks.scene.net.classes, incoming.choices[some])
        if isinstance(antenna, GroundGateway):
            frames["snr_db"] = snr_by_device_db[devices]
        else:
            uniform = streams.uniform(len(some), (incoming.number, block, SHADOWING))
            _set_signal_at_satellite(frames, uplinks, antenna, incoming.starts[some] * BIT_S, uniform)
        frames["offset_hz"] += uplinks.crystal_hz[devices]
        frames["power_db"] = frames["snr_db"] + noise_by_fleet_dbm[labels]
        key_fading(frames, streams, incoming.number)
        yield frames


def _set_hopping(frames: Array, classes: Array, choices: Array) -> None:
    """Scale each choice to the number of OCWs. Its whole part is the OCW, and its fraction picks the sequence."""
    labels = frames["device_class"]
    scale = classes["ocws"] / 2**32
    fraction, ocw = np.modf(choices * scale[labels])
    frames["ocw"] = ocw
    frames["sequence"] = fraction * classes["sequences"][labels]
    frames["grid"] = classes["grids"][labels] // 2  # device offset 0


def _set_signal_at_satellite(frames: Array, uplinks: Uplinks, beam: Beam, start_s: Array, uniform: Array) -> None:
    """Give frames their elevation, their SNR, and the straight line that joins their first and last Doppler shift."""
    labels = frames["device_class"]
    length_s = uplinks.scene.net.classes["ticks"][labels] * BIT_S
    at_start = View(beam.track, uplinks.sites, frames["device"], start_s, beam.aim)
    at_end = View(beam.track, uplinks.sites, frames["device"], start_s + length_s, beam.aim)
    frames["elevation_deg"] = at_start.elevation_deg
    frames["offset_hz"] = at_start.doppler_hz(uplinks.frequency_hz)
    frames["drift_hz_s"] = (at_end.doppler_hz(uplinks.frequency_hz) - frames["offset_hz"]) / length_s
    loss_db = free_space_db(at_start.range_km, uplinks.frequency_hz)
    for label, link in enumerate(uplinks.links):
        own = labels == label
        shadowing_db = normal(uniform[own], link.shadowing_db)
        frames["snr_db"][own] = snr_db(link, loss_db[own] + shadowing_db, at_start.off_axis_deg[own])
