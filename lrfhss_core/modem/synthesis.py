"""A simulated run as a recording."""

import math
from typing import Any, NamedTuple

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
from .waveform import Transmission, add_frame, course_of, hop_edges, samples_per_bit, silence

_PAYLOADS, _PHASES, _NOISE = 64, 65, 66  # the purposes of the random streams
_PAYLOAD_WORDS = 32  # of 64 bits, which are drawn for each frame
_NOISE_BLOCK = 2**18  # samples
_MARGIN_S = 0.05  # of noise after the last frame


class _Propagation(NamedTuple):
    """What the way to the gateway makes of each hop of one frame."""

    frequencies: Array  # in OBWs above the OCW's centre
    snrs_db: Array


class _Truth(NamedTuple):
    """What `decode` should find of one frame. The fields become columns."""

    payload_start_s: float
    band: str
    coding_rate: str
    headers: int
    sequence_id: int
    total_offset_hz: float
    total_drift_hz_s: float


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
    """Turn a simulated run into a recording of one OCW, in white noise of power 1 in each OBW.

    Parameters
    ----------
    scenario
        It gives the data rate and the payload's size of each class. Its family must be "driver", since a header can
        name no other sequence. On the Airtime clock, a link's fading and a satellite's drift are as in `hop_table`.
    frames
        A table such as `simulate` gives, with `start_s` or `start`, `sequence` and `grid`. It may also have `ocw`,
        `device_class`, `payload` (bytes), `snr_db`, `drift_hz_s`, and `offset_hz` and `doppler_hz`, which hold at
        the frame's start and are added. Grid `g` is sent with the device offset `g - grids / 2`. Without `payload`,
        each frame gets random bytes of its own, even if it is a copy of another's message.
    sample_rate_hz
        The samples a second. Any rate will do that holds all the hops.
    snr_db
        The SNR in one OBW of frames that have none of their own. Their `power_db`, if any, is added to it.
    ocw
        The OCW that is recorded.
    seed, run
        They draw the noise, each hop's phase, and the payloads that are not given. With those that you gave to
        `simulate`, the hops also fade as they did there.
    sync_word
        The 32 bits that mark a header, as a number or as four bytes. The default is LoRaWAN's.

    Returns
    -------
    samples : numpy.ndarray
        The recording, from time 0 until just after the last frame.
    sent : DataFrame
        The rows of `frames` on that OCW, with the `payload`, `snr_db` and `start_s` that each was sent with.
        The other new columns are what `decode` should find. Its offset and its drift are called `total_offset_hz`
        and `total_drift_hz_s` here.

    Raises
    ------
    ValueError
        If the scenario has another family, `edit_hops` or interference, if `frames` lacks a column, or if the sample
        rate is too low for a hop.

    See Also
    --------
    modulate : One frame without noise.
    decode : The way back.
    """
    plan = plan_of(scenario)
    streams = Streams(seed)
    run = checks.integer("run", run, 0)
    layouts = _layouts(plan)
    ocw = checks.integer("ocw", ocw, 0, plan.ocws - 1)
    checks.instance("frames", frames, pd.DataFrame)
    sent = _completed(plan, layouts, frames, snr_db)
    if "payload" not in sent:
        sent["payload"] = _random_payloads(layouts, sent["device_class"], streams, run)
    with_snrs = frames if plan.has_link else frames.assign(snr_db=sent["snr_db"])
    propagations = _propagations(plan, with_snrs, ocw, seed, run)

    shifts_hz = _column(sent, "offset_hz") + _column(sent, "doppler_hz")
    rows = sent.assign(shift_hz=shifts_hz, drift_hz_s=_column(sent, "drift_hz_s")).to_dict("records")
    recorded = np.flatnonzero(_column(sent, "ocw") == ocw).tolist()
    transmissions = []
    truths = []
    for place in recorded:
        row = rows[place]
        transmission, truth = _transmit(row, layouts[row["device_class"]], propagations.get(place), sync_word)
        cycles = streams.uniform(len(transmission.gains), (run, place, _PHASES))
        transmissions.append(transmission._replace(gains=transmission.gains * np.exp(2j * np.pi * cycles)))
        truths.append(truth)

    samples = _record(transmissions, sample_rate_hz, streams, run)
    table = pd.DataFrame(truths, columns=list(_Truth._fields))
    return samples, sent.iloc[recorded].assign(**{name: table[name].to_numpy() for name in _Truth._fields})


def _transmit(
    row: dict[Any, Any], planned: Layout, propagation: _Propagation | None, sync_word: int | bytes
) -> tuple[Transmission, _Truth]:
    """One row of the table as a signal whose hops have no phases yet, and what a receiver should make of it."""
    rate = planned.rate
    bits = frame_bits(row["payload"], rate, row["sequence"], sync_word)
    layout = sendable(len(row["payload"]), rate)
    grid = checks.integer("grid", row["grid"], 0, rate.band.grids - 1)
    device_offset = grid - rate.band.grids // 2
    offsets = sent_offsets(layout, row["sequence"], device_offset)
    edges = hop_edges(layout)

    if propagation is None:
        shifts = np.full(len(offsets), row["shift_hz"] / OBW_HZ)
        drift = row["drift_hz_s"] * BIT_S**2
        amplitudes = np.full(len(offsets), 10 ** (row["snr_db"] / 20))
    elif layout == planned:
        middles = (edges[1:] + edges[:-1]) / 2
        shifts, drift = _smoothed(propagation.frequencies - offsets, middles)
        amplitudes = 10 ** (propagation.snrs_db / 20)
    else:
        allowed = f"{planned.payload_bytes} bytes long under a link or a satellite"
        raise ValueError(checks.refusal("each payload", allowed, row["payload"]))

    start = row["start_s"] / BIT_S
    header_bits = edges[rate.headers]
    truth = _Truth(
        payload_start_s=(start + header_bits) * BIT_S,
        band=rate.band.name,
        coding_rate=rate.coding_rate,
        headers=rate.headers,
        sequence_id=int(row["sequence"]),
        total_offset_hz=(shifts[rate.headers] - device_offset + drift * header_bits) * OBW_HZ,
        total_drift_hz_s=drift / BIT_S**2,
    )
    return Transmission(start, course_of(bits), edges, offsets + shifts, drift, amplitudes), truth


def _record(transmissions: list[Transmission], sample_rate_hz: float, streams: Streams, run: int) -> Array:
    """The frames added to noise."""
    reach = max((np.abs(each.offsets + each.drift * each.edges[1:]).max() for each in transmissions), default=0.0)
    end = max((each.start + each.edges[-1] for each in transmissions), default=0.0)
    per_bit = samples_per_bit(sample_rate_hz, reach)
    count = math.ceil((end + _MARGIN_S / BIT_S) * per_bit)
    samples = _noise(count, per_bit, streams, run)  # the band is `per_bit` OBWs wide
    for transmission in transmissions:
        add_frame(samples, per_bit, transmission)
    return samples


def _propagations(plan: Plan, frames: pd.DataFrame, ocw: int, seed: int, run: int) -> dict[int, _Propagation]:
    """By each frame's place in the table, what the scenario's link or satellite does to its hops, if it has either."""
    changes_hops = isinstance(plan.clock, Airtime) and (plan.has_link or plan.satellite)
    if frames.empty or not changes_hops:
        return {}
    hops = hop_table(plan.scenario, frames.assign(ocw=_column(frames, "ocw")), seed=seed, run=run)
    centre_hz = ocw * plan.classes[0].ocw_spacing_hz
    frequencies = (hops["offset_hz"].to_numpy(float) - centre_hz) / OBW_HZ
    snrs_db = hops["snr_db"].to_numpy(float)
    firsts = np.flatnonzero(np.diff(hops["frame"])) + 1
    by_frame = map(_Propagation, np.split(frequencies, firsts), np.split(snrs_db, firsts))
    return dict(enumerate(by_frame))


def _smoothed(shifts: Array, times: Array) -> tuple[Array, float]:
    """Shifts that the simulator has rounded, as what each hop has besides a steady drift, and that drift."""
    drift = np.polyfit(times, shifts, 1)[0]
    parabola = np.polyfit(times, shifts, min(2, len(times) - 1))
    return np.polyval(parabola, times) - drift * times, drift


def _noise(count: int, variance: float, streams: Streams, run: int) -> Array:
    """Complex Gaussian noise, by the method of Box and Muller."""
    samples = silence(count)
    for block, first in enumerate(range(0, count, _NOISE_BLOCK)):
        part = samples[first : first + _NOISE_BLOCK]
        uniforms = streams.uniform(2 * len(part), (run, block, _NOISE))
        sizes = np.sqrt(-variance * np.log1p(-uniforms[0::2]))
        angles = (2 * np.pi * uniforms[1::2]).astype(np.float32)
        part.real = sizes * np.cos(angles)
        part.imag = sizes * np.sin(angles)
    return samples


def _layouts(plan: Plan) -> dict[str, Layout]:
    """The layout of each class, by its name. A class that no radio could send is refused."""
    for part in plan.classes:
        has_interference = part.settings.link and part.settings.link.interference
        if part.settings.edit_hops or has_interference:
            raise ValueError(
                "a recording holds the radio's own frames in white noise, without edit_hops or interference"
            )
        if not isinstance(part.settings.family, str) or part.family.name != "driver":
            raise ValueError(
                f"a recording needs the family 'driver', not {part.family.name!r}: "
                "a header names one of the driver's sequences, so no receiver could follow another"
            )
    return {name: part.layout for name, part in zip(plan.names, plan.classes, strict=True)}


def _completed(plan: Plan, layouts: dict[str, Layout], frames: pd.DataFrame, snr_db: float) -> pd.DataFrame:
    """A checked copy of the table, with `device_class`, `start_s` and `snr_db`."""
    time_column = "start_s" if "start_s" in frames else "start"
    for name in (time_column, "sequence", "grid"):
        if name not in frames:
            raise ValueError(f"frames must have the column {name!r}, but has only {list(frames.columns)}")
    if plan.has_link and "snr_db" not in frames:
        raise ValueError("under a link, frames must have the column 'snr_db', which simulate gives them")

    if len(layouts) == 1:
        frames = frames.assign(device_class=plan.names[0])
    elif "device_class" not in frames or not frames["device_class"].isin(layouts).all():
        raise ValueError(f"under a Mix, each of the frames needs a device_class out of {list(layouts)}")
    frames = frames.assign(start_s=_starts_s(frames, plan.clock.tick_s), snr_db=_snrs_db(frames, snr_db))

    table = GivenTable("frames", frames)
    own_plan, _ = with_own_rates(plan, table, class_labels(plan, table))
    if own_plan.has_own_rates:
        raise ValueError("frames has sizes or rates other than the scenario's; give a Mix with a class for each kind")
    return frames


def _starts_s(frames: pd.DataFrame, tick_s: float) -> Array:
    starts_s = _column(frames, "start_s") if "start_s" in frames else _column(frames, "start") * tick_s
    checks.number("the earliest start_s", starts_s.min(initial=0), 0, math.inf)
    return starts_s


def _snrs_db(frames: pd.DataFrame, default_db: float) -> Array:
    """Each frame's own SNR, or else the default plus its relative power."""
    default_db = checks.number("snr_db", default_db, -200, 200)
    powers_db = _column(frames, "power_db")
    if "snr_db" in frames:
        snrs_db = _column(frames, "snr_db")
    else:
        check_relative(powers_db)
        snrs_db = default_db + powers_db
    checks.number("the highest snr_db of the frames", snrs_db.max(initial=0), -math.inf, 300)
    return snrs_db


def _random_payloads(layouts: dict[str, Layout], classes: "pd.Series[str]", streams: Streams, run: int) -> list[bytes]:
    words = streams.words(_PAYLOAD_WORDS * len(classes), (run, 0, _PAYLOADS))
    by_frame = words.astype("<u8").reshape(-1, _PAYLOAD_WORDS)
    return [own.tobytes()[: layouts[name].payload_bytes] for own, name in zip(by_frame, classes, strict=True)]


def _column(frames: pd.DataFrame, name: str) -> Array:
    """A column of finite numbers, which are 0 if the table lacks it."""
    if name not in frames:
        return np.zeros(len(frames))
    values = pd.to_numeric(frames[name], errors="coerce").to_numpy(float, na_value=np.nan)
    is_bad = ~np.isfinite(values)
    if is_bad.any():
        raise ValueError(checks.refusal(f"each {name}", "a finite number", frames[name][is_bad].iloc[0]))
    return values
