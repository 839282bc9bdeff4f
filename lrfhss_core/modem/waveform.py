"""Frames as samples: one alone, or all those of a simulated run with noise."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.compiling import kernel
from .._support.randomness import Streams
from ..network.settings.plan import Plan, plan_of
from ..network.settings.scenario import Mix, Scenario
from ..radio.frame import BIT_S, Layout
from ..radio.rates import OBW_HZ, DataRate
from ..radio.transmitter import SYNC_WORD, frame_bits, sendable, sent_offsets
from .channels import turn
from .gmsk import course_of, phase_at

_PAYLOADS, _PHASES, _NOISE = 64, 65, 66  # the purposes of the random streams
_STRAIGHT_PIECES = 16  # of the phase, in each bit
_NOISE_BLOCK = 2**18
_MARGIN_S = 0.05  # of noise after the last frame


def modulate(
    payload: bytes,
    data_rate: DataRate | str,
    sequence_id: int,
    *,
    sample_rate_hz: float,
    device_offset: int = 0,
    sync_word: int | bytes = SYNC_WORD,
) -> Array:
    """One frame as complex samples, centred on its OCW.

    The bits of `encode` are sent as GMSK, with a bandwidth-time product of 1, on the hops of `hop_plan`.

    Parameters
    ----------
    payload, data_rate, sequence_id, sync_word
        As for `encode`.
    sample_rate_hz
        Any rate that holds all of the frame's hops.
    device_offset
        Picks the grid, as for `hop_plan`.

    Returns
    -------
    ndarray
        Samples of amplitude 1, from the frame's first bit to its last.
    """
    bits = frame_bits(payload, data_rate, sequence_id, sync_word)
    layout = sendable(len(bytes(payload)), data_rate)
    offsets = sent_offsets(layout, sequence_id, device_offset)
    per_bit = _samples_per_bit(sample_rate_hz, np.abs(offsets).max())
    samples = _silence(round(len(bits) * per_bit))
    _add_frame(samples, per_bit, 0.0, course_of(bits), _edges(layout), offsets, 0.0, np.ones(len(offsets), complex))
    return samples


def synthesize(
    scenario: Scenario | Mix,
    frames: pd.DataFrame,
    *,
    sample_rate_hz: float,
    snr_db: float = 20,
    ocw: int = 0,
    seed: int = 0,
    sync_word: int | bytes = SYNC_WORD,
) -> tuple[Array, pd.DataFrame]:
    """A simulated run as a recording of one OCW, in white noise of power 1 in each OBW.

    Parameters
    ----------
    scenario
        Gives the data rate and the payload's size of each class. Its family must be "driver", since a header can
        name no other sequence.
    frames
        A table such as `simulate` gives, with `start_s` or `start`, `sequence` and `grid`. It may also have `ocw`,
        `device_class`, `payload` (bytes), `snr_db`, `drift_hz_s`, and `offset_hz` and `doppler_hz`, which hold at
        the frame's start and are added. Grid `g` is sent with the device offset `g - grids / 2`.
    sample_rate_hz
        Any rate that holds all the hops.
    snr_db
        The SNR in one OBW of frames that have none of their own. Their `power_db`, if any, is added to it.
    ocw
        The OCW that is recorded.
    seed
        Draws the noise, each hop's phase, and the payloads that are not given.
    sync_word
        As for `encode`.

    Returns
    -------
    samples : ndarray
        The recording, from time 0 until just after the last frame.
    sent : DataFrame
        The rows of `frames` on that OCW, with the `payload`, `snr_db` and `start_s` that each was sent with.
    """
    plan, streams = plan_of(scenario), Streams(seed)
    layouts = _layouts(plan)
    sent = _complete(plan, layouts, checks.instance("frames", frames, pd.DataFrame), snr_db, streams)
    sent = sent[_column(sent, "ocw") == checks.integer("ocw", ocw, 0, plan.ocws - 1)]
    starts, drifts = sent["start_s"].to_numpy() / BIT_S, _column(sent, "drift_hz_s") * BIT_S**2
    shifts = (_column(sent, "offset_hz") + _column(sent, "doppler_hz")) / OBW_HZ
    planned, reach, end = [], 0.0, 0.0
    for row, (label, payload, sequence, grid) in enumerate(
        sent[["device_class", "payload", "sequence", "grid"]].values
    ):
        rate = layouts[label].rate
        bits, layout = frame_bits(payload, rate, sequence, sync_word), sendable(len(payload), rate)
        device_offset = checks.integer("grid", grid, 0, rate.band.grids - 1) - rate.band.grids // 2
        offsets, edges = sent_offsets(layout, sequence, device_offset) + shifts[row], _edges(layout)
        gains = 10 ** (sent["snr_db"].iat[row] / 20) * np.exp(
            2j * np.pi * streams.uniform(len(offsets), (0, row, _PHASES))
        )
        planned.append((starts[row], course_of(bits), edges, offsets, drifts[row], gains))
        reach, end = max(reach, np.abs(offsets + drifts[row] * edges[1:]).max()), max(end, starts[row] + len(bits))
    per_bit = _samples_per_bit(sample_rate_hz, reach)
    samples = _silence(math.ceil((end + _MARGIN_S / BIT_S) * per_bit))
    for block, first in enumerate(range(0, len(samples), _NOISE_BLOCK)):
        part = samples[first : first + _NOISE_BLOCK]
        size, angle = streams.uniform(2 * len(part), (0, block, _NOISE)).reshape(-1, 2).T
        size, angle = np.sqrt(-per_bit * np.log1p(-size)), (2 * np.pi * angle).astype(np.float32)
        part.real, part.imag = size * np.cos(angle), size * np.sin(angle)
    for frame in planned:
        _add_frame(samples, per_bit, *frame)
    return samples, sent


def _layouts(plan: Plan) -> dict[str, Layout]:
    for part in plan.classes:
        if not isinstance(part.settings.family, str) or part.family.name != "driver":
            raise ValueError(
                f"a recording needs the family 'driver', not {part.family.name!r}: "
                "a header names one of the driver's sequences, so no receiver could follow another"
            )
    return {name: part.layout for name, part in zip(plan.names, plan.classes, strict=True)}


def _complete(
    plan: Plan, layouts: dict[str, Layout], frames: pd.DataFrame, snr_db: float, streams: Streams
) -> pd.DataFrame:
    """The table with the columns that may be left out."""
    for name in ("start_s" if "start_s" in frames else "start", "sequence", "grid"):
        if name not in frames:
            raise ValueError(f"frames must have the column {name!r}, but has only {list(frames.columns)}")
    added: dict[str, Any] = {}
    if len(layouts) == 1:
        added["device_class"] = next(iter(layouts))
    elif "device_class" not in frames or not frames["device_class"].isin(layouts).all():
        raise ValueError(f"under a Mix, each of the frames needs a device_class out of {list(layouts)}")
    tick_s = plan.clock.tick_s
    added["start_s"] = _column(frames, "start_s") if "start_s" in frames else _column(frames, "start") * tick_s
    checks.number("the earliest start_s", added["start_s"].min(initial=0), 0, math.inf)
    base = checks.number("snr_db", snr_db, -200, 200) + _column(frames, "power_db")
    added["snr_db"] = _column(frames, "snr_db") if "snr_db" in frames else base
    frames = frames.assign(**added)
    if "payload" not in frames:
        words = streams.words(32 * len(frames), (0, 0, _PAYLOADS)).astype("<u8").reshape(-1, 32)
        sizes = [layouts[label].payload_bytes for label in frames["device_class"]]
        frames["payload"] = [own.tobytes()[:size] for own, size in zip(words, sizes, strict=True)]
    return frames


def _column(frames: pd.DataFrame, name: str) -> Array:
    """A column of finite numbers, which are 0 if the table lacks it."""
    if name not in frames:
        return np.zeros(len(frames))
    values = pd.to_numeric(frames[name], errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise ValueError(checks.refusal(f"each {name}", "a finite number", frames[name][~np.isfinite(values)].iloc[0]))
    return values


def _samples_per_bit(sample_rate_hz: float, reach: float) -> float:
    """Check that the rate holds a hop this many OBWs from the centre."""
    rate, least = checks.number("sample_rate_hz", sample_rate_hz, 1, 1e9), (2 * reach + 1) * OBW_HZ
    if rate < least:
        raise ValueError(checks.refusal("sample_rate_hz", f"at least {math.ceil(least):,} to hold every hop", rate))
    return rate * BIT_S


def _silence(count: int) -> Array:
    checks.fits_in_memory(f"a recording of {count:,} samples", 8 * count, "take a shorter run or a lower sample rate")
    return np.zeros(count, np.complex64)


def _edges(layout: Layout) -> Array:
    return np.cumsum([0, *layout.hop_bits])


@kernel(fastmath=True)
def _add_frame(
    samples: Array,
    per_bit: float,
    start: float,
    course: Array,
    edges: Array,
    offsets: Array,
    drift: float,
    gains: Array,
) -> None:
    """Add a frame that starts at this time, in bits. Its phase runs straight over short pieces, which saves sines."""
    piece = max(1, int(per_bit / _STRAIGHT_PIECES))
    for hop in range(len(offsets)):
        last = min(round((start + edges[hop + 1]) * per_bit), len(samples))
        for first in range(round((start + edges[hop]) * per_bit), last, piece):
            now, then = first / per_bit - start, (first + piece) / per_bit - start
            phase = phase_at(course, now) + (offsets[hop] + drift * now / 2) * now
            change = phase_at(course, then) + (offsets[hop] + drift * then / 2) * then - phase
            value, step = gains[hop] * turn(phase), turn(change / piece)
            for sample in range(first, min(first + piece, last)):
                samples[sample] += value
                value *= step
