"""A pool of demodulators, for frames that ask for one in order of start."""

from typing import NamedTuple

from .._support.bits import count_ones, unsigned
from .._support.checks import Array
from .._support.compiling import kernel
from .records import COLLIDED, DISCARDED, HEADER_DROPPED, HEADERLESS, PACKET, Network, Rules


class Pool(NamedTuple):
    releases: Array  # how many demodulators come free at each tick, in a ring longer than any frame
    state: Array  # the present tick, and how many are busy


@kernel
def serve(
    net: Network, rules: Rules, pool: Pool, frames: Array, lost: Array, headers: Array, verdicts: Array, out: Array
) -> None:
    """Give each frame a demodulator if one is free, and write its reception."""
    now, busy, ring = pool.state[0], pool.state[1], len(pool.releases) - 1
    for i in range(len(frames)):
        frame, verdict = frames[i], verdicts[i]
        kind = net.classes[frame.device_class]
        clean = kind.fragments - count_ones(lost[i] >> kind.headers)
        has_header = (headers[i] > 0) | (kind.headers == 0)
        decoded_early = rules.early_decode & (verdict.decode_after > 0)
        outcome = (PACKET if has_header else HEADERLESS) if decoded_early | (verdict.drop_after == 0) else COLLIDED
        end = verdict.drop_after if rules.early_drop & (verdict.drop_after > 0) else kind.ticks
        end = verdict.decode_after if decoded_early else end
        if (rules.header_drop | rules.on_header) & (not has_header):
            outcome, end = HEADER_DROPPED, kind.header_ticks + rules.published
        ask = kind.header_ticks if rules.on_header else 0
        held = end - ask
        if rules.demodulators:
            while now < frame.start + ask and busy:
                now += 1
                busy -= pool.releases[unsigned(now & ring)]
                pool.releases[unsigned(now & ring)] = 0
            now = frame.start + ask
            if (busy == rules.demodulators) & (held > 0):
                outcome, held = DISCARDED, 0
            busy += held > 0
            pool.releases[unsigned(now + held & ring)] += held > 0
        out[i].held, out[i].outcome, out[i].headers_received, out[i].clean_fragments = held, outcome, headers[i], clean
    pool.state[0], pool.state[1] = now, busy


@kernel
def tally(frames: Array, receptions: Array, counts: Array) -> None:
    """Add to the counts by run, class and outcome."""
    for i in range(len(frames)):
        counts[frames[i].run, frames[i].device_class, receptions[i].outcome] += 1
