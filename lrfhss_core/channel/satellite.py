"""A satellite in a circular orbit over a spherical Earth that does not turn.

The geometry is that of one triangle: the Earth's centre, the satellite and a device. Its angle at the Earth's centre
is the central angle. Its angle at the satellite is the off-nadir angle, and its side between the satellite and the
device is the range.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.compiling import inline
from .propagation import LIGHT_KM_S

EARTH_RADIUS_KM = 6371.0
EARTH_GM = 398_600.4418  # km³/s²
_GEOSTATIONARY_KM = 35_786
_GEOSTATIONARY_WITHIN_KM = 300
_HIGHEST_MOVING_KM = 8000  # there the Earth turns a fifth as fast as the satellite


@dataclass(frozen=True, kw_only=True)
class Satellite:
    """A gateway in a circular orbit that is always in view of its devices.

    Each frame comes from a random place in the satellite's footprint. The place sets the frame's received power and
    its Doppler shift. For satellites that rise and set, see `lrfhss_core.deployment`.

    Parameters
    ----------
    altitude_km
        The height of the orbit above the ground. Within 300 km of 35,786 km the satellite is geostationary, and stands
        still. Other orbits above 8,000 km need `doppler=False`, since the Earth does not turn in this model.
    min_elevation_deg
        The footprint is the area that sees the satellite at least this high above the horizon.
    frequency_hz
        The carrier frequency. By default it follows the data rate: 915 MHz at DR5 to DR7, and otherwise 868 MHz.
    doppler
        Whether the Doppler shift moves the hops.

    Examples
    --------
    >>> Satellite(altitude_km=550)
    Satellite(altitude_km=550.0, min_elevation_deg=10.0, frequency_hz=None, doppler=True)
    """

    altitude_km: float = 780
    min_elevation_deg: float = 10
    frequency_hz: float | None = None
    doppler: bool = True

    def __post_init__(self) -> None:
        checks.store_numbers(self, altitude_km=(100, 50_000), min_elevation_deg=(0, 89.9))
        checks.store(self, doppler=checks.flag("doppler", self.doppler))
        if self.frequency_hz is not None:
            checks.store(self, frequency_hz=checks.number("frequency_hz", self.frequency_hz, 1e6, 3e10))
        if self.altitude_km > _HIGHEST_MOVING_KM and self.has_doppler:
            raise ValueError(
                f"at altitude_km={self.altitude_km:g} the Doppler shift depends on the Earth's turning, which this "
                "model leaves out. Give doppler=False, or follow the real orbit with lrfhss_core.deployment"
            )

    @property
    def is_geostationary(self) -> bool:
        """Whether it stands still in the sky, as it does within 300 km of a height of 35,786 km."""
        return abs(self.altitude_km - _GEOSTATIONARY_KM) <= _GEOSTATIONARY_WITHIN_KM

    @property
    def has_doppler(self) -> bool:
        """Whether it shifts the frequencies that it receives. A geostationary satellite does not."""
        return self.doppler and not self.is_geostationary

    @property
    def carrier_hz(self) -> float:
        """`frequency_hz`, or 868 MHz where neither that nor a data rate gives the carrier."""
        return self.frequency_hz or 868e6

    def at(self, elevation_deg: ArrayLike) -> pd.DataFrame:
        """The geometry for devices that see the satellite at these elevations.

        Parameters
        ----------
        elevation_deg
            One angle above the horizon, or several, from 0 to 90.

        Returns
        -------
        DataFrame
            A row for each elevation. `range_km` is the distance to the satellite, and `ground_range_km` the distance
            along the ground to the point below it. `off_nadir_deg` is the angle between that point and the device, as
            the satellite sees them. `power_db` is relative to a device at that point. `max_doppler_hz` is the shift
            when the satellite flies straight towards the device.

        Examples
        --------
        >>> Satellite().at([10, 90])[["range_km", "power_db", "max_doppler_hz"]].round(1)
           range_km  power_db  max_doppler_hz
        0    2324.6      -9.5         18966.0
        1     780.0       0.0             0.0
        """
        elevation = np.array([checks.number("elevation_deg", each, 0, 90) for each in np.ravel(elevation_deg)])
        orbit = orbit_of(self)
        angle = central_angle(orbit, elevation)
        range_km, off_nadir_deg = line_of_sight(self, elevation)
        columns = {
            "elevation_deg": elevation,
            "range_km": range_km,
            "ground_range_km": angle * EARTH_RADIUS_KM,
            "off_nadir_deg": off_nadir_deg,
            "power_db": _power_db(orbit, np.cos(angle)),
            "max_doppler_hz": max_doppler_hz(orbit, elevation),
        }
        return pd.DataFrame(columns)


class OrbitConstants(NamedTuple):
    """A satellite as formulas and kernels see it. Lengths are in orbit radii. On the ground all are zero."""

    earth: float = 0.0  # the Earth's radius
    turn_rate: float = 0.0  # radians a second
    horizon_hz: float = 0.0  # the shift of a device on the horizon, dead ahead; no shift is larger


def orbit_of(satellite: Satellite) -> OrbitConstants:
    """The constants of a satellite's orbit."""
    radius_km = EARTH_RADIUS_KM + satellite.altitude_km
    turn_rate = 0.0 if satellite.is_geostationary else math.sqrt(EARTH_GM / radius_km**3)
    horizon_hz = 0.0
    if satellite.doppler:
        horizon_hz = satellite.carrier_hz * EARTH_RADIUS_KM * turn_rate / LIGHT_KM_S
    return OrbitConstants(EARTH_RADIUS_KM / radius_km, turn_rate, horizon_hz)


def central_angle(orbit: OrbitConstants, elevation_deg: Array | float) -> Array:
    """The angle, at the Earth's centre, between the satellite and a device that sees it at this elevation."""
    elevation = np.radians(elevation_deg)
    return np.arccos(orbit.earth * np.cos(elevation)) - elevation


def line_of_sight(satellite: Satellite, elevation_deg: Array) -> tuple[Array, Array]:
    """The range in kilometres and the off-nadir angle in degrees of devices that see the satellite this high."""
    orbit = orbit_of(satellite)
    angle = central_angle(orbit, elevation_deg)
    range_km = np.sqrt(_squared_range(orbit, np.cos(angle))) * EARTH_RADIUS_KM / orbit.earth
    off_nadir_deg = 90 - elevation_deg - np.degrees(angle)
    return range_km, off_nadir_deg


def max_doppler_hz(orbit: OrbitConstants, elevation_deg: Array) -> Array:
    """The shift of devices at these elevations when the satellite flies straight towards them."""
    return orbit.horizon_hz * np.cos(np.radians(elevation_deg))


def _squared_range(orbit: OrbitConstants, cosine: Array) -> Array:
    """The law of cosines, from the cosine of the central angle."""
    return 1 + orbit.earth**2 - 2 * orbit.earth * cosine


def _power_db(orbit: OrbitConstants, cosine: Array) -> Array:
    """The power from this cosine of the central angle, relative to that of a device right below the satellite."""
    altitude = 1 - orbit.earth
    return 10 * np.log10(altitude**2 / _squared_range(orbit, cosine))


def place(satellite: Satellite, frames: Array, uniform: Array) -> None:
    """Give each frame the elevation, power and Doppler shift of a random place, from two uniform numbers each."""
    orbit = orbit_of(satellite)
    # Area on a sphere is uniform in the cosine of the central angle.
    cosine_at_edge = np.cos(central_angle(orbit, satellite.min_elevation_deg))
    cosine = 1 - uniform[0::2] * (1 - cosine_at_edge)
    sine = np.sqrt(1 - cosine**2)
    elevation = np.arctan2(cosine - orbit.earth, sine)
    azimuth = 2 * np.pi * uniform[1::2]  # from the direction in which the satellite flies

    frames["elevation_deg"] = np.degrees(elevation)
    frames["power_db"] = _power_db(orbit, cosine)
    frames["doppler_hz"] = orbit.horizon_hz * np.cos(elevation) * np.cos(azimuth) + 0.0  # adding 0 turns -0.0 into 0.0


def turns(orbit: OrbitConstants, seconds: Array) -> Array:
    """The cosine and sine of the angle that the satellite moves by in these times, along a new second axis."""
    angle = seconds * orbit.turn_rate
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


@inline
def bearing(orbit: OrbitConstants, frame: Any) -> tuple[float, float]:
    """The direction of a frame's device from the Earth's centre: its parts towards the satellite and along its path."""
    elevation = math.radians(frame.elevation_deg)
    angle = math.acos(orbit.earth * math.cos(elevation)) - elevation  # as in `central_angle`
    up = math.cos(angle)
    ahead = frame.doppler_hz / orbit.horizon_hz * _slant_range(orbit, up)
    return up, ahead


@inline
def doppler_after(orbit: OrbitConstants, up: float, ahead: float, cos: float, sin: float) -> float:
    """The shift in hertz of a device with this `bearing`, after the satellite has made one of its `turns`."""
    up_then = up * cos + ahead * sin
    ahead_then = ahead * cos - up * sin
    return ahead_then / _slant_range(orbit, up_then) * orbit.horizon_hz


@inline
def _slant_range(orbit: OrbitConstants, up: float) -> float:
    """The root of `_squared_range`, for kernels."""
    cosine = min(up, 1.0)  # rounding can take it past 1
    return math.sqrt(1 + orbit.earth * orbit.earth - 2 * orbit.earth * cosine)
