"""Collisions in a stream of traffic."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .checks import Array
from .kernels.collisions import CELL, PIECE, Air, collide
from .kernels.records import FRAME, MOST_HOPS, Network

NO_FRAMES = np.zeros(0, FRAME)


def collisions(net: Network, blocks: Iterator[Array], bearable: float) -> Iterator[tuple[Array, Array, Array]]:
    """Each block of frames, with a bit for each of its hops that is hit, and one for each tick."""
    pieces, piece_counts = _pieces(tuple(map(tuple, net.edges.tolist())))
    cells = np.zeros(_cell_count(net), CELL)
    power = np.empty((len(cells) if bearable else 0, 64))
    air = Air(cells, power, bearable, pieces, piece_counts, np.zeros(MOST_HOPS, np.int64))
    ahead, marked = next(blocks, NO_FRAMES), 0
    unread = deque([ahead])
    while len(frames := unread.popleft()):
        lost, hits = np.empty(len(frames), np.int64), np.zeros((len(frames), _frame_words(net)), np.int64)
        done = 0
        while True:
            marked, done = collide(net, air, ahead, marked, frames, done, lost, hits)
            if done == len(frames):
                break
            ahead, marked = next(blocks, NO_FRAMES), 0
            unread.append(ahead)
        yield frames, lost, hits


def air_bytes(net: Network, block_frames: float, capture: bool) -> float:
    return _cell_count(net) * (CELL.itemsize + 8 * 64 * capture) + 2 * 8 * block_frames * _frame_words(net)


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _frame_words(net: Network) -> int:
    return (net.longest_frame + 62) // 64 + 1


def _cell_count(net: Network) -> int:
    # Frames are marked up to one frame ahead of the one being read, and last one frame more.
    return power_of_two((2 * net.longest_frame // 64 + 2) * net.ocws * net.ocw_width)


@lru_cache(maxsize=64)
def _pieces(edges: tuple[tuple[int, ...], ...]) -> tuple[Array, Array]:
    """Each class's hops, cut where they cross from one cell to the next, for each phase of the start."""
    pieces = np.zeros((len(edges), 64, len(edges[0]) + max(map(max, edges)) // 64 + 1), PIECE)
    counts = np.zeros((len(edges), 64), np.int64)
    for label, phase in np.ndindex(counts.shape):
        ticks = np.array([0, *filter(None, edges[label])]) + phase
        cuts = np.union1d(ticks, np.arange(64, ticks[-1], 64))
        firsts, lengths = cuts[:-1], np.diff(cuts).astype(np.uint64)
        counts[label, phase] = len(firsts)
        own = pieces[label, phase, : len(firsts)]
        own["mask"] = (~np.uint64(0) >> 64 - lengths).view(np.int64) << firsts % 64
        own["word"], own["hop"] = firsts // 64, np.searchsorted(ticks, firsts, "right") - 1
    return pieces, counts
