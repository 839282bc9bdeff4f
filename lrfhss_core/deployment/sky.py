"""What one place sees of the satellites: their passes, and each pass from moment to moment."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from ..frames import DataRate, as_data_rate
from . import earth
from .earth import Time
from .orbits import Orbit, aim_of
from .receivers import Receivers, named_receivers
from .sight import View, passes_over
from .tracks import tracks_of


def passes(
    satellites: Receivers,
    latitude_deg: float,
    longitude_deg: float,
    *,
    start: Time,
    hours: float,
    min_elevation_deg: float = 10,
) -> pd.DataFrame:
    """The passes over a place: the spells for which a satellite is above the least elevation.

    Parameters
    ----------
    satellites
        From `read_orbits`, `walker` or `geostationary`. Ground gateways in the list have no passes.
    latitude_deg, longitude_deg
        The place, at sea level on the WGS84 ellipsoid.
    start, hours
        The time to search. `start` is a datetime or ISO text, in UTC unless it names another zone.
    min_elevation_deg
        The least angle above the horizon. Refraction is left out.

    Returns
    -------
    DataFrame
        One row a pass, in order of rise: `satellite`, `rise_s` and `set_s` in seconds from `start`, and
        `max_elevation_deg`. A pass that is under way at the start or the end is cut off there.

    Examples
    --------
    >>> from lrfhss_core.deployment import walker
    >>> one = walker(satellites=1, planes=1, altitude_km=550, inclination_deg=0)
    >>> passes(one, 0, 90, start="2026-03-20", hours=2).round(-1)
      satellite  rise_s   set_s  max_elevation_deg
    0       1-1  1280.0  1790.0               90.0
    """
    orbits = _orbits(satellites)
    duration_s = earth.seconds_of(hours)
    site = earth.sites(earth.latitude(latitude_deg), earth.longitude(longitude_deg))
    min_elevation_deg = earth.least_elevation(min_elevation_deg)
    tracks = tracks_of(list(orbits.values()), earth.utc("start", start), duration_s)
    rows = []
    for name, track in zip(orbits, tracks, strict=True):
        for rise_s, set_s in passes_over(track, site[0], min_elevation_deg).clip(0, duration_s):
            if rise_s < set_s:
                rows.append((name, rise_s, set_s, _highest(track, site, rise_s, set_s)))
    types = {"satellite": str, "rise_s": float, "set_s": float, "max_elevation_deg": float}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    return table.sort_values("rise_s", kind="stable", ignore_index=True)


def look(
    satellites: Receivers,
    latitude_deg: float,
    longitude_deg: float,
    *,
    start: Time,
    times_s: ArrayLike,
    data_rate: DataRate | str = "DR8",
    frequency_hz: float | None = None,
) -> pd.DataFrame:
    """Where each satellite is as seen from a place, at each of some times, whether or not it is above the horizon.

    Parameters
    ----------
    satellites, latitude_deg, longitude_deg, start
        As for `passes`.
    times_s
        Seconds from `start`, none of them negative.
    data_rate, frequency_hz
        The carrier, for the Doppler shift. By default it is the data rate's: 915 MHz at DR5 to DR7, and else 868 MHz.

    Returns
    -------
    DataFrame
        One row for each satellite and time: `satellite`, `time_s`, `elevation_deg`, `range_km`, `off_nadir_deg` (the
        place's angle from straight down, seen from the satellite), `doppler_hz` (positive on approach), its rate of
        change `drift_hz_s`, and `off_axis_deg`, which differs from `off_nadir_deg` under an aimed beam.

    Examples
    --------
    >>> from lrfhss_core.deployment import walker
    >>> one = walker(satellites=1, planes=1, altitude_km=550, inclination_deg=0)
    >>> look(one, 0, 90, start="2026-03-20", times_s=[1300, 1700])[["elevation_deg", "doppler_hz"]].round(-1)
       elevation_deg  doppler_hz
    0           10.0     18490.0
    1           20.0    -17640.0
    """
    orbits = _orbits(satellites)
    times = _times(times_s)
    site = earth.sites(earth.latitude(latitude_deg), earth.longitude(longitude_deg))
    usual_hz = as_data_rate(data_rate).band.carrier_hz
    frequency_hz = checks.number("frequency_hz", usual_hz if frequency_hz is None else frequency_hz, 1e6, 3e10)
    tracks = tracks_of(list(orbits.values()), earth.utc("start", start), times.max())
    tables = []
    for (name, orbit), track in zip(orbits.items(), tracks, strict=True):
        now = View(track, site, 0, times)
        before = View(track, site, 0, times - 0.5)
        after = View(track, site, 0, times + 0.5)
        columns = {
            "satellite": name,
            "time_s": times,
            "elevation_deg": now.elevation_deg,
            "range_km": now.range_km,
            "off_nadir_deg": now.off_axis_deg,
            "doppler_hz": now.doppler_hz(frequency_hz),
            "drift_hz_s": after.doppler_hz(frequency_hz) - before.doppler_hz(frequency_hz),
            "off_axis_deg": View(track, site, 0, times, aim_of(orbit)).off_axis_deg,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _orbits(satellites: Receivers) -> dict[str, Orbit]:
    receivers = named_receivers("satellites", satellites)
    orbits = {name: each for name, each in receivers.items() if isinstance(each, Orbit)}
    if not orbits:
        raise ValueError("satellites holds only ground gateways, which never rise or set")
    return orbits


def _times(times_s: ArrayLike) -> Array:
    times = np.atleast_1d(times_s)
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not len(times):
        raise TypeError(checks.refusal("times_s", "a number of seconds, or a list of them", times_s))
    for extreme in (times.min(), times.max()):
        checks.number("each of times_s", extreme, 0, 3660 * earth.DAY_S)
    return times.astype(float)


def _highest(track: Array, site: Array, early: float, late: float) -> float:
    """The greatest elevation between two times, by closing in on the best of some samples."""
    while True:
        times = np.linspace(early, late, 200)
        elevations = View(track, site, 0, times).elevation_deg
        if late - early < 1:
            return float(elevations.max())
        best = int(elevations.argmax())
        early = times[max(best - 1, 0)]
        late = times[min(best + 1, len(times) - 1)]
