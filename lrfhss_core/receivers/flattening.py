"""A checked table of hops, turned into the records that kernels read."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.checks import Array
from ..channel.information import STEPS
from ..channel.scene import JUDGED_HEADER_BITS, Scene
from ..frames import CODED_BITS, OBW_HZ
from ..gateway import ByFrame
from .bursts import whole_ocws
from .flat import FOREIGN, HOP, TRACK, Sent, number_hops
from .hop_index import LONGEST_HOP
from .layout import channels_of

Columns = dict[str, Array]


class Flattened(NamedTuple):
    sent: Sent
    foreign: Array
    rows: Array  # by hop of `sent`: its place in the table


def flattened(scene: Scene, table: pd.DataFrame, with_levels: bool) -> Flattened:
    """If `with_levels`, foreign hops that have an SNR add to the noise. Otherwise they collide like any hop."""
    columns = _columns_of(scene, table)
    count = int((table.kind != "foreign").sum())  # the foreign hops come last
    own = {name: values[:count] for name, values in columns.items()}
    foreign = {name: values[count:] for name, values in columns.items()}
    too_long = own["end"] - own["start"] > LONGEST_HOP
    if too_long.any():
        row = table.index[int(too_long.argmax())]
        raise ValueError(f"row {row} lasts more than {LONGEST_HOP:,} ticks, which only the paper's gateway can take")

    by_frame = ByFrame(table[:count])
    tracks = _tracks(scene, own, by_frame)
    hops = _hops(scene, own, by_frame, tracks)

    # The table is in order of the frames' numbers, and kernels take frames in order of start.
    order = np.argsort(tracks["start"], kind="stable")
    tracks = tracks.take(order)
    number_hops(tracks)
    moved_by = by_frame.firsts[order] - tracks["first_hop"]
    rows = np.arange(count) + moved_by.repeat(tracks["hops"])
    return Flattened(Sent(tracks, hops.take(rows)), _foreign(scene, foreign, with_levels), rows)


def _columns_of(scene: Scene, table: pd.DataFrame) -> Columns:
    """The table's columns as arrays, with `is_header`, `channel`, `power` and `obws`."""
    columns = {name: table[name].to_numpy() for name in table.columns if name != "kind"}
    columns["is_header"] = (table.kind == "header").to_numpy()
    columns["channel"] = channels_of(scene, columns["device_class"], columns["ocw"], columns["obw"])
    if scene.has_link:
        power_db = columns["snr_db"] - columns.get("fading_db", 0)
    elif "power_db" in columns:
        power_db = columns["power_db"]
    else:  # nothing is captured over a foreign hop of unknown power
        power_db = np.where(table.kind == "foreign", np.inf, 0)
    columns["power"] = 10 ** (power_db / 10)
    columns.setdefault("obws", np.ones(len(table), np.int64))
    return columns


def _tracks(scene: Scene, hops: Columns, by_frame: ByFrame) -> Array:
    start = hops["start"]
    end = hops["end"]
    is_header = hops["is_header"]
    tracks = np.zeros(len(by_frame.index), TRACK)
    for name in ("ocw", "device_class", "sequence", "need", "headers_needed"):
        if name in hops:
            tracks[name] = hops[name][by_frame.firsts]
    tracks["number"] = by_frame.index
    tracks["rank"] = by_frame.index
    tracks["ask_count"] = 1
    tracks["lowest_channel"] = by_frame.earliest(hops["channel"])
    tracks["highest_channel"] = by_frame.latest(hops["channel"])

    frame_start = by_frame.earliest(start)
    tracks["start"] = frame_start
    tracks["ticks"] = by_frame.latest(end) - frame_start
    tracks["airtime"] = by_frame.count(end - start)
    tracks["payload_after"] = by_frame.earliest(start, ~is_header) - frame_start
    tracks["header_after"] = by_frame.latest(end, is_header).clip(frame_start) - frame_start  # 0 without headers

    tracks["hops"] = by_frame.sizes
    tracks["headers"] = by_frame.count(is_header)
    tracks["fragments"] = tracks["hops"] - tracks["headers"]
    tracks["headers_needed"][tracks["headers"] == 0] = 0

    kinds = scene.net.classes[tracks["device_class"]]
    tracks["shown_class"] = kinds["origin"]
    has_usual_length = tracks["fragments"] == kinds["fragments"]
    tracks["bits_left"] = np.where(has_usual_length, kinds["coded_bits"], CODED_BITS * tracks["fragments"])
    return tracks


def _hops(scene: Scene, columns: Columns, by_frame: ByFrame, tracks: Array) -> Array:
    hops = np.zeros(len(columns["start"]), HOP)
    frame_start = by_frame.to_hops(tracks["start"])
    hops["start"] = columns["start"] - frame_start
    hops["end"] = columns["end"] - frame_start
    for name in ("is_header", "channel", "obw", "power"):
        hops[name] = columns[name]
    hops["bits"] = np.where(columns["is_header"], JUDGED_HEADER_BITS, CODED_BITS)
    last_fragments = by_frame.latest(np.arange(len(hops)), ~columns["is_header"])
    hops["bits"][last_fragments] = tracks["bits_left"] - CODED_BITS * (tracks["fragments"] - 1)
    if scene.has_snr:
        hops["snr"] = 10 ** (columns["snr_db"] / 10)
        hops["frequency"] = np.rint(columns["offset_hz"] * (STEPS / OBW_HZ))
    return hops


def _foreign(scene: Scene, hops: Columns, with_levels: bool) -> Array:
    low = hops["channel"]
    high = low + hops["obws"]
    if scene.has_snr:  # a hop over a whole OCW also covers the room beside it
        ocw_obws = 2 * scene.signals["centre"][hops["device_class"]]
        is_whole = (hops["obw"] <= 0) & (hops["obw"] + hops["obws"] >= ocw_obws)
        first, end = whole_ocws(scene, hops["device_class"], hops["ocw"])
        low = np.where(is_whole, np.minimum(first, low), low)
        high = np.where(is_whole, np.maximum(end, high), high)

    foreign = np.zeros(len(low), FOREIGN)
    foreign["start"] = hops["start"]
    foreign["end"] = hops["end"]
    foreign["low"] = low
    foreign["high"] = high
    foreign["power"] = np.where(np.isnan(hops["power"]), np.inf, hops["power"])
    if with_levels:
        foreign["level"] = np.nan_to_num(10 ** (hops["snr_db"] / 10))
    return foreign
