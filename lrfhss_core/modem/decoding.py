"""`decode`: a recording of any length is cut into pieces that overlap, and their frames are put in one table."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.progress import progress_bar
from ..radio.frame import BIT_S, HEADER_BITS, LONGEST_FRAME_BYTES
from ..radio.header import MOST_HEADERS
from ..radio.rates import OBW_HZ
from ..radio.transmitter import SYNC_WORD, as_sync_word
from .channels import Channeliser, channel_of
from .frames import Frame
from .receiver import Receiver
from .samples import Samples, as_samples, check_rate, peak_of
from .tracking import DRIFT, OFFSET

COLUMNS = {
    "payload": object,
    "payload_start_s": float,
    "payload_bytes": int,
    "band": str,
    "coding_rate": str,
    "headers": int,
    "sequence_id": int,
    "offset_hz": float,
    "drift_hz_s": float,
    "snr_db": float,
}
# A piece answers for the frames whose payloads start in it, and reads far enough on both sides to hold them whole.
_BEFORE_S = (MOST_HEADERS * HEADER_BITS + 16) * BIT_S
_AFTER_S = (8 * LONGEST_FRAME_BYTES - HEADER_BITS + 16) * BIT_S
_SEAM_S = 4 * BIT_S  # a frame this near a seam is reported by both pieces, and one report is dropped
_LONGEST_PIECE_S, _SHORTEST_PIECE_S = 40.0, 2.0
_BANK_BYTES = 450 * 2**20  # for the channels of all the pieces that are in work
_BYTES_A_SAMPLE = 16  # the channels overlap by half
_LISTED_CLARITY = 60.0  # a lone header with no payload to confirm it must be this clear to be listed


class Job(NamedTuple):
    """What all the pieces of a recording share."""

    samples: Samples
    sample_rate_hz: float
    channeliser: Channeliser
    sync_word: int
    cancel: bool


def decode(
    samples: ArrayLike | Samples,
    sample_rate_hz: float,
    *,
    cancel: bool = True,
    sync_word: int | bytes = SYNC_WORD,
    failed: bool = False,
    workers: int | None = None,
) -> pd.DataFrame:
    """Find and decode the LR-FHSS frames in a recording, knowing nothing about them, the noise or the scale.

    Parameters
    ----------
    samples
        Complex samples, or what `read_recording` gives. The frames may lie anywhere in the recorded band.
    sample_rate_hz
        The samples a second.
    cancel
        Whether to subtract each decoded frame and search again, which uncovers the frames below it.
    sync_word
        As for `encode`.
    failed
        Whether to list the frames whose header was read but whose payload was not. Their `payload` is None.
    workers
        The number of threads, by default one for each core. It does not change the result.

    Returns
    -------
    DataFrame
        One row for each frame, in order of time. `payload` is the PHY payload, whose CRC holds, and
        `payload_start_s` is the time of the first fragment. `payload_bytes`, `band`, `coding_rate` and `sequence_id`
        come from the header. `headers` counts from the first copy that was seen. `offset_hz` is how far the hops lie
        above those of `hop_plan` at device offset 0, at the payload's start, and `drift_hz_s` is how fast that
        changes. `snr_db` is the frame's power over the noise in one OBW.
    """
    source, rate = as_samples(samples), check_rate(sample_rate_hz)
    job = Job(source, rate, Channeliser(rate), as_sync_word(sync_word), checks.flag("cancel", cancel))
    failed, threads = (
        checks.flag("failed", failed),
        _cores() if workers is None else checks.integer("workers", workers, 1),
    )
    seams, side_by_side = _plan(len(source) / rate, rate)
    rows: list[dict[str, Any]] = []
    with ThreadPoolExecutor(threads) as helpers, progress_bar("Decoding", len(seams) - 1) as bar:
        pool = ThreadPoolExecutor(min(threads, side_by_side))
        spread = helpers.map if threads > 1 else map
        try:
            for found in pool.map(lambda start, end: _decode_piece(job, start, end, spread), seams, seams[1:]):
                rows += _without_repeats(rows, found)
                bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
    table = pd.DataFrame([row for row in rows if failed or row["payload"] is not None], columns=list(COLUMNS))
    return table.astype(COLUMNS).sort_values("payload_start_s", kind="stable", ignore_index=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _plan(duration_s: float, sample_rate_hz: float) -> tuple[list[float], int]:
    """The times between pieces, and how many pieces fit in memory at once."""
    room_s, overlap_s = _BANK_BYTES / (_BYTES_A_SAMPLE * sample_rate_hz), _BEFORE_S + _AFTER_S
    piece_s = min(max(room_s / 2 - overlap_s, min(room_s - overlap_s, 10), _SHORTEST_PIECE_S), _LONGEST_PIECE_S)
    count = max(1, math.ceil((duration_s - _AFTER_S) / piece_s))
    inner = [(duration_s - _AFTER_S) * place / count for place in range(1, count)]
    return [-math.inf, *inner, math.inf], max(1, int(room_s / (piece_s + overlap_s)))


def _decode_piece(job: Job, start_s: float, end_s: float, spread: Callable[..., Iterable[Any]]) -> list[dict[str, Any]]:
    first = int(max(0, (start_s - _BEFORE_S) * job.sample_rate_hz))
    last = int(min(len(job.samples), (end_s + _AFTER_S) * job.sample_rate_hz))
    peak = peak_of(job.samples, first, last)
    if not peak or last - first < HEADER_BITS * job.channeliser.samples_per_bit:
        return []
    bank = job.channeliser.split(lambda low, high: job.samples[low:high] / peak, first, last)
    receiver = Receiver(bank, job.sync_word, job.cancel, spread)
    rows = [
        _describe(frame, receiver.bank, receiver.floors, first / job.sample_rate_hz, job.channeliser.bit_s)
        for frame in receiver.run()
        if frame.payload is not None or frame.headers_seen > 1 or frame.clarity.sum() > _LISTED_CLARITY
    ]
    return [row for row in rows if start_s - _SEAM_S <= row["payload_start_s"] < end_s + _SEAM_S]


def _describe(frame: Frame, bank: Array, floors: Array, origin_s: float, bit_s: float) -> dict[str, Any]:
    channels = [channel_of.py_func(bank, frequency) for frequency in frame.hops["frequency"]]  # type: ignore[attr-defined]
    return {
        "payload": frame.payload,
        "payload_start_s": origin_s + frame.payload_start * bit_s,
        "payload_bytes": frame.header.payload_bytes,
        "band": frame.layout.rate.band.name,
        "coding_rate": frame.header.coding_rate,
        "headers": MOST_HEADERS - frame.first_hop,
        "sequence_id": frame.header.sequence_id,
        "offset_hz": frame.track[OFFSET] / bit_s,
        "drift_hz_s": frame.track[DRIFT] / bit_s**2,
        "snr_db": 10 * math.log10(frame.amplitude**2 / np.median(floors.take(channels, mode="clip"))),
    }


def _without_repeats(earlier: list[dict[str, Any]], found: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The frames of a piece that the piece before it has not reported."""
    first_s = min((row["payload_start_s"] for row in found), default=math.inf)
    at_seam = [row for row in earlier if row["payload_start_s"] > first_s - _SEAM_S]
    fresh = []
    for row in found:
        twin = next((other for other in at_seam if _same_frame(row, other)), None)
        if twin is None:
            fresh.append(row)
        elif twin["payload"] is None:
            twin.update(row)
    return fresh


def _same_frame(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return (
        one["sequence_id"] == other["sequence_id"]
        and abs(one["payload_start_s"] - other["payload_start_s"]) < BIT_S
        and abs(one["offset_hz"] - other["offset_hz"]) < OBW_HZ / 2
    )
