"""`decode`: each piece of a recording goes through the receiver, and the frames of all are joined in one table."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.progress import progress_bar
from .._support.workers import core_count
from ..frames import BIT_S, HEADER_BITS, OBW_HZ
from ..radio.header import MOST_HEADERS
from ..radio.transmitter import SYNC_WORD, as_sync_word
from .channels import SPACING, Channeliser
from .frames import Frame
from .pieces import Piece, cut
from .receiver import BankReceiver, raise_if_stopped
from .samples import Samples, as_samples, check_rate, peak_of
from .tracking import DRIFT, OFFSET

FrameRow = dict[str, Any]
_COLUMNS = {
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
_LISTED_CLARITY = 60.0  # a lone header with no payload to confirm it must be this clear to be listed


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
        The samples a second, from 8,000 to 64 million.
    cancel
        Whether to subtract each decoded frame and search again, which uncovers the frames below it.
    sync_word
        The 32 bits that mark a header, as a number or as four bytes. The default is LoRaWAN's.
    failed
        Whether to list the frames whose header was read but whose payload was not. Their `payload` is None.
    workers
        The number of threads, by default one for each core. It does not change the result.

    Returns
    -------
    DataFrame
        One row for each frame, in order of time, with these columns.

        - `payload` is the PHY payload as bytes. Its CRC holds.
        - `payload_start_s` is the time at which the first fragment starts.
        - `payload_bytes`, `band`, `coding_rate` and `sequence_id` come from the header.
        - `headers` counts from the first copy that was seen, so it is too low if an earlier one was lost.
        - `offset_hz` is how far the hops lie above those of `hop_plan` at device offset 0, at the payload's start.
        - `drift_hz_s` is how fast that offset changes.
        - `snr_db` is the frame's power over the noise in one OBW.

    Raises
    ------
    ValueError
        If the samples are empty, real-valued or not finite, or the sample rate is out of range.

    See Also
    --------
    read_recording : Open a file for this function.
    draw_recording : Show the frames on the recording's spectrogram.
    """
    source = as_samples(samples)
    rate = check_rate(sample_rate_hz)
    cancel = checks.flag("cancel", cancel)
    sync_word = as_sync_word(sync_word)
    failed = checks.flag("failed", failed)
    threads = core_count() if workers is None else checks.integer("workers", workers, 1)

    rows = _decode_pieces(source, rate, sync_word, cancel, threads)
    if not failed:
        rows = [row for row in rows if row["payload"] is not None]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.sort_values("payload_start_s", kind="stable", ignore_index=True)


def _decode_pieces(samples: Samples, rate: float, sync_word: int, cancel: bool, threads: int) -> list[FrameRow]:
    """One pool of threads takes the pieces, and they share another for their searches."""
    channeliser = Channeliser(rate)
    pieces, side_by_side = cut(len(samples) / rate, channeliser.side)
    stop = Event()
    piece_pool = ThreadPoolExecutor(min(threads, side_by_side))
    search_pool = ThreadPoolExecutor(threads)
    receiver_of = partial(BankReceiver, sync_word=sync_word, cancel=cancel, spread=search_pool.map, stop=stop)
    decode_piece = partial(_decode_piece, _stoppable(samples, stop), rate, channeliser, receiver_of)
    rows: list[FrameRow] = []
    try:
        with progress_bar("Decoding", len(pieces)) as bar:
            for found in piece_pool.map(decode_piece, pieces):
                _merge(rows, found)
                bar.update()
    finally:  # an interrupt does not wait for the threads, since one may be compiling
        stop.set()
        piece_pool.shutdown(wait=False, cancel_futures=True)
        search_pool.shutdown(wait=False, cancel_futures=True)
    return rows


def _stoppable(samples: Samples, stop: Event) -> Samples:
    """The same samples, but reading them ends the thread once `stop` is set."""

    def read(first: int, last: int) -> Array:
        raise_if_stopped(stop)
        return samples[first:last]

    return Samples(len(samples), read, samples.name)


def _decode_piece(
    samples: Samples, rate: float, channeliser: Channeliser, receiver_of: Callable[[Array], BankReceiver], piece: Piece
) -> list[FrameRow]:
    """The frames that one piece answers for."""
    first, last = (int(min(max(time_s * rate, 0), len(samples))) for time_s in piece.read_s)
    peak = peak_of(samples, first, last)
    if peak == 0 or last - first < HEADER_BITS * channeliser.samples_per_bit:
        return []
    bank = channeliser.split(lambda low, high: samples[low:high] / peak, first, last, piece.channels)
    receiver = receiver_of(bank)
    origin_s = first / rate
    frames = receiver.run(until=(piece.own_s[1] - origin_s) / channeliser.bit_s)
    if not frames:
        return []

    middle_obws = SPACING * piece.channels[len(piece.channels) // 2]
    rows = [
        _row_of(frame, snr_db, origin_s, middle_obws, channeliser.bit_s)
        for frame, snr_db in zip(frames, receiver.snrs_db(frames), strict=True)
        if _is_confirmed(frame)
    ]
    return [row for row in rows if piece.owns(row["payload_start_s"], row["offset_hz"])]


def _is_confirmed(frame: Frame) -> bool:
    """Whether more speaks for the frame than one header's CRC, which noise passes now and then."""
    return frame.payload is not None or frame.headers_seen > 1 or frame.clarity.sum() > _LISTED_CLARITY


def _row_of(frame: Frame, snr_db: float, origin_s: float, middle_obws: int, bit_s: float) -> FrameRow:
    """A frame in seconds and hertz, given where its bank starts in time and where it has its middle."""
    return {
        "payload": frame.payload,
        "payload_start_s": origin_s + frame.payload_start * bit_s,
        "payload_bytes": frame.header.payload_bytes,
        "band": frame.layout.rate.band.name,
        "coding_rate": frame.header.coding_rate,
        "headers": MOST_HEADERS - frame.first_hop,
        "sequence_id": frame.header.sequence_id,
        "offset_hz": (middle_obws + frame.track.state[OFFSET]) / bit_s,
        "drift_hz_s": frame.track.state[DRIFT] / bit_s**2,
        "snr_db": snr_db,
    }


def _merge(rows: list[FrameRow], found: list[FrameRow]) -> None:
    """Add a piece's frames to those of the pieces before it, which may have reported the ones at a seam."""
    first_s = min((row["payload_start_s"] for row in found), default=math.inf)
    at_seam = [row for row in rows if row["payload_start_s"] > first_s - BIT_S]
    for row in found:
        twin = next((other for other in at_seam if _same_frame(row, other)), None)
        if twin is None:
            rows.append(row)
        elif twin["payload"] is None:
            twin.update(row)


def _same_frame(one: FrameRow, other: FrameRow) -> bool:
    return (
        one["sequence_id"] == other["sequence_id"]
        and abs(one["payload_start_s"] - other["payload_start_s"]) < BIT_S
        and abs(one["offset_hz"] - other["offset_hz"]) < OBW_HZ / 2
    )
