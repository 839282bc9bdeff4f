"""A plan's radio channel as kernels see it: the orbit, the real frequencies, and what a signal needs to be decoded."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._records import Network, network_of
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..families import Family, make_family
from ..frames import GUARD_BITS, HEADER_BITS, OBW_HZ
from ..plan import Plan
from ..radio.coding import PAYLOAD_GENERATORS, output_places
from ..radio.header import MOST_HEADERS, SYNC_BITS
from ..radio.transmitter import signed_positions
from ..settings import DeviceClass
from . import information
from .information import ONE_BIT
from .link import FADINGS
from .propagation import largest_crystal_error_hz
from .satellite import OrbitConstants, bearing, doppler_after, orbit_of, turns

JUDGED_HEADER_BITS = HEADER_BITS - GUARD_BITS
MOST_MARGIN = 20_000  # OBWs are numbered in 16 bits

# The signal of a class of device.
SIGNAL = record(
    sync_needs="i8",  # the information that its sync word needs, in parts of a bit
    header_needs="i8",  # the same for one header,
    pair_needs="i8",  # for two together,
    payload_needs="i8",  # and for the scores of its payload
    sensitivity="f8",  # the least SNR of a lone frame, as a ratio
    fading="i8",  # a place in `FADINGS`
    grid_step="f8",  # the OBWs from one grid to the next
    ocw_step="f8",  # the OBWs from one OCW to the next
    centre="i8",  # the number of the OBW at an OCW's centre
)


class Scene(NamedTuple):
    """A network with all that happens to its frames on their way to the gateway."""

    net: Network
    tick_s: float
    fragment_ticks: int
    has_snr: bool
    has_link: bool
    places: Array  # by class: `coding.output_places`, padded
    steps: Array  # by class: how many of those are in use
    orbit: OrbitConstants  # all zero on the ground
    turns: Array  # by class: the cosine and sine of the angle that the satellite has moved by at each hop
    fall_hz_s: float  # the fastest fall of a shift that frames bring as their own drift, besides the orbit's
    signals: Array  # this and the rest are empty unless frames have an SNR
    frequencies: Array  # by sequence and hop: OBWs above the OCW's centre, on grid 0
    curve: Array  # `information_curve`
    scores: Array  # by class: its `score_curve`


def scene_of(plan: Plan, shift_hz: float = 0.0, fall_hz_s: float = 0.0) -> Scene:
    """A plan's scene.

    `shift_hz` is the most by which frames are off their frequency, besides the plan's own Doppler and crystals.
    """
    orbit = orbit_of(plan.satellite) if plan.satellite else OrbitConstants()
    margin = _margin(plan, orbit, shift_hz)
    net = network_of(plan)
    net = net._replace(margin=margin, ocw_width=net.ocw_width + 2 * margin)
    places, steps = _code_tables(plan)
    scene = Scene(
        net=net,
        tick_s=plan.clock.tick_s,
        fragment_ticks=plan.clock.granularity,
        has_snr=plan.has_snr,
        has_link=plan.has_link,
        places=places,
        steps=steps,
        orbit=orbit,
        turns=turns(orbit, net.edges * plan.clock.tick_s),
        fall_hz_s=fall_hz_s,
        signals=np.zeros(0, SIGNAL),
        frequencies=np.zeros((0, 0)),
        curve=np.zeros(0),
        scores=np.zeros((0, 0)),
    )
    return _with_signals(scene, plan.classes) if plan.has_snr else scene


def _margin(plan: Plan, orbit: OrbitConstants, shift_hz: float) -> int:
    """The most OBWs by which a hop can be off its frequency."""
    links = [part.settings.link for part in plan.classes]
    crystal_ppm = max(link.crystal_ppm if link else 0 for link in links)
    shift_hz = max(shift_hz, largest_crystal_error_hz(crystal_ppm, plan.frequency_hz))
    margin = math.ceil((orbit.horizon_hz + shift_hz) / OBW_HZ)
    if margin > MOST_MARGIN:
        raise ValueError(f"frames would be up to {shift_hz:,.0f} Hz off their frequency, which is too far to simulate")
    return margin


def _code_tables(plan: Plan) -> tuple[Array, Array]:
    """The `output_places` of all classes in one array, and the number of steps of each."""
    by_class = [output_places(part.layout) for part in plan.classes]
    steps = np.array([len(own) for own in by_class])
    places = np.zeros((len(by_class), steps.max(), len(PAYLOAD_GENERATORS)), np.uint16)
    for label, own in enumerate(by_class):
        places[label, : len(own)] = own
    return places, steps


def _with_signals(scene: Scene, parts: list[DeviceClass]) -> Scene:
    """The scene for frames that have an SNR, whose hops lie at the real radio's frequencies."""
    net = scene.net
    signals = np.array([_signal(part) for part in parts], SIGNAL)
    frequencies = np.zeros(net.obws.shape)
    for part, kind in zip(parts, net.classes, strict=True):
        rows = slice(kind["first_row"], kind["first_row"] + kind["sequences"])
        frequencies[rows, : kind["hops"]] = _frequencies(part)

    # The real radio counts its grids downwards, and reaches one OBW past the band's upper edge.
    centre_of_lowest_grid = signals["centre"] - net.classes["grids"] + 1
    centre_by_sequence = centre_of_lowest_grid.repeat(net.classes["sequences"])
    obws = np.floor(frequencies) + centre_by_sequence[:, None]
    return scene._replace(
        net=net._replace(obws=obws.astype(np.int16), ocw_width=net.ocw_width + 1),
        signals=signals,
        frequencies=frequencies,
        curve=information.information_curve(),
        scores=np.array([information.score_curve(part.layout) for part in parts]),
    )


def _signal(part: DeviceClass) -> Array:
    layout = part.layout
    link = part.settings.link
    signal = np.zeros((), SIGNAL)
    signal["sync_needs"] = information.SYNC_THRESHOLD * SYNC_BITS * ONE_BIT
    signal["header_needs"] = information.HEADER_THRESHOLD * JUDGED_HEADER_BITS * ONE_BIT
    signal["pair_needs"] = information.PAIR_THRESHOLD * 2 * JUDGED_HEADER_BITS * ONE_BIT
    signal["payload_needs"] = information.payload_needs(layout) * ONE_BIT
    signal["sensitivity"] = 10 ** (information.sensitivity_db(layout) / 10)
    signal["fading"] = FADINGS.index(link.fading if link else None)
    signal["grid_step"] = -1 if part.family.unit == "position" else 0
    signal["ocw_step"] = part.ocw_spacing_hz / OBW_HZ
    signal["centre"] = layout.rate.band.obws // 2
    return signal


def _frequencies(part: DeviceClass) -> Array:
    """By sequence and hop, the OBWs above the OCW's centre, on grid 0."""
    family = part.family
    band = family.band
    headers = part.layout.rate.headers
    hops = len(part.hop_ticks)
    if family.unit == "obw":
        return family.hops[:, :hops] - band.obws / 2

    position = family.hops[:, :hops]
    if _is_the_drivers(family):
        skipped = MOST_HEADERS - headers  # with fewer headers, the radio skips the first hops
        position = make_family("driver", band=band, length=skipped + hops).hops[:, skipped:]
    half_step = 0.5 if band.grid_size % 2 else 0.0
    above_centre = -band.grids * (signed_positions(position, band.grid_size) + half_step)
    above_centre[:, headers % 2 : headers : 2] += 0.5  # every other header, ending with the last but one
    return above_centre


def _is_the_drivers(family: Family) -> bool:
    drivers = make_family("driver", band=family.band, length=family.hops.shape[1])
    return np.array_equal(family.hops, drivers.hops)


def shifted_obws(scene: Scene, frames: Array) -> Array:
    """By frame and hop, the OBW on grid 0 of frames without an SNR. Doppler moves it as the hop starts."""
    most_hops = scene.net.obws.shape[1]
    obws = np.empty((len(frames), most_hops), scene.net.obws.dtype)
    shifts = np.empty(most_hops + 1)  # scratch
    _shift(scene, frames, shifts, obws)
    return obws


@kernel
def _shift(scene: Scene, frames: Array, shifts: Array, obws: Array) -> None:
    for i in range(len(frames)):
        frame = frames[i]
        kind = scene.net.classes[frame.device_class]
        sent = scene.net.obws[kind.first_row + frame.sequence]
        received = obws[i]
        find_shifts(scene, frame, shifts)
        for hop in range(kind.hops):
            received[hop] = sent[hop] + whole_obws(scene, shifts[hop])


@inline
def find_shifts(scene: Scene, frame: Any, shifts: Array) -> None:
    """By how many hertz a frame is off its frequency as each hop starts, and as the last one ends."""
    label = frame.device_class
    edges = scene.net.edges[label]
    offset_hz = frame.offset_hz
    drift_hz_a_tick = frame.drift_hz_s * scene.tick_s
    for edge in range(len(shifts)):
        tick = np.int32(edges[edge])  # vector instructions turn 32 bits into a float faster than 64
        shifts[edge] = offset_hz + drift_hz_a_tick * tick

    orbit = scene.orbit
    if orbit.horizon_hz:
        up, ahead = bearing(orbit, frame)
        cos = scene.turns[label, 0]
        sin = scene.turns[label, 1]
        for edge in range(len(shifts)):
            shifts[edge] += doppler_after(orbit, up, ahead, cos[edge], sin[edge])


@inline
def whole_obws(scene: Scene, shift_hz: float) -> int:
    """A shift as the nearest whole number of OBWs within the margin."""
    margin = float(scene.net.margin)
    nearest = np.rint(shift_hz / OBW_HZ)
    within_margin = max(-margin, min(margin, nearest))
    return int(np.int32(within_margin))  # by way of 32 bits, for which there is a vector instruction
