"""Steady carriers, such as the spike that many radios have at 0 Hz, are taken out of the channels.

A hop lasts a quarter of a second at most and is hundreds of hertz wide. What is both narrow and lasting is no hop.
"""

import numpy as np
from scipy import fft, ndimage

from .._support.checks import Array
from .channels import PER_BIT
from .noise import lasting_powers, measure_floors, noise_floors, window_powers

_BLOCK = 128 * PER_BIT  # samples, which resolve 4 Hz
_FEWEST_BLOCKS = 3  # in less time, a hop cannot be told from a carrier
_GROUP = 8 * PER_BIT  # samples over which a carrier's gain is constant
_SMOOTHING = 8.0  # groups over which the gain is averaged
_LAG = 8  # groups between the two phases that refine a carrier's frequency
_OVER_FLOOR = 2.5  # how far an OBW must stand above the noise for its channel to be searched
_OVER_NEIGHBOURS = 12.0  # how far a carrier stands above the bins beside it
_NEIGHBOURING_BINS = 33
_MOST_CARRIERS = 8  # in one channel


def remove_carriers(bank: Array) -> Array:
    """Subtract the carriers in place, and return the noise floor of each channel."""
    lasting = lasting_powers(window_powers(bank))
    floors = noise_floors(lasting)
    if bank.shape[1] < _FEWEST_BLOCKS * _BLOCK:
        return floors

    is_loud = lasting.max(axis=1) > _OVER_FLOOR * floors
    is_suspect = ndimage.binary_dilation(is_loud)  # a carrier also lies in the channel next door
    removed = False
    for channel in np.flatnonzero(is_suspect):
        for _ in range(_MOST_CARRIERS):
            frequency = _strongest_carrier(bank[channel], floors[channel])
            if frequency is None:
                break
            bank[channel] -= _fitted_carrier(bank[channel], frequency)
            removed = True
    return measure_floors(bank) if removed else floors


def _strongest_carrier(samples: Array, floor: float) -> float | None:
    """The frequency of a channel's strongest carrier, if it has one, in cycles a sample and to the nearest bin."""
    window = np.hanning(_BLOCK)
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    spectra = np.abs(fft.fft(blocks * window / window.sum())) ** 2
    lasting = np.quantile(spectra, 0.2, axis=0, method="lower")
    beside = ndimage.median_filter(lasting, _NEIGHBOURING_BINS, mode="wrap")
    is_broad = lasting < _OVER_NEIGHBOURS * beside
    is_faint = lasting < floor / 4
    lasting[is_broad | is_faint] = 0
    return float(lasting.argmax() / _BLOCK) if lasting.any() else None


def _fitted_carrier(samples: Array, frequency: float) -> Array:
    """The carrier near this frequency, with a gain that may change slowly."""
    times = np.arange(len(samples))
    starts = np.arange(0, len(samples), _GROUP)
    rough_sums = np.add.reduceat(samples * np.exp(-2j * np.pi * frequency * times), starts)[:-1]
    turned = np.angle(np.vdot(rough_sums[:-_LAG], rough_sums[_LAG:]))
    frequency += turned / (2 * np.pi * _LAG * _GROUP)

    tone = np.exp(2j * np.pi * frequency * times)
    sums = np.add.reduceat(samples * tone.conj(), starts)
    counts = np.diff(starts, append=len(samples)).astype(float)
    gains = _smoothed(sums) / _smoothed(counts)
    return tone * np.interp(times, starts + _GROUP / 2, gains)


def _smoothed(by_group: Array) -> Array:
    return ndimage.gaussian_filter1d(by_group, _SMOOTHING, mode="constant")
