"""The way between a table of hops and the receivers: what stands in for stages 2 to 4 past the paper."""

from functools import partial

import numpy as np
import pandas as pd

from .._records import SOFT, as_records, joined, rules_of
from .._support.checks import Array
from ..channel.information import STEPS
from ..channel.scene import JUDGED_HEADER_BITS, Scene, scene_of
from ..frames import CODED_BITS, OBW_HZ
from ..gateway import NEVER, PACKET, TOO_WEAK, ByFrame, receptions, serve
from ..hops import KINDS
from ..plan import Plan, goes_through_time
from ..settings import Gateway
from . import soft
from .air import LONGEST_HOP
from .flat import FOREIGN, HOP, TRACK, Sent, bursts_near, channels_of, lay_out, whole_ocws, widest_class
from .hearing import count_hit_ticks, ear_for, hear, hear_hits, hear_scores
from .policies import policy_of
from .recovery import obws_of
from .stream import Site
from .timeline import Receiver


def lay_shifted_hops(plan: Plan, frames: pd.DataFrame, seed: int, run: int) -> pd.DataFrame:
    """Stage 2 under Doppler, or for frames with an SNR. The bursts of other radios follow as foreign hops."""
    scene, records = scene_of(plan), as_records(frames)
    tracks, hops = lay_out(scene, records)
    row = np.arange(len(tracks)).repeat(tracks["hops"])
    own = ["device_class", "sequence"] + ["power_db"] * ("power_db" in frames)
    columns = {
        "frame": frames.index.to_numpy()[row],
        "kind": pd.Categorical.from_codes(1 * ~hops["is_header"], dtype=KINDS),
        **{name: tracks["start"][row] + hops[name] for name in ("start", "end")},
        "ocw": tracks["ocw"][row].astype(np.int64),
        "obw": hops["obw"].astype(np.int64),
        **{name: frames[name].to_numpy()[row] for name in own},
    }
    if not plan.has_snr:
        return pd.DataFrame(columns)
    steady_db = records["snr_db"].astype(float)[row]
    columns |= {"offset_hz": hops["frequency"] * (OBW_HZ / STEPS), "snr_db": steady_db}
    if scene.signals["fading"].any():
        faded_db = 10 * np.log10(hops["snr"].astype(float))
        columns |= {"snr_db": faded_db, "fading_db": faded_db - steady_db}

    tracks = tracks.take(np.argsort(tracks["start"], kind="stable"))
    bursts = bursts_near(plan, scene, tracks, seed, run)
    on_air_until = np.append(-NEVER, np.maximum.accumulate(tracks["start"] + tracks["ticks"]))
    bursts = bursts[on_air_until[tracks["start"].searchsorted(bursts["end"])] > bursts["start"]]
    if not len(bursts):
        return pd.DataFrame(columns)
    label = widest_class(scene)
    foreign = pd.DataFrame(bursts).sort_values("start", kind="stable")
    foreign = foreign.assign(frame=-1, kind="foreign", start=foreign.start.clip(0), device_class=label, sequence=-1)
    foreign = foreign.assign(obw=0, obws=2 * scene.signals["centre"][label]).astype({"kind": KINDS})
    return pd.concat([pd.DataFrame(columns).assign(obws=1), foreign], ignore_index=True)


def measured(plan: Plan, hops: pd.DataFrame, by_signal: bool) -> pd.DataFrame:
    """What disturbs each checked hop of frames with an SNR: `hit`, and on request what the soft decoder sees."""
    scene, rules = scene_of(plan), rules_of(Gateway(), plan)
    sent, foreign, rows = _flattened(scene, hops, with_levels=plan.has_link)
    count_hit_ticks(ear_for(scene, rules, sent, foreign), hit := np.empty(len(rows), np.int64))
    table = pd.DataFrame({"hit": hit}, hops.index[rows]).reindex(hops.index, fill_value=0)
    if by_signal:
        sent, foreign, rows = _flattened(scene, hops, with_levels=True)
        ear, values = ear_for(scene, rules._replace(decoder=SOFT), sent, foreign), np.empty((3, len(rows)))
        soft.measure(scene, ear.meter, ear.air, *values)
        table[["sinr_db", "information", "sync_information"]] = pd.DataFrame(values.T, hops.index[rows])
    return table


def receive_hops(plan: Plan, hops: pd.DataFrame, gateway: Gateway, seed: int, run: int) -> tuple[pd.DataFrame, Array]:
    """Stages 3 and 4 on checked hops. Give the frames, and the ghosts by class.

    The hops may bring their own `hit`, or under the soft decoder their own `information` and `sync_information`.
    """
    rules, ghosts = rules_of(gateway, plan), np.zeros(len(plan.classes), np.int64)
    scene = scene_of(plan)
    if gateway.recover:  # the search has to reach as far as the hops lie
        obws = hops.obw.to_numpy()[hops.kind != "foreign"]
        beyond = max(-obws.min(initial=0), obws.max(initial=0) - plan.band.obws + (not plan.has_snr))
        scene = scene_of(plan, beyond * OBW_HZ - scene.orbit.horizon_hz)
    sent, foreign, rows = _flattened(scene, hops, with_levels=plan.has_link or rules.decoder == SOFT)
    has_information = rules.decoder == SOFT and "information" in hops
    if has_information:
        means = [hops[name].to_numpy(float)[rows] for name in ("information", "sync_information")]
        soft.score_given(scene, *sent, *means)
    if plan.has_link or rules.decoder == SOFT:
        soft.mark_the_weak(scene, *sent)

    if gateway.sic_window is not None:
        receiver = Receiver(rules, policy_of(gateway), run, 1, ear_for=partial(ear_for, scene, rules, foreign=foreign))
        return _table(receiver.feed(sent.tracks, NEVER, sent.hops), gateway), ghosts
    if has_information:
        hear_scores(scene, *sent)
    elif "hit" in hops:
        hear_hits(scene, rules, sent, hops.hit.to_numpy()[rows])
    else:
        hear(ear_for(scene, rules, sent, foreign), 0, len(sent.tracks))
    if goes_through_time(gateway):
        tracks, pool = joined([sent.tracks]), Site(plan, scene, {0: gateway}).pool(0, seed, run, ghosts, sent.hops)
        tracks["first"], tracks["lost"] = tracks["first"] + scene.net.classes["hops"].sum(), 0  # own outlines
        return _table(joined(list(pool(tracks, partial(obws_of, scene, sent), NEVER))), gateway), ghosts

    # Otherwise only the decoder is swapped, and the paper's own gateway serves the frames.
    tracks, of_frame = sent.tracks, np.arange(len(sent.tracks)).repeat(sent.tracks["hops"])
    ticks = {
        name: np.where(tracks[field] > 0, tracks["start"] + tracks[field], NEVER)[of_frame]
        for name, field in (("decoded_at", "decode_after"), ("hopeless_at", "drop_after"))
    }
    judged = hops.iloc[rows].assign(clean=sent.hops["clean"], **ticks)[~tracks["too_weak"][of_frame]]
    weak = tracks.compress(tracks["too_weak"])
    weak["outcome"] = TOO_WEAK
    return pd.concat([serve(judged, gateway), _table(weak, gateway)]).sort_index(), ghosts


def _table(tracks: Array, gateway: Gateway) -> pd.DataFrame:
    start, counts = tracks["start"], (tracks["headers_received"], tracks["clean_fragments"])
    fates = start + tracks["asks_after"], tracks["held"], tracks["outcome"]
    table = receptions(pd.Index(tracks["number"], name="frame"), start, *counts, *fates)
    if gateway.recover:
        table["recovered"] = tracks["from_memory"] & (tracks["outcome"] == PACKET)
    return table.sort_index()


def _flattened(scene: Scene, table: pd.DataFrame, with_levels: bool) -> tuple[Sent, Array, Array]:
    """Checked hops as records: the frames' own, the foreign ones, and the row that each of the first came from."""
    column = {name: table[name].to_numpy() for name in table.columns if name != "kind"}
    column["channel"] = channels_of(scene, column["device_class"], column["ocw"], column["obw"])
    unstated_db = np.where(table.kind == "foreign", np.inf, 0)  # nothing is captured over a foreign hop of no power
    power_db = column["snr_db"] - column.get("fading_db", 0) if scene.has_link else column.get("power_db", unstated_db)
    column["power"], column["is_header"] = 10 ** (power_db / 10), (table.kind == "header").to_numpy()
    column.setdefault("obws", np.ones(len(table), np.int64))
    count = int((table.kind != "foreign").sum())  # the foreign hops come last
    own, others = ({name: values[part] for name, values in column.items()} for part in np.s_[:count, count:])
    by_frame = ByFrame(table[:count])
    if (too_long := own["end"] - own["start"] > LONGEST_HOP).any():
        row = table.index[too_long.argmax()]
        raise ValueError(f"row {row} lasts more than {LONGEST_HOP:,} ticks, which only the paper's gateway can take")
    tracks = _tracks(scene, own, by_frame)

    hops, origin = np.zeros(count, HOP), tracks["start"].repeat(by_frame.sizes)
    hops["start"], hops["end"] = own["start"] - origin, own["end"] - origin
    for name in ("is_header", "channel", "obw", "power"):
        hops[name] = own[name]
    hops["bits"] = np.where(own["is_header"], JUDGED_HEADER_BITS, CODED_BITS)
    hops["bits"][by_frame.latest(np.arange(count), ~own["is_header"])] = (tracks["bits_left"] - 1) % CODED_BITS + 1
    if scene.has_snr:
        hops["snr"], hops["frequency"] = 10 ** (own["snr_db"] / 10), np.rint(own["offset_hz"] * (STEPS / OBW_HZ))

    order = np.argsort(tracks["start"], kind="stable")
    tracks = tracks.take(order)
    tracks["first"] = tracks["hops"].cumsum() - tracks["hops"]
    rows = np.arange(count) + (by_frame.firsts[order] - tracks["first"]).repeat(tracks["hops"])
    return Sent(tracks, hops.take(rows)), _foreign(scene, others, with_levels), rows


def _tracks(scene: Scene, hops: dict[str, Array], by_frame: ByFrame) -> Array:
    start, end, is_header, channel = (hops[name] for name in ("start", "end", "is_header", "channel"))
    tracks = np.zeros(len(by_frame.index), TRACK)
    for name in {"ocw", "device_class", "sequence", "need", "headers_needed"} & {*hops}:
        tracks[name] = hops[name][by_frame.firsts]
    tracks["start"] = origin = by_frame.earliest(start)
    tracks["number"] = tracks["rank"] = by_frame.index
    tracks["ticks"], tracks["airtime"] = by_frame.latest(end) - origin, by_frame.count(end - start)
    tracks["payload_after"] = by_frame.earliest(start, ~is_header) - origin
    tracks["header_after"] = by_frame.latest(end, is_header).clip(origin) - origin
    tracks["hops"], tracks["headers"], tracks["copies"] = by_frame.sizes, by_frame.count(is_header), 1
    tracks["fragments"] = tracks["hops"] - tracks["headers"]
    tracks["headers_needed"] *= tracks["headers"] > 0
    tracks["lowest_channel"], tracks["highest_channel"] = by_frame.earliest(channel), by_frame.latest(channel)
    kinds = scene.net.classes[tracks["device_class"]]
    bits = np.where(tracks["fragments"] == kinds["fragments"], kinds["coded_bits"], CODED_BITS * tracks["fragments"])
    tracks["shown_class"], tracks["bits_left"] = kinds["origin"], bits
    return tracks


def _foreign(scene: Scene, hops: dict[str, Array], with_levels: bool) -> Array:
    foreign, low, high = np.zeros(len(hops["start"]), FOREIGN), hops["channel"], hops["channel"] + hops["obws"]
    if scene.has_snr:  # a hop over a whole OCW also covers the room beside it
        whole = (hops["obw"] <= 0) & (hops["obw"] + hops["obws"] >= 2 * scene.signals["centre"][hops["device_class"]])
        first, end = whole_ocws(scene, hops["device_class"], hops["ocw"])
        low, high = np.where(whole, np.minimum(first, low), low), np.where(whole, np.maximum(end, high), high)
    foreign["start"], foreign["end"], foreign["low"], foreign["high"] = hops["start"], hops["end"], low, high
    foreign["power"] = np.where(np.isnan(hops["power"]), np.inf, hops["power"])
    foreign["level"] = np.nan_to_num(10 ** (hops["snr_db"] / 10)) if with_levels else 0
    return foreign
