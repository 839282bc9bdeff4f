"""Satellites as mean orbital elements, and the planned ones: geostationary, or in an even pattern."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from ..channel.satellite import EARTH_GM
from . import earth
from .earth import CENTRE, DAY_S, Time

_GEOSTATIONARY_KM = 42_164.17  # from the Earth's centre


@dataclass(frozen=True, kw_only=True)
class Orbit:
    """A satellite's mean elements, as SGP4 takes them.

    Without an `epoch` they hold at the start of each run, and `node_deg` is then a longitude, not a right ascension.
    """

    name: str
    epoch: pd.Timestamp | None = None
    turns_per_day: float
    eccentricity: float = 0.0
    inclination_deg: float
    node_deg: float
    perigee_deg: float = 0.0
    anomaly_deg: float = 0.0
    drag: float = 0.0  # B*, in inverse Earth radii
    measured: bool = False  # measured elements go stale, and planned ones do not
    aim: tuple[float, float] | None = None  # only a geostationary satellite has one, and stands still at `node_deg`


def geostationary(longitude_deg: float, *, aim: tuple[float, float] | None = None) -> Orbit:
    """A satellite that stands still over the equator.

    Parameters
    ----------
    longitude_deg
        Where it stands.
    aim
        The latitude and the longitude at which its antenna's axis points, by default those of the point below it. The
        angles of a link's `gateway_gain_dbi` count from that axis.

    Returns
    -------
    Orbit
        The satellite, for `passes`, `look` and `deliver`.

    Examples
    --------
    >>> geostationary(10, aim=(48.1, 11.6)).name
    'geostationary 10°'
    """
    east = earth.longitude(longitude_deg)
    aim = (0.0, east) if aim is None else _checked_aim(aim)
    target = earth.sites(*aim)[0]
    line_of_sight = geostationary_position(east) - target[:3]
    if line_of_sight @ target[3:] < 0:
        raise ValueError(f"aim={aim}, a latitude and a longitude, is beyond the horizon of a satellite at {east:g}°")
    return Orbit(name=f"geostationary {east:g}°", turns_per_day=1, inclination_deg=0, node_deg=east, aim=aim)


def _checked_aim(aim: tuple[float, float]) -> tuple[float, float]:
    if np.shape(aim) != (2,):
        raise TypeError(checks.refusal("aim", "a latitude and a longitude", aim))
    north, east = aim
    north = checks.number("the latitude of aim", north, -90, 90)
    east = checks.number("the longitude of aim", east, -180, 360)
    return north, east


def geostationary_position(longitude_deg: float) -> Array:
    """Where a geostationary satellite stands, in axes that turn with the Earth."""
    up = earth.sites(0, longitude_deg)[0, 3:]
    return _GEOSTATIONARY_KM * up


def aim_of(orbit: Orbit) -> Array:
    """The point at which the axis of the satellite's antenna points."""
    return earth.sites(*orbit.aim)[0, :3] if orbit.aim else CENTRE


def walker(
    *,
    satellites: int,
    planes: int,
    altitude_km: float,
    inclination_deg: float,
    spread_deg: float = 360,
    phasing: int = 1,
    epoch: Time | None = None,
) -> list[Orbit]:
    """An even constellation of circular orbits without drag, in Walker's pattern.

    Parameters
    ----------
    satellites, planes
        The satellites are shared equally among the planes.
    altitude_km
        The height of the orbits above the equator.
    inclination_deg
        The angle between each plane and the equator. Above 90 the satellites go westwards.
    spread_deg
        The planes are spread evenly over this much of the equator: 360 is the delta pattern, and 180 the star. The star
        suits near-polar orbits, where two planes that are 180 degrees apart nearly coincide.
    phasing
        Each plane's satellites are `360 * phasing / satellites` degrees ahead of those in the plane to its west.
    epoch
        When the first satellite crosses the equator northwards at longitude 0. By default it does so at the `start`
        of each call, so give an epoch if calls with different starts have to see the same orbits.

    Returns
    -------
    list
        The satellites, each named by its plane and its place in that plane.

    Examples
    --------
    >>> [orbit.name for orbit in walker(satellites=4, planes=2, altitude_km=550, inclination_deg=53)]
    ['1-1', '1-2', '2-1', '2-2']
    """
    count = checks.integer("satellites", satellites, 1, 100_000)
    planes = checks.integer("planes", planes, 1)
    if count % planes:
        raise ValueError(f"{count} satellites cannot be shared equally among {planes} planes")
    radius = earth.EQUATOR_KM + checks.number("altitude_km", altitude_km, 100, 50_000)
    inclination = checks.number("inclination_deg", inclination_deg, 0, 180)
    spread = checks.number("spread_deg", spread_deg, 0, 360)
    phasing = checks.integer("phasing", phasing, 0, 100_000) % planes
    moment = None if epoch is None else earth.utc("epoch", epoch)
    first_node = 0 if moment is None else math.degrees(earth.sidereal_angle(moment))
    return [
        Orbit(
            name=f"{plane + 1}-{place + 1}",
            epoch=moment,
            turns_per_day=math.sqrt(EARTH_GM / radius**3) * DAY_S / math.tau,
            inclination_deg=inclination,
            node_deg=(first_node + spread * plane / planes) % 360,
            anomaly_deg=360 * (place * planes + plane * phasing) / count % 360,
        )
        for plane in range(planes)
        for place in range(count // planes)
    ]
