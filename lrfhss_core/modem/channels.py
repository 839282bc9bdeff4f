r"""The first stage: a recording is split once into narrow channels, which every later stage reads.

    |<------------- 8 OBWs, at 8 samples a bit ------------->|
           ____________________________________________
     _____/      |<--- the channel's own 4 OBWs --->|  \_____

Neighbours overlap by half, so any hop lies whole in the flat part of one channel. The channels are the rows of an
array that is called the bank. From here on, time is counted in bits and frequency in OBWs, which are cycles a bit.
No later stage depends on the recording's sample rate.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy import fft

from .._support.checks import Array
from .._support.compiling import inline
from ..frames import OBW_HZ

PER_BIT = 8  # samples of a channel
SPACING = 4  # OBWs from one channel to the next
FLAT = 3  # OBWs on either side of a channel's centre
_BLOCK_UNITS = 16  # the length of a block that is transformed at once
_KEPT_UNITS = 15  # the filter spoils half a unit at either end of a block


class Channeliser:
    """An overlap-save filter bank for one sample rate.

    A unit is a stretch of time that holds a whole number of samples both of the recording and of a channel.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        exact_ratio = sample_rate_hz / (PER_BIT * OBW_HZ)
        largest_denominator = min(1024, math.ceil(70_000 / exact_ratio))
        ratio = Fraction(exact_ratio).limit_denominator(largest_denominator)
        doublings = max(0, math.ceil(math.log2(32 / ratio.denominator)))
        scale = 4 * 2**doublings  # so that a unit has at least 128 samples of a channel
        self._unit_in = scale * ratio.numerator
        self._unit_out = scale * ratio.denominator

        self.samples_per_bit = float(ratio * PER_BIT)
        self.bit_s = self.samples_per_bit / sample_rate_hz  # off by some parts in a million at an awkward rate
        self.side = round(ratio)  # channels on either side of the one at 0 Hz
        frequencies = fft.fftfreq(_BLOCK_UNITS * self._unit_out, 1 / PER_BIT)
        self._taper = np.array([response(frequency) for frequency in frequencies], np.float32)

    def split(self, read: Callable[[int, int], Array], first: int, last: int, channels: range) -> Array:
        """The bank of these channels, from the samples that `read` gives from `first` up to `last`."""
        bins = self._bins_of(channels)
        step_in = _KEPT_UNITS * self._unit_in
        step_out = _KEPT_UNITS * self._unit_out
        spoilt_in = self._unit_in // 2
        spoilt_out = self._unit_out // 2
        bank = np.empty((len(channels), (last - first) * step_out // step_in), np.complex64)
        for block, first_out in enumerate(range(0, bank.shape[1], step_out)):
            start = first + block * step_in - spoilt_in
            samples = np.zeros(_BLOCK_UNITS * self._unit_in, np.complex64)
            low = max(start, first)
            high = min(start + len(samples), last)
            samples[low - start : high - start] = read(low, high)

            spectra = fft.fft(samples, norm="forward", overwrite_x=True).take(bins)
            spectra *= self._taper
            filtered = fft.ifft(spectra, norm="forward", overwrite_x=True)
            kept = bank[:, first_out : first_out + step_out]
            kept[:] = filtered[:, spoilt_out : spoilt_out + kept.shape[1]]
        return bank

    def _bins_of(self, channels: range) -> Array:
        """For each channel, the bins of a block's spectrum that it takes, in the order of an inverse transform."""
        half = len(self._taper) // 2
        centres = np.array(channels) * half
        about_centre = fft.ifftshift(np.arange(-half, half))
        return (centres[:, None] + about_centre) % (_BLOCK_UNITS * self._unit_in)


def half_sine(frequency: float) -> Array:
    """The taps of the filter that is matched to GMSK at this frequency: half a sine, two bits long."""
    times = np.arange(2 * PER_BIT) / PER_BIT
    pulse = np.sin(np.pi * times / 2)
    carrier = np.exp(-2j * np.pi * frequency * times)
    return (pulse * carrier / PER_BIT).astype(np.complex64)


def response(frequency: float) -> float:
    """A channel's gain at this distance from its centre."""
    down_the_slope = min(max(abs(frequency) - FLAT, 0.0), 1.0)
    return 0.5 + 0.5 * math.cos(math.pi * down_the_slope)


compiled_response = inline(response)


@inline
def centre(bank: Array, channel: int) -> float:
    """The frequency of a channel."""
    return SPACING * (channel - len(bank) // 2)


@inline
def channel_of(bank: Array, frequency: float) -> int:
    """The channel nearest to a frequency. It lies outside the bank if the recording does not reach that far."""
    return math.floor(frequency / SPACING + 0.5) + len(bank) // 2


@inline
def turn(cycles: float) -> complex:
    """The point on the unit circle at this phase."""
    angle = 2 * math.pi * cycles
    return complex(math.cos(angle), math.sin(angle))


@inline
def power(value: complex) -> float:
    """The squared size of a complex number."""
    return value.real * value.real + value.imag * value.imag
