"""The gateways of a deployment: satellites and masts, in one list."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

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
            **{name: getattr(cell, name) for name in ("mast_m", "device_m", "environment")},
        )

    @property
    def horizon_km(self) -> float:
        """How far the two antennas see each other, over an Earth that refraction makes 4/3 as large."""
        return sum(math.sqrt(2 * 4 / 3 * EARTH_RADIUS_KM * height / 1000) for height in (self.mast_m, self.device_m))


Receiver: TypeAlias = Orbit | GroundGateway


def distances_km(mast: GroundGateway, sites: Array) -> Array:
    return np.linalg.norm(sites[:, :3] - earth.sites(mast.latitude_deg, mast.longitude_deg)[:, :3], axis=1)


def link_to(mast: GroundGateway, link: Link) -> Link:
    if mast.gain_dbi is None and isinstance(link.gateway_gain_dbi, tuple):
        raise ValueError(
            f"gateway_gain_dbi by off-nadir angle is for satellites; give the GroundGateway {mast.name!r} a gain_dbi"
        )
    return link if mast.gain_dbi is None else replace(link, gateway_gain_dbi=mast.gain_dbi)


def named(name: str, given: Iterable[Receiver] | Receiver) -> dict[str, Receiver]:
    """The receivers by name. One whose name is taken gets a number after it."""
    receivers: dict[str, Receiver] = {}
    for each in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if not isinstance(each, Orbit | GroundGateway):
            allowed = "a satellite from read_orbits or walker, or a GroundGateway"
            raise TypeError(checks.refusal(f"each of {name}", allowed, each))
        label, number = each.name, 1
        while label in receivers:
            label = f"{each.name} ({(number := number + 1)})"
        receivers[label] = each
    if not receivers:
        raise ValueError(f"{name} is empty: give at least one")
    return receivers
