"""Collisions in a stream of traffic."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .._support.checks import Array
from .collisions import CELL, Air, Pieces, collide
from .records import FRAME, Network

NO_FRAMES = np.zeros(0, FRAME)


def collisions(
    net: Network, blocks: Iterator[Array], bearable: float = 0.0, by_tick: bool = True
) -> Iterator[tuple[Array, Array, Array]]:
    """Each block of frames, with a bit for each of its hops that is hit and, if `by_tick`, one for each tick."""
    ahead, marked = next(blocks, NO_FRAMES), 0
    air, words = _air(net, bearable, ahead), _frame_words(net) if by_tick or bearable else 0
    unread = deque([ahead])
    while len(frames := unread.popleft()):
        lost, hits = np.empty(len(frames), np.int64), np.zeros((len(frames), words), np.int64)
        done = 0
        while True:
            marked, done = collide(net, air, ahead, marked, frames, done, lost, hits)
            if done == len(frames):
                break
            ahead, marked = next(blocks, NO_FRAMES), 0
            unread.append(ahead)
        yield frames, lost, hits


def _air(net: Network, bearable: float, sample: Array) -> Air:
    channels, cells = net.ocws * net.ocw_width, _cell_count(net)
    pieces = _pieces(tuple(map(tuple, net.edges.tolist())))
    # Clearing one piece's cell on its own takes as long as clearing about 6 in a row.
    idle = len(sample) > 0 and 6 * len(sample) * pieces.total.max() < np.ptp(sample["start"]) / 64 * channels
    return Air(
        cells=np.empty(cells, CELL),
        words=cells // channels,
        cleared=np.zeros(1, np.int64),
        holds=np.full(cells if idle else 0, -1, np.int64),
        power=np.empty((cells if bearable else 0, 64)),
        bearable=bearable,
        pieces=pieces,
        rows=np.zeros((2, pieces.mask.shape[1]), np.uint32),
        rows_for=np.full((2, 2), -1, np.int64),
    )


def air_bytes(net: Network, block_frames: float, capture: bool) -> float:
    return _cell_count(net) * (CELL.itemsize + 8 + 8 * 64 * capture) + 2 * 8 * block_frames * _frame_words(net)


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _frame_words(net: Network) -> int:
    return (net.longest_frame + 62) // 64 + 1


def _cell_count(net: Network) -> int:
    # Frames are marked up to one frame ahead of the one being read, and last one frame more.
    return power_of_two(2 * net.longest_frame // 64 + 2) * net.ocws * net.ocw_width


@lru_cache(maxsize=64)
def _pieces(edges: tuple[tuple[int, ...], ...]) -> Pieces:
    size = 64 * len(edges), len(edges[0]) + max(map(max, edges)) // 64 + 1
    total, mask = np.zeros(size[0], np.int64), np.zeros(size, np.int64)
    word, hop = np.zeros(size, np.uint32), np.zeros(size, np.uint8)
    for shape, (label, phase) in enumerate(np.ndindex(len(edges), 64)):
        ticks = np.array([0, *filter(None, edges[label])]) + phase
        firsts = np.concatenate([ticks[:-1], np.setdiff1d(np.arange(64, ticks[-1], 64), ticks)])
        hops = np.searchsorted(ticks, firsts, "right") - 1
        lengths = np.minimum(ticks[hops + 1] - firsts, 64 - firsts % 64)
        total[shape] = count = len(firsts)
        mask[shape, :count] = ~(-2 << lengths - 1) << firsts % 64
        word[shape, :count], hop[shape, :count] = firsts // 64, hops
    return Pieces(total, mask, word, hop)
