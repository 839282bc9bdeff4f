"""What a fleet sends: its messages are created, and then scheduled in blocks of devices."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.randomness import Streams
from .._support.workers import Report, finished
from ..frames import BIT_S
from ..settings import Law
from ..sources.arrivals import AlarmStorm, Bursts, Periodic, Poisson, messages_of
from .chances import chances_on_ground, outlook_of
from .fleet import Fleet, radio_of, stream_key
from .places import ARRIVALS, CHOICES, HOLDING
from .run import Deployment
from .schedule import Senders, Timetable, schedule
from .windows import NEAR_KM, scratch_for

BLOCK_DEVICES = 8192  # it is part of what a seed means: another value gives other draws


class Outbox(NamedTuple):
    """Messages are in order of device and then of time, and each has `copies` frames in a row."""

    counts: Array  # of messages, by device
    created_s: Array  # by message
    starts: Array  # by frame, in ticks; or `UNSENT`, or `NO_PASS` if its device has no window at all
    choices: Array  # by frame: 32 random bits that pick its OCW and its sequence


class _Job(NamedTuple):
    """A block of devices to schedule, and what picks its random streams."""

    senders: Senders
    seed: int
    label: int  # the fleet's
    block: int


def outbox_of(deployment: Deployment, label: int, fleet: Fleet, workers: int | Executor, advance: Report) -> Outbox:
    """Create a fleet's messages and start their frames."""
    blocks = math.ceil(len(fleet.places) / BLOCK_DEVICES)
    jobs = _jobs(deployment, label, fleet)
    pieces: dict[str, dict[int, Array]] = {name: {} for name in Outbox._fields}
    with closing(finished(_outbox_of_block, jobs, workers, lambda share: advance(share / blocks))) as done:
        for block, outbox in done:
            for name, values in outbox._asdict().items():
                pieces[name][block] = values
    joined = {}
    for name, by_block in pieces.items():  # one field at a time, so that only one is in memory twice
        joined[name] = np.concatenate([by_block.pop(block) for block in range(blocks)])
    return Outbox(**joined)


def _jobs(deployment: Deployment, label: int, fleet: Fleet) -> Iterator[tuple[int, _Job]]:
    seed = deployment.uplinks.seed
    sites = deployment.uplinks.sites[deployment.devices_of(label)]
    on_ground = chances_on_ground(deployment, label, fleet)
    outlook = outlook_of(fleet, deployment)
    for block, (counts, created_s) in enumerate(_created(fleet, label, deployment.duration_s, Streams(seed))):
        devices = slice(block * BLOCK_DEVICES, (block + 1) * BLOCK_DEVICES)
        senders = Senders(
            sky=deployment.sky,
            outlook=outlook,
            sites=sites[devices],
            on_ground=on_ground[devices],
            first_message=np.append(0, counts.cumsum()),
            created_s=created_s,
            copies=fleet.copies,
            gap=radio_of(fleet).gap,
            frame_rate=fleet.copies * BIT_S / fleet.interval_s,
            end=math.ceil(deployment.duration_s / BIT_S),
        )
        yield block, _Job(senders, seed, label, block)


def _created(fleet: Fleet, label: int, duration_s: float, streams: Streams) -> Iterator[tuple[Array, Array]]:
    """For each block of devices, the number of messages of each device, and their times."""
    law = fleet.arrivals or Poisson()
    devices = len(fleet.places)
    at_once = BLOCK_DEVICES if _treats_devices_apart(law) else devices
    for draw, first in enumerate(range(0, devices, at_once)):
        size = min(at_once, devices - first)
        rng = streams.generator(stream_key(ARRIVALS, label, draw))
        device, time_s = messages_of(law, rng, size, fleet.interval_s, duration_s)
        by_device = np.argsort(device.astype(np.min_scalar_type(size)), kind="stable")  # small types sort faster
        time_s = time_s[by_device]
        counts = np.bincount(device, minlength=size)
        device_cuts = np.arange(BLOCK_DEVICES, size, BLOCK_DEVICES)
        message_cuts = counts.cumsum()[device_cuts - 1]
        yield from zip(np.split(counts, device_cuts), np.split(time_s, message_cuts), strict=True)


def _treats_devices_apart(law: Law) -> bool:
    """Whether a fleet may be drawn block by block, which saves memory. A user's own law sees the whole fleet."""
    return type(law) in (Poisson, Periodic, AlarmStorm) or (type(law) is Bursts and not law.together)


def _outbox_of_block(job: _Job, report: Report) -> Outbox:
    senders = job.senders
    streams = Streams(job.seed)
    counts = np.diff(senders.first_message)
    frames = len(senders.created_s) * senders.copies
    timetable = Timetable(
        starts=np.empty(frames, np.int64),
        uniform=streams.uniform(frames, stream_key(HOLDING, job.label, job.block)),
        held=np.empty(senders.copies * counts.max(), np.int64),
    )
    order = _neighbours_together(senders.sites)
    with_messages = order[counts[order] > 0]
    schedule(senders, with_messages, scratch_for(senders.sky), timetable)
    choices = _upper_half(streams.words(frames, stream_key(CHOICES, job.label, job.block)))
    report(1)
    return Outbox(counts, senders.created_s, timetable.starts, choices)


def _neighbours_together(sites: Array) -> Array:
    """An order of the sites that goes through space cube by cube. A cube's diagonal is `NEAR_KM` long."""
    cubes = np.floor(sites[:, :3] * (math.sqrt(3) / NEAR_KM))
    return np.lexsort(cubes.T)


def _upper_half(words: Array) -> Array:
    return (words >> 32).astype(np.uint32)
