"""Satellites as mean elements, and where SGP4 puts them over the turning Earth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from .._support import checks
from .._support.checks import Array
from ..channel.satellite import EARTH_GM
from . import earth
from .earth import CENTRE, DAY_S, LEAD_STEPS, STEP_S, Time

STALE_DAYS = 14
_SGP4_DAY_ZERO = 2_433_281.5  # the Julian date that it counts epochs from
_REENTRY_KM = 80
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

    Examples
    --------
    >>> geostationary(10, aim=(48.1, 11.6)).name
    'geostationary 10°'
    """
    east = earth.longitude(longitude_deg)
    aim = (0, east) if aim is None else aim
    if np.shape(aim) != (2,):
        raise TypeError(checks.refusal("aim", "a latitude and a longitude", aim))
    north, along = aim
    aim = checks.number("the latitude of aim", north, -90, 90), checks.number("the longitude of aim", along, -180, 360)
    site, below = earth.sites(*aim)[0], earth.sites(0, east)[0]
    if (_GEOSTATIONARY_KM * below[3:] - site[:3]) @ site[3:] < 0:
        raise ValueError(f"aim={aim}, a latitude and a longitude, is beyond the horizon of a satellite at {east:g}°")
    return Orbit(name=f"geostationary {east:g}°", turns_per_day=1, inclination_deg=0, node_deg=east, aim=aim)


def aim_of(orbit: Orbit) -> Array:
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
    count, planes = checks.integer("satellites", satellites, 1, 100_000), checks.integer("planes", planes, 1)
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


def tracks_of(orbits: Sequence[Orbit], start: pd.Timestamp, duration_s: float) -> Array:
    """By satellite and step of time, the position and velocity in axes that turn with the Earth."""
    seconds = STEP_S * np.arange(-LEAD_STEPS, math.ceil(duration_s / STEP_S) + LEAD_STEPS + 1)
    what = f"following {len(orbits):,} satellites for {duration_s / 3600:,.0f} hours"
    checks.fits_in_memory(what, 48 * (len(orbits) + 4) * len(seconds), "take fewer satellites or hours")
    tracks = np.zeros((len(orbits), len(seconds), 6))
    turned = np.exp(-1j * (earth.sidereal_angle(start) + earth.TURN_RATE * seconds))
    for orbit, track in zip(orbits, tracks, strict=True):
        if orbit.aim:
            track[:, :3] = _GEOSTATIONARY_KM * earth.sites(0, orbit.node_deg)[0, 3:]
            continue
        position, velocity = _propagate(orbit, start, seconds)
        place = (position[:, 0] + 1j * position[:, 1]) * turned
        speed = (velocity[:, 0] + 1j * velocity[:, 1]) * turned - 1j * earth.TURN_RATE * place
        track.T[:] = place.real, place.imag, position[:, 2], speed.real, speed.imag, velocity[:, 2]
    _warn_if_stale(orbits, start)
    return tracks


def _propagate(orbit: Orbit, start: pd.Timestamp, seconds: Array) -> tuple[Array, Array]:
    epoch = start if orbit.epoch is None else orbit.epoch
    node = math.radians(orbit.node_deg) + (earth.sidereal_angle(start) if orbit.epoch is None else 0)
    epoch_day, epoch_fraction = earth.julian_date(epoch)
    model = Satrec()
    model.sgp4init(
        WGS72, "i", 0, epoch_day - _SGP4_DAY_ZERO + epoch_fraction, orbit.drag, 0.0, 0.0, orbit.eccentricity,
        math.radians(orbit.perigee_deg), math.radians(orbit.inclination_deg), math.radians(orbit.anomaly_deg),
        orbit.turns_per_day * math.tau / 1440, node % math.tau,
    )  # fmt: skip
    # Long after a decay SGP4 gives positions again, and no error, so the time since the epoch is checked too.
    before = np.linspace((epoch - start).total_seconds(), 0, 500 if orbit.drag else 0)
    times = np.concatenate([before, seconds])
    day, fraction = earth.julian_date(start)
    errors, position, velocity = model.sgp4_array(np.full(len(times), day), fraction + times / DAY_S)
    failed = (errors != 0) | ~(np.linalg.norm(position, axis=1) > earth.POLE_KM + _REENTRY_KM)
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
    ages = [
        (abs((start - orbit.epoch).total_seconds()) / DAY_S, orbit.name)
        for orbit in orbits
        if orbit.measured and orbit.epoch is not None
    ]
    if stale := [age for age in ages if age[0] > STALE_DAYS]:
        days, name = max(stale)
        others = f", and those of {len(stale) - 1} more satellites over {STALE_DAYS} days" * (len(stale) > 1)
        checks.warn(
            f"the epoch of the elements of {name} is {days:.0f} days from the start{others}. Element sets go stale "
            "within weeks, so the passes may be minutes off; use elements from near the start"
        )
