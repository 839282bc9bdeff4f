"""A gateway on the ground."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .propagation import ENVIRONMENTS, NEAREST_KM, hata_db

FARTHEST_KM = 1000


@dataclass(frozen=True, kw_only=True)
class Cell:
    """A gateway on a mast, with devices spread evenly over a disc around it.

    The path loss is Okumura-Hata's, and never less than that of free space. Hata fitted his formula from 1 to 20 km,
    150 to 1500 MHz, masts of 30 to 200 m and devices at 1 to 10 m. Outside these ranges it is only a guess.

    Parameters
    ----------
    radius_km
        The distance of the farthest devices.
    environment
        The kind of land: "urban" (a small or medium city), "suburban" or "open".
    frequency_hz
        The carrier frequency. By default it follows the data rate: 915 MHz at DR5 to DR7, and otherwise 868 MHz.
    mast_m
        The height of the gateway's antenna.
    device_m
        The height of the devices' antennas.

    Examples
    --------
    >>> Cell(radius_km=5).at([1, 5]).round(1)
       distance_km  path_loss_db  power_db
    0          1.0         126.0      24.6
    1          5.0         150.6       0.0
    """

    radius_km: float
    environment: str = "urban"
    frequency_hz: float | None = None
    mast_m: float = 30
    device_m: float = 1.5

    def __post_init__(self) -> None:
        checks.store_numbers(self, radius_km=(NEAREST_KM, FARTHEST_KM), mast_m=(1, 1000), device_m=(0, 30))
        checks.store(self, environment=checks.choice("environment", self.environment, ENVIRONMENTS))
        if self.frequency_hz is not None:
            checks.store(self, frequency_hz=checks.number("frequency_hz", self.frequency_hz, 1e8, 3e9))

    @property
    def carrier_hz(self) -> float:
        """`frequency_hz`, or 868 MHz where neither that nor a data rate gives the carrier."""
        return self.frequency_hz or 868e6

    def at(self, distance_km: ArrayLike) -> pd.DataFrame:
        """The path loss for devices at these distances from the mast.

        Parameters
        ----------
        distance_km
            One distance along the ground, or several.

        Returns
        -------
        DataFrame
            A row for each distance, with `path_loss_db`, and `power_db` relative to a device at the cell's edge.
        """
        distance = np.array([checks.number("distance_km", each, 0, FARTHEST_KM) for each in np.ravel(distance_km)])
        loss = path_loss_db(self, distance)
        edge_loss = path_loss_db(self, self.radius_km)
        return pd.DataFrame({"distance_km": distance, "path_loss_db": loss, "power_db": edge_loss - loss})


def path_loss_db(cell: Cell, distance_km: Array | float) -> Array:
    """The median loss from devices at these distances along the ground."""
    return hata_db(distance_km, cell.carrier_hz, cell.mast_m, cell.device_m, cell.environment)


def distances_km(cell: Cell, uniform: Array) -> Array:
    """The distances of places spread evenly over the cell's area, from a uniform number each."""
    return cell.radius_km * np.sqrt(uniform)


def distances_at(cell: Cell, power_db: Array) -> Array:
    """The distances at which devices have these powers, relative to one at the cell's edge."""
    loss = path_loss_db(cell, cell.radius_km) - power_db
    known_distances = np.geomspace(NEAREST_KM, FARTHEST_KM, 20_000)
    known_losses = path_loss_db(cell, known_distances)
    return np.interp(loss, known_losses, known_distances)
