"""Where messages go: to satellites and masts, in one list, and from satellites on to ground stations."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from ..channel.cell import Cell
from ..channel.link import Link
from ..channel.satellite import EARTH_RADIUS_KM
from ..frames import BIT_S
from . import earth, places
from .earth import passes_over
from .orbits import Orbit


@dataclass(frozen=True)
class GroundGateway:
    """A gateway on a mast. It goes in the same list as the satellites.

    It hears the devices up to its radio horizon, with the path loss of a `Cell`. There is no terrain.

    Parameters
    ----------
    latitude_deg, longitude_deg
        Where it stands.
    name
        What the results call it.
    mast_m, device_m, environment
        As for a `Cell`: the heights of the antennas, and "urban", "suburban" or "open".
    gain_dbi
        Its antenna's gain. By default it is the `gateway_gain_dbi` of each fleet's link, which satellites use too.

    Examples
    --------
    >>> round(GroundGateway(-23.7, 133.9, mast_m=30).horizon_km, 1)
    27.6
    """

    latitude_deg: float
    longitude_deg: float
    _: KW_ONLY
    name: str = "ground"
    mast_m: float = 30
    device_m: float = 1.5
    environment: str = "urban"
    gain_dbi: float | None = None

    def __post_init__(self) -> None:
        cell = Cell(radius_km=1, mast_m=self.mast_m, device_m=self.device_m, environment=self.environment)
        checks.instance("name", self.name, str)
        checks.store(
            self,
            latitude_deg=earth.latitude(self.latitude_deg),
            longitude_deg=earth.longitude(self.longitude_deg),
            gain_dbi=None if self.gain_dbi is None else checks.number("gain_dbi", self.gain_dbi, -100, 100),
            **{name: getattr(cell, name) for name in ("mast_m", "device_m", "environment")},
        )

    @property
    def horizon_km(self) -> float:
        """How far the two antennas see each other, over an Earth that refraction makes 4/3 as large."""
        return sum(math.sqrt(2 * 4 / 3 * EARTH_RADIUS_KM * height / 1000) for height in (self.mast_m, self.device_m))


@dataclass(frozen=True)
class GroundStation:
    """A dish to which a satellite hands over all that it has stored, at once, as soon as it comes into view.

    Parameters
    ----------
    latitude_deg, longitude_deg
        Where it stands.
    name
        What the results call it.
    min_elevation_deg
        It is in touch with the satellites that are above this angle.

    Examples
    --------
    >>> GroundStation(78.2, 15.4, name="Svalbard").min_elevation_deg
    5.0
    """

    latitude_deg: float
    longitude_deg: float
    _: KW_ONLY
    name: str = "station"
    min_elevation_deg: float = 5

    def __post_init__(self) -> None:
        checks.store(
            self,
            latitude_deg=earth.latitude(self.latitude_deg),
            longitude_deg=earth.longitude(self.longitude_deg),
            name=checks.instance("name", self.name, str),
            min_elevation_deg=earth.least_elevation(self.min_elevation_deg),
        )


Receiver: TypeAlias = Orbit | GroundGateway
Receivers: TypeAlias = Iterable[Receiver] | Receiver
Stations: TypeAlias = Iterable[GroundStation] | GroundStation | pd.DataFrame | None


def distances_km(mast: GroundGateway, sites: Array) -> Array:
    return np.linalg.norm(sites[:, :3] - earth.sites(mast.latitude_deg, mast.longitude_deg)[:, :3], axis=1)


def link_to(mast: GroundGateway, link: Link) -> Link:
    if mast.gain_dbi is None and isinstance(link.gateway_gain_dbi, tuple):
        raise ValueError(
            f"gateway_gain_dbi by off-nadir angle is for satellites; give the GroundGateway {mast.name!r} a gain_dbi"
        )
    return link if mast.gain_dbi is None else replace(link, gateway_gain_dbi=mast.gain_dbi)


def contacts_of(track: Array, stations: Iterable[GroundStation]) -> Array:
    """A satellite's passes over the stations in order of rise: its tick, the latest set so far, and the station."""
    found = []
    for number, each in enumerate(stations):
        passes = passes_over(track, earth.sites(each.latitude_deg, each.longitude_deg)[0], each.min_elevation_deg)
        found += [(math.ceil(rise), int(end), number) for rise, end in passes / BIT_S]
    rises, sets, numbers = np.array(sorted(found), np.int64).reshape(-1, 3).T
    return np.array([rises, np.maximum.accumulate(sets), numbers])


def named_stations(given: Stations) -> dict[str, GroundStation]:
    """The ground stations by name, of which there may be none."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        given = _stations_in(given)
    return named("stations", given, GroundStation)


def _stations_in(table: pd.DataFrame) -> list[GroundStation]:
    """A station for each row of a table of places. An empty cell leaves a setting at its default."""
    if not len(table):
        return []
    table = places.checked(table)
    name_column = next((column for column in table if str(column).lower() == "name"), "name")
    stations = []
    for row in table.to_dict("records"):
        station = GroundStation(row["latitude_deg"], row["longitude_deg"])
        if pd.notna(row.get(name_column)):
            station = replace(station, name=str(row[name_column]))
        if pd.notna(row.get("min_elevation_deg")):
            station = replace(station, min_elevation_deg=row["min_elevation_deg"])
        stations.append(station)
    return stations


def named(name: str, given: Any, kind: Any = Receiver) -> dict[str, Any]:
    """Receivers, or ground stations, by name. One whose name is taken gets a number after it."""
    found: dict[str, Any] = {}
    for each in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if not isinstance(each, kind):
            allowed = "a satellite from read_orbits, walker or geostationary, or a GroundGateway"
            raise TypeError(checks.refusal(f"each of {name}", allowed if kind is Receiver else "a GroundStation", each))
        label, number = each.name, 1
        while label in found:
            label = f"{each.name} ({(number := number + 1)})"
        found[label] = each
    if not found:
        raise ValueError(f"{name} is empty: give at least one")
    return found
