"""Stages 2 to 4 from table to table, for the channels and the gateways that go past the paper's."""

from functools import partial

import numpy as np
import pandas as pd

from .._records import SOFT, Rules, as_records, joined, rules_of
from .._support.checks import Array
from ..channel.information import STEPS
from ..channel.scene import Scene, scene_of
from ..frames import OBW_HZ
from ..gateway import NEVER, PACKET, TOO_WEAK, receptions, serve
from ..hops import FRAGMENT, HEADER, KINDS
from ..plan import Plan
from ..route import Route, route_of
from ..settings import Gateway
from .bursts import bursts_near, widest_class
from .flat import Sent
from .flattening import Flattened, flattened
from .hits import count_hit_ticks, hit_meter_for
from .hop_index import index_hops
from .judging import judge_for, judge_frames
from .layout import lay_out, obws_of
from .own_policy import policy_of
from .rivals import leak_meter_for
from .soft import mark_the_weak, measure, score_given
from .stream import Judged, Site
from .timeline import TimelineReceiver
from .verdicts import verdicts_from_hits, verdicts_from_scores


def lay_shifted_hops(plan: Plan, frames: pd.DataFrame, seed: int, run: int) -> pd.DataFrame:
    """Stage 2 under Doppler, or for frames with an SNR. The bursts of other radios follow as foreign hops."""
    scene = scene_of(plan)
    records = as_records(frames)
    tracks, hops = lay_out(scene, records)
    frame_of = np.arange(len(tracks)).repeat(tracks["hops"])
    frame_start = tracks["start"][frame_of]
    kind_codes = np.where(hops["is_header"], HEADER, FRAGMENT)
    columns = {
        "frame": frames.index.to_numpy()[frame_of],
        "kind": pd.Categorical.from_codes(kind_codes, dtype=KINDS),
        "start": frame_start + hops["start"],
        "end": frame_start + hops["end"],
        "ocw": tracks["ocw"][frame_of].astype(np.int64),
        "obw": hops["obw"].astype(np.int64),
    }
    for name in ("device_class", "sequence", "power_db"):
        if name in frames:
            columns[name] = frames[name].to_numpy()[frame_of]
    if not plan.has_snr:
        return pd.DataFrame(columns)

    steady_db = records["snr_db"].astype(float)[frame_of]
    columns["offset_hz"] = hops["frequency"] * (OBW_HZ / STEPS)
    columns["snr_db"] = steady_db
    if scene.signals["fading"].any():
        faded_db = 10 * np.log10(hops["snr"].astype(float))
        columns["snr_db"] = faded_db
        columns["fading_db"] = faded_db - steady_db
    table = pd.DataFrame(columns)
    bursts = _bursts_on_air_with(plan, scene, tracks, seed, run)
    if not len(bursts):
        return table
    return pd.concat([table.assign(obws=1), _burst_rows(scene, bursts)], ignore_index=True)


def _bursts_on_air_with(plan: Plan, scene: Scene, tracks: Array, seed: int, run: int) -> Array:
    """The bursts that are on air while some frame is."""
    tracks = tracks.take(np.argsort(tracks["start"], kind="stable"))
    bursts = bursts_near(plan, scene, tracks, seed, run)
    # By the number of frames that have started: the tick by which all of those have ended
    all_ended = np.append(-NEVER, np.maximum.accumulate(tracks["start"] + tracks["ticks"]))
    started_before_its_end = tracks["start"].searchsorted(bursts["end"])
    return bursts[all_ended[started_before_its_end] > bursts["start"]]


def _burst_rows(scene: Scene, bursts: Array) -> pd.DataFrame:
    label = widest_class(scene)
    rows = pd.DataFrame(bursts).sort_values("start", kind="stable")
    rows = rows.assign(frame=-1, kind="foreign", start=rows.start.clip(0), device_class=label, sequence=-1)
    rows = rows.assign(obw=0, obws=2 * scene.signals["centre"][label])
    return rows.astype({"kind": KINDS})


def measured(plan: Plan, hops: pd.DataFrame, by_signal: bool) -> pd.DataFrame:
    """Stage 3 for checked hops with an SNR: each one's `hit`, and if `by_signal` what the soft decoder sees of it."""
    scene = scene_of(plan)
    sent, foreign, rows = flattened(scene, hops, with_levels=plan.has_link)
    index = index_hops(scene, sent, by_frequency=False, foreign=foreign)
    hit = np.empty(len(rows), np.int64)
    count_hit_ticks(hit_meter_for(scene, index, max_interference_ratio=0.0), index, hit)
    table = pd.DataFrame({"hit": hit}, hops.index[rows]).reindex(hops.index, fill_value=0)
    if by_signal:
        sent, foreign, rows = flattened(scene, hops, with_levels=True)
        index = index_hops(scene, sent, by_frequency=True, foreign=foreign)
        values = np.empty((3, len(rows)))
        measure(scene, leak_meter_for(index), index, *values)
        table[["sinr_db", "information", "sync_information"]] = pd.DataFrame(values.T, hops.index[rows])
    return table


def receive_hops(plan: Plan, hops: pd.DataFrame, gateway: Gateway, seed: int, run: int) -> tuple[pd.DataFrame, Array]:
    """Stages 3 and 4 on checked hops. Give the frames, and the ghosts by class.

    The hops may bring their own `hit`, or under the soft decoder their own `information` and `sync_information`, which
    the caller has checked to lie from 0 to 1. A gateway that cancels reads none of these.
    """
    rules = rules_of(gateway, plan)
    scene = _scene_to_search(plan, hops) if gateway.recover else scene_of(plan)
    has_noise = plan.has_link or rules.decoder == SOFT
    flat = flattened(scene, hops, with_levels=has_noise)
    sent = flat.sent
    ghosts = np.zeros(len(plan.classes), np.int64)

    if gateway.sic_window is not None:
        if has_noise:
            mark_the_weak(scene, *sent)
        judge_of = partial(judge_for, scene, rules, foreign=flat.foreign)
        receiver = TimelineReceiver(rules, policy_of(gateway), run, plan.longest_frame, judge_for=judge_of)
        return _frames_table(receiver.feed(sent.tracks, NEVER, sent.hops), gateway), ghosts

    _judge_whole_frames(scene, rules, hops, flat, has_noise)
    if route_of(plan, gateway, has_table=True) is Route.TABLE_TIMELINE:
        return _serve_through_time(plan, scene, gateway, sent, seed, run, ghosts), ghosts
    return _serve_as_the_paper(hops.iloc[flat.rows], sent, gateway), ghosts


def _scene_to_search(plan: Plan, hops: pd.DataFrame) -> Scene:
    """The scene with a margin on each side of the band that reaches as far as the hops lie."""
    obws = hops.obw.to_numpy()[hops.kind != "foreign"]
    top_obw = plan.band.obws if plan.has_snr else plan.band.obws - 1  # the real radio reaches one OBW farther
    beyond = max(-obws.min(initial=0), obws.max(initial=0) - top_obw)
    doppler_hz = scene_of(plan).orbit.horizon_hz  # every scene has room for this much
    return scene_of(plan, beyond * OBW_HZ - doppler_hz)


def _judge_whole_frames(scene: Scene, rules: Rules, hops: pd.DataFrame, flat: Flattened, has_noise: bool) -> None:
    """Give each track its verdict, from the table's own third stage if it has one."""
    sent, foreign, rows = flat
    if rules.decoder == SOFT and "information" in hops:
        information = hops.information.to_numpy(float)[rows]
        sync_information = hops.sync_information.to_numpy(float)[rows]
        score_given(scene, *sent, information, sync_information)
        mark_the_weak(scene, *sent)
        verdicts_from_scores(scene, *sent)
        return
    if has_noise:
        mark_the_weak(scene, *sent)
    if "hit" in hops:
        verdicts_from_hits(scene, rules, sent, hops.hit.to_numpy()[rows])
    else:
        judge_frames(judge_for(scene, rules, sent, foreign))


def _serve_through_time(
    plan: Plan, scene: Scene, gateway: Gateway, sent: Sent, seed: int, run: int, ghosts: Array
) -> pd.DataFrame:
    """Each judged frame may have a format of its own, so its own hops serve as its outline."""
    server = Site(plan, scene, {0: gateway}).server(0, seed, run, ghosts, outlines=sent.hops)
    tracks = joined([sent.tracks])  # a copy
    tracks["first_hop"] += scene.net.classes["hops"].sum()  # past the outlines of the classes
    tracks["lost"] = 0  # these outlines say for themselves which hops are clean
    settled = server.feed(Judged(tracks, partial(obws_of, scene, sent), NEVER))
    return _frames_table(joined(list(settled)), gateway)


def _serve_as_the_paper(hops: pd.DataFrame, sent: Sent, gateway: Gateway) -> pd.DataFrame:
    """Where only the decoder differs from the paper's, `gateway.serve` runs the pool. The rows match `sent.hops`."""
    tracks = sent.tracks
    frame_of = np.arange(len(tracks)).repeat(tracks["hops"])
    decoded_at = np.where(tracks["decode_after"] > 0, tracks["start"] + tracks["decode_after"], NEVER)
    hopeless_at = np.where(tracks["drop_after"] > 0, tracks["start"] + tracks["drop_after"], NEVER)
    judged = hops.assign(clean=sent.hops["clean"], decoded_at=decoded_at[frame_of], hopeless_at=hopeless_at[frame_of])
    served = serve(judged[~tracks["too_weak"][frame_of]], gateway)
    weak = tracks.compress(tracks["too_weak"])
    weak["outcome"] = TOO_WEAK
    return pd.concat([served, _frames_table(weak, gateway)]).sort_index()


def _frames_table(tracks: Array, gateway: Gateway) -> pd.DataFrame:
    table = receptions(
        pd.Index(tracks["number"], name="frame"),
        tracks["start"],
        tracks["headers_received"],
        tracks["clean_fragments"],
        tracks["start"] + tracks["asks_after"],
        tracks["held"],
        tracks["outcome"],
    )
    if gateway.recover:
        table["recovered"] = tracks["from_memory"] & (tracks["outcome"] == PACKET)
    return table.sort_index()
