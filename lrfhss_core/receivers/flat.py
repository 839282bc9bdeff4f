"""The table of hops as kernels read it: flat arrays of records, and how frames are laid out in them."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._fast.gateway import Heard
from .._records import FRAME, joined
from .._support.bits import count_ones, low_bits
from .._support.checks import Array
from .._support.compiling import inline, kernel, record
from ..channel.information import STEPS
from ..channel.interference import BURST, Interference, draw_bursts
from ..channel.scene import JUDGED_HEADER_BITS, Scene, find_shifts, whole_obws
from ..channel.signals import STEADY, k_factor, power_gain
from ..frames import CODED_BITS, OBW_HZ
from ..plan import Plan

# A frame. Its hops are `hops` records from `first` on, in order of their end. Other times count from its `start`.
TRACK = record(
    # As it is sent. `number` names it in messages, and `rank` settles ties. A policy is shown its `shown_class`
    start="i8", number="i8", rank="i8", first="i4", ticks="i4", airtime="i4", hops="i4", headers="i4", fragments="i4",
    need="i4", headers_needed="i4", payload_after="i4", sequence="i4", lowest_channel="i4", highest_channel="i4",
    run="u2", ocw="i2", device_class="u2", shown_class="u2",
    # As far as it has been heard. `lost` has a bit for each hop that is not clean. The times are those of `release`
    score="i8", lost="i8", ended="i4", fragments_ended="i4", bits_left="i4", headers_received="i4",
    clean_fragments="i4", header_after="i4", decode_after="i4", drop_after="i4",
    # In the pool. Ghosts that are next to each other in the queue share a record, as so many `copies`
    asks_after="i4", held="i4", copies="i4", outcome="u1", too_weak="?", given_up="?", from_memory="?", is_ghost="?",
)  # fmt: skip
# `channel` numbers the OBWs of all OCWs through. `frequency` is in `STEPS` of an OBW from the centre of OCW 0.
# `power` is what capture compares. `snr` is a ratio, with fading. `bits` leaves out guard bits and padding.
# `heard` is a bit for each coded bit under the erasure decoders, and a score under the soft one.
# `blame` is 0, or more than the OBWs to the farthest hop that was judged with this one on air.
HOP = record(
    power="f8", heard="i8", start="i4", end="i4", channel="i4", frequency="i4", frame="i4", snr="f4",
    obw="i2", bits="u1", blame="u1", is_header="?", clean="?", cancelled="?",
)  # fmt: skip
# A foreign hop, on the channels from `low` up to `high`. It has a `level` over the noise, or else a `power`.
FOREIGN = record(start="i8", end="i8", low="i8", high="i8", power="f8", level="f8")


class Sent(NamedTuple):
    """Frames in order of start, and their hops."""

    tracks: Array
    hops: Array

    def then(self, more: "Sent", dropping: int) -> "Sent":
        """A copy of these frames but for the first few, and then some more."""
        tracks, first = joined([self.tracks[dropping:], more.tracks]), self.tracks["hops"][:dropping].sum()
        tracks["first"] = tracks["hops"].cumsum() - tracks["hops"]
        return Sent(tracks, joined([self.hops[first:], more.hops]))


NOTHING = Sent(np.zeros(0, TRACK), np.zeros(0, HOP))
NO_FOREIGN = np.zeros(0, FOREIGN)


@inline
def has_header(track: Any) -> bool:
    return track.headers_received >= track.headers_needed


def lay_out(scene: Scene, frames: Array) -> Sent:
    """Stage 2, with Doppler. Frames with an SNR take the real radio's frequencies, and fade hop by hop."""
    count = scene.net.classes["hops"][frames["device_class"]].sum()
    sent = Sent(np.zeros(len(frames), TRACK), np.empty(count, HOP))
    _lay_out(scene, frames, np.empty(scene.net.edges.shape[1]), *sent)
    return sent


@kernel
def _lay_out(scene: Scene, frames: Array, shifts: Array, tracks: Array, hops: Array) -> None:
    net, first = scene.net, 0
    for i in range(len(frames)):
        frame, track, label = frames[i], tracks[i], frames[i].device_class
        kind, edges = net.classes[label], net.edges[label]
        _describe(track, frame, kind, first)
        own, first = hops[first : first + kind.hops], first + kind.hops
        power = math.exp((frame.snr_db if scene.has_link else frame.power_db) * (math.log(10) / 10))
        for k in range(len(own)):
            hop = own[k]
            hop.start, hop.end, hop.power, hop.is_header = edges[k], edges[k + 1], power, k < kind.headers
            hop.heard, hop.blame, hop.clean, hop.cancelled = 0, 0, False, False
            hop.bits = JUDGED_HEADER_BITS if k < kind.headers else CODED_BITS
        own[-1].bits = kind.coded_bits - CODED_BITS * (kind.fragments - 1)
        if scene.has_snr or net.margin:
            find_shifts(scene, frame, shifts)
        if scene.has_snr:
            _tune(scene, frame, shifts, track, own)
            continue
        track.lowest_channel = frame.ocw * net.ocw_width - net.margin
        track.highest_channel = track.lowest_channel + net.ocw_width
        sent, grid = net.obws[kind.first_row + frame.sequence], frame.grid * (kind.grids > 1)
        for k in range(len(own)):
            own[k].obw = obw = sent[k] + grid + (whole_obws(scene, shifts[k]) if net.margin else 0)
            own[k].channel = frame.ocw * net.ocw_width + obw


@inline
def _describe(track: Any, frame: Any, kind: Any, first: int) -> None:
    track.start, track.first, track.number, track.rank, track.copies = frame.start, first, frame.row, frame.row, 1
    track.ticks, track.hops, track.headers, track.fragments = kind.ticks, kind.hops, kind.headers, kind.fragments
    track.need, track.headers_needed, track.bits_left = kind.need, kind.headers > 0, kind.coded_bits
    track.airtime, track.payload_after, track.header_after = kind.ticks, kind.header_ticks, kind.header_ticks
    track.sequence, track.ocw, track.device_class = frame.sequence, frame.ocw, frame.device_class
    track.shown_class = kind.origin


def outlines_of(scene: Scene) -> Sent:
    """A frame of each class, with clean hops. A judged frame needs no hops of its own: these and its `lost` will do."""
    frames = np.zeros(len(scene.net.classes), FRAME)
    frames["device_class"] = np.arange(len(frames))
    outlines = lay_out(scene, frames)
    outlines.hops["clean"] = True
    return outlines


def tracks_of(scene: Scene, heard: Heard) -> Array:
    """The frames that the fused kernels have judged."""
    tracks = np.zeros(len(heard.frames), TRACK)
    _take_verdicts(scene.net.classes, *heard, tracks)
    return tracks


@kernel
def _take_verdicts(classes: Array, frames: Array, lost: Array, headers: Array, verdicts: Array, tracks: Array) -> None:
    for i in range(len(frames)):
        track, kind = tracks[i], classes[frames[i].device_class]
        _describe(track, frames[i], kind, 0)
        track.lost = (lost[i] | low_bits(kind.headers)) ^ headers[i]
        track.headers_received = count_ones(headers[i])
        track.clean_fragments = kind.fragments - count_ones(lost[i] >> kind.headers)
        track.decode_after, track.drop_after = verdicts[i].decode_after, verdicts[i].drop_after


@inline
def _tune(scene: Scene, frame: Any, shifts: Array, track: Any, hops: Array) -> None:
    """A hop lies at its frequency halfway through, and in the OBW that holds this but for a header's half step."""
    signal = scene.signals[frame.device_class]
    sent = scene.frequencies[scene.net.classes[frame.device_class].first_row + frame.sequence]
    ocw_centre = frame.ocw * signal.ocw_step
    centre, first_channel = ocw_centre + frame.grid * signal.grid_step, round(ocw_centre)
    snr, factor = math.exp(frame.snr_db * (math.log(10) / 10)), k_factor(signal.fading, frame.elevation_deg)
    lowest, highest = 2**31 - 1, -(2**31)
    for k in range(len(hops)):
        hop = hops[k]
        frequency = np.rint(STEPS * (centre + sent[k] + (shifts[k] + shifts[k + 1]) * (0.5 / OBW_HZ)))
        above = int(np.floor(frequency / STEPS - ocw_centre - (sent[k] - np.floor(sent[k])) + 0.5))
        hop.frequency, hop.obw, hop.channel = int(frequency), above + signal.centre, above + first_channel
        hop.snr = snr if signal.fading == STEADY else snr * power_gain(factor, frame.fading_key, k)
        lowest, highest = min(lowest, above), max(highest, above)
    track.lowest_channel, track.highest_channel = lowest + first_channel, highest + first_channel


def channels_of(scene: Scene, label: Array | int, ocw: Array, obw: Array | int) -> Array:
    """The numbers that `lay_out` gives to these OBWs."""
    if not scene.has_snr:
        return ocw * scene.net.ocw_width + obw
    signal = scene.signals[label]
    return np.rint(ocw * signal["ocw_step"]).astype(np.int64) + obw - signal["centre"]


def whole_ocws(scene: Scene, label: Array | int, ocw: Array) -> tuple[Array, Array]:
    """The channels that cover these OCWs, with the room beside them into which hops drift: the first, and the end."""
    signal = scene.signals[label]
    reach = np.maximum(0.5, (signal["centre"] + 1) / signal["ocw_step"])
    return np.rint((ocw - reach) * signal["ocw_step"]), np.rint((ocw + reach) * signal["ocw_step"])


def widest_class(scene: Scene) -> int:
    """The class whose OCWs are taken for the gateway's."""
    return int(scene.signals["centre"].argmax())


def bursts_near(plan: Plan, scene: Scene, tracks: Array, seed: int, run: int) -> Array:
    """The `BURST` records of the link's interference that these frames can meet."""
    law = plan.classes[0].settings.link.interference if plan.classes[0].settings.link else None
    if not isinstance(law, Interference):
        return np.zeros(0, BURST)
    label = widest_class(scene)
    highest = ((scene.net.classes["ocws"] - 1) * scene.signals["ocw_step"]).max() / scene.signals["ocw_step"][label]
    low, high = whole_ocws(scene, label, np.arange(math.ceil(round(highest, 6)) + 1))
    first = high.searchsorted(tracks["lowest_channel"], "right")
    end = low.searchsorted(tracks["highest_channel"], "right")
    start = np.ascontiguousarray(tracks["start"])
    return draw_bursts(law, start, start + tracks["ticks"], np.column_stack([first, end - 1]), scene.tick_s, seed, run)


def as_foreign(scene: Scene, bursts: Array) -> Array:
    foreign = np.zeros(len(bursts), FOREIGN)
    if len(bursts):
        foreign[["start", "end"]], foreign["level"] = bursts[["start", "end"]], 10 ** (bursts["snr_db"] / 10)
        foreign["low"], foreign["high"] = whole_ocws(scene, widest_class(scene), bursts["ocw"])
    return foreign
