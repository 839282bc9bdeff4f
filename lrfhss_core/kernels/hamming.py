"""Peak Hamming correlations, from an index of who uses each OBW."""

from ..checks import Array
from .jit import kernel


@kernel
def sum_of_maxima(
    obws: Array, row: int, sequence: Array, hop: Array, cursors: Array, ends: Array, counts: Array
) -> int:
    """Sum the peak correlations of sequence `row` with itself and with each later one. Call it for each row in turn.

    `sequence` and `hop` list all hops by OBW. Those of this row and later ones lie between `cursors` and `ends`.
    """
    size, length = obws.shape
    for i in range(length):
        for use in range(cursors[obws[row, i]], ends[obws[row, i]]):
            counts[sequence[use], hop[use] - i] += 1  # a negative index wraps, as a cyclic shift does
    for i in range(length):
        cursors[obws[row, i]] += 1
    total = 0
    for other in range(row, size):
        if counts[other, 0] == length:  # the same hops
            counts[other, 0] = 0
        peak = 0
        for shift in range(length):
            peak = max(peak, counts[other, shift])
            counts[other, shift] = 0
        total += peak
    return total
