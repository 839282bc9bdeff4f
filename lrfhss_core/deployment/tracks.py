"""Where SGP4 puts satellites over the turning Earth.

A *track* has a row for each minute: the satellite's position in kilometres, and then its velocity in kilometres a
second. Both are in axes that turn with the Earth.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from .._support import checks
from .._support.checks import Array
from . import earth
from .earth import DAY_S
from .orbits import Orbit, geostationary_position

STEP_S = 60.0  # from one row of a track to the next
LEAD_STEPS = 2  # a track has so many rows before time 0, and after the end
STALE_DAYS = 14
_SGP4_DAY_ZERO = 2_433_281.5  # the Julian date that it counts epochs from
_REENTRY_KM = 80
_ROW_BYTES = 48


def tracks_of(orbits: Sequence[Orbit], start: pd.Timestamp, duration_s: float) -> Array:
    """The track of each satellite."""
    seconds = STEP_S * np.arange(-LEAD_STEPS, math.ceil(duration_s / STEP_S) + LEAD_STEPS + 1)
    what = f"following {len(orbits):,} satellites for {duration_s / 3600:,.0f} hours"
    checks.fits_in_memory(what, _ROW_BYTES * (len(orbits) + 4) * len(seconds), "take fewer satellites or hours")
    tracks = np.zeros((len(orbits), len(seconds), 6))
    rotation = np.exp(-1j * (earth.sidereal_angle(start) + earth.TURN_RATE * seconds))
    for orbit, track in zip(orbits, tracks, strict=True):
        if orbit.aim:
            track[:, :3] = geostationary_position(orbit.node_deg)
        else:
            position, velocity = _propagate(orbit, start, seconds)
            track[:] = _turning_with_earth(position, velocity, rotation)
    _warn_if_stale(orbits, start)
    return tracks


def _turning_with_earth(position: Array, velocity: Array, rotation: Array) -> Array:
    """A track from SGP4's fixed axes. The equator's plane is taken as complex, so that a product rotates it."""
    place = (position[:, 0] + 1j * position[:, 1]) * rotation
    speed = (velocity[:, 0] + 1j * velocity[:, 1]) * rotation - 1j * earth.TURN_RATE * place
    return np.column_stack([place.real, place.imag, position[:, 2], speed.real, speed.imag, velocity[:, 2]])


def _sgp4_model(orbit: Orbit, epoch: pd.Timestamp) -> Satrec:
    node = math.radians(orbit.node_deg)
    if orbit.epoch is None:  # its node is a longitude, and SGP4 takes a right ascension
        node += earth.sidereal_angle(epoch)
    day, fraction = earth.julian_date(epoch)
    model = Satrec()
    model.sgp4init(
        WGS72,
        "i",  # the improved mode
        0,  # the catalogue number
        day - _SGP4_DAY_ZERO + fraction,
        orbit.drag,
        0.0,  # the mean motion's first derivative, which SGP4 does not use
        0.0,  # its second derivative, likewise
        orbit.eccentricity,
        math.radians(orbit.perigee_deg),
        math.radians(orbit.inclination_deg),
        math.radians(orbit.anomaly_deg),
        orbit.turns_per_day * math.tau / 1440,  # in radians a minute
        node % math.tau,
    )
    return model


def _propagate(orbit: Orbit, start: pd.Timestamp, seconds: Array) -> tuple[Array, Array]:
    """The position and the velocity at these seconds from the start. An orbit that has decayed is refused."""
    epoch = start if orbit.epoch is None else orbit.epoch
    # Long after a decay SGP4 gives positions again, and no error, so the time since the epoch is checked too.
    before = np.linspace((epoch - start).total_seconds(), 0, 500 if orbit.drag else 0)
    times = np.concatenate([before, seconds])
    day, fraction = earth.julian_date(start)
    model = _sgp4_model(orbit, epoch)
    errors, position, velocity = model.sgp4_array(np.full(len(times), day), fraction + times / DAY_S)
    is_aloft = np.linalg.norm(position, axis=1) > earth.POLE_KM + _REENTRY_KM
    failed = (errors != 0) | ~is_aloft
    if failed.any():
        first = int(failed.argmax())
        cause = SGP4_ERRORS.get(errors[first], f"it is less than {_REENTRY_KM} km up")
        when = start + pd.Timedelta(seconds=round(times[first]))
        raise ValueError(
            f"the orbit of {orbit.name} has decayed by {when:%Y-%m-%d %H:%M} UTC, going by its elements of "
            f"{epoch:%Y-%m-%d} (SGP4: {cause}); use elements from near the start, or leave this satellite out"
        )
    return position[len(before) :], velocity[len(before) :]


def _warn_if_stale(orbits: Sequence[Orbit], start: pd.Timestamp) -> None:
    stale = []
    for orbit in orbits:
        if orbit.measured and orbit.epoch is not None:
            days = abs((start - orbit.epoch).total_seconds()) / DAY_S
            if days > STALE_DAYS:
                stale.append((days, orbit.name))
    if not stale:
        return
    days, name = max(stale)
    others = f", and those of {len(stale) - 1} more satellites over {STALE_DAYS} days" if len(stale) > 1 else ""
    checks.warn(
        f"the epoch of the elements of {name} is {days:.0f} days from the start{others}. Element sets go stale "
        "within weeks, so the passes may be minutes off; use elements from near the start"
    )
