"""Frames and hops as kernels read them: flat arrays of records."""

from typing import Any, NamedTuple

import numpy as np

from .._records import joined
from .._support.bits import bit_at, place_in_word, unsigned
from .._support.checks import Array
from .._support.compiling import inline, record

# A track is a frame, with all that a gateway has made of it so far. A field whose name ends in "_after" counts ticks
# from the frame's start.
TRACK = record(
    # The frame as it is sent
    start="i8",
    number="i8",  # by which results and errors name it
    rank="i8",  # of two frames that ask for a demodulator in one tick, the lower rank goes first
    first_hop="i4",  # its hops, or those of its outline, lie together from this place on, in order of their end
    ticks="i4",  # from its start to its end
    airtime="i4",  # the same without any pauses
    hops="i4",
    headers="i4",
    fragments="i4",
    need="i4",  # the clean fragments that the count decoder needs
    headers_needed="i4",
    payload_after="i4",  # when its first fragment starts
    sequence="i4",
    lowest_channel="i4",  # no hop lies outside these two channels
    highest_channel="i4",
    run="u2",
    ocw="i2",
    device_class="u2",
    shown_class="u2",  # the class that a policy is told
    # What has been heard of it
    score="i8",  # the sum of its fragments' scores, under the soft decoder
    lost="i8",  # a bit for each hop that is not clean
    hops_ended="i4",
    fragments_ended="i4",
    bits_left="i4",  # the coded bits in the fragments that have not ended
    headers_received="i4",
    clean_fragments="i4",
    header_after="i4",  # when it has enough headers, or else when its last header ends
    decode_after="i4",  # when its payload becomes decodable, or 0
    drop_after="i4",  # when its payload becomes hopeless, or 0
    # What the pool did with it
    asks_after="i4",  # when it asks for a demodulator
    held="i4",  # for how many ticks it had one
    ask_count="i4",  # 1, except that ghosts which are next to each other in the queue share a track
    outcome="u1",
    too_weak="?",  # it would be lost even alone
    given_up="?",  # it is lost for good, whatever is cancelled later
    from_memory="?",  # recovery found it, and it is played back after its end
    is_ghost="?",  # recovery found it, but nobody sent it
)
HOP = record(
    power="f8",  # what capture compares
    heard="i8",  # a bit for each coded bit received, or a soft score, or (published rules) the ticks before a hit
    start="i4",  # in ticks from the frame's start
    end="i4",
    channel="i4",  # its OBW, in a numbering that runs through all the OCWs
    frequency="i4",  # in `STEPS` of an OBW, from the centre of OCW 0
    frame="i4",  # the place of its track, which is filled in when the hops are indexed
    snr="f4",  # as a ratio, with fading
    obw="i2",
    bits="u1",  # without guard bits and padding
    victim_reach="u1",  # the hops that it has disturbed lie less than this many OBWs away; 0 if there are none
    is_header="?",
    clean="?",
    cancelled="?",
)
# A hop of another radio. It has a `level`, or else a `power`.
FOREIGN = record(
    start="i8",
    end="i8",
    low="i8",  # it covers the channels from `low` up to, but not including, `high`
    high="i8",
    power="f8",  # what capture compares
    level="f8",  # its ratio to the noise, or 0
)
NO_TRACKS = np.zeros(0, TRACK)
NO_HOPS = np.zeros(0, HOP)
NO_FOREIGN = np.zeros(0, FOREIGN)


class Sent(NamedTuple):
    """The tracks of some frames in order of start, and their hops, frame after frame."""

    tracks: Array
    hops: Array

    def followed_by(self, more: "Sent", dropping: int) -> "Sent":
        """A copy without the first `dropping` frames, and with more frames at its end."""
        dropped_hops = self.tracks["hops"][:dropping].sum()
        tracks = joined([self.tracks[dropping:], more.tracks])
        number_hops(tracks)
        return Sent(tracks, joined([self.hops[dropped_hops:], more.hops]))


def number_hops(tracks: Array) -> None:
    """Point each track to its first hop, where the hops lie frame after frame."""
    tracks["first_hop"] = tracks["hops"].cumsum() - tracks["hops"]


@inline
def at(array: Array, place: int) -> Any:
    """`array[place]` without numba's test for a negative place. It pays only in code that runs for every hop."""
    return array[unsigned(place)]


@inline
def hop_places(track: Any) -> range:
    return range(track.first_hop, track.first_hop + track.hops)


@inline
def has_header(track: Any) -> bool:
    return track.headers_received >= track.headers_needed


@inline
def note_if_lost(track: Any, number: int, hop: Any) -> None:
    """Set the bit of `lost` for the hop with this number in its frame, unless the hop is clean."""
    # Only a user's frames have more hops than a word has bits, and they do not use `lost`.
    track.lost |= int(not hop.clean) << place_in_word(number)


@inline
def is_lost(track: Any, number: int) -> bool:
    return bit_at(track.lost, place_in_word(number)) == 1
