"""Places and times on the turning WGS84 Earth. Lengths are in kilometres.

A *site* is a place as six numbers: its position in axes that turn with the Earth, and then the unit vector that points
straight up from it.
"""

import re
from contextlib import suppress
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd
from sgp4.propagation import gstime

from .._support import checks
from .._support.checks import Array

Time: TypeAlias = str | date | np.datetime64

EQUATOR_KM = 6378.137
POLE_KM = 6356.752314245
TURN_RATE = 7.2921158553e-5  # radians a second, against the equinox
DAY_S = 86_400
UNIX_JULIAN_DATE = 2_440_587.5
CENTRE = np.zeros(3)  # of the Earth


def latitude(value: float) -> float:
    return checks.number("latitude_deg", value, -90, 90)


def longitude(value: float) -> float:
    """East of Greenwich, counted from -180 or from 0."""
    return checks.number("longitude_deg", value, -180, 360)


def least_elevation(value: float) -> float:
    return checks.number("min_elevation_deg", value, 0, 89.9)


def utc(name: str, value: Time) -> pd.Timestamp:
    """A moment in UTC, which is also what a time without a zone is taken to be."""
    allowed = "a datetime, or ISO text such as '2026-03-20T00:00:00Z'"
    if not isinstance(value, str | date | np.datetime64):
        raise TypeError(checks.refusal(name, allowed, value))
    # pandas would also take "now", and would guess at 01/02/2026.
    if not isinstance(value, str) or re.match(r"\s*\d{4}-?\d\d-?\d\d", value):
        with suppress(ValueError):
            moment = pd.to_datetime(value.strip() if isinstance(value, str) else value, utc=True, format="ISO8601")
            if not pd.isna(moment):
                return moment
    raise ValueError(checks.refusal(name, allowed, value))


def seconds_of(hours: float) -> float:
    return 3600 * checks.number("hours", hours, 0.001, 24 * 3660)


def julian_date(moment: pd.Timestamp) -> tuple[float, float]:
    """A Julian date as its midnight and the fraction of a day since, which together keep microseconds."""
    days, seconds = divmod(moment.timestamp(), DAY_S)
    return UNIX_JULIAN_DATE + days, seconds / DAY_S


def sidereal_angle(moment: pd.Timestamp) -> float:
    """How far Greenwich has turned from the equinox. UTC stands for UT1, which moves a place by at most 420 m."""
    return gstime(sum(julian_date(moment)))


def sites(latitude_deg: Array | float, longitude_deg: Array | float) -> Array:
    """A site for each of these places at sea level, one a row."""
    north = np.radians(np.atleast_1d(latitude_deg))
    east = np.radians(np.atleast_1d(longitude_deg))
    up = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    # The point of the ellipsoid whose normal is `up`.
    stretched = up * np.square([EQUATOR_KM, EQUATOR_KM, POLE_KM])
    position = stretched / np.sqrt((stretched * up).sum(axis=1, keepdims=True))
    return np.hstack([position, up])
