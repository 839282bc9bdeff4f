"""A plan's radio channel as kernels see it: the orbit, the real frequencies, and what a signal needs to be decoded."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._records import Network, network_of
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..families import make_family
from ..frames import GUARD_BITS, HEADER_BITS, OBW_HZ
from ..plan import Plan
from ..radio.coding import output_places
from ..settings import DeviceClass
from . import information
from .information import ONE_BIT
from .link import FADINGS
from .propagation import largest_crystal_error_hz
from .satellite import Orbit, bearing, doppler_after, orbit_of, turns

SYNC_BITS, JUDGED_HEADER_BITS = 32, HEADER_BITS - GUARD_BITS
MOST_MARGIN = 20_000  # OBWs are numbered in 16 bits
# By class. The needs are in parts of a bit, and `sensitivity` is a ratio. The rest is in OBWs: the steps from one grid
# and one OCW to the next, and the number of the OBW at an OCW's centre.
SIGNAL = record(
    sync_needs="i8", header_needs="i8", pair_needs="i8", payload_needs="i8", sensitivity="f8",
    fading="i8", grid_step="f8", ocw_step="f8", centre="i8",
)  # fmt: skip


class Scene(NamedTuple):
    net: Network
    tick_s: float
    fragment_ticks: int
    has_snr: bool
    has_link: bool
    places: Array  # by class: `coding.output_places`, padded
    steps: Array  # by class: how many of those are in use
    orbit: Orbit  # all zero on the ground
    turns: Array  # by class: the cosine and sine of the angle that the satellite has moved by at each hop
    fall_hz_s: float  # the fastest fall of a shift that frames bring as their own drift, besides the orbit's
    signals: Array  # this and the rest are empty unless frames have an SNR
    frequencies: Array  # by sequence and hop: OBWs above the OCW's centre, on grid 0
    curve: Array  # `information_curve`
    scores: Array  # by class: its `score_curve`


def scene_of(plan: Plan, shift_hz: float = 0.0, fall_hz_s: float = 0.0) -> Scene:
    """`shift_hz` is the most by which frames are off their frequency, besides the plan's own Doppler and crystals."""
    net, parts, tick_s = network_of(plan), plan.classes, plan.clock.tick_s
    orbit = orbit_of(plan.satellite) if plan.satellite else Orbit()
    crystal_ppm = max(part.settings.link.crystal_ppm if part.settings.link else 0 for part in parts)
    shift_hz = max(shift_hz, largest_crystal_error_hz(crystal_ppm, plan.frequency_hz))
    if (margin := math.ceil((orbit.horizon_hz + shift_hz) / OBW_HZ)) > MOST_MARGIN:
        raise ValueError(f"frames would be up to {shift_hz:,.0f} Hz off their frequency, which is too far to simulate")
    net = net._replace(margin=margin, ocw_width=net.ocw_width + 2 * margin)

    steps = np.array([len(output_places(part.layout)) for part in parts])
    places = np.zeros((len(parts), steps.max(), 3), np.uint16)
    for label, part in enumerate(parts):
        places[label, : steps[label]] = output_places(part.layout)
    signals: tuple[Array, ...] = np.zeros(0, SIGNAL), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0))
    if plan.has_snr:
        frequencies = np.vstack([_frequencies(part, net.obws.shape[1]) for part in parts])
        curves = information.information_curve(), np.array([information.score_curve(part.layout) for part in parts])
        signals = np.array([_signal(part) for part in parts], SIGNAL), frequencies, *curves
        # The real radio counts its grids downwards, and reaches one OBW past the band's upper edge.
        lowest = (signals[0]["centre"] - net.classes["grids"] + 1).repeat(net.classes["sequences"])[:, None]
        net = net._replace(obws=(np.floor(frequencies) + lowest).astype(np.int16), ocw_width=net.ocw_width + 1)
    course = orbit, turns(orbit, net.edges * tick_s), fall_hz_s
    return Scene(net, tick_s, plan.clock.granularity, plan.has_snr, plan.has_link, places, steps, *course, *signals)


def _signal(part: DeviceClass) -> tuple[float, ...]:
    layout, link = part.layout, part.settings.link
    return (
        information.SYNC_THRESHOLD * SYNC_BITS * ONE_BIT,
        information.HEADER_THRESHOLD * JUDGED_HEADER_BITS * ONE_BIT,
        information.PAIR_THRESHOLD * 2 * JUDGED_HEADER_BITS * ONE_BIT,
        information.payload_needs(layout) * ONE_BIT,
        10 ** (information.sensitivity_db(layout) / 10),
        FADINGS.index(link.fading if link else None),
        -1 if part.family.unit == "position" else 0,
        part.ocw_spacing_hz / OBW_HZ,
        layout.rate.band.obws // 2,
    )


def _frequencies(part: DeviceClass, most_hops: int) -> Array:
    family, band, headers, hops = part.family, part.family.band, part.layout.rate.headers, len(part.hop_ticks)
    position, size, above = family.hops[:, :hops], band.grid_size, np.zeros((len(family.hops), most_hops))
    if family.unit == "obw":
        above[:, :hops] = position - band.obws / 2
        return above
    if np.array_equal(family.hops, make_family("driver", band=band, length=family.hops.shape[1]).hops):
        position = make_family("driver", band=band, length=4 - headers + hops).hops[:, 4 - headers :]  # as the radio
    above[:, :hops] = -band.grids * (np.where(position < size // 2, position, position - size) + size % 2 / 2)
    above[:, headers % 2 : headers : 2] += 0.5
    return above


def shifted_obws(scene: Scene, frames: Array) -> Array:
    """By frame and hop, the OBW on grid 0 of frames without an SNR. Doppler moves it as the hop starts."""
    obws = np.empty((len(frames), scene.net.obws.shape[1]), scene.net.obws.dtype)
    _shift(scene, frames, np.empty(scene.net.edges.shape[1]), obws)
    return obws


@kernel
def _shift(scene: Scene, frames: Array, shifts: Array, obws: Array) -> None:
    for i in range(len(frames)):
        kind = scene.net.classes[frames[i].device_class]
        sent, row = scene.net.obws[kind.first_row + frames[i].sequence], obws[i]
        find_shifts(scene, frames[i], shifts)
        for k in range(kind.hops):
            row[k] = sent[k] + whole_obws(scene, shifts[k])


@inline
def find_shifts(scene: Scene, frame: Any, shifts: Array) -> None:
    """By how many hertz a frame is off its frequency as each hop starts, and as the last one ends."""
    label, orbit = frame.device_class, scene.orbit
    edges, cos, sin = scene.net.edges[label], scene.turns[label, 0], scene.turns[label, 1]
    offset_hz, drift = frame.offset_hz, frame.drift_hz_s * scene.tick_s
    for k in range(len(shifts)):
        shifts[k] = offset_hz + drift * np.int32(edges[k])
    if orbit.horizon_hz:
        up, ahead = bearing(orbit, frame)
        for k in range(len(shifts)):
            shifts[k] += doppler_after(orbit, up, ahead, cos[k], sin[k])


@inline
def whole_obws(scene: Scene, shift_hz: float) -> int:
    return int(np.int32(max(-float(scene.net.margin), min(float(scene.net.margin), np.rint(shift_hz / OBW_HZ)))))
