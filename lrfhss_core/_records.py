"""A plan and a gateway as the arrays and numbers that kernels take, and the gateway's rules in that form.

A kernel cannot read a table or a dataclass. It takes a `Network` in place of a plan, `Rules` in place of a gateway,
and arrays of records in place of tables. A field's type is in NumPy's letters: "i8" is an integer of 8 bytes.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._support.checks import Array
from ._support.compiling import inline, record
from .frames import CODING_RATES, FRAGMENT_SLOTS
from .gateway import COLLIDED, HEADER_DROPPED, HEADERLESS, PACKET
from .plan import Plan
from .settings import DECODERS, DeviceClass, Gateway

COUNT, ERASE_FRAGMENTS, ERASE_BITS, SOFT = range(len(DECODERS))
_TIE = 1 + 1e-9  # a hop that is exactly `capture_db` stronger survives, however the powers round

# What every frame has. Traffic is an array of frames in order of start.
_SENT = {
    "start": "i8",
    "run": "u4",
    "row": "u4",  # the frame's place in its table, which settles ties
    "sequence": "i4",
    "device_class": "u2",
    "ocw": "i2",
    "grid": "i2",
}
FRAME = record(
    **_SENT,
    message="u4",
    device="i8",  # -1 where frames do not know their device
    elevation_deg="f8",
    power_db="f8",
    doppler_hz="f8",
    snr_db="f4",  # this and the rest are in use where frames have an SNR
    offset_hz="f4",
    drift_hz_s="f4",
    fading_key="u4",
)
# All that the paper's frames need, which speeds them up. The spare field keeps numba from taking a FRAME for one.
BARE_FRAME = record(**_SENT, spare="u1")
NO_FRAMES = np.zeros(0, FRAME)

# What a gateway made of a frame.
RECEPTION = record(
    run="u4",
    held="i4",  # for how many ticks it had a demodulator
    device_class="u2",
    outcome="u1",
    headers_received="i1",
    clean_fragments="i1",
)

# A class of device. Kernels call its record `kind`, and its place among the classes its `label`.
CLASS = record(
    headers="i8",
    fragments="i8",
    hops="i8",
    need="i8",  # the clean fragments that decode a payload
    coded_bits="i8",
    header_ticks="i8",  # of all its headers together
    ticks="i8",  # of a whole frame
    first_row="i8",  # the row of `Network.obws` at which its sequences begin
    sequences="i8",
    grids="i8",
    ocws="i8",
    origin="i8",  # its place in `Plan.names`
    coding_rate="i8",  # a place in `CODING_RATES`
    payload_bytes="i8",
)

Traffic = Callable[[], Iterator[Array]]  # each call gives the same blocks of frames, in order of start
Received = Iterator[tuple[int, Array]]  # a gateway's number, and its receptions of the next frames


class Network(NamedTuple):
    """A plan as kernels see it."""

    classes: Array  # `CLASS` records
    edges: Array  # by class: the tick of the frame at which each hop starts, then the frame's length
    obws: Array  # by sequence and hop, on the lowest grid
    ocws: int
    ocw_width: int  # in OBWs, with the margins
    margin: int  # the OBWs on each side of an OCW to which a shift in frequency can move a hop
    longest_frame: int  # in ticks


class Rules(NamedTuple):
    """A gateway as kernels see it."""

    demodulators: int  # 0 if unlimited
    early_decode: bool
    early_drop: bool
    header_drop: bool
    tolerance: int  # the ticks of a header that may be hit
    published: bool  # whether the early rules are the published ones, and not the causal ones
    decoder: int  # COUNT, ERASE_FRAGMENTS, ERASE_BITS or SOFT
    on_header: bool  # whether a frame asks for a demodulator only after its headers
    sic_window: float  # negative if nothing is cancelled
    max_interference_ratio: float  # the largest ratio of interference to signal that a hop survives; 0 without capture


def network_of(plan: Plan) -> Network:
    """A plan's classes of device as arrays. The rows of a class with fewer hops than another end in zeros."""
    most_hops = max(len(part.hop_ticks) for part in plan.classes)
    all_sequences = sum(len(part.family.hops) for part in plan.classes)
    classes = np.zeros(len(plan.classes), CLASS)
    edges = np.zeros((len(plan.classes), most_hops + 1), np.int64)
    obws = np.zeros((all_sequences, most_hops), np.int16)

    first_row = 0
    for label, part in enumerate(plan.classes):
        hops = len(part.hop_ticks)
        end_row = first_row + len(part.family.hops)
        classes[label] = _class_record(part, first_row, plan.origins[label])
        edges[label, 1 : hops + 1] = np.cumsum(part.hop_ticks)
        obws[first_row:end_row, :hops] = part.family.obws[:, :hops]
        first_row = end_row
    return Network(classes, edges, obws, plan.ocws, plan.band.obws, margin=0, longest_frame=plan.longest_frame)


def _class_record(part: DeviceClass, first_row: int, origin: int) -> Array:
    layout = part.layout
    kind = np.zeros((), CLASS)
    kind["headers"] = layout.rate.headers
    kind["fragments"] = layout.fragments
    kind["hops"] = len(part.hop_ticks)
    kind["need"] = layout.need
    kind["coded_bits"] = layout.coded_bits
    kind["header_ticks"] = sum(part.hop_ticks[: layout.rate.headers])
    kind["ticks"] = sum(part.hop_ticks)
    kind["first_row"] = first_row
    kind["sequences"] = len(part.family.hops)
    kind["grids"] = part.grids
    kind["ocws"] = part.ocws
    kind["origin"] = origin
    kind["coding_rate"] = CODING_RATES.index(layout.rate.coding_rate)
    kind["payload_bytes"] = layout.payload_bytes
    return kind


def rules_of(gateway: Gateway, plan: Plan) -> Rules:
    """A gateway's settings in the ticks of a plan's clock."""
    on_header = gateway.allocate == "header"
    return Rules(
        demodulators=gateway.demodulators or 0,
        early_decode=gateway.early_decode,
        early_drop=gateway.early_drop,
        header_drop=gateway.header_drop or on_header,  # a frame without a header then never asks
        tolerance=gateway.header_tolerance * plan.clock.granularity // FRAGMENT_SLOTS,
        published=gateway.rules == "published",
        decoder=DECODERS.index(gateway.decoder),
        on_header=on_header,
        sic_window=-1.0 if gateway.sic_window is None else gateway.sic_window,
        max_interference_ratio=0.0 if gateway.capture_db is None else _TIE / 10 ** (gateway.capture_db / 10),
    )


@inline
def release(
    rules: Rules, ticks: int, has_header: bool, header_after: int, decode_after: int, drop_after: int
) -> tuple[int, int]:
    """When a frame gives its demodulator back, and its outcome. The compiled twin of `gateway.release_rules`.

    Times count from the frame's start. The frame lasts `ticks`, and its header is settled at `header_after`. A payload
    that is never decodable has 0 for `decode_after`, and one that is never hopeless has 0 for `drop_after`.
    """
    # `&` takes no branch, where `and` would take one that the processor cannot predict.
    decodes_early = rules.early_decode & (decode_after > 0)
    drops_early = rules.early_drop & (drop_after > 0)
    drops_before_header = drops_early & (drop_after < header_after)
    drops_header = rules.header_drop & (not has_header) & (not drops_before_header)
    if_decoded = PACKET if has_header else HEADERLESS

    if drops_header:
        delay = 1 if rules.published else 0
        return header_after + delay, HEADER_DROPPED
    if decodes_early:
        return max(decode_after, header_after), if_decoded
    if drops_early:
        return drop_after, COLLIDED
    is_decoded = (decode_after > 0) & (drop_after == 0)
    return ticks, if_decoded if is_decoded else COLLIDED


def as_records(frames: pd.DataFrame) -> Array:
    """A table of frames as `FRAME` records, in the table's order."""
    records = np.zeros(len(frames), FRAME)
    for column in frames:
        field = str(column).lstrip("_")  # a column whose name starts with "_" is one that the user is not shown
        if field in (FRAME.names or ()):
            records[field] = frames[column]
    records["row"] = np.arange(len(frames))
    return records


def joined(parts: Sequence[Array]) -> Array:
    """Arrays of one kind of record, end to end. As bytes they are copied many times faster than field by field."""
    as_bytes = [np.ascontiguousarray(part).view(np.uint8) for part in parts]
    return np.concatenate(as_bytes).view(parts[0].dtype)
