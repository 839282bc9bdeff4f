"""Stage 4, the gateway: what it can decode (`decode`), and which frames get one of its demodulators (`serve`).

Both steps take a table in which the hops of a frame lie together, in order of their end.

The compiled twins of this stage are `_fast/counting.py` and `_fast/gateway.py`, with the early rules in `release` in
`_records.py`. For the better gateways, `receivers/verdicts.py` decodes, and `receivers/asks.py` and `receivers/pool.py`
serve. Sweeps and large runs take these, so change them too. `tests/simulator/test_twins.py` fails when they differ.
"""

from heapq import heapreplace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._support.checks import Array
from .frames import FRAGMENT_SLOTS
from .settings import Gateway

OUTCOMES = ("packet", "headerless", "collided", "header_dropped", "discarded", "preempted", "too_weak")
PACKET, HEADERLESS, COLLIDED, HEADER_DROPPED, DISCARDED, PREEMPTED, TOO_WEAK = range(len(OUTCOMES))
NEVER = 2**62  # the tick of what does not happen


def decode(hops: pd.DataFrame, gateway: Gateway, fragment_ticks: int) -> pd.DataFrame:
    """The paper's decoder, under which a payload needs `need` fragments that are not hit.

    It adds whether each hop is `clean`. A fragment after which the payload can be decoded gets that tick in
    `decoded_at`, and one after which too many are lost gets it in `hopeless_at`. All other hops have NEVER there.

    The *causal* rules act on a fragment once it has ended. The *published* rules, which give the paper's curves, trust
    its first tick. Under them a packet may end up with one clean fragment fewer than its `need`.
    """
    by_frame = ByFrame(hops)
    is_header = (hops.kind == "header").to_numpy()
    is_fragment = ~is_header
    start = hops.start.to_numpy()
    end = hops.end.to_numpy()
    need = hops.need.to_numpy()

    tolerated_ticks = gateway.header_tolerance * fragment_ticks // FRAGMENT_SLOTS
    clean = hops.hit.to_numpy() <= np.where(is_header, tolerated_ticks, 0)

    fragments = by_frame.to_hops(by_frame.count(is_fragment))
    kept = by_frame.count_so_far(is_fragment & clean)
    lost = by_frame.count_so_far(is_fragment & ~clean)
    too_few = fragments - lost < need

    if gateway.rules == "causal":  # a fragment counts once it has ended
        enough = kept >= need
        decoded_at = end
        hopeless_at = end
    else:  # the published rules trust a fragment after its first tick, and give it up after its first hit
        first_hit = np.where(clean, end, hops.first_hit)
        kept_before = np.where(clean, kept - 1, kept)
        starts_clean = first_hit > start
        enough = starts_clean & (kept_before + 1 >= need)
        decoded_at = start + 1
        hopeless_at = first_hit + 1

    return hops.assign(
        clean=clean,
        decoded_at=np.where(is_fragment & enough, decoded_at, NEVER),
        hopeless_at=np.where(is_fragment & too_few, hopeless_at, NEVER),
    )


class Rule(NamedTuple):
    """A reason to free a demodulator: for each frame, the tick at which it would do so, and the frame's outcome."""

    tick: Array
    outcome: Array | int


def serve(hops: pd.DataFrame, gateway: Gateway) -> pd.DataFrame:
    """A row for each frame: when it held a demodulator, and its outcome. Any decoder may have judged the hops."""
    by_frame = ByFrame(hops)
    is_header = (hops.kind == "header").to_numpy()
    clean = hops.clean.to_numpy()
    start = by_frame.earliest(hops.start.to_numpy())

    rules = release_rules(hops, by_frame, gateway)
    released = np.min([rule.tick for rule in rules], axis=0)
    # The rule that acts first decides the outcome. In a tie it is the one that is listed first.
    outcome = np.select([rule.tick == released for rule in rules], [rule.outcome for rule in rules])
    served = first_come_first_served(start, released, gateway.demodulators)

    return receptions(
        by_frame.index,
        start,
        headers=by_frame.count(is_header & clean),
        fragments=by_frame.count(~is_header & clean),
        acquired=start,
        held=np.where(served, released - start, 0),
        outcome=np.where(served, outcome, DISCARDED),
    )


def release_rules(hops: pd.DataFrame, by_frame: "ByFrame", gateway: Gateway) -> list[Rule]:
    """The gateway's early rules, and last the end of the frame, which frees a demodulator in any case.

    As in the paper, a demodulator follows a frame even if it gets no header.
    """
    has_header, settled_at = _settle_headers(hops, by_frame)
    decoded_at = by_frame.earliest(hops.decoded_at.to_numpy())
    hopeless_at = by_frame.earliest(hops.hopeless_at.to_numpy())
    if_decoded = np.where(has_header, PACKET, HEADERLESS)

    rules = []
    if gateway.header_drop:
        # The published rule also holds the first tick of the payload.
        dropped_at = settled_at + 1 if gateway.rules == "published" else settled_at
        rules.append(Rule(np.where(has_header, NEVER, dropped_at), HEADER_DROPPED))
    if gateway.early_decode:  # it has to wait only where an edit has put a header after the fragments
        rules.append(Rule(np.maximum(decoded_at, settled_at), if_decoded))
    if gateway.early_drop:
        rules.append(Rule(hopeless_at, COLLIDED))
    frame_end = by_frame.latest(hops.end.to_numpy())
    rules.append(Rule(frame_end, np.where(hopeless_at == NEVER, if_decoded, COLLIDED)))
    return rules


def _settle_headers(hops: pd.DataFrame, by_frame: "ByFrame") -> tuple[Array, Array]:
    """For each frame, whether it has its header, and the tick at which that is known.

    It is known once enough copies are received, or else when the last copy ends.
    """
    is_header = (hops.kind == "header").to_numpy()
    end = hops.end.to_numpy()
    received = by_frame.count_so_far(is_header & hops.clean.to_numpy())
    received_at = by_frame.earliest(end, received >= hops.headers_needed.to_numpy())
    last_copy_end = by_frame.latest(end, is_header)

    needs_none = by_frame.count(is_header) == 0  # a frame may be sent without headers
    has_header = (received_at < NEVER) | needs_none
    return has_header, np.minimum(received_at, last_copy_end)


def first_come_first_served(start: Array, released: Array, demodulators: int | None) -> Array:
    """Which frames find a free demodulator as they start. In a tie the earlier row asks first."""
    if demodulators is None:
        return np.ones(len(start), bool)
    served = np.zeros(len(start), bool)
    order = np.argsort(start, kind="stable")
    free_from = [-NEVER] * min(demodulators, len(start))  # a tick for each demodulator, as a heap: the earliest first
    for frame, now, until in zip(order.tolist(), start[order].tolist(), released[order].tolist(), strict=True):
        if free_from[0] <= now:
            heapreplace(free_from, until)
            served[frame] = True
    return served


def receptions(
    index: "pd.Index[int]", start: Array, headers: Array, fragments: Array, acquired: Array, held: Array, outcome: Array
) -> pd.DataFrame:
    """The table that a gateway gives. `held` is for how many ticks each frame had a demodulator."""
    had_none = held == 0
    columns = {
        "start": start,
        "headers_received": headers.astype(np.int64),
        "clean_fragments": fragments.astype(np.int64),
        "acquired": pd.arrays.IntegerArray(acquired, mask=had_none),
        "released": pd.arrays.IntegerArray(acquired + held, mask=had_none),
        "outcome": pd.Categorical.from_codes(outcome, pd.Index(OUTCOMES)),
    }
    return pd.DataFrame(columns, index)


def without_unused_outcomes(frames: pd.DataFrame, gateway: Gateway, has_snr: bool) -> pd.DataFrame:
    """The frames with only those categories of `outcome` that the settings can bring about."""
    possible = list(OUTCOMES)
    if gateway.policy is None:
        possible.remove("preempted")
    if not has_snr:
        possible.remove("too_weak")
    return frames.assign(outcome=frames.outcome.cat.set_categories(possible))


class ByFrame:
    """What `hops.groupby("frame")` offers, for NumPy arrays with an entry for each hop, and many times faster."""

    def __init__(self, hops: pd.DataFrame) -> None:
        frame = hops.frame.to_numpy()
        is_first = np.ones(len(frame), bool)
        is_first[1:] = frame[1:] != frame[:-1]
        self.firsts = np.flatnonzero(is_first)  # the row of each frame's first hop
        self.sizes = np.diff(self.firsts, append=len(frame))  # how many hops each frame has
        self.index = pd.Index(frame[self.firsts], name="frame")

    def to_hops(self, values: Array) -> Array:
        """For each hop, the value of its frame."""
        return values.repeat(self.sizes)

    def count(self, chosen: Array) -> Array:
        """For each frame, how many of its hops are chosen."""
        return np.add.reduceat(chosen, self.firsts, dtype=np.int64)

    def count_so_far(self, chosen: Array) -> Array:
        """For each hop, how many of its frame's hops are chosen, up to and including itself."""
        in_all_frames = chosen.cumsum()
        in_earlier_frames = in_all_frames[self.firsts] - chosen[self.firsts]
        return in_all_frames - self.to_hops(in_earlier_frames)

    def earliest(self, ticks: Array, chosen: Array | None = None) -> Array:
        """For each frame, the least tick of its chosen hops, or NEVER if it has none. By default all are chosen."""
        if chosen is not None:
            ticks = np.where(chosen, ticks, NEVER)
        return np.minimum.reduceat(ticks, self.firsts)

    def latest(self, ticks: Array, chosen: Array | None = None) -> Array:
        """For each frame, the greatest tick of its chosen hops, or -NEVER if it has none."""
        if chosen is not None:
            ticks = np.where(chosen, ticks, -NEVER)
        return np.maximum.reduceat(ticks, self.firsts)
