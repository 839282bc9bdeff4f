"""Stage 2 for the compiled receivers: how frames become tracks and hops."""

import math
from typing import Any

import numpy as np

from .._records import FRAME
from .._support.bits import count_ones, low_bits
from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..channel.information import STEPS
from ..channel.scene import JUDGED_HEADER_BITS, Scene, find_shifts, whole_obws
from ..channel.signals import STEADY, k_factor, power_gain
from ..frames import CODED_BITS, OBW_HZ
from .flat import HOP, TRACK, Sent

_FARTHEST_CHANNEL = 2**31 - 1


def lay_out(scene: Scene, frames: Array) -> Sent:
    """Cut `FRAME` records into hops, with Doppler. Frames with an SNR take the real frequencies, and fade."""
    hop_count = scene.net.classes["hops"][frames["device_class"]].sum()
    sent = Sent(np.zeros(len(frames), TRACK), np.empty(hop_count, HOP))
    shifts_hz = np.empty(scene.net.edges.shape[1])
    _lay_out(scene, frames, shifts_hz, sent.tracks, sent.hops)
    return sent


def outlines_of(scene: Scene) -> Sent:
    """An *outline* of each class, which is a frame with clean hops.

    A frame that has been judged needs no hops of its own. Its outline has their times, and its `lost` the rest.
    """
    frames = np.zeros(len(scene.net.classes), FRAME)
    frames["device_class"] = np.arange(len(frames))
    outlines = lay_out(scene, frames)
    outlines.hops["clean"] = True
    return outlines


def judged_tracks(scene: Scene, frames: Array, lost: Array, headers: Array, verdicts: Array) -> Array:
    """The tracks of frames that the fused kernels have judged.

    `lost` has a bit for each of a frame's hops that is hit, and `headers` a bit for each header that is received.
    """
    tracks = np.zeros(len(frames), TRACK)
    _take_verdicts(scene.net.classes, frames, lost, headers, verdicts, tracks)
    return tracks


def obws_of(scene: Scene, sent: Sent) -> Array:
    """By frame and hop, the OBWs of frames in their scenario's format. A short frame's row ends in filler."""
    most_hops = scene.net.obws.shape[1]
    places = sent.tracks["first_hop"][:, None] + np.arange(most_hops)
    return sent.hops["obw"].take(places, mode="clip")


def channels_of(scene: Scene, label: Array | int, ocw: Array, obw: Array | int) -> Array:
    """The channel numbers that `lay_out` gives to these OBWs."""
    if not scene.has_snr:
        return ocw * scene.net.ocw_width + obw
    signal = scene.signals[label]
    centre_channel = np.rint(ocw * signal["ocw_step"]).astype(np.int64)
    return centre_channel + obw - signal["centre"]


@kernel
def _lay_out(scene: Scene, frames: Array, shifts_hz: Array, tracks: Array, hops: Array) -> None:
    net = scene.net
    first_hop = 0
    for i in range(len(frames)):
        frame = frames[i]
        kind = net.classes[frame.device_class]
        _describe(tracks[i], frame, kind, first_hop)
        own_hops = hops[first_hop : first_hop + kind.hops]
        first_hop += kind.hops

        power_db = frame.snr_db if scene.has_link else frame.power_db
        _cut_in_time(kind, net.edges[frame.device_class], _ratio(power_db), own_hops)
        if scene.has_snr or net.margin:
            find_shifts(scene, frame, shifts_hz)
        if scene.has_snr:
            _place_at_real_frequencies(scene, frame, shifts_hz, tracks[i], own_hops)
        else:
            _place_on_whole_obws(scene, frame, shifts_hz, tracks[i], own_hops)


@inline
def _ratio(decibels: float) -> float:
    return math.exp(decibels * (math.log(10) / 10))


@inline
def _describe(track: Any, frame: Any, kind: Any, first_hop: int) -> None:
    """Fill in a track from its frame and its class."""
    track.start = frame.start
    track.number = frame.row
    track.rank = frame.row
    track.sequence = frame.sequence
    track.ocw = frame.ocw
    track.device_class = frame.device_class
    track.shown_class = kind.origin
    track.first_hop = first_hop
    track.ticks = kind.ticks
    track.airtime = kind.ticks
    track.hops = kind.hops
    track.headers = kind.headers
    track.fragments = kind.fragments
    track.need = kind.need
    track.headers_needed = min(kind.headers, 1)
    track.bits_left = kind.coded_bits
    track.payload_after = kind.header_ticks
    track.header_after = kind.header_ticks
    track.ask_count = 1


@inline
def _cut_in_time(kind: Any, edges: Array, power: float, hops: Array) -> None:
    """Fill in all of a frame's hops but their frequencies."""
    for k in range(len(hops)):
        hop = hops[k]
        hop.start = edges[k]
        hop.end = edges[k + 1]
        hop.power = power
        hop.is_header = k < kind.headers
        hop.bits = JUDGED_HEADER_BITS if hop.is_header else CODED_BITS
        hop.heard = 0
        hop.victim_reach = 0
        hop.clean = False
        hop.cancelled = False
    hops[-1].bits = kind.coded_bits - CODED_BITS * (kind.fragments - 1)


@inline
def _place_on_whole_obws(scene: Scene, frame: Any, shifts_hz: Array, track: Any, hops: Array) -> None:
    """A hop lies on the OBW of its sequence and grid, moved by its Doppler shift as it starts."""
    net = scene.net
    kind = net.classes[frame.device_class]
    on_grid_0 = net.obws[kind.first_row + frame.sequence]
    grid = frame.grid if kind.grids > 1 else 0
    first_channel = frame.ocw * net.ocw_width
    for k in range(len(hops)):
        obw = on_grid_0[k] + grid
        if net.margin:
            obw += whole_obws(scene, shifts_hz[k])
        hops[k].obw = obw
        hops[k].channel = first_channel + obw
    track.lowest_channel = first_channel - net.margin
    track.highest_channel = track.lowest_channel + net.ocw_width


@inline
def _place_at_real_frequencies(scene: Scene, frame: Any, shifts_hz: Array, track: Any, hops: Array) -> None:
    """A hop lies at the frequency that it has halfway through, and fades by itself. Frequencies here are in OBWs."""
    signal = scene.signals[frame.device_class]
    planned = scene.frequencies[scene.net.classes[frame.device_class].first_row + frame.sequence]
    ocw_centre = frame.ocw * signal.ocw_step
    grid_centre = ocw_centre + frame.grid * signal.grid_step
    centre_channel = round(ocw_centre)
    snr = _ratio(frame.snr_db)
    rice_factor = k_factor(signal.fading, frame.elevation_deg)
    lowest = _FARTHEST_CHANNEL
    highest = -_FARTHEST_CHANNEL
    for k in range(len(hops)):
        hop = hops[k]
        mean_shift = (shifts_hz[k] + shifts_hz[k + 1]) * (0.5 / OBW_HZ)
        steps = np.rint(STEPS * (grid_centre + planned[k] + mean_shift))
        hop.frequency = int(steps)

        # Some headers are sent half an OBW higher, which does not count towards their OBW.
        half_step = planned[k] - np.floor(planned[k])
        above_centre = int(np.floor(steps / STEPS - ocw_centre - half_step + 0.5))
        hop.obw = signal.centre + above_centre
        hop.channel = centre_channel + above_centre
        lowest = min(lowest, above_centre)
        highest = max(highest, above_centre)

        hop.snr = snr if signal.fading == STEADY else snr * power_gain(rice_factor, frame.fading_key, k)
    track.lowest_channel = centre_channel + lowest
    track.highest_channel = centre_channel + highest


@kernel
def _take_verdicts(classes: Array, frames: Array, lost: Array, headers: Array, verdicts: Array, tracks: Array) -> None:
    for i in range(len(frames)):
        track = tracks[i]
        kind = classes[frames[i].device_class]
        _describe(track, frames[i], kind, 0)
        # A header that is hit may still be received, within the tolerance.
        lost_headers = low_bits(kind.headers) ^ headers[i]
        lost_fragments = lost[i] & ~low_bits(kind.headers)
        track.lost = lost_headers | lost_fragments
        track.headers_received = count_ones(headers[i])
        track.clean_fragments = kind.fragments - count_ones(lost_fragments)
        track.decode_after = verdicts[i].decode_after
        track.drop_after = verdicts[i].drop_after
