"""Steady carriers, such as the spike that many receivers have at 0 Hz, are taken out of the channels first.

A hop lasts a quarter of a second at most and is hundreds of hertz wide. What is both narrow and lasting is no hop.
"""

import numpy as np
from scipy import fft, ndimage

from .._support.checks import Array
from .channels import PER_BIT, lasting_powers, noise_floors, window_powers

_BLOCK = 128 * PER_BIT  # samples, which resolve 4 Hz
_GROUP = 8 * PER_BIT  # samples over which a carrier's gain is constant
_SMOOTHING = 8.0  # groups
_SUSPECT, _NARROW = 2.5, 12.0  # how far a carrier stands above the noise in one OBW, and above the bins beside it
_MOST_CARRIERS = 8  # in one channel


def remove_carriers(bank: Array) -> Array:
    """Subtract the carriers in place, and return the noise floor of each channel."""
    lasting = lasting_powers(window_powers(bank))
    floors = noise_floors(lasting)
    suspects = ndimage.binary_dilation(lasting.max(axis=1) > _SUSPECT * floors) & (bank.shape[1] >= 3 * _BLOCK)
    removed = False
    for channel in np.flatnonzero(suspects):
        for _ in range(_MOST_CARRIERS):
            if (frequency := _strongest_carrier(bank[channel], floors[channel])) is None:
                break
            bank[channel] -= _fit(bank[channel], frequency)
            removed = True
    return noise_floors(lasting_powers(window_powers(bank))) if removed else floors


def _strongest_carrier(samples: Array, floor: float) -> float | None:
    """Its frequency in cycles a sample, to the nearest bin."""
    window = np.hanning(_BLOCK)
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    lasting = np.quantile(np.abs(fft.fft(blocks * window / window.sum())) ** 2, 0.2, axis=0, method="lower")
    beside = ndimage.median_filter(lasting, 33, mode="wrap")
    lasting[(lasting < _NARROW * beside) | (lasting < floor / 4)] = 0
    return float(lasting.argmax() / _BLOCK) if lasting.any() else None


def _fit(samples: Array, frequency: float) -> Array:
    """The carrier near this frequency, with a gain that may change slowly."""
    times, starts = np.arange(len(samples)), np.arange(0, len(samples), _GROUP)
    sums = np.add.reduceat(samples * np.exp(-2j * np.pi * frequency * times), starts)[:-1]
    frequency += np.angle(np.vdot(sums[:-8], sums[8:])) / (2 * np.pi * 8 * _GROUP)
    tone = np.exp(2j * np.pi * frequency * times)
    sums, counts = np.add.reduceat(samples * tone.conj(), starts), np.diff(starts, append=len(samples))
    sums, counts = (ndimage.gaussian_filter1d(part + 0.0, _SMOOTHING, mode="constant") for part in (sums, counts))
    return tone * np.interp(times, starts + _GROUP / 2, sums / counts)
