"""A pool of demodulators, for frames that ask for one in order of start."""

from typing import NamedTuple

import numpy as np

from ..._support.bits import count_ones, power_of_two, unsigned
from ..._support.checks import Array
from ..._support.compiling import kernel
from ..settings.records import DISCARDED, Heard, Network, Rules
from .rules import asks_after, has_header, release


class Pool(NamedTuple):
    releases: Array  # how many demodulators come free at each tick, in a ring longer than any frame
    state: Array  # the present tick, and how many are busy


def idle_pool(net: Network) -> Pool:
    return Pool(np.zeros(power_of_two(net.longest_frame + 1), np.int64), np.zeros(2, np.int64))


@kernel
def serve(net: Network, rules: Rules, pool: Pool, heard: Heard, receptions: Array) -> None:
    """Give each frame a demodulator if one is free, and write its reception."""
    now, busy, ring = pool.state[0], pool.state[1], len(pool.releases) - 1
    for i in range(len(heard.frames)):
        frame, verdict, reception = heard.frames[i], heard.verdicts[i], receptions[i]
        kind = net.classes[frame.device_class]
        header = has_header(kind, heard.headers[i])
        end, outcome = release(rules, kind, header, verdict.decode_after, verdict.drop_after)
        asked, held = frame.start + asks_after(rules, kind), end - asks_after(rules, kind)
        if rules.demodulators:
            while now < asked and busy:
                now += 1
                busy -= pool.releases[unsigned(now & ring)]
                pool.releases[unsigned(now & ring)] = 0
            now = asked
            if (busy == rules.demodulators) & (held > 0):
                outcome, held = DISCARDED, 0
            busy += held > 0
            pool.releases[unsigned(now + held & ring)] += held > 0
        reception.held, reception.outcome, reception.headers_received = held, outcome, count_ones(heard.headers[i])
        reception.clean_fragments = kind.fragments - count_ones(heard.lost[i] >> kind.headers)
    pool.state[0], pool.state[1] = now, busy
