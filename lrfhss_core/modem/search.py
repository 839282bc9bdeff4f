"""The second stage: the search for sync words, at every half bit and every 10 Hz.

Each channel is cut into tiles of time, which are searched in steps of half a bit. A tile is filtered at 16 coarse
frequencies a quarter of an OBW apart. Each result is correlated with the sync word's 33 symbols at 12 fine frequencies.

    tile --_load--> samples --_filter--> symbols --_fold--> sums, differences --_multiply, _correlate--> powers

The fine frequencies lie in pairs, above and below the coarse one, and the symbols lie in pairs about the word's middle.
So the sum of two symbols meets only a cosine, their difference only a sine, and both products serve two frequencies.
All inner loops run along time, over separate real and imaginary parts, so that they compile to vector instructions.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..radio.header import SYNC_BITS, SYNC_START
from .channels import PER_BIT, SPACING, centre, half_sine

Spread = Callable[..., Iterable[Any]]  # `map`, or the `map` of a pool of threads
Peak = tuple[float, float, float, float]  # the time of the word's middle, its frequency, its score and its height
SYNC_SYMBOLS = SYNC_BITS + 1  # a bit lies between two symbols
SYNC_MIDDLE = SYNC_START + SYNC_SYMBOLS // 2
TILE_BITS = 256
SAME_FREQUENCY = 0.05  # OBWs within which two peaks are one

_LEAST_SCORE = 11.0  # noise alone passes it about twice a second in each kilohertz
_CLEAR_SCORE = 17.0
_MOST_PEAKS = 32  # in a channel, for each of its tiles
_SIDE = SYNC_SYMBOLS // 2  # symbols on either side of the word's middle
_STEPS = 2 * TILE_BITS  # half bits in a tile
_SPAN = _STEPS + 4 * _SIDE  # the same, with half a word before and after it
_STRIDE = PER_BIT // 2  # samples in a step
_REAL, _IMAG, _POWER = range(3)

_COARSE = (np.arange(4 * SPACING) - 7.5) / 4
_FINE_ABOVE = (np.arange(6) + 0.5) / 48
_FINE = np.concatenate([_FINE_ABOVE, -_FINE_ABOVE])
_TAPS = np.array([half_sine(frequency) for frequency in _COARSE])
# The carrier is taken off, and a further quarter turn a bit, which leaves the symbols real.
_UNWIND = np.exp(-1j * np.pi * np.outer(_COARSE + 0.25, np.arange(_SPAN)))
_UNWIND_COS = _UNWIND.real.astype(np.float32)
_UNWIND_SIN = _UNWIND.imag.astype(np.float32)
_FINE_ANGLES = 2 * np.pi * np.outer(_FINE_ABOVE, np.arange(_SIDE + 1))
_FINE_COS = np.cos(_FINE_ANGLES).astype(np.float32)
_FINE_SIN = np.sin(_FINE_ANGLES).astype(np.float32)


def find_peaks(bank: Array, floors: Array, sync: Array, tiles: Array, spread: Spread) -> Array:
    """The likely sync words in the tiles that are marked, one `Peak` a row.

    The clear ones come first, and the strongest first among them, since they are the best to cancel.
    """

    def search(channel: int) -> list[Peak]:
        return _search_channel(bank, channel, float(floors[channel]), sync, tiles[channel])

    by_channel = spread(search, np.flatnonzero(tiles.any(axis=1)))
    peaks = np.array([peak for found in by_channel for peak in found]).reshape(-1, 4)
    peaks = peaks[np.argsort(peaks[:, 0], kind="stable")]
    times, frequencies, scores, heights = peaks.T.copy()
    kept = _outscores_neighbours(times, frequencies, scores)
    is_faint = scores < _CLEAR_SCORE
    order = np.lexsort((-heights[kept], is_faint[kept]))
    return peaks[kept][order]


@inline
def disturbance(power: float, floor: float) -> float:
    """What a correlation is measured against: the power around it, less what a weak signal would add itself."""
    return max(floor, power - floor)


@kernel(allocates=True, fastmath=True)
def _search_channel(bank: Array, channel: int, floor: float, sync: Array, tiles: Array) -> list[Peak]:
    """The peaks in the marked tiles of one channel."""
    samples = np.empty((2, _STRIDE, _SPAN + 4), np.float32)
    symbols = np.empty((3, _SPAN), np.float32)
    sums = np.empty((_SIDE + 1, 2 * _STEPS), np.float32)  # real parts, then imaginary parts, along each row
    differences = np.empty_like(sums)
    powers = np.empty((len(_FINE), _STEPS), np.float32)
    heights = np.empty(_STEPS, np.float32)
    energies = np.empty(_STEPS, np.float32)
    peaks: list[Peak] = []
    for tile in np.flatnonzero(tiles):
        first_bit = int(tile) * TILE_BITS - _SIDE - 1  # the filter reaches one bit further than the word
        _load(bank[channel], first_bit * PER_BIT, samples)
        for coarse in range(len(_COARSE)):
            _filter(samples, coarse, symbols)
            _fold(symbols, sync, sums, differences, energies)
            _correlate(_multiply(_FINE_COS, sums), _multiply(_FINE_SIN, differences), powers, heights)
            for step in range(_STEPS):
                height = heights[step]
                scale = disturbance(energies[step], SYNC_SYMBOLS * floor)
                if height > _LEAST_SCORE * scale and height == heights[max(step - 1, 0) : step + 2].max():
                    time = tile * TILE_BITS + step / 2
                    fine = powers[:, step].argmax()
                    frequency = centre(bank, channel) + _COARSE[coarse] + _FINE[fine]
                    peaks.append((time, frequency, height / scale, height))
    return peaks[: _MOST_PEAKS * len(tiles)]


@inline
def _load(channel: Array, first: int, samples: Array) -> None:
    """Deal a tile's samples into rows, so that each tap of the filter reads along one row."""
    for step in range(samples.shape[2]):
        for row in range(_STRIDE):
            place = first + step * _STRIDE + row
            sample = channel[place] if 0 <= place < len(channel) else np.complex64(0)
            samples[_REAL, row, step] = sample.real
            samples[_IMAG, row, step] = sample.imag


@kernel(fastmath=True)
def _filter(samples: Array, coarse: int, symbols: Array) -> None:
    """Fill `symbols` with the matched filter's output at one coarse frequency, and with its power."""
    real = symbols[_REAL]
    imag = symbols[_IMAG]
    powers = symbols[_POWER]
    real[:] = 0
    imag[:] = 0
    for tap in range(1, 2 * PER_BIT):  # the first tap is 0
        weight = _TAPS[coarse, tap]
        delay, row = divmod(tap, _STRIDE)
        real_in = samples[_REAL, row, delay:]
        imag_in = samples[_IMAG, row, delay:]
        for step in range(_SPAN):
            real[step] += weight.real * real_in[step] - weight.imag * imag_in[step]
            imag[step] += weight.real * imag_in[step] + weight.imag * real_in[step]

    cos = _UNWIND_COS[coarse]
    sin = _UNWIND_SIN[coarse]
    for step in range(_SPAN):
        x = real[step]
        y = imag[step]
        unwound_x = x * cos[step] - y * sin[step]
        unwound_y = x * sin[step] + y * cos[step]
        real[step] = unwound_x
        imag[step] = unwound_y
        powers[step] = x * x + y * y


@kernel(fastmath=True)
def _fold(symbols: Array, sync: Array, sums: Array, differences: Array, energies: Array) -> None:
    """Take the sync word's signs off, and pair the symbols about its middle. `energies` gets their total power."""
    energies[:] = 0
    for pair in range(_SIDE + 1):
        late = _SIDE + pair
        early = _SIDE - pair
        share = np.float32(1 if pair else 0.5)  # the middle symbol is paired with itself
        late_sign = share * sync[late]
        early_sign = share * sync[early]
        for part in range(2):  # real, then imaginary
            late_symbols = symbols[part, 2 * late :]
            early_symbols = symbols[part, 2 * early :]
            own_sums = sums[pair, part * _STEPS :]
            own_differences = differences[pair, part * _STEPS :]
            for step in range(_STEPS):
                late_term = late_sign * late_symbols[step]
                early_term = early_sign * early_symbols[step]
                own_sums[step] = late_term + early_term
                own_differences[step] = late_term - early_term

        late_powers = symbols[_POWER, 2 * late :]
        early_powers = symbols[_POWER, 2 * early :]
        for step in range(_STEPS):
            energies[step] += share * (late_powers[step] + early_powers[step])


@kernel(allocates=True, fastmath=True)
def _multiply(weights: Array, rows: Array) -> Array:
    """`weights @ rows`, four rows at a time and within the cache. It is several times faster than BLAS here."""
    product = np.empty((len(weights), 2 * _STEPS), np.float32)
    for fine, total in enumerate(product):
        for k in range(2 * _STEPS):
            total[k] = weights[fine, 0] * rows[0, k]
    for row in range(1, _SIDE + 1, 4):
        row_0 = rows[row]
        row_1 = rows[row + 1]
        row_2 = rows[row + 2]
        row_3 = rows[row + 3]
        for fine in range(len(weights)):
            total = product[fine]
            weight_0, weight_1, weight_2, weight_3 = weights[fine, row : row + 4]
            for k in range(2 * _STEPS):
                total[k] += weight_0 * row_0[k] + weight_1 * row_1[k] + weight_2 * row_2[k] + weight_3 * row_3[k]
    return product


@kernel(fastmath=True)
def _correlate(by_cosine: Array, by_sine: Array, powers: Array, heights: Array) -> None:
    """Fill `powers` with the squared correlation at each fine frequency, and `heights` with the highest of them."""
    heights[:] = 0
    for fine in range(len(_FINE_ABOVE)):
        even = by_cosine[fine]
        odd = by_sine[fine]
        above = powers[fine]
        below = powers[len(_FINE_ABOVE) + fine]
        for step in range(_STEPS):
            even_real = even[step]
            even_imag = even[_STEPS + step]
            odd_real = odd[step]
            odd_imag = odd[_STEPS + step]
            above[step] = (even_real + odd_imag) ** 2 + (even_imag - odd_real) ** 2
            below[step] = (even_real - odd_imag) ** 2 + (even_imag + odd_real) ** 2
        for step in range(_STEPS):
            heights[step] = max(heights[step], above[step], below[step])


@kernel(allocates=True)
def _outscores_neighbours(times: Array, frequencies: Array, scores: Array) -> Array:
    """For peaks in order of time, whether each beats all that lie within a bit of it at the same frequency."""
    kept = np.ones(len(times), np.bool_)
    for one in range(len(times)):
        end = np.searchsorted(times, times[one] + 1, "right")
        for other in range(one + 1, end):
            if abs(frequencies[other] - frequencies[one]) < SAME_FREQUENCY:
                loser = one if scores[one] < scores[other] else other
                kept[loser] = False
    return kept
