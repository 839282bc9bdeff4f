"""One run at a time: a table of frames through the compiled code, and the counts of runs that cannot go in one go."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .._fast.drawing import draw, in_blocks
from .._records import Traffic, as_records, joined, network_of
from .._support import checks
from .._support.checks import Array
from ..gateway import PACKET, receptions
from ..hop_tables import checked_hops, receive_checked
from ..plan import Plan, needs_stages
from ..settings import Gateway
from ..sources.devices import DrawnTraffic, draw_run
from .engine import DELIVERED, GHOSTS, MESSAGES, RECOVERED, UNFINISHED, WAITING, Engine, tally, watched, working_bytes


def receive_frames(plan: Plan, frames: pd.DataFrame, gateway: Gateway, seed: int, run: int) -> pd.DataFrame:
    """What the last three stages make of a table of frames."""
    order, net = np.argsort(frames.start.to_numpy(), kind="stable"), network_of(plan)
    records = as_records(frames).take(order)
    size = working_bytes(plan, gateway, len(frames), int(np.ptp(records["start"])) + 1)
    checks.fits_in_memory(f"a run of {len(frames):,} frames", size, "take fewer frames or OCWs, or a shorter window")
    ends_hz = records["offset_hz"] + records["drift_hz_s"] * net.longest_frame * plan.clock.tick_s
    shift_hz = float(np.abs([records["offset_hz"], ends_hz]).max())
    blocks = Engine(plan, {0: gateway}, shift_hz).receive(partial(in_blocks, records), seed, run)
    got = joined([block for _, block in blocks]).take(np.argsort(order))

    start, kinds = frames.start.to_numpy(), net.classes[frames.device_class]
    from_memory = got["from_memory"] if gateway.recover else False
    acquired = start + np.where(from_memory, kinds["ticks"], kinds["header_ticks"] * (gateway.allocate == "header"))
    counts = got["headers_received"], got["clean_fragments"]
    table = receptions(frames.index, start, *counts, acquired, got["held"], got["outcome"])
    return table.assign(recovered=from_memory & (got["outcome"] == PACKET)) if gateway.recover else table


def count_one_by_one(
    plan: Plan, gateways: dict[int, Gateway], runs: range, seed: int, report: Callable[[int], None], counts: Array
) -> None:
    """Fill in these gateways' part of what `scheduling.count_runs` gives."""
    staged = {index: each for index, each in gateways.items() if needs_stages(plan, each)}
    engine = Engine(plan, {index: each for index, each in gateways.items() if index not in staged})
    for place, run in enumerate(runs):
        drawn, own = draw_run(plan, seed, run) if plan.has_devices or staged else None, counts[:, place]
        traffic: Traffic = partial(in_blocks, drawn.frames) if drawn else partial(draw, plan, seed, range(run, run + 1))
        packets: dict[int, list[Array]] = {index: [np.zeros(0, bool)] for index in gateways}  # only for messages
        for index, got in engine.receive(partial(watched, traffic, report, numbered=True), seed, run, own[..., GHOSTS]):
            tally(got, own[index, None])
            if gateways[index].recover:
                recovered = got["device_class"][got["from_memory"] & (got["outcome"] == PACKET)]
                np.add.at(own[index, :, RECOVERED], recovered, 1)
            packets[index] += [got["outcome"] == PACKET] if plan.has_devices else []
            report(len(got))

        if drawn and staged:
            hops = checked_hops(plan, drawn.table(plan), seed, run)
            for index, gateway in staged.items():
                frames, ghosts = receive_checked(hops, gateway, seed, run)
                labels = frames.device_class.cat.codes.to_numpy()
                np.add.at(own[index], (labels, frames.outcome.cat.codes.to_numpy()), 1)
                np.add.at(own[index, :, RECOVERED], labels, frames.get("recovered", 0))
                np.add.at(own[index, :, GHOSTS], hops.plan.origins, ghosts)
                packets[index] = [np.isin(np.arange(len(drawn.frames)), frames.index[frames.outcome == "packet"])]
                report(len(frames))
        if drawn and plan.has_devices:
            for index, parts in packets.items():
                _count_messages(drawn, np.concatenate(parts), own[index])


def _count_messages(drawn: DrawnTraffic, is_packet: Array, counts: Array) -> None:
    sent, labels = drawn.frames["message"], drawn.messages["device_class"]
    delivered, by_class = np.zeros(len(labels), bool), partial(np.bincount, minlength=len(counts))
    delivered[sent[is_packet]] = True
    counts[:, MESSAGES], counts[:, WAITING] = by_class(labels), by_class(np.delete(labels, sent))
    counts[:, DELIVERED] = by_class(labels[delivered])
    counts[:, UNFINISHED] = by_class(labels[drawn.unfinished & ~delivered])
