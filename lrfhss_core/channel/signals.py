"""What a link and a cell add to frames: a power, an SNR, a frequency error and fading."""

import math
from collections.abc import Collection

import numpy as np

from .._support.bits import split_mix, uniform_of
from .._support.checks import Array
from .._support.compiling import inline, kernel
from .._support.randomness import Streams
from ..plan import Plan
from .cell import distances_km, path_loss_db
from .link import Link, snr_db
from .propagation import crystal_error_hz, free_space_db, normal
from .satellite import line_of_sight

_DISTANCES, _SHADOWS, _CRYSTALS, _FADES = range(16, 20)  # the purposes of the random streams
STEADY, RAYLEIGH, RICE = range(3)  # in the order of `link.FADINGS`
# Rice's K factor at elevations of 10°, 20°, … 90°, as ratios (Ullah et al.).
RICE_K = (1.24, 3.07, 3.24, 3.6, 3.89, 5.63, 9.77, 17.06, 25.11)
_LEAST_GAIN = 1e-12  # rounding could give a deep fade no power at all


def draw_signals(
    plan: Plan, frames: Array, streams: Streams, run: int, period: int = 0, given: Collection[str] = ()
) -> None:
    """Draw the signals of the frames of one period of a run. The fields that are `given` stay as they are."""

    def for_each_frame(purpose: int) -> Array:
        return streams.uniform(len(frames), (run, period + 1, purpose))

    def for_each_device(purpose: int) -> Array:
        """A device keeps its number for the whole run. A frame that does not know its device has one of its own."""
        uniform = for_each_frame(purpose)
        key = streams.words(1, (run, 0, purpose))[0]
        _same_for_a_device(frames, key, uniform)
        return uniform

    if plan.cell and "power_db" not in given:
        distance_km = distances_km(plan.cell, for_each_device(_DISTANCES))
        edge_loss = path_loss_db(plan.cell, plan.cell.radius_km)
        frames["power_db"] = edge_loss - path_loss_db(plan.cell, distance_km)
    if plan.has_link:
        # A satellite has moved on by a device's next frame, and a mast has not.
        shadows = for_each_frame(_SHADOWS) if plan.satellite else for_each_device(_SHADOWS)
        crystals = for_each_device(_CRYSTALS)
        _apply_links(plan, frames, shadows, crystals, given)
        key_fading(frames, streams, run)


def _apply_links(plan: Plan, frames: Array, shadows: Array, crystals: Array, given: Collection[str]) -> None:
    """Give frames the SNR and frequency error of their class's link, from a uniform number for each."""
    for label, part in enumerate(plan.classes):
        link = part.settings.link
        assert link  # if one class has a link, all have
        own = frames["device_class"] == label if len(plan.classes) > 1 else slice(None)
        if "snr_db" not in given:
            path_loss = _reference_loss_db(plan) - frames["power_db"][own]
            loss = path_loss + normal(shadows[own], link.shadowing_db)
            angle = _off_nadir_deg(plan, link, frames, own)
            frames["snr_db"][own] = np.clip(snr_db(link, loss, angle), -300, 300)
        if "offset_hz" not in given:
            frames["offset_hz"][own] = crystal_error_hz(crystals[own], link.crystal_ppm, plan.frequency_hz)


def _off_nadir_deg(plan: Plan, link: Link, frames: Array, chosen: Array | slice) -> Array | float:
    """The angles at which the gateway's antenna sees the chosen frames, or 0 if its gain is the same at all."""
    if not (plan.satellite and isinstance(link.gateway_gain_dbi, tuple)):
        return 0.0
    _, angle = line_of_sight(plan.satellite, frames["elevation_deg"][chosen])
    return angle


def key_fading(frames: Array, streams: Streams, run: int) -> None:
    """A frame's fading follows from the frame itself, so a run that is replayed with its own seed fades as it did."""
    run_key = streams.words(1, (run, 0, _FADES))[0]
    _key_fading(frames, run_key)


def _reference_loss_db(plan: Plan) -> float:
    """The path loss where `power_db` is 0."""
    if plan.satellite:
        return float(free_space_db(plan.satellite.altitude_km, plan.satellite.carrier_hz))
    if plan.cell:
        return float(path_loss_db(plan.cell, plan.cell.radius_km))
    raise ValueError(
        "a link needs a satellite or a cell for its path loss, unless each replayed frame has an snr_db or rssi_dbm"
    )


@kernel
def _same_for_a_device(frames: Array, key: int, uniform: Array) -> None:
    """Replace the number of each frame that knows its device by one that follows from the device."""
    for i in range(len(frames)):
        device = frames[i].device
        if device >= 0:
            word = split_mix(0, key + np.uint64(device))
            uniform[i] = uniform_of(word)


@kernel
def _key_fading(frames: Array, run_key: int) -> None:
    for frame in frames:
        choices = (frame.sequence << 32) | (frame.ocw << 20) | (frame.device_class << 8) | frame.grid  # side by side
        power = round(1000 * frame.power_db)
        key = run_key
        for part in (frame.start, choices, power):
            key = split_mix(0, key ^ np.uint64(part))
        frame.fading_key = np.uint32(key)


@inline
def k_factor(fading: int, elevation_deg: float) -> float:
    """The power of the direct path over that of the scattered ones."""
    if fading != RICE:
        return 0.0
    place = max(0.0, elevation_deg / 10 - 1)  # in `RICE_K`, between whose entries it runs straight
    below = min(int(place), len(RICE_K) - 2)
    return RICE_K[below] + (place - below) * (RICE_K[below + 1] - RICE_K[below])


@inline
def power_gain(k: float, key: int, hop: int) -> float:
    """The fading of one hop of the frame with this `key`, as a ratio with a mean of 1.

    It is the squared size of a direct path of power `k` plus a scattered one of power 1, which is complex normal. One
    random word gives both the scattered path's power and its angle to the direct path.
    """
    word = split_mix(0, 64 * key + hop + 1)
    low_half = np.uint32(word)
    scattered = -math.log((low_half + 0.5) * 2.0**-32)
    if k == 0:
        return scattered
    high_half = np.uint32(word >> np.uint64(32))
    angle = high_half * (math.pi * 2.0**-32)
    power = k + scattered + 2 * math.sqrt(k * scattered) * math.cos(angle)
    return max(_LEAST_GAIN, power / (k + 1))
