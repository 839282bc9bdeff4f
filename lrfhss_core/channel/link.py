"""The link budget: from a device's transmit power to the SNR at a gateway."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from ..frames import OBW_HZ, DataRate, lay_out
from .cell import FARTHEST_KM, Cell, path_loss_db
from .information import sensitivity_db
from .interference import Interference, as_interference
from .propagation import NEAREST_KM, free_space_db
from .satellite import Satellite, line_of_sight

FADINGS = (None, "rayleigh", "rice")
THERMAL_NOISE_DBM = -174 + 10 * math.log10(OBW_HZ)  # in one OBW: -147.1
_COMMERCIAL_DBM = -137  # the sensitivity of commercial gateways at DR8
_PLACES_TRIED = 200_000  # in the search for a link's range


@dataclass(frozen=True, kw_only=True)
class Link:
    """The radios at both ends, and what varies at random between them.

    A link gives each frame a signal-to-noise ratio (SNR). In decibels it is::

        power + gains - path loss - shadowing - loss - (-147.1 dBm + noise figure)

    That is the signal's power over the noise in one OBW, which is 24.5 dB more than the SNR in 137 kHz. A `Satellite`
    or a `Cell` gives the path loss.

    Parameters
    ----------
    tx_power_dbm
        The device's transmit power.
    device_gain_dbi
        The gain of the device's antenna.
    gateway_gain_dbi
        The gateway's antenna gain. For a satellite it can also be gains by off-nadir angle in degrees, such as
        `{0: 12, 60: 6}`. They are joined by straight lines, and the first and the last hold beyond the ends.
    noise_figure_db
        The gateway's noise figure.
    loss_db
        Any other loss: cables, polarization, walls, or a receiver that is less sensitive than our modem.
    fading
        The law of a gain that is drawn for each hop: `None`, "rayleigh" or "rice". Rice's K factor rises with the
        elevation.
    shadowing_db
        The standard deviation of a normal loss in dB, drawn for each device in a cell and each frame to a satellite.
    crystal_ppm
        The standard deviation of a device's frequency error, in parts per million.
    interference
        Other radios near the gateway: an `Interference`, or "city" for the one fitted to a gateway in Lyon.

    Examples
    --------
    >>> Link(gateway_gain_dbi={60: 6, 0: 12}).gateway_gain_dbi
    ((0.0, 12.0), (60.0, 6.0))
    """

    tx_power_dbm: float = 14
    device_gain_dbi: float = 0
    gateway_gain_dbi: float | Mapping[float, float] | tuple[tuple[float, float], ...] = 0
    noise_figure_db: float = 6
    loss_db: float = 0
    fading: str | None = None
    shadowing_db: float = 0
    crystal_ppm: float = 0
    interference: Interference | str | None = None

    def __post_init__(self) -> None:
        checks.store(self, fading=_checked_fading(self.fading))
        checks.store_numbers(self, tx_power_dbm=(-200, 100), device_gain_dbi=(-100, 100), noise_figure_db=(0, 100))
        checks.store_numbers(self, loss_db=(0, 300), shadowing_db=(0, 30), crystal_ppm=(0, 100))
        checks.store(self, gateway_gain_dbi=_checked_gain(self.gateway_gain_dbi))
        checks.store(self, interference=as_interference(self.interference))

    @classmethod
    def commercial(cls, **settings: Any) -> "Link":
        """A link to a gateway that is as sensitive as commercial ones, which need about -137 dBm at DR8.

        That is an SNR of 4 dB at a noise figure of 6 dB. Our modem needs less, and the difference is added to
        `loss_db`. It matches the sensitivity only: such a gateway may also bear less interference than our modem does.

        Parameters
        ----------
        **settings
            Any of the settings of a `Link`.

        Returns
        -------
        Link
            A link with these settings, and with the difference added to its `loss_db`.

        Examples
        --------
        >>> budget = Link.commercial().budget(Cell(radius_km=5))["5 km"]
        >>> round(float(14 - budget["path loss"] - budget["margin"]), 1)
        -137.0
        """
        commercial_snr_db = _COMMERCIAL_DBM - noise_dbm(cls())
        shortfall_db = commercial_snr_db - sensitivity_db(lay_out(10, "DR8"))
        link = cls(**settings)
        return replace(link, loss_db=link.loss_db + shortfall_db)

    def budget(
        self,
        gateway: Satellite | Cell,
        data_rate: DataRate | str = "DR8",
        payload_bytes: int = 10,
        *,
        at: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The budget of a lone frame, line by line, before shadowing and fading.

        Parameters
        ----------
        gateway
            A `Satellite` or a `Cell`.
        data_rate
            A `DataRate`, or a name such as "DR8". It sets the SNR that is needed, and the default carrier.
        payload_bytes
            The size of the PHY payload. A longer one needs a little more SNR.
        at
            Elevations in degrees under a satellite, or distances in kilometres in a cell. By default they are the edge
            of the footprint and the point below the satellite, or the edge of the cell.

        Returns
        -------
        DataFrame
            A row for each line, with a column for each place and one for the `unit`. The "margin" is what is left for
            shadowing, fading and interference. The "range" is the greatest distance with any margin, or 0 if there is
            none. To a satellite it is measured along the line of sight, and ends at the horizon.

        Examples
        --------
        >>> Link(gateway_gain_dbi=5).budget(Satellite()).loc[["distance", "path loss", "SNR"]].round(1)
                      10°    90° unit
        distance   2324.6  780.0   km
        path loss   158.5  149.1   dB
        SNR           1.6   11.1   dB
        """
        check_antenna(self, checks.instance("gateway", gateway, Satellite, Cell))
        layout = lay_out(payload_bytes, data_rate)
        gateway = replace(gateway, frequency_hz=gateway.frequency_hz or layout.rate.band.carrier_hz)
        places, names = _places(gateway, at)
        path = _path(gateway, places)
        snr = snr_db(self, path.loss_db, path.off_nadir_deg)
        needed = sensitivity_db(layout)
        lines: dict[str, tuple[Array | float, str]] = {
            "distance": (path.distance_km, "km"),
            "transmit power": (self.tx_power_dbm, "dBm"),
            "device gain": (self.device_gain_dbi, "dBi"),
            "path loss": (path.loss_db, "dB"),
            "gateway gain": (gateway_gain_dbi(self, path.off_nadir_deg), "dBi"),
            "other loss": (self.loss_db, "dB"),
            "received power": (snr + noise_dbm(self), "dBm"),
            "noise in one OBW": (noise_dbm(self), "dBm"),
            "SNR": (snr, "dB"),
            "SNR needed": (needed, "dB"),
            "margin": (snr - needed, "dB"),
            "range": (_range_km(self, gateway, needed), "km"),
        }
        values = [np.broadcast_to(value, len(places)) for value, _ in lines.values()]
        units = [unit for _, unit in lines.values()]
        return pd.DataFrame(values, index=list(lines), columns=names).assign(unit=units)


class _SignalPath(NamedTuple):
    """The way from devices at some places to the gateway."""

    distance_km: Array
    loss_db: Array
    off_nadir_deg: Array


def _places(gateway: Satellite | Cell, at: ArrayLike | None) -> tuple[Array, list[str]]:
    """The checked distances in a cell or elevations under a satellite, and a name for each."""
    if isinstance(gateway, Cell):
        table = gateway.at(gateway.radius_km if at is None else at)
        distances = table["distance_km"].to_numpy()
        return distances, [f"{distance:g} km" for distance in distances]
    table = gateway.at([gateway.min_elevation_deg, 90] if at is None else at)
    elevations = table["elevation_deg"].to_numpy()
    return elevations, [f"{elevation:g}°" for elevation in elevations]


def _path(gateway: Satellite | Cell, places: Array) -> _SignalPath:
    """The path from these distances in a cell, or from these elevations under a satellite."""
    if isinstance(gateway, Cell):
        return _SignalPath(places, path_loss_db(gateway, places), np.zeros(len(places)))
    range_km, off_nadir_deg = line_of_sight(gateway, places)
    return _SignalPath(range_km, free_space_db(range_km, gateway.carrier_hz), off_nadir_deg)


def _range_km(link: Link, gateway: Satellite | Cell, needed_db: float) -> float:
    """The greatest distance at which the SNR is enough. An antenna's pattern can leave gaps, so all are tried."""
    if isinstance(gateway, Cell):
        everywhere = np.geomspace(NEAREST_KM, FARTHEST_KM, _PLACES_TRIED)
    else:
        everywhere = np.linspace(0, 90, _PLACES_TRIED)
    path = _path(gateway, everywhere)
    is_enough = snr_db(link, path.loss_db, path.off_nadir_deg) >= needed_db
    return path.distance_km[is_enough].max(initial=0)


def noise_dbm(link: Link) -> float:
    """The gateway's noise in one OBW."""
    return THERMAL_NOISE_DBM + link.noise_figure_db


def gateway_gain_dbi(link: Link, off_nadir_deg: Array | float = 0.0) -> Array:
    """The gain of the gateway's antenna at these angles."""
    gain = link.gateway_gain_dbi
    by_angle = gain if isinstance(gain, tuple) else ((0.0, gain),)
    angles, gains = zip(*by_angle, strict=True)
    return np.asarray(np.interp(off_nadir_deg, np.array(angles), np.array(gains)))


def snr_db(link: Link, loss_db: Array | float, off_nadir_deg: Array | float = 0.0) -> Array:
    """The SNR before fading. `loss_db` is the path loss, with any shadowing."""
    gains = link.device_gain_dbi + gateway_gain_dbi(link, off_nadir_deg)
    return link.tx_power_dbm + gains - loss_db - link.loss_db - noise_dbm(link)


def check_antenna(link: Link, gateway: Satellite | Cell) -> None:
    """Refuse a satellite's antenna on a mast."""
    if isinstance(gateway, Cell) and isinstance(link.gateway_gain_dbi, tuple):
        raise ValueError("gateway_gain_dbi by off-nadir angle describes a satellite's antenna; give a cell one number")


def _checked_fading(fading: Any) -> str | None:
    if fading is None:
        return None
    name = checks.choice("fading", fading, ("rayleigh", "rice", "none"))
    return None if name == "none" else name  # a sweep's table writes None as "none"


def _checked_gain(gain: Any) -> float | tuple[tuple[float, float], ...]:
    """One gain, or pairs of an angle and a gain in order of angle."""
    if isinstance(gain, str) or not isinstance(gain, Iterable):
        return checks.number("gateway_gain_dbi", gain, -100, 100)
    try:
        by_angle = dict(gain)
    except (TypeError, ValueError):
        by_angle = {}
    if not by_angle:
        allowed = "a number, or gains by off-nadir angle such as {0: 12, 60: 6}"
        raise ValueError(checks.refusal("gateway_gain_dbi", allowed, gain))
    angles = [checks.number("each off-nadir angle of gateway_gain_dbi", angle, 0, 90) for angle in by_angle]
    gains = [checks.number("each gain of gateway_gain_dbi", each, -100, 100) for each in by_angle.values()]
    return tuple(sorted(zip(angles, gains, strict=True)))
