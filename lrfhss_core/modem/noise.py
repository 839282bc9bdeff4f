"""The noise in each channel, measured in the quiet moments between hops."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._support.checks import Array
from .._support.compiling import kernel
from .channels import PER_BIT, SPACING, channel_of, half_sine

WINDOW_BITS = 32  # over which power is averaged
_QUIET_SHARE = 0.1  # of the windows
_QUIET_LEVEL = 0.762  # in pure noise, the quiet windows lie below this share of the mean
_DYNAMIC_RANGE = 1e-9  # single precision holds no more
_NEIGHBOURS = 2  # channels on either side that share in a channel's floor


def measure_floors(bank: Array) -> Array:
    """The noise in one OBW of each channel, which is called its floor."""
    return noise_floors(lasting_powers(window_powers(bank)))


def window_powers(bank: Array) -> Array:
    """The power by channel, OBW and window of time."""
    obw_centres = [obw - (SPACING - 1) / 2 for obw in range(SPACING)]
    taps = np.column_stack([half_sine(frequency) for frequency in obw_centres])
    first_bit_taps, second_bit_taps = np.split(taps, 2)
    size = bank.shape[1] - bank.shape[1] % (WINDOW_BITS * PER_BIT)
    powers = []
    for channel in bank:
        windows = channel[:size].reshape(-1, WINDOW_BITS, PER_BIT)
        symbols = windows[:, :-1] @ first_bit_taps + windows[:, 1:] @ second_bit_taps
        powers.append(np.mean(np.abs(symbols).T ** 2, axis=1))
    return np.array(powers)


def lasting_powers(powers: Array) -> Array:
    """The power that each OBW of each channel has even in its quiet windows. For pure noise this is the mean."""
    least = _DYNAMIC_RANGE * float(powers.max()) + 1e-30
    is_live = np.median(powers, axis=(0, 1)) >= least  # a gap is not noise, be it of zeros or of another constant
    if is_live.any():
        powers = powers[:, :, is_live]
    quiet = np.quantile(powers, _QUIET_SHARE, axis=2, method="weibull").astype(float)
    return np.maximum(quiet / _QUIET_LEVEL, least)


def noise_floors(lasting: Array) -> Array:
    """The floor of each channel: the median of the lasting powers in it and its neighbours."""
    padded = np.pad(lasting, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0)), "reflect")
    nearby = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0)
    return np.median(nearby, axis=(1, 2))


@kernel
def floor_at(bank: Array, floors: Array, frequency: float) -> float:
    """The floor of the bank's nearest channel."""
    channel = channel_of(bank, frequency)
    return floors[min(max(channel, 0), len(bank) - 1)]
