"""Path loss and the other random parts of a link, as plain functions of arrays. They check nothing."""

import numpy as np

from .._support.checks import Array

ENVIRONMENTS = ("urban", "suburban", "open")
LIGHT_KM_S = 299_792.458
NEAREST_KM = 0.001  # a device that is nearer to a mast counts as this far
_MOST_DEVIATIONS = 6


def free_space_db(distance_km: Array | float, frequency_hz: float) -> Array:
    """The loss between two isotropic antennas in free space.

    >>> round(float(free_space_db(780, 868e6)), 2)
    149.06
    """
    return 20 * np.log10(4 * np.pi * frequency_hz / LIGHT_KM_S * np.asarray(distance_km))


def hata_db(
    distance_km: Array | float,
    frequency_hz: float = 868e6,
    mast_m: float = 30,
    device_m: float = 1.5,
    environment: str = "urban",
) -> Array:
    """Okumura-Hata's median loss over this distance along the ground, and never less than that of free space.

    "urban" is Hata's small or medium city. His formula was fitted from 1 to 20 km, and is extended beyond both ends.

    >>> hata_db(np.array([1, 5])).round(1)
    array([126. , 150.6])
    """
    log_mhz = np.log10(frequency_hz / 1e6)
    log_mast = np.log10(mast_m)
    device_gain = (1.1 * log_mhz - 0.7) * device_m - (1.56 * log_mhz - 0.8)
    gain_over_city = {
        "urban": 0.0,
        "suburban": 2 * (log_mhz - np.log10(28)) ** 2 + 5.4,
        "open": 4.78 * log_mhz**2 - 18.33 * log_mhz + 40.94,
    }
    loss_at_1_km = 69.55 + 26.16 * log_mhz - 13.82 * log_mast - device_gain - gain_over_city[environment]
    loss_per_decade = 44.9 - 6.55 * log_mast

    ground_km = np.maximum(distance_km, NEAREST_KM)
    hata = loss_at_1_km + loss_per_decade * np.log10(ground_km)
    height_km = (mast_m - device_m) / 1000
    direct_km = np.sqrt(ground_km**2 + height_km**2)
    return np.maximum(hata, free_space_db(direct_km, frequency_hz))


def normal(uniform: Array, deviation: float) -> Array:
    """The normal draws that uniform numbers stand for, cut off at six standard deviations."""
    if not deviation:
        return np.zeros(np.shape(uniform))
    from scipy.special import ndtri  # not at the top: it would slow the import of the package

    return deviation * np.clip(ndtri(uniform), -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def crystal_error_hz(uniform: Array, crystal_ppm: float, frequency_hz: float) -> Array:
    """How far off their frequency devices are, from a uniform number each."""
    return normal(uniform, crystal_ppm * 1e-6 * frequency_hz)


def largest_crystal_error_hz(crystal_ppm: float, frequency_hz: float) -> float:
    """The most that `crystal_error_hz` gives."""
    return _MOST_DEVIATIONS * crystal_ppm * 1e-6 * frequency_hz
