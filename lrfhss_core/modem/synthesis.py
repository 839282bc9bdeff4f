"""A simulated run as a recording."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from .._support.randomness import Streams
from ..frames import BIT_S, OBW_HZ, Layout
from ..hop_tables import hop_table
from ..plan import Plan, plan_of
from ..radio.transmitter import SYNC_WORD, frame_bits, sendable, sent_offsets
from ..settings import Airtime, Mix, Scenario
from ..sources.replay import check_relative
from ..sources.tables import GivenTable, class_labels, with_own_rates
from .waveform import add_frame, course_of, hop_edges, samples_per_bit, silence

_PAYLOADS, _PHASES, _NOISE = 64, 65, 66  # the purposes of the random streams
_TRUTHS = ["payload_start_s", "band", "coding_rate", "headers", "sequence_id", "total_offset_hz", "total_drift_hz_s"]
_NOISE_BLOCK = 2**18
_MARGIN_S = 0.05  # of noise after the last frame


def synthesize(
    scenario: Scenario | Mix,
    frames: pd.DataFrame,
    *,
    sample_rate_hz: float,
    snr_db: float = 20,
    ocw: int = 0,
    seed: int = 0,
    run: int = 0,
    sync_word: int | bytes = SYNC_WORD,
) -> tuple[Array, pd.DataFrame]:
    """A simulated run as a recording of one OCW, in white noise of power 1 in each OBW.

    Parameters
    ----------
    scenario
        Gives the data rate and the payload's size of each class. Its family must be "driver", since a header can
        name no other sequence. On the Airtime clock, a link's fading and a satellite's drift are as in `hop_table`.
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
    seed, run
        They draw the noise, each hop's phase, and the payloads that are not given. With those that you gave to
        `simulate`, the hops also fade as they did there.
    sync_word
        As for `encode`.

    Returns
    -------
    samples : ndarray
        The recording, from time 0 until just after the last frame.
    sent : DataFrame
        The rows of `frames` on that OCW, with the `payload`, `snr_db` and `start_s` that each was sent with.
        The other new columns are what `decode` should find; its offset and drift are `total_offset_hz` and
        `total_drift_hz_s` here.
    """
    plan, streams, run = plan_of(scenario), Streams(seed), checks.integer("run", run, 0)
    layouts, ocw = _layouts(plan), checks.integer("ocw", ocw, 0, plan.ocws - 1)
    sent = _complete(plan, layouts, checks.instance("frames", frames, pd.DataFrame), snr_db, streams, run)
    channels = _channels(plan, frames if plan.has_link else frames.assign(snr_db=sent["snr_db"]), ocw, seed, run)
    shifts_hz, drifts = _column(sent, "offset_hz") + _column(sent, "doppler_hz"), _column(sent, "drift_hz_s")
    recorded, rows = np.flatnonzero(_column(sent, "ocw") == ocw).tolist(), sent.to_dict("records")
    signals, truths, reach, end = [], [], 0.0, 0.0  # in bits and OBWs
    for row in recorded:
        frame, planned = rows[row], layouts[rows[row]["device_class"]]
        rate, payload, sequence = planned.rate, frame["payload"], frame["sequence"]
        bits, layout = frame_bits(payload, rate, sequence, sync_word), sendable(len(payload), rate)
        device_offset = checks.integer("grid", frame["grid"], 0, rate.band.grids - 1) - rate.band.grids // 2
        offsets, edges = sent_offsets(layout, sequence, device_offset), hop_edges(layout)
        shifts, drift, snr = np.full(len(offsets), shifts_hz[row] / OBW_HZ), drifts[row] * BIT_S**2, frame["snr_db"]
        if (channel := channels.get(row)) is not None:
            if layout != planned:
                allowed = f"{planned.payload_bytes} bytes long under a link or a satellite"
                raise ValueError(checks.refusal("each payload", allowed, payload))
            (shifts, drift), snr = _smooth(channel[:, 0] - offsets, (edges[1:] + edges[:-1]) / 2), channel[:, 1]
        start, lead, offsets = frame["start_s"] / BIT_S, edges[rate.headers], offsets + shifts
        gains = 10 ** (snr / 20) * np.exp(2j * np.pi * streams.uniform(len(offsets), (run, row, _PHASES)))
        signals.append((start, course_of(bits), edges, offsets, drift, gains))
        reach, end = max(reach, np.abs(offsets + drift * edges[1:]).max()), max(end, start + edges[-1])
        offset_hz = (shifts[rate.headers] - device_offset + drift * lead) * OBW_HZ
        named = rate.band.name, rate.coding_rate, rate.headers, int(sequence)
        truths.append(((start + lead) * BIT_S, *named, offset_hz, drift / BIT_S**2))

    per_bit = samples_per_bit(sample_rate_hz, reach)
    samples = _noise(math.ceil((end + _MARGIN_S / BIT_S) * per_bit), per_bit, streams, run)
    for signal in signals:
        add_frame(samples, per_bit, *signal)
    table = pd.DataFrame(truths, columns=_TRUTHS)
    return samples, sent.iloc[recorded].assign(**{name: table[name].to_numpy() for name in _TRUTHS})


def _channels(plan: Plan, frames: pd.DataFrame, ocw: int, seed: int, run: int) -> dict[int, Array]:
    """For each frame that passes through a channel: each hop's frequency above the OCW's centre, and its SNR."""
    if frames.empty or not (isinstance(plan.clock, Airtime) and (plan.has_link or plan.satellite)):
        return {}
    hops = hop_table(plan.scenario, frames.assign(ocw=_column(frames, "ocw")), seed=seed, run=run)
    frequencies = (hops["offset_hz"] - ocw * plan.classes[0].ocw_spacing_hz) / OBW_HZ
    firsts = np.flatnonzero(np.diff(hops["frame"])) + 1
    return dict(enumerate(np.split(np.column_stack([frequencies, hops["snr_db"]]), firsts)))


def _smooth(shifts: Array, times: Array) -> tuple[Array, float]:
    """Shifts that were rounded, as a steady drift and what each hop has besides."""
    drift = np.polyfit(times, shifts, 1)[0]
    return np.polyval(np.polyfit(times, shifts, min(2, len(times) - 1)), times) - drift * times, drift


def _noise(count: int, variance: float, streams: Streams, run: int) -> Array:
    samples = silence(count)
    for block, first in enumerate(range(0, count, _NOISE_BLOCK)):
        part = samples[first : first + _NOISE_BLOCK]
        size, angle = streams.uniform(2 * len(part), (run, block, _NOISE)).reshape(-1, 2).T
        size, angle = np.sqrt(-variance * np.log1p(-size)), (2 * np.pi * angle).astype(np.float32)
        part.real, part.imag = size * np.cos(angle), size * np.sin(angle)
    return samples


def _layouts(plan: Plan) -> dict[str, Layout]:
    for part in plan.classes:
        if part.settings.edit_hops or (part.settings.link and part.settings.link.interference):
            raise ValueError(
                "a recording holds the radio's own frames in white noise, without edit_hops or interference"
            )
        if not isinstance(part.settings.family, str) or part.family.name != "driver":
            raise ValueError(
                f"a recording needs the family 'driver', not {part.family.name!r}: "
                "a header names one of the driver's sequences, so no receiver could follow another"
            )
    return {name: part.layout for name, part in zip(plan.names, plan.classes, strict=True)}


def _complete(
    plan: Plan, layouts: dict[str, Layout], frames: pd.DataFrame, snr_db: float, streams: Streams, run: int
) -> pd.DataFrame:
    """The table with the columns that may be left out."""
    for name in ("start_s" if "start_s" in frames else "start", "sequence", "grid"):
        if name not in frames:
            raise ValueError(f"frames must have the column {name!r}, but has only {list(frames.columns)}")
    if plan.has_link and "snr_db" not in frames:
        raise ValueError("under a link, frames must have the column 'snr_db', which simulate gives them")
    added: dict[str, Any] = {}
    if len(layouts) == 1:
        added["device_class"] = next(iter(layouts))
    elif "device_class" not in frames or not frames["device_class"].isin(layouts).all():
        raise ValueError(f"under a Mix, each of the frames needs a device_class out of {list(layouts)}")
    tick_s = plan.clock.tick_s
    added["start_s"] = _column(frames, "start_s") if "start_s" in frames else _column(frames, "start") * tick_s
    checks.number("the earliest start_s", added["start_s"].min(initial=0), 0, math.inf)
    snr_db, power_db = checks.number("snr_db", snr_db, -200, 200), _column(frames, "power_db")
    if "snr_db" not in frames:
        check_relative(power_db)
    table = GivenTable("frames", frames.assign(**added))
    if with_own_rates(plan, table, class_labels(plan, table))[0].has_own_rates:
        raise ValueError("frames has sizes or rates other than the scenario's; give a Mix with a class for each kind")
    added["snr_db"] = _column(frames, "snr_db") if "snr_db" in frames else snr_db + power_db
    checks.number("the highest snr_db of the frames", added["snr_db"].max(initial=0), -math.inf, 300)
    frames = frames.assign(**added)
    if "payload" not in frames:
        words = streams.words(32 * len(frames), (run, 0, _PAYLOADS)).astype("<u8").reshape(-1, 32)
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
