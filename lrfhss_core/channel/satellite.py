"""A satellite in a circular orbit over a spherical Earth that does not turn."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array

EARTH_RADIUS_KM = 6371.0
_EARTH_GM = 398_600.4418  # km³/s²
_LIGHT_KM_S = 299_792.458


@dataclass(frozen=True, kw_only=True)
class Satellite:
    """A gateway in orbit. Each frame comes from a random place that sees it above `min_elevation_deg`.

    The place sets the frame's received power and, unless `doppler` is off, shifts its hops.

    >>> Satellite(altitude_km=550)
    Satellite(altitude_km=550.0, min_elevation_deg=10.0, frequency_hz=868000000.0, doppler=True)
    """

    altitude_km: float = 780
    min_elevation_deg: float = 10
    frequency_hz: float = 868e6
    doppler: bool = True

    def __post_init__(self) -> None:
        checks.store(
            self,
            altitude_km=checks.number("altitude_km", self.altitude_km, 100, 50_000),
            min_elevation_deg=checks.number("min_elevation_deg", self.min_elevation_deg, 0, 89.9),
            frequency_hz=checks.number("frequency_hz", self.frequency_hz, 1e6, 3e10),
            doppler=checks.flag("doppler", self.doppler),
        )


class Orbit(NamedTuple):
    """The constants of a pass. Lengths are in orbit radii."""

    earth: float = 0.0  # its radius
    turn_rate: float = 0.0  # radians a second
    horizon_hz: float = 0.0  # the shift of a node on the horizon, dead ahead; no shift is larger


def orbit_of(satellite: Satellite) -> Orbit:
    radius = EARTH_RADIUS_KM + satellite.altitude_km
    turn_rate = math.sqrt(_EARTH_GM / radius**3)
    horizon_hz = satellite.frequency_hz * EARTH_RADIUS_KM * turn_rate / _LIGHT_KM_S
    return Orbit(EARTH_RADIUS_KM / radius, turn_rate, horizon_hz if satellite.doppler else 0.0)


def central_angle(orbit: Orbit, elevation_deg: Array | float) -> Array:
    """The angle, at the Earth's centre, between the satellite and a node that sees it at this elevation."""
    elevation = np.radians(elevation_deg)
    return np.arccos(orbit.earth * np.cos(elevation)) - elevation


def place(satellite: Satellite, frames: Array, uniform: Array) -> None:
    """Give each frame the elevation, power and Doppler shift of a random place, from two uniform numbers each."""
    orbit = orbit_of(satellite)
    # Area on a sphere is uniform in the cosine of the central angle.
    cosine = 1 - uniform[0::2] * (1 - np.cos(central_angle(orbit, satellite.min_elevation_deg)))
    elevation = np.arctan2(cosine - orbit.earth, np.sqrt(1 - cosine**2))
    frames["elevation_deg"] = np.degrees(elevation)
    frames["power_db"] = 10 * np.log10((1 - orbit.earth) ** 2 / (1 + orbit.earth**2 - 2 * orbit.earth * cosine))
    frames["doppler_hz"] = orbit.horizon_hz * np.cos(elevation) * np.cos(2 * np.pi * uniform[1::2]) + 0.0  # no -0.0
