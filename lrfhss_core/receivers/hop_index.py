"""An index of hops by time and frequency, in which a hop finds those that overlap it.

Time is cut into *slabs* and frequency into *bins*. A *bucket* is one bin of one slab. Each hop is cut into *spots* that
last no longer than a slab, and a spot goes into the bucket in which it starts.

    frequency ↑   |        |        |        |
                  |  ····· | ······ | ·····  |     H is a hop, and the dots are the buckets that are searched
                  |  ····· | ··HH·· | ·····  |
                  +--------+--------+--------+→ time

The buckets lie end to end in one array, so a hop's neighbours lie in a few *runs* of successive buckets. For the soft
decoder the buckets run along the frequency, and there is a run for each slab. Under the collision rule only one channel
matters, so they run along the time, and there is a single run.

Foreign hops can be of any width and length, so they are not cut up. Each frame has a list of those that it may meet.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..channel.information import STEPS
from ..channel.scene import Scene
from .flat import NO_FOREIGN, Sent, at, hop_places

# `sifting.py` reads these records as four 32-bit words.
SPOT = record(
    start="i2",  # on the index's clock, modulo 2¹⁶, which is enough among neighbours
    end="i2",
    place="i4",  # the hop's frequency under the soft decoder, and otherwise its channel
    snr="f4",
    hop="i4",
)
LONGEST_HOP = 16_000  # in ticks. With the longest slab, this keeps neighbours less than 2¹⁵ ticks apart
_MOST_SLAB_BITS = 13
_HEADER_FRAGMENTS = 2.33  # the length of a header
SPARE_SPOTS = 8  # the sieve reads this many spots at once, even at the end of the array


class Buckets(NamedTuple):
    """How time and frequency are cut into buckets."""

    spot_ticks: int  # the most that a spot lasts
    slab_bits: int  # a slab has 2 to the power of this many ticks
    bin_bits: int  # a bin has 2 to the power of this many places
    lowest: int  # the range of the places
    highest: int
    slabs: int
    bins: int
    slab_step: int  # from a bucket's number to that of the same bin in the next slab
    bin_step: int  # from a bucket's number to that of the next bin in the same slab


class HopIndex(NamedTuple):
    """Some frames and their hops, sorted so that each hop can find its neighbours."""

    tracks: Array
    hops: Array
    frame_starts: Array  # by frame: its start on the index's clock, on which long silences are cut short
    by_frequency: bool  # whether a place is a frequency, as for the soft decoder, or a channel
    buckets: Buckets
    spots: Array  # bucket after bucket
    bucket_starts: Array  # by bucket: the place of its first spot
    loudest: Array  # by slab: the greatest SNR in it
    foreign: Array
    foreign_met: Array  # the places in `foreign` of those that each frame may meet, frame after frame
    foreign_firsts: Array  # by frame: where its part of `foreign_met` starts


def index_hops(scene: Scene, sent: Sent, by_frequency: bool, foreign: Array = NO_FOREIGN) -> HopIndex:
    tracks, hops = sent
    starts = np.ascontiguousarray(tracks["start"])
    longest_frame = int(tracks["ticks"].max(initial=1))
    airtime = int(tracks["airtime"].sum())

    # Ordinary hops make one spot each. Only a user's much longer ones are cut.
    header_ticks = math.ceil(_HEADER_FRAGMENTS * scene.fragment_ticks)
    half_mean_hop = airtime // (2 * len(hops) + 1)
    spot_ticks = min(max(header_ticks, half_mean_hop), 2**_MOST_SLAB_BITS)
    most_spots = len(hops) + airtime // spot_ticks

    gaps = np.minimum(np.diff(starts, prepend=starts[:1]), longest_frame)
    frame_starts = spot_ticks + gaps.cumsum()
    span = int(frame_starts.max(initial=0)) + longest_frame
    buckets = _buckets_for(sent, by_frequency, span, spot_ticks, most_spots)
    bucket_count = buckets.slabs * buckets.bins
    size = SPOT.itemsize * most_spots + 4 * bucket_count
    checks.fits_in_memory(f"an index of {len(hops):,} hops", size, "take fewer or shorter hops")

    foreign_met, foreign_firsts = _foreign_by_frame(tracks, starts, longest_frame, foreign)
    index = HopIndex(
        tracks=tracks,
        hops=hops,
        frame_starts=frame_starts,
        by_frequency=by_frequency,
        buckets=buckets,
        spots=np.empty(most_spots + SPARE_SPOTS, SPOT),
        bucket_starts=np.zeros(bucket_count + 2, np.uint32),
        loudest=np.zeros(buckets.slabs, np.float32),
        foreign=foreign,
        foreign_met=foreign_met,
        foreign_firsts=foreign_firsts,
    )
    _sort_spots(index)
    return index


def _buckets_for(sent: Sent, by_frequency: bool, span: int, spot_ticks: int, most_spots: int) -> Buckets:
    """Slabs and bins that are as small as they can be, with no more than a few buckets for each hop."""
    slab_ticks = max(spot_ticks - 1, span // (4 * most_spots + 1))
    slab_bits = min(slab_ticks.bit_length(), _MOST_SLAB_BITS)
    slabs = (span >> slab_bits) + 1

    places_an_obw = STEPS if by_frequency else 1
    highest_channel = int(sent.tracks["highest_channel"].max(initial=0)) + 2
    lowest_channel = int(sent.tracks["lowest_channel"].min(initial=highest_channel)) - 2
    lowest = places_an_obw * lowest_channel
    highest = places_an_obw * highest_channel
    bin_places = max(places_an_obw, (highest - lowest) * slabs // (3 * len(sent.hops) + 1))
    bin_bits = bin_places.bit_length() - 1
    bins = ((highest - lowest) >> bin_bits) + 1

    slab_step = bins if by_frequency else 1
    bin_step = 1 if by_frequency else slabs
    return Buckets(spot_ticks, slab_bits, bin_bits, lowest, highest, slabs, bins, slab_step, bin_step)


def _foreign_by_frame(tracks: Array, starts: Array, longest_frame: int, foreign: Array) -> tuple[Array, Array]:
    """`foreign_met` and `foreign_firsts`. One pass counts each frame's foreign hops, and another lists them."""
    met = np.zeros(0, np.int64)
    counts = np.zeros(len(tracks) + 1, np.int64)
    if not len(foreign):
        return met, counts
    first_frames = starts.searchsorted(foreign["start"] - longest_frame, "right")
    end_frames = starts.searchsorted(foreign["end"])
    _go_through_meetings(tracks, foreign, first_frames, end_frames, counts[1:], met, False)
    firsts = counts.cumsum()
    meetings = int(firsts[-1])
    what = f"a list of {meetings:,} meetings between frames and foreign hops"
    checks.fits_in_memory(what, meetings * met.itemsize, "take fewer or shorter foreign hops")
    met = np.empty(meetings, np.int64)
    _go_through_meetings(tracks, foreign, first_frames, end_frames, firsts.copy(), met, True)
    return met, firsts


@kernel
def _go_through_meetings(
    tracks: Array, foreign: Array, first_frames: Array, end_frames: Array, counters: Array, met: Array, listing: bool
) -> None:
    """Count each foreign hop for the frames that it may meet. If `listing`, write it where their counters point."""
    for number in range(len(foreign)):
        other = foreign[number]
        for frame in range(first_frames[number], end_frames[number]):
            track = tracks[frame]
            in_reach = (track.lowest_channel < other.high) & (track.highest_channel >= other.low)
            if in_reach & (track.start + track.ticks > other.start):
                if listing:
                    met[counters[frame]] = number
                counters[frame] += 1


@kernel
def _sort_spots(index: HopIndex) -> None:
    """A counting sort, within `bucket_starts`.

    Bucket b is counted in entry b + 2. The running sum then leaves its start in entry b + 1, which serves as its cursor
    while it is filled. The cursor ends on the start of bucket b + 1, which is what that entry has to hold.
    """
    starts = index.bucket_starts
    _go_through_spots(index, starts[2:], False)
    total = np.uint32(0)
    for bucket in range(len(starts)):
        total = np.uint32(total + starts[bucket])
        starts[bucket] = total
    _go_through_spots(index, starts[1:], True)


@inline
def _go_through_spots(index: HopIndex, counters: Array, filling: bool) -> None:
    """Count each spot for its bucket. If `filling`, write it where the bucket's counter points."""
    buckets = index.buckets
    for frame in range(len(index.tracks)):
        frame_start = index.frame_starts[frame]
        for h in hop_places(index.tracks[frame]):
            hop = at(index.hops, h)
            place = hop.frequency if index.by_frequency else hop.channel
            start = frame_start + hop.start
            end = frame_start + hop.end
            while start < end:
                spot_end = min(start + buckets.spot_ticks, end)
                slab = slab_of(buckets, start)
                bucket = _bucket_of(buckets, slab, place)
                if filling:
                    spot = index.spots[at(counters, bucket)]
                    spot.start = start
                    spot.end = spot_end
                    spot.place = place
                    spot.snr = hop.snr
                    spot.hop = h
                    hop.frame = frame
                    index.loudest[slab] = max(index.loudest[slab], hop.snr)
                counters[bucket] += 1
                start = spot_end


@inline
def slab_of(buckets: Buckets, tick: int) -> int:
    return tick >> buckets.slab_bits


@inline
def _bucket_of(buckets: Buckets, slab: int, place: int) -> int:
    bin_number = (place - buckets.lowest) >> buckets.bin_bits
    return slab * buckets.slab_step + bin_number * buckets.bin_step


@inline
def start_of(index: HopIndex, hop: Any) -> int:
    """A hop's start on the index's clock."""
    return at(index.frame_starts, hop.frame) + hop.start


@inline
def ticks_after(spot_time: int, tick: int) -> int:
    """How many ticks after a tick of the index's clock a spot nearby starts or ends."""
    return int(np.int16(spot_time - tick))


@inline
def slabs_around(buckets: Buckets, start: int, ticks: int) -> tuple[int, int]:
    """The first and the last slab whose spots can overlap so many ticks from `start` on."""
    earliest_start = start - buckets.spot_ticks + 1
    latest_start = start + ticks - 1
    return slab_of(buckets, earliest_start), slab_of(buckets, latest_start)


@inline
def spots_near(index: HopIndex, first_slab: int, last_slab: int, place: int, reach: int) -> tuple[int, int]:
    """The range of `spots` that holds all those of some slabs within `reach` of a place. They must be one run."""
    buckets = index.buckets
    first_bucket = _bucket_of(buckets, first_slab, max(place - reach, buckets.lowest))
    last_bucket = _bucket_of(buckets, last_slab, min(place + reach, buckets.highest))
    first = np.int64(at(index.bucket_starts, first_bucket))
    end = np.int64(at(index.bucket_starts, last_bucket + 1))
    return int(first), int(end)


@inline
def foreign_near(index: HopIndex, frame: int) -> range:
    """A frame's part of `foreign_met`."""
    return range(index.foreign_firsts[frame], index.foreign_firsts[frame + 1])


@inline
def foreign_overlap(track: Any, hop: Any, foreign: Any) -> tuple[int, int]:
    """The first tick of a hop that a foreign hop covers, and the end. If it covers none, the first is not the lower."""
    start = track.start + hop.start
    first = max(foreign.start - start, 0)
    end = min(foreign.end - start, hop.end - hop.start)
    on_its_channel = foreign.low <= hop.channel < foreign.high
    return first, end if on_its_channel else 0
