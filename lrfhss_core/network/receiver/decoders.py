"""The paper's decoder: which headers are received, and when a payload has enough clean fragments or too few."""

from typing import Any

from ..._support.bits import count_ones, low_bits, lowest_one, nth_one
from ..._support.checks import Array
from ..._support.compiling import inline, kernel
from ..settings.records import Network
from .cells import count_hits, hit_bits
from .hops import class_of
from .rules import enough_fragments


@kernel
def count_headers(net: Network, frames: Array, lost: Array, hits: Array, tolerance: int, received: Array) -> None:
    """Set a bit for each of a frame's headers with at most `tolerance` ticks hit."""
    for i in range(len(frames)):
        headers = net.classes[class_of(net, frames, i)].headers
        if tolerance == 0:
            received[i] = ~lost[i] & low_bits(headers)
            continue
        phase, edges = frames[i].start & 63, net.edges[frames[i].device_class]
        received[i] = 0
        for k in range(headers):
            received[i] |= int(count_hits(hits[i], phase + edges[k], phase + edges[k + 1]) <= tolerance) << k


@kernel
def decode_by_count(net: Network, frames: Array, lost: Array, hits: Array, published: bool, verdicts: Array) -> None:
    """A payload needs a number of clean fragments."""
    first = 0
    for end in range(1, len(frames) + 1):
        label = class_of(net, frames, first)
        if end == len(frames) or class_of(net, frames, end) != label:
            _count_fragments(net.classes[label], net.edges[label], lost[first:end], verdicts[first:end])
            first = end
    for i in range(len(frames) if published else 0):
        kind = net.classes[frames[i].device_class]
        edges = net.edges[frames[i].device_class, kind.headers :]
        _act_early(kind, edges, lost[i] >> kind.headers, hits[i], frames[i].start & 63, verdicts[i])


@inline
def _count_fragments(kind: Any, edges: Array, lost: Array, verdicts: Array) -> None:
    """For successive frames of one class, so that the loop compiles to vector instructions."""
    headers, need, fatal, every = kind.headers, kind.need, kind.fragments - kind.need + 1, low_bits(kind.fragments)
    payload_start, fragment_ticks, frame_end = edges[headers], edges[headers + 1] - edges[headers], kind.ticks
    for i in range(len(lost)):
        hit = lost[i] >> headers
        enough = enough_fragments(kind, count_ones(hit))
        last = nth_one(every ^ hit if enough else hit, need if enough else fatal)
        end = min(frame_end, payload_start + (last + 1) * fragment_ticks)
        verdicts[i].decode_after, verdicts[i].drop_after = end * enough, end * (not enough)


@inline
def _act_early(kind: Any, edges: Array, lost: int, hits: Array, phase: int, verdict: Any) -> None:
    """The published rules decode on a fragment's first tick, and drop on its first hit."""
    clean = ~lost & low_bits(kind.fragments)
    if verdict.drop_after:
        last = nth_one(lost, kind.fragments - kind.need + 1)
        for tick in range(edges[last], edges[last + 1], 64):
            hit = hit_bits(hits, phase + tick, min(64, edges[last + 1] - tick))
            if hit:
                verdict.drop_after = tick + lowest_one(hit) + 1
                break
    if count_ones(clean) >= kind.need - 1:
        for fragment in range(nth_one(clean, kind.need - 1) + 1 if kind.need > 1 else 0, kind.fragments):
            if not hit_bits(hits, phase + edges[fragment], 1):
                verdict.decode_after = edges[fragment] + 1
                return
