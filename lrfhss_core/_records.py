"""A plan and a gateway as the arrays and numbers that kernels take, and the gateway's rules in that form."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._support.checks import Array
from ._support.compiling import inline, record
from .frames import CODING_RATES
from .gateway import COLLIDED, HEADER_DROPPED, HEADERLESS, PACKET
from .plan import Plan
from .settings import DECODERS, Gateway

COUNT, ERASE_FRAGMENTS, ERASE_BITS, SOFT = range(len(DECODERS))
_TIE = 1 + 1e-9  # a hop that is exactly `capture_db` stronger survives, however the powers round

# Traffic is an array of frames in order of start. `row` is a frame's place in its table, which settles ties.
_SENT = {"start": "i8", "run": "u4", "row": "u4", "sequence": "i4", "device_class": "u2", "ocw": "i2", "grid": "i2"}
# `device` is -1 where frames do not know their device. The last line is in use where frames have an SNR.
FRAME = record(
    **_SENT, message="u4", device="i8", elevation_deg="f8", power_db="f8", doppler_hz="f8",
    snr_db="f4", offset_hz="f4", drift_hz_s="f4", fading_key="u4",
)  # fmt: skip
# All that the paper's frames need, which speeds them up. The spare field keeps numba from taking a FRAME for one.
BARE_FRAME = record(**_SENT, spare="u1")
NO_FRAMES = np.zeros(0, FRAME)
# What a gateway made of a frame. `held` is for how many ticks it had a demodulator.
RECEPTION = record(run="u4", held="i4", device_class="u2", outcome="u1", headers_received="i1", clean_fragments="i1")
# A class of device. Its sequences are `sequences` rows of `Network.obws`, from `first_row` on.
CLASS = record(
    headers="i8", fragments="i8", hops="i8", need="i8", coded_bits="i8", header_ticks="i8", ticks="i8",
    first_row="i8", sequences="i8", grids="i8", ocws="i8", origin="i8", coding_rate="i8", payload_bytes="i8",
)  # fmt: skip

Traffic = Callable[[], Iterator[Array]]  # each call gives the same blocks of frames, in order of start
Received = Iterator[tuple[int, Array]]  # a gateway's number, and its receptions of the next frames


class Network(NamedTuple):
    classes: Array
    edges: Array  # by class: the tick of the frame at which each hop starts, then the frame's length
    obws: Array  # by sequence and hop, on the lowest grid
    ocws: int
    ocw_width: int  # in OBWs, with the margins
    margin: int  # the OBWs on each side of an OCW to which a shift in frequency can move a hop
    longest_frame: int


class Rules(NamedTuple):
    demodulators: int  # 0 if unlimited
    early_decode: bool
    early_drop: bool
    header_drop: bool
    tolerance: int  # the ticks of a header that may be hit
    published: bool
    decoder: int
    on_header: bool  # whether a frame asks for a demodulator only after its headers
    sic_window: float  # negative if nothing is cancelled
    max_interference_ratio: float  # the largest ratio of interference to signal that a hop survives; 0 without capture


def network_of(plan: Plan) -> Network:
    count, most_hops = len(plan.classes), max(len(part.hop_ticks) for part in plan.classes)
    classes, edges = np.zeros(count, CLASS), np.zeros((count, most_hops + 1), np.int64)
    obws, row = np.zeros((sum(len(part.family.hops) for part in plan.classes), most_hops), np.int16), 0
    for label, part in enumerate(plan.classes):
        layout, hops, size = part.layout, len(part.hop_ticks), len(part.family.hops)
        edges[label, 1 : hops + 1] = np.cumsum(part.hop_ticks)
        classes[label] = (
            layout.rate.headers, layout.fragments, hops, layout.need, layout.coded_bits,
            edges[label, layout.rate.headers],
            edges[label, hops], row, size, part.grids, part.ocws, plan.origins[label],
            CODING_RATES.index(layout.rate.coding_rate), layout.payload_bytes,
        )  # fmt: skip
        obws[row : row + size, :hops] = part.family.obws[:, :hops]
        row += size
    return Network(classes, edges, obws, plan.ocws, plan.band.obws, 0, plan.longest_frame)


def rules_of(gateway: Gateway, plan: Plan) -> Rules:
    return Rules(
        demodulators=gateway.demodulators or 0,
        early_decode=gateway.early_decode,
        early_drop=gateway.early_drop,
        header_drop=gateway.header_drop or gateway.allocate == "header",
        tolerance=gateway.header_tolerance * plan.clock.granularity // 6,
        published=gateway.rules == "published",
        decoder=DECODERS.index(gateway.decoder),
        on_header=gateway.allocate == "header",
        sic_window=-1.0 if gateway.sic_window is None else gateway.sic_window,
        max_interference_ratio=0.0 if gateway.capture_db is None else _TIE / 10 ** (gateway.capture_db / 10),
    )


@inline
def release(
    rules: Rules, ticks: int, has_header: bool, header_after: int, decode_after: int, drop_after: int
) -> tuple[int, int]:
    """The rules of `gateway.serve`: when a frame gives its demodulator back, and its outcome.

    Times count from the frame's start. A payload that is never decodable, or never hopeless, has 0 for that time.
    """
    drops = rules.early_drop & (drop_after > 0)
    if rules.header_drop & (not has_header) & (not (drops & (drop_after < header_after))):
        return header_after + rules.published, HEADER_DROPPED
    decoded = PACKET if has_header else HEADERLESS
    if rules.early_decode & (decode_after > 0):
        return max(decode_after, header_after), decoded
    if drops:
        return drop_after, COLLIDED
    return ticks, decoded if (decode_after > 0) & (drop_after == 0) else COLLIDED


def as_records(frames: pd.DataFrame) -> Array:
    """A table of frames as `FRAME` records, in the table's order."""
    records = np.zeros(len(frames), FRAME)
    for name in frames:  # a column whose name starts with "_" is one that the user is not shown
        if str(name).lstrip("_") in (FRAME.names or ()):
            records[str(name).lstrip("_")] = frames[name]
    records["row"] = np.arange(len(frames))
    return records


def joined(parts: Sequence[Array]) -> Array:
    """Arrays of one kind of record, end to end. As bytes they are copied many times faster than field by field."""
    return np.concatenate([np.ascontiguousarray(part).view(np.uint8) for part in parts]).view(parts[0].dtype)
