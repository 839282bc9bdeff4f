"""The paper's decoder, on a word of lost hops for each frame. The compiled twin of `gateway.decode`."""

from typing import Any

import numpy as np

from .._records import Network
from .._support.bits import bits_from, count_ones, count_ones_between, low_bits, lowest_one, nth_one, place_in_word
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from .collisions import HitBlock

# The ticks from a frame's start until its payload is decodable, and until it is hopeless. 0 stands for never.
VERDICT = record(decode_after="i4", drop_after="i4")


def received_headers(net: Network, block: HitBlock, tolerance: int) -> Array:
    """For each frame, a bit for each of its headers with at most `tolerance` ticks hit."""
    received = np.empty(len(block.frames), np.int8)
    _receive_headers(net, block.frames, block.lost, block.hits, tolerance, received)
    return received


def counted_verdicts(net: Network, block: HitBlock, published: bool) -> Array:
    """A `VERDICT` for each frame, whose payload needs a number of clean fragments."""
    verdicts = np.empty(len(block.frames), VERDICT)
    _decode(net, block.frames, block.lost, block.hits, published, verdicts)
    return verdicts


@inline
def _label_of(net: Network, frames: Array, i: int) -> int:
    """A frame's class. Where there is only one, this spares fetching the frame from memory."""
    return frames[i].device_class if len(net.classes) > 1 else 0


@kernel
def _receive_headers(net: Network, frames: Array, lost: Array, hits: Array, tolerance: int, received: Array) -> None:
    for i in range(len(frames)):
        label = _label_of(net, frames, i)
        headers = net.classes[label].headers
        if tolerance == 0:
            received[i] = ~lost[i] & low_bits(headers)
            continue
        phase = place_in_word(frames[i].start)
        edges = net.edges[label]
        received[i] = 0
        for header in range(headers):
            ticks_hit = count_ones_between(hits[i], phase + edges[header], phase + edges[header + 1])
            received[i] |= int(ticks_hit <= tolerance) << header


@kernel
def _decode(net: Network, frames: Array, lost: Array, hits: Array, published: bool, verdicts: Array) -> None:
    first = 0  # of a stretch of frames of one class
    for end in range(1, len(frames) + 1):
        label = _label_of(net, frames, first)
        if end == len(frames) or _label_of(net, frames, end) != label:
            _count_fragments(net.classes[label], net.edges[label], lost[first:end], verdicts[first:end])
            first = end
    if not published:
        return

    for i in range(len(frames)):
        label = frames[i].device_class
        kind = net.classes[label]
        fragment_edges = net.edges[label, kind.headers :]
        lost_fragments = lost[i] >> kind.headers
        phase = place_in_word(frames[i].start)
        _drop_at_first_hit(kind, fragment_edges, lost_fragments, hits[i], phase, verdicts[i])
        _decode_at_first_tick(kind, fragment_edges, lost_fragments, hits[i], phase, verdicts[i])


@inline
def _count_fragments(kind: Any, edges: Array, lost: Array, verdicts: Array) -> None:
    """The causal rules, under which a fragment counts once it has ended.

    The frames are of one class, whose numbers are read before the loop so that it compiles to vector instructions.
    """
    headers = kind.headers
    need = kind.need
    fatal_losses = kind.fragments - need + 1
    all_fragments = low_bits(kind.fragments)
    payload_start = edges[headers]
    fragment_ticks = edges[headers + 1] - payload_start
    frame_end = kind.ticks
    for i in range(len(lost)):
        lost_fragments = lost[i] >> headers
        clean_fragments = all_fragments ^ lost_fragments
        decodes = count_ones(lost_fragments) < fatal_losses

        # The clean fragment that makes enough decides, or else the lost one that is one too many.
        candidates = clean_fragments if decodes else lost_fragments
        rank = need if decodes else fatal_losses
        decisive = nth_one(candidates, rank)
        decided_after = min(frame_end, payload_start + (decisive + 1) * fragment_ticks)  # the last may be short
        verdicts[i].decode_after = decided_after if decodes else 0
        verdicts[i].drop_after = 0 if decodes else decided_after


@inline
def _drop_at_first_hit(kind: Any, edges: Array, lost: int, hits: Array, phase: int, verdict: Any) -> None:
    """The published rules give a payload up at the first hit on the fragment that is one loss too many."""
    if not verdict.drop_after:
        return
    fatal = nth_one(lost, kind.fragments - kind.need + 1)
    end = edges[fatal + 1]
    for tick in range(edges[fatal], end, 64):
        hit = bits_from(hits, phase + tick, min(64, end - tick))
        if hit:
            verdict.drop_after = tick + lowest_one(hit) + 1
            return


@inline
def _decode_at_first_tick(kind: Any, edges: Array, lost: int, hits: Array, phase: int, verdict: Any) -> None:
    """The published rules decode a payload that lacks one fragment as soon as another starts with a clean tick."""
    clean = ~lost & low_bits(kind.fragments)
    all_but_one = kind.need - 1
    if count_ones(clean) < all_but_one:
        return
    first = nth_one(clean, all_but_one) + 1 if all_but_one > 0 else 0
    for fragment in range(first, kind.fragments):
        starts_hit = bits_from(hits, phase + edges[fragment], 1)
        if not starts_hit:
            verdict.decode_after = edges[fragment] + 1
            return
