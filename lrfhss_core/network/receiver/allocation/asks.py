"""Requests for a demodulator, as the pool takes them."""

import numpy as np

from ...._support.bits import count_ones, low_bits
from ...._support.checks import Array
from ...._support.compiling import kernel, record
from ...settings.records import DISCARDED, HEADER_DROPPED, RECEPTION, TOO_WEAK, Heard, Network, Rules
from ..rules import asks_after, has_header, release

GHOST = -1
ASK = record(
    time="i8",  # in `pool_time`
    rank="i8",  # settles ties
    frame="i8",  # its place in the whole stream of frames, or GHOST
    clean="i8",  # a bit for each header that is received, and for each clean fragment
    copies="i4",  # ghosts that are next to each other in the queue share a record
    hold="i4",  # for how long it would keep a demodulator
    skipped="i4",  # the ticks of the frame that the demodulator does not work through
    device_class="u2",
    outcome="u1",  # if it keeps the demodulator for that long
    from_memory="?",
)
NO_ASKS = np.zeros(0, ASK)


def pool_time(net: Network, tick: int, run: int) -> int:
    """A recovered frame holds its demodulator past its own end, so the pool needs more silence between runs."""
    return tick + run * net.longest_frame


def asks_of(net: Network, rules: Rules, heard: Heard, first_frame: int, recover: bool) -> tuple[Array, Array]:
    """Each frame's ask, and its reception for as long as it has no demodulator."""
    asks, receptions = np.empty(len(heard.frames), ASK), np.empty(len(heard.frames), RECEPTION)
    _describe(net, rules, heard, first_frame, recover, asks, receptions)
    return asks, receptions


@kernel
def _describe(
    net: Network, rules: Rules, heard: Heard, first_frame: int, recover: bool, asks: Array, receptions: Array
) -> None:
    for i in range(len(asks)):
        frame, verdict, ask, reception = heard.frames[i], heard.verdicts[i], asks[i], receptions[i]
        kind = net.classes[frame.device_class]
        header = has_header(kind, heard.headers[i])
        ask.from_memory = recover & (not (header | frame.too_weak))  # the search would stand in for the header
        end, ask.outcome = release(rules, kind, header | recover, verdict.decode_after, verdict.drop_after)
        ask.skipped = asks_after(rules, kind)
        ask.hold = end - ask.skipped
        ask.time = frame.start + frame.run * net.longest_frame + (kind.ticks if ask.from_memory else ask.skipped)
        ask.rank, ask.frame, ask.copies, ask.device_class = frame.row, first_frame + i, 1, frame.device_class
        ask.clean = ~heard.lost[i] & low_bits(kind.hops) & ~low_bits(kind.headers) | heard.headers[i]
        reception.held, reception.outcome = 0, HEADER_DROPPED if rules.on_header & (not header) else DISCARDED
        if frame.too_weak:
            reception.outcome = TOO_WEAK
        reception.headers_received, reception.from_memory = count_ones(heard.headers[i]), ask.from_memory
        reception.clean_fragments = count_ones(ask.clean >> kind.headers)


def in_turn(asks: Array) -> Array:
    """By time. Within a tick, frames with headers come first, and then the rank decides."""
    turn = 2 * asks["time"] + asks["from_memory"]
    steps = np.diff(turn)
    if ((steps > 0) | (steps == 0) & (np.diff(asks["rank"]) >= 0)).all():
        return asks
    return asks.take(np.lexsort((asks["rank"], turn)))
