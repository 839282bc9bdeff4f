"""What devices send to: satellites and masts, in one list."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._support import checks
from .._support.checks import Array
from ..channel.cell import Cell
from ..channel.link import Link
from ..channel.satellite import EARTH_RADIUS_KM
from . import earth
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
            mast_m=cell.mast_m,
            device_m=cell.device_m,
            environment=cell.environment,
        )

    @property
    def horizon_km(self) -> float:
        """How far the two antennas see each other, over an Earth that refraction makes 4/3 as large."""
        return sum(math.sqrt(2 * 4 / 3 * EARTH_RADIUS_KM * height / 1000) for height in (self.mast_m, self.device_m))


Receivers: TypeAlias = Iterable[Orbit | GroundGateway] | Orbit | GroundGateway


def distances_km(mast: GroundGateway, sites: Array) -> Array:
    """The straight distance from each site to the foot of a mast."""
    foot = earth.sites(mast.latitude_deg, mast.longitude_deg)[:, :3]
    return np.linalg.norm(sites[:, :3] - foot, axis=1)


def link_to(mast: GroundGateway, link: Link) -> Link:
    """A fleet's link, with the mast's own antenna if it has one."""
    if mast.gain_dbi is not None:
        return replace(link, gateway_gain_dbi=mast.gain_dbi)
    if isinstance(link.gateway_gain_dbi, tuple):
        raise ValueError(
            f"gateway_gain_dbi by off-nadir angle is for satellites; give the GroundGateway {mast.name!r} a gain_dbi"
        )
    return link


def named_receivers(argument: str, given: Receivers) -> dict[str, Orbit | GroundGateway]:
    allowed = "a satellite from read_orbits, walker or geostationary, or a GroundGateway"
    return by_name(argument, given, (Orbit, GroundGateway), allowed)


def by_name(argument: str, given: Any, kinds: tuple[type[Any], ...], allowed: str) -> dict[str, Any]:
    """One thing of these kinds, or several, by name. One whose name is taken gets a number after it."""
    are_several = isinstance(given, Iterable) and not isinstance(given, str)
    found: dict[str, Any] = {}
    for each in given if are_several else [given]:
        if not isinstance(each, kinds):
            raise TypeError(checks.refusal(f"each of {argument}", allowed, each))
        name = each.name
        number = 1
        while name in found:
            number += 1
            name = f"{each.name} ({number})"
        found[name] = each
    if not found:
        raise ValueError(f"{argument} is empty: give at least one")
    return found
