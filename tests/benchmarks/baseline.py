"""The simulator as one would write it in vectorised NumPy: the yardstick for the benchmark's ratios."""

from heapq import heapreplace

import numpy as np

HOP_SLOTS = [14, 14, 14, *[6] * 31]


def payloads(positions, nodes, demodulators, rng):
    """One run of the paper's DR8 burst, at a gateway with Early Decode and Early Drop."""
    starts = np.sort(rng.integers(0, 684, nodes))
    ocw, grid = rng.integers(0, 7, (nodes, 1)), rng.integers(0, 8, (nodes, 1))
    channels = 280 * ocw + 8 * rng.choice(positions, nodes) + grid
    places = 912 * np.repeat(channels, HOP_SLOTS, axis=1) + np.add.outer(starts, np.arange(228))
    crowded = (np.bincount(places.reshape(-1)) >= 2).take(places[:, 42:])
    clean = np.cumsum(~crowded.reshape(nodes, 31, 6).any(axis=2), axis=1)
    undecided = (clean < 11) & (np.arange(1, 32) - clean < 21)
    frees = starts + 42 + 6 * (undecided.sum(axis=1) + 1)

    free_from, decoded = [0] * demodulators, 0
    for start, free, decodable in zip(starts.tolist(), frees.tolist(), (clean[:, -1] >= 11).tolist(), strict=True):
        if free_from[0] <= start:
            heapreplace(free_from, free)
            decoded += decodable
    return decoded
