"""Ground stations, and when a satellite hands over to them what it has stored."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from ..frames import BIT_S
from . import earth, places
from .receivers import by_name
from .sight import passes_over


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


Stations: TypeAlias = Iterable[GroundStation] | GroundStation | pd.DataFrame | None


def named_stations(given: Stations) -> dict[str, GroundStation]:
    """The ground stations by name, of which there may be none."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        given = _stations_in(given)
    return by_name("stations", given, (GroundStation,), "a GroundStation")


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


class Contacts(NamedTuple):
    """A satellite's passes over the stations, in order of rise. Times are in ticks."""

    rises: Array
    latest_sets: Array  # of this pass and all before it, so that they are in order too
    stations: Array  # the number of each pass's station

    @property
    def last_tick(self) -> int:
        """What the satellite decodes after this is never handed over."""
        return int(self.latest_sets.max(initial=-1))

    def hand_over(self, ticks: Array) -> tuple[Array, Array]:
        """When and at which station the satellite hands over what it decoded at these ticks, up to `last_tick`."""
        contact = np.searchsorted(self.latest_sets, ticks)
        return np.maximum(ticks, self.rises[contact]), self.stations[contact]


def contacts_of(track: Array, stations: Iterable[GroundStation]) -> Contacts:
    rows = []
    for number, station in enumerate(stations):
        site = earth.sites(station.latitude_deg, station.longitude_deg)[0]
        for rise_s, set_s in passes_over(track, site, station.min_elevation_deg):
            rows.append((math.ceil(rise_s / BIT_S), int(set_s / BIT_S), number))
    rises, sets, numbers = np.array(sorted(rows), np.int64).reshape(-1, 3).T
    return Contacts(rises, np.maximum.accumulate(sets), numbers)
