"""What the tick engine remembers, and how it finds its way around that.

Frames are numbered in order of start and live in a ring of tracks; hop `k` of frame `f` has the number `64 * f + k`.
Each channel links its hops in order of start, so the hops that overlap one are its neighbours. A calendar queues each
frame on air for the last tick of its present hop.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._support.bits import power_of_two, unsigned
from ..._support.checks import Array
from ..._support.compiling import inline, record
from ..settings.records import MOST_HOPS, Network, Rules
from .soft.memory import Memory, new_memory

NOBODY = -1
# `blamed` has a bit for each of the frame's hops that another hop's verdict rests on; under the soft decoder it starts
# a list in `soft.memory`. `next_…` link the frame into queues.
TRACK = record(
    start="i8", power="f8", next_due="i8", next_to_cancel="i8", next_to_ask="i8", blamed="i8", acquired="i8",
    row="u4", held="i4", decode_after="i4", drop_after="i4", device_class="u2", hop="u2",
    outcome="u1", headers_received="i1", clean_fragments="i1", holding="?", given_up="?",
)  # fmt: skip
# `links` are the hops before and after on the channel. `heard` is as `rules.heard_bits` gives it, or information.
HOP = record(start="i8", end="i8", links="2i8", heard="i8", channel="u4", clean="?")
# Frames before `oldest` are forgotten. `busy` counts demodulators. The last three are ends of queues.
STATE = record(
    now="i8", admitted="i8", oldest="i8", on_air="i8", busy="i8", to_cancel="i8", first_to_ask="i8", last_to_ask="i8"
)


class Receiver(NamedTuple):
    net: Network
    rules: Rules
    outcomes_only: bool
    state: Array  # one STATE
    tracks: Array
    hops: Array
    latest: Array  # by channel: its last hop
    calendar: Array  # by tick, in a ring longer than any hop: the first and last frame of its queue
    interference: Array  # scratch, by tick of a hop
    heard: Array  # scratch, by fragment
    memory: Memory  # for the soft decoder


def new_receiver(net: Network, rules: Rules, outcomes_only: bool) -> Receiver:
    state = np.zeros(1, STATE)
    state["to_cancel"] = state["first_to_ask"] = NOBODY
    return Receiver(
        net,
        rules,
        outcomes_only,
        state,
        tracks=np.zeros(1, TRACK),
        hops=np.zeros((1, net.obws.shape[1]), HOP),
        latest=np.full(net.ocws * net.ocw_width, NOBODY, np.int64),
        calendar=np.full((power_of_two(net.longest_hop + 1), 2), NOBODY, np.int64),
        interference=np.zeros(net.longest_hop),
        heard=np.zeros(MOST_HOPS, np.int64),
        memory=new_memory(net),
    )


def with_room(rx: Receiver, frames: int) -> Receiver:
    """The receiver, with a ring that can take so many more frames."""
    while (rx.state["admitted"] - rx.state["oldest"])[0] + frames > len(rx.tracks):
        # Each frame's place in a ring of twice the size holds one of its two copies.
        rx = rx._replace(tracks=np.tile(rx.tracks, 2), hops=np.tile(rx.hops, (2, 1)))
    return rx


@inline
def track_of(rx: Receiver, frame: int) -> Any:
    return rx.tracks[unsigned(frame & (len(rx.tracks) - 1))]


@inline
def hop_of(rx: Receiver, number: int) -> Any:
    return rx.hops[unsigned(number >> 6 & (len(rx.tracks) - 1)), number & 63]


@inline
def start_hop(rx: Receiver, frame: int, start: int) -> None:
    """Link the frame's present hop into its channel, and queue the frame for the hop's last tick."""
    track = track_of(rx, frame)
    number = 64 * frame + track.hop
    hop = hop_of(rx, number)
    hop.start, hop.end = start, track.start + rx.net.edges[track.device_class, track.hop + 1]
    before, rx.latest[hop.channel] = rx.latest[hop.channel], number
    hop.links[0], hop.links[1] = before, NOBODY
    if before >= 64 * rx.state[0].oldest:
        hop_of(rx, before).links[1] = number
    queue = rx.calendar[unsigned((hop.end - 1) & (len(rx.calendar) - 1))]
    empty = queue[0] == NOBODY
    track_of(rx, frame if empty else queue[1]).next_due = frame
    queue[0], queue[1], track.next_due = frame if empty else queue[0], frame, NOBODY


@inline
def queue_to_ask(rx: Receiver, frame: int) -> None:
    """Queue a frame for a demodulator, behind those that ask in the same tick and are not from a later row."""
    state, track = rx.state[0], track_of(rx, frame)
    before, after = NOBODY, state.first_to_ask
    if after != NOBODY and track_of(rx, state.last_to_ask).row <= track.row:
        before, after = state.last_to_ask, NOBODY
    while after != NOBODY and track_of(rx, after).row <= track.row:
        before, after = after, track_of(rx, after).next_to_ask
    track.next_to_ask = after
    if before == NOBODY:
        state.first_to_ask = frame
    else:
        track_of(rx, before).next_to_ask = frame
    if after == NOBODY:
        state.last_to_ask = frame


@inline
def overlapping(rx: Receiver, hop: Any, number: int, side: int) -> int:
    """The nearest hop that overlaps `hop`, from `number` on, going to one side."""
    while number >= 64 * rx.state[0].oldest:
        other = hop_of(rx, number)
        if other.start >= hop.end or other.start + rx.net.longest_hop <= hop.start:
            break
        if other.end > hop.start:
            return number
        number = other.links[side]
    return NOBODY
