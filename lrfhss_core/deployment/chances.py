"""The chance that a lone frame gets through, as a device estimates it from the orbits and its own link.

A *margin* is a frame's SNR less the sensitivity, in decibels. Chances are looked up in a table by elevation and margin.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline
from ..channel.information import sensitivity_db
from ..channel.interference import Interference
from ..channel.link import Link, snr_db
from ..channel.propagation import free_space_db
from ..channel.signals import RICE_K
from ..frames import BIT_S, FRAGMENT_BITS, HEADER_BITS, Layout
from .fleet import Fleet, radio_of
from .receivers import GroundGateway
from .reception import ground_snr_db
from .run import Deployment

SURE = 0.99  # a device asks for no better chance than this
_STEPS_A_DB = 10
_STEPS_A_DEGREE = 100
_WIDEST_DB = 50  # the table spans so much margin on each side of 0


class Outlook(NamedTuple):
    """What the devices of a fleet know of their links to the satellites."""

    margins_db: Array  # at a range of 1 km, by the angle off the axis of the satellite's antenna
    chances: Array  # see `_table_of_chances`
    settled: Array  # by satellite: 1 if all in view is sure, 0 if it meets no ground station, and else NaN


def outlook_of(fleet: Fleet, deployment: Deployment) -> Outlook:
    radio = radio_of(fleet)
    angles_deg = np.arange(180 * _STEPS_A_DEGREE + 1) / _STEPS_A_DEGREE
    margins_db = snr_db(fleet.link, free_space_db(1, radio.frequency_hz), angles_deg) - sensitivity_db(radio.layout)
    chances = _table_of_chances(radio.layout, fleet.link, fleet.link.shadowing_db)
    worst_margins_db = margins_db.min() - 20 * np.log10(deployment.sky.reaches)
    worst_chances = chances[0, _columns(worst_margins_db)]
    settled = np.where(worst_chances**2 >= SURE, 1, np.nan)
    for satellite, contacts in enumerate(deployment.contacts):
        if contacts is not None and not len(contacts.rises):
            settled[satellite] = 0
    return Outlook(margins_db, chances, settled)


@inline
def chance_at_satellite(outlook: Outlook, elevation_deg: float, range_km: float, off_axis_deg: float) -> float:
    margin_db = outlook.margins_db[round(_STEPS_A_DEGREE * off_axis_deg)] - 20 * math.log10(range_km)
    margin_db = max(-_WIDEST_DB, min(margin_db, _WIDEST_DB))
    row = max(0, int(elevation_deg / 10) - 1)
    column = int(_STEPS_A_DB * (margin_db + _WIDEST_DB))
    return outlook.chances[row, column]


def chances_on_ground(deployment: Deployment, label: int, fleet: Fleet) -> Array:
    """Each device's chance that a mast hears it. It is 1 if there is nothing to wait for, so that the device sends."""
    if fleet.send == "blind" or not len(deployment.sky.tracks):
        return np.ones(len(fleet.places))
    missed = np.ones(len(fleet.places))
    for number, mast in enumerate(deployment.receivers.values()):
        if isinstance(mast, GroundGateway) and missed.any():
            snrs_db = ground_snr_db(deployment.uplinks, number, mast)[deployment.devices_of(label)]
            missed *= 1 - chance_at_mast(fleet, snrs_db)
    return 1 - missed


def chance_at_mast(fleet: Fleet, snrs_db: Array) -> Array:
    """The shadowing between a device and a mast is fixed, and is already in the SNR."""
    layout = radio_of(fleet).layout
    chances = _table_of_chances(layout, fleet.link, shadowing_db=0)
    return chances[0, _columns(snrs_db - sensitivity_db(layout))]


def _columns(margins_db: Array) -> Array:
    return (_STEPS_A_DB * (margins_db.clip(-_WIDEST_DB, _WIDEST_DB) + _WIDEST_DB)).astype(int)


@lru_cache
def _table_of_chances(layout: Layout, link: Link, shadowing_db: float) -> Array:
    """The chance that a header and enough fragments get through. Rows are elevations from 10° in tens."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.special import bdtrc

    margins_db = np.arange(2 * _STEPS_A_DB * _WIDEST_DB + 1) / _STEPS_A_DB - _WIDEST_DB
    hop_lost = _chance_of_fade(link, margins_db)
    some_header = 1 - hop_lost ** max(1, layout.rate.headers)
    enough_fragments = bdtrc(layout.need - 1, layout.fragments, 1 - hop_lost)
    chances = some_header * enough_fragments
    if isinstance(link.interference, Interference) and link.interference.duration_s:
        chances *= _chance_of_no_fatal_burst(layout, link.interference, margins_db)
    shadowed = gaussian_filter1d(chances, _STEPS_A_DB * shadowing_db + 1e-9, mode="nearest")
    return shadowed.round(3)


def _chance_of_fade(link: Link, margins_db: Array) -> Array:
    """By elevation and margin, the chance that a hop arrives below the sensitivity."""
    from scipy.special import chndtr

    if not link.fading:
        return np.tile(np.where(margins_db < 0, 1.0, 0.0), (len(RICE_K), 1))
    rice_k = np.array(RICE_K)[:, None]
    if link.fading != "rice":  # Rayleigh's fading is Rice's without a direct path
        rice_k = np.zeros_like(rice_k)
    return chndtr(2 * (rice_k + 1) / 10 ** (margins_db / 10), 2, 2 * rice_k)


def _chance_of_no_fatal_burst(layout: Layout, bursts: Interference, margins_db: Array) -> Array:
    """A burst is fatal if it uses up the margin for as long as the headers or the spare fragments last."""
    from scipy.special import ndtr

    frame_s = sum(layout.hop_bits) * BIT_S
    fatal_fragments = layout.fragments - layout.need + 1
    fatal_s = BIT_S * min(HEADER_BITS * layout.rate.headers, FRAGMENT_BITS * fatal_fragments)
    long_rate_hz = bursts.rate_hz * math.exp(-fatal_s / bursts.duration_s)
    long_bursts_met = long_rate_hz * (bursts.duration_s + frame_s - fatal_s)
    fatal_level_db = 10 * np.log10(np.maximum(10 ** (margins_db / 10) - 1, 1e-9))
    share_too_strong = ndtr((bursts.level_db - fatal_level_db) / (bursts.spread_db + 1e-9))
    return np.exp(-long_bursts_met * share_too_strong)
