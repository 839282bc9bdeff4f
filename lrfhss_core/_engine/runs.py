"""One run at a time: a table of frames through the compiled code, and the counts of runs that cannot go in one go."""

from functools import partial

import numpy as np
import pandas as pd

from .._fast.drawing import draw, in_blocks
from .._records import Traffic, as_records, joined
from .._support import checks
from .._support.checks import Array
from .._support.workers import Report
from ..gateway import PACKET, receptions
from ..hop_tables import checked_hops, receive_checked
from ..plan import Plan
from ..route import route_of
from ..settings import Gateway
from ..sources.devices import DrawnTraffic, draw_run
from ..sources.edited_frames import edited_frames
from .engine import DELIVERED, GHOSTS, MESSAGES, RECOVERED, UNFINISHED, WAITING, Engine, tally, watched, working_bytes


def receive_frames(plan: Plan, frames: pd.DataFrame, gateway: Gateway, seed: int, run: int) -> pd.DataFrame:
    """What the last three stages make of a table of frames."""
    order = np.argsort(frames.start.to_numpy(), kind="stable")
    records = as_records(frames).take(order)
    ticks = int(np.ptp(records["start"])) + 1
    size = working_bytes(plan, gateway, len(frames), ticks)
    checks.fits_in_memory(f"a run of {len(frames):,} frames", size, "take fewer frames or OCWs, or a shorter window")

    engine = Engine(plan, {0: gateway}, _largest_shift_hz(plan, records))
    blocks = [block for _, block in engine.receive(partial(in_blocks, records), seed, run)]
    received = joined(blocks).take(np.argsort(order))

    start = frames.start.to_numpy()
    table = receptions(
        frames.index,
        start,
        headers=received["headers_received"],
        fragments=received["clean_fragments"],
        acquired=start + _asks_after(plan, gateway, frames.device_class.to_numpy(), received),
        held=received["held"],
        outcome=received["outcome"],
    )
    if gateway.recover:
        table["recovered"] = _is_recovered(received)
    return table


def _largest_shift_hz(plan: Plan, records: Array) -> float:
    """The most by which any frame is off its frequency, at its start or at its end."""
    at_start = records["offset_hz"]
    at_end = at_start + records["drift_hz_s"] * plan.longest_frame * plan.clock.tick_s
    return float(np.abs([at_start, at_end]).max())


def _asks_after(plan: Plan, gateway: Gateway, labels: Array, received: Array) -> Array | int:
    """How many ticks after its start each frame asks for a demodulator."""
    if gateway.allocate == "start":
        return 0
    headers_end = np.array([sum(part.hop_ticks[: part.layout.rate.headers]) for part in plan.classes])[labels]
    if not gateway.recover:
        return headers_end
    frame_end = np.array([sum(part.hop_ticks) for part in plan.classes])[labels]
    return np.where(received["from_memory"], frame_end, headers_end)


def _is_recovered(received: Array) -> Array:
    """Which frames became packets although they had lost all their headers."""
    is_packet: Array = received["outcome"] == PACKET
    return is_packet & received["from_memory"].astype(bool)


def count_one_by_one(
    plan: Plan, gateways: dict[int, Gateway], runs: range, seed: int, report: Report, counts: Array
) -> None:
    """Fill in these gateways' part of what `scheduling.count_runs` gives."""
    by_table = {index: each for index, each in gateways.items() if route_of(plan, each).uses_table}
    compiled = {index: each for index, each in gateways.items() if index not in by_table}
    engine = Engine(plan, compiled)
    for place, run in enumerate(runs):
        # Without devices or a table of hops, the run is drawn as it is needed and never held whole.
        drawn = draw_run(plan, seed, run) if plan.has_devices or by_table else None
        if compiled:
            _count_compiled(plan, engine, compiled, drawn, seed, run, report, counts[:, place])
        if drawn and by_table:
            _count_by_table(plan, by_table, drawn, seed, run, report, counts[:, place])


def _count_compiled(
    plan: Plan,
    engine: Engine,
    gateways: dict[int, Gateway],
    drawn: DrawnTraffic | None,
    seed: int,
    run: int,
    report: Report,
    counts: Array,
) -> None:
    """Count one run by gateway, class and tally."""
    blocks: Traffic = partial(in_blocks, drawn.frames) if drawn else partial(draw, plan, seed, range(run, run + 1))
    traffic = partial(watched, blocks, report, numbered=True)
    is_packet: dict[int, list[Array]] = {index: [np.zeros(0, bool)] for index in gateways}  # kept only for messages
    for index, received in engine.receive(traffic, seed, run, ghosts=counts[..., GHOSTS]):
        tally(received, counts[index, None])
        if gateways[index].recover:
            np.add.at(counts[index, :, RECOVERED], received["device_class"][_is_recovered(received)], 1)
        if plan.has_devices:
            is_packet[index].append(received["outcome"] == PACKET)
        report(len(received))
    if drawn and plan.has_devices:
        for index, parts in is_packet.items():
            _count_messages(drawn, drawn.frames["message"][np.concatenate(parts)], counts[index])


def _count_by_table(
    plan: Plan, gateways: dict[int, Gateway], drawn: DrawnTraffic, seed: int, run: int, report: Report, counts: Array
) -> None:
    """The same, for gateways that take the run's whole table of hops."""
    frames = drawn.table(plan)
    hops = checked_hops(plan, frames, seed, run)
    if plan.has_edits and plan.has_devices:
        frames = edited_frames(plan, frames, hops)
    for index, gateway in gateways.items():
        results, ghosts = receive_checked(hops, gateway, seed, run)
        labels = results.device_class.cat.codes.to_numpy()
        outcomes = results.outcome.cat.codes.to_numpy()
        np.add.at(counts[index], (labels, outcomes), 1)
        if gateway.recover:
            np.add.at(counts[index, :, RECOVERED], labels, results.recovered.to_numpy())
            np.add.at(counts[index, :, GHOSTS], hops.plan.origins, ghosts)
        if plan.has_devices:
            arrived = frames.message[outcomes == PACKET].dropna()
            _count_messages(drawn, arrived.to_numpy(np.int64), counts[index])
        report(len(results))


def _count_messages(drawn: DrawnTraffic, arrived: Array, counts: Array) -> None:
    """Count by class and tally, given the message that each packet carried."""
    labels = drawn.messages["device_class"]
    by_class = partial(np.bincount, minlength=len(counts))
    is_delivered = np.zeros(len(labels), bool)
    is_delivered[arrived] = True
    counts[:, MESSAGES] = by_class(labels)
    counts[:, WAITING] = by_class(np.delete(labels, drawn.frames["message"]))
    counts[:, DELIVERED] = by_class(labels[is_delivered])
    counts[:, UNFINISHED] = by_class(labels[drawn.unfinished & ~is_delivered])
